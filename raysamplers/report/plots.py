"""The kinds of plot, which of them a fit has the data for, and the checks on their options."""

import inspect
from collections.abc import Callable
from typing import Any

import matplotlib.style
import numpy as np

from raysamplers.errors import InputError
from raysamplers.options import choice, suggestion
from raysamplers.posterior.tables import Posterior
from raysamplers.report import (
    backgrounds,
    checks,
    comparisons,
    history,
    items,
    parameters,
    rankers,
    tastes,
    trees,
)
from raysamplers.report.comparisons import Comparison
from raysamplers.report.figures import Plot, styled


def _always(fit: Posterior) -> bool:
    return True


def _clustered(fit: Posterior) -> bool:
    return len(fit.results.clusters) > 1


def _rated(fit: Posterior) -> bool:
    return fit.results.quality is not None and bool(np.isfinite(fit.results.quality).any())


def _table(name: str) -> Callable[[Posterior], bool]:
    return lambda fit: name in fit.tables and not fit.tables[name].is_empty()


# For each kind: what draws it, whether a fit has its data, and what that data is.
_KINDS: dict[str, tuple[Callable[..., Plot], Callable[[Posterior], bool], str]] = {
    "consensus": (items.consensus, _always, ""),
    "rank_probabilities": (items.rank_probabilities, _always, ""),
    "top_k": (items.top_k, _always, ""),
    "overall": (items.overall, _table("overall"), "a consensus over all clusters"),
    "relevance": (items.relevance, _table("relevance"), "a model of relevant items"),
    "scores": (items.scores, _table("scores"), "a model with item scores"),
    "history": (history.history, _table("history"), "dated answers, and Thurstone with drift"),
    "effects": (items.effects, _table("effects"), "covariates, and a model that uses them"),
    "item_map": (tastes.item_map, _table("item_map"), "a model with factors"),
    "item_tree": (trees.item_tree, _table("item_tree"), "a model that groups items in tiers"),
    "profiles": (items.profiles, _clustered, "two or more clusters"),
    "membership": (rankers.membership, _clustered, "two or more clusters"),
    "cluster_counts": (rankers.cluster_counts, _table("cluster_counts"), "an unknown number of clusters"),
    "ranker_tree": (trees.ranker_tree, _table("ranker_tree"), "an unknown number of clusters"),
    "coclustering": (
        rankers.coclustering,
        _table("coclustering"),
        "an unknown number of clusters, and few rankers",
    ),
    "ranker_effects": (
        backgrounds.ranker_effects,
        _table("ranker_effects"),
        "ranker covariates, and Thurstone",
    ),
    "cluster_covariates": (
        backgrounds.cluster_covariates,
        _table("cluster_covariates"),
        "ranker covariates, and clusters",
    ),
    "quality": (rankers.quality, _rated, "a model of ranker quality"),
    "alpha": (parameters.alpha, lambda fit: "alpha" in parameters.scalars(fit), "the Mallows model"),
    "parameters": (parameters.parameters, lambda fit: bool(parameters.scalars(fit)), "a scalar parameter"),
    "check": (checks.check, lambda fit: fit.model.checkable, "a model that can be checked"),
    "traces": (parameters.traces, _always, ""),
}
_COMPARISONS = {"scores": comparisons.scores, "calibration": comparisons.calibration}


def available(fit: Posterior) -> list[str]:
    """The kinds that this fit has the data for."""
    return [kind for kind, (_, has, _) in _KINDS.items() if has(fit)]


def plot_fit(fit: Posterior, kind: str, /, **options: Any) -> Plot:
    """See `Fit.plot`."""
    kinds = available(fit)
    if isinstance(kind, str) and kind in _KINDS and kind not in kinds:
        raise InputError(
            f"This fit of {fit.model!r} has no plot {kind!r}, which needs {_KINDS[kind][2]}. "
            f"Choose from: {', '.join(kinds)}."
        )
    return _drawn(_KINDS[choice("plot", kind, kinds)][0], fit, kind, options)


def plot_comparison(comparison: Comparison, kind: str, /, **options: Any) -> Plot:
    """See `Comparison.plot`."""
    return _drawn(_COMPARISONS[choice("plot", kind, _COMPARISONS)], comparison, kind, options)


def _drawn(draw: Callable[..., Plot], source: Any, kind: str, options: dict[str, Any]) -> Plot:
    known = list(inspect.signature(draw).parameters)[1:]
    for name in options:
        if name not in known:
            offer = f"Its options are: {', '.join(known)}." if known else "It takes none."
            raise InputError(f"The plot {kind!r} has no option {name!r}.{suggestion(name, known)} {offer}")
    with matplotlib.style.context("default"), styled():
        return draw(source, **options)
