"""The methods of `Family` for personal scores."""

from functools import partial
from typing import Any, NoReturn

from raysamplers.errors import InputError, NoLikelihood
from raysamplers.families.shared.builtin import Parts
from raysamplers.families.thurstone import simulate
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.personal import prediction, results, setup
from raysamplers.posterior.family import Impute
from raysamplers.posterior.results import Selection


def _imputer(model: ThurstoneOptions, asked: Selection, fitted: bool) -> Impute:
    return partial(prediction.scorer(model, asked, fitted).rankings, size=asked.size, seed=asked.seed)


def _likelihood(model: ThurstoneOptions, draws: Selection) -> NoReturn:
    raise NoLikelihood(
        f"{model!r} keeps the items' traits for only some of its draws, so it has no log-likelihood or LOO. "
        "Use the held-out scores of `compare`."
    )


def _search(model: ThurstoneOptions, *_: Any) -> NoReturn:
    raise InputError(f"{model!r} has no one mode, because its factors can be rotated at will. Use fit.")


PARTS = Parts(setup.prepare, results.results, _imputer, _likelihood, _search, simulate.simulate)
