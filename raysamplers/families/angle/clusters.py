"""The parameters, and plain draws of a cluster's kappa and theta."""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.angle.normalizer import Table, is_spherical, log_sphere, log_z
from raysamplers.families.angle.vectors import dot
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import beta, exponential, normal, uniform
from raysamplers.kernels.slices import slice_step

LOG_KAPPA_LIMIT = 60.0
_NUDGE = 0.05  # in log kappa, for slopes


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


def new_clusters(count: int, n: int) -> Clusters:
    """Room for so many."""
    return Clusters(np.zeros(count), np.zeros((count, n)), np.zeros(count), np.zeros(count))


@routine
def copy_cluster(source: Clusters, c: int, target: Clusters, at: int) -> None:
    """Its kappa, theta and log Z."""
    target.kappa[at], target.log_z[at] = source.kappa[c], source.log_z[c]
    for item in range(source.theta.shape[1]):
        target.theta[at, item] = source.theta[c, item]


@routine
def record(clusters: Clusters, draws: Clusters, slot: int) -> None:
    """Keeps them as a draw."""
    draw = Clusters(draws.kappa[slot], draws.theta[slot], draws.log_weight[slot], draws.log_z[slot])
    for c in range(len(clusters.kappa)):
        copy_cluster(clusters, c, draw, c)
        draw.log_weight[c] = clusters.log_weight[c]


@routine
def draw_kappa(
    prior: Prior,
    size: float,
    resultant: np.ndarray,
    clusters: Clusters,
    c: int,
    rng: np.ndarray,
    table: Table,
) -> None:
    """Kappa | totals for cluster `c`, by a slice step. Under the approximate normaliser theta must follow."""
    theta = clusters.theta[c]
    reach = math.sqrt(dot(resultant, resultant)) if is_spherical(table) else dot(theta, resultant)
    given, now = (prior, size, reach, theta, table), math.log(clusters.kappa[c])
    clusters.kappa[c] = math.exp(slice_step(_log_density, given, now, _log_density(given, now), 1.0, rng)[0])


@routine
def _log_density(given: tuple[Prior, float, float, np.ndarray, Table], log_kappa: float) -> float:
    """Of log kappa: with theta integrated out under the approximate normaliser, and otherwise given theta."""
    prior, size, reach, theta, table = given
    if abs(log_kappa) > LOG_KAPPA_LIMIT:
        return -math.inf
    if is_spherical(table):
        return log_spherical_density(prior, size, reach, len(theta), log_kappa)
    kappa = math.exp(log_kappa)
    return prior.shape * log_kappa + kappa * (reach - prior.rate) - size * log_z(kappa, theta, table)


@routine
def log_spherical_density(prior: Prior, size: float, length: float, n: int, log_kappa: float) -> float:
    """Of log kappa under the approximate normaliser, given the resultant's length. Theta is integrated out."""
    kappa = math.exp(log_kappa)
    value = prior.shape * log_kappa - (prior.rate + max(size - length, 0.0)) * kappa
    return value + log_sphere(n - 1, length * kappa) - size * log_sphere(n - 1, kappa)


@inline
def typical_kappa(prior: Prior, size: float, length: float, n: int) -> float:
    """Roughly the mode of that density, in closed form."""
    evidence = (n - 1.0) * max(size - 1.0, 0.0) * length / (size + length + 1e-300)
    return (evidence + prior.shape) / (max(size - length, 0.0) + prior.rate)


@routine
def laplace(prior: Prior, size: float, length: float, n: int) -> tuple[float, float, float]:
    """Of that density, by a few of Newton's steps: the mode, the standard deviation, and its log at the mode."""
    mode, width, height = math.log(typical_kappa(prior, size, length, n)), 1.0, 0.0
    for _ in range(3):
        left = log_spherical_density(prior, size, length, n, mode - _NUDGE)
        height = log_spherical_density(prior, size, length, n, mode)
        right = log_spherical_density(prior, size, length, n, mode + _NUDGE)
        bend = max((2.0 * height - left - right) / _NUDGE**2, 0.5)
        step = min(max(0.5 * (right - left) / (_NUDGE * bend), -1.0), 1.0)
        mode, width, height = mode + step, 1.0 / math.sqrt(bend), height + 0.5 * bend * step * step
    return mode, width, height


@routine
def centre_on_zero(vector: np.ndarray) -> None:
    """Subtracts the mean."""
    mean = 0.0
    for item in range(len(vector)):
        mean += vector[item] / len(vector)
    for item in range(len(vector)):
        vector[item] -= mean


@routine
def make_tangent(at: np.ndarray, vector: np.ndarray) -> None:
    """Projects on the sphere's tangent at a point."""
    centre_on_zero(vector)
    along = dot(vector, at)
    for item in range(len(at)):
        vector[item] -= along * at[item]


@routine
def to_sphere(vector: np.ndarray) -> None:
    """Centres, and scales to length one."""
    centre_on_zero(vector)
    length = math.sqrt(dot(vector, vector))
    for item in range(len(vector)):
        vector[item] /= length


@routine
def _draw_tangent(centre: np.ndarray, rng: np.ndarray, across: np.ndarray) -> None:
    for item in range(len(centre)):
        across[item] = normal(rng)
    make_tangent(centre, across)
    to_sphere(across)


@routine
def draw_direction(
    resultant: np.ndarray, kappa: float, rng: np.ndarray, theta: np.ndarray, across: np.ndarray
) -> None:
    """Theta | kappa, totals in equation 5: von Mises-Fisher, exp(kappa theta . resultant), by Wood's (1994) method."""
    n, length = len(theta), math.sqrt(dot(resultant, resultant))
    for item in range(n):
        theta[item] = resultant[item] if length > 1e-12 else item
    to_sphere(theta)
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
