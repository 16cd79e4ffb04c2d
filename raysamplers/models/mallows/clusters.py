"""The cluster half of a sweep: consensus, scale, weight, and the probability of a mistake."""

import math

import numpy as np

from raysamplers.kernels.jit import inline, routine, spliced
from raysamplers.kernels.rng import exponential, log_gamma, restart, uniform
from raysamplers.models.mallows.consensus import Tables, fill_costs, update_consensus
from raysamplers.models.mallows.state import Clusters, Curve, Spec, Statistics

_LOWEST_LOG_RATE = -70.0  # far below any effect on the likelihood, and safely above underflow
_MOST_STEPS = 64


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
        low += half * (knots[np.uint32(low + half)] <= log_rate)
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
        slope = spec.alpha_rate * n + clusters.distance[c]
        log_rate = _draw_log_rate(
            curve, math.log(clusters.alpha[c] / n), spec.alpha_shape, slope, size, tables.rng
        )
        rate = math.exp(log_rate)
        clusters.alpha[c], clusters.log_z[c] = rate * n, log_z(curve, log_rate, rate)
        if spec.n_clusters > 1:
            clusters.log_weight[c] = log_gamma(tables.rng, spec.psi + size)
        if spec.mistakes:
            restart(tables.rng, key, sweep, -2)
            clusters.mistake[c] = _draw_mistake(clusters.mistake[c], statistics.mistakes, tables.rng)
        if sweep < spec.warmup:
            for item in range(n):
                clusters.anchor[c, item] = clusters.rho[c, item]


@routine
def _log_density(curve: Curve, log_rate: float, shape: float, slope: float, size: float) -> float:
    """The full conditional of a cluster's log rate."""
    if log_rate < _LOWEST_LOG_RATE:
        return -np.inf
    rate = math.exp(log_rate)
    return shape * log_rate - slope * rate - size * log_z(curve, log_rate, rate)


@routine
def _draw_log_rate(
    curve: Curve, now: float, shape: float, slope: float, size: float, rng: np.ndarray
) -> float:
    """A slice-sampling step (Neal 2003), which needs no tuning."""
    level = _log_density(curve, now, shape, slope, size) - exponential(rng)
    width = 1.5 / math.sqrt(1.0 + size)
    low = now - width * uniform(rng)
    high, left = low + width, int(_MOST_STEPS * uniform(rng))
    for _ in range(left):
        if _log_density(curve, low, shape, slope, size) < level:
            break
        low -= width
    for _ in range(_MOST_STEPS - 1 - left):
        if _log_density(curve, high, shape, slope, size) < level:
            break
        high += width
    while high - low > 1e-14:
        point = low + (high - low) * uniform(rng)
        if _log_density(curve, point, shape, slope, size) >= level:
            return point
        low, high = (point, high) if point < now else (low, point)
    return now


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
