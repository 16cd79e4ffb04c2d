"""The probabilities of many answers on a few items, by one pass along the line. The noise has variance 1.

A *down-set* is what is left of an answer after taking away some of its best items. Let F(x) be the probability that
its latent scores are in order and below x. Its slope is the sum, over the items that may be its best, of that item's
density times the F of the rest. Answers share most of their down-sets, so each costs little more than one integral.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.families.thurstone.layout import Layout, beaten, cell_at, make_layout
from raysamplers.kernels.casts import u64
from raysamplers.kernels.jit import inline, routine

MOST_ITEMS, MOST_TERMS = 20, 20_000
_POINTS = 64  # that are taken at a time
_REACH = 6.0  # beyond this distance from every score, the line holds nothing
_STEP = 0.6  # over the root of the number of items, since a longer answer's F rises more steeply

_DownSet = tuple[tuple[int, frozenset[int]], ...]  # each item, with those directly below it


class DownSets(NamedTuple):
    """Each comes after those that it is made from. The first is empty."""

    start: np.ndarray  # per down-set, and one more: its first term
    item: np.ndarray  # per term: the best item
    rest: np.ndarray  # per term: the down-set without it
    answer: np.ndarray  # per group of an answer. Groups are independent, so their probabilities multiply
    whole: np.ndarray  # per group: its down-set


def down_sets(answers: Rankings) -> DownSets | None:
    """None if there are too many, or if a ranking has gaps, which no set of pairs describes."""
    if answers.n_items > MOST_ITEMS or (layout := make_layout(answers)).n_loose.any():
        return None
    numbers: dict[_DownSet, int] = {(): 0}
    start, terms, groups = [0, 0], list[tuple[int, int]](), []

    def number(members: _DownSet) -> int:
        if members not in numbers and len(terms) <= MOST_TERMS:
            lower = {item for _, below in members for item in below}
            best = [at for at, (item, _) in enumerate(members) if item not in lower]
            terms.extend([(members[at][0], number(members[:at] + members[at + 1 :])) for at in best])
            numbers[members] = len(numbers)
            start.append(len(terms))
        return numbers.get(members, 0)

    for row in range(answers.n_rows):
        groups += [(row, number(members)) for members in _groups(layout, row)]
        if len(terms) > MOST_TERMS:
            return None
    columns = (np.array(own, np.int32).reshape(-1, 2).T.copy() for own in (terms, groups))
    return DownSets(np.array(start, np.int32), *next(columns), *next(columns))


def _groups(layout: Layout, row: int) -> list[_DownSet]:
    own = slice(*layout.start[row : row + 2])
    items, found = layout.item[own].tolist(), dict[int, list[tuple[int, frozenset[int]]]]()
    for k, end in enumerate(layout.group_end[own].tolist()):
        cells = (cell_at(layout, row, place) for place in range(*beaten(layout, row, k)))
        found.setdefault(end, []).append((items[k], frozenset(items[cell] for cell in cells if cell >= 0)))
    return [tuple(sorted(members)) for members in found.values()]


class Grid(NamedTuple):
    """Work space for a stretch of the line."""

    density: np.ndarray  # (item, value or slope, point)
    below: np.ndarray  # (down-set, value or slope, point): its F
    total: np.ndarray  # per down-set: its slopes so far, added up


def new_grid(sets: DownSets, n: int) -> Grid:
    """For n items."""
    grid = Grid(
        np.zeros((n, 2, _POINTS)), np.zeros((len(sets.start) - 1, 2, _POINTS)), np.zeros(len(sets.start) - 1)
    )
    grid.below[0, 0] = 1
    return grid


@routine
def fill_chances(sets: DownSets, score: np.ndarray, grid: Grid, out: np.ndarray) -> None:
    """Each answer's probability."""
    step, x = _STEP / math.sqrt(len(score)), _next_point(score, -math.inf)
    for s in range(len(grid.total)):
        grid.total[s] = 0.0
    while x < math.inf:
        points = 0
        while x < math.inf and points < _POINTS:
            for i in range(len(score)):
                density = step * math.exp(-0.5 * (x - score[i]) ** 2) / math.sqrt(2.0 * math.pi)
                grid.density[i, 0, points], grid.density[i, 1, points] = (
                    density,
                    step * (score[i] - x) * density,
                )
            x, points = _next_point(score, x + step), points + 1
        for s in range(1, len(grid.total)):
            _integrate(sets, s, u64(points), grid)
    for k in range(len(out)):
        out[k] = 1.0
    for group in range(len(sets.answer)):
        out[sets.answer[group]] *= max(grid.total[sets.whole[group]], 0.0)


@inline
def _integrate(sets: DownSets, s: int, points: int, grid: Grid) -> None:
    """The trapezoid rule with Euler and Maclaurin's end correction, in units of the step. Its error goes as step**4."""
    value, slope, total = grid.below[s, 0], grid.below[s, 1], grid.total[s]
    for j in range(points):
        value[j], slope[j] = 0.0, 0.0
    for term in range(sets.start[s], sets.start[s + 1]):
        best, rest = grid.density[sets.item[term]], grid.below[sets.rest[term]]
        for j in range(points):
            slope[j] += best[0, j] * rest[0, j]
            value[j] += best[0, j] * rest[1, j] + best[1, j] * rest[0, j]  # for now, the slope's slope
    for j in range(points):
        total += slope[j]
        value[j] = total - 0.5 * slope[j] - value[j] * (1 / 12)
    grid.total[s] = total


@routine
def _next_point(score: np.ndarray, x: float) -> float:
    """The first from x on that is within reach of a score."""
    point = math.inf
    for own in score:
        point = min(point, max(x, own - _REACH)) if x < own + _REACH else point
    return point
