"""The latent scores of dated races and rankings. Given those, the likelihood is normal."""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.thurstone.contests.density import Sparse
from raysamplers.families.thurstone.truncated import normal_between
from raysamplers.kernels.casts import u32
from raysamplers.kernels.jit import inline, part, routine
from raysamplers.kernels.rng import accept, normal

_PASSES = 3


class Lists(NamedTuple):
    """Each ranker's lists, in tiers from the best down. A *cell* is an item in a list."""

    start: np.ndarray  # per list, and one more: its first tier
    tier: np.ndarray  # per tier, and one more: its first cell
    node: np.ndarray  # per cell
    terms: Sparse  # (cell, coefficient): the rest of its mean


@inline
def _mean(lists: Lists, cell: int, values: np.ndarray) -> float:
    terms, mean = lists.terms, values[lists.node[cell]]
    for k in range(terms.start[cell], terms.start[cell + 1]):
        mean += terms.value[u32(k)] * values[u32(terms.column[u32(k)])]
    return mean


@routine
def log_density(lists: Lists, z: np.ndarray, values: np.ndarray, gradient: np.ndarray) -> float:
    """Adds to the gradient."""
    total, terms = 0.0, lists.terms
    for cell in range(u32(len(z))):
        residual = z[cell] - _mean(lists, cell, values)
        total -= 0.5 * residual * residual
        gradient[lists.node[cell]] += residual
        for k in range(terms.start[cell], terms.start[cell + 1]):
            gradient[u32(terms.column[u32(k)])] += terms.value[u32(k)] * residual
    return total


@part
def update(lists: Lists, z: np.ndarray, values: np.ndarray, mean: np.ndarray, rng: np.ndarray) -> None:
    """Draws each latent score between its neighbouring tiers, and then shifts and stretches each list as a whole."""
    for cell in range(len(z)):
        mean[cell] = _mean(lists, cell, values)
    for own in range(len(lists.start) - 1):
        top, bottom = lists.start[own], lists.start[own + 1]
        for _ in range(_PASSES):
            high = math.inf
            for tier in range(top, bottom):
                low, lowest = -math.inf, math.inf
                for cell in range(lists.tier[tier + 1], lists.tier[min(tier + 2, bottom)]):
                    low = max(low, z[cell])
                for cell in range(lists.tier[tier], lists.tier[tier + 1]):
                    z[cell] = mean[cell] + normal_between(rng, low - mean[cell], high - mean[cell])
                    lowest = min(lowest, z[cell])
                high = lowest
            _move_whole(
                z[lists.tier[top] : lists.tier[bottom]], mean[lists.tier[top] : lists.tier[bottom]], rng
            )


@inline
def _move_whole(z: np.ndarray, mean: np.ndarray, rng: np.ndarray) -> None:
    size, middle, centre, square, product = len(z), 0.0, 0.0, 0.0, 0.0
    for k in range(size):
        middle, centre = middle + z[k] / size, centre + mean[k] / size
    for k in range(size):
        square, product = square + (z[k] - middle) ** 2, product + (z[k] - middle) * mean[k]
    step = 1.5 * normal(rng) / math.sqrt(size)
    stretch = math.exp(step)
    if not accept(rng, 0.5 * square * (stretch**2 - 1.0) - product * (stretch - 1.0) - (size - 1) * step):
        stretch = 1.0
    centre += normal(rng) / math.sqrt(size)
    for k in range(size):
        z[k] = centre + stretch * (z[k] - middle)
