"""Posterior predictive rankings: each asked ranker's list is completed under the stored draws."""

from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import refuse_cycles
from raysamplers.data.storage import Entries
from raysamplers.families.partition_mallows.lists import new_lists, order_of, own_entries, start_list
from raysamplers.families.partition_mallows.options import PartitionOptions
from raysamplers.families.partition_mallows.probability import finish_list
from raysamplers.families.partition_mallows.rankers import update_ranker
from raysamplers.families.partition_mallows.state import (
    SUMMARY,
    Draws,
    Given,
    Law,
    Lists,
    Scratch,
    new_law,
    new_scratch,
)
from raysamplers.families.shared.walks import Pace, Walks
from raysamplers.kernels.casts import boolean
from raysamplers.kernels.imputing import Walk, follow
from raysamplers.kernels.jit import inline, kernel, routine
from raysamplers.kernels.rng import shuffle
from raysamplers.posterior.family import Impute
from raysamplers.posterior.results import Selection

_PACE = Pace(burn_in=40, settling=4, per_draw=4)


class _Walker(NamedTuple):
    law: Law
    entries: Entries
    lists: Lists
    draws: Draws
    guides: np.ndarray  # (draw, position): the relevant items, and then the others
    spam: float
    summary: np.ndarray  # of the present list, as one row
    work: Scratch


def chosen_draws(selection: Selection, bard: bool) -> Draws:
    """A fit's draws, as the kernels read them."""
    role = np.where(selection["is_relevant"], 0 if bard else selection["rho"][:, 0] - 1, -1)
    held, absent = selection.results.draws, np.zeros(selection.size)
    return Draws(
        role.astype(np.int16),
        *(selection[name] if name in held else absent for name in ("phi", "gamma_rate")),
    )


def imputer(model: PartitionOptions, selection: Selection, fitted: bool) -> Impute:
    """See `Family.imputer`. Each ranker's gamma is drawn again along the way."""
    walks, law = Walks(selection, _PACE), new_law(model.name == "bard", selection.data.n_items)
    draws = chosen_draws(walks.draws, law.bard)
    guides = order_of(draws.role)

    def impute(rankers: Rankings, rows: np.ndarray) -> np.ndarray:
        if not fitted:
            refuse_cycles(rankers)
        entries, walk = own_entries(rankers)._replace(count=np.ones(len(rows), np.int64)), walks.of(rows)
        lists, summary = new_lists(entries, guides[0]), np.zeros((1, SUMMARY))
        _impute(_Walker(law, entries, lists, draws, guides, model.spam, summary, new_scratch(law.n)), walk)
        return walk.rankings

    return impute


@kernel
def _impute(walker: _Walker, walk: Walk) -> None:
    follow(_begin, _move, walker, walk, walker.work.rng)


@inline
def _begin(walker: _Walker, row: int, draw: int, label: int, ranking: np.ndarray) -> None:
    lists, guide = walker.lists, walker.guides[draw]
    lists.gamma[row] = lists.trust[row] = 1.0
    start_list(walker.entries, row, lists.latent[row], guide, lists.order[row], lists.rank[row], walker.work)


@inline
def _move(
    walker: _Walker, row: int, draw: int, label: int, free: bool, sweeps: int, ranking: np.ndarray
) -> int:
    law, entries, lists, draws, _, spam, summary, work = walker
    given = Given(draws.role[draw], draws.phi[draw], draws.rate[draw], spam, boolean(False), 1.0)
    if lists.latent[row] or lists.length[row] < law.n:
        for _sweep in range(sweeps):
            update_ranker(law, entries, lists, row, given, summary, work)
    for item in range(law.n):
        ranking[item] = lists.rank[row, item]
    if lists.length[row] < law.n and lists.trust[row]:
        finish_list(law, ranking, given.role, summary[0], lists.gamma[row], given.phi, work)
    else:
        _finish_at_random(ranking, lists.length[row], work.waiting, work.rng)
    return label


@routine
def _finish_at_random(ranking: np.ndarray, length: int, free: np.ndarray, rng: np.ndarray) -> None:
    n = len(ranking)
    for position in range(length, n):
        free[position] = position
    shuffle(rng, free[length:n])
    for item in range(n):
        if ranking[item] == n:
            ranking[item], length = free[length], length + 1
