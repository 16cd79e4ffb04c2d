"""The probability of a chain of tiers, by a recursion on a one-dimensional grid. The noise has variance 1.

Let F(x) be the probability that the tiers so far, from the worst up, are in order and lie below x. With phi and Phi
for an item's normal density and distribution, the next tier turns it into

    one item:  the integral of phi(y) F(y) dy, up to x
    several:   the integral of the product over the items of Phi(x) - Phi(y), by dF(y), up to x

The trapezoid rule adds only positive terms, so tiny probabilities keep their relative accuracy. Its error is a series
in the squared step, which Romberg's method removes term by term; the last change that it makes is the stated error.
"""

import math

import numpy as np

from raysamplers.kernels.jit import inline, kernel, routine

# A tier's grid is a window around its likeliest place, so the cost does not depend on how far apart the scores are.
_REACH, _COARSEST, _INTERVALS = 6.5, 0.5, 26
_FEWEST_LEVELS, _MOST_LEVELS = 3, 12
_MOST_TERMS = 100_000  # for an item on one grid, at effort 1
_LOG_RANGE = 600.0  # of F within a window, beyond which it might underflow where it matters
_RESTART = 64  # points between exact values of a density


@inline
def log_normal_cdf(x: float) -> float:
    """log Phi(x), by its asymptotic series where Phi underflows."""
    if x > -35.0:
        return math.log(0.5 * math.erfc(-x / math.sqrt(2.0)))
    return (
        -0.5 * x * x - math.log(-x * math.sqrt(2.0 * math.pi)) + math.log1p((3.0 / (x * x) - 1.0) / (x * x))
    )


@routine
def likeliest(score: np.ndarray, mode: np.ndarray) -> float:
    """Fills `mode` with the falling sequence nearest to `score`, and returns half their squared distance.

    The latent scores lie in a convex set at that distance, so minus the result bounds their log probability.
    """
    for end in range(len(score)):  # pools adjacent violators
        first, total = end, score[end]
        while first > 0 and mode[first - 1] * (end - first + 1) < total:
            first, total = first - 1, total + score[first - 1]
        for k in range(first, end + 1):
            mode[k] = total / (end - first + 1)
    distance = 0.0
    for k in range(len(score)):
        distance += 0.5 * (mode[k] - score[k]) ** 2
    return distance


@kernel
def log_chain(
    score: np.ndarray, tier_start: np.ndarray, tolerance: float, effort: int
) -> tuple[float, float]:
    """The log probability and its error, which is infinite if the grid cannot hold the answer.

    `score` runs from the best tier to the worst, and falls within each. `tier_start` ends with their number.
    """
    if len(score) == 2:
        return log_normal_cdf((score[0] - score[1]) / math.sqrt(2.0)), 0.0
    mode, slope, steepest, quadratic = np.empty(len(score)), 0.0, 0.0, False
    distance = likeliest(score, mode)
    for k in range(len(score)):
        slope += mode[k] - score[k]
        steepest = max(steepest, slope)
    if distance + steepest * _REACH + min(tier_start[-2], len(score) / 2) > _LOG_RANGE:
        return 0.0, math.inf
    for t in range(1, len(tier_start) - 2):
        quadratic |= tier_start[t + 1] - tier_start[t] > 1
    table, best, error = np.zeros(_MOST_LEVELS), 0.0, math.inf
    for level in range(_MOST_LEVELS):
        points = _INTERVALS << level
        terms = points * points // 2 if quadratic else points
        if level >= _FEWEST_LEVELS and (error < tolerance or terms > _MOST_TERMS * effort):
            break
        value = _on_grid(score, mode, tier_start, level)
        for order in range(level):
            table[order], value = value, value + (value - table[order]) / (4.0 ** (order + 1) - 1.0)
        table[level], best, error = value, value, abs(value - best)
    return best, error


@kernel
def _on_grid(score: np.ndarray, mode: np.ndarray, tier_start: np.ndarray, level: int) -> float:
    """The recursion after `level` halvings of the step. F is 0 below its window, and is scaled to be 1 above."""
    step, points, last = _COARSEST / (1 << level), (_INTERVALS << level) + 1, len(tier_start) - 2
    below, above, ones = np.ones(points), np.ones(points), np.ones(points)
    total, low = 0.0, 0.0
    for t in range(last, -1, -1):
        own, before = score[tier_start[t] : tier_start[t + 1]], low
        # Windows start on the coarsest grid, so that every level integrates over the same range.
        low = _COARSEST * np.floor(mode[tier_start[t]] / _COARSEST + 0.5) - _REACH
        offset = int(min((low - before) / step + 0.5, points))
        if t == last:
            for mean in own:
                _integrate(low - mean, step, ones, 0, math.exp(log_normal_cdf(low - mean)), above)
                total += _rescale(above, below, below)
            continue
        if len(own) == 1:
            _integrate(low - own[0], step, below, offset, 0.0, above)
        else:
            _integrate_tie(own, low, before, step, below, offset, points - 1 if t == 0 else 0, above)
        total += _rescale(above, ones, below)
    return total


@routine
def _rescale(values: np.ndarray, times: np.ndarray, out: np.ndarray) -> float:
    """Fills `out` with the product, over the last of the values. Returns that one's log."""
    scale = 1.0 / values[-1]
    for j in range(len(out)):
        out[j] = values[j] * scale * times[j]
    return -math.log(scale)


@routine
def _integrate(
    low: float, step: float, below: np.ndarray, offset: int, total: float, out: np.ndarray
) -> None:
    """`total` plus the running integral of phi F from `low`. F's window starts `offset` points lower."""
    points, bend, previous = len(out), math.exp(-step * step), 0.0
    for first in range(0, points, _RESTART):
        x = low + first * step
        density = 0.5 * step * math.exp(-0.5 * x * x) / math.sqrt(2.0 * math.pi)
        ratio = math.exp(-step * (x + 0.5 * step)) if density > 0.0 else 0.0
        for j in range(first, min(first + _RESTART, points)):
            term = density * below[min(j + offset, points - 1)]
            if j > 0:
                total += previous + term
            out[j], previous, density, ratio = total, term, density * ratio, ratio * bend


@kernel
def _integrate_tie(
    score: np.ndarray,
    low: float,
    before: float,
    step: float,
    below: np.ndarray,
    offset: int,
    first: int,
    out: np.ndarray,
) -> None:
    """The next F for a tier of several items, from point `first` on. The windows start at `low` and `before`."""
    points, root = len(out), math.sqrt(2.0)
    lower, product = np.empty((len(score), points)), np.empty(points)
    # An item that is pushed above its score takes Phi - 1, whose differences do not cancel.
    sign = np.empty(len(score))
    for i in range(len(score)):
        sign[i] = -1.0 if score[i] < low + _REACH else 1.0
        for y in range(points):
            lower[i, y] = 0.5 * sign[i] * math.erfc(sign[i] * (score[i] - before - y * step) / root)
    for x in range(first, points):
        end, total = min(x + offset + 1, points), 0.0
        for y in range(end):
            product[y] = 1.0
        for i in range(len(score)):
            upper, own = 0.5 * sign[i] * math.erfc(sign[i] * (score[i] - low - x * step) / root), lower[i]
            for y in range(end):
                product[y] *= max(upper - own[y], 0.0)
        for y in range(end - 1):
            total += (below[y + 1] - below[y]) * (product[y + 1] + product[y])
        out[x] = 0.5 * total
