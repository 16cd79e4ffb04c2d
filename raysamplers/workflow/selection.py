"""Which models `compare` tries, and which one it names."""

import dataclasses
import math
import shlex
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.special import ndtr, stdtrit

from raysamplers.data.rankings import Rankings
from raysamplers.errors import InputError
from raysamplers.families.mallows.model import Mallows
from raysamplers.families.thurstone.model import Thurstone
from raysamplers.fitting.model import Model
from raysamplers.workflow.choice import choose

SMALL_GAP = 4.0  # in LOO. Below it the standard error is too small (Sivula, Magnusson and Vehtari, 2020)


def candidates(models: Any, clusters: Any, data: Rankings) -> list[Model]:
    """Each model with each number of clusters. Without models, those that `fit` would choose."""
    counts = None if clusters is None else list(clusters) if isinstance(clusters, Iterable) else [clusters]
    if models is None and counts != []:
        return rivals(data) if counts is None else [choose(data, count).model for count in counts]
    models = list(models) if isinstance(models, Iterable) else [models or Mallows()]
    if not models or not all(isinstance(model, Model) for model in models):
        raise InputError("models must be one or more models, such as [Mallows(), Thurstone()].")
    if counts is None:
        return models
    varied = [_takes_clusters(model, data) for model in models]
    if not counts or not any(varied):
        raise InputError(
            "clusters needs one or more numbers, and a model that can have clusters on this data: Mallows, Angle, "
            "or Thurstone without mixture or factors."
        )
    return [
        candidate
        for model, varies in zip(models, varied, strict=True)
        for candidate in ([replace(model, clusters=count) for count in counts] if varies else [model])
    ]


def rivals(data: Rankings) -> list[Model]:
    """The choice for this data, and the others that the table offers. Mallows is too slow for thousands of ratings."""
    choice = choose(data)
    chosen = choice.model
    plain = choice.searchable().model if isinstance(chosen, Thurstone) else Thurstone()
    others = [plain, Mallows("kendall", mistakes=data.has_cycles)][: 1 if _factors(chosen) else 2]
    return [chosen, *(model for model in others if model != chosen)]


def _factors(model: Model) -> int:
    return getattr(model, "factors", 0)


def _takes_clusters(model: Any, data: Rankings) -> bool:
    if not hasattr(model, "clusters"):
        return False
    model.admitted(data)
    try:
        replace(model, clusters=2).admitted(data)
    except InputError:
        return False
    return True


class Pointwise(NamedTuple):
    """One fit's LOO, row by row, if that can be trusted."""

    elpd: np.ndarray
    counts: np.ndarray
    entries: int  # of the data as the model took it


def loo_gaps(each: list[Pointwise | None]) -> pl.DataFrame:
    """loo_behind and loo_behind_error, which are null unless every model has a LOO, and of the same answers."""
    found = [own for own in each if own is not None]
    behind = errors = np.full(len(each), np.nan)
    if len(found) == len(each) and len({(len(own.elpd), own.entries) for own in found}) == 1:
        elpd, counts = np.array([own.elpd for own in found]), found[0].counts
        gaps = elpd[(elpd @ counts).argmax()] - elpd
        behind = gaps @ counts
        errors = np.sqrt(np.square(gaps - behind[:, None] / counts.sum()) @ counts)
    return pl.DataFrame({"loo_behind": behind, "loo_behind_error": errors}).fill_nan(None)


class Advice(NamedTuple):
    """The model to use, and a sentence that says so."""

    model: Model
    words: str


def advise(models: list[Model], scores: pl.DataFrame, data: Rankings, tested: int) -> Advice:
    """Of the models that the score cannot tell from the best: the fewest clusters, and then the usual choice.

    The log loss's error comes from the rankers who were `tested`. With few, it takes more than two errors.
    """
    if by_loo := not scores["loo_behind"].null_count():
        behind, margin = scores["loo_behind"], (2 * scores["loo_behind_error"]).clip(SMALL_GAP)
    else:
        reach = stdtrit(tested - 1, ndtr(2)) * math.sqrt(tested / (tested - 1)) if tested > 1 else 0
        behind, margin = scores["behind"], scores["standard_error"] * reach + (0 if reach else math.inf)
    close, clusters, usual = (behind <= margin).arg_true().to_list(), scores["clusters"], choose(data).model
    at = min(close, key=lambda at: (clusters[at], models[at] != usual, behind[at]))
    model, score = models[at], "LOO" if by_loo else "held-out log loss"
    why = "no other predicts clearly better" if len(close) > 1 else "it predicts clearly best"
    words = f"Use {model!r}{_flags(model)}: by {score}, {why}."
    tried = [other.options().get("clusters", 1) for other in models if other.name == model.name]
    if min(tried) < max(tried) == model.options().get("clusters"):
        words += " That is the most clusters that were tried, so more may do better still."
    return Advice(model, words)


def _flags(model: Model) -> str:
    """The model as the command line takes it, where that can be typed."""
    changed = {
        field.name.replace("_", "-"): value
        for field in dataclasses.fields(model)
        if (value := getattr(model, field.name)) != field.default
    }
    if not all(isinstance(value, str | int | float) for value in changed.values()):
        return ""
    flags = [
        f"--{'' if value else 'no-'}{name}"
        if isinstance(value, bool)
        else f"--{name} {shlex.quote(str(value))}"
        for name, value in changed.items()
    ]
    return f" ({' '.join([f'--model {model.name}', *flags])})"
