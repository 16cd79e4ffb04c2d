"""A Gibbs draw of how a ranker's mentioned items interleave with the others, given the order within each sort.

A mentioned item can move only between its neighbours in the answer, so a long answer drifts slowly, like beads on a
string, and holds alpha and the consensus back. This draw moves the whole string at once. No answer can forbid it.
"""

import math

import numpy as np

from raysamplers.families.mallows.state import WIDEST_WINDOW, Scratch
from raysamplers.kernels.casts import i64, u16, u64
from raysamplers.kernels.distances import SPEARMAN, passing_change
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import below, uniform

FEWEST_TIERS = 12  # with fewer, as in star ratings, single items have room enough
_RANGE = 600.0  # of the log weights in one window, which floats must hold


@routine
def interleave(metric: int, relative: np.ndarray, rate: float, work: Scratch) -> None:
    """Redraws window after window of positions. The metric must have a `passing_change`."""
    n = len(relative)
    steepest = 2.0 * rate * (n if metric == SPEARMAN else 1) + 1e-9
    size = int(min(n, WIDEST_WINDOW, 2.0 * math.sqrt(_RANGE / steepest)))
    if size < 2:
        return
    for change in range(-2, 3):
        work.factors[change + 2] = math.exp(-rate * change)
    for low in range(-below(work.rng, size) if size < n else 0, n, size):
        _redraw(metric, relative, max(low, 0), min(low + size, n), rate, work)


@inline
def _redraw(metric: int, relative: np.ndarray, low: int, high: int, rate: float, work: Scratch) -> None:
    """Begin with the mentioned items first. Each then passes some of the others, and no fewer than the one before it.

    Row i of `sums` is the cumulative weight, over that number, of the first i + 1 mentioned items' moves.
    """
    mentioned, others, count, rest = work.spare[0], work.spare[1], u64(0), u64(0)
    for p in range(low, high):
        own = u64(work.class_of_rank[u16(relative[p])] != 0)
        mentioned[count], others[rest] = relative[p], relative[p]
        count, rest = count + own, rest + u64(1) - own
    if count == 0 or rest == 0:
        return
    sums, width, scale = work.interleavings, rest + u64(1), 1.0
    for j in range(width):
        sums[j] = 1.0
    for i in range(count):
        before, now, weight, moving = i * width, (i + u64(1)) * width, scale, mentioned[i]
        total = sums[now] = weight * sums[before]
        for j in range(rest):
            p = low + i64(i + j)
            change = passing_change(metric, p, p + 1, moving, others[j])
            weight *= math.exp(-rate * change) if metric == SPEARMAN else work.factors[u64(change + 2)]
            total += weight * sums[before + j + u64(1)]
            sums[now + j + u64(1)] = total
        scale = 1.0 / total
    passed = i64(rest)
    for i in range(i64(count) - 1, -1, -1):
        row = sums[(i + 1) * i64(width) :]
        target = uniform(work.rng) * row[passed]
        while passed > 0 and row[passed - 1] >= target:
            relative[low + i + passed], passed = others[passed - 1], passed - 1
        relative[low + i + passed] = mentioned[i]
    for j in range(passed):
        relative[low + j] = others[j]
