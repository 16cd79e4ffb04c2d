"""Slice sampling (Neal 2003) of one real number, which needs no tuning."""

from collections.abc import Callable
from typing import Any

import numpy as np

from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import exponential, uniform

_MOST_STEPS = 64


@routine
def slice_step(
    log_density: Callable[[Any, float], float],
    given: Any,
    now: float,
    height: float,
    width: float,
    rng: np.ndarray,
) -> tuple[float, float]:
    """The next point and its log density, by stepping out and shrinking. `height` is `log_density(given, now)`.

    `log_density` is a `routine`. Any `width` is valid that does not depend on `now`.
    """
    level, low = height - exponential(rng), now - width * uniform(rng)
    high, left = low + width, int(_MOST_STEPS * uniform(rng))
    for _ in range(left):
        if not log_density(given, low) >= level:
            break
        low -= width
    for _ in range(_MOST_STEPS - 1 - left):
        if not log_density(given, high) >= level:
            break
        high += width
    return _shrink(log_density, given, now, height, level, low, high, rng)


@routine
def slice_within(
    log_density: Callable[[Any, float], float],
    given: Any,
    now: float,
    low: float,
    high: float,
    rng: np.ndarray,
) -> float:
    """The next point of a density that is zero outside `low` to `high`, by shrinking alone."""
    height = log_density(given, now)
    return _shrink(log_density, given, now, height, height - exponential(rng), low, high, rng)[0]


@inline
def _shrink(
    log_density: Callable[[Any, float], float],
    given: Any,
    now: float,
    height: float,
    level: float,
    low: float,
    high: float,
    rng: np.ndarray,
) -> tuple[float, float]:
    """Neal's figure 5: draws from the interval until a point is above `level`, cutting it at each miss."""
    while high - low > 1e-14 * max(1.0, abs(now)):
        point = low + (high - low) * uniform(rng)
        found = log_density(given, point)
        if found >= level:
            return point, found
        low, high = (point, high) if point < now else (low, point)
    return now, height
