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


@routine
def combine(weights: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """out = weights @ rows, four rows to each load and store of `out`."""
    spare = len(weights) % 4
    for j in range(len(out)):
        out[j] = 0.0
    for k in range(spare):
        w, a = weights[k], rows[k]
        for j in range(len(out)):
            out[j] += w * a[j]
    for k in range(spare, len(weights), 4):
        w, x, y, z = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        a, b, c, d = rows[k], rows[k + 1], rows[k + 2], rows[k + 3]
        for j in range(len(out)):
            out[j] += (w * a[j] + x * b[j]) + (y * c[j] + z * d[j])
