"""Where each ranker's latent scores are kept, and which of them must exceed which.

A row has one *slot* per item whose score its answers constrain, best first. Other items get none: their
scores are integrated out. Slots form tiers, and tiers form groups; every score in a tier exceeds those of the
next tier in its group. A row of pairs is one group whose constraints are arcs between slots.
"""

from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Entries, Kind
from raysamplers.kernels.casts import i64
from raysamplers.kernels.constraints import PAIRS, POSITIONS
from raysamplers.kernels.jit import inline, kernel, routine


class Layout(NamedTuple):
    """The slots of some rows. Within a row, slots are numbered from 0."""

    start: np.ndarray  # per row, and one more: the row's first slot
    paired: np.ndarray  # per row: whether arcs hold its constraints
    n_loose: np.ndarray  # per row: how many unranked items may trade slots across the gaps in a ranking
    item: np.ndarray  # per slot
    tier_end: np.ndarray  # per slot: the slot after its tier
    group_end: np.ndarray  # per slot: the slot after its group
    loose: np.ndarray  # from each row's start: the slots of those unranked items
    arc_start: np.ndarray  # per slot, and one more; empty without pairs
    arcs: np.ndarray  # a slot that must be higher, or -1 minus a slot that must be lower


def most_slots(rankers: Rankings) -> np.ndarray:
    """For each row, a bound on its number of slots."""
    kind, sizes, n = rankers.entries.kind, np.diff(rankers.entries.start), rankers.n_items
    return np.select(
        [kind == Kind.POSITIONS, kind == Kind.PAIRS], [n * (sizes > 0), np.minimum(2 * sizes, n)], sizes
    )


def make_layout(rankers: Rankings) -> Layout:
    """The layout of rankers whose pairs hold no cycle."""
    entries, room = rankers.entries, int(most_slots(rankers).sum())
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
    _fill(entries, layout, np.full(rankers.n_items, -1, np.int64), np.zeros((3, rankers.n_items), np.int64))
    return layout


@inline
def beaten(layout: Layout, row: int, slot: int) -> tuple[int, int]:
    """A range of places at which `slot_at` finds the slots that lie directly below this one."""
    at = layout.start[row]
    if layout.paired[row]:
        return layout.arc_start[at + slot], layout.arc_start[at + slot + 1]
    first = i64(layout.tier_end[at + slot])
    end = first if first == layout.group_end[at + slot] else i64(layout.tier_end[at + first])
    return first, end


@inline
def slot_at(layout: Layout, row: int, place: int) -> int:
    """The slot at a place from `beaten`. It is negative if that place is to be skipped."""
    return -1 - layout.arcs[place] if layout.paired[row] else place


@kernel
def _fill(entries: Entries, layout: Layout, slot_of: np.ndarray, work: np.ndarray) -> None:
    """`slot_of` is -1 for every item, before and after each row."""
    for row in range(len(entries.kind)):
        at = layout.start[row]
        if entries.kind[row] == PAIRS:
            size = _fill_pairs(entries, row, layout, slot_of, work)
        else:
            if entries.kind[row] == POSITIONS:
                size = _fill_positions(entries, row, layout, slot_of)
            else:
                size = _fill_tiers(entries, row, layout)
            for k in range(size if len(layout.arc_start) else 0):
                layout.arc_start[at + k + 1] = layout.arc_start[at]
        layout.start[row + 1] = at + size


@routine
def _fill_positions(entries: Entries, row: int, layout: Layout, slot_of: np.ndarray) -> int:
    n, at, e, last = len(slot_of), layout.start[row], entries.start[row], entries.start[row + 1]
    if e == last:
        return 0
    for stated in range(e, last):
        slot_of[entries.item[stated]] = 0
    slot, unranked, loose, gaps = 0, 0, 0, 0
    while slot < n:
        first = slot
        while e < last and entries.place[e] == first:
            layout.item[at + slot] = entries.item[e]
            slot, e = slot + 1, e + 1
        if slot == first:
            gaps += 1
            while slot < (entries.place[e] if e < last else n):
                while slot_of[unranked] == 0:
                    unranked += 1
                layout.item[at + slot], layout.loose[at + loose] = unranked, slot
                slot, unranked, loose = slot + 1, unranked + 1, loose + 1
        for k in range(at + first, at + slot):
            layout.tier_end[k], layout.group_end[k] = slot, n
    for item in range(n):
        slot_of[item] = -1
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
                slot = size + e - first
                if e + 1 < end and entries.place[e] != entries.place[e + 1]:
                    tier_end = slot + 1
                layout.item[at + slot] = entries.item[e]
                layout.tier_end[at + slot], layout.group_end[at + slot] = tier_end, size + end - first
            size += end - first
        first = end
    return size


@routine
def _fill_pairs(entries: Entries, row: int, layout: Layout, slot_of: np.ndarray, work: np.ndarray) -> int:
    """Slots follow a topological order, so that falling scores satisfy every pair."""
    at, first, last = layout.start[row], entries.start[row], entries.start[row + 1]
    defeats, degree, cursor = work[0], work[1], work[2]
    for e in range(first, last):
        defeats[entries.place[e]] += 1
        degree[entries.place[e]] += 1
        degree[entries.item[e]] += 1
    size, done = 0, 0
    for e in range(first, last):
        if defeats[entries.item[e]] == 0 and slot_of[entries.item[e]] < 0:
            layout.item[at + size], slot_of[entries.item[e]] = entries.item[e], size
            size += 1
    while done < size:
        for e in range(first, last):
            if entries.item[e] == layout.item[at + done]:
                defeats[entries.place[e]] -= 1
                if defeats[entries.place[e]] == 0:
                    layout.item[at + size], slot_of[entries.place[e]] = entries.place[e], size
                    size += 1
        done += 1
    for k in range(at, at + size):
        cursor[layout.item[k]] = layout.arc_start[k]
        layout.arc_start[k + 1] = layout.arc_start[k] + degree[layout.item[k]]
        layout.tier_end[k], layout.group_end[k] = size, size
    for e in range(first, last):
        winner, loser = entries.item[e], entries.place[e]
        layout.arcs[cursor[loser]], layout.arcs[cursor[winner]] = slot_of[winner], -1 - slot_of[loser]
        cursor[loser] += 1
        cursor[winner] += 1
    for k in range(at, at + size):
        degree[layout.item[k]], slot_of[layout.item[k]] = 0, -1
    return size
