"""A graph over which the rankings behind incomplete answers are summed out exactly.

Where a ranking's weight is a product of one factor for each (rank, item), the sum over the rankings that agree with
an answer can be built up rank by rank. A node stands for the items still to be placed and for what the answer
still says of them; each of its edges puts one item next. Answers share the nodes on which they agree, and the
answer that says nothing gives the normaliser.
"""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Kind
from raysamplers.kernels.jit import inline, routine

_NEGLIGIBLE = 1e-140  # the product of two weights above this is never subnormal, which would be slow
TRUSTED = 1e-110  # a weight this large loses no digit to the terms that were dropped as negligible


class Answer(NamedTuple):
    """Two n x n tables of bits that say where items may not go. Bit `row * n + item` stands for an item."""

    barred: int  # the row is a rank, counted from the next free one, that the item cannot have
    ahead: int  # the row is another item, which has to wait for this one
    doubted: tuple[tuple[int, int], ...] = ()  # (winner, loser) pairs that a ranking may reverse, at a price


class Graph(NamedTuple):
    """Nodes come after their children. Node 0 has nothing left to place."""

    start: np.ndarray  # node k has the edges from start[k] up to start[k + 1]
    cell: np.ndarray  # each edge's (reversed * n + rank) * n + item, where it reverses so many doubted pairs
    child: np.ndarray
    root: np.ndarray  # the node of the answer that says nothing, and then of each answer, by rising count
    rankers: np.ndarray  # how many gave each of those
    weight: np.ndarray  # work space, one per node


def no_graph() -> Graph:
    """The graph of no answers."""
    return Graph(*np.zeros((4, 0), np.uint32), *np.zeros((2, 0)))


@inline
def add_up(graph: Graph, factor: Any, weight: np.ndarray) -> None:
    """Writes each node's sum, given each cell's factor."""
    weight[0] = 1.0
    for node in range(1, len(weight)):
        total = 0.0
        for edge in range(graph.start[node], graph.start[node + 1]):
            total += factor[graph.cell[edge]] * weight[graph.child[edge]]
        weight[node] = total if total > _NEGLIGIBLE else 0.0


@routine
def add_up_logs(graph: Graph, factor: Any, weight: np.ndarray) -> float:
    """The same in logs, slowly, for answers whose weights underflow. Returns the total over the rankers."""
    weight[0], value = 0.0, 0.0
    for node in range(1, len(weight)):
        weight[node] = -np.inf
        for edge in range(graph.start[node], graph.start[node + 1]):
            weight[node] = np.logaddexp(weight[node], factor[graph.cell[edge]] + weight[graph.child[edge]])
    for k in range(1, len(graph.root)):
        value += graph.rankers[k] * weight[graph.root[k]]
    return value


def distinct_answers(data: Rankings, *, mistakes: bool = False) -> Counter[Answer]:
    """How many rankers gave each answer. With `mistakes`, stated pairs are only doubted."""
    entries, n = data.entries, data.n_items
    group = entries.group if len(entries.group) else np.zeros_like(entries.item)
    said = np.column_stack([entries.item, entries.place, group])
    rows: Counter[tuple[int, bytes]] = Counter()
    for row, (kind, count) in enumerate(zip(entries.kind.tolist(), entries.count.tolist(), strict=True)):
        rows[kind, said[entries.start[row] : entries.start[row + 1]].tobytes()] += count
    answers: Counter[Answer] = Counter()
    for (kind, packed), count in rows.items():
        answers[_answer(kind, np.frombuffer(packed, said.dtype).reshape(-1, 3).tolist(), n, mistakes)] += (
            count
        )
    return answers


def _answer(kind: int, said: list[list[int]], n: int, mistakes: bool) -> Answer:
    if kind == Kind.PAIRS and mistakes:
        return Answer(0, 0, tuple(sorted((winner, loser) for winner, loser, _ in said)))
    if kind == Kind.PAIRS:
        return Answer(0, sum({1 << loser * n + winner for winner, loser, _ in said}))
    if kind == Kind.TIERS:
        pairs = (
            (item, other)
            for item, place, group in said
            for other, its_place, its_group in said
            if group == its_group and place < its_place
        )
        return Answer(0, sum(1 << loser * n + winner for winner, loser in pairs))
    tiers: Counter[int] = Counter()
    for item, place, _ in said:
        tiers[place] += 1 << item
    barred = [sum(tiers.values())] * n
    for place, tier in tiers.items():
        barred[place : place + tier.bit_count()] = [(1 << n) - 1 - tier] * tier.bit_count()
    return Answer(sum(items << rank * n for rank, items in enumerate(barred)), 0)


def build_graph(answers: Counter[Answer], n: int, most_edges: float) -> Graph | None:
    """The answers' graph, unless it would have more than `most_edges`."""
    everything = (1 << n) - 1
    by_count = [(Answer(0, 0), 0), *sorted(answers.items(), key=lambda pair: pair[1])]
    without = [~sum(1 << row * n + item for row in range(n)) for item in range(n)]
    level: dict[tuple[Any, ...], int] = {}
    roots = [level.setdefault((everything, *answer), len(level)) for answer, _ in by_count]
    levels, total = [], 0
    for rank in range(n):
        below: dict[tuple[Any, ...], int] = {}
        edges = []
        for node, (left, barred, ahead, doubted) in enumerate(level):
            for item in range(n):
                if (left & ~barred) >> item & 1 and not ahead >> item * n & everything:
                    still, slips = doubted and tuple(pair for pair in doubted if item not in pair), 0
                    if len(still) < len(doubted):
                        slips = sum(loser == item for _, loser in doubted)
                    rest = left ^ 1 << item, barred >> n & without[item], ahead & without[item], still
                    edges.append((node, (slips * n + rank) * n + item, below.setdefault(rest, len(below))))
            if total + len(edges) > most_edges:
                return None
        levels.append(np.array(edges))
        level, total = below, total + len(edges)
    return _packed(levels, roots, [count for _, count in by_count])


def _packed(levels: list[np.ndarray], roots: list[int], counts: list[int]) -> Graph:
    """Numbers the nodes from the last rank back. Within a rank they go by size, which makes branches predictable."""
    number, sizes, cells, children = np.zeros(1, int), [np.zeros(2, int)], [], []
    for edges in reversed(levels):
        node, cell, child = edges.T
        size = np.bincount(node)
        place = np.argsort(np.argsort(size, kind="stable"))
        order = np.argsort(place[node], kind="stable")
        sizes.append(np.sort(size))
        cells.append(cell[order])
        children.append(number[child[order]])
        number = number.max() + 1 + place
    start, cell, child = np.concatenate(sizes).cumsum(), np.concatenate(cells), np.concatenate(children)
    start, cell, child, root = (values.astype(np.uint32) for values in (start, cell, child, number[roots]))
    return Graph(start, cell, child, root, np.array(counts, float), np.zeros(len(start) - 1))
