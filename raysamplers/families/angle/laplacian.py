"""The Laplacian of a weighted graph, with its last node grounded.

Eliminating a node only adds to the links of the later ones. With nothing subtracted, a weak link keeps its digits.
"""

import math

import numpy as np

from raysamplers.families.angle.vectors import combine, dot
from raysamplers.kernels.jit import routine

_WEAKEST = 1e-12


@routine
def eliminate(links: np.ndarray) -> float:
    """Factorises in place, from the weights above the diagonal, and returns the log determinant.

    The diagonal then has the pivots, and the rest of each row that node's shares in its links to later ones.
    """
    value, product = 0.0, 1.0
    for k in range(len(links) - 1):
        later, pivot = links[k, k + 1 :], _WEAKEST
        for j in range(len(later)):
            pivot += later[j]
        links[k, k], product, scale = pivot, product * pivot, 1.0 / pivot
        for j in range(len(later)):
            share, source, target = later[j] * scale, later[j + 1 :], links[k + 1 + j, k + 2 + j :]
            for m in range(len(source)):
                target[m] += share * source[m]
            later[j] = share
        if not 1e-200 < product < 1e200:
            value, product = value + math.log(product), 1.0
    return value + math.log(product)


@routine
def solve(factor: np.ndarray, vector: np.ndarray) -> None:
    """Replaces inflows, which add up to zero, by the potentials that they raise."""
    last = len(vector) - 1
    for k in range(last):
        shares, later, own = factor[k, k + 1 :], vector[k + 1 :], vector[k]
        for j in range(len(later)):
            later[j] += shares[j] * own
    vector[last] = 0.0
    for k in range(last - 1, -1, -1):
        vector[k] = vector[k] / factor[k, k] + dot(factor[k, k + 1 :], vector[k + 1 :])


@routine
def invert(factor: np.ndarray, inverse: np.ndarray) -> None:
    """Fills `inverse`, whose last row and column must be zero."""
    for k in range(len(factor) - 2, -1, -1):
        shares, row = factor[k, k + 1 :], inverse[k]
        combine(shares, inverse[k + 1 :], row)
        row[k] = 1.0 / factor[k, k] + dot(shares, row[k + 1 :])
        for j in range(k + 1, len(row)):
            inverse[j, k] = row[j]
