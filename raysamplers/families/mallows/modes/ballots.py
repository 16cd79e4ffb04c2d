"""The exact likelihood of complete and top-k lists under a mixture, with labels and unlisted ranks summed out.

A *point* is (cluster, 2): each cluster's log rate, which is log(alpha / n), and its `log_weight`.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import same_answers
from raysamplers.data.storage import Kind
from raysamplers.families.mallows.clusters import LOWEST_LOG_RATE, log_z
from raysamplers.families.mallows.state import Curve, Spec
from raysamplers.kernels.casts import i16, u16, u64
from raysamplers.kernels.distances import FOOTRULE, KENDALL, SPEARMAN, penalty
from raysamplers.kernels.jit import inline, kernel, routine, trailing_zeros

RATE, WEIGHT = range(2)
_MOST_ITEMS, _MOST_WITH_BLANKS = 20, 12
_TINY, _BATCH, _NUDGE = 1e-300, 16, 0.01


class Ballots(NamedTuple):
    """The distinct lists, those that one ranker gave first, and the model."""

    ranks: np.ndarray  # int16 (item, list); n if unlisted
    unlisted: np.ndarray  # uint16 per list: its unlisted items, as bits
    sets: np.ndarray  # (set or size, set): those sets and their subsets, smallest first
    counts: np.ndarray
    singles: int
    metric: int
    curve: Curve
    shape: float  # of the rates' gamma prior
    slope: float
    psi: float
    heat: float = 1.0  # the power on the likelihood


class Work(NamedTuple):
    """Work space."""

    distance: np.ndarray  # int16 per list: that of its listed items
    power: np.ndarray  # per distance
    rest: np.ndarray  # per set of unlisted items: the weight of the ways in which they fill the last places
    step: np.ndarray  # per difference in rank


def make_ballots(spec: Spec, curve: Curve, data: Rankings) -> tuple[Ballots, np.ndarray] | None:
    """The ballots and each row's list, if the data and the model are of this sort."""
    n, entries, sizes = data.n_items, data.entries, np.diff(data.entries.start)
    if (
        spec.metric > KENDALL
        or spec.prior_rate
        or n > (_MOST_ITEMS if sizes.min() == n else _MOST_WITH_BLANKS)
    ):
        return None
    in_turn = np.arange(len(entries.item)) - np.repeat(entries.start[:-1], sizes)
    if (entries.kind[sizes > 0] != Kind.POSITIONS).any() or (entries.place != in_turn).any():
        return None
    rows, answer = same_answers(data)
    count = np.bincount(answer, entries.count)
    order, ranks = np.argsort(count, kind="stable"), np.full((n, data.n_rows), n, np.int16)
    ranks[entries.item, np.repeat(np.arange(data.n_rows), sizes)] = entries.place
    ranks = np.ascontiguousarray(ranks[:, rows[order]])
    unlisted = (2 ** np.arange(n) @ (ranks == n)).astype(np.uint16)
    model = spec.metric, curve, spec.alpha_shape, spec.alpha_rate * n, spec.psi
    ballots = Ballots(ranks, unlisted, _subsets(unlisted, n), count[order], int((count == 1).sum()), *model)
    return ballots, np.argsort(order)[answer]


def _subsets(unlisted: np.ndarray, n: int) -> np.ndarray:
    sets = np.unique(unlisted).astype(np.int64)
    for item in range(n):
        sets = np.union1d(sets, sets & ~(1 << item))
    sets = sets[np.argsort(np.bitwise_count(sets), kind="stable")[1:]]
    return np.array([sets, np.bitwise_count(sets)], np.int64)


def new_work(ballots: Ballots) -> Work:
    """Work space for these ballots."""
    (n, lists), sets = ballots.ranks.shape, ballots.sets[0].max(initial=0) + 1
    longest = n**3 // 3 if ballots.metric == SPEARMAN else n * n // 2
    return Work(np.zeros(lists, np.int16), np.zeros(longest + 1), np.ones(sets), np.zeros(n))


@routine
def _measure(ballots: Ballots, rho: np.ndarray, distance: np.ndarray) -> None:
    n = i16(len(rho))
    for k in range(len(distance)):
        distance[k] = 0
    for item in range(len(rho)):
        ranks, own = ballots.ranks[item], i16(rho[item])
        if ballots.metric == KENDALL:
            for other in range(len(rho)):
                if rho[other] > own:
                    later = ballots.ranks[other]
                    for k in range(len(distance)):
                        distance[k] = i16(distance[k] + (ranks[k] > later[k]))
        elif ballots.metric == FOOTRULE:
            for k in range(len(distance)):
                apart = i16(max(ranks[k], own) - min(ranks[k], own))
                distance[k] = i16(distance[k] + (apart if ranks[k] < n else i16(0)))
        else:
            for k in range(len(distance)):
                distance[k] = i16(distance[k] + (ranks[k] < n) * penalty(ballots.metric, ranks[k] - own))


@routine
def _fill_rest(ballots: Ballots, rho: np.ndarray, rate: float, work: Work) -> None:
    """Builds each set's sum from those of its subsets, by the item that comes first."""
    metric, rest, step, n = ballots.metric, work.rest, work.step, len(rho)
    for apart in range(n):
        step[apart] = math.exp(-rate * (apart if metric == KENDALL else penalty(metric, apart)))
    for k in range(ballots.sets.shape[1]):
        items = ballots.sets[0, k]
        left, total, place, passed = items, 0.0, n - ballots.sets[1, k], 0
        while left:
            item = trailing_zeros(left)
            # Under Kendall only the size of a set matters, so its items may as well be in consensus order.
            total += (
                rest[u64(items ^ (1 << item))]
                * step[u64(passed if metric == KENDALL else abs(rho[item] - place))]
            )
            left, passed = left & (left - 1), passed + 1
        rest[items] = max(total, _TINY)


@routine
def fill_chances(ballots: Ballots, rho: np.ndarray, log_rate: float, work: Work, out: np.ndarray) -> None:
    """Each list's probability in one cluster."""
    rate, power, distance = math.exp(log_rate), work.power, work.distance
    _measure(ballots, rho, distance)
    _fill_rest(ballots, rho, rate, work)
    power[0], decay = math.exp(-log_z(ballots.curve, log_rate, rate)), math.exp(-rate)
    for d in range(1, len(power)):
        power[d] = max(power[d - 1] * decay, _TINY)
    for k in range(len(out)):
        out[k] = power[u16(distance[k])] * work.rest[ballots.unlisted[k]]


@routine
def mix(chances: np.ndarray, point: np.ndarray, without: int, out: np.ndarray) -> None:
    """The clusters' chances times their weights, added up `without` one of them, or -1."""
    for k in range(len(out)):
        out[k] = _TINY
    for c in range(len(point)):
        weight, own = math.exp(point[c, WEIGHT]) * (c != without), chances[c]
        for k in range(len(out)):
            out[k] += weight * own[k]


@routine
def log_posterior(
    ballots: Ballots, point: np.ndarray, others: np.ndarray, weight: float, own: np.ndarray
) -> float:
    """Of the point and its orders, up to a constant, where `mix` would give `others` plus `weight` times `own`."""
    value, total, rankers, batched = 0.0, 0.0, float(ballots.singles), ballots.singles // _BATCH * _BATCH
    # One logarithm serves many lists, unless their product underflows.
    for first in range(0, batched, _BATCH):
        even = odd = 1.0
        for k in range(u64(first), u64(first + _BATCH // 2)):
            even *= others[k] + weight * own[k]
            odd *= others[k + u64(_BATCH // 2)] + weight * own[k + u64(_BATCH // 2)]
        if _TINY < even * odd < math.inf:
            value += math.log(even * odd)
            continue
        for k in range(first, first + _BATCH):
            value += math.log(others[k] + weight * own[k])
    for k in range(batched, len(own)):
        value += ballots.counts[k] * math.log(others[k] + weight * own[k])
        rankers += ballots.counts[k] * (k >= ballots.singles)
    value, rankers = ballots.heat * value, ballots.heat * rankers
    for c in range(len(point)):
        if point[c, RATE] < LOWEST_LOG_RATE:
            return -math.inf
        value += ballots.shape * point[c, RATE] - ballots.slope * math.exp(point[c, RATE])
        value, total = value + ballots.psi * point[c, WEIGHT], total + math.exp(point[c, WEIGHT])
    return value - total - rankers * math.log(total)


@kernel
def all_chances(ballots: Ballots, rho: np.ndarray, point: np.ndarray, work: Work) -> np.ndarray:
    """(cluster, list)."""
    chances = np.empty((len(rho), len(ballots.counts)))
    for c in range(len(rho)):
        fill_chances(ballots, rho[c], point[c, RATE], work, chances[c])
    return chances


@kernel
def log_likelihood(ballots: Ballots, rho: np.ndarray, point: np.ndarray, work: Work) -> float:
    """Of all the lists."""
    mixed = np.empty(len(ballots.counts))
    mix(all_chances(ballots, rho, point, work), point, -1, mixed)
    value, total = 0.0, 0.0
    for c in range(len(point)):
        total += math.exp(point[c, WEIGHT])
    for k in range(len(mixed)):
        value += ballots.counts[k] * math.log(mixed[k] / total)
    return value


@kernel
def gains(
    ballots: Ballots, rho: np.ndarray, point: np.ndarray, c: int, trials: np.ndarray, work: Work
) -> np.ndarray:
    """The change in the log posterior if cluster c took each consensus of `trials`, at the same point."""
    chances, others = all_chances(ballots, rho, point, work), np.empty(len(ballots.counts))
    found = np.empty(len(trials))
    mix(chances, point, c, others)
    own, weight = chances[c], math.exp(point[c, WEIGHT])
    now = log_posterior(ballots, point, others, weight, own)
    for trial in range(len(trials)):
        fill_chances(ballots, trials[trial], point[c, RATE], work, own)
        found[trial] = log_posterior(ballots, point, others, weight, own) - now
    return found


@kernel
def expansion(
    ballots: Ballots, rho: np.ndarray, point: np.ndarray, work: Work
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log posterior, with its gradient and minus its Hessian in the flattened point."""
    size, count, total = 2 * len(rho), ballots.counts, 0.0
    scores, mixed = np.empty((size, len(count))), np.empty(len(count))
    slope, bend, chances = np.zeros(size), np.zeros((size, size)), all_chances(ballots, rho, point, work)
    mix(chances, point, -1, mixed)
    for c in range(len(rho)):
        total += math.exp(point[c, WEIGHT])
    rankers = count.sum()
    for c in range(len(rho)):
        a, b, rate = 2 * c + RATE, 2 * c + WEIGHT, math.exp(point[c, RATE])
        weight = math.exp(point[c, WEIGHT])
        first, second = _derivatives(ballots, rho[c], point[c, RATE], work)
        _measure(ballots, rho[c], work.distance)
        members = pull = curve = 0.0
        for k in range(len(count)):
            share, fall = weight * chances[c, k] / mixed[k], rate * work.distance[k]
            rest = ballots.unlisted[k]
            score = first[rest] - fall
            scores[a, k], scores[b, k] = share * score, share
            members, pull = members + count[k] * share, pull + count[k] * share * score
            curve += count[k] * share * (score * score + second[rest] - fall)
        slope[a] = pull + ballots.shape - ballots.slope * rate
        slope[b] = members + ballots.psi - weight - rankers * weight / total
        bend[a, a], bend[a, b], bend[b, a] = ballots.slope * rate - curve, -pull, -pull
        bend[b, b] += weight + rankers * weight / total - members
        for other in range(len(rho)):
            bend[b, 2 * other + WEIGHT] -= rankers * weight * math.exp(point[other, WEIGHT]) / total**2
    for a in range(size):
        for b in range(a + 1):
            bend[a, b] = bend[b, a] = bend[a, b] + _dot(count, scores[a], scores[b])
    return log_posterior(ballots, point, mixed, 0.0, mixed), slope, bend


@kernel
def _derivatives(
    ballots: Ballots, rho: np.ndarray, log_rate: float, work: Work
) -> tuple[np.ndarray, np.ndarray]:
    """Of log(rest / Z) in the log rate, for each set, by differences."""
    first, second = np.zeros(len(work.rest)), np.zeros(len(work.rest))
    for side in range(-1, 2):
        nudged = log_rate + side * _NUDGE
        _fill_rest(ballots, rho, math.exp(nudged), work)
        normaliser = log_z(ballots.curve, nudged, math.exp(nudged))
        for items in range(len(first)):
            value = math.log(work.rest[items]) - normaliser
            first[items] += side * value / (2.0 * _NUDGE)
            second[items] += (1.0 if side else -2.0) * value / _NUDGE**2
    return first, second


@kernel
def total_distance(
    ballots: Ballots, rho: np.ndarray, log_rate: float, share: np.ndarray, work: Work
) -> float:
    """The expected distance from `rho`, over the rankers of each list in proportion to its `share`."""
    rate, total = math.exp(log_rate), 0.0
    _fill_rest(ballots, rho, rate * (1.0 + _NUDGE), work)
    above = work.rest.copy()
    _fill_rest(ballots, rho, rate * (1.0 - _NUDGE), work)
    _measure(ballots, rho, work.distance)
    for items in range(len(above)):
        above[items] = math.log(work.rest[items] / above[items]) / (2.0 * _NUDGE * rate)
    for k in range(len(share)):
        total += ballots.counts[k] * share[k] * (work.distance[k] + above[ballots.unlisted[k]])
    return total


@inline
def _dot(count: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    """Four running sums, so that none waits for the last."""
    w = x = y = z = 0.0
    for quarter in range(len(a) // 4):
        k = u64(4 * quarter)
        w, x = w + count[k] * a[k] * b[k], x + count[k + u64(1)] * a[k + u64(1)] * b[k + u64(1)]
        y += count[k + u64(2)] * a[k + u64(2)] * b[k + u64(2)]
        z += count[k + u64(3)] * a[k + u64(3)] * b[k + u64(3)]
    for last in range(len(a) // 4 * 4, len(a)):
        w += count[last] * a[last] * b[last]
    return w + x + y + z
