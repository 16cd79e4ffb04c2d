"""The cluster half of a sweep: consensus, scale, weight, and the probability of a mistake."""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.mallows.consensus import Tables, fill_costs, update_consensus
from raysamplers.families.mallows.joint import NO_MOVE, joint_move
from raysamplers.families.mallows.state import REVERSED, STATED, Clusters, Curve, Spec, Statistics
from raysamplers.kernels.casts import u32
from raysamplers.kernels.jit import inline, part, routine
from raysamplers.kernels.rng import log_gamma, restart
from raysamplers.kernels.slices import slice_step, slice_within

LOWEST_LOG_RATE = -70.0  # far below any effect on the likelihood, and safely above underflow
_ALL_CLUSTERS = -2  # the owner of a stream that every cluster reads alike


class Centre(NamedTuple):
    """What the clusters' half works with."""

    spec: Spec
    curve: Curve
    clusters: Clusters
    key: int
    tables: Tables


@routine
def log_z(curve: Curve, log_rate: float, rate: float) -> float:
    """log Z. Below the first knot it is linear in the rate, and above the last it is zero, to rounding."""
    knots, low, size = curve.knots, 0, len(curve.knots) - 1
    if log_rate <= knots[0]:
        return curve.at_zero + (curve.coefficients[0, 3] - curve.at_zero) * rate / math.exp(knots[0])
    if log_rate >= knots[size]:
        return 0.0
    while size > 1:
        half = size >> 1
        low += half * (knots[u32(low + half)] <= log_rate)
        size -= half
    x, powers = log_rate - knots[low], curve.coefficients[low]
    return ((powers[0] * x + powers[1]) * x + powers[2]) * x + powers[3]


@part
def update_clusters(centre: Centre, statistics: Statistics, first: int, sweep: int, fresh: bool) -> None:
    """Updates the given clusters, the first of which is number `first`. `fresh` says the statistics changed."""
    spec, curve, clusters, key, tables = centre
    for c in range(len(clusters.alpha)):
        size = float(statistics.size[c])
        restart(tables.rng, key, sweep, first + c)
        if fresh and spec.tabled:
            fill_costs(spec.metric, statistics.table[c], size, tables.cost)
        update_consensus(spec, statistics, clusters, c, sweep, tables)
        update_alpha(spec, curve, clusters, c, size, tables.rng)
        if spec.n_clusters > 1:  # normalised, these are Dirichlet(psi + sizes), as in the paper's section 4.3
            clusters.log_weight[c] = log_gamma(tables.rng, spec.psi + size)
        # After a joint move, the number of reversed pairs depends on what other clusters decided.
        if spec.mistakes and joint_move(spec, sweep) == NO_MOVE:
            restart(tables.rng, key, sweep, _ALL_CLUSTERS)
            now, given = clusters.mistake[c], (statistics.mistakes, spec.heat)
            clusters.mistake[c] = slice_within(_log_mistakes, given, now, 0.0, 0.5, tables.rng)


@inline
def update_alpha(spec: Spec, curve: Curve, clusters: Clusters, c: int, size: float, rng: np.ndarray) -> None:
    """A slice step on the full conditional whose ratio is the paper's equation 8, in the log of alpha / n."""
    n, size = clusters.rho.shape[1], spec.heat * size
    given = curve, spec.alpha_shape, spec.alpha_rate * n + spec.heat * clusters.distance[c], size
    log_rate, width = math.log(clusters.alpha[c] / n), 1.5 / math.sqrt(1.0 + size)
    log_rate = slice_step(_log_density, given, log_rate, _log_density(given, log_rate), width, rng)[0]
    rate = math.exp(log_rate)
    clusters.alpha[c], clusters.log_z[c] = rate * n, log_z(curve, log_rate, rate)


@routine
def _log_density(given: tuple[Curve, float, float, float], log_rate: float) -> float:
    curve, shape, slope, size = given
    if log_rate < LOWEST_LOG_RATE:
        return -np.inf
    rate = math.exp(log_rate)
    return shape * log_rate - slope * rate - size * log_z(curve, log_rate, rate)


@routine
def _log_mistakes(given: tuple[np.ndarray, float], chance: float) -> float:
    """The full conditional of the probability of a mistake, under a uniform prior from 0 to 1/2."""
    pairs, heat = given
    return heat * (
        pairs[REVERSED] * math.log(chance) + (pairs[STATED] - pairs[REVERSED]) * math.log1p(-chance)
    )
