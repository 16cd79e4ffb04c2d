"""Posterior predictive rankings: each asked ranker is imputed again under the stored draws."""

import math
from typing import Any

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import is_complete, refuse_cycles
from raysamplers.data.storage import Entries
from raysamplers.families.mallows.latent import set_orders, update_latent
from raysamplers.families.mallows.likelihood import stacked_draws
from raysamplers.families.mallows.options import MallowsOptions
from raysamplers.families.mallows.state import (
    Arcs,
    Clusters,
    Scratch,
    Spec,
    at_draw,
    largest_sum,
    new_scratch,
)
from raysamplers.families.mallows.units import make_arcs
from raysamplers.families.shared.completions import complete_rankings
from raysamplers.families.shared.walks import Pace, Walks
from raysamplers.kernels.constraints import compatible_ranking
from raysamplers.kernels.distances import between
from raysamplers.kernels.imputing import Walk, follow
from raysamplers.kernels.jit import kernel, routine
from raysamplers.posterior.family import Impute
from raysamplers.posterior.results import Selection

_PACE, _EVERY_DRAW = Pace(burn_in=40, settling=3, per_draw=4), Pace(burn_in=40, settling=2)
_TRANSFERS = 4  # sweeps for each that tries a transfer
_BATCH_RANKS = 4_000_000
# With more items than this a short run visits clusters unevenly, so fitted rankers keep the fit's shares.
_MIXES_QUICKLY = 30


def imputer(model: MallowsOptions, draws: Selection, fitted: bool, pace: Pace = _PACE) -> Impute:
    """See `Family.imputer`."""
    n = draws.data.n_items
    held = fitted and model.clusters > 1 and n > _MIXES_QUICKLY
    walks = Walks(draws, pace, draws.results.arrays["membership"] if held else None)
    spec, _, stacked = stacked_draws(model, walks.draws)

    def impute(rankers: Rankings, rows: np.ndarray) -> np.ndarray:
        if not (fitted or spec.mistakes):
            refuse_cycles(rankers, "Fit with mistakes=True (--mistakes), or remove a pair.")
        walk, work = walks.of(rows), new_scratch(n, model.clusters, largest_sum(spec))
        _impute((spec, rankers.entries, make_arcs(rankers.entries), stacked, work, np.full(1, -1)), walk)
        return walk.rankings

    return impute


def total_distance(model: MallowsOptions, draws: Selection, counts: np.ndarray) -> np.ndarray:
    """Under each draw, the distance of these counts of the data's rows from their consensus, with blanks imputed."""
    data, (spec, _, stacked), total = draws.data, stacked_draws(model, draws), np.zeros(draws.size)
    impute, size = imputer(model, draws, False, _EVERY_DRAW), _BATCH_RANKS // (draws.size * data.n_items) + 1
    for first in range(0, data.n_rows, size):
        rows = np.arange(first, min(first + size, data.n_rows))
        own = data.take(rows)
        if (complete := is_complete(own)).all():
            rankings = complete_rankings(own, complete)[:, None].repeat(draws.size, axis=1)
        else:
            rankings = impute(own, rows)
        total += counts[rows] @ _distances(
            spec.metric, stacked, rankings, np.zeros((2, data.n_items), np.int16)
        )
    return total


@kernel
def _distances(metric: int, stacked: Clusters, rankings: np.ndarray, spare: np.ndarray) -> np.ndarray:
    """(row, draw), as a mean over the ranking's cluster."""
    rows, draws, n = rankings.shape
    found = np.empty((rows, draws))
    for row in range(rows):
        for d in range(draws):
            top, total, weighted = -math.inf, 0.0, 0.0
            for c in range(stacked.alpha.shape[1]):
                distance = between(metric, rankings[row, d], stacked.rho[d, c], spare)
                logit = stacked.log_weight[d, c] - stacked.log_z[d, c] - stacked.alpha[d, c] / n * distance
                shrink, weight = math.exp(min(top - logit, 0.0)), math.exp(min(logit - top, 0.0))
                top, total, weighted = (
                    max(top, logit),
                    total * shrink + weight,
                    weighted * shrink + weight * distance,
                )
            found[row, d] = weighted / total
    return found


@kernel
def _impute(given: tuple[Spec, Entries, Arcs, Clusters, Scratch, np.ndarray], walk: Walk) -> None:
    """The last of `given` holds the draw whose orders are in the scratch space."""
    follow(_begin, _move, given, walk, given[-2].rng)


@routine
def _begin(given: Any, row: int, draw: int, label: int, ranking: np.ndarray) -> None:
    _, entries, _, stacked, work, ordered = given
    set_orders(stacked.rho[draw], work)
    ordered[0] = draw
    compatible_ranking(entries, row, work.orders[label], ranking, work.classes, work.integers)


@routine
def _move(given: Any, row: int, draw: int, label: int, free: bool, sweeps: int, ranking: np.ndarray) -> int:
    spec, entries, arcs, stacked, work, ordered = given
    clusters = at_draw(stacked, draw)
    if ordered[0] != draw:
        set_orders(clusters.rho, work)
        ordered[0] = draw
    for sweep in range(sweeps):
        transfer = free and sweep % _TRANSFERS == 1
        label = update_latent(
            spec, entries, arcs, row, ranking, label, free, transfer, spec.passes, clusters, work
        )
    return label
