"""The standard normal within an interval: its probability, and exact draws however far into a tail it lies."""

import math

import numpy as np

from raysamplers.kernels.casts import u32
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import accept, exponential, normal, uniform

_REACH, _PER_UNIT = 7, 128


def _cubics() -> np.ndarray:
    """For each interval of a grid, the cubic that has the upper tail's values and slopes at both ends."""
    x = np.arange(-_REACH * _PER_UNIT, _REACH * _PER_UNIT + 2) / _PER_UNIT
    value = np.array([0.5 * math.erfc(point / math.sqrt(2.0)) for point in x])
    slope, rise = -np.exp(-0.5 * x * x) / math.sqrt(2.0 * math.pi) / _PER_UNIT, np.diff(value)
    left, right = slope[:-1], slope[1:]
    return np.column_stack([value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


_CUBICS = _cubics()


@inline
def upper_tail(x: float) -> float:
    """1 - Phi(x), with a relative error under 3e-8. The table is quicker than `erfc`."""
    if not abs(x) < _REACH:
        return 0.5 * math.erfc(x / math.sqrt(2.0))
    place = (x + _REACH) * _PER_UNIT
    at = u32(place)
    t = place - at
    return _CUBICS[at, 0] + t * (_CUBICS[at, 1] + t * (_CUBICS[at, 2] + t * _CUBICS[at, 3]))


@inline
def chance_between(low: float, high: float) -> float:
    """The probability. It is taken in the nearer tail, where the difference does not cancel."""
    return upper_tail(max(low, -high)) - upper_tail(max(high, -low))


@routine
def normal_above(rng: np.ndarray, low: float) -> float:
    """A draw, by rejection: in the tail, from an exponential (Robert 1995)."""
    while low < 0.0:
        x = normal(rng)
        if x > low:
            return x
    rate = 0.5 * (low + math.sqrt(low * low + 4.0))
    while True:
        x = low + exponential(rng) / rate
        if accept(rng, 0.5 * (x - rate) ** 2):
            return x


@routine
def normal_between(rng: np.ndarray, low: float, high: float) -> float:
    """A draw. Where the density changes little over the interval, by rejection from a uniform."""
    sign = -1.0 if low + high < 0.0 else 1.0
    low, high = min(sign * low, sign * high), max(sign * low, sign * high)
    peak = max(low, 0.0) ** 2
    while high * high - peak < 5.0:
        x = low + (high - low) * uniform(rng)
        if accept(rng, 0.5 * (x * x - peak)):
            return sign * x
    while True:
        x = normal_above(rng, low)
        if not x > high:
            return sign * x
