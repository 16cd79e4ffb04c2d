"""The probabilities of many answers on a few items, and their gradients, on a grid. The noise has variance 1.

A *down-set* is what is left of an answer after taking away some of its best items. Let F(x) be the probability that
its latent scores are in order and below x. Its slope is the sum, over the items that may be its best, of that item's
density times the F of the rest. Likewise an answer's first few items are in order and above x with some probability.
The two meet at a middle item. Answers share most of these halves, so each costs little more than one sum.

A grid's row has all its *lanes*, or clusters, side by side at each point, so that every loop is long and vectorises.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.families.thurstone.layout import Layout, beaten, cell_at, make_layout
from raysamplers.kernels.casts import u64
from raysamplers.kernels.jit import inline, part, routine, spliced
from raysamplers.kernels.lanes import exp64
from raysamplers.kernels.vectors import aligned

MOST_ITEMS, MOST_TERMS = 20, 20_000
LANES = 8  # of a rough grid, which is in single precision and gives gradients
# A grid's step, over the root of the number of items since a longer answer's F rises more steeply; how far it reaches
# beyond the scores; and a floor under the densities, since subnormal products are slow.
_FINE, _ROUGH = (0.75, 6.0, 0.0), (1.2, 4.5, 1e-8)
_WIDEST = 12.0  # no noise crosses a wider gap between two scores, so the grid leaves out the excess
_STRIDE = 4  # running sums over the points, so that none waits for the last
_LEAST = 1e-30  # probability of a group
# The integral between two points, from the values at the five on either side. Its error goes as step**10.
_RULE = tuple(weight / 7257600 for weight in (4134338, -641776, 162680, -28939, 2497))
_MARGIN = len(_RULE)  # points of zeros on either side of a slope, for `_integrate`

_DownSet = tuple[tuple[int, frozenset[int]], ...]  # each item, with those directly below it


class DownSets(NamedTuple):
    """The rows of a grid: each item's density, then ones, then the halves, each after those that it is made from."""

    start: np.ndarray  # per half, and one more: its first step
    steps: np.ndarray  # (step, 2): an item, and the row of the half without it
    upper: np.ndarray  # per half: whether it lies above x
    meetings: np.ndarray  # (meeting, 4): a group, and the rows of its upper half, middle item and lower half
    answer: np.ndarray  # per group of an answer. Groups are independent, so their probabilities multiply

    @property
    def terms(self) -> int:
        """The products at each point of a grid."""
        return len(self.steps) + len(self.meetings)


def down_sets(answers: Rankings) -> DownSets | None:
    """None if there are too many, or if a ranking has gaps, which no set of pairs describes."""
    if answers.n_items > MOST_ITEMS or (layout := make_layout(answers)).n_loose.any():
        return None
    rows: dict[tuple, int] = {(): answers.n_items}
    start, upper, answer = [0], list[bool](), list[int]()
    steps, meetings = list[tuple[int, ...]](), list[tuple[int, ...]]()

    def row_of(half: tuple, above: bool) -> int:
        """Of a down-set, or of items that lie above x in this order."""
        if half not in rows and len(steps) <= MOST_TERMS:
            ways = [(half[-1], half[:-1])] if above else _without_best(half)
            steps.extend([(item, row_of(rest, above)) for item, rest in ways])
            rows[half] = answers.n_items + len(rows)
            start.append(len(steps))
            upper.append(above)
        return rows.get(half, 0)

    for row in range(answers.n_rows):
        for members in _groups(layout, row):
            first, ways = tuple[int, ...](), _without_best(members)
            while len(ways) == 1 and len(first) < len(ways[0][1]) - 1:
                first, ways = (*first, ways[0][0]), _without_best(ways[0][1])
            meetings += [(len(answer), row_of(first, True), item, row_of(rest, False)) for item, rest in ways]
            answer.append(row)
        if len(steps) + len(meetings) > MOST_TERMS:
            return None
    tables = np.array(steps, np.uint32).reshape(-1, 2), np.array(meetings, np.uint32).reshape(-1, 4)
    return DownSets(np.array(start), tables[0], np.array(upper, bool), tables[1], np.array(answer, np.uint32))


def _groups(layout: Layout, row: int) -> list[_DownSet]:
    own = slice(*layout.start[row : row + 2])
    items, found = layout.item[own].tolist(), dict[int, list[tuple[int, frozenset[int]]]]()
    for k, end in enumerate(layout.group_end[own].tolist()):
        cells = (cell_at(layout, row, place) for place in range(*beaten(layout, row, k)))
        found.setdefault(end, []).append((items[k], frozenset(items[cell] for cell in cells if cell >= 0)))
    return [tuple(sorted(members)) for members in found.values()]


def _without_best(members: _DownSet) -> list[tuple[int, _DownSet]]:
    """Each item that may be the best, and the rest."""
    lower = {item for _, below in members for item in below}
    return [
        (item, members[:at] + members[at + 1 :]) for at, (item, _) in enumerate(members) if item not in lower
    ]


class Grid(NamedTuple):
    """Clusters' scores, and what follows from them. A fine grid has one cluster, and a rough one blocks of `LANES`."""

    score: np.ndarray  # (cluster, item)
    chances: np.ndarray  # (block, answer, lane)
    place: np.ndarray  # (block, item, lane): the scores from the lowest, with wide gaps closed
    totals: np.ndarray  # (block, group, lane): its probability
    size: np.ndarray  # per block: how much of each row is in use
    values: np.ndarray  # (block, row, point and lane)
    adjoint: np.ndarray  # (row, point and lane): the log-likelihood's derivatives in one block's values
    slope: np.ndarray  # work space, as long as a row
    running: np.ndarray  # likewise


def new_grid(sets: DownSets, n: int, answers: int, blocks: int = 0) -> Grid:
    """For n items. It is rough if it has `blocks`. The pages that only wide gaps need are seldom touched."""
    lanes, kind, (step, reach, _) = (LANES, np.float32, _ROUGH) if blocks else (1, np.float64, _FINE)
    length = lanes * int(((n - 1) * _WIDEST + 2 * reach) * math.sqrt(n) / step + 2 * _MARGIN + _STRIDE + 2)
    rows, count = n + len(sets.start), max(blocks, 1)
    each = (np.zeros((count, size, lanes)) for size in (answers, n, len(sets.answer)))
    values, adjoint = aligned(count * rows, length, kind), aligned(rows * bool(blocks), length, kind)
    tables = np.zeros(count, np.uint64), values.reshape(count, rows, -1), adjoint, *aligned(2, length, kind)
    return Grid(np.zeros((count * lanes, n)), *each, *tables)


@part
def fill_chances(sets: DownSets, grid: Grid) -> None:
    """Each answer's probability, on a fine grid."""
    _fill(sets, grid, 0, u64(1), _FINE)


@part
def fill_roughly(sets: DownSets, grid: Grid, block: int) -> None:
    """The same in one block of a rough grid."""
    _fill(sets, grid, block, u64(LANES), _ROUGH)


@inline
def _fill(sets: DownSets, grid: Grid, block: int, lanes: int, spacing: tuple[float, float, float]) -> None:
    chances, place, totals = grid.chances[block], grid.place[block], grid.totals[block]
    values, slope, running = grid.values[block], grid.slope, grid.running
    n, stride = len(place), u64(_STRIDE) * lanes
    step, reach, floor = spacing[0] / math.sqrt(n), spacing[1], spacing[2]
    width = _close_gaps(grid.score[block * LANES :], place) + 2.0 * reach
    points = u64(math.ceil(width / (step * _STRIDE)) * _STRIDE)
    size, height, inner = points * lanes, step / math.sqrt(2.0 * math.pi), slope[u64(_MARGIN) * lanes :]
    for i in range(n):
        for p in range(points):
            for c in range(lanes):
                values[i, p * lanes + c] = p * step - reach - place[i, c]
        for j in range(size):
            values[i, j] = height * exp64(-0.5 * values[i, j] * values[i, j]) + floor
    values[n, :size], grid.size[block] = 1.0, size
    for half in range(len(sets.upper)):
        inner[:size] = 0.0
        for k in range(sets.start[half], sets.start[half + 1]):
            _add_product(inner, values[sets.steps[k, 0]], values[sets.steps[k, 1]], size)
        _integrate(slope, sets.upper[half], values[n + 1 + half], size, lanes)
    totals[:], chances[:], running[:stride] = _LEAST, 1.0, 0.0
    for k in range(len(sets.meetings)):
        group, (above, item, below) = sets.meetings[k, 0], _met(sets, k, values)
        for j in range(size):
            running[j + stride] = running[j] + above[j] * item[j] * below[j]
        for c in range(lanes):
            last = size + c
            both = running[last] + running[last + lanes]
            totals[group, c] += max(
                both + running[last + stride - lanes] + running[last + lanes + lanes], 0.0
            )
    for group in range(len(totals)):
        own = chances[sets.answer[group]]
        for c in range(lanes):
            own[c] *= totals[group, c]


@part
def fill_gradient(sets: DownSets, grid: Grid, block: int, counts: np.ndarray, out: np.ndarray) -> None:
    """After `fill_roughly`: the gradient (item, lane) of the log-likelihood of these counts (answer, lane).

    It takes that function's steps backwards. The adjoint of an integral from below is one from above.
    """
    place, totals, values, size = grid.place[block], grid.totals[block], grid.values[block], grid.size[block]
    adjoint, slope, running, n, lanes = grid.adjoint, grid.slope, grid.running, len(place), u64(LANES)
    for row in range(len(adjoint)):
        adjoint[row, :size] = 0.0
    for k in range(len(sets.meetings)):
        group = sets.meetings[k, 0]
        if k == 0 or group != sets.meetings[k - 1, 0]:
            own = counts[sets.answer[group]]
            for c in range(lanes):
                ratio = own[c] / totals[group, c]
                for p in range(u64(_STRIDE)):
                    running[p * lanes + c] = ratio
            for j in range(size):
                running[j + u64(_STRIDE * LANES)] = running[j]
        (above, item, below), (to_above, to_item, to_below) = _met(sets, k, values), _met(sets, k, adjoint)
        for j in range(size):
            upper, middle, lower = above[j] * running[j], item[j], below[j]
            to_above[j] += middle * lower * running[j]
            to_item[j] += upper * lower
            to_below[j] += upper * middle
    for half in range(len(sets.upper) - 1, -1, -1):
        own = adjoint[n + 1 + half]
        for j in range(size):
            slope[j + u64(_MARGIN * LANES)] = own[j]
        _integrate(slope, not sets.upper[half], own, size, lanes)
        for k in range(sets.start[half], sets.start[half + 1]):
            _add_product(adjoint[sets.steps[k, 0]], own, values[sets.steps[k, 1]], size)
            _add_product(adjoint[sets.steps[k, 1]], own, values[sets.steps[k, 0]], size)
    out[:] = 0.0
    for p in range(size // lanes):
        x, at = p * _ROUGH[0] / math.sqrt(n) - _ROUGH[1], p * lanes
        for i in range(n):
            for c in range(lanes):
                out[i, c] += adjoint[i, at + c] * values[i, at + c] * (x - place[i, c])


@spliced
def _met(sets: DownSets, k: int, table: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return table[sets.meetings[k, 1]], table[sets.meetings[k, 2]], table[sets.meetings[k, 3]]


@inline
def _add_product(out: np.ndarray, a: np.ndarray, b: np.ndarray, size: int) -> None:
    for j in range(size):
        out[j] += a[j] * b[j]


@inline
def _integrate(slope: np.ndarray, upper: bool, out: np.ndarray, size: int, lanes: int) -> None:
    """From one end to each point, in units of the step."""
    margin, real = u64(_MARGIN) * lanes, out.dtype.type
    slope[:margin], slope[margin + size : margin + size + margin] = 0.0, 0.0
    near = slope[lanes * u64(upper) :]
    for j in range(size):
        piece = real(0.0)
        for k in range(_MARGIN):
            away = u64(k) * lanes
            piece += real(_RULE[k]) * (near[j + margin - lanes - away] + near[j + margin + away])
        out[j] = piece
    if upper:
        for j in range(size - lanes):
            out[size - lanes - u64(1) - j] += out[size - u64(1) - j]
    else:
        for j in range(size - lanes):
            out[j + lanes] += out[j]


@routine
def _close_gaps(score: np.ndarray, place: np.ndarray) -> float:
    """Fills `place`, and returns the highest."""
    highest = 0.0
    for c in range(place.shape[1]):
        last, reached = -math.inf, 0.0
        for _ in range(len(place)):
            lowest = math.inf
            for own in score[c]:
                lowest = min(lowest, own) if own > last else lowest
            reached += min(lowest - last, _WIDEST) if math.isfinite(lowest - last) else 0.0
            for i in range(len(place)):
                place[i, c] = reached if score[c, i] == lowest else place[i, c]
            last = lowest
        highest = max(highest, reached)
    return highest
