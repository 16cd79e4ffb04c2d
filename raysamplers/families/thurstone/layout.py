"""Where each ranker's latent scores are kept, and which of them must exceed which.

A row has one *cell* per item whose score its answers constrain, best first. Other items get none: their
scores are integrated out. Cells form tiers, and tiers form groups; every score in a tier exceeds those of the
next tier in its group. A person's tasks are groups, which may share items.
A row of pairs is one group whose constraints are arcs between cells.
"""

from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Entries, Kind
from raysamplers.kernels.casts import i64
from raysamplers.kernels.constraints import PAIRS, POSITIONS
from raysamplers.kernels.jit import inline, kernel, routine


class Layout(NamedTuple):
    """The cells of some rows. Within a row, cells are numbered from 0."""

    start: np.ndarray  # per row, and one more: the row's first cell
    paired: np.ndarray  # per row: whether arcs hold its constraints
    n_loose: np.ndarray  # per row: how many unranked items may trade cells across the gaps in a ranking
    item: np.ndarray  # per cell
    tier_end: np.ndarray  # per cell: the cell after its tier
    group_end: np.ndarray  # per cell: the cell after its group
    loose: np.ndarray  # from each row's start: the cells of those unranked items
    arc_start: np.ndarray  # per cell, and one more; empty without pairs
    arcs: np.ndarray  # a cell that must be higher, or -1 minus a cell that must be lower


def most_cells(rankers: Rankings) -> np.ndarray:
    """For each row, a bound on its number of cells."""
    kind, sizes, n = rankers.entries.kind, np.diff(rankers.entries.start), rankers.n_items
    return np.select(
        [kind == Kind.POSITIONS, kind == Kind.PAIRS], [n * (sizes > 0), np.minimum(2 * sizes, n)], sizes
    )


def total_cells(data: Rankings) -> float:
    """A bound on the number of latent scores of all rankers."""
    return float(most_cells(data).astype(np.float64) @ data.entries.count)


def longest(layout: Layout) -> int:
    """The most cells of any row."""
    return int(np.diff(layout.start).max(initial=0))


def make_layout(rankers: Rankings) -> Layout:
    """The layout of rankers whose pairs hold no cycle."""
    entries, room = rankers.entries, int(most_cells(rankers).sum())
    paired = entries.kind == Kind.PAIRS
    pairs = int(np.diff(entries.start)[paired].sum())
    layout = Layout(
        start=np.zeros(rankers.n_rows + 1, np.int64),
        paired=paired,
        n_loose=np.zeros(rankers.n_rows, np.int16),
        item=np.zeros(room, np.int16),
        tier_end=np.zeros(room, np.int16),
        group_end=np.zeros(room, np.int16),
        loose=np.zeros(room, np.int16),
        arc_start=np.zeros(room + 1 if paired.any() else 0, np.int64),
        arcs=np.zeros(2 * pairs, np.int16),
    )
    _fill(
        entries,
        layout,
        np.full(rankers.n_items, -1, np.int64),
        tuple(np.zeros((3, rankers.n_items), np.int64)),
    )
    return layout


@inline
def beaten(layout: Layout, row: int, cell: int) -> tuple[int, int]:
    """A range of places at which `cell_at` finds the cells that lie directly below this one."""
    at = layout.start[row]
    if layout.paired[row]:
        return layout.arc_start[at + cell], layout.arc_start[at + cell + 1]
    first = i64(layout.tier_end[at + cell])
    end = first if first == layout.group_end[at + cell] else i64(layout.tier_end[at + first])
    return first, end


@inline
def cell_at(layout: Layout, row: int, place: int) -> int:
    """The cell at a place from `beaten`. It is negative if that place is to be skipped."""
    return -1 - layout.arcs[place] if layout.paired[row] else place


@kernel
def _fill(entries: Entries, layout: Layout, cell_of: np.ndarray, work: tuple[np.ndarray, ...]) -> None:
    """`cell_of` is -1 for every item, before and after each row."""
    for row in range(len(entries.kind)):
        at = layout.start[row]
        if entries.kind[row] == PAIRS:
            size = _fill_pairs(entries, row, layout, cell_of, work)
        else:
            if entries.kind[row] == POSITIONS:
                size = _fill_positions(entries, row, layout, cell_of)
            else:
                size = _fill_tiers(entries, row, layout)
            if len(layout.arc_start):
                for k in range(size):
                    layout.arc_start[at + k + 1] = layout.arc_start[at]
        layout.start[row + 1] = at + size


@routine
def _fill_positions(entries: Entries, row: int, layout: Layout, cell_of: np.ndarray) -> int:
    n, at, e, last = len(cell_of), layout.start[row], entries.start[row], entries.start[row + 1]
    if e == last:
        return 0
    for stated in range(e, last):
        cell_of[entries.item[stated]] = 0
    cell, unranked, loose, gaps = 0, 0, 0, 0
    while cell < n:
        first = cell
        while e < last and entries.place[e] == first:
            layout.item[at + cell] = entries.item[e]
            cell, e = cell + 1, e + 1
        if cell == first:
            gaps += 1
            while cell < (entries.place[e] if e < last else n):
                while cell_of[unranked] == 0:
                    unranked += 1
                layout.item[at + cell], layout.loose[at + loose] = unranked, cell
                cell, unranked, loose = cell + 1, unranked + 1, loose + 1
        for k in range(at + first, at + cell):
            layout.tier_end[k], layout.group_end[k] = cell, n
    for item in range(n):
        cell_of[item] = -1
    layout.n_loose[row] = loose if gaps > 1 else 0
    return n


@routine
def _fill_tiers(entries: Entries, row: int, layout: Layout) -> int:
    at, first, last, size = layout.start[row], entries.start[row], entries.start[row + 1], 0
    while first < last:
        end = first + 1
        while end < last and (len(entries.group) == 0 or entries.group[end] == entries.group[first]):
            end += 1
        if entries.place[end - 1] != entries.place[first]:
            tier_end = size + end - first
            for e in range(end - 1, first - 1, -1):
                cell = size + e - first
                if e + 1 < end and entries.place[e] != entries.place[e + 1]:
                    tier_end = cell + 1
                layout.item[at + cell] = entries.item[e]
                layout.tier_end[at + cell], layout.group_end[at + cell] = tier_end, size + end - first
            size += end - first
        first = end
    return size


@routine
def _fill_pairs(
    entries: Entries, row: int, layout: Layout, cell_of: np.ndarray, work: tuple[np.ndarray, ...]
) -> int:
    """Cells follow a topological order, so that falling scores satisfy every pair."""
    at, first, last = layout.start[row], entries.start[row], entries.start[row + 1]
    defeats, degree, cursor = work
    for e in range(first, last):
        defeats[entries.place[e]] += 1
        degree[entries.place[e]] += 1
        degree[entries.item[e]] += 1
    size, done = 0, 0
    for e in range(first, last):
        if defeats[entries.item[e]] == 0 and cell_of[entries.item[e]] < 0:
            layout.item[at + size], cell_of[entries.item[e]] = entries.item[e], size
            size += 1
    while done < size:
        for e in range(first, last):
            if entries.item[e] == layout.item[at + done]:
                defeats[entries.place[e]] -= 1
                if defeats[entries.place[e]] == 0:
                    layout.item[at + size], cell_of[entries.place[e]] = entries.place[e], size
                    size += 1
        done += 1
    for k in range(at, at + size):
        cursor[layout.item[k]] = layout.arc_start[k]
        layout.arc_start[k + 1] = layout.arc_start[k] + degree[layout.item[k]]
        layout.tier_end[k], layout.group_end[k] = size, size
    for e in range(first, last):
        winner, loser = entries.item[e], entries.place[e]
        layout.arcs[cursor[loser]], layout.arcs[cursor[winner]] = cell_of[winner], -1 - cell_of[loser]
        cursor[loser] += 1
        cursor[winner] += 1
    for k in range(at, at + size):
        degree[layout.item[k]], cell_of[layout.item[k]] = 0, -1
    return size
