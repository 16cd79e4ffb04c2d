"""Hamiltonian moves on a cluster's log kappa and its theta, which stays on the sphere (Byrne and Girolami, 2013).

Here kappa and theta are the length and direction of a frame's x, and so the cluster's own only under the identity.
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
from raysamplers.families.angle.frames import LOG_VOLUME, Frame, new_frame, to_eta, to_x
from raysamplers.families.angle.normalizer import (
    Table,
    is_exact,
    log_permanent,
    log_saddlepoint,
    log_sphere,
    mean_ranking,
)
from raysamplers.families.angle.vectors import dot
from raysamplers.kernels.casts import boolean
from raysamplers.kernels.jit import inline, part, routine
from raysamplers.kernels.rng import below, exponential, normal

KAPPA, LOG_Z, HEIGHT = range(
    3
)  # `Point.values`. The height is the log posterior density of log kappa and theta.
MOST_EXACT_SLOPES = 11  # with more items, the saddlepoint's slopes are quicker than the exact ones


class Point(NamedTuple):
    """A cluster's parameters, with the density there."""

    values: np.ndarray
    theta: np.ndarray
    eta: np.ndarray
    slope: np.ndarray  # of the log posterior density of x


class Glider(NamedTuple):
    """Work space."""

    frame: Frame
    now: Point
    trial: Point
    speed: np.ndarray
    rng: np.ndarray


class Posterior(NamedTuple):
    """Of one cluster. Its log density is this `share` of the way from that under the approximate normaliser."""

    prior: Prior
    size: float
    resultant: np.ndarray
    share: float


def new_glider(n: int, normalizer: str, rng: np.ndarray) -> Glider:
    """Work space for n items."""
    now, trial = (Point(np.zeros(3), *np.zeros((3, n))) for _ in range(2))
    return Glider(new_frame(n * (normalizer != "approximate")), now, trial, np.zeros(n), rng)


@part
def survey(posterior: Posterior, point: Point, frame: Frame, table: Table) -> None:
    """Fills in what follows from the point's kappa and theta."""
    (prior, size, resultant, _), (values, theta, eta, slope), n = posterior, point, len(point.eta)
    for item in range(n):
        eta[item] = values[KAPPA] * theta[item]
    to_eta(frame, eta)
    length, power = math.sqrt(dot(eta, eta)), prior.shape + 1.0 - n
    exact = is_exact(table) and n <= MOST_EXACT_SLOPES
    values[LOG_Z] = log_permanent(1.0, eta, table) if exact else log_saddlepoint(1.0, eta, table)
    values[HEIGHT] = power * math.log(length) + (n - 1) * math.log(values[KAPPA]) + frame.scales[LOG_VOLUME]
    values[HEIGHT] += dot(eta, resultant) - prior.rate * length - size * values[LOG_Z]
    mean_ranking(table, exact, slope)
    for item in range(n):
        slope[item] = (
            resultant[item] - size * slope[item] + (power / length - prior.rate) * eta[item] / length
        )
    to_x(frame, slope, boolean(True))


@routine
def stand_at(posterior: Posterior, clusters: Clusters, c: int, glider: Glider, table: Table) -> None:
    """Sets `glider.now` to cluster c."""
    x = glider.now.theta
    for item in range(len(x)):
        x[item] = clusters.kappa[c] * clusters.theta[c, item]
    to_x(glider.frame, x, boolean(False))
    glider.now.values[KAPPA] = math.sqrt(dot(x, x))
    to_sphere(x)
    survey(posterior, glider.now, glider.frame, table)


@routine
def take(point: Point, normalizer: float, clusters: Clusters, c: int) -> None:
    """Sets cluster c to the point, whose log Z is given."""
    clusters.kappa[c], clusters.log_z[c] = math.sqrt(dot(point.eta, point.eta)), normalizer
    for item in range(len(point.eta)):
        clusters.theta[c, item] = point.eta[item] / clusters.kappa[c]


@inline
def _is_guided(table: Table) -> bool:
    """Whether the saddlepoint guides the path for the exact normaliser, which makes the test at its end."""
    return len(table.decay) > MOST_EXACT_SLOPES


@inline
def true_log_z(point: Point, table: Table) -> float:
    """log Z by `table`, at a surveyed point."""
    return log_permanent(1.0, point.eta, table) if _is_guided(table) else point.values[LOG_Z]


@routine
def excess(posterior: Posterior, point: Point) -> float:
    """The point's height, less that under the approximate normaliser."""
    (prior, size, resultant, _), kappa, n = posterior, point.values[KAPPA], len(point.eta)
    rough = prior.shape * math.log(kappa) + kappa * (dot(point.theta, resultant) - prior.rate)
    return point.values[HEIGHT] - rough + size * (math.lgamma(n + 1.0) + kappa + log_sphere(n - 1, kappa))


@inline
def _log_density(posterior: Posterior, point: Point) -> float:
    rest = 1.0 - posterior.share
    return point.values[HEIGHT] - (rest * excess(posterior, point) if rest else 0.0)


@routine
def _kick(posterior: Posterior, point: Point, time: float, speed: np.ndarray) -> float:
    """Pushes theta's speed by the slope for so long, and returns the slope in log kappa."""
    (prior, size, resultant, share), kappa, half = posterior, point.values[KAPPA], 0.5 * len(speed) - 1.0
    for item in range(len(speed)):
        speed[item] += time * kappa * (share * point.slope[item] + (1.0 - share) * resultant[item])
    make_tangent(point.theta, speed)
    cosine = kappa / (half + math.sqrt((half + 1.0) ** 2 + kappa * kappa))  # about the mean on a sphere
    rough = prior.shape + kappa * (dot(point.theta, resultant) - size * cosine - prior.rate)
    return share * (kappa * dot(point.theta, point.slope) + len(speed) - 1.0) + (1.0 - share) * rough


@part
def propose(posterior: Posterior, steps: int, held: bool, glider: Glider, table: Table) -> float:
    """Glides from `now` to `trial`, and returns the move's cost. The step sizes depend on the totals alone.

    If kappa is `held`, they may follow it. A chain that starts far off sinks to a tiny kappa, and only so turns round.
    """
    (prior, size, resultant, _), (frame, now, trial, speed, rng) = posterior, glider
    n, length = len(speed), math.sqrt(dot(resultant, resultant))
    kappa, step = now.values[KAPPA] if held else typical_kappa(prior, size, length, n), 1.2 / n**0.25
    while below(rng, 5) == 0:
        step *= 0.4
    turn, firmness = step / math.sqrt(kappa * length + n), 2.0 * (kappa * kappa + n) / (n * n)
    stretch = step / math.sqrt(0.5 * n * size * firmness / (1.0 + firmness) + 1.0 + prior.shape)
    stretch *= not held
    _copy(now, trial)
    for item in range(n):
        speed[item] = normal(rng)
    make_tangent(now.theta, speed)
    rise = normal(rng)
    cost = _log_density(posterior, now) - 0.5 * (dot(speed, speed) + rise * rise)
    for _ in range(steps):
        rise += 0.5 * stretch * _kick(posterior, trial, 0.5 * turn, speed)
        log_kappa, pace = math.log(trial.values[KAPPA]) + stretch * rise, math.sqrt(dot(speed, speed))
        if not abs(log_kappa) < LOG_KAPPA_LIMIT:
            return math.inf
        cosine, sine = math.cos(pace * turn), math.sin(pace * turn)
        for item in range(n):
            was = trial.theta[item]
            trial.theta[item] = cosine * was + sine * speed[item] / pace
            speed[item] = cosine * speed[item] - sine * pace * was
        trial.values[KAPPA] = math.exp(log_kappa)
        to_sphere(trial.theta)
        survey(posterior, trial, frame, table)
        rise += 0.5 * stretch * _kick(posterior, trial, 0.5 * turn, speed)
    return cost + 0.5 * (dot(speed, speed) + rise * rise) - _log_density(posterior, trial)


@inline
def settle(cost: float, glider: Glider) -> None:
    """The Metropolis test, which moves `now` to the trial if it passes."""
    if cost < exponential(glider.rng):
        _copy(glider.trial, glider.now)


@routine
def _copy(source: Point, target: Point) -> None:
    for k in range(len(source.values)):
        target.values[k] = source.values[k]
    for item in range(len(source.theta)):
        target.theta[item], target.eta[item] = source.theta[item], source.eta[item]
        target.slope[item] = source.slope[item]


@part
def glide(posterior: Posterior, clusters: Clusters, c: int, held: bool, glider: Glider, table: Table) -> None:
    """One move of cluster c in the present frame. Its exact log Z, if that is in use, must be up to date."""
    stand_at(posterior, clusters, c, glider, table)
    if not _is_guided(table):
        clusters.log_z[c] = glider.now.values[LOG_Z]
    cost = propose(posterior, int(1.2 * len(glider.speed) ** 0.25) + 1, held, glider, table)
    if cost < math.inf:
        there = true_log_z(glider.trial, table)
        cost += posterior.size * (
            there - glider.trial.values[LOG_Z] - clusters.log_z[c] + glider.now.values[LOG_Z]
        )
        if cost < exponential(glider.rng):
            take(glider.trial, there, clusters, c)
