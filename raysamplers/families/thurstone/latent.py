"""One ranker's latent scores `z`, one at a time, given its cluster's scores."""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.thurstone.layout import Layout, beaten, cell_at
from raysamplers.kernels.casts import u16, u64
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import accept, below, exponential, uniform

_ODD, _EVERY, _EVEN = -1, 0, 1  # the tiers that a pass updates, counting from 0


class Cells(NamedTuple):
    """One ranker's answers, its latent scores, and their items."""

    layout: Layout
    row: int
    z: np.ndarray
    item: np.ndarray


@inline
def neutral_scores(layout: Layout, row: int, z: np.ndarray, item: np.ndarray) -> None:
    """Latent scores that satisfy a row's answers, spaced roughly as normal noise alone would space them."""
    at, group, tier = layout.start[row], 0, 0
    for k in range(len(z)):
        tier_end, end = k + 1 if layout.paired[row] else layout.tier_end[at + k], layout.group_end[at + k]
        middle = 0.5 * (tier + tier_end)
        z[k], item[k] = 0.6 * math.log((end - middle) / (middle - group)), layout.item[at + k]
        tier, group = k + 1 if k + 1 == tier_end else tier, k + 1 if k + 1 == end else group


@inline
def add_scores(
    layout: Layout, row: int, z: np.ndarray, item: np.ndarray, score: np.ndarray, lowered: np.ndarray
) -> None:
    """Adds the scores to `z`, each lowered as far as is needed to keep the answers true."""
    for k in range(len(z)):
        lowered[k] = score[item[k]]
    for k in range(len(z)):
        z[k] += lowered[k]
        first, end = beaten(layout, row, k)
        for other in range(first, end):
            lower = cell_at(layout, row, other)
            if lower >= 0:
                lowered[lower] = min(lowered[lower], lowered[k])


@inline
def slide(
    rng: np.ndarray, z: float, mean: float, variance: float, low: float, high: float, reflect: bool
) -> float:
    """A slice-sampling step for a normal truncated to (low, high), which holds `z`.

    The slice is an interval known in closed form, so the step is exact however far into a tail it is.
    Reflecting `z` in the slice, in place of drawing from it, lets changes cross a ranking as a wave and not
    as a random walk (Neal's over-relaxation).
    """
    radius = math.sqrt((z - mean) * (z - mean) + 2.0 * variance * exponential(rng))
    left, right = max(low, mean - radius), min(high, mean + radius)
    moved = left + (right - z) if reflect else left + uniform(rng) * (right - left)
    return min(max(moved, left), right)


@routine
def update_scores(
    cells: Cells, score: np.ndarray, variance: float, draws: int, reflections: int, rng: np.ndarray
) -> None:
    """Each latent score given the others: a normal, truncated by its neighbours (Section 4.1, step i).

    The first passes over the cells draw from their slices, and the later ones reflect in them.
    """
    _trade_loose(cells, score, variance, rng)
    for turn in range(draws + reflections):
        if cells.layout.paired[cells.row]:
            for k in range(len(cells.z)):
                _slide_on_arcs(cells, k, score, variance, turn >= draws, rng)
        else:
            _pass_over_tiers(cells, score, variance, turn >= draws, _EVERY, rng)


@routine
def reflect_scores(cells: Cells, score: np.ndarray, variance: float, backward: bool, rng: np.ndarray) -> None:
    """A pass of reflections whose reverse in time is the pass with `backward` the other way."""
    if cells.layout.paired[cells.row]:
        for k in range(len(cells.z)):
            _slide_on_arcs(cells, len(cells.z) - 1 - k if backward else k, score, variance, True, rng)
    else:
        _pass_over_tiers(cells, score, variance, True, _ODD if backward else _EVEN, rng)
        _pass_over_tiers(cells, score, variance, True, _EVEN if backward else _ODD, rng)


@inline
def _pass_over_tiers(
    cells: Cells, score: np.ndarray, variance: float, reflect: bool, which: int, rng: np.ndarray
) -> None:
    layout, row, z, item = cells
    tier_end, group_end = layout.tier_end[layout.start[row] :], layout.group_end[layout.start[row] :]
    # Unsigned indices spare the hot loop its checks for negative ones.
    one, first, high = u64(1), u64(0), math.inf
    while first < u64(len(z)):
        end, low, lowest = u64(tier_end[first]), -math.inf, math.inf
        last_tier = tier_end[first] == group_end[first]
        k, stop = end, end if last_tier else u64(tier_end[end])
        while k < stop:
            low, k = max(low, z[k]), k + one
        while first < end:
            moved = z[first]
            if which != _ODD:
                moved = slide(rng, moved, score[u16(item[first])], variance, low, high, reflect)
            z[first], lowest, first = moved, min(lowest, moved), first + one
        high, which = math.inf if last_tier else lowest, -which


@inline
def _slide_on_arcs(
    cells: Cells, k: int, score: np.ndarray, variance: float, reflect: bool, rng: np.ndarray
) -> None:
    layout, row, z, item = cells
    at, arcs, low, high = layout.start[row] + k, layout.arcs, -math.inf, math.inf
    for arc in range(layout.arc_start[at], layout.arc_start[at + 1]):
        if arcs[arc] >= 0:
            high = min(high, z[arcs[arc]])
        else:
            low = max(low, z[-1 - arcs[arc]])
    z[k] = slide(rng, z[k], score[item[k]], variance, low, high, reflect)


@inline
def _trade_loose(cells: Cells, score: np.ndarray, variance: float, rng: np.ndarray) -> None:
    """Metropolis swaps of the unranked items that fill a ranking's gaps."""
    layout, row, z, item = cells
    loose = layout.loose[layout.start[row] : layout.start[row] + layout.n_loose[row]]
    for k in range(len(loose)):
        a, b = loose[k], loose[below(rng, len(loose))]
        if accept(rng, (z[a] - z[b]) * (score[item[a]] - score[item[b]]) / variance):
            item[a], item[b] = item[b], item[a]
