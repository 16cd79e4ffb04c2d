"""The likelihood of any answer about a few items, with gamma and the complete ranking summed out.

Given the roles, a ranking's probability depends only on its *pattern*: its *placement*, which says which
positions hold relevant items, and its Kendall distance. So an answer comes down to how many of the rankings
that fit it have each pattern.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from raysamplers.data.storage import Entries
from raysamplers.families.partition_mallows.probability import (
    count_anchors,
    log_list_afresh,
    log_mallows,
    summarise,
)
from raysamplers.families.partition_mallows.rankers import may_swap
from raysamplers.families.partition_mallows.state import SUMMARY, Law, Spec, gamma_nodes, new_law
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


def new_patterns(bard: bool, spec: Spec, n: int) -> Patterns:
    """The patterns of n items."""
    held = np.arange(2**n)[:, None] >> np.arange(n) & 1
    size = held.sum(axis=1)
    possible = (size > 0) & (size < n) if bard else size == spec.relevant
    roles = np.where(held, 0 if bard else held.cumsum(axis=1) - 1, -1)[possible].astype(np.int16)
    gamma, weight = (np.append(values, 0.0) for values in gamma_nodes(_NODES))
    flat, ordered = _flat(new_law(bard, n), roles, gamma), 1 if bard else spec.relevant
    flat[:, -1] = 1 / math.factorial(n)
    return Patterns(gamma, weight, flat, possible.cumsum() - 1, ordered, math.comb(ordered, 2) + 1, spec.spam)


def all_roles(bard: bool, relevant: int, n: int) -> np.ndarray:
    """(state, item): every way to choose the relevant items, and their order if they have one."""
    if bard:
        return np.array(list(itertools.product((-1, 0), repeat=n))[1:-1], np.int16)
    tops = np.array(list(itertools.permutations(range(n), relevant)))
    roles = np.full((len(tops), n), -1, np.int16)
    np.put_along_axis(roles, tops, np.arange(relevant), axis=1)
    return roles


@kernel
def _flat(law: Law, roles: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    n = roles.shape[1]
    flat, order, seen = np.empty((len(roles), len(gamma))), np.arange(n), np.empty(n, np.int32)
    summary, sums = np.empty(SUMMARY), np.empty(n + 3)
    for placement in range(len(roles)):
        anchors = count_anchors(law.bard, roles[placement])
        summarise(law, order, n, roles[placement], anchors, seen, summary)
        for node in range(len(gamma)):
            flat[placement, node] = math.exp(log_list_afresh(law, summary, anchors, gamma[node], 0.0, sums))
    return flat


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
def fitting_rankings(entries: Entries, rankings: np.ndarray) -> np.ndarray:
    """(row, ranking): whether the ranking agrees with the row's answers."""
    fits = np.empty((len(entries.kind), len(rankings)), np.bool_)
    for row in range(len(fits)):
        for at in range(len(rankings)):
            fits[row, at] = may_swap(entries, row, rankings[at], 0, 0)
    return fits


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
