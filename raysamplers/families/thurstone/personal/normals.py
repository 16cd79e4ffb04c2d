"""The two conjugate draws that both halves need."""

import math

import numpy as np

from raysamplers.families.thurstone.personal.state import packed
from raysamplers.kernels.jit import routine
from raysamplers.kernels.rng import gamma, normal


@routine
def draw_normal(
    precision: np.ndarray, vector: np.ndarray, before: np.ndarray, relaxation: float, rng: np.ndarray
) -> None:
    """Replaces `vector`, the precision times the mean, by a draw. The packed `precision` becomes its factor.

    About the mean, the draw's correlation with the value `before` is `relaxation` (Adler 1981).
    """
    for a in range(len(vector)):
        row = packed(a)
        for b in range(a + 1):
            other, rest = packed(b), precision[row + b]
            for k in range(b):
                rest -= precision[row + k] * precision[other + k]
            precision[row + b] = rest / precision[other + b] if b < a else math.sqrt(max(rest, 1e-12))
        for k in range(a):
            vector[a] -= precision[row + k] * vector[k]
        vector[a] /= precision[row + a]
    for a in range(len(vector)):
        vector[a] = (1.0 - relaxation) * vector[a] + math.sqrt(1.0 - relaxation**2) * normal(rng)
    for a in range(len(vector) - 1, -1, -1):
        vector[a] /= precision[packed(a) + a]
        for k in range(a):
            vector[k] -= precision[packed(a) + k] * vector[a]
    for a in range(len(before)):  # any further values were zero
        vector[a] += relaxation * before[a]


@routine
def draw_sd(prior: np.ndarray, count: float, squares: float, rng: np.ndarray) -> float:
    """The standard deviation of `count` centred normal values with this sum of squares."""
    df, scale = prior[0], prior[1]
    if df == math.inf:
        return scale
    return math.sqrt((df * scale * scale + squares) / (2.0 * gamma(rng, 0.5 * (df + count))))
