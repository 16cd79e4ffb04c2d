"""Sampling from, or maximising, a log density on an interval. The caller evaluates it:

    begin(line, current, low, high)
    while probe(line, rng, greedy, log_density(line[AT])):
        pass

The result is then `line[AT]`. Sampling is slice sampling with shrinkage (Neal 2003), which needs no tuning.
Maximising is a golden-section search that never ends below where it began.
"""

import numpy as np

from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import exponential, uniform

AT, _LOW, _HIGH, _KEPT, _LEVEL, _BEGUN = range(6)
_GOLDEN = 0.3819660112501051


@inline
def begin(line: np.ndarray, current: float, low: float, high: float) -> None:
    """Starts from the current value."""
    line[AT], line[_KEPT], line[_LOW], line[_HIGH], line[_BEGUN] = current, current, low, high, 0.0


@routine
def probe(line: np.ndarray, rng: np.ndarray, greedy: bool, value: float) -> bool:
    """Takes the log density at `line[AT]`, moves that point, and says whether it must be evaluated."""
    at, kept = line[AT], line[_KEPT]
    if not line[_BEGUN]:
        line[_BEGUN], line[_LEVEL] = 1.0, value if greedy else value - exponential(rng)
    elif not value > line[_LEVEL]:
        line[_LOW if at < kept else _HIGH] = at
    elif greedy:
        line[_HIGH if at < kept else _LOW] = kept
        line[_KEPT], line[_LEVEL], kept = at, value, at
    else:
        return False
    low, high = line[_LOW], line[_HIGH]
    if high - low < (1e-5 if greedy else 1e-12):
        line[AT] = kept
        return False
    if greedy:
        line[AT] = kept + _GOLDEN * ((high if high - kept > kept - low else low) - kept)
    else:
        line[AT] = low + uniform(rng) * (high - low)
    return True
