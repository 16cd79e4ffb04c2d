"""Latent rankings of up to 32 items, under the footrule or Kendall, updated for 64 rankers at once.

With so few items, a ranker's pairs or tiers fit in one bit mask per item, and a swap of neighbours needs one
bit test and changes the distance by one fixed step or not at all. That has no branches, so each ranker takes
a SIMD lane. Scanning the positions in turn carries an item along until it meets resistance, which mixes
faster than picking positions at random; every single swap leaves the posterior unchanged.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.data.storage import Entries
from raysamplers.kernels.casts import i8, i32, u16, u32, u64
from raysamplers.kernels.constraints import PAIRS, TIERS
from raysamplers.kernels.distances import FOOTRULE, KENDALL
from raysamplers.kernels.jit import inline, kernel, part, routine
from raysamplers.kernels.lanes import halves
from raysamplers.kernels.vectors import aligned

LANES = 64
MOST_ITEMS = 32
# Below one, so that a flat posterior does not turn the scan into a fixed rotation.
_EAGERNESS = 0.875 * 2.0**32


class Lanes(NamedTuple):
    """Work space for one chunk of rankers."""

    # For each position, LANES tags (consensus rank << 8 | item) and then LANES masks of items to precede.
    words: np.ndarray
    streams: np.ndarray  # LANES each of: generator state, generator increment, threshold of an uphill swap
    ranks: np.ndarray  # uint8 (item, lane), and a last row that marks one cluster's members


def new_lanes() -> Lanes:
    """Work space for `scan`."""
    words, streams = (aligned(1, rows * LANES, np.uint32)[0] for rows in (2 * MOST_ITEMS, 3))
    return Lanes(words, streams, aligned(MOST_ITEMS + 1, LANES, np.uint8))


def suits_lanes(metric: int, mistakes: bool, n: int, entries: Entries) -> np.ndarray:
    """Which rows this kernel can update."""
    possible = metric in (FOOTRULE, KENDALL) and n <= MOST_ITEMS
    return possible & ((entries.kind == TIERS) | ((entries.kind == PAIRS) & (not mistakes)))


@kernel
def fill_masks(entries: Entries, rows: np.ndarray, masks: np.ndarray) -> None:
    """(unit, item): the items that each item must precede."""
    for k in range(len(rows)):
        end = entries.start[rows[k] + 1]
        for e in range(entries.start[rows[k]], end):
            if entries.kind[rows[k]] == PAIRS:
                masks[k, entries.item[e]] |= 1 << entries.place[e]
                continue
            for later in range(e + 1, end):
                related = len(entries.group) == 0 or entries.group[e] == entries.group[later]
                if related and entries.place[later] > entries.place[e]:
                    masks[k, entries.item[e]] |= 1 << entries.item[later]


@inline
def uphill_threshold(metric: int, rate: float) -> int:
    """32 random bits below this accept a swap that adds distance."""
    return u32(_EAGERNESS * math.exp(-rate * (2 if metric == FOOTRULE else 1)))


@inline
def load(lanes: Lanes, lane: int, ranking: np.ndarray, masks: np.ndarray, rho: np.ndarray) -> None:
    """Puts one ranker in a lane."""
    words = lanes.words[u32(lane) :]
    for item in range(len(ranking)):
        at = u64(u16(ranking[item])) * u64(2 * LANES)
        words[at], words[at + u64(LANES)] = (rho[item] << 8) | item, masks[item]


@inline
def seed(lanes: Lanes, lane: int, key: int, uphill: int) -> None:
    """Gives a lane its random stream and its `uphill_threshold`."""
    (low, high), streams, at = halves(key), lanes.streams, u64(lane)
    streams[at], streams[at + u64(LANES)], streams[at + u64(2 * LANES)] = low, high | u32(1), uphill


@inline
def retag(lanes: Lanes, rho: np.ndarray, tags: np.ndarray) -> None:
    """Tells all lanes of a new consensus. `tags` is work space."""
    for item in range(len(rho)):
        tags[item] = (rho[item] << 8) | item
    for p in range(len(rho)):
        words = lanes.words[u32(p * 2 * LANES) :]
        for lane in range(LANES):
            words[lane] = tags[u32(words[lane] & u32(31))]


@inline
def store(lanes: Lanes, lane: int, ranking: np.ndarray) -> None:
    """Reads one ranker back."""
    words = lanes.words[u32(lane) :]
    for p in range(len(ranking)):
        ranking[u32(words[u64(p) * u64(2 * LANES)] & u32(31))] = p


@routine
def scan(metric: int, lanes: Lanes, n: int, passes: int) -> None:
    """Offers every pair of neighbours a swap, `passes` times over, in all lanes."""
    streams, eager, footrule = lanes.streams, u32(_EAGERNESS), metric == FOOTRULE
    for turn in range(passes):
        for step in range(n - 1):
            p = step if 2 * turn < passes else n - 2 - step
            words, border = lanes.words[u32(p * 2 * LANES) :], i32((p + 1) << 8)
            for lane in range(LANES):
                a, mask_a, b = words[lane], words[lane + LANES], words[lane + 2 * LANES]
                mask_b = words[lane + 3 * LANES]
                # A linear congruential step; the comparison below reads its good, high bits.
                noise = u32(u32(streams[lane] * u32(0x915F77F5)) + streams[lane + LANES])
                streams[lane] = noise
                uphill = (i32(a) < (border if footrule else i32(b))) & (
                    i32(b) >= (border if footrule else i32(a))
                )
                allowed = u32(u32(mask_a >> u32(b & u32(31))) & u32(1)) == u32(0)
                threshold = streams[lane + 2 * LANES]
                swap = u32(0xFFFFFFFF) if allowed & (noise < (threshold if uphill else eager)) else u32(0)
                tags, masks = u32(u32(a ^ b) & swap), u32(u32(mask_a ^ mask_b) & swap)
                words[lane], words[lane + LANES] = u32(a ^ tags), u32(mask_a ^ masks)
                words[lane + 2 * LANES], words[lane + 3 * LANES] = u32(b ^ tags), u32(mask_b ^ masks)


@part
def count_pairs(rankings: np.ndarray, labels: np.ndarray, lanes: Lanes, table: np.ndarray) -> None:
    """Adds the rankings to their clusters' Kendall tables. One ranking's rows are too short to vectorise."""
    ranks, member, n = lanes.ranks, lanes.ranks[MOST_ITEMS], rankings.shape[1]
    for begin in range(0, len(rankings), LANES):
        own, chunk = labels[begin : begin + LANES], rankings[begin : begin + LANES]
        for lane in range(len(own)):
            for item in range(n):
                ranks[item, lane] = chunk[lane, item]
        for c in range(len(table)):
            for lane in range(LANES):
                member[lane] = lane < len(own) and own[lane] == c
            _add_pairs(ranks, table[c])


@inline
def count_lanes(metric: int, lanes: Lanes, size: int, table: np.ndarray) -> None:
    """Adds the first `size` lanes to a cluster's table."""
    ranks = lanes.ranks
    for p in range(len(table)):
        words = lanes.words[u32(p * 2 * LANES) :]
        if metric == KENDALL:
            for lane in range(size):
                ranks[u32(words[lane] & u32(31)), lane] = p
        else:
            for lane in range(size):
                table[u32(words[lane] & u32(31)), p] += 1
    if metric == KENDALL:
        for lane in range(LANES):
            ranks[MOST_ITEMS, lane] = lane < size
        _add_pairs(ranks, table)


@routine
def _add_pairs(ranks: np.ndarray, table: np.ndarray) -> None:
    member, size = ranks[MOST_ITEMS], i8(0)
    for lane in range(LANES):
        size = i8(size + i8(member[lane]))
    for a in range(len(table)):
        for b in range(a):
            first, second, before = ranks[a], ranks[b], i8(0)
            for lane in range(LANES):
                before = i8(before + (i8(first[lane] < second[lane]) & i8(member[lane])))
            table[a, b] += before
            table[b, a] += size - before
