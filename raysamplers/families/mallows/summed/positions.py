"""The sampler for answers that give positions (top-k, gaps, ties), under the footrule.

An answer's probability is a product over its classes, each a set of items that fill a set of positions in an
unknown order, and `fill_in` sums over those orders. A sweep's cost follows the distinct classes.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.mallows.clusters import log_z
from raysamplers.families.mallows.fill_in import log_matchings
from raysamplers.families.mallows.state import Curve
from raysamplers.families.mallows.summed.reordering import reorder
from raysamplers.families.mallows.summed.scales import Stretch
from raysamplers.kernels.casts import i64, u32
from raysamplers.kernels.jit import loop, routine

MOST_ITEMS = 62  # a set is the bits of one integer


class Sets(NamedTuple):
    """The distinct classes of several items, and a table for the items whose position is known."""

    items: np.ndarray
    positions: np.ndarray
    rankers: np.ndarray
    cost: np.ndarray  # (item, consensus rank): the total distance of those known positions
    total: float  # all rankers


class Sums(NamedTuple):
    """Each class's consensus ranks and log sum over matchings, as they are (row 0) and as proposed (row 1)."""

    ranks: np.ndarray
    logs: np.ndarray
    rate: np.ndarray  # (1,)
    listed: np.ndarray  # uint16 (ranks or positions, member)
    walk: np.ndarray


def new_sums(sets: Sets) -> Sums:
    """Work space for one chain."""
    shape, n = (2, len(sets.items)), len(sets.cost)
    listed, walk = np.zeros((2, n + 1), np.uint16), np.zeros((2 * n + 1, n // 2 + 3))
    return Sums(np.zeros(shape, np.int64), np.zeros(shape), np.zeros(1), listed, walk)


Answers = tuple[Sets, Sums, Curve, np.ndarray]


@routine
def _ranks_of(items: int, rho: np.ndarray) -> int:
    ranks = 0
    for item in range(len(rho)):
        ranks |= (items >> item & 1) << i64(rho[item])
    return ranks


@routine
def _log_sum(ranks: int, positions: int, rate: float, sums: Sums) -> float:
    values, places, size, filled = sums.listed[0], sums.listed[1], 0, 0
    for at in range(len(values) - 1):
        values[u32(size)] = places[u32(filled)] = at
        size, filled = size + (ranks >> at & 1), filled + (positions >> at & 1)
    return log_matchings(values[:size], places[:size], rate, sums.walk)


@routine
def log_likelihood(answers: Answers, x: float, mistake: float) -> float:
    """The log-likelihood under a consensus. It leaves the classes' sums ready for `_gain`."""
    sets, sums, curve, rho = answers
    rate = sums.rate[0] = math.exp(x)
    total = -sets.total * log_z(curve, x, rate)
    for item in range(len(rho)):
        total -= rate * sets.cost[item, rho[item]]
    for k in range(len(sets.items)):
        sums.ranks[0, k] = _ranks_of(sets.items[k], rho)
        sums.logs[0, k] = _log_sum(sums.ranks[0, k], sets.positions[k], rate, sums)
        total += sets.rankers[k] * sums.logs[0, k]
    return total


@routine
def _gain(answers: Answers, proposed: np.ndarray) -> float:
    """The change in log-likelihood, from the classes whose consensus ranks change."""
    sets, sums, _, rho = answers
    gain, rate = 0.0, sums.rate[0]
    for item in range(len(rho)):
        gain -= rate * (sets.cost[item, proposed[item]] - sets.cost[item, rho[item]])
    for k in range(len(sets.items)):
        sums.ranks[1, k], sums.logs[1, k] = _ranks_of(sets.items[k], proposed), sums.logs[0, k]
        if sums.ranks[1, k] != sums.ranks[0, k]:
            sums.logs[1, k] = _log_sum(sums.ranks[1, k], sets.positions[k], rate, sums)
            gain += sets.rankers[k] * (sums.logs[1, k] - sums.logs[0, k])
    return gain


@routine
def _keep(answers: Answers) -> None:
    sums = answers[1]
    for k in range(sums.ranks.shape[1]):
        sums.ranks[0, k], sums.logs[0, k] = sums.ranks[1, k], sums.logs[1, k]


@loop
def log_odds(answers: Answers, x: float, mistake: float, others: np.ndarray, out: np.ndarray) -> None:
    """Sets `out` to the log-likelihood of each of the `others`, less that of the consensus."""
    log_likelihood(answers, x, mistake)
    for k in range(len(others)):
        out[k] = _gain(answers, others[k])


@loop
def run_sweeps(run: Stretch, sets: Sets, sums: Sums) -> None:
    """See `reorder`."""
    answers = sets, sums, run.curve, run.clusters.rho[0]
    reorder(log_likelihood, log_likelihood, _gain, _keep, answers, sets.total, run)
