"""Sorts a shard's rows into the three sorts of *unit* that the ranker half updates.

- A single is one ranker with a complete ranking.
- A tally is a row with a count, whose rankers are dealt out over its completions and the clusters.
- A latent is one ranker with an incomplete answer; a row with a count that is no tally has one per ranker.
"""

from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import is_complete
from raysamplers.data.storage import Entries, Kind
from raysamplers.families.mallows.neighbours import fill_masks, suits_lanes
from raysamplers.families.mallows.state import Arcs, Spec
from raysamplers.families.shared.completions import complete_rankings, completions, log_completions
from raysamplers.kernels.distances import KENDALL
from raysamplers.kernels.vectors import aligned

_MOST_COMPLETIONS = 40_320
_LEAST_COUNT = 16
_FEW_ITEMS, _MOST_CELLS = 16, 32_000_000  # beyond these, or the cache, counting rank by rank is quicker


class Units(NamedTuple):
    """A shard's read-only data. Units are numbered singles first, then completions, then latents."""

    first: int  # the shard's first row in the whole data
    entries: Entries
    arcs: Arcs
    known: np.ndarray  # int16 (single or completion, item)
    columns: np.ndarray  # int16 (item, single) and padding, for label draws that run across rankers
    cells: np.ndarray  # uint64 (cell of a small table, word): a bit for each single who counts there
    single_row: np.ndarray
    tally_row: np.ndarray
    tally_start: np.ndarray  # tally g has the units from tally_start[g] up to tally_start[g + 1]
    latent_row: np.ndarray
    latent_copy: np.ndarray  # which of its row's rankers a latent is
    in_lanes: np.ndarray  # the latents that `neighbours` updates
    masks: np.ndarray  # uint32 (one of those, item)


def sort_rows(data: Rankings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which rows are singles, which are tallies, and how many units each row has."""
    entries, complete = data.entries, is_complete(data)
    single, tally = complete & (entries.count == 1), complete & (entries.count > 1)
    units = np.where(complete, 1, entries.count)
    # Few rows get this far: identical answers have been merged, and each stands for many rankers.
    for row in np.flatnonzero(~complete & (entries.kind == Kind.POSITIONS) & (entries.count >= _LEAST_COUNT)):
        size = log_completions(entries, int(row), data.n_items)
        if size <= np.log(min(_MOST_COMPLETIONS, entries.count[row])) + 1e-9:
            tally[row], units[row] = True, round(np.exp(size))
    return single, tally, units


def make_units(spec: Spec, data: Rankings, first: int) -> Units:
    """The units of a shard."""
    entries, n = data.entries, data.n_items
    single, tally, units = sort_rows(data)
    single_row, tally_row = np.flatnonzero(single), np.flatnonzero(tally)
    tally_start = len(single_row) + np.concatenate([[0], np.cumsum(units[tally])])
    known = np.empty((tally_start[-1], n), np.int16)
    known[: len(single_row)] = complete_rankings(data, single)
    known[tally_start[:-1][units[tally] == 1]] = complete_rankings(data, tally & (units == 1))
    for g in np.flatnonzero(units[tally] > 1):
        known[tally_start[g] : tally_start[g + 1]] = completions(entries, tally_row[g], n)
    with_columns = spec.n_clusters > 1 and spec.metric <= KENDALL
    columns = aligned(n, len(single_row) * with_columns, np.int16)
    if with_columns:
        columns[:, : len(single_row)] = known[: len(single_row)].T
    cells = _cells(spec, known[: len(single_row)])
    latent = ~single & ~tally
    latent_row = np.repeat(np.flatnonzero(latent), units[latent])
    in_lanes = np.flatnonzero(
        suits_lanes(spec.metric, spec.mistakes, n, entries)[latent_row] & (spec.scans > 0)
    )
    masks = np.zeros((len(in_lanes), n), np.uint32)
    if len(in_lanes):
        fill_masks(entries, latent_row[in_lanes], masks)
    latent_copy = (np.arange(len(latent_row)) - np.searchsorted(latent_row, latent_row)).astype(np.int32)
    rows = single_row, tally_row, tally_start, latent_row, latent_copy
    return Units(first, entries, make_arcs(entries), known, columns, cells, *rows, in_lanes, masks)


def make_arcs(entries: Entries) -> Arcs:
    """The arcs of the rankers who stated pairs."""
    sizes = np.diff(entries.start)
    paired = entries.kind == Kind.PAIRS
    own, row = np.repeat(paired, sizes), np.repeat(np.flatnonzero(paired), sizes[paired])
    winner, loser = entries.item[own], entries.place[own]
    item, other = np.concatenate([winner, loser]), np.concatenate([loser, winner])
    order = np.lexsort((item, np.tile(row, 2)))
    sign = np.repeat(np.array([1, -1], np.int8), len(row))
    return Arcs(np.concatenate([[0], np.cumsum(2 * sizes * paired)]), item[order], other[order], sign[order])


def _cells(spec: Spec, rankings: np.ndarray) -> np.ndarray:
    singles, n = rankings.shape
    if not spec.tabled or spec.n_clusters == 1 or n > _FEW_ITEMS or singles * n * n > _MOST_CELLS:
        return np.zeros((0, 0), np.uint64)
    ranks = np.ascontiguousarray(rankings.T)[:, None]
    own = ranks < ranks[:, 0] if spec.metric == KENDALL else ranks == np.arange(n)[:, None]
    bits = np.packbits(own.reshape(n * n, singles), axis=1, bitorder="little")
    cells = aligned(n * n, bits.shape[1], np.uint8)
    cells[:, : bits.shape[1]] = bits
    return cells.view(np.uint64)
