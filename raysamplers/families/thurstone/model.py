"""`Thurstone`: the data that it takes, and the way in to the rest of the family."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from raysamplers.families.shared.builtin import Parts
from raysamplers.families.thurstone.options import ThurstoneOptions

if TYPE_CHECKING:
    from raysamplers.data.rankings import Rankings
    from raysamplers.posterior.results import Selection
    from raysamplers.posterior.scoring import Scorer


class Thurstone(ThurstoneOptions):
    """The Thurstone model: a ranker orders the items by their scores plus normal noise.

    An item's `score` is its covariates, if the data has any, times their `effect`, plus a part of its own.
    With `weights`, each ranker's noise has precision 0.5, 1 or 2. With `mixture`, rankers fall into an
    unknown number of clusters, each with its own scores and effects. With `factors`, every ranker has scores of its
    own, which differ from the others' in so many directions; that is the model for ratings and recommendations.
    """

    name, revision = "thurstone", 3
    truth: ClassVar[dict[str, str]] = {
        "score": "Each item's score, in standard deviations of the noise; semicolons separate clusters.",
        "tau": "The cluster weights.",
        "quality": "The precision of each ranker's noise.",
        "taste_sd": "With factors: how far a ranker's own score of an item lies from the common one.",
    }

    def validate(self, data: Rankings) -> None:
        from raysamplers.data.design import design_matrix
        from raysamplers.data.rows import refuse_cycles

        if not self.factors:
            refuse_cycles(
                data,
                "No scores satisfy that. Use Mallows(mistakes=True) (--model mallows --mistakes) or factors "
                "(--factors), or leave out the ranker column so that each pair is a judgement of its own.",
            )
        design_matrix(data)

    def scorer(self, draws: Selection, fitted: bool) -> Scorer | None:
        from raysamplers.families.thurstone.personal.prediction import scorer

        return scorer(self, draws, fitted) if self.factors else None

    def _parts(self) -> Parts:
        if self.factors:
            from raysamplers.families.thurstone.personal.parts import PARTS

            return PARTS
        from raysamplers.families.thurstone import imputation, likelihood, results, setup, simulate

        first = setup.prepare, results.results, imputation.imputer, likelihood.likelihood
        return Parts(*first, results.estimate, simulate.simulate)
