"""log Z without error: closed forms, a walk for the footrule, and counts for small Spearman and Ulam."""

import functools
import math

import numpy as np
from scipy.special import gammaln, logsumexp

from raysamplers.kernels.casts import u64
from raysamplers.kernels.distances import CAYLEY, FOOTRULE, HAMMING, KENDALL, SPEARMAN, ULAM
from raysamplers.kernels.jit import inline, kernel

MOST_ITEMS = {SPEARMAN: 20, ULAM: 60}


def is_available(metric: int, n: int) -> bool:
    """Whether the exact value is practical."""
    return n <= MOST_ITEMS.get(metric, n)


def exact_log_z(metric: int, n: int, rates: np.ndarray) -> np.ndarray:
    """log Z at each rate."""
    at = {
        FOOTRULE: _footrule,
        SPEARMAN: _spearman,
        HAMMING: _hamming,
        KENDALL: _kendall,
        CAYLEY: _cayley,
        ULAM: _ulam,
    }[metric]
    return np.array([at(n, float(rate)) if rate > 0 else math.lgamma(n + 1) for rate in rates])


def _kendall(n: int, rate: float) -> float:
    return float(np.log(np.expm1(-rate * np.arange(1, n + 1)) / np.expm1(-rate)).sum())


def _cayley(n: int, rate: float) -> float:
    return float(np.log1p(np.arange(1, n) * math.exp(-rate)).sum())


def _hamming(n: int, rate: float) -> float:
    k = np.arange(n + 1)
    log_expm1 = rate + math.log(-math.expm1(-rate))
    return float(gammaln(n + 1) + logsumexp(k * log_expm1 - n * rate - gammaln(k + 1)))


def _ulam(n: int, rate: float) -> float:
    return float(logsumexp(-rate * (n - np.arange(n + 1)), b=_ulam_counts(n)))


@kernel
def _footrule(n: int, rate: float) -> float:
    """A walk over the positions, whose state is the number k of items that cross the gap after each.

    A step goes up in one way, stays in 2k + 1 and goes down in k^2, and each gap costs exp(-2 k rate).
    Stored times k!, the weights step the same way in both directions, so the two halves meet in the middle.
    """
    half, step = n // 2, math.exp(-2.0 * rate)
    cost, now, after = np.ones(half + 3), np.zeros(half + 3), np.zeros(half + 3)
    for k in range(1, half + 3):
        cost[k] = cost[k - 1] * step
    now[0], log_scale, low, high = 1.0, 0.0, 0, 1  # the weights are zero outside of these states
    for position in range(n - half):
        tilt, total, low, high = _tilt(n - half, position), 0.0, max(low - 1, 0), high + 1
        for k in range(u64(low), u64(high)):
            after[k] = (2.0 * k + 1.0) * now[k] + (k + 1.0) * now[k + u64(1)] * (1.0 / tilt)
            after[k] += k * now[k - u64(k > 0)] * tilt
            total += after[k]
        if position == n - half - 1:
            break
        change, scale = _tilt(n - half, position + 1) / tilt, 1.0 / total
        log_scale += 2.0 * (math.log(total) + low * math.log(change))
        for k in range(u64(low), u64(high)):
            weight = after[k] * scale * cost[k]
            now[k], scale = weight if weight > 1e-280 else 0.0, scale * change
        while now[low] == 0.0 and low + 1 < high:
            low += 1
        while now[high - 1] == 0.0 and low + 1 < high:
            high -= 1
    total = 0.0
    for k in range(low, min(high, half + 1)):
        total += after[k] * (now[k] if n % 2 else after[k] * cost[k])
    return log_scale + math.log(total)


@inline
def _tilt(steps: int, position: int) -> float:
    """Weights are stored times this to the power k. It ends at 1.

    The paths that matter run through the far tail of the early weights, which with thousands of items would underflow.
    """
    return math.sqrt(2.0 * steps / (position + 1) - 1.0)


@kernel
def _spearman(n: int, rate: float) -> float:
    """A permanent, summed over the sets of positions that the first half of the items take."""
    weight, ways, half = np.empty(n), np.zeros(1 << n), n // 2
    size, mirrored = np.zeros(1 << n, np.int8), np.zeros(1 << n, np.int32)
    for offset in range(n):
        weight[offset] = math.exp(-rate * offset * offset)
    ways[0], total = 1.0, 0.0
    for taken in range(1, 1 << n):
        size[taken] = size[taken >> 1] + (taken & 1)
        mirrored[taken] = (mirrored[taken >> 1] >> 1) | ((taken & 1) << (n - 1))
        if size[taken] <= n - half:
            value = 0.0
            for p in range(n):
                value += ways[taken & ~(1 << p)] * weight[abs(size[taken] - 1 - p)]  # zero if p is not taken
            ways[taken] = value if value > 1e-150 else 0.0
    for taken in range(1 << n):
        if size[taken] == half:
            total += ways[taken] * ways[mirrored[((1 << n) - 1) ^ taken]]
    return math.log(total)


@functools.cache
def _ulam_counts(n: int) -> np.ndarray:
    return _count_by_shape(n)


@kernel
def _count_by_shape(n: int) -> np.ndarray:
    """Permutations by longest increasing subsequence: squared tableau counts, over the partitions of n."""
    counts, rows, columns = np.zeros(n + 1), np.zeros(n + 1, np.int64), np.zeros(n, np.int64)
    rows[0], height, factorial = n, 1, math.gamma(n + 1.0)
    while True:
        hooks = 1.0
        for j in range(rows[0]):
            columns[j] = 0
        for i in range(height - 1, -1, -1):
            for j in range(rows[i]):
                hooks *= rows[i] - j + columns[j]
                columns[j] += 1
        counts[rows[0]] += (factorial / hooks) ** 2
        spare = 1
        while height > 0 and rows[height - 1] == 1:
            height, spare = height - 1, spare + 1
        if height == 0:
            return counts
        rows[height - 1] -= 1
        while spare > 0:
            rows[height] = min(spare, rows[height - 1])
            spare, height = spare - rows[height], height + 1
