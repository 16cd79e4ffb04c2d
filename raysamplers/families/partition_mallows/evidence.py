"""The log-likelihood of the answers themselves, whatever their kind."""

import math

import numpy as np

from raysamplers.engine.contract import Arrays
from raysamplers.families.partition_mallows.probability import count_anchors, fill_sums, log_list, summarise
from raysamplers.families.partition_mallows.rankers import gamma_from_prior, update_latent
from raysamplers.families.partition_mallows.state import BOUND, Chain, Parameters
from raysamplers.kernels.constraints import random_compatible_ranking
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.rng import accept, restart

_PARTICLES, _HEATS, _NODES = 12, 48, 200
_SURPRISE = 1000


def log_likelihood(chain: Chain, parameters: Arrays, key: int) -> tuple[float, float]:
    """The value and its standard error, for one list per ranker. Latent lists are overwritten.

    Complete and top-k lists are exact, and the others come from annealed importance sampling. A hierarchical
    model has gamma integrated out.
    """
    from scipy.special import logsumexp

    lists, shared, rate = chain.lists, Parameters(**parameters), parameters["rate"][0]
    total = np.full(len(lists.row), -np.inf)
    if chain.spec.hierarchical:
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        nodes = (nodes + 1) * BOUND / 2
        weights = np.log(weights) - rate * nodes
        for gamma, weight in zip(nodes, weights - logsumexp(weights), strict=True):
            total = np.logaddexp(total, weight + _exact(chain, shared, np.full(len(total), gamma)))
    else:
        total = _exact(chain, shared, lists.gamma)
    factorial, spam = chain.law.log_factorial, chain.spec.spam
    everything = factorial[lists.rank.shape[1]]
    if spam:
        random = factorial[lists.rank.shape[1] - lists.length] - everything
        total = np.logaddexp(math.log1p(-spam) + total, math.log(spam) + random)
    if not lists.latent.any():
        return float(total.sum()), 0.0
    compatible, particles = _anneal(chain, shared, np.flatnonzero(lists.latent), key)
    if spam:
        particles = np.logaddexp(math.log1p(-spam) + particles, math.log(spam) + compatible - everything)
    means = logsumexp(particles, axis=1) - math.log(_PARTICLES)
    variances = np.exp(particles - means[:, None]).var(axis=1, ddof=1) / _PARTICLES
    # The log of an unbiased estimate falls short by half its relative variance.
    return float(total[~lists.latent].sum() + (means + variances / 2).sum()), math.sqrt(variances.sum())


def misfits(chain: Chain, parameters: Arrays) -> list[int]:
    """The rows whose lists are far likelier to be random than to follow a model that does not allow for that."""
    lists, factorial, n = chain.lists, chain.law.log_factorial, len(parameters["role"])
    odds = factorial[n - lists.length] - factorial[n] - _exact(chain, Parameters(**parameters), lists.gamma)
    # Under the model, odds above x have a probability of at most 1 / x.
    return [] if chain.spec.spam else np.unique(lists.row[odds > math.log(_SURPRISE * len(odds))]).tolist()


@routine
def _value(chain: Chain, parameters: Parameters, k: int, gamma: float) -> float:
    law, lists, work, summary = chain.law, chain.lists, chain.work, chain.tables.summary[k]
    anchors = count_anchors(law.bard, parameters.role)
    summarise(law, lists.order[k], lists.length[k], parameters.role, anchors, work.seen, summary)
    fill_sums(law, gamma, anchors, work.sums)
    return log_list(law, summary, anchors, gamma, parameters.phi[0], work.sums)


@kernel
def _exact(chain: Chain, parameters: Parameters, gamma: np.ndarray) -> np.ndarray:
    values = np.empty(len(gamma))
    for k in range(len(gamma)):
        values[k] = _value(chain, parameters, k, gamma[k])
    return values


@kernel
def _anneal(chain: Chain, parameters: Parameters, latent: np.ndarray, key: int) -> np.ndarray:
    """Log weights (end, latent list, particle) of a path from the compatible rankings to their posterior."""
    lists, work, rate, free = chain.lists, chain.work, parameters.rate[0], chain.spec.hierarchical
    weights = np.empty((2, len(latent), _PARTICLES))
    for at in range(len(latent)):
        k = latent[at]
        row, order, rank = lists.row[k], lists.order[k], lists.rank[k]
        for particle in range(_PARTICLES):
            restart(work.rng, key, particle, k)
            weight = random_compatible_ranking(
                chain.entries, row, work.rng, rank, work.classes, work.constraints
            )
            for item in range(len(rank)):
                order[rank[item]] = item
            weights[0, at, particle] = weight
            gamma, heat = gamma_from_prior(work.rng, rate) if free else lists.gamma[k], 0.0
            for step in range(1, _HEATS + 1):
                value, hotter = _value(chain, parameters, k, gamma), (step / _HEATS) ** 2
                weight, heat = weight + (hotter - heat) * value, hotter
                if free:
                    proposed = gamma_from_prior(work.rng, rate)
                    if accept(work.rng, heat * (value - _value(chain, parameters, k, proposed))):
                        gamma = proposed
                role, phi = parameters.role, parameters.phi[0]
                update_latent(chain.law, chain.entries, row, order, rank, role, gamma, phi, heat, work)
            weights[1, at, particle] = weight
    return weights
