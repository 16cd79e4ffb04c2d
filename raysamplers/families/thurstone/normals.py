"""Conjugate draws, and the packed triangular matrices that they work on."""

import math

import numpy as np

from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import gamma, normal


@inline
def packed(size: int) -> int:
    """The length of a packed lower triangle. Its entry (a, b), with b up to a, is at `packed(a) + b`."""
    return size * (size + 1) // 2


@routine
def factorise(matrix: np.ndarray, size: int) -> None:
    """Replaces a positive definite matrix by its Cholesky factor."""
    for a in range(size):
        row = matrix[packed(a) :]
        for b in range(a + 1):
            other, rest = matrix[packed(b) :], row[b]
            for k in range(b):
                rest -= row[k] * other[k]
            row[b] = rest / other[b] if b < a else math.sqrt(max(rest, 1e-12))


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


@routine
def draw_normal(
    precision: np.ndarray, vector: np.ndarray, before: np.ndarray, relaxation: float, rng: np.ndarray
) -> None:
    """Replaces `vector`, the precision times the mean, by a draw. The packed `precision` becomes its factor.

    About the mean, the draw's correlation with the value `before` is `relaxation` (Adler 1981).
    """
    factorise(precision, len(vector))
    forward(precision, vector)
    for a in range(len(vector)):
        vector[a] = (1.0 - relaxation) * vector[a] + math.sqrt(1.0 - relaxation**2) * normal(rng)
    backward(precision, vector)
    for a in range(len(before)):  # any further values were zero
        vector[a] += relaxation * before[a]


@routine
def draw_sd(prior: np.ndarray, count: float, squares: float, rng: np.ndarray) -> float:
    """The standard deviation of `count` centred normal values with this sum of squares.

    `prior` is the degrees of freedom and the scale of an inverse chi-squared on the variance.
    """
    df, scale = prior[0], prior[1]
    if df == math.inf:
        return scale
    return math.sqrt((df * scale * scale + squares) / (2.0 * gamma(rng, 0.5 * (df + count))))
