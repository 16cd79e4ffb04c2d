"""Swaps within one class of a latent ranking. No answer can forbid these, so they need no checks.

Any rule that picks two positions without looking at what they hold gives a valid proposal.
"""

import math

import numpy as np

from raysamplers.kernels.casts import f32, i32, i64
from raysamplers.kernels.distances import FOOTRULE, KENDALL, SPEARMAN, is_additive, swap_change
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.lanes import exp32, halves, uniform32
from raysamplers.kernels.rng import accept, below, bits

_WIDTH = 16  # lanes are padded to a multiple of this, so that no scalar remainder runs
_ROUNDS = 10  # of side-by-side swaps, in one pass
_FEWEST_FOR_LANES = 16


@routine
def typical_reach(metric: int, rate: float, n: int) -> int:
    """About twice the distance that an item strays from its consensus rank."""
    if metric == SPEARMAN:
        return int(min(n, 2.0 + 1.5 / math.sqrt(rate)))
    return int(min(n, 2.0 + 2.0 / rate)) if metric == FOOTRULE or metric == KENDALL else n


@routine
def swap_within(
    metric: int,
    relative: np.ndarray,
    places: np.ndarray,
    rate: float,
    passes: int,
    rng: np.ndarray,
    lanes: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Mixes the values at the sorted positions `places`."""
    m = len(places)
    if m < 2:
        return
    extent = i64(places[m - 1]) - i64(places[0]) + 1
    reach = min(m - 1, 2 + typical_reach(metric, rate, len(relative)) * m // extent)
    if is_additive(metric) and m >= _FEWEST_FOR_LANES:
        _side_by_side(metric, relative, places, f32(rate), passes * _ROUNDS, reach // 2, rng, lanes)
        return
    for _ in range(passes):
        for k in range(m):
            # An offset of zero is allowed; without it a flat target would fix the permutation's parity.
            other = k + below(rng, reach + 1)
            i, j = i64(places[k]), i64(places[other - m if other >= m else other])
            if i != j and accept(rng, rate * swap_change(metric, relative, i, j, spare)):
                relative[i], relative[j] = relative[j], relative[i]


@routine
def _side_by_side(
    metric: int,
    relative: np.ndarray,
    places: np.ndarray,
    rate: float,
    rounds: int,
    reach: int,
    rng: np.ndarray,
    lanes: np.ndarray,
) -> None:
    """Pairs the even places with the odd ones at a random offset. The pairs are disjoint, so they vectorise."""
    m = len(places)
    width = ((m + 1) // 2 + _WIDTH - 1) // _WIDTH * _WIDTH
    even_at, even, odd_at, odd = lanes[0, :width], lanes[1, :width], lanes[2], lanes[3]
    for k in range(width):
        even_at[k] = -1.0
    for k in range(width + 2 * reach + 1):
        odd_at[k] = -1.0
    for k in range((m + 1) // 2):
        even_at[k], even[k] = places[2 * k], relative[places[2 * k]]
    inner_at, inner = odd_at[reach + 1 :], odd[reach + 1 :]
    for k in range(m // 2):
        inner_at[k], inner[k] = places[2 * k + 1], relative[places[2 * k + 1]]
    for _ in range(rounds):
        offset = below(rng, 2 * reach + 2)
        _swap_lanes(metric, even_at, even, odd_at[offset:], odd[offset:], rate, bits(rng))
    for k in range((m + 1) // 2):
        relative[places[2 * k]] = i32(even[k])
    for k in range(m // 2):
        relative[places[2 * k + 1]] = i32(inner[k])


@inline
def _charge(metric: int, offset: float) -> float:
    size = abs(offset)
    return size if metric == FOOTRULE else size * size if metric == SPEARMAN else min(size, f32(1.0))


@routine
def _swap_lanes(
    metric: int, at_a: np.ndarray, a: np.ndarray, at_b: np.ndarray, b: np.ndarray, rate: float, key: int
) -> None:
    """A Gibbs draw, for each lane, between keeping its two values and swapping them."""
    low, high = halves(key)
    for k in range(len(a)):
        i, j, x, y = at_a[k], at_b[k], a[k], b[k]
        change = (
            _charge(metric, y - i) + _charge(metric, x - j) - _charge(metric, x - i) - _charge(metric, y - j)
        )
        odds = exp32(min(rate * change, f32(80.0)))
        swap = (uniform32(low, high, k) * (f32(1.0) + odds) < f32(1.0)) & (min(i, j) >= f32(0.0))
        shift = (y - x) * f32(swap)
        a[k], b[k] = x + shift, y - shift
