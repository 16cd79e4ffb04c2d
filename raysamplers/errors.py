"""The errors and warnings that users see."""

from collections.abc import Sequence
from typing import Any


class InputError(ValueError):
    """Data or options that cannot be used. The message names the place and the remedy.

    After `read`, its `readings` are further options, with each of which the file has been found to read.
    """

    def __init__(self, *message: object, readings: Sequence[dict[str, Any]] = ()) -> None:
        super().__init__(*message)
        self.readings = list(readings)


class RunError(RuntimeError):
    """A run could not go on, or its folder could not be written."""


class ClusterError(RunError):
    """Ray could not be reached, or could not supply the workers that a job needs."""


class ConvergenceWarning(UserWarning):
    """The chains of a fit disagree, are frozen, or are too short to trust."""


class MisfitWarning(UserWarning):
    """`Fit.check` found that the model does not make data like those that were seen."""


class NoLikelihood(InputError):
    """A model cannot give the probability of a ranker's answers. What can do without it goes on."""
