"""The sampler for so few items that every ranking can be listed.

The rankings that agree with an answer are a set of bits, and so are those at each distance from a consensus.
Counting where the two meet gives the answer's probability as a polynomial in exp(-rate). Every order's best point
is found beforehand, so that a chain can jump from any order to any other that is probable.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from raysamplers.families.mallows.clusters import log_z
from raysamplers.families.mallows.reflections import LEAP, SWAP, choose_sides, reflect
from raysamplers.families.mallows.state import ACCEPTED, TRIED, Curve, Spec, record
from raysamplers.families.mallows.summed.scales import (
    Stretch,
    log_posterior,
    point_of,
    priors_of,
    store_point,
    update_point,
)
from raysamplers.kernels.casts import i32, i64, u32, u64
from raysamplers.kernels.jit import kernel, loop, routine
from raysamplers.kernels.lanes import ones
from raysamplers.kernels.rng import accept, bits, restart, uniform

_JUMPS = 2  # in a sweep
_GOLDEN = 0.6180339887498949
_LOG_ODDS = 25.0  # the search for a best point goes this far in y


class Patterns(NamedTuple):
    """The distinct answers. Each has one pattern, or with mistakes one for each number of reversed pairs."""

    bits: np.ndarray  # uint64 (word, pattern): the rankings that fit
    reversed: np.ndarray  # per pattern: beyond its answer's fewest
    start: np.ndarray  # per answer, and one more: its first pattern
    rankers: np.ndarray  # per answer
    stated: float  # pairs that may be mistaken, over all rankers
    fewest: float  # of those, the ones that no ranking can avoid
    every: np.ndarray  # int16 (ranking, item), in lexicographic order
    level: np.ndarray  # uint8 (ranking, ranking): their distance, in multiples of `divisor`
    divisor: float
    log_prior: np.ndarray  # per ranking


class Peaks(NamedTuple):
    """For each order, its best point, the log posterior there, and the chance that a jump proposes it."""

    x: np.ndarray
    y: np.ndarray
    height: np.ndarray
    chance: np.ndarray
    cumulative: np.ndarray


class Polynomials(NamedTuple):
    """The patterns' probabilities under one consensus."""

    coefficients: np.ndarray  # int32 (level, pattern)
    values: np.ndarray  # per pattern
    x: np.ndarray  # (1,): where `values` holds, or NaN
    shells: np.ndarray  # uint64 (level, word): the rankings at each distance
    odds: np.ndarray  # by number of reversed pairs


def new_polynomials(patterns: Patterns) -> Polynomials:
    """Room for one consensus."""
    levels, (words, count) = int(patterns.level[0].max()) + 1, patterns.bits.shape
    return Polynomials(
        np.zeros((levels, count), np.int32),
        np.zeros(count),
        np.zeros(1),
        np.zeros((levels, words), np.uint64),
        np.zeros(patterns.reversed.max() + 1),
    )


@routine
def _expand(patterns: Patterns, consensus: int, into: Polynomials) -> None:
    """Counts each pattern's rankings at each distance from the consensus with this number."""
    level, shells, words = patterns.level[consensus], into.shells, len(patterns.bits)
    for d in range(len(shells)):
        for w in range(words):
            shells[d, w] = 0
    for r in range(len(level)):
        shells[level[r], u32(r % words)] |= u64(1) << u64(r // words)
    for d in range(len(shells)):
        counts = into.coefficients[d]
        for p in range(len(counts)):
            counts[p] = 0
        for w in range(words):
            shell, fitting = shells[d, w], patterns.bits[w]
            if shell:
                for p in range(len(counts)):
                    counts[p] += i32(ones(fitting[p] & shell))
    into.x[0] = math.nan


@routine
def log_likelihood(answers: tuple[Patterns, Polynomials, Curve], x: float, mistake: float) -> float:
    """The log-likelihood under the consensus that was last expanded."""
    patterns, polynomials, curve = answers
    values, odds, rate = polynomials.values, polynomials.odds, math.exp(x)
    if polynomials.x[0] != x:
        polynomials.x[0], step = x, math.exp(-rate * patterns.divisor)
        weight = math.exp(-log_z(curve, x, rate))
        for p in range(len(values)):
            values[p] = 0.0
        for counts in polynomials.coefficients:
            for p in range(len(values)):
                values[p] += counts[p] * weight
            weight *= step
    odds[0] = 1.0
    for m in range(1, len(odds)):
        odds[m] = odds[m - 1] * (mistake / (1.0 - mistake)) if odds[m - 1] > 1e-250 else 0.0
    # Most answers have one ranker, and a product of their probabilities saves a logarithm each.
    total, product = patterns.stated * math.log1p(-mistake), 1.0
    if patterns.fewest > 0:
        total += patterns.fewest * math.log(mistake / (1.0 - mistake))
    for answer in range(len(patterns.rankers)):
        chance = 0.0
        for p in range(patterns.start[answer], patterns.start[answer + 1]):
            chance += values[u32(p)] * odds[u32(patterns.reversed[u32(p)])]
        if patterns.rankers[answer] == 1.0 and 1e-100 < chance * product < 1e100:
            product *= chance
        elif patterns.rankers[answer] == 1.0 and 1e-100 < chance < 1e100:
            total, product = total + math.log(product), chance
        else:
            total += patterns.rankers[answer] * math.log(chance)
    return total + math.log(product)


@routine
def _maximize(function: Any, given: Any, low: float, high: float, tolerance: float) -> tuple[float, float]:
    """Where a function of one hump is highest, and its value there, by golden sections."""
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = function(given, left), function(given, right)
    while high - low > tolerance:
        if at_right > at_left:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = function(given, right)
        else:
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = function(given, left)
    return (right, at_right) if at_right > at_left else (left, at_left)


@routine
def _at_y(given: Any, y: float) -> float:
    answers, priors, x = given
    return log_posterior((log_likelihood, answers, priors, 1.0), x, y)


@routine
def _best_y(given: Any, x: float) -> tuple[float, float]:
    answers, priors, tolerance = given
    if not priors.mistakes:
        return 0.0, _at_y((answers, priors, x), 0.0)
    return _maximize(_at_y, (answers, priors, x), -_LOG_ODDS, _LOG_ODDS, 4.0 * tolerance)


@routine
def _at_x(given: Any, x: float) -> float:
    return _best_y(given, x)[1]


@kernel
def find_peaks(spec: Spec, patterns: Patterns, curve: Curve, work: Polynomials, peaks: Peaks) -> None:
    """Fills `x`, `y` and `height`, to within about a posterior standard deviation."""
    priors = priors_of(spec)
    given = (patterns, work, curve), priors, min(1.0 / math.sqrt(patterns.rankers.sum()), 0.2)
    highest = max(curve.knots[-1], math.log(priors.shape / priors.slope) + 1.0)
    for order in range(len(patterns.every)):
        _expand(patterns, order, work)
        x = _maximize(_at_x, given, curve.knots[0] - 5.0, highest, given[2])[0]
        y, height = _best_y(given, x)
        peaks.x[order], peaks.y[order], peaks.height[order] = x, y, height + patterns.log_prior[order]


@routine
def number_of(ranking: np.ndarray) -> int:
    """A ranking's place in lexicographic order."""
    number, n = 0, len(ranking)
    for item in range(n):
        number *= n - item
        for later in range(item + 1, n):
            number += ranking[later] < ranking[item]
    return number


@routine
def _propose(
    patterns: Patterns, peaks: Peaks, spec: Spec, now: int, sort: int, spare: np.ndarray, rng: np.ndarray
) -> tuple[int, float]:
    """An order, and the log ratio of the chances to come back and to go. A negative `sort` is a jump."""
    if sort >= 0:
        choose_sides(i64(bits(rng)), sort, patterns.every[now], spec.group, spare[0])
        reflect(patterns.every[now], spare[0], spare[1], spare[2])
        return number_of(spare[1]), 0.0
    target, low, high = uniform(rng), 0, len(peaks.chance) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if peaks.cumulative[middle] < target else (low, middle)
    return low, math.log(peaks.chance[now] / peaks.chance[low])


@loop
def run_sweeps(run: Stretch, patterns: Patterns, peaks: Peaks, own: Polynomials, trial: Polynomials) -> None:
    """Once per slot: a swap or a leap, some jumps, and then alpha and the probability of a mistake."""
    spec, curve, clusters, key, first_sweep, slots, trace, spare, rng = run
    order, rankers, priors = number_of(clusters.rho[0]), 0.0, priors_of(spec)
    for count in patterns.rankers:
        rankers += count
    _expand(patterns, order, own)
    for step in range(len(slots)):
        sweep = first_sweep + step
        restart(rng, key, sweep, 0)
        x, y = point_of(priors, clusters)
        height = log_posterior((log_likelihood, (patterns, own, curve), priors, 1.0), x, y)
        for move in range(1 + _JUMPS):
            sort = -1 if move > 0 else LEAP if sweep % 2 else SWAP
            other, gain = _propose(patterns, peaks, spec, order, sort, spare, rng)
            if other == order:
                continue
            # The point keeps its offset from the order's peak. That is a shift, whose Jacobian is one.
            new_x, new_y = x + peaks.x[other] - peaks.x[order], y + peaks.y[other] - peaks.y[order]
            _expand(patterns, other, trial)
            found = log_posterior((log_likelihood, (patterns, trial, curve), priors, 1.0), new_x, new_y)
            gain += found - height + patterns.log_prior[other] - patterns.log_prior[order]
            taken = found > -math.inf and accept(rng, -gain)
            if taken:
                order, x, y, height, own, trial = other, new_x, new_y, found, trial, own
            if sort >= 0 and sweep >= spec.warmup:
                clusters.moves[0, sort, TRIED] += 1
                clusters.moves[0, sort, ACCEPTED] += taken
        target = log_likelihood, (patterns, own, curve), priors, 1.0
        x, y = update_point(target, x, y, height, run, sweep)
        store_point(target, rankers, x, y, run)
        for item in range(clusters.rho.shape[1]):
            clusters.rho[0, item] = patterns.every[order, item]
        record(clusters, slots[step], trace)
