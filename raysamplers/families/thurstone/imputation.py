"""Posterior predictive rankings: each asked ranker's latent scores are drawn again under the stored draws."""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import refuse_cycles
from raysamplers.data.tasks import repeating
from raysamplers.families.shared.walks import Pace, Walks
from raysamplers.families.thurstone.latent import Cells, neutral_scores
from raysamplers.families.thurstone.layout import Layout, longest, make_layout
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.ranker_moves import sort_by_score, wander
from raysamplers.families.thurstone.state import USUAL, WEIGHTS, Choices, MoveWork, new_move_work
from raysamplers.kernels.imputing import Walk, follow
from raysamplers.kernels.jit import loop, routine
from raysamplers.kernels.rng import normal
from raysamplers.posterior.family import Impute
from raysamplers.posterior.results import Selection

_PACE = Pace(burn_in=30, settling=3, longest=50)


class _Given(NamedTuple):
    layout: Layout
    score: np.ndarray  # (draw, cluster, item)
    log_mass: np.ndarray  # (draw, cluster)
    weights: bool
    tasks: np.ndarray  # per row: whether it has several, whose latent scores say nothing more of the next
    level: np.ndarray  # per row
    z: np.ndarray  # per cell of the current row
    latent: np.ndarray  # per item
    spread: np.ndarray  # per cluster: zero
    item: np.ndarray  # per cell of the current row
    items: np.ndarray  # 0, 1, 2, ...
    work: MoveWork


def imputer(model: ThurstoneOptions, asked: Selection, fitted: bool) -> Impute:
    """See `Family.imputer`."""
    walks = Walks(asked, _PACE, asked.results.shares(asked.data)[None] if fitted else None)
    score, n = walks.draws["score"].astype(np.float64), walks.n
    tau = walks.draws["tau"] if model.mixed else np.ones((len(score), 1))
    clusters = score, np.log(np.maximum(tau, 1e-300), dtype=np.float64), model.weights

    def impute(rankers: Rankings, rows: np.ndarray) -> np.ndarray:
        if not fitted:
            refuse_cycles(rankers, "No scores satisfy that. Remove one of those pairs.")
        layout, walk = make_layout(rankers), walks.of(rows)
        cells = max(longest(layout), n)
        state = np.full(len(rows), USUAL), np.zeros(cells), np.zeros(n), np.zeros(walks.clusters)
        work = np.zeros(cells, np.int16), np.arange(n, dtype=np.int16), new_move_work(cells, walks.clusters)
        _impute(_Given(layout, *clusters, repeating(rankers), *state, *work), walk)
        return walk.rankings

    return impute


@loop
def _impute(given: _Given, walk: Walk) -> None:
    follow(_begin, _move, given, walk, given.work.rng)


@routine
def _begin(given: _Given, row: int, draw: int, label: int, ranking: np.ndarray) -> None:
    size = given.layout.start[row + 1] - given.layout.start[row]
    neutral_scores(given.layout, row, given.z[:size], given.item[:size])


@routine
def _move(
    given: _Given, row: int, draw: int, label: int, free: bool, sweeps: int, ranking: np.ndarray
) -> int:
    """Items that the answers leave open take fresh noise, and the ranking follows from the latent scores."""
    layout, latent, work, n = given.layout, given.latent, given.work, len(ranking)
    size, first, end = layout.start[row + 1] - layout.start[row], 0, len(given.spread)
    if not free:
        first, end = label, label + 1
    z, item = given.z[:size], given.item[:size]
    choices = Choices(given.score[draw][first:end], given.log_mass[draw][first:end], given.spread[first:end])
    cells = Cells(layout, row, z, item)
    chosen, level = wander(cells, choices, label - first, given.level[row], given.weights, sweeps, work)
    order, given.level[row] = work.givers[:n], level
    for i in range(n):
        order[i], latent[i] = i, choices.score[chosen, i] + normal(work.rng) / math.sqrt(WEIGHTS[level])
    for k in range(0 if given.tasks[row] else size):
        latent[item[k]] = z[k]
    sort_by_score(order, given.items, latent)
    for k in range(n):
        ranking[order[k]] = n - 1 - k
    return first + chosen
