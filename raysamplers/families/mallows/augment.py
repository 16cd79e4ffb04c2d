"""Moves on one ranker's latent ranking, given the cluster, that keep it true to the ranker's answers.

Their target is the full conditional of the paper's sections 4.1 and 4.2, whose ratio is its equation 21.
They work on the relative permutation: `relative[p]` is the consensus rank of the item at position p.
"""

import math

import numpy as np

from raysamplers.data.storage import Entries
from raysamplers.families.mallows.class_swaps import swap_within, typical_reach
from raysamplers.families.mallows.state import Arcs, Scratch
from raysamplers.kernels.casts import i64, u16, u32, u64
from raysamplers.kernels.constraints import PAIRS, POSITIONS, rewind
from raysamplers.kernels.distances import (
    KENDALL,
    SPEARMAN,
    additive_swap_change,
    invert,
    is_additive,
    passing_change,
    swap_change,
)
from raysamplers.kernels.interleaving import FEWEST_TIERS, interleave
from raysamplers.kernels.jit import inline, part, routine
from raysamplers.kernels.lanes import halves, log32, uniform32
from raysamplers.kernels.rng import below, bits, categorical

_WINDOW = 48  # the most positions that one insertion weighs


@part
def refresh(
    metric: int,
    entries: Entries,
    arcs: Arcs,
    row: int,
    n_classes: int,
    rho: np.ndarray,
    relative: np.ndarray,
    rate: float,
    slip: float,
    passes: int,
    work: Scratch,
) -> None:
    """`passes` passes over a classified ranker. `slip` is the cost of reversing a pair; infinite forbids it."""
    classes, places, kind = work.classes, work.held[0], entries.kind[row]
    for item in range(len(rho)):
        work.class_of_rank[u16(rho[item])] = classes.of_item[item]
    if kind == POSITIONS:
        rewind(classes, n_classes)
        for p in range(len(rho)):
            t = work.class_of_rank[u16(relative[p])]
            places[u32(classes.cursor[t])] = p
            classes.cursor[t] += 1
    else:
        invert(relative, work.where)
        for _ in range(passes):
            if kind == PAIRS:
                _insert_compared(metric, arcs, row, rho, relative, rate, slip, work)
            else:
                _swap_rated(metric, entries, row, n_classes, rho, relative, rate, work)
        if classes.start[1] < 2:
            return
        if metric <= KENDALL and n_classes > FEWEST_TIERS:
            interleave_mentioned(metric, relative, rate, work)
        found = 0
        for p in range(len(rho)):
            places[u32(found)] = p
            found += work.class_of_rank[u16(relative[p])] == 0
        n_classes = 1  # only the unmentioned items are left
    for t in range(n_classes):
        own = places[classes.start[t] : classes.start[t + 1]]
        swap_within(metric, relative, own, rate, passes, work.rng, work.lanes, work.spare[0])


@routine
def interleave_mentioned(metric: int, relative: np.ndarray, rate: float, work: Scratch) -> None:
    """See `interleave`. The metric must have a `passing_change`."""
    for change in range(-2, 3):
        work.factors[change + 2] = math.exp(-rate * change)
    steepest = 2.0 * rate * (len(relative) if metric == SPEARMAN else 1)
    room = work.class_of_rank, work.spare, work.interleavings
    interleave(_passing, (metric, rate, work.factors), steepest, relative, room, work.rng)


@inline
def _passing(given: tuple[int, float, np.ndarray], p: int, moving: int, other: int) -> float:
    metric, rate, factors = given
    change = passing_change(metric, p, p + 1, moving, other)
    return math.exp(-rate * change) if metric == SPEARMAN else factors[u64(change + 2)]


@inline
def _room(group: np.ndarray, first: np.ndarray, last: np.ndarray, tier: int, n: int) -> tuple[int, int]:
    """The positions between a tier's neighbours."""
    low = last[tier - 1] + 1 if group[tier - 1] == group[tier] else 0
    high = first[tier + 1] - 1 if group[tier + 1] == group[tier] else n - 1
    return low, high


@routine
def _swap_rated(
    metric: int,
    entries: Entries,
    row: int,
    n_classes: int,
    rho: np.ndarray,
    relative: np.ndarray,
    rate: float,
    work: Scratch,
) -> None:
    """Offers each rated item a position between its neighbouring tiers, which its own move leaves in place."""
    n, rng, where, tier_of, group = len(rho), work.rng, work.where, work.class_of_rank, work.classes.group
    first, last = work.integers[0], work.integers[1]
    items = entries.item[entries.start[row] : entries.start[row + 1]]
    for t in range(n_classes):
        first[t], last[t] = n, -1
    for e in range(len(items)):
        rank = u16(rho[u32(items[e])])
        t = tier_of[rank]
        first[t], last[t] = min(first[t], where[rank]), max(last[t], where[rank])
    reach, allowance, (low32, high32) = typical_reach(metric, rate, n), work.lanes[0], halves(bits(rng))
    for e in range((len(items) + 15) & -16):
        allowance[e] = -log32(uniform32(low32, high32, e))
    for e in range(len(items)):
        rank = u16(rho[u32(items[e])])
        tier, i = i64(tier_of[rank]), i64(where[rank])
        low, high = _room(group, first, last, tier, n)
        narrow = high - low <= 2 * reach
        j = (low if narrow else i - reach) + below(rng, high - low + 1 if narrow else 2 * reach + 1)
        if j == i or j < low or j > high:
            continue
        displaced = u16(relative[j])
        other = i64(tier_of[displaced])
        if other != 0 and other != tier:
            low, high = _room(group, first, last, other, n)
            if i < low or i > high:
                continue
        if is_additive(metric):
            change = additive_swap_change(metric, i, j, i64(rank), i64(displaced))
        else:
            change = swap_change(metric, relative, i, j, work.spare[0])
        if rate * change < allowance[e]:
            relative[i], relative[j], where[rank], where[displaced] = displaced, rank, j, i
            if other != tier:
                _track(first, last, tier, j, tier_of, relative)
                if other != 0:
                    _track(first, last, other, i, tier_of, relative)


@inline
def _track(
    first: np.ndarray, last: np.ndarray, tier: int, at: int, tier_of: np.ndarray, relative: np.ndarray
) -> None:
    """Corrects a tier's first and last position after one of its items has moved to `at`."""
    low, high = u32(min(first[tier], at)), u32(max(last[tier], at))
    while tier_of[u16(relative[low])] != tier:
        low = u32(low + 1)
    while tier_of[u16(relative[high])] != tier:
        high = u32(high - 1)
    first[tier], last[tier] = low, high


@routine
def _insert_compared(
    metric: int,
    arcs: Arcs,
    row: int,
    rho: np.ndarray,
    relative: np.ndarray,
    rate: float,
    slip: float,
    work: Scratch,
) -> None:
    """Takes out each compared item and puts it back by a Gibbs draw over the positions open to it."""
    n, where, pull, strict = len(rho), work.where, work.integers[2], slip == np.inf
    arc, end = arcs.start[row], arcs.start[row + 1]
    for rank in range(n):
        pull[rank] = 0
    while arc < end:
        item, begin = arcs.item[arc], arc
        at, low, high = i64(where[rho[item]]), 0, n - 1
        if n > _WINDOW:
            # Every position in a window is equally likely to have chosen that window.
            low = at - below(work.rng, _WINDOW)
            low, high = max(low, 0), min(low + _WINDOW - 1, high)
        while arc < end and arcs.item[arc] == item:
            rank = u16(rho[u32(arcs.other[arc])])
            pull[rank] += arcs.sign[arc]
            low = max(low, where[rank] + 1 if strict and arcs.sign[arc] < 0 else 0)
            high = min(high, where[rank] - 1 if strict and arcs.sign[arc] > 0 else n)
            arc += 1
        if high > low:
            _insert(metric, relative, at, low, high, rate, 0.0 if strict else slip, work)
        for used in range(begin, arc):
            pull[u16(rho[u32(arcs.other[used])])] = 0


@routine
def _insert(
    metric: int, relative: np.ndarray, at: int, low: int, high: int, rate: float, slip: float, work: Scratch
) -> None:
    """Slides the item at `at` from `low` to `high`, weighing each position, and leaves it at one of them."""
    moved, logits, pull = relative[at], work.logits[: high - low + 1], work.integers[2]
    for p in range(at, low, -1):
        relative[p] = relative[p - 1]
    relative[low], logits[0] = moved, 0.0
    for p in range(low, high):
        passed = relative[p + 1]
        if metric <= KENDALL:
            change = passing_change(metric, p, p + 1, moved, passed)
        else:
            change = swap_change(metric, relative, p, p + 1, work.spare[0])
        logits[p + 1 - low] = logits[p - low] - rate * change - slip * pull[u16(passed)]
        relative[p], relative[p + 1] = passed, moved
    target = low + categorical(work.rng, logits)
    for p in range(high, target, -1):
        relative[p] = relative[p - 1]
    relative[target] = moved
    for p in range(low, high + 1):
        work.where[u16(relative[p])] = p
