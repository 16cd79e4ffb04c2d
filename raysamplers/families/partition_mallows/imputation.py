"""Posterior predictive rankings: each asked ranker's list is completed under the stored draws."""

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import refuse_cycles
from raysamplers.data.storage import Entries
from raysamplers.families.partition_mallows.lists import new_lists, order_of, own_entries
from raysamplers.families.partition_mallows.options import PartitionOptions
from raysamplers.families.partition_mallows.probability import finish_list
from raysamplers.families.partition_mallows.rankers import update_ranker
from raysamplers.families.partition_mallows.state import (
    SUMMARY,
    Given,
    Law,
    Lists,
    Scratch,
    new_law,
    new_scratch,
)
from raysamplers.kernels.casts import boolean
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.rng import restart, shuffle, stream_key
from raysamplers.posterior.family import Impute
from raysamplers.posterior.results import Selection
from raysamplers.posterior.summaries import spaced_draws

_PER_DRAW = 4  # samples under one draw
_SETTLING = 4  # sweeps after a change of draw
_BURN_IN = 40


def imputer(model: PartitionOptions, selection: Selection, fitted: bool) -> Impute:
    """See `Family.imputer`."""
    samples, seed = selection.size, selection.seed
    (chains, draws, _, n), bard = selection.results.draws["rho"].shape, model.name == "bard"
    used = min(chains * draws, -(-samples // _PER_DRAW))
    at = spaced_draws(chains, draws, used)
    role = np.where(
        selection.results.draws["is_relevant"][at],
        0 if bard else selection.results.draws["rho"][at][:, 0] - 1,
        -1,
    ).astype(np.int16)
    phi, rate = (
        selection.results.draws[name][at] if name in selection.results.draws else np.zeros(used)
        for name in ("phi", "gamma_rate")
    )
    stacked = role, phi, rate, np.arange(samples) * used // samples

    def impute(rankers: Rankings, rows: np.ndarray) -> np.ndarray:
        if not fitted:
            refuse_cycles(rankers, "No ranking satisfies that. Remove a pair, or use Mallows(mistakes=True).")
        entries = own_entries(rankers)._replace(count=np.ones(len(rows), np.int64))
        lists, rankings = new_lists(entries, order_of(role[0])), np.empty((len(rows), samples, n), np.int16)
        ids, key = np.array(rows, np.int64), stream_key(seed, "predict")
        _impute(new_law(bard, n), entries, lists, ids, stacked, model.spam, key, new_scratch(n), rankings)
        return rankings

    return impute


@kernel
def _impute(
    law: Law,
    entries: Entries,
    lists: Lists,
    ids: np.ndarray,
    stacked: tuple[np.ndarray, ...],
    spam: float,
    key: int,
    work: Scratch,
    rankings: np.ndarray,
) -> None:
    """Fills (row, sample, item). Each ranker's gamma is drawn again along the way."""
    roles, phi, rate, draw_of = stacked
    summary, n = np.zeros((1, SUMMARY)), roles.shape[1]
    for row in range(len(ids)):
        for sample in range(len(draw_of)):
            d, ranking = draw_of[sample], rankings[row, sample]
            restart(work.rng, key, sample, ids[row])
            if lists.latent[row] or lists.length[row] < n:
                state = Given(roles[d], phi[d], rate[d], spam, boolean(False))
                for _ in range(_BURN_IN if sample == 0 else 1 if d == draw_of[sample - 1] else _SETTLING):
                    update_ranker(law, entries, lists, row, state, summary, work)
            for item in range(n):
                ranking[item] = lists.rank[row, item]
            if lists.length[row] < n and lists.trust[row]:
                finish_list(law, ranking, roles[d], summary[0], lists.gamma[row], phi[d], work)
            else:
                _finish_at_random(ranking, lists.length[row], work.seen, work.rng)


@routine
def _finish_at_random(ranking: np.ndarray, length: int, free: np.ndarray, rng: np.ndarray) -> None:
    n = len(ranking)
    for position in range(length, n):
        free[position] = position
    shuffle(rng, free[length:n])
    for item in range(n):
        if ranking[item] == n:
            ranking[item], length = free[length], length + 1
