"""The six distances between rankings.

All are right-invariant, so each is a function of one *relative* permutation: `relative[p]` is the
position, in the second ranking, of the item that the first ranking puts at position p. Positions start
at 0. `scratch` is an int16 array at least as long as `relative`.
"""

import numpy as np

from raysamplers.kernels.casts import i16, i32, i64, u16
from raysamplers.kernels.jit import inline, kernel, routine

FOOTRULE, SPEARMAN, HAMMING, KENDALL, CAYLEY, ULAM = range(6)  # as in `options.DISTANCES`


@inline
def is_additive(metric: int) -> bool:
    """Whether the distance is a sum over items of `penalty`."""
    return metric <= HAMMING


@inline
def penalty(metric: int, offset: int) -> int:
    """What an additive distance charges for one item that is `offset` positions off."""
    size = abs(offset)
    return size if metric == FOOTRULE else size * size if metric == SPEARMAN else min(size, 1)


@routine
def measure(metric: int, relative: np.ndarray, scratch: np.ndarray) -> int:
    """The distance of a relative permutation from the identity."""
    n = len(relative)
    if metric == FOOTRULE:
        narrow = i32(0)
        for p in range(n):
            narrow = i32(narrow + abs(i32(relative[p] - p)))
        return i64(narrow)
    if metric == KENDALL:
        return _inversions(relative, scratch)
    if metric == CAYLEY:
        return n - _cycles(relative, scratch)
    if metric == ULAM:
        return n - _longest_increasing(relative, scratch)
    total = 0
    for p in range(n):
        total += penalty(metric, relative[p] - p)
    return total


@routine
def _inversions(relative: np.ndarray, tree: np.ndarray) -> int:
    """Counts, for each value, the larger ones before it, in a Fenwick tree."""
    n, total = len(relative), 0
    for p in range(n):
        tree[p] = 0
    for p in range(n):
        total += p
        node = i64(relative[p])
        while node >= 0:
            total -= tree[node]
            node = (node & (node + 1)) - 1
        node = i64(relative[p])
        while node < n:
            tree[node] += 1
            node |= node + 1
    return total


@routine
def _cycles(relative: np.ndarray, seen: np.ndarray) -> int:
    cycles = 0
    for p in range(len(relative)):
        seen[p] = 0
    for p in range(len(relative)):
        cycles += seen[p] == 0
        at = p
        while seen[at] == 0:
            seen[at] = 1
            at = relative[at]
    return cycles


@routine
def _longest_increasing(relative: np.ndarray, tops: np.ndarray) -> int:
    """Patience sorting. There are few piles, so counting beats a binary search."""
    piles = 0
    for p in range(len(relative)):
        value, pile = relative[p], piles
        if piles > 0 and tops[piles - 1] > value:
            pile = 0
            for k in range(piles):
                pile += tops[k] < value
        tops[pile] = value
        piles = max(piles, pile + 1)
    return piles


@inline
def additive_swap_change(metric: int, i: int, j: int, at_i: int, at_j: int) -> int:
    """The change in an additive distance when the values at positions i and j trade places."""
    after = penalty(metric, at_j - i) + penalty(metric, at_i - j)
    return after - penalty(metric, at_i - i) - penalty(metric, at_j - j)


@routine
def swap_change(metric: int, relative: np.ndarray, i: int, j: int, scratch: np.ndarray) -> int:
    """The change in distance if positions i and j, which differ, were swapped."""
    at_i, at_j = relative[i], relative[j]
    if is_additive(metric):
        return additive_swap_change(metric, i, j, at_i, at_j)
    if metric == KENDALL:
        low, high, between = min(at_i, at_j), max(at_i, at_j), i16(0)
        span = relative[min(i, j) + 1 : max(i, j)]
        for p in range(len(span)):
            between = i16(between + ((span[p] > low) & (span[p] < high)))
        return (1 + 2 * between) * (1 if (at_i < at_j) == (i < j) else -1)
    if metric == CAYLEY:
        # A swap within a cycle splits it, and a swap across two cycles joins them.
        at = i64(at_i)
        while at != i and at != j:
            at = relative[at]
        return -1 if at == j else 1
    before = _longest_increasing(relative, scratch)
    relative[i], relative[j] = at_j, at_i
    after = _longest_increasing(relative, scratch)
    relative[i], relative[j] = at_i, at_j
    return before - after


@inline
def leap(values: np.ndarray, source: int, target: int) -> None:
    """Moves one value to `target` and shifts those in between by one place."""
    moved = values[source]
    step = 1 if target > source else -1
    while source != target:
        values[source] = values[source + step]
        source += step
    values[target] = moved


@inline
def invert(permutation: np.ndarray, inverse: np.ndarray) -> None:
    """Turns a ranking into an order, or an order into a ranking."""
    for k in range(len(permutation)):
        inverse[u16(permutation[k])] = k


@routine
def between(metric: int, first: np.ndarray, second: np.ndarray, scratch: np.ndarray) -> int:
    """The distance between two rankings. `scratch` has two rows here."""
    if metric == FOOTRULE:  # this needs no relative permutation, and so vectorises
        total = i32(0)
        for item in range(len(first)):
            total = i32(total + abs(i32(first[item] - second[item])))
        return i64(total)
    relative = scratch[0]
    for item in range(len(first)):
        relative[u16(first[item])] = second[item]
    return measure(metric, relative, scratch[1])


@kernel
def distance_matrix(metric: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The distance from every int16 ranking in `first` to every one in `second`."""
    distances = np.empty((len(first), len(second)), np.int64)
    scratch = np.empty((2, first.shape[1]), np.int16)
    for a in range(len(first)):
        for b in range(len(second)):
            distances[a, b] = between(metric, first[a], second[b], scratch)
    return distances


@routine
def distance_after(
    metric: int, relative: np.ndarray, now: int, i: int, j: int, leaping: bool, scratch: np.ndarray
) -> int:
    """The distance, which is `now`, after a leap from i to j or a swap of the two. Nothing is changed."""
    if metric == ULAM or (metric == CAYLEY and leaping):
        move(relative, i, j, leaping)
        after = measure(metric, relative, scratch)
        move(relative, j, i, leaping)
        return after
    if not leaping:
        return now + swap_change(metric, relative, i, j, scratch)
    moved, step = relative[i], 1 if j > i else -1
    for p in range(i + step, j + step, step):
        now += passing_change(metric, p - step, p, moved, relative[p])
    return now


@inline
def passing_change(metric: int, i: int, j: int, at_i: int, at_j: int) -> int:
    """The change in an additive or the Kendall distance when the neighbours at i and j trade places."""
    if metric == KENDALL:
        return 1 if (at_i < at_j) == (i < j) else -1
    return additive_swap_change(metric, i, j, at_i, at_j)


@inline
def move(values: np.ndarray, i: int, j: int, leaping: bool) -> None:
    """A leap from i to j, or a swap. The same move from j to i undoes it."""
    if leaping:
        leap(values, i, j)
    else:
        values[i], values[j] = values[j], values[i]


@routine
def sort_items(values: np.ndarray, order: np.ndarray) -> None:
    """Writes the items by rising value. Shell's sort needs no memory and compiles quickly."""
    for k in range(len(order)):
        order[k] = k
    gap = len(order)
    while gap > 1:
        gap = gap // 3 + 1
        for k in range(gap, len(order)):
            item, at = order[k], k
            while at >= gap and values[order[at - gap]] > values[item]:
                order[at] = order[at - gap]
                at -= gap
            order[at] = item
