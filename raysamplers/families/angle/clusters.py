"""The parameters, and draws of a cluster's kappa and theta under the two inexact normalisers."""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.angle.normalizer import Table, is_spherical, log_sphere, log_z, mean_ranking
from raysamplers.families.angle.vectors import dot
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.rng import below, beta, exponential, normal, restart, uniform
from raysamplers.kernels.slices import slice_step

LOG_KAPPA_LIMIT = 60.0


class Prior(NamedTuple):
    """Gamma(shape, rate) on each kappa, and Dirichlet(psi) on the weights. Theta is uniform."""

    shape: float
    rate: float
    psi: float


class Clusters(NamedTuple):
    """The parameters, with the cluster as first axis."""

    kappa: np.ndarray
    theta: np.ndarray
    log_weight: np.ndarray  # tau, up to a common factor
    log_z: np.ndarray


class Totals(NamedTuple):
    """All that the clusters need to know of the rankers."""

    size: np.ndarray
    resultant: np.ndarray  # (cluster, item): the sum of y


class Leapfrog(NamedTuple):
    """Work space for theta's moves."""

    at: np.ndarray
    speed: np.ndarray
    mean: np.ndarray  # of y, at that point


@routine
def draw_cluster(
    prior: Prior, totals: Totals, clusters: Clusters, c: int, rng: np.ndarray, table: Table, work: Leapfrog
) -> None:
    """Kappa, theta | totals, for cluster `c`. Under the approximate normaliser, by the factors of equation 5."""
    size, resultant, theta = totals.size[c], totals.resultant[c], clusters.theta[c]
    reach = math.sqrt(dot(resultant, resultant)) if is_spherical(table) else dot(theta, resultant)
    given, now = (prior, size, reach, theta, table), math.log(clusters.kappa[c])
    kappa = math.exp(slice_step(_log_density, given, now, _log_density(given, now), 1.0, rng)[0])
    if is_spherical(table) or len(theta) == 2:
        draw_direction(resultant, kappa, rng, theta, work.speed)
    else:
        _hamiltonian_theta(size, resultant, kappa, theta, rng, table, work)
    _to_sphere(theta)
    clusters.kappa[c], clusters.log_z[c] = kappa, log_z(kappa, theta, table)


@routine
def _log_density(given: tuple[Prior, float, float, np.ndarray, Table], log_kappa: float) -> float:
    """Of log kappa: with theta integrated out under the approximate normaliser, and otherwise given theta."""
    prior, size, reach, theta, table = given
    if abs(log_kappa) > LOG_KAPPA_LIMIT:
        return -math.inf
    kappa, dimensions = math.exp(log_kappa), len(theta) - 1
    value = prior.shape * log_kappa - prior.rate * kappa
    if not is_spherical(table):
        return value + kappa * reach - size * log_z(kappa, theta, table)
    value -= max(size - reach, 0.0) * kappa
    return value + log_sphere(dimensions, reach * kappa) - size * log_sphere(dimensions, kappa)


@routine
def _hamiltonian_theta(
    size: float,
    resultant: np.ndarray,
    kappa: float,
    theta: np.ndarray,
    rng: np.ndarray,
    table: Table,
    work: Leapfrog,
) -> None:
    """Theta | kappa, totals: a Hamiltonian move on the sphere (Byrne and Girolami), tuned by those two alone."""
    n, at, speed, mean = len(theta), work.at, work.speed, work.mean
    steps = int(1.5 * n**0.25) + 1
    step = 1.6 / steps / math.sqrt(kappa * math.sqrt(dot(resultant, resultant)) + n)
    while below(rng, 4) == 0:
        step *= 0.4
    for item in range(n):
        at[item], speed[item] = theta[item], normal(rng)
    _make_tangent(at, speed)
    cost = -0.5 * dot(speed, speed)
    for k in range(steps + 1):
        value = kappa * dot(at, resultant) - size * log_z(kappa, at, table)
        cost += value if k == 0 else -value if k == steps else 0.0
        mean_ranking(table, mean)
        kick = kappa * step * (1.0 if 0 < k < steps else 0.5)
        for item in range(n):
            speed[item] += kick * (resultant[item] - size * mean[item])
        _make_tangent(at, speed)
        if k == steps:
            break
        pace = math.sqrt(dot(speed, speed))
        cosine, sine = math.cos(pace * step), math.sin(pace * step)
        for item in range(n):
            was = at[item]
            at[item] = cosine * was + sine * speed[item] / pace
            speed[item] = cosine * speed[item] - sine * pace * was
    if cost + 0.5 * dot(speed, speed) < exponential(rng):
        for item in range(n):
            theta[item] = at[item]


@routine
def centre_on_zero(vector: np.ndarray) -> None:
    """Subtracts the mean."""
    mean = 0.0
    for item in range(len(vector)):
        mean += vector[item] / len(vector)
    for item in range(len(vector)):
        vector[item] -= mean


@routine
def _make_tangent(at: np.ndarray, vector: np.ndarray) -> None:
    centre_on_zero(vector)
    along = dot(vector, at)
    for item in range(len(at)):
        vector[item] -= along * at[item]


@routine
def _to_sphere(vector: np.ndarray) -> None:
    centre_on_zero(vector)
    length = math.sqrt(dot(vector, vector))
    for item in range(len(vector)):
        vector[item] /= length


@routine
def _draw_tangent(centre: np.ndarray, rng: np.ndarray, across: np.ndarray) -> None:
    for item in range(len(centre)):
        across[item] = normal(rng)
    _make_tangent(centre, across)
    _to_sphere(across)


@routine
def draw_direction(
    resultant: np.ndarray, kappa: float, rng: np.ndarray, theta: np.ndarray, across: np.ndarray
) -> None:
    """Theta | kappa, totals in equation 5: von Mises-Fisher, exp(kappa theta . resultant), by Wood's (1994) method."""
    n, length = len(theta), math.sqrt(dot(resultant, resultant))
    for item in range(n):
        theta[item] = resultant[item] if length > 1e-12 else item
    _to_sphere(theta)
    pull, free = kappa * length, n - 2.0
    if n == 2:
        if uniform(rng) * (1.0 + math.exp(2.0 * pull)) < 1.0:
            theta[0], theta[1] = theta[1], theta[0]
        return
    # In terms of the gap 1 - cosine, which keeps its digits when theta is very concentrated.
    b = free / (2.0 * pull + math.sqrt(4.0 * pull * pull + free * free))
    usual = 2.0 * b / (1.0 + b)
    while True:
        z = beta(rng, 0.5 * free, 0.5 * free)
        gap = 2.0 * b * z / (1.0 - z + b * z)
        ratio = (gap + usual - gap * usual) / (usual * (2.0 - usual))
        if pull * (usual - gap) + free * math.log(ratio) >= -exponential(rng):
            break
    _draw_tangent(theta, rng, across)
    sine = math.sqrt(max(gap * (2.0 - gap), 0.0))
    for item in range(n):
        theta[item] = (1.0 - gap) * theta[item] + sine * across[item]


@kernel
def draw_directions(resultant: np.ndarray, kappa: np.ndarray, key: int, theta: np.ndarray) -> None:
    """One `draw_direction` for each kappa."""
    rng, across = np.empty(1, np.uint64), np.empty(len(resultant))
    for k in range(len(kappa)):
        restart(rng, key, k, k)
        draw_direction(resultant, kappa[k], rng, theta[k], across)
