"""Importance sampling of one cluster's kappa and theta, given its totals.

A draw comes from near the posterior under the approximate normaliser, where that is easy, and passes through the
preconditioner. It may then be annealed to the true posterior (Neal, 2001). The mean of its weight is the evidence.
"""

import math

import numpy as np

from raysamplers.families.angle import hamiltonian
from raysamplers.families.angle.clusters import (
    LOG_KAPPA_LIMIT,
    Clusters,
    Prior,
    draw_direction,
    laplace,
    log_spherical_density,
)
from raysamplers.families.angle.hamiltonian import ERROR, KAPPA, Particle, Posterior
from raysamplers.families.angle.normalizer import Table, is_spherical, log_spherical_z
from raysamplers.families.angle.vectors import dot
from raysamplers.kernels.casts import boolean, i64
from raysamplers.kernels.jit import inline, part, routine
from raysamplers.kernels.rng import uniform

_LOGISTIC = 0.6  # that law's scale, for a standard deviation a little above 1
_LEAPS = 2  # of the Hamiltonian move after each step of annealing


@inline
def _log_prior_scale(prior: Prior) -> float:
    return prior.shape * math.log(prior.rate) - math.lgamma(prior.shape)


@routine
def rough_evidence(prior: Prior, size: float, resultant: np.ndarray) -> float:
    """Its log by Laplace's method, under the approximate normaliser."""
    _, width, height = laplace(prior, size, math.sqrt(dot(resultant, resultant)), len(resultant))
    return height + math.log(math.sqrt(2.0 * math.pi) * width) + _log_prior_scale(prior)


@part
def log_weight(
    posterior: Posterior,
    steps: int,
    fresh: bool,
    clusters: Clusters,
    c: int,
    particle: Particle,
    table: Table,
) -> float:
    """Of a `fresh` draw of cluster c, or else of the way back from it. With one step nothing is annealed."""
    (prior, size, resultant, _), values, rng = posterior, particle.values, particle.phase.rng
    n, length, value = len(resultant), math.sqrt(dot(resultant, resultant)), 0.0
    (mode, width, _), kappa = laplace(prior, size, length, n), clusters.kappa[c]
    if fresh:  # log kappa starts from a logistic law
        chance = uniform(rng)
        log_kappa = mode + _LOGISTIC * width * math.log(chance / (1.0 - chance))
        if abs(log_kappa) > LOG_KAPPA_LIMIT:
            return math.nan
        kappa = values[KAPPA] = math.exp(log_kappa)
        draw_direction(resultant, kappa, rng, particle.theta, particle.slope)
    if not is_spherical(table):
        if fresh:
            hamiltonian.evaluate(posterior, particle, table)
        else:
            hamiltonian.load(posterior, clusters, c, particle, table)
        for step in range(1, steps + 1):
            value += hamiltonian.excess(posterior, particle) / steps
            if step < steps:
                between = Posterior(prior, size, resultant, (step if fresh else steps - step) / steps)
                hamiltonian.move(between, i64(_LEAPS), boolean(False), particle, table)
        if fresh:
            hamiltonian.measure_error(particle, table)
            hamiltonian.store(particle, clusters, c)
        else:
            kappa = values[KAPPA]
        value -= size * values[ERROR]  # at the true end of the way: annealing leaves it alone
    elif fresh:
        clusters.kappa[c], clusters.log_z[c] = kappa, log_spherical_z(kappa, n)
        for item in range(n):
            clusters.theta[c, item] = particle.theta[item]
    offset = abs(math.log(kappa) - mode) / (_LOGISTIC * width)
    value += offset + 2.0 * math.log1p(math.exp(-offset)) + math.log(_LOGISTIC * width)
    return value + log_spherical_density(prior, size, length, n, math.log(kappa)) + _log_prior_scale(prior)
