"""Deals the rankers of two clusters again, each keeping its noise. It may found a cluster, or end one.

Clusters that give the same answers can share their rankers in any proportion. Moves of single rankers change
that proportion by a random walk, and latent scores drawn under one cluster's wide gaps never fit another's.
The paper has no such move.
"""

import math

import numpy as np

from raysamplers.families.thurstone.layout import beaten, cell_at
from raysamplers.families.thurstone.regression import draw_from_prior
from raysamplers.families.thurstone.state import Clusters, Members, Spec, Work, in_use, latent_of
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import accept, below, log_gamma, normal, uniform

_STEP = 3.0  # in the log odds of the two clusters, when every ranker fits both


@routine
def regroup(spec: Spec, members: Members, clusters: Clusters, free: np.ndarray, work: Work) -> None:
    """One Metropolis step for a cluster and another, which may be vacant. `free` has room for every ranker.

    The first cluster's share p of their rankers is drawn as an auxiliary variable. Given p and the noise, a ranker
    whose answers hold under both clusters' scores is in the first with chance p, and so drops out of the ratio.
    """
    rng, size = work.rng, clusters.size
    first, second, used = _choose(size, rng)
    if second < 0:
        return
    if size[second] == 0:
        draw_from_prior(spec.design, clusters, second, rng)
    count, held_first, held_second = _list_free(members, clusters, first, second, free)
    total, others = size[first] + size[second], used - (size[second] > 0)
    odds = log_gamma(rng, size[first] + spec.psi) - log_gamma(rng, max(size[second], 1) + spec.psi)
    proposed = odds + _STEP * normal(rng) / math.sqrt(1.0 + min(held_first, held_second))
    staying, share = 0, 1.0 / (1.0 + math.exp(-proposed))
    for k in range(count):
        if uniform(rng) < share:
            free[k], free[staying], staying = free[staying], free[k], staying + 1
    kept, held = held_first + staying, (held_first + spec.psi, held_second + spec.psi)
    masses = total + 2.0 * spec.psi, clusters.concentration[0] - spec.psi * others
    before = _log_mass(odds, held, size[second] > 0, masses, others)
    after = _log_mass(proposed, held, kept < total, masses, others)
    if kept > 0 and accept(rng, before - after):
        size[first], size[second] = kept, total - kept
        for k in range(count):
            _transfer(members, clusters.score, free[k], first if k < staying else second)


@inline
def _log_mass(
    odds: float, held: tuple[float, float], both: bool, masses: tuple[float, float], others: int
) -> float:
    """The log density of the log odds, with the partition's prior and the chance of choosing these clusters.

    Under the prior p is Beta(sizes) for `both`. With the second vacant it is taken to be Beta(total, 1). Each of
    those counts has `psi` added, and `masses` are the total and the weight of opening a cluster.
    """
    (held_first, held_second), (total, opening) = held, masses
    log_first, log_second = -math.log1p(math.exp(-odds)), -math.log1p(math.exp(odds))
    prior = math.log(opening) if both else math.log(total) + log_second
    return held_first * log_first + held_second * log_second + prior - 2.0 * math.log(others + both)


@inline
def _choose(size: np.ndarray, rng: np.ndarray) -> tuple[int, int, int]:
    """Two of the clusters in use, and their number. In place of the same one twice: a vacant one, or -1."""
    used = in_use(size)
    one, two, first, second = below(rng, used), below(rng, used), -1, -1
    same = one == two
    for c in range(len(size)):
        if size[c] > 0:
            first, second = c if one == 0 else first, c if two == 0 and not same else second
            one, two = one - 1, two - 1
        elif same and second < 0:
            second = c
    return first, second, used


@inline
def _list_free(
    members: Members, clusters: Clusters, first: int, second: int, free: np.ndarray
) -> tuple[int, int, int]:
    """Lists the rankers that fit both clusters. Returns their number, and how many fit only each of the two."""
    count, held_first, held_second = 0, 0, 0
    for ranker in range(len(members.row)):
        label = members.label[ranker]
        if label == first or label == second:
            if _fits(members, ranker, clusters.score[label], clusters.score[first + second - label]):
                free[count], count = ranker, count + 1
            else:
                held_first, held_second = held_first + (label == first), held_second + (label == second)
    return count, held_first, held_second


@inline
def _fits(members: Members, ranker: int, old: np.ndarray, new: np.ndarray) -> bool:
    """Whether a ranker's answers stay true if its noise is added to other scores."""
    layout, row, (z, item) = members.layout, members.row[ranker], latent_of(members, ranker)
    for k in range(len(z)):
        moved = z[k] + (new[item[k]] - old[item[k]])
        first, end = beaten(layout, row, k)
        for other in range(first, end):
            lower = cell_at(layout, row, other)
            if lower >= 0 and moved < z[lower] + (new[item[lower]] - old[item[lower]]):
                return False
    return True


@inline
def _transfer(members: Members, score: np.ndarray, ranker: int, label: int) -> None:
    for k in range(members.start[ranker], members.start[ranker + 1]):
        members.z[k] += score[label, members.item[k]] - score[members.label[ranker], members.item[k]]
    members.label[ranker] = label
