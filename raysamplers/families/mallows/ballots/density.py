"""The exact probability of a complete or top-k list in one cluster, whose x is log(alpha / n), the log rate."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import are_top_lists, same_answers
from raysamplers.families.mallows.clusters import LOWEST_LOG_RATE, log_z
from raysamplers.families.mallows.state import Curve, Spec
from raysamplers.families.shared.mixture.density import Density
from raysamplers.families.shared.mixture.posterior import TINY, Tally, fill_each, tally_of, weigh_orders
from raysamplers.kernels.casts import i16, u16, u64
from raysamplers.kernels.distances import FOOTRULE, KENDALL, SPEARMAN, penalty
from raysamplers.kernels.jit import inline, kernel, routine, trailing_zeros

MOST_ITEMS = 20  # a search weighs every move of an order
_MOST_WITH_SETS = 16  # but for Kendall, each set of unlisted items has a sum of its own
_NUDGE = 0.01


class Lists(NamedTuple):
    """The distinct lists, in the order of their `Tally`, and the model."""

    ranks: np.ndarray  # int16 (item, list); n if unlisted
    unlisted: np.ndarray  # uint16 per list: its unlisted items as bits or, for Kendall, their number
    sets: np.ndarray  # (set or size, set): those sets and their subsets, smallest first. Empty for Kendall
    metric: int
    curve: Curve
    shape: float  # of the rates' gamma prior
    slope: float


class Work(NamedTuple):
    """Work space."""

    measured: np.ndarray  # int16: the consensus from which `distance` is taken; -1 before the first
    distance: np.ndarray  # int16 per list: that which its listed items decide
    power: np.ndarray  # per distance
    rest: np.ndarray  # per value of `unlisted`: the weight of the ways in which they fill the last places
    step: np.ndarray  # per difference in rank


Given = tuple[Lists, Work]


@dataclass(frozen=True)
class BallotDensity(Density):
    """See the module."""

    lists: Lists
    tally: Tally
    items: int
    answer: np.ndarray  # each row's list

    def given(self) -> Given:
        """The lists with fresh work space."""
        (n, count), lists = self.lists.ranks.shape, self.lists
        power = np.zeros(1 + (n**3 // 3 if lists.metric == SPEARMAN else n * n // 2))
        rest = np.ones(max(lists.sets[0].max(initial=0), n) + 1)
        return lists, Work(np.full(n, -1, np.int16), np.zeros(count, np.int16), power, rest, np.zeros(n))

    def seconds(self) -> float:
        """Roughly what `fill` and the likelihood cost."""
        return 1e-9 * (
            self.lists.sets[1].sum() + self.lists.ranks.size / 4 + 6 * len(self.tally.counts) + 500
        )

    def chances(self, rho: np.ndarray, x: np.ndarray) -> np.ndarray:
        return _chances(self.given(), rho, x)

    def weigh(self, point: np.ndarray, c: int, trials: np.ndarray, others: np.ndarray) -> np.ndarray:
        return _weigh(self.given(), self.tally, point, c, trials, others)

    def log_prior(self, x: np.ndarray) -> float:
        return log_prior((self.lists, None), x)

    def around(self, answer: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        n, metric = self.items, self.lists.metric
        rate = {FOOTRULE: 2 / n, KENDALL: 3 / n, SPEARMAN: 4 / n**2}.get(metric, 0.5)
        return np.argsort(np.argsort(self.lists.ranks[:, answer] + rng.random(n))), np.log([rate])

    def vague(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(x.min(axis=0) - 3)


def ballot_density(spec: Spec, curve: Curve, data: Rankings) -> BallotDensity | None:
    """None unless the data and the model are of this sort."""
    n, entries, sizes = data.n_items, data.entries, np.diff(data.entries.start)
    most = MOST_ITEMS if sizes.min() == n or spec.metric == KENDALL else _MOST_WITH_SETS
    if spec.metric > KENDALL or spec.prior_rate or n > most or not are_top_lists(entries).all():
        return None
    rows, answer = same_answers(data)
    (tally, order), ranks = tally_of(answer, entries.count, spec.psi), np.full((n, data.n_rows), n, np.int16)
    ranks[entries.item, np.repeat(np.arange(data.n_rows), sizes)] = entries.place
    ranks = np.ascontiguousarray(ranks[:, rows[order]])
    unlisted = (np.ones(n, int) if spec.metric == KENDALL else 2 ** np.arange(n)) @ (ranks == n)
    sets = _subsets(unlisted * (spec.metric != KENDALL), n)
    lists = Lists(
        ranks, unlisted.astype(np.uint16), sets, spec.metric, curve, spec.alpha_shape, spec.alpha_rate * n
    )
    return BallotDensity(lists, tally, n, np.argsort(order)[answer])


def _subsets(unlisted: np.ndarray, n: int) -> np.ndarray:
    sets = np.unique(unlisted).astype(np.int64)
    for item in range(n):
        sets = np.union1d(sets, sets & ~(1 << item))
    sets = sets[np.argsort(np.bitwise_count(sets), kind="stable")[1:]]
    return np.array([sets, np.bitwise_count(sets)], np.int64)


@routine
def _measure(lists: Lists, rho: np.ndarray, work: Work) -> None:
    """Brings the distances up to date. Most consensuses differ from the last in a few items, or a few pairs."""
    n, distance, old = i16(len(rho)), work.distance, work.measured
    for item in range(len(rho)):
        ranks, own, was = lists.ranks[item], i16(rho[item]), i16(old[item])
        if lists.metric == KENDALL:
            for other in range(len(rho)):
                if rho[other] > own and old[other] <= was:
                    later, undone = lists.ranks[other], i16(was >= 0)
                    for k in range(len(distance)):
                        distance[k] = i16(
                            distance[k] + (ranks[k] > later[k]) - (undone & (ranks[k] < later[k]))
                        )
        elif own != was:
            for k in range(len(distance)):
                change = i16(
                    _cost(lists.metric, ranks[k], own) - i16(was >= 0) * _cost(lists.metric, ranks[k], was)
                )
                distance[k] = i16(distance[k] + (change if ranks[k] < n else i16(0)))
    for item in range(len(rho)):
        old[item] = rho[item]


@inline
def _cost(metric: int, rank: int, own: int) -> int:
    """`penalty`, in sixteen bits."""
    apart = i16(max(rank, own) - min(rank, own))
    return apart if metric == FOOTRULE else i16(apart * apart) if metric == SPEARMAN else i16(apart != 0)


@routine
def _fill_rest(lists: Lists, rho: np.ndarray, rate: float, work: Work) -> None:
    """Builds each set's sum from those of its subsets, by the item that comes first."""
    rest, step, n = work.rest, work.step, len(rho)
    for apart in range(n):
        step[apart] = math.exp(-rate * (apart if lists.metric == KENDALL else penalty(lists.metric, apart)))
    if lists.metric == KENDALL:  # only the size of a set matters
        total = 0.0
        for size in range(n):
            total += step[size]
            rest[size + 1] = rest[size] * total
    for k in range(lists.sets.shape[1]):
        items = lists.sets[0, k]
        left, total, place = items, 0.0, n - lists.sets[1, k]
        while left:
            item = trailing_zeros(left)
            total += rest[u64(items ^ (1 << item))] * step[u64(abs(rho[item] - place))]
            left &= left - 1
        rest[items] = max(total, TINY)


@routine
def fill(given: Given, rho: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """Each list's probability in one cluster."""
    (lists, work), rate = given, math.exp(x[0])
    power, distance = work.power, work.distance
    _measure(lists, rho, work)
    _fill_rest(lists, rho, rate, work)
    power[0], decay = math.exp(-log_z(lists.curve, x[0], rate)), math.exp(-rate)
    for d in range(1, len(power)):
        power[d] = max(power[d - 1] * decay, TINY)
    for k in range(len(out)):
        out[k] = power[u16(distance[k])] * work.rest[lists.unlisted[k]]


@routine
def log_prior(given: tuple[Lists, Work | None], x: np.ndarray) -> float:
    """Of the log rate."""
    inside = LOWEST_LOG_RATE < x[0] < -LOWEST_LOG_RATE
    return given[0].shape * x[0] - given[0].slope * math.exp(x[0]) if inside else -math.inf


@routine
def total_distance(
    given: Given, rho: np.ndarray, rate: float, rankers: np.ndarray, spare: np.ndarray
) -> float:
    """The expected distance from `rho` of so many `rankers` of each list. `spare` is as long as `rest`."""
    (lists, work), total = given, 0.0
    _fill_rest(lists, rho, rate * (1.0 + _NUDGE), work)
    for items in range(len(spare)):
        spare[items] = work.rest[items]
    _fill_rest(lists, rho, rate * (1.0 - _NUDGE), work)
    _measure(lists, rho, work)
    for items in range(len(spare)):
        spare[items] = math.log(work.rest[items] / spare[items]) / (2.0 * _NUDGE * rate)
    for k in range(len(rankers)):
        total += rankers[k] * (work.distance[k] + spare[lists.unlisted[k]])
    return total


@kernel
def _chances(given: Given, rho: np.ndarray, x: np.ndarray) -> np.ndarray:
    out = np.empty((len(rho), len(given[1].distance)))
    fill_each(fill, given, rho, x, out)
    return out


@kernel
def _weigh(
    given: Given, tally: Tally, point: np.ndarray, c: int, trials: np.ndarray, others: np.ndarray
) -> np.ndarray:
    out = np.empty(len(trials))
    weigh_orders(fill, given, tally, point, c, trials, (others, np.empty(len(others))), out)
    return out
