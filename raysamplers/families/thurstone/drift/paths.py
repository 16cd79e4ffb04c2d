"""The items' paths: their prior, and coordinates in which their posterior is nearly a standard normal.

A *node* is an item at a point of the time grid. The answers are taken to inform each node by itself, with a fixed
`weight`. With the item's constant integrated out, the precision of its path is then tridiagonal less a term of rank
one. R stands for a square root of that matrix's inverse. It only guides the moves, which are exact for any weights.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.kernels.casts import u32
from raysamplers.kernels.jit import inline, routine


class Paths(NamedTuple):
    """Item i has the nodes from `start[i]` up to `start[i + 1]`, in the order of time."""

    start: np.ndarray
    gap: (
        np.ndarray
    )  # per node: the place in `gaps` of the time since the item's last. It is infinite for the first
    gaps: np.ndarray
    uses: np.ndarray  # per gap: its nodes
    weight: np.ndarray  # per node
    total: np.ndarray  # per item: its weights, and the precision of its constant's prior


class Factor(NamedTuple):
    """For one spread and time scale. L is the Cholesky factor of the tridiagonal part, and R = L^-T (I + beta v v')."""

    kept: np.ndarray  # per gap: the share of a path's value that lasts
    precision: np.ndarray  # per gap: of the change
    inverse: np.ndarray  # per node: of L's diagonal
    below: np.ndarray  # per node: L's entry for the node before
    v: np.ndarray  # per node
    beta: np.ndarray  # per item


def new_factor(paths: Paths) -> Factor:
    """Room for one."""
    return Factor(*np.zeros((2, len(paths.gaps))), *np.zeros((3, len(paths.gap))), np.zeros(len(paths.total)))  # type: ignore[call-arg]


@routine
def factorise(paths: Paths, factor: Factor, sd: float, scale: float) -> float:
    """Returns the log of R's determinant, and of the prior's normaliser."""
    total, product = 0.0, 1.0
    for g, gap in enumerate(paths.gaps):
        factor.kept[g] = math.exp(-gap / scale)
        factor.precision[g] = -1.0 / (sd * sd * math.expm1(-2.0 * gap / scale))
        total += 0.5 * paths.uses[g] * math.log(factor.precision[g])
    for i in range(len(paths.total)):
        inverse, v, square, end = 0.0, 0.0, 0.0, u32(paths.start[i + 1])
        for k in range(u32(paths.start[i]), end):
            own = factor.precision[paths.gap[k]]
            below, diagonal = -factor.kept[paths.gap[k]] * own * inverse, own + paths.weight[k]
            if k + 1 < end:
                diagonal += factor.kept[paths.gap[k + 1]] ** 2 * factor.precision[paths.gap[k + 1]]
            inverse = 1.0 / math.sqrt(diagonal - below * below)
            v = (paths.weight[k] - below * v) * inverse
            factor.inverse[k], factor.below[k], factor.v[k] = inverse, below, v
            square, product = square + v * v, product * inverse
            if not 1e-100 < product < 1e100:
                total, product = total + math.log(product), 1.0
        stretch = 1.0 / math.sqrt(1.0 - square / paths.total[i])
        factor.beta[i], product = (stretch - 1.0) / (square + 1e-300), product * stretch
    return total + math.log(product)


@routine
def log_prior(paths: Paths, factor: Factor, path: np.ndarray, gradient: np.ndarray) -> float:
    """Without the normaliser. Adds to the gradient."""
    total, before = 0.0, 0.0
    for k in range(u32(len(path))):
        kept = factor.kept[paths.gap[k]]
        change = path[k] - kept * before
        pull, before = change * factor.precision[paths.gap[k]], path[k]
        total, gradient[k] = total - 0.5 * pull * change, gradient[k] - pull
        if k > 0:
            gradient[k - u32(1)] += kept * pull
    return total


@inline
def _stretch(factor: Factor, vector: np.ndarray, first: int, end: int, beta: float) -> None:
    along = 0.0
    for k in range(first, end):
        along += factor.v[k] * vector[k]
    for k in range(first, end):
        vector[k] += beta * along * factor.v[k]


@routine
def colour(paths: Paths, factor: Factor, vector: np.ndarray) -> None:
    """Multiplies by R."""
    for i in range(len(paths.total)):
        _stretch(factor, vector, u32(paths.start[i]), u32(paths.start[i + 1]), factor.beta[i])
    carried = 0.0  # `below` is zero at each item's first node
    for back in range(len(vector)):
        k = u32(len(vector) - 1 - back)
        vector[k] = (vector[k] - carried) * factor.inverse[k]
        carried = factor.below[k] * vector[k]


@routine
def whiten(paths: Paths, factor: Factor, vector: np.ndarray) -> None:
    """Multiplies by R's transpose."""
    before = 0.0
    for k in range(u32(len(vector))):
        before = vector[k] = (vector[k] - factor.below[k] * before) * factor.inverse[k]
    for i in range(len(paths.total)):
        _stretch(factor, vector, u32(paths.start[i]), u32(paths.start[i + 1]), factor.beta[i])


@routine
def uncolour(paths: Paths, factor: Factor, vector: np.ndarray) -> None:
    """Multiplies by R's inverse."""
    for k in range(u32(len(vector))):
        after = factor.below[k + 1] * vector[k + 1] if k + 1 < len(vector) else 0.0
        vector[k] = vector[k] / factor.inverse[k] + after
    for i in range(len(paths.total)):
        first, end, square = u32(paths.start[i]), u32(paths.start[i + 1]), 0.0
        for k in range(first, end):
            square += factor.v[k] ** 2
        _stretch(factor, vector, first, end, -factor.beta[i] / (1.0 + factor.beta[i] * square))


@routine
def move(paths: Paths, change: np.ndarray, path: np.ndarray, constant: np.ndarray) -> None:
    """Adds a change to the paths, and takes its weighted mean off the constants, so that items keep their levels."""
    for i in range(len(paths.total)):
        mean = 0.0
        for k in range(u32(paths.start[i]), u32(paths.start[i + 1])):
            path[k], mean = path[k] + change[k], mean + paths.weight[k] * change[k]
        constant[i] -= mean / paths.total[i]
