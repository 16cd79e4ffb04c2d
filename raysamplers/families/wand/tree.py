"""The distinct answers as a tree of choices, which gives their likelihood and its gradient for many clusters at once.

A choice takes an item from a *pool*. Answers that begin with the same choices share nodes, and a pool's total skill is
found once, however many choices are made from it. Clusters lie along the last axis, so that loops over them vectorise.
"""

from typing import NamedTuple

import numpy as np

from raysamplers.families.wand.contests import OPENS, Contests
from raysamplers.kernels.casts import u64
from raysamplers.kernels.jit import inline
from raysamplers.kernels.vectors import aligned


class Tree(NamedTuple):
    """Node 0 is the root and pool 0 is empty. Each comes before those that are built on it."""

    nodes: np.ndarray  # (node, 3): its parent, the item chosen, and the pool
    pools: np.ndarray  # (pool, 3): a pool with one item fewer, that item, and the number of items
    last: np.ndarray  # per row: its last node


class Flows(NamedTuple):
    """What passes through the tree. Each array has a column for each cluster."""

    skill: np.ndarray  # per item
    mass: (
        np.ndarray
    )  # per node: the root's value, times the likelihood of the choices so far relative to chance
    total: np.ndarray  # per pool: its items' skills
    inverse: np.ndarray  # per pool: one over their mean
    waited: np.ndarray  # per pool
    won: np.ndarray  # per item
    exposed: np.ndarray  # per item


def make_tree(contests: Contests) -> Tree:
    """The tree of all rows."""
    nodes, pools, last = {(0, 0, 0): 0}, [(0, 0, 0)], []
    known: dict[frozenset[int], int] = {}
    for first, end in zip(contests.start[:-1], contests.start[1:], strict=True):
        choices, items, pool, node = [], frozenset[int](), 0, 0
        for item, beaten in zip(contests.item[first:end].tolist(), contests.beaten[first:end], strict=True):
            items, rest = (frozenset([item]), 0) if beaten == OPENS else (items | {item}, pool)
            pool = known.setdefault(items, len(pools))
            pools += [(rest, item, len(items))] * (pool == len(pools))
            choices += [(item, pool)] * int(beaten > 0)
        for item, pool in reversed(choices):
            node = nodes.setdefault((node, item, pool), len(nodes))
        last.append(node)
    return Tree(np.array(list(nodes), np.uint32), np.array(pools, np.uint32), np.array(last, np.uint32))


def new_flows(tree: Tree, n: int, clusters: int) -> Flows:
    """Zeros."""
    lengths = n, len(tree.nodes), *[len(tree.pools)] * 3, n, n
    return Flows(*(aligned(length, clusters, np.float64) for length in lengths))


@inline
def forward(tree: Tree, flows: Flows, clusters: int) -> None:
    """Fills the masses of the first clusters, from their skills and the masses at the root."""
    skill, mass, total, inverse = flows.skill, flows.mass, flows.total, flows.inverse
    for pool in range(u64(1), u64(len(tree.pools))):
        rest, item, size = tree.pools[pool, 0], tree.pools[pool, 1], float(tree.pools[pool, 2])
        for c in range(u64(clusters)):
            total[pool, c] = pooled = total[rest, c] + skill[item, c]
            inverse[pool, c] = size / pooled
    for node in range(u64(1), u64(len(tree.nodes))):
        parent, item, pool = tree.nodes[node, 0], tree.nodes[node, 1], tree.nodes[node, 2]
        for c in range(u64(clusters)):
            mass[node, c] = mass[parent, c] * skill[item, c] * inverse[pool, c]


@inline
def backward(tree: Tree, flows: Flows, worth: np.ndarray, clusters: int) -> None:
    """After `forward`, the slopes of the sum over nodes of worth times mass. It overwrites the masses.

    The slope in the log of the root's mass is left at the root. That in a log skill is `won - skill * exposed`.
    """
    mass, waited, won, exposed = flows.mass, flows.waited, flows.won, flows.exposed
    for node in range(u64(len(tree.nodes))):
        factor = worth[node]
        for c in range(u64(clusters)):
            mass[node, c] *= factor
    for item in range(len(won)):
        for c in range(u64(clusters)):
            won[item, c] = exposed[item, c] = 0.0
    for pool in range(len(waited)):
        for c in range(u64(clusters)):
            waited[pool, c] = 0.0
    for back in range(len(tree.nodes) - 1, 0, -1):
        node = u64(back)
        parent, item, pool = tree.nodes[node, 0], tree.nodes[node, 1], tree.nodes[node, 2]
        for c in range(u64(clusters)):
            flow = mass[node, c]
            mass[parent, c] += flow
            won[item, c] += flow
            waited[pool, c] += flow
    for pool in range(u64(1), u64(len(tree.pools))):
        for c in range(u64(clusters)):
            waited[pool, c] /= flows.total[pool, c]
    for back in range(len(tree.pools) - 1, 0, -1):
        pool = u64(back)
        rest, item = tree.pools[pool, 0], tree.pools[pool, 1]
        for c in range(u64(clusters)):
            wait = waited[pool, c]
            waited[rest, c] += wait
            exposed[item, c] += wait
