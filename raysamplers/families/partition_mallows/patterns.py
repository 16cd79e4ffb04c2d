"""The likelihood of any answer about a few items, with gamma and the complete ranking summed out.

Given the roles, a ranking's probability depends only on its *pattern*: its *placement*, which says which
positions hold relevant items, and its Kendall distance. So an answer comes down to how many of the rankings
that fit it have each pattern.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.partition_mallows.probability import log_mallows
from raysamplers.families.partition_mallows.quadrature import by_node, new_nodes
from raysamplers.families.partition_mallows.state import Given, Law, Spec
from raysamplers.kernels.jit import kernel, loop

_NODES = 48


class Patterns(NamedTuple):
    """Pattern number `placement * distances + distance`, at the nodes of a quadrature over gamma.

    The last node stands for a ranker who answers at random.
    """

    gamma: np.ndarray
    weight: np.ndarray  # of the quadrature
    flat: np.ndarray  # (placement, node): a ranking's probability if phi is 0
    number: np.ndarray  # of each placement, looked up by its positions as bits
    ordered: int  # how many items the distance is between
    distances: int
    spam: float


def new_patterns(law: Law, spec: Spec) -> Patterns:
    """The patterns of all rankings."""
    bard, n = law.bard, law.n
    held = np.arange(2**n)[:, None] >> np.arange(n) & 1
    size = held.sum(axis=1)
    possible = (size > 0) & (size < n) if bard else size == spec.relevant
    roles = np.where(held, 0 if bard else held.cumsum(axis=1) - 1, -1)[possible].astype(np.int16)
    nodes, ordered = new_nodes(law, spec.relevant, _NODES), 1 if bard else spec.relevant
    # The items in their own order, and an empty list, whose terms are the prior's.
    lists = np.tile(np.arange(n, dtype=np.int16), (2, 1)), np.array([n, 0])
    flat = np.exp([np.subtract(*by_node(law, nodes, lists, Given(role, 0.0, 0.0, 0.5))) for role in roles])
    gamma, weight = np.append(nodes.gamma, 0.0), np.append(np.exp(nodes.log_weight), 0.0)
    return Patterns(gamma, weight, flat, possible.cumsum() - 1, ordered, math.comb(ordered, 2) + 1, spec.spam)


def all_roles(bard: bool, relevant: int, n: int) -> np.ndarray:
    """(state, item): every way to choose the relevant items, and their order if they have one."""
    if bard:
        return np.array(list(itertools.product((-1, 0), repeat=n))[1:-1], np.int16)
    tops = np.array(list(itertools.permutations(range(n), relevant)))
    roles = np.full((len(tops), n), -1, np.int16)
    np.put_along_axis(roles, tops, np.arange(relevant), axis=1)
    return roles


@loop
def fill_tilts(patterns: Patterns, phi: float, tilts: np.ndarray) -> None:
    """(distance, node): what phi multiplies a ranking's probability by."""
    size = patterns.ordered
    uniform = log_mallows(0.0, 0.0, size, size)
    for node in range(len(patterns.gamma)):
        theta = phi * patterns.gamma[node]
        tilt, ratio = math.exp(log_mallows(theta, 0.0, size, size) - uniform), math.exp(-theta)
        for distance in range(patterns.distances):
            tilts[distance, node] = tilt
            tilt = tilt * ratio if tilt > 1e-200 else 0.0


@loop
def fill_prior(patterns: Patterns, rate: float, prior: np.ndarray) -> None:
    """Each node's prior probability."""
    total = 0.0
    for node in range(len(prior)):
        prior[node] = patterns.weight[node] * math.exp(-rate * patterns.gamma[node])
        total += prior[node]
    for node in range(len(prior)):
        prior[node] *= (1.0 - patterns.spam) / total
    prior[-1] = patterns.spam


@kernel
def count_patterns(
    patterns: Patterns, roles: np.ndarray, rankings: np.ndarray, answer: np.ndarray, fitting: np.ndarray
) -> np.ndarray:
    """(state, answer, pattern) counts, from sorted pairs of an answer and a ranking that fits it."""
    n, pattern = roles.shape[1], np.empty(len(rankings), np.int64)
    counts = np.zeros((len(roles), answer[-1] + 1, len(patterns.flat) * patterns.distances), np.uint16)
    for state in range(len(roles)):
        role = roles[state]
        for at in range(len(rankings)):
            rank, positions, distance = rankings[at], 0, 0
            for a in range(n):
                if role[a] >= 0:
                    positions |= 1 << rank[a]
                    for b in range(n):
                        distance += (role[b] > role[a]) & (rank[b] < rank[a])
            pattern[at] = patterns.number[positions] * patterns.distances + distance
        for at in range(len(answer)):
            counts[state, answer[at], pattern[fitting[at]]] += 1
    return counts
