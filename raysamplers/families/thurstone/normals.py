"""Conjugate draws."""

import math

import numpy as np

from raysamplers.kernels.jit import routine
from raysamplers.kernels.rng import gamma, normal
from raysamplers.kernels.triangles import backward, factorise, forward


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
