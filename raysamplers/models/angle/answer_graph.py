"""The exact probability of incomplete answers, with the rankings behind them summed out.

A ranking's weight is a product of one factor for each (rank, item). So the sum over the rankings that agree with
an answer can be built up rank by rank. A node stands for the items still to be placed and for what the answer
still says of them; each of its edges puts one item next. Answers share the nodes on which they agree, and the
answer that says nothing gives the normaliser.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Kind
from raysamplers.kernels.jit import routine
from raysamplers.models.angle.normalizer import NEGLIGIBLE, Table, fill_factors, rank_length

_TRUSTED = 1e-110  # a weight this large loses no digit to the terms that were dropped as negligible


class Answer(NamedTuple):
    """Two n x n tables of bits that say where items may not go. Bit `row * n + item` stands for an item."""

    barred: int  # the row is a rank, counted from the next free one, that the item cannot have
    ahead: int  # the row is another item, which has to wait for this one


class Graph(NamedTuple):
    """Nodes come after their children. Node 0 has nothing left to place."""

    start: np.ndarray  # node k has the edges from start[k] up to start[k + 1]
    cell: np.ndarray  # each edge's rank * n + item
    child: np.ndarray
    root: np.ndarray  # the node of the answer that says nothing, and then of each answer, by rising count
    rankers: np.ndarray  # how many gave each of those
    weight: np.ndarray  # work space, one per node


def no_graph() -> Graph:
    """The graph of no answers."""
    return Graph(*np.zeros((4, 0), np.uint32), *np.zeros((2, 0)))


def distinct_answers(data: Rankings) -> Counter[Answer]:
    """How many rankers gave each answer."""
    entries, n = data._entries, data.n_items
    group = entries.group if len(entries.group) else np.zeros_like(entries.item)
    said = np.column_stack([entries.item, entries.place, group])
    rows: Counter[tuple[int, bytes]] = Counter()
    for row, (kind, count) in enumerate(zip(entries.kind.tolist(), entries.count.tolist(), strict=True)):
        rows[kind, said[entries.start[row] : entries.start[row + 1]].tobytes()] += count
    answers: Counter[Answer] = Counter()
    for (kind, packed), count in rows.items():
        answers[_answer(kind, np.frombuffer(packed, said.dtype).reshape(-1, 3).tolist(), n)] += count
    return answers


def _answer(kind: int, said: list[list[int]], n: int) -> Answer:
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
    everything, by_count = (
        (1 << n) - 1,
        [(Answer(0, 0), 0), *sorted(answers.items(), key=lambda pair: pair[1])],
    )
    without = [~sum(1 << row * n + item for row in range(n)) for item in range(n)]
    level: dict[tuple[int, int, int], int] = {}
    roots = [level.setdefault((everything, *answer), len(level)) for answer, _ in by_count]
    levels, total = [], 0
    for rank in range(n):
        below: dict[tuple[int, int, int], int] = {}
        edges = []
        for node, (left, barred, ahead) in enumerate(level):
            for item in range(n):
                if (left & ~barred) >> item & 1 and not ahead >> item * n & everything:
                    rest = left ^ 1 << item, barred >> n & without[item], ahead & without[item]
                    edges.append((node, rank * n + item, below.setdefault(rest, len(below))))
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


@routine
def log_likelihood(graph: Graph, eta: np.ndarray, size: float, table: Table, floor: float) -> float:
    """The answers' log-likelihood, less `size` times log Z. Below `floor`, it may return an upper bound."""
    best, weight = fill_factors(1.0, eta, table), graph.weight
    factor = table.factor.flat
    weight[0] = 1.0
    for node in range(1, len(weight)):
        total = 0.0
        for edge in range(graph.start[node], graph.start[node + 1]):
            total += factor[graph.cell[edge]] * weight[graph.child[edge]]
        weight[node] = total if total > NEGLIGIBLE else 0.0
    share, last = 1.0 / weight[graph.root[0]], len(graph.root) - 1
    value, product, trusted = -size * (best - math.log(share)), 1.0, True
    for k in range(1, last + 1):
        trusted &= weight[graph.root[k]] >= _TRUSTED
        product *= share * max(weight[graph.root[k]], _TRUSTED)
        # One logarithm serves a run of answers with the same count.
        if k == last or graph.rankers[k + 1] != graph.rankers[k] or product < _TRUSTED:
            value, product = value + graph.rankers[k] * math.log(product), 1.0
    return value if trusted or value < floor else _in_logs(graph, eta, size)


@routine
def _in_logs(graph: Graph, eta: np.ndarray, size: float) -> float:
    """The same sum, slowly, for an answer so improbable that its weight underflows."""
    n, weight = len(eta), graph.weight
    weight[0] = 0.0
    for node in range(1, len(weight)):
        total = -math.inf
        for edge in range(graph.start[node], graph.start[node + 1]):
            rank, item = graph.cell[edge] // n, graph.cell[edge] % n
            term = eta[item] * (rank - 0.5 * (n - 1)) / rank_length(n) + weight[graph.child[edge]]
            total = max(total, term) + math.log1p(math.exp(-abs(total - term)))
        weight[node] = total
    value = -size * weight[graph.root[0]]
    for k in range(1, len(graph.root)):
        value += graph.rankers[k] * (weight[graph.root[k]] - weight[graph.root[0]])
    return value
