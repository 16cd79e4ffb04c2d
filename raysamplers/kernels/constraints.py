"""What a ranker's answers say about the complete ranking behind them.

Items that the answers cannot tell apart form a *class*: the items of one tie or tier, or all those that
were not mentioned. Swapping two items of one class never contradicts the answers. Class 0 holds the
unmentioned items; the others are numbered in the order of the entries. With pairs, every mentioned item
is a class of its own.
"""

from typing import NamedTuple

import numpy as np

from raysamplers.data.storage import Entries, Kind
from raysamplers.kernels.casts import i64, u32
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import below, shuffle

POSITIONS, TIERS, PAIRS = (int(kind) for kind in Kind)


class Classes(NamedTuple):
    """The classes of one ranker, filled in by `classify`."""

    of_item: np.ndarray  # each item's class
    start: np.ndarray  # class t has start[t + 1] - start[t] items
    group: np.ndarray  # each class's group; consecutive classes of one group are consecutive tiers
    cursor: np.ndarray  # work space, one per class


def new_classes(n: int) -> Classes:
    """Room for the classes of one ranker over n items."""
    return Classes(np.zeros(n, np.uint16), *np.zeros((3, n + 3), np.int32))


@routine
def classify(entries: Entries, row: int, classes: Classes) -> int:
    """Fills `classes` for one ranker and returns how many there are, class 0 included."""
    of_item, start, group = classes.of_item, classes.start, classes.group
    n, first, count, mentioned = len(of_item), entries.start[row], 1, 0
    for item in range(n):
        of_item[item] = 0
    if entries.kind[row] == PAIRS:
        for e in range(2 * first, 2 * entries.start[row + 1]):
            item = entries.place[e >> 1] if e & 1 else entries.item[e >> 1]
            if of_item[item] == 0:
                of_item[item], start[count], group[count] = count, mentioned, count
                count, mentioned = count + 1, mentioned + 1
    else:
        last_place, last_group = -1, -1
        for e in range(first, entries.start[row + 1]):
            this_group = entries.group[e] if len(entries.group) else 0
            start[count], group[count] = mentioned, this_group
            count += (entries.place[e] != last_place) | (this_group != last_group)
            of_item[u32(entries.item[e])] = count - 1
            last_place, last_group, mentioned = entries.place[e], this_group, mentioned + 1
    for t in range(1, count):
        start[t] += n - mentioned
    start[0], start[count], group[0], group[count] = 0, n, -1, -2
    return count


@inline
def rewind(classes: Classes, count: int) -> None:
    """Points each class's cursor at its start."""
    for t in range(count):
        classes.cursor[t] = classes.start[t]


@routine
def compatible_ranking(
    entries: Entries, row: int, guide: np.ndarray, ranking: np.ndarray, classes: Classes, work: np.ndarray
) -> None:
    """Writes a ranking that agrees with a ranker's answers and otherwise follows the order `guide`.

    Pairs in a cycle cannot all be honoured. `work` is an int32 array of shape (2, n).
    """
    n, count = len(guide), classify(entries, row, classes)
    of_item, start, cursor = classes.of_item, classes.start, classes.cursor
    if entries.kind[row] == PAIRS:
        _sort_pairs(entries, row, guide, ranking, classes, work)
        return
    # held[start[t] + k] becomes the position of the k-th item of class t.
    held, taken = work[0], work[1]
    rewind(classes, count)
    if entries.kind[row] == POSITIONS:
        for p in range(n):
            taken[p] = 0
        for t in range(1, count):
            place = entries.place[entries.start[row] + start[t] - start[1]]
            for k in range(start[t + 1] - start[t]):
                taken[place + k] = t
    else:
        # Each group keeps the positions that the guide gives it, and fills them tier by tier.
        for t in range(1, count):
            if classes.group[t] == classes.group[t - 1]:
                cursor[t] = -1
        for p in range(n):
            head = i64(of_item[guide[p]])
            while cursor[head] < 0:
                head -= 1
            taken[p] = head
    for p in range(n):
        held[cursor[taken[p]]] = p
        cursor[taken[p]] += 1
    rewind(classes, count)
    for p in range(n):
        t = of_item[guide[p]]
        ranking[guide[p]] = held[cursor[t]]
        cursor[t] += 1


@routine
def _sort_pairs(
    entries: Entries, row: int, guide: np.ndarray, ranking: np.ndarray, classes: Classes, work: np.ndarray
) -> None:
    """A topological sort of the mentioned items, into the positions that the guide gives them."""
    n, defeats = len(guide), work[0]
    for item in range(n):
        defeats[item], ranking[item] = 0, -1
    for e in range(entries.start[row], entries.start[row + 1]):
        defeats[entries.place[e]] += 1
    for p in range(n):
        if classes.of_item[guide[p]] == 0:
            ranking[guide[p]] = p
            continue
        best = -1
        for q in range(n):
            item = guide[q]
            if classes.of_item[item] and ranking[item] < 0 and (best < 0 or defeats[item] < defeats[best]):
                best = item
        ranking[best] = p
        for e in range(entries.start[row], entries.start[row + 1]):
            defeats[entries.place[e]] -= entries.item[e] == best


@routine
def random_compatible_ranking(
    entries: Entries, row: int, rng: np.ndarray, ranking: np.ndarray, classes: Classes, work: np.ndarray
) -> float:
    """Draws a ranking that agrees with a ranker's answers; pairs must hold no cycle.

    Returns minus the log probability of the draw. For positions and tiers the draw is uniform, so this is
    the log of the number of such rankings. `work` is an int32 array of at least (3, n).
    """
    n, guide = len(ranking), work[2, : len(ranking)]
    for p in range(n):
        guide[p] = p
    shuffle(rng, guide)
    count = classify(entries, row, classes)
    surprise = 0.0
    if entries.kind[row] != POSITIONS:
        # The ways to interleave the groups with each other and with the unmentioned items.
        run = 0
        for t in range(count):
            if t <= 1 or (entries.kind[row] == TIERS and classes.group[t] != classes.group[t - 1]):
                run = 0
            for k in range(classes.start[t], classes.start[t + 1]):
                run += 1
                surprise += np.log((k + 1) / run)
    for t in range(count):
        for k in range(classes.start[t + 1] - classes.start[t]):
            surprise += np.log(k + 1.0)
    if entries.kind[row] != PAIRS:
        compatible_ranking(entries, row, guide, ranking, classes, work)
        return surprise
    return surprise + _random_extension(entries, row, rng, ranking, classes, work)


@routine
def _random_extension(
    entries: Entries, row: int, rng: np.ndarray, ranking: np.ndarray, classes: Classes, work: np.ndarray
) -> float:
    """A topological sort that picks uniformly among the undefeated items at each step."""
    n, defeats, ready, guide = len(ranking), work[0], work[1], work[2]
    waiting, surprise = 0, 0.0
    for item in range(n):
        defeats[item] = 0
    for e in range(entries.start[row], entries.start[row + 1]):
        defeats[entries.place[e]] += 1
    for item in range(n):
        if classes.of_item[item] and defeats[item] == 0:
            ready[waiting], waiting = item, waiting + 1
    for p in range(n):
        item = guide[p]
        if classes.of_item[item]:
            surprise += np.log(waiting)
            chosen, waiting = below(rng, waiting), waiting - 1
            item, ready[chosen] = ready[chosen], ready[waiting]
            for e in range(entries.start[row], entries.start[row + 1]):
                if entries.item[e] == item:
                    defeats[entries.place[e]] -= 1
                    if defeats[entries.place[e]] == 0:
                        ready[waiting], waiting = entries.place[e], waiting + 1
        ranking[item] = p
    return surprise


@routine
def contradictions(entries: Entries, row: int, ranking: np.ndarray) -> int:
    """How many of a ranker's pairs a ranking reverses. For other answers, zero only if it agrees with them."""
    begin, end, total = entries.start[row], entries.start[row + 1], 0
    if entries.kind[row] == PAIRS:
        for e in range(begin, end):
            total += ranking[u32(entries.item[e])] > ranking[u32(entries.place[e])]
        return total
    last_before = -1  # the last position of the tier before
    while begin < end:
        stop, first, last = begin, len(ranking), -1
        while stop < end and entries.place[stop] == entries.place[begin] and _related(entries, begin, stop):
            first, last = min(first, ranking[entries.item[stop]]), max(last, ranking[entries.item[stop]])
            stop += 1
        if entries.kind[row] == POSITIONS:
            total += first != entries.place[begin] or last != first + stop - begin - 1
        else:
            total += entries.place[begin] > 0 and first < last_before
        begin, last_before = stop, last
    return total


@routine
def _related(entries: Entries, one: int, other: int) -> bool:
    return len(entries.group) == 0 or entries.group[one] == entries.group[other]
