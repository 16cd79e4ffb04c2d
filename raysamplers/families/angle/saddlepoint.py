"""A saddlepoint approximation to the normaliser, for any number of items.

Let every item draw its rank on its own, with weights exp(eta_i y) times a factor for each rank. Z follows from
the chance that no two ranks collide. Sinkhorn's scaling picks the factors that fill each rank once on average,
and the chance is then a Gaussian density at its centre, which is a determinant. Sums over ranks use a Gauss rule.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from raysamplers.kernels.jit import routine

_NODES = 20
_MOST_SCALINGS = 300


class Saddle(NamedTuple):
    """The rule, and work space."""

    rank: np.ndarray  # each node's centred rank
    mass: np.ndarray  # and the number of ranks that it stands for
    by_item: np.ndarray  # (item, node): weights, and in the end probabilities
    by_node: np.ndarray  # the weights transposed, so that sums in both directions vectorise
    inverse: np.ndarray  # of the covariance of the nodes' counts
    row: np.ndarray  # one value per item
    shift: np.ndarray  # this and the next two have one value per node
    column: np.ndarray
    filled: np.ndarray


def new_saddle(n: int) -> Saddle:
    """Work space for n items."""
    rank, mass = _gauss_rule(n)
    k = len(rank)
    shapes = (n, k), (k, n), (k, k), n, k, k, k
    return Saddle(rank.copy(), mass.copy(), *(np.zeros(shape) for shape in shapes))


@functools.cache
def _gauss_rule(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for a sum over the n centred ranks (Golub and Welsch). Few items keep every rank."""
    k = np.arange(1.0, min(n, _NODES))
    nodes, vectors = np.linalg.eigh(np.diag(k * np.sqrt((n * n - k * k) / (16 * k * k - 4)), -1))
    return nodes, n * vectors[0] ** 2


@routine
def _combine(weights: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """out = weights @ rows."""
    for j in range(len(out)):
        out[j] = 0.0
    for k in range(len(weights)):
        weight, row = weights[k], rows[k]
        for j in range(len(out)):
            out[j] += weight * row[j]


@routine
def log_mean(per_rank: float, theta: np.ndarray, order: np.ndarray, shrink: float, saddle: Saddle) -> float:
    """The log of the mean of exp(per_rank * theta . centred ranking) over all rankings.

    The scaling starts as if each rank held its item in `order`, with theta shrunk. It never starts from an
    earlier call, so the value depends on the arguments alone.
    """
    rank, mass, by_item, row = saddle.rank, saddle.mass, saddle.by_item, saddle.row
    (n, count), shift, column, value = by_item.shape, saddle.shift, saddle.column, 0.0
    shift[0] = 0.0
    for k in range(1, count):
        at = min(int(0.5 * (rank[k] + rank[k - 1] + n - 1) + 1e-6), n - 2)
        typical = 0.5 * (theta[order[at]] + theta[order[at + 1]])
        shift[k] = shift[k - 1] - shrink * per_rank * typical * (rank[k] - rank[k - 1])
    for item in range(n):
        top = -math.inf
        for k in range(count):
            top = max(top, per_rank * theta[item] * rank[k] + shift[k])
        for k in range(count):
            weight = math.exp(max(per_rank * theta[item] * rank[k] + shift[k] - top, -100.0))
            by_item[item, k], saddle.by_node[k, item] = weight, weight
        value += top
    _scale(saddle)
    for item in range(n):
        value -= math.log(row[item])
        for k in range(count):
            by_item[item, k] *= row[item] * column[k]
    for k in range(count):
        value -= mass[k] * (shift[k] + math.log(column[k] * n / mass[k]))
    return value - 0.5 * _invert_covariance(saddle)


@routine
def _scale(saddle: Saddle) -> None:
    """Finds factors that make each item's weights add up to one, and each node's to its mass."""
    mass, row, column, filled = saddle.mass, saddle.row, saddle.column, saddle.filled
    for k in range(len(mass)):
        column[k] = mass[k] / len(row)
    for scaling in range(_MOST_SCALINGS + 1):
        _combine(column, saddle.by_node, row)
        for item in range(len(row)):
            row[item] = 1.0 / row[item]
        _combine(row, saddle.by_item, filled)
        misfit = 0.0
        for k in range(len(mass)):
            misfit += (filled[k] * column[k] - mass[k]) ** 2 / mass[k]
        if misfit < 1e-10 or scaling == _MOST_SCALINGS:
            return
        for k in range(len(mass)):
            column[k] = mass[k] / filled[k]


@routine
def _invert_covariance(saddle: Saddle) -> float:
    """Fills `inverse`, and returns the log determinant relative to that at kappa = 0."""
    (n, count), matrix, mass, value = saddle.by_item.shape, saddle.inverse, saddle.mass, 0.0
    for k in range(count):
        for item in range(n):
            saddle.row[item] = saddle.by_item[item, k]
        _combine(saddle.row, saddle.by_item, matrix[k])
        filled = 1e-9
        for j in range(count):
            # The counts' total is fixed. The first term fills in that direction, which has no variance.
            filled, matrix[k, j] = filled + matrix[k, j], mass[k] * mass[j] / n - matrix[k, j]
        matrix[k, k] += filled
    for k in range(count):
        line, pivot = matrix[k], matrix[k, k]
        value, line[k] = value + math.log(pivot / mass[k]), 1.0
        for j in range(count):
            line[j] /= pivot
        for other in range(count):
            if other != k:
                target, times = matrix[other], matrix[other, k]
                target[k] = 0.0
                for j in range(count):
                    target[j] -= times * line[j]
    return value


@routine
def mean_ranks(saddle: Saddle, mean: np.ndarray) -> None:
    """Writes the gradient of the last `log_mean` in per_rank * theta: each item's mean centred rank."""
    (n, count), rank, own, pressure = saddle.by_item.shape, saddle.rank, saddle.column, saddle.filled
    for k in range(count):
        pressure[k] = 0.0
    # The determinant moves with an item's own probabilities...
    for item in range(n):
        chance, usual, average, direct = saddle.by_item[item], 0.0, 0.0, 0.0
        _combine(chance, saddle.inverse, own)
        for k in range(count):
            usual, average = usual + chance[k] * own[k], average + chance[k] * rank[k]
        for k in range(count):
            change = chance[k] * (own[k] - usual)
            pressure[k], direct = pressure[k] + change, direct + change * rank[k]
        saddle.row[item], mean[item] = average, average + direct
    # ...and with the nodes' factors, which answer so as to keep the nodes filled.
    _combine(pressure, saddle.inverse, own)
    for item in range(n):
        for k in range(count):
            mean[item] -= own[k] * saddle.by_item[item, k] * (rank[k] - saddle.row[item])
