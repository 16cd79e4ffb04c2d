"""Packed triangular matrices, and Cholesky's factorisation in them."""

import math

import numpy as np

from raysamplers.kernels.casts import u64
from raysamplers.kernels.jit import inline, routine


@inline
def packed(size: int) -> int:
    """The length of a packed lower triangle. Its entry (a, b), with b up to a, is at `packed(a) + b`."""
    return size * (size + 1) // 2


@routine
def factorise(matrix: np.ndarray, size: int) -> None:
    """Replaces a positive definite matrix by its Cholesky factor."""
    for b in range(size):  # by columns, whose entries do not wait for each other
        other = u64(packed(b))
        for a in range(b, size):
            row = u64(packed(a))
            rest = matrix[row + u64(b)]
            for k in range(u64(b)):
                rest -= matrix[row + k] * matrix[other + k]
            matrix[row + u64(b)] = rest / matrix[other + u64(b)] if b < a else math.sqrt(max(rest, 1e-12))


@routine
def forward(factor: np.ndarray, vector: np.ndarray) -> None:
    """Multiplies by the factor's inverse."""
    for a in range(len(vector)):
        row, rest = factor[packed(a) :], vector[a]
        for k in range(a):
            rest -= row[k] * vector[k]
        vector[a] = rest / row[a]


@routine
def backward(factor: np.ndarray, vector: np.ndarray) -> None:
    """Multiplies by the transpose of that inverse."""
    for a in range(len(vector) - 1, -1, -1):
        row = factor[packed(a) :]
        value = vector[a] = vector[a] / row[a]
        for k in range(a):
            vector[k] -= row[k] * value
