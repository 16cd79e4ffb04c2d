"""Arithmetic on vectors, for compiled code."""

import numpy as np

from raysamplers.kernels.jit import routine


@routine
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """The inner product, summed in a fixed order."""
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total
