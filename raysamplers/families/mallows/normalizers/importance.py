"""The pseudo-likelihood importance sampler of Vitelli et al. (2018, Section 3), for footrule and Spearman.

Items, in random order, each take a free position with a probability that falls with its distance. A sample's
weight is the product of the sums that it met. The mean weight is Z whatever the order, so samples that share
an order are uncorrelated; a group of them does, and runs side by side in SIMD lanes.
"""

import math

import numpy as np
from scipy.special import logsumexp

from raysamplers.kernels.casts import i32, u32
from raysamplers.kernels.distances import penalty
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.lanes import halves, uniform32
from raysamplers.kernels.rng import bits, new_stream, shuffle, stream_key

LANES = 64
BATCH = 256 * LANES  # samples in one task
_FLOOR = 1e-30  # keeps every free position possible; the weights correct for it


def sample_batch(problem: tuple[int, int, int], task: tuple[float, int, int]) -> tuple[float, float]:
    """The logs of the sum of one batch's weights and of their squares."""
    (metric, n, seed), (rate, batch, samples) = problem, task
    weights = log_weights(
        metric, n, rate, -(-samples // LANES), new_stream(stream_key(seed, "importance", batch))
    )
    return float(logsumexp(weights[:samples])), float(logsumexp(2 * weights[:samples]))


def combine(sums: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """log Z, its standard error and the effective sample size, from (rate, batch, 2) sums."""
    total, squares = logsumexp(sums, axis=1).T
    effective = np.exp(2 * total - squares)
    return (
        total - math.log(samples),
        np.sqrt(np.maximum(samples / effective - 1, 0) / (samples - 1)),
        effective,
    )


@kernel
def log_weights(metric: int, n: int, rate: float, groups: int, rng: np.ndarray) -> np.ndarray:
    """The log weights of `groups` times `LANES` samples."""
    result, order = np.zeros(groups * LANES), np.arange(n)
    chance, excess = np.empty(2 * n - 1, np.float32), np.empty(2 * n - 1)
    for k in range(2 * n - 1):
        cost = rate * penalty(metric, k - n + 1)
        chance[k] = max(math.exp(-cost), _FLOOR)
        excess[k] = cost + math.log(float(chance[k]))
    free, running = np.empty((n, LANES), np.float32), np.empty((n + 2, LANES), np.float32)
    chosen, product = np.empty(LANES, np.int32), np.empty(LANES)
    for group in range(groups):
        shuffle(rng, order)
        free[:], product[:] = 1.0, 1.0
        own = result[group * LANES :]
        for step in range(n):
            offset = n - 1 - order[step]
            _choose(chance[offset:], free, running, chosen, bits(rng))
            for lane in range(LANES):
                free[u32(chosen[lane]), lane] = 0.0
                own[lane] -= excess[u32(offset + chosen[lane])]
                product[lane] *= running[n, lane]
            if step % 10 == 9 or step == n - 1:
                for lane in range(LANES):
                    own[lane], product[lane] = own[lane] + math.log(product[lane]), 1.0
    return result


@routine
def _choose(chance: np.ndarray, free: np.ndarray, running: np.ndarray, chosen: np.ndarray, key: int) -> None:
    """Draws a free position in every lane. `running[n]` is left holding the sums."""
    (n, lanes), (low, high) = free.shape, halves(key)
    target = running[n + 1]
    for lane in range(lanes):
        running[0, lane], chosen[lane] = 0.0, 0
    for p in range(n):
        before, after, open_, weight = running[p], running[p + 1], free[p], chance[p]
        for lane in range(lanes):
            after[lane] = before[lane] + weight * open_[lane]
    for lane in range(lanes):
        target[lane] = running[n, lane] * uniform32(low, high, lane)
    width = n  # a binary search for the last sum below the target
    while width > 1:
        half = width >> 1
        for lane in range(lanes):
            at = u32(chosen[lane] + half)
            chosen[lane] = i32(chosen[lane] + half * (running[at, lane] < target[lane]))
        width -= half
