"""A Gibbs draw of how a ranker's mentioned items interleave with the others, given the order within each sort.

A mentioned item can move only between its neighbours in the answer, so a long answer drifts slowly, like beads on a
string, and holds the parameters back. This draw moves the whole string at once. No answer can forbid it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from raysamplers.kernels.casts import i64, u16, u64
from raysamplers.kernels.jit import inline
from raysamplers.kernels.rng import below, uniform

FEWEST_TIERS = 12  # with fewer, as in star ratings, single items have room enough
_WIDEST_WINDOW = 100  # of the positions that are redrawn together
_RANGE = 600.0  # of the log weights in one window, which floats must hold

Passing = Callable[[Any, int, int, int], float]
"""The factor on a ranking's weight when a mentioned item at some position lets the next item pass."""

Room = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Each item's class, which is 0 unless it is mentioned; space for two orders; and `new_sums`."""


def new_sums(n: int) -> np.ndarray:
    """Work space for n items."""
    return np.zeros((min(n, _WIDEST_WINDOW) // 2 + 2) ** 2)


@inline
def interleave(
    passing: Passing, given: Any, steepest: float, order: np.ndarray, room: Room, rng: np.ndarray
) -> None:
    """Redraws window after window of `order`. No log of `passing(given, position, item, next)` is beyond `steepest`."""
    n = len(order)
    size = int(min(n, _WIDEST_WINDOW, 2.0 * math.sqrt(_RANGE / (steepest + 1e-9))))
    if size < 2:
        return
    for low in range(-below(rng, size) if size < n else 0, n, size):
        _redraw(passing, given, order, max(low, 0), min(low + size, n), room, rng)


@inline
def _redraw(
    passing: Passing, given: Any, order: np.ndarray, low: int, high: int, room: Room, rng: np.ndarray
) -> None:
    """Begin with the mentioned items first. Each then passes some of the others, and no fewer than the one before it.

    Row i of `sums` is the cumulative weight, over that number, of the first i + 1 mentioned items' moves.
    """
    class_of, spare, sums = room
    mentioned, others, count, rest = spare[0], spare[1], u64(0), u64(0)
    for p in range(low, high):
        own = u64(class_of[u16(order[p])] != 0)
        mentioned[count], others[rest] = order[p], order[p]
        count, rest = count + own, rest + u64(1) - own
    if count == 0 or rest == 0:
        return
    width, scale = rest + u64(1), 1.0
    for j in range(width):
        sums[j] = 1.0
    for i in range(count):
        before, now, weight, moving = i * width, (i + u64(1)) * width, scale, mentioned[i]
        total = sums[now] = weight * sums[before]
        for j in range(rest):
            weight *= passing(given, low + i64(i + j), moving, others[j])
            total += weight * sums[before + j + u64(1)]
            sums[now + j + u64(1)] = total
        scale = 1.0 / total
    passed = i64(rest)
    for i in range(i64(count) - 1, -1, -1):
        row = sums[(i + 1) * i64(width) :]
        target = uniform(rng) * row[passed]
        while passed > 0 and row[passed - 1] >= target:
            order[low + i + passed], passed = others[passed - 1], passed - 1
        order[low + i + passed] = mentioned[i]
    for j in range(passed):
        order[low + j] = others[j]
