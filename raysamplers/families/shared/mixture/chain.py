"""A Markov chain on a mixture's summed-out posterior. It jumps between the modes that a search found, if any.

A jump is an independence proposal: a mode by its mass, and a point from a Student law around its own. Local moves reach
what the search left out. Every move has a Metropolis-Hastings test, so a poor search costs time and biases nothing.
Labels mean nothing, so the moves that know the modes are among the states whose clusters are sorted.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_softmax

from raysamplers.families.shared.mixture.posterior import (
    Fill,
    LogPrior,
    Tally,
    log_likelihood,
    log_priors,
    mix,
)
from raysamplers.families.shared.mixture.search import Mode, moves
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import accept, below, gamma, normal, shuffle, uniform
from raysamplers.posterior.results import Caveat

JUMPS = 2  # in a sweep
_FREEDOM, _REACH = 12.0, 2
_TRIES, _REWEIGHINGS = 4, 2  # proposals in one turn of a cluster; and further ones for its weight alone


class Plan(NamedTuple):
    """The proposals. All but the first three members have the mode as first axis."""

    near: np.ndarray  # (move, rank): see `moves`
    proposals: int  # local ones, for each cluster in a sweep
    axis: np.ndarray  # clusters of equal order are sorted along this direction of their points
    rho: np.ndarray
    point: np.ndarray  # flattened
    root: np.ndarray
    inverse: np.ndarray  # of the root
    cumulative: np.ndarray  # of the chances of being proposed
    log_height: np.ndarray  # that of the proposal's density at the mode


def local_plan(n: int, size: int, proposals: int) -> Plan:
    """Without modes, for orders of n items and points with `size` columns."""
    rho, point, root, each = np.zeros((0, 1, 1), np.int16), np.zeros((0, 1)), np.zeros((0, 1, 1)), np.zeros(0)
    return Plan(_mostly_near(n), proposals, np.zeros(size), rho, point, root, root, each, each)


def jumping_plan(modes: list[Mode], proposals: int = 2) -> Plan:
    """Light modes are proposed more often than their mass says, since a chain lingers where that falls short."""
    axis = _widest_axis(modes[0])
    rho, point, mass, root, _ = (
        np.array(part) for part in zip(*(_sorted(own, axis) for own in modes), strict=True)
    )
    chance = log_softmax(0.8 * mass)
    heights = np.exp(chance).cumsum(), chance - np.linalg.slogdet(root)[1]
    near, flat = moves(rho.shape[2], _REACH), point.reshape(len(rho), -1)
    return Plan(near, proposals, axis, rho, flat, root, np.linalg.inv(root), *heights)


@functools.cache
def _mostly_near(n: int) -> np.ndarray:
    """Moves of any length, with the short ones repeated."""
    return np.vstack([moves(n, 1)] * n + [moves(n, 3)] * (n // 4) + [moves(n, n)])


def _widest_axis(mode: Mode) -> np.ndarray:
    """Of some directions, the one along which the mode's clusters change places least often."""
    axes = np.random.default_rng(0).normal(size=(64, mode.point.shape[1]))
    a, b = np.triu_indices(len(mode.point), 1)
    root = mode.root.reshape(*mode.point.shape, -1)
    gaps = np.abs((mode.point[a] - mode.point[b]) @ axes.T) / np.linalg.norm(
        axes @ (root[a] - root[b]), axis=2
    )
    return np.array(axes[gaps.min(axis=0).argmax()])


def _sorted(mode: Mode, axis: np.ndarray) -> Mode:
    order = np.lexsort((mode.point @ axis, *mode.rho.T[::-1]))
    root = mode.root.reshape(*mode.point.shape, -1)[order].reshape(mode.root.shape)
    return mode._replace(rho=mode.rho[order], point=mode.point[order], root=root)


def caveats(search: dict[str, int], jumps: list[int]) -> list[Caveat]:
    """Chains that share a search agree on whatever it missed, and so do chains that never reach its modes.

    `search` is `Found.counts`, and `jumps` has each chain's accepted ones.
    """
    unconfirmed = (
        f"Of {search['searches']} independent searches, no two reached the best grouping, so a better one may exist. "
        "Compare with another seed, or use fewer clusters."
    )
    stranded = "A chain never jumped to the best groupings that the search found. Fit again."
    return [Caveat(unconfirmed)] * (search["reached_best"] < 2) + [Caveat(stranded)] * (not all(jumps))


class State(NamedTuple):
    """Orders and a point."""

    rho: np.ndarray
    point: np.ndarray
    chances: np.ndarray  # (cluster, answer)


class Chain(NamedTuple):
    """A state, and work space."""

    now: State
    trial: State
    mixed: np.ndarray  # per answer. After a sweep, the `mix` of `now`
    noise: np.ndarray  # per value of the flattened point
    order: np.ndarray  # per cluster
    rng: np.ndarray


def new_chain(rho: np.ndarray, size: int, answers: int, rng: np.ndarray) -> Chain:
    """A chain that changes `rho` in place."""
    now, trial = (
        State(own, np.zeros((len(rho), size)), np.zeros((len(rho), answers))) for own in (rho, rho.copy())
    )
    return Chain(now, trial, np.zeros(answers), np.zeros(len(rho) * size), np.zeros(len(rho), np.int64), rng)


@inline
def sweep(
    fill: Fill, log_prior: LogPrior, given: Any, tally: Tally, plan: Plan, chain: Chain
) -> tuple[int, int, int]:
    """Updates `chain.now` from its orders and point. Returns the accepted jumps, and reorderings tried and accepted."""
    now, order, law = chain.now, chain.order, (fill, log_prior, given, tally)
    count, jumped, moved = len(order), 0, 0
    for c in range(count):
        fill(given, now.rho[c], now.point[c, :-1], now.chances[c])
        order[c] = c
    # Without orders a mode's point has many dimensions, and may be far from normal, so it takes small steps too.
    for move in range((JUMPS + plan.proposals * (len(plan.near) == 0)) * (len(plan.rho) > 0)):
        jumped += _move_all(law, plan, chain, move < JUMPS) and move < JUMPS
    shuffle(chain.rng, order)  # a jump sorts the clusters, so their turns must not follow their labels
    tries = min(plan.proposals, _TRIES) if len(plan.near) else 1
    turns = count * (plan.proposals // tries)
    for turn in range(turns):
        moved += _move_cluster(law, plan.near, chain, order[turn % count], tries)
    mix(now.chances, now.point, -1, chain.mixed)
    return jumped, turns * (tries - 1), moved


@routine
def _take(now: State, trial: State, c: int) -> None:
    for a in range(now.point.shape[1]):
        now.point[c, a] = trial.point[c, a]
    for item in range(now.rho.shape[1]):
        now.rho[c, item] = trial.rho[c, item]
    for k in range(now.chances.shape[1]):
        now.chances[c, k] = trial.chances[c, k]


@routine
def _move_cluster(law: tuple, near: np.ndarray, chain: Chain, c: int, tries: int) -> int:
    """Symmetric proposals for the cluster's order, and last one for its point. Returns how often the order changed."""
    (fill, log_prior, given, tally), (now, trial, others, _, _, rng) = law, chain
    mix(now.chances, now.point, c, others)
    value = tally.heat * log_likelihood(tally, now.point, others, math.exp(now.point[c, -1]), now.chances[c])
    value += log_priors(log_prior, given, tally.psi, now.point)
    moved, spread = 0, 0.5 * math.log1p(tally.heat * tally.rankers)
    for left in range(tries - 1, -1, -1):
        move, size = below(rng, max(len(near), 1)), 0.0 if left else math.exp(-uniform(rng) * (0.5 + spread))
        for item in range(now.rho.shape[1]):
            trial.rho[c, item] = near[move, now.rho[c, item]] if left else now.rho[c, item]
        for other in range(len(now.point)):
            for a in range(now.point.shape[1]):
                trial.point[other, a] = now.point[other, a] + (size * normal(rng) if other == c else 0.0)
        proposed = log_priors(log_prior, given, tally.psi, trial.point)
        if proposed == -math.inf:
            continue
        fill(given, trial.rho[c], trial.point[c, :-1], trial.chances[c])
        weight = math.exp(trial.point[c, -1])
        proposed += tally.heat * log_likelihood(tally, trial.point, others, weight, trial.chances[c])
        if accept(rng, value - proposed):
            _take(now, trial, c)
            value, moved = proposed, moved + (left > 0)
    # A cluster that resembles another can take any part of their members, though its x is well known.
    for _ in range(_REWEIGHINGS):
        before = now.point[c, -1]
        now.point[c, -1] += 3.0 * math.exp(-uniform(rng) * spread) * normal(rng)
        weight = math.exp(now.point[c, -1])
        proposed = tally.heat * log_likelihood(tally, now.point, others, weight, now.chances[c])
        proposed += log_priors(log_prior, given, tally.psi, now.point)
        if accept(rng, value - proposed):
            value = proposed
        else:
            now.point[c, -1] = before
    return moved


@routine
def _move_all(law: tuple, plan: Plan, chain: Chain, jump: bool) -> bool:
    """A jump, or else a random-walk step in the shape of one of the modes."""
    (fill, log_prior, given, tally), (now, trial, mixed, noise, order, rng) = law, chain
    back, size = _log_proposal(plan, now, order, noise), now.point.shape[1]
    if back == -math.inf:
        return False
    p, chosen = 0, uniform(rng)
    while p + 1 < len(plan.rho) and plan.cumulative[p] < chosen:
        p += 1
    spread = math.sqrt(
        0.5 * _FREEDOM / gamma(rng, 0.5 * _FREEDOM) if jump else 8.0 * uniform(rng) / len(noise)
    )
    for a in range(len(noise)):
        noise[a] = spread * normal(rng)
    for a in range(len(noise)):
        value = plan.point[p, a] if jump else now.point[order[a // size], a % size]
        for b in range(len(noise)):
            value += plan.root[p, a, b] * noise[b]
        trial.point[a // size, a % size] = value
    for c in range(len(order)):
        for item in range(trial.rho.shape[1]):
            trial.rho[c, item] = plan.rho[p, c, item]
    cost = (_log_proposal(plan, trial, order, noise) - back) * jump
    cost += log_priors(log_prior, given, tally.psi, now.point) - log_priors(
        log_prior, given, tally.psi, trial.point
    )
    for c in range(len(order)):
        if order[c] != c or cost == math.inf:
            return False
        fill(given, trial.rho[c], trial.point[c, :-1], trial.chances[c])
    for state, sign in ((now, tally.heat), (trial, -tally.heat)):
        mix(state.chances, state.point, -1, mixed)
        cost += sign * log_likelihood(tally, state.point, mixed, 0.0, mixed)
    if not accept(rng, cost):
        return False
    for c in range(len(order)):
        _take(now, trial, c)
    return True


@routine
def _log_proposal(plan: Plan, state: State, order: np.ndarray, offset: np.ndarray) -> float:
    """The density with which a jump proposes the state, once sorted. Fills `order`."""
    (count, n), size, total = state.rho.shape, state.point.shape[1], -math.inf
    for c in range(count):
        at = c
        while at > 0 and _precedes(state, plan.axis, c, order[at - 1]):
            order[at], at = order[at - 1], at - 1
        order[at] = c
    for p in range(len(plan.rho)):
        cell = 0
        while cell < count * n and plan.rho[p, cell // n, cell % n] == state.rho[order[cell // n], cell % n]:
            cell += 1
        if cell < count * n:
            continue
        for a in range(len(offset)):
            offset[a] = state.point[order[a // size], a % size] - plan.point[p, a]
        square = 0.0
        for a in range(len(offset)):
            standard = 0.0
            for b in range(len(offset)):
                standard += plan.inverse[p, a, b] * offset[b]
            square += standard * standard
        own = plan.log_height[p] - 0.5 * (_FREEDOM + len(offset)) * math.log1p(square / _FREEDOM)
        total = np.logaddexp(total, own)
    return total


@routine
def _precedes(state: State, axis: np.ndarray, a: int, b: int) -> bool:
    for item in range(state.rho.shape[1]):
        if state.rho[a, item] != state.rho[b, item]:
            return state.rho[a, item] < state.rho[b, item]
    lead = 0.0
    for k in range(len(axis)):
        lead += axis[k] * (state.point[a, k] - state.point[b, k])
    return lead < 0.0
