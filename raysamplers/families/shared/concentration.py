"""The concentration of a Dirichlet process under a Gamma(shape, rate) prior (Escobar and West, 1995).

Given eta ~ Beta(concentration + 1, members), the concentration is a mixture of two gammas whose common rate
is the prior's minus log(eta): the *tilted rate*.
"""

import math

import numpy as np

from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import beta, gamma, uniform


@routine
def update_concentration(
    rng: np.ndarray, concentration: float, clusters: int, members: int, shape: float, rate: float
) -> float:
    """The next concentration, given that `members` rankers or items form `clusters` clusters."""
    return draw_concentration(rng, clusters, members, shape, tilt(rng, concentration, members, rate))


@routine
def tilt(rng: np.ndarray, concentration: float, members: int, rate: float) -> float:
    """Draws the tilted rate."""
    return rate - math.log(beta(rng, concentration + 1.0, float(members)))


@routine
def draw_concentration(rng: np.ndarray, clusters: int, members: int, shape: float, tilted: float) -> float:
    """An exact draw given the tilted rate."""
    least = shape + (clusters - 1)
    return gamma(rng, least + (uniform(rng) * (least + members * tilted) < least)) / tilted


@inline
def opening_weight(clusters: int, members: int, shape: float, tilted: float) -> float:
    """The weight of a new cluster beside `clusters` others, with the concentration integrated out.

    Labels that are drawn with it, between `tilt` and `draw_concentration`, are not held back by the old value.
    """
    if clusters == 0:
        return 1.0
    least = shape + (clusters - 1)
    return least / tilted * (least + 1.0 + members * tilted) / (least + members * tilted)
