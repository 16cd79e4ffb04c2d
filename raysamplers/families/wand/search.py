"""The search behind `map`: short chains propose partitions, and classification EM climbs from them.

The objective is the posterior density of the rankers' partition, the tiers and the log skills, with the
reliabilities and the concentrations integrated out.
"""

import functools
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betaln, gammaln, logsumexp

from raysamplers.data.limits import check_memory
from raysamplers.data.rankings import Rankings
from raysamplers.engine.session import Session
from raysamplers.engine.workers import Chains
from raysamplers.families.wand.contests import OPENS, Contests
from raysamplers.families.wand.options import WandOptions
from raysamplers.families.wand.plackett_luce import weigh
from raysamplers.families.wand.sampler import WandSampler
from raysamplers.families.wand.setup import make_sampler
from raysamplers.families.wand.state import Spec
from raysamplers.kernels.jit import kernel
from raysamplers.machine import local_cpus
from raysamplers.posterior.estimate import Solution, distinct
from raysamplers.posterior.summaries import ranks_of

_STARTS, _PROPOSALS, _SWEEPS = 8, 6, 25
_ROUNDS, _TOLERANCE = 2000, 1e-9


def search(model: WandOptions, data: Rankings, starts: int | None, session: Session) -> list[Solution]:
    """The distinct solutions, best first."""
    sampler = make_sampler(model, data, _PROPOSALS * _SWEEPS, session.seed)
    concave = not (model.cluster_rankers or model.cluster_items) and bool(sampler.reliability.min() == 1)
    tasks = range(starts or (1 if concave else _STARTS))
    at_once = min(local_cpus(), len(tasks))
    check_memory(at_once * sampler.memory(data), "This search", "Use fewer rankers or items.")
    return distinct(session.map(_search, (sampler, data), tasks, "Searching"))


def _search(shared: tuple[WandSampler, Rankings], start: int) -> Solution:
    sampler, data = shared
    chain, found = Chains(sampler, data, 0, {start: sampler.start(start)}), []
    contests = chain.blocks[start].contests  # type: ignore[attr-defined]
    for proposal in range(_PROPOSALS if sampler.room > 1 or sampler.spec.cluster_items else 1):
        chain.advance(proposal * _SWEEPS, np.full(_SWEEPS, -1))
        state = chain.parameters[start]
        skill, tier, size = (state[name][state["size"] > 0] for name in ("skill", "tier", "size"))
        found.append(_climb(sampler.spec, contests, skill, tier, size))
    return max(found, key=lambda solution: solution.log_likelihood + solution.log_prior)


def _climb(spec: Spec, contests: Contests, skill: np.ndarray, tier: np.ndarray, size: np.ndarray) -> Solution:
    """Classification EM, whose M step is the mode of the skills' gamma conditional (Section 5.1.3) on a log scale."""
    a, tiers_prior = spec.skill_shape, (spec.item_concentration_shape, spec.item_concentration_rate)
    for _ in range(_ROUNDS):
        _, wins, exposure, moved = _expect(contests, skill, size)
        before, size = skill[moved > 0], moved[moved > 0]
        skill, tier, wins, exposure = before.copy(), tier[moved > 0], wins[moved > 0], exposure[moved > 0]
        for c in range(len(size)):
            if spec.cluster_items:
                _, first, members = np.unique(tier[c], return_index=True, return_counts=True)
                gain = np.outer(wins[c], np.log(skill[c, first])) - np.outer(exposure[c], skill[c, first])
                tier[c] = _merge_tiers(spec, (gain + np.log(members)).argmax(axis=1), wins[c], exposure[c])
            values = (a + np.bincount(tier[c], wins[c])) / (1 + np.bincount(tier[c], exposure[c]))
            values = values * (np.bincount(tier[c]) > 0)
            skill[c] = values[tier[c]] * a * np.count_nonzero(values) / values.sum()
        if np.abs(np.log(skill / before)).max() < _TOLERANCE:
            break
    log_likelihood, _, _, moved = _expect(contests, skill, size)
    heaviest = np.argsort(-moved, kind="stable")[: np.count_nonzero(moved)]
    skill, tier, size, log_prior = skill[heaviest], tier[heaviest], moved[heaviest], 0.0
    if spec.cluster_rankers:
        log_prior += log_partition_prior(size, spec.concentration_shape, spec.concentration_rate)
    for c in range(len(size)):
        _, first, members = np.unique(tier[c], return_index=True, return_counts=True)
        log_prior += float((a * np.log(skill[c, first]) - skill[c, first] - gammaln(a)).sum())
        if spec.cluster_items:
            log_prior += log_partition_prior(members, *tiers_prior)
    parameters = {"rho": ranks_of(skill), "skill": skill / skill.sum(axis=1, keepdims=True)}
    if spec.cluster_rankers:
        parameters |= {"tau": size / size.sum(), "n_clusters": np.array(len(size))}
    return Solution(parameters, log_likelihood, log_prior)


def _merge_tiers(spec: Spec, tier: np.ndarray, wins: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Joins the two neighbouring tiers that most raise EM's lower bound, if any two do."""
    tier = np.unique(tier, return_inverse=True)[1]
    members, won, exposed = sums = np.array([np.bincount(tier, own) for own in (None, wins, exposure)])
    if len(members) == 1:
        return tier

    def bound(members: np.ndarray, won: np.ndarray, exposed: np.ndarray) -> np.ndarray:
        shape = spec.skill_shape + won
        return np.asarray(
            shape * (np.log(shape / (1 + exposed)) - 1) - gammaln(spec.skill_shape) + gammaln(members)
        )

    order = np.argsort((spec.skill_shape + won) / (1 + exposed))
    low, high = sums[:, order[:-1]], sums[:, order[1:]]
    prior = len(tier), spec.item_concentration_shape, spec.item_concentration_rate
    gain = bound(*(low + high)) - bound(*low) - bound(*high)
    gain += _log_count_prior(len(order) - 1, *prior) - _log_count_prior(len(order), *prior)
    best = int(gain.argmax())
    return np.where(tier == order[best], order[best + 1], tier) if gain[best] > 0 else tier


def log_partition_prior(sizes: np.ndarray, shape: float, rate: float) -> float:
    """The log probability of one partition with these sizes, under a gamma prior on the concentration."""
    return _log_count_prior(len(sizes), int(sizes.sum()), shape, rate) + float(gammaln(sizes).sum())


@functools.lru_cache(1000)
def _log_count_prior(count: int, members: int, shape: float, rate: float) -> float:
    """The log prior mean of alpha^count Gamma(alpha) / Gamma(alpha + members)."""

    def integrand(logs: Any) -> Any:
        alpha = np.exp(np.minimum(logs, 100))
        ratio = betaln(alpha + 1, members) + np.log(alpha + members) - gammaln(members)
        return (shape + count - 1) * logs - rate * alpha + ratio

    # It is log-concave in log alpha, and may be very narrow or very wide: steps grow away from the mode.
    mode = minimize_scalar(lambda logs: -integrand(logs), bounds=(-50, 50), method="bounded").x
    points, step = np.linspace(-26, 26, 2001, retstep=True)
    total = logsumexp(integrand(mode + 1e-3 * np.sinh(points)), b=1e-3 * np.cosh(points) * step)
    return float(total + shape * np.log(rate) - gammaln(shape))


@kernel
def _expect(
    contests: Contests, skill: np.ndarray, before: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Puts each row in its best cluster, given the sizes `before`: log-likelihood, wins, exposures and new sizes."""
    log_likelihood, waits, log_size = 0.0, np.zeros(len(contests.item)), np.log(before)
    wins, exposure, size = np.zeros_like(skill), np.zeros_like(skill), np.zeros_like(before)
    for row in range(len(contests.rankers)):
        best, best_ratio, informative = 0, -np.inf, 0.0
        for c in range(len(size)):
            log_ratio, chance = weigh(contests, row, skill[c])
            if log_ratio + log_size[c] > best_ratio + log_size[best]:
                best, best_ratio, informative = c, log_ratio, chance * contests.rankers[row]
        size[best] += contests.rankers[row]
        log_likelihood += contests.rankers[row] * (best_ratio + contests.log_uniform[row])
        pool, waited = 0.0, 0.0
        for e in range(contests.start[row], contests.start[row + 1]):
            pool = skill[best, contests.item[e]] + (0.0 if contests.beaten[e] == OPENS else pool)
            if contests.beaten[e] > 0:
                waits[e] = informative / pool
                wins[best, contests.item[e]] += informative
        for e in range(contests.start[row + 1] - 1, contests.start[row] - 1, -1):
            waited += waits[e]
            exposure[best, contests.item[e]] += waited
            waited = 0.0 if contests.beaten[e] == OPENS else waited
    return log_likelihood, wins, exposure, size
