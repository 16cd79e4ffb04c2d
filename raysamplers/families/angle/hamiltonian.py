"""Hamiltonian moves on a cluster's log kappa and its theta, which stays on the sphere (Byrne and Girolami, 2013).

Here kappa and theta are the length and direction of a preconditioner's x: the cluster's own only under the identity.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.angle.clusters import (
    LOG_KAPPA_LIMIT,
    Clusters,
    Prior,
    make_tangent,
    to_sphere,
    typical_kappa,
)
from raysamplers.families.angle.normalizer import (
    Table,
    is_exact,
    log_permanent,
    log_saddlepoint,
    log_spherical_z,
    mean_ranking,
    rough_cosine,
)
from raysamplers.families.angle.preconditioner import (
    LOG_VOLUME,
    Preconditioner,
    new_preconditioner,
    to_eta,
    to_x,
)
from raysamplers.families.angle.vectors import dot
from raysamplers.kernels.casts import boolean
from raysamplers.kernels.hamiltonian import Phase, draw_momentum, transition
from raysamplers.kernels.jit import inline, part, routine
from raysamplers.kernels.rng import below

# `Particle.values`. The height is the log posterior density of log kappa and theta, by the log Z that gives the slope.
# The error is what the true log Z has more.
KAPPA, LOG_Z, HEIGHT, ERROR = range(4)
MOST_EXACT_SLOPES = 11  # with more items, the saddlepoint's slopes are quicker than the exact ones
MOST_PRECONDITIONED = 100  # items


class Particle(NamedTuple):
    """A cluster's parameters with the density there. The four arrays are the parts of the phase's position."""

    values: np.ndarray
    theta: np.ndarray
    eta: np.ndarray
    slope: np.ndarray  # of the log posterior density of x
    phase: Phase  # its momentum is theta's, and last that of log kappa
    affine: Preconditioner


class Posterior(NamedTuple):
    """Of one cluster. Its log density is this `share` of the way from that under the approximate normaliser."""

    prior: Prior
    size: float
    resultant: np.ndarray
    share: float


class _Flow(NamedTuple):
    posterior: Posterior
    particle: Particle
    table: Table
    turn: float  # the step size for theta
    stretch: float  # and for log kappa


def new_particle(n: int, rng: np.ndarray, most_preconditioned: int = MOST_PRECONDITIONED) -> Particle:
    """Work space for n items."""
    position, saved = np.zeros((2, 4 + 3 * n))
    phase = Phase(position, np.zeros(n + 1), saved, rng)
    affine = new_preconditioner(n * (n <= most_preconditioned))
    theta, eta, slope = position[4:].reshape(3, n)
    return Particle(position[:4], theta, eta, slope, phase, affine)


@inline
def _is_guided(table: Table) -> bool:
    """Whether the saddlepoint guides the path for the exact normaliser, which makes the test at its end."""
    return is_exact(table) and len(table.order) > MOST_EXACT_SLOPES


@part
def evaluate(posterior: Posterior, particle: Particle, table: Table) -> None:
    """Fills in what follows from the particle's kappa and theta, but for the guide's error."""
    (prior, size, resultant, _), (values, theta, eta, slope, _, affine) = posterior, particle
    n, exact = len(eta), is_exact(table) and not _is_guided(table)
    for item in range(n):
        eta[item] = values[KAPPA] * theta[item]
    to_eta(affine, eta)
    length, power = math.sqrt(dot(eta, eta)), prior.shape + 1.0 - n
    values[LOG_Z] = log_permanent(1.0, eta, table) if exact else log_saddlepoint(1.0, eta, table)
    values[HEIGHT] = power * math.log(length) + (n - 1) * math.log(values[KAPPA]) + affine.scales[LOG_VOLUME]
    values[HEIGHT] += dot(eta, resultant) - prior.rate * length - size * values[LOG_Z]
    mean_ranking(table, exact, slope)
    for item in range(n):
        slope[item] = (
            resultant[item] - size * slope[item] + (power / length - prior.rate) * eta[item] / length
        )
    to_x(affine, slope, boolean(True))


@inline
def measure_error(particle: Particle, table: Table) -> None:
    """Fills in the table's own log Z, less the guide's."""
    values = particle.values
    values[ERROR] = log_permanent(1.0, particle.eta, table) - values[LOG_Z] if _is_guided(table) else 0.0


@routine
def load(posterior: Posterior, clusters: Clusters, c: int, particle: Particle, table: Table) -> None:
    """Sets the particle to cluster c, whose exact log Z, if that is in use, must be up to date."""
    x, values = particle.theta, particle.values
    for item in range(len(x)):
        x[item] = clusters.kappa[c] * clusters.theta[c, item]
    to_x(particle.affine, x, boolean(False))
    values[KAPPA] = math.sqrt(dot(x, x))
    to_sphere(x)
    evaluate(posterior, particle, table)
    values[ERROR] = clusters.log_z[c] - values[LOG_Z] if _is_guided(table) else 0.0


@routine
def store(particle: Particle, clusters: Clusters, c: int) -> None:
    """Sets cluster c to the particle."""
    eta, values = particle.eta, particle.values
    clusters.kappa[c], clusters.log_z[c] = math.sqrt(dot(eta, eta)), values[LOG_Z] + values[ERROR]
    for item in range(len(eta)):
        clusters.theta[c, item] = eta[item] / clusters.kappa[c]


@routine
def excess(posterior: Posterior, particle: Particle) -> float:
    """The particle's height, less that under the approximate normaliser."""
    (prior, size, resultant, _), kappa = posterior, particle.values[KAPPA]
    rough = prior.shape * math.log(kappa) + kappa * (dot(particle.theta, resultant) - prior.rate)
    return particle.values[HEIGHT] - rough + size * log_spherical_z(kappa, len(resultant))


@inline
def _log_density(posterior: Posterior, particle: Particle) -> float:
    """Short of the whole share, the guide stands for the true normaliser."""
    if posterior.share < 1.0:
        return particle.values[HEIGHT] - (1.0 - posterior.share) * excess(posterior, particle)
    return particle.values[HEIGHT] - posterior.size * particle.values[ERROR]


@routine
def _kick(flow: _Flow, momentum: np.ndarray, time: float) -> None:
    (prior, size, resultant, share), (values, theta, _, slope, _, _) = flow.posterior, flow.particle
    kappa, n = values[KAPPA], len(theta)
    for item in range(n):
        momentum[item] += time * flow.turn * kappa * (share * slope[item] + (1.0 - share) * resultant[item])
    make_tangent(theta, momentum[:n])
    true = kappa * dot(theta, slope) + n - 1.0
    rough = prior.shape + kappa * (dot(theta, resultant) - size * rough_cosine(kappa, n - 1) - prior.rate)
    momentum[n] += time * flow.stretch * (share * true + (1.0 - share) * rough)


@routine
def _drift(flow: _Flow, momentum: np.ndarray, time: float, last: bool) -> float:
    """Theta follows a great circle."""
    (posterior, particle, table, turn, stretch), speed = flow, momentum[:-1]
    log_kappa = math.log(particle.values[KAPPA]) + time * stretch * momentum[-1]
    pace = math.sqrt(dot(speed, speed))
    if not abs(log_kappa) < LOG_KAPPA_LIMIT:
        return -math.inf
    theta, cosine, sine = particle.theta, math.cos(time * turn * pace), math.sin(time * turn * pace)
    for item in range(len(theta)):
        was = theta[item]
        theta[item] = cosine * was + sine * speed[item] / pace
        speed[item] = cosine * speed[item] - sine * pace * was
    particle.values[KAPPA] = math.exp(log_kappa)
    to_sphere(theta)
    evaluate(posterior, particle, table)
    if last and posterior.share == 1.0:
        measure_error(particle, table)
    return _log_density(posterior, particle)


@part
def move(posterior: Posterior, leaps: int, held: bool, particle: Particle, table: Table) -> None:
    """One transition. The step sizes follow from the totals, since those change too much for tuning.

    If kappa is `held`, they may follow it. A chain that starts far off sinks to a tiny kappa, and only so turns round.
    """
    (prior, size, resultant, _), phase = posterior, particle.phase
    n, length = len(resultant), math.sqrt(dot(resultant, resultant))
    kappa, step = particle.values[KAPPA] if held else typical_kappa(prior, size, length, n), 1.2 / n**0.25
    while below(phase.rng, 5) == 0:
        step *= 0.4
    turn, firmness = 1.0 / math.sqrt(kappa * length + n), 2.0 * (kappa * kappa + n) / (n * n)
    stretch = (not held) / math.sqrt(0.5 * n * size * firmness / (1.0 + firmness) + 1.0 + prior.shape)
    draw_momentum(phase)
    make_tangent(particle.theta, phase.momentum[:n])
    flow = _Flow(posterior, particle, table, turn, stretch)
    transition(_kick, _drift, flow, phase, _log_density(posterior, particle), step, leaps)
