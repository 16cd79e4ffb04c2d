"""The cluster half of a sweep: consensus, scale, weight, and the probability of a mistake."""

import math

import numpy as np

from raysamplers.families.mallows.consensus import Tables, fill_costs, update_consensus
from raysamplers.families.mallows.joint import NO_MOVE, joint_move
from raysamplers.families.mallows.state import Clusters, Curve, Spec, Statistics
from raysamplers.kernels.casts import u32
from raysamplers.kernels.jit import inline, routine, spliced
from raysamplers.kernels.rng import exponential, log_gamma, restart, uniform
from raysamplers.kernels.slices import slice_step

LOWEST_LOG_RATE = -70.0  # far below any effect on the likelihood, and safely above underflow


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


@spliced
def update_clusters(
    spec: Spec,
    curve: Curve,
    statistics: Statistics,
    clusters: Clusters,
    key: int,
    first: int,
    sweep: int,
    fresh: bool,
    tables: Tables,
) -> None:
    """Updates the given clusters, the first of which is number `first`. `fresh` says the statistics changed."""
    n = clusters.rho.shape[1]
    for c in range(len(clusters.alpha)):
        size = float(statistics.size[c])
        restart(tables.rng, key, sweep, first + c)
        if fresh and spec.tabled:
            fill_costs(spec.metric, statistics.table[c], size, tables.cost)
        update_consensus(spec, statistics, clusters, c, sweep, tables)
        given = curve, spec.alpha_shape, spec.alpha_rate * n + clusters.distance[c], size
        log_rate, width = math.log(clusters.alpha[c] / n), 1.5 / math.sqrt(1.0 + size)
        log_rate = slice_step(
            _log_density, given, log_rate, _log_density(given, log_rate), width, tables.rng
        )[0]
        rate = math.exp(log_rate)
        clusters.alpha[c], clusters.log_z[c] = rate * n, log_z(curve, log_rate, rate)
        if spec.n_clusters > 1:
            clusters.log_weight[c] = log_gamma(tables.rng, spec.psi + size)
        # After a joint move, the number of reversed pairs depends on what other clusters decided.
        if spec.mistakes and joint_move(spec, sweep) == NO_MOVE:
            restart(tables.rng, key, sweep, -2)
            clusters.mistake[c] = _draw_mistake(clusters.mistake[c], statistics.mistakes, tables.rng)
        if sweep < spec.warmup:
            for item in range(n):
                clusters.anchor[c, item] = clusters.rho[c, item]


@routine
def _log_density(given: tuple[Curve, float, float, float], log_rate: float) -> float:
    """The full conditional of a cluster's log rate."""
    curve, shape, slope, size = given
    if log_rate < LOWEST_LOG_RATE:
        return -np.inf
    rate = math.exp(log_rate)
    return shape * log_rate - slope * rate - size * log_z(curve, log_rate, rate)


@inline
def _log_mistakes(chance: float, counts: np.ndarray) -> float:
    return counts[0] * math.log(chance) + (counts[1] - counts[0]) * math.log1p(-chance)


@routine
def _draw_mistake(now: float, counts: np.ndarray, rng: np.ndarray) -> float:
    """A slice-sampling step under a uniform prior from 0 to 1/2."""
    level, low, high = _log_mistakes(now, counts) - exponential(rng), 0.0, 0.5
    while high - low > 1e-16:
        point = low + (high - low) * uniform(rng)
        if _log_mistakes(point, counts) >= level:
            return point
        low, high = (point, high) if point < now else (low, point)
    return now
