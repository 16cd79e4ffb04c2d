"""The update of one real number, which `fit` draws from its conditional and `map` moves to that one's peak."""

from collections.abc import Callable
from typing import Any

import numpy as np

from raysamplers.kernels.jit import inline
from raysamplers.kernels.slices import slice_within

_GOLDEN = 0.3819660112501051


@inline
def draw_or_maximize(
    log_density: Callable[[Any, float], float],
    given: Any,
    now: float,
    bounds: tuple[float, float],
    greedy: bool,
    rng: np.ndarray,
) -> float:
    """A slice step or, if `greedy`, a golden-section search that never ends below where it began."""
    low, high = bounds
    if not greedy:
        return slice_within(log_density, given, now, low, high, rng)
    height = log_density(given, now)
    while high - low >= 1e-5:
        point = now + _GOLDEN * ((high if high - now > now - low else low) - now)
        value = log_density(given, point)
        if value > height:
            now, height, point = point, value, now
        low, high = (point, high) if point < now else (low, point)
    return now
