"""A mixture with its labels and its incomplete answers summed out, on the shared mixture engine.

A cluster has no order. Its x has theta's direction and a length of asinh(kappa / n), so that steps of one size suit
weak and strong clusters.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from raysamplers.engine.contract import Arrays, Block
from raysamplers.engine.rankerless import RankerlessSampler
from raysamplers.families.angle.clusters import Clusters, Prior, new_clusters, record, to_sphere
from raysamplers.families.angle.normalizer import Table, fill_factors, log_permanent, new_table
from raysamplers.families.angle.sampler import clusters_of
from raysamplers.families.angle.vectors import combine, dot
from raysamplers.families.shared.answer_graph import Graph, add_up
from raysamplers.families.shared.mixture.chain import Chain, Plan, new_chain, sweep
from raysamplers.families.shared.mixture.density import Density
from raysamplers.families.shared.mixture.posterior import Tally, fill_each
from raysamplers.families.shared.mixture.search import Found
from raysamplers.kernels.jit import kernel, loop, routine
from raysamplers.kernels.rng import new_stream, restart, stream_key

_LONGEST = 40.0  # x
_BLUR = 0.05  # in x. The prior has a pole at zero, with next to no mass, that would draw a search in.


class Given(NamedTuple):
    """The answers, the model, and work space."""

    graph: Graph
    prior: Prior
    basis: np.ndarray  # (n - 1, item): orthonormal rows that add up to zero
    table: Table
    eta: np.ndarray


@routine
def fill(given: Given, rho: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """Each answer's probability in one cluster."""
    (graph, _, basis, table, eta), length = given, math.sqrt(dot(x, x)) + 1e-300
    combine(x, basis, eta)
    fill_factors(len(eta) * math.sinh(length) / length, eta, table)
    add_up(graph, table.factor.flat, graph.weight)
    share = 1.0 / graph.weight[graph.root[0]]
    for k in range(len(out)):
        out[k] = share * graph.weight[graph.root[k + 1]]


@routine
def _log_radial(prior: Prior, n: int, length: float) -> float:
    if not 0.0 < length < _LONGEST:
        return -math.inf
    kappa = n * math.sinh(length)
    value = (prior.shape - 1.0) * math.log(kappa) - prior.rate * kappa
    return value + math.log(math.cosh(length)) - (n - 2) * math.log(length)


@routine
def log_prior(given: Given, x: np.ndarray) -> float:
    """Of x."""
    return _log_radial(given.prior, len(x) + 1, math.sqrt(dot(x, x)))


@loop
def _to_point(given: Given, clusters: Clusters, point: np.ndarray) -> None:
    for c in range(len(point)):
        length, point[c, -1] = math.asinh(clusters.kappa[c] / len(given.eta)), clusters.log_weight[c]
        for k in range(len(given.basis)):
            point[c, k] = length * dot(given.basis[k], clusters.theta[c])


@loop
def _from_point(given: Given, point: np.ndarray, clusters: Clusters) -> None:
    for c in range(len(point)):
        x, theta = point[c, :-1], clusters.theta[c]
        combine(x, given.basis, theta)
        to_sphere(theta)
        clusters.kappa[c], clusters.log_weight[c] = len(theta) * math.sinh(math.sqrt(dot(x, x))), point[c, -1]
        clusters.log_z[c] = log_permanent(clusters.kappa[c], theta, given.table)


@dataclass(frozen=True)
class AngleDensity(Density):
    """The graph's answers are in the order of the tally."""

    graph: Graph
    prior: Prior
    basis: np.ndarray
    tally: Tally
    items: int = 0

    def given(self) -> Given:
        """With fresh work space."""
        graph, n = self.graph._replace(weight=np.zeros_like(self.graph.weight)), self.basis.shape[1]
        return Given(graph, self.prior, self.basis, new_table(n, "exact"), np.zeros(n))

    def chances(self, rho: np.ndarray, x: np.ndarray) -> np.ndarray:
        return _chances(self.given(), rho, x)

    def log_prior(self, x: np.ndarray) -> float:
        return _log_radial(self.prior, len(x) + 1, math.hypot(*x.tolist(), _BLUR))

    def around(self, answer: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        tried, none = rng.normal(size=(8, len(self.basis))), np.zeros((8, 0), np.int16)
        tried *= 0.5 / np.linalg.norm(tried, axis=1, keepdims=True)
        return none[0], tried[self.chances(none, tried)[:, answer].argmax()]

    def vague(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(0.2 * x.mean(axis=0))


def density_of(graph: Graph, prior: Prior, n: int) -> AngleDensity:
    """Of the graph's answers."""
    counts = graph.rankers[1:].copy()
    tally = Tally(counts, int((counts == 1).sum()), float(counts.sum()), prior.psi)
    return AngleDensity(graph, prior, np.ascontiguousarray(helmert(n)), tally)


@dataclass
class SummedMixture(RankerlessSampler):
    """Each chain starts where another search ended."""

    density: AngleDensity
    found: Found
    plan: Plan
    seed: int
    heat: float = 1.0

    recorded = (*Clusters._fields, "jumps")
    temperable = True

    def heated(self, heat: float) -> "SummedMixture":
        return replace(self, heat=heat)

    def log_weights(self, block: Block, parameters: Arrays, heats: np.ndarray) -> np.ndarray:
        rho, point = self.found.ends[0].rho, np.empty(parameters["theta"].shape)
        _to_point(self.density.given(), clusters_of(parameters), point)
        uniform = self.density.log_likelihood(rho, np.zeros_like(point))
        return np.asarray(heats * (self.density.log_likelihood(rho, point) - uniform))

    def start(self, chain: int) -> Arrays:
        starts = self.found.starts()
        point = starts[chain % len(starts)].point
        clusters = new_clusters(*point.shape)
        _from_point(self.density.given(), point, clusters)
        return clusters._asdict() | {"jumps": np.zeros(1, np.int64)}

    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        given, tally = self.density.given(), self.density.tally._replace(heat=float(self.heat))
        state = new_chain(self.found.ends[0].rho.copy(), len(given.eta), len(tally.counts), new_stream())
        course = stream_key(self.seed, "mixture", chain), first_sweep, slots
        trace = clusters_of(draws), draws["jumps"], parameters["jumps"]
        _run_sweeps(given, tally, self.plan, state, clusters_of(parameters), course, trace)


@kernel
def _chances(given: Given, rho: np.ndarray, x: np.ndarray) -> np.ndarray:
    out = np.empty((len(rho), len(given.graph.root) - 1))
    fill_each(fill, given, rho, x, out)
    return out


@loop
def _run_sweeps(
    given: Given, tally: Tally, plan: Plan, chain: Chain, clusters: Clusters, course: tuple, trace: tuple
) -> None:
    (key, first, slots), (draws, jumps, jumped) = course, trace
    for step in range(len(slots)):
        restart(chain.rng, key, first + step, 0)
        _to_point(given, clusters, chain.now.point)  # afresh, so that no draw depends on where a call begins
        jumped[0] = sweep(fill, log_prior, given, tally, plan, chain)[0]
        _from_point(given, chain.now.point, clusters)
        if slots[step] >= 0:
            record(clusters, draws, slots[step])
            jumps[slots[step], 0] = jumped[0]
