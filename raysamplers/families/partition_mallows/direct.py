"""Draws straight from a tabulated posterior. No latent list or gamma is kept, so none can hold a chain in place."""

from dataclasses import dataclass

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays, Block
from raysamplers.engine.rankerless import RankerlessSampler
from raysamplers.engine.workers import copied, empty_draws
from raysamplers.families.partition_mallows.patterns import fill_prior, fill_tilts
from raysamplers.families.partition_mallows.state import Parameters, Spec, Trace
from raysamplers.families.partition_mallows.sweeps import record, update_effects
from raysamplers.families.partition_mallows.tabulation import Table
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.rng import binomial, categorical, restart, stream_key, uniform

_AVERAGED = 2000  # draws behind the rankers' qualities


@dataclass
class DirectSampler(RankerlessSampler):
    """Its draws are independent, but for those of the covariates' effects."""

    spec: Spec
    seed: int
    table: Table
    first: Arrays

    recorded = Trace._fields

    def start(self, chain: int) -> Arrays:
        rng = np.random.default_rng([self.seed, 5, chain])
        return copied(self.first | {"role": rng.choice(self.table.roles)})

    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        self._run(parameters, chain, first_sweep, slots, draws)

    def moments(self, parameters: Arrays) -> np.ndarray:
        """(row, 3): the posterior means of trust, and of it times gamma and its square."""
        draws = empty_draws(self, parameters, _AVERAGED)
        nodes = self._run(copied(parameters), -1, 0, np.arange(_AVERAGED), draws)[:, :-1] / _AVERAGED
        return (nodes @ self.table.patterns.gamma[:-1, None] ** np.arange(3))[self.table.answer]

    def _run(
        self, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> np.ndarray:
        key, state = stream_key(self.seed, "direct", chain), Parameters(**parameters)
        return _draw(self.spec, self.table, state, key, first_sweep, slots, Trace(**draws))

    def memory(self, rankers: Rankings) -> float:
        return float(self.table.counts.nbytes + self.table.cumulative.nbytes)


@kernel
def _draw(
    spec: Spec, table: Table, parameters: Parameters, key: int, first: int, slots: np.ndarray, trace: Trace
) -> np.ndarray:
    """One sweep per slot. Returns (answer, node): the posterior of gamma, summed over the recorded ones."""
    nodes, rng = len(table.patterns.gamma), np.empty(1, np.uint64)
    eta, weights = np.empty(len(parameters.role)), np.empty(len(table.roles))
    tilts, prior, likelihood = np.empty((table.patterns.distances, nodes)), np.empty(nodes), np.empty(nodes)
    sums = np.zeros((len(table.rankers), nodes))
    for step in range(len(slots)):
        restart(rng, key, first + step, 0)
        update_effects(spec, parameters, eta, rng)
        state = _draw_state(table, parameters, eta, weights, rng)
        if slots[step] >= 0:
            fill_tilts(table.patterns, parameters.phi[0], tilts)
            fill_prior(table.patterns, parameters.rate[0], prior)
            _draw_gammas(table, table.counts[state], (tilts, prior, likelihood), parameters, sums, rng)
            record(parameters, trace, slots[step])
    return sums


@routine
def _draw_state(
    table: Table, parameters: Parameters, eta: np.ndarray, weights: np.ndarray, rng: np.ndarray
) -> int:
    """Roles | effects, and then phi, rate | roles: the posterior of equation 26, with every gamma summed out."""
    for state in range(len(weights)):
        weights[state] = table.log_weight[state]
        for item in range(len(eta)):
            weights[state] += eta[item] * (table.roles[state, item] >= 0)
    state, target, cell = categorical(rng, weights), uniform(rng), 0
    for item in range(len(eta)):
        parameters.role[item] = table.roles[state, item]
    while table.cumulative[state, cell] < target:
        cell += 1
    rates = len(table.rate_edges) - 1
    parameters.phi[0] = _within(table.phi_edges, cell // rates, rng)
    parameters.rate[0] = _within(table.rate_edges, cell % rates, rng)
    return state


@routine
def _within(edges: np.ndarray, interval: int, rng: np.ndarray) -> float:
    return float(edges[interval] + uniform(rng) * (edges[interval + 1] - edges[interval]))


@routine
def _draw_gammas(
    table: Table, counts: np.ndarray, nodes: tuple, parameters: Parameters, sums: np.ndarray, rng: np.ndarray
) -> None:
    """Gammas | the rest (equation 29) at the nodes, for the rankers' mean gamma and their log-likelihood."""
    tilts, prior, likelihood = nodes
    patterns, total_gamma, log_likelihood, everyone = table.patterns, 0.0, 0.0, 0
    for answer in range(len(counts)):
        _likelihoods(patterns.flat, tilts, counts[answer], likelihood)
        total, left = 0.0, table.rankers[answer]
        for node in range(len(prior)):
            total += prior[node] * likelihood[node]
        rest, everyone = total, everyone + left
        for node in range(len(prior)):
            mass = prior[node] * likelihood[node]
            sums[answer, node] += mass / total
            if left and mass > 0.0:
                here = binomial(rng, left, mass / max(rest, mass))
                rest, left, total_gamma = rest - mass, left - here, total_gamma + here * patterns.gamma[node]
                log_likelihood += here * np.log(likelihood[node]) if here else 0.0
    parameters.mean_gamma[0], parameters.log_likelihood[0] = total_gamma / everyone, log_likelihood


@routine
def _likelihoods(flat: np.ndarray, tilts: np.ndarray, counts: np.ndarray, out: np.ndarray) -> None:
    for node in range(len(out)):
        out[node] = 0.0
    for placement in range(len(flat)):
        for distance in range(len(tilts)):
            count = counts[placement * len(tilts) + distance]
            if count:
                for node in range(len(out)):
                    out[node] += count * flat[placement, node] * tilts[distance, node]
