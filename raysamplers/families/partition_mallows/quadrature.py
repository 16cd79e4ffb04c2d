"""The likelihood of complete and top-k lists at the nodes of a quadrature over gamma, which sums gamma out."""

import functools
import math

import numpy as np

from raysamplers.families.partition_mallows.probability import count_anchors, log_list, log_random, summarise
from raysamplers.families.partition_mallows.state import (
    BOUND,
    DEPTHS,
    DISTANCE,
    ORDERS,
    Given,
    Law,
    Nodes,
    Scratch,
    new_scratch,
)
from raysamplers.kernels.jit import loop, routine

FAR = 1e9  # minus this stands for the log of zero
_NEGLIGIBLE = 40.0  # a node this far below the best adds nothing
_legendre = functools.cache(np.polynomial.legendre.leggauss)


def new_nodes(law: Law, relevant: int, count: float) -> Nodes:
    """About `count` nodes. They are dense near 0, where a misfit's gamma lies."""
    points, weights = _legendre(round(count))
    return nodes_at(law, relevant, BOUND * ((points + 1) / 2) ** 2, weights * (points + 1))


def nodes_at(law: Law, relevant: int, gamma: np.ndarray, weight: np.ndarray) -> Nodes:
    """These nodes. One alone holds gamma fixed."""
    powers = np.arange(1.0, (law.n if law.bard else relevant) + 2) ** -gamma[:, None]
    sums = powers[:, ::-1].cumsum(axis=1)[:, ::-1] if law.bard else powers.cumsum(axis=1)
    return Nodes(gamma, np.log(weight), np.pad(sums, ((0, 0), (1, 1))))


def nodes_for(length: int) -> float:
    """Enough for lists of this length. A longer one pins gamma down more closely."""
    return 18 + 7.5 * math.sqrt(length)


def by_node(law: Law, nodes: Nodes, lists: tuple[np.ndarray, np.ndarray], given: Given) -> np.ndarray:
    """The terms of `weigh_lists`."""
    terms = np.empty((len(lists[1]), len(nodes.gamma) + 1))
    weigh_lists(law, nodes, lists, given, new_scratch(law.n), terms)
    return terms


@loop
def weigh_lists(law: Law, nodes: Nodes, lists: tuple, given: Given, work: Scratch, terms: np.ndarray) -> None:
    """Writes the log probability of each list and node. One more column is for a ranker who answers at random.

    `lists` are the orders and their lengths. An empty list gives the prior.
    """
    (order, length), (role, phi, rate, spam, _, _), (gamma, log_weight, sums) = lists, given, nodes
    anchors, summary, total = count_anchors(law.bard, role), work.summary, 0.0
    for node in range(len(gamma)):
        total += math.exp(log_weight[node] - rate * gamma[node])
    level, random = math.log((1.0 - spam) / total), math.log(spam) if spam else -FAR
    complete, its_orders, its_slope = -1, 0.0, 0.0
    for k in range(len(length)):
        summarise(law, order[k], length[k], role, anchors, work.seen, summary)
        orders, slope = summary[ORDERS], summary[DEPTHS] + phi * summary[DISTANCE]
        terms[k, -1] = random + log_random(law, length[k])
        if length[k] == law.n and complete >= 0:
            # Complete lists differ only in the factors A, B and D of equation 18, so they share the rest.
            shift, tilt = its_orders - orders, its_slope - slope
            for node in range(len(gamma)):
                terms[k, node] = terms[complete, node] + shift + gamma[node] * tilt
            continue
        for node in range(len(gamma)):
            value = log_list(law, summary, anchors, gamma[node], phi, sums[node])
            terms[k, node] = value + level + log_weight[node] - rate * gamma[node]
        if length[k] == law.n:
            complete, its_orders, its_slope = k, orders, slope


@routine
def log_sum(terms: np.ndarray) -> float:
    """The log of the sum of their exponentials."""
    top, total = -math.inf, 0.0
    for node in range(len(terms)):
        top = max(top, terms[node])
    for node in range(len(terms)):
        if terms[node] > top - _NEGLIGIBLE:
            total += math.exp(terms[node] - top)
    return top + math.log(total)
