"""Standard normals within many intervals at once, in single precision, so that the loops vectorise.

Far tails and very narrow intervals need more digits. They are rare, and go one at a time to `truncated`.
"""

import math

import numpy as np

from raysamplers.families.thurstone.truncated import chance_between, normal_between
from raysamplers.kernels.casts import f32, u32, u64
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.lanes import exp32, halves, log32, uniform32
from raysamplers.kernels.rng import bits
from raysamplers.kernels.simd import LANES

_LOW, _HIGH, _OUT = range(3)
_REACH, _INFINITE = 4.0, 12.0  # standard deviations
_NARROW = 0.005  # of the tail in which an interval lies
_TINY = 1e-140  # the least chance of one interval; two of these can be multiplied


def new_intervals(count: int) -> np.ndarray:
    """Room for the ends of so many, and for what is found."""
    return np.zeros((3, count + LANES), np.float32)


@inline
def set_ends(intervals: np.ndarray, first: int, end: int, mean: np.ndarray, low: float, high: float) -> None:
    """Some of the intervals become `low - mean` to `high - mean`."""
    for c in range(u64(first), u64(end)):
        intervals[_LOW, c], intervals[_HIGH, c] = low - mean[c], high - mean[c]


@inline
def _in_words(count: int) -> int:
    """Rounded up, so that a loop has no scalar remainder."""
    return u32((count + LANES - 1) & -LANES)


@inline
def _cubic(x: float, a: float, b: float, c: float, d: float) -> float:
    return f32(a) + x * (f32(b) + x * (f32(c) + x * f32(d)))


@inline
def _upper_tail(x: float) -> float:
    """This polynomial and the next were fitted by least squares, and have relative errors under 3e-7."""
    size = min(abs(x), f32(_INFINITE))
    t = f32(1.0) / (f32(1.0) + f32(0.3) * size)
    low = _cubic(t, 0.119593002, 0.121273476, 0.0968518378, 0.13819907)
    high = _cubic(t, -0.0712111457, 0.224809652, -0.167646367, 0.0381305166)
    beyond = t * (low + (t * t) * (t * t) * high) * exp32(f32(-0.5) * size * size)
    return beyond if x > f32(0.0) else f32(1.0) - beyond


@inline
def _quantile(tail: float) -> float:
    """The inverse of `_upper_tail`, up to a little beyond `_REACH`."""
    w = f32(-0.25) * log32(max(f32(4.0) * tail * (f32(1.0) - tail), f32(1.1e-4))) - f32(1.0)
    low, fourth = _cubic(w, 2.62871064, 1.29176833, -0.163394734, -0.0184437055), (w * w) * (w * w)
    middle = _cubic(w, 0.0430469664, -0.0225768577, 0.00279476051, 0.00439848048)
    high = _cubic(w, -0.0031022446, 0.000296950943, 0.000523014039, -0.000178920817)
    return (f32(1.0) - f32(2.0) * tail) * (low + fourth * (middle + fourth * high))


@routine
def find_chances(intervals: np.ndarray, first: int, end: int) -> None:
    """Prepares `log_chance` for some of the intervals."""
    low, high, out = intervals[_LOW, first:], intervals[_HIGH, first:], intervals[_OUT, first:]
    for c in range(_in_words(end - first)):
        near = max(low[c], -high[c])
        whole = _upper_tail(near)
        chance = whole - _upper_tail(max(high[c], -low[c]))
        out[c] = chance if (chance > f32(_NARROW) * whole) & (near < f32(_REACH)) else f32(0.0)


@inline
def log_chance(
    intervals: np.ndarray, first: int, end: int, mean: np.ndarray, low: float, high: float
) -> float:
    """That of all intervals of one `set_ends`."""
    total, product, out, c = 0.0, 1.0, intervals[_OUT], first
    while c < end:
        # A chance that is not 0 is over 1e-7, so single precision holds a product of four.
        four = (out[u32(c)] * out[u32(c + 1)]) * (out[u32(c + 2)] * out[u32(c + 3)])
        if c + 4 <= end and four:
            product, c = product * four, c + 4
        elif out[u32(c)]:
            product, c = product * out[u32(c)], c + 1
        else:
            product, c = product * max(chance_between(low - mean[c], high - mean[c]), _TINY), c + 1
        if product < _TINY:
            total, product = total + math.log(product), 1.0
    return total + math.log(product) if end > first else 0.0


@routine
def draw_within(intervals: np.ndarray, count: int, mean: np.ndarray, z: np.ndarray, rng: np.ndarray) -> None:
    """Sets `z` to each mean and a draw. One that falls beyond `_REACH` is drawn again, exactly, from that part."""
    low, high, out, (key, other) = intervals[_LOW], intervals[_HIGH], intervals[_OUT], halves(bits(rng))
    for c in range(_in_words(count)):
        far = _upper_tail(max(high[c], -low[c]))
        out[c] = far + uniform32(key, other, u32(c)) * (_upper_tail(max(low[c], -high[c])) - far)
    _invert(intervals, count, mean, z, rng)


@routine
def draw_freely(intervals: np.ndarray, z: np.ndarray, rng: np.ndarray) -> None:
    """Fills `z` with standard normals."""
    low, high, out, (key, other) = intervals[_LOW], intervals[_HIGH], intervals[_OUT], halves(bits(rng))
    for c in range(_in_words(len(z))):
        low[c], high[c], out[c] = -math.inf, math.inf, uniform32(key, other, u32(c))
    for c in range(len(z)):
        z[c] = 0.0
    _invert(intervals, len(z), z, z, rng)


@routine
def _invert(intervals: np.ndarray, count: int, mean: np.ndarray, z: np.ndarray, rng: np.ndarray) -> None:
    """From the drawn tail areas to the draws."""
    low, high, out = intervals[_LOW], intervals[_HIGH], intervals[_OUT]
    for c in range(_in_words(count)):
        x = _quantile(out[c])
        out[c] = min(max(x if low[c] > -high[c] else -x, low[c]), high[c])
    beyond = 0
    for c in range(u32(count)):
        beyond += abs(out[c]) > f32(_REACH)
    if not beyond:
        for c in range(u32(count)):
            z[c] = mean[c] + out[c]
        return
    for c in range(count):
        x = float(out[c])
        if x > _REACH:
            x = normal_between(rng, max(float(low[c]), _REACH), float(high[c]))
        elif x < -_REACH:
            x = normal_between(rng, float(low[c]), min(float(high[c]), -_REACH))
        z[c] = mean[c] + x
