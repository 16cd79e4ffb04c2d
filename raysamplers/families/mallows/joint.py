"""Joint moves: items trade places in a consensus, and in every latent ranking whose answers allow it.

Imputed ranks resemble the consensus, and with many rankers they pin even the order of items that nobody
compared. Changing both at once is an involution that leaves the distances of the members who *follow* much as
they are, so the other members decide. It takes three steps, none of which needs an extra message:

1. rankers report `saved`, which is what following saves of each move's cost in distance, and the `slips`,
   which is how many more stated pairs it reverses;
2. clusters accept or refuse each move on the rest of its cost, in place of their ordinary moves;
3. at the start of the next sweep, latent rankings follow the accepted moves.

A joint sweep offers either many disjoint swaps or one reflection. The choice depends on the sweep alone, so all
workers agree on it.
"""

from typing import NamedTuple

import numpy as np

from raysamplers.data.storage import Entries
from raysamplers.families.mallows.reflections import BLOCKS, GROUPS, SWAP, choose_sides, reflect
from raysamplers.families.mallows.state import Scratch, Spec
from raysamplers.kernels.casts import i64, u32
from raysamplers.kernels.constraints import PAIRS, POSITIONS, classify, contradictions
from raysamplers.kernels.distances import KENDALL, swap_change
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import subkey

NO_MOVE, SWAPS, REFLECTION = range(3)
_SCALES = 6  # gaps run up to 2, 4, ... 64
_REFLECTIONS = (BLOCKS, GROUPS, BLOCKS, SWAP)
Swaps = tuple[np.ndarray, np.ndarray, int, bool]  # a consensus order, `choose_pairs`, and `is_lenient`


class Following(NamedTuple):
    """Work space for deciding which moves one ranker follows."""

    starts: np.ndarray  # uint16: the consensus positions at which swaps begin
    earliest: np.ndarray  # per item: the earlier of its own latent position and that of its partner in a swap
    latest: np.ndarray
    partner: np.ndarray
    blocked: np.ndarray  # per item
    slips: np.ndarray  # per item
    side: np.ndarray  # int16 (cluster, item)
    reflected: np.ndarray  # int16 (cluster, item): each consensus after the reflection
    image: np.ndarray  # int16: the ranker's ranking after it


def new_following(n: int, clusters: int) -> Following:
    """Work space for n items."""
    (earliest, latest, partner, blocked, slips) = np.zeros((5, n), np.int32)
    tables = np.zeros((2, clusters, n), np.int16)
    starts, image = np.zeros(n, np.uint16), np.zeros(n, np.int16)
    return Following(starts, earliest, latest, partner, blocked, slips, tables[0], tables[1], image)


@inline
def joint_move(spec: Spec, sweep: int) -> int:
    """The joint move that this sweep makes."""
    if spec.joint_period == 0 or sweep < 0 or sweep % spec.joint_period != 1:
        return NO_MOVE
    reflecting = spec.reflection_period > 0 and (sweep // spec.joint_period + 1) % spec.reflection_period == 0
    return REFLECTION if reflecting else SWAPS


@inline
def is_lenient(spec: Spec, sweep: int) -> bool:
    """Whether rankers follow at the cost of a mistake. That suits a large alpha, and staying suits a small one."""
    return spec.mistakes and subkey(1, sweep) > 0


@routine
def choose_pairs(spec: Spec, sweep: int, starts: np.ndarray) -> tuple[int, int]:
    """Lists disjoint pairs of consensus positions (start, start + gap), and returns their number and the gap.

    Their costs must not interact: for Kendall they are neighbours, and for Cayley and Ulam there is only one.
    """
    n, word = len(starts), subkey(0, sweep) & (2**62 - 1)
    adjacent = spec.metric == KENDALL or (spec.reflection_period > 0 and word >> 61 == 1)
    gap = 1 if adjacent else 1 + (word >> 8) % min(n - 1, 2 << (word % _SCALES))
    if spec.metric > KENDALL:
        starts[0] = (word >> 32) % (n - gap)
        return 1, gap
    count, offset = 0, (word >> 32) % (2 * gap)
    for p in range(n - gap):
        starts[count] = p
        count += (p + offset) // gap % 2
    return count, gap


@routine
def choose_reflection(spec: Spec, sweep: int, rho: np.ndarray, side: np.ndarray) -> None:
    """Fills `side` for this sweep's reflection of a consensus."""
    key = subkey(2, sweep)
    choose_sides(key, _REFLECTIONS[key & 3], rho, spec.group, side)


@inline
def find_blocked(
    entries: Entries, row: int, ranking: np.ndarray, swaps: Swaps, following: Following, work: Scratch
) -> None:
    """Classifies a ranker, and marks the items that might cross one with which the ranker compared them.

    Whichever swaps are made, each item stays between its `earliest` and `latest` position. The marks depend on
    those alone, so each swap can be decided by itself, and its undoing is followed by the same rankers.
    """
    earliest, latest, partner = following.earliest, following.latest, following.partner
    (order, starts, gap, lenient), blocked = swaps, following.blocked
    n_classes, kind = classify(entries, row, work.classes), entries.kind[row]
    for item in range(len(ranking)):
        earliest[item], latest[item], partner[item] = ranking[item], ranking[item], item
        blocked[item], following.slips[item] = kind == POSITIONS, 0
    if kind == POSITIONS:
        return
    for p in starts:
        a, b = order[p], order[p + gap]
        earliest[a] = earliest[b] = min(ranking[a], ranking[b])
        latest[a] = latest[b] = max(ranking[a], ranking[b])
        partner[a], partner[b] = b, a
    items = entries.item[entries.start[row] : entries.start[row + 1]]
    if kind == PAIRS:
        for e in range(len(items)):
            winner, loser = u32(items[e]), u32(entries.place[entries.start[row] + e])
            if lenient and partner[winner] == loser:
                following.slips[winner] += 1 if ranking[winner] < ranking[loser] else -1
            else:
                crossing = (latest[winner] >= earliest[loser]) & (latest[loser] >= earliest[winner])
                blocked[winner] |= crossing
                blocked[loser] |= crossing
    else:
        first, last, tier_of = work.integers[0], work.integers[1], work.classes.of_item
        group = work.classes.group
        for t in range(n_classes):
            first[t], last[t] = len(ranking), -1
        for item in items:
            t = tier_of[item]
            first[t], last[t] = min(first[t], earliest[item]), max(last[t], latest[item])
        for item in items:
            t = tier_of[item]
            early = (group[t - 1] == group[t]) & (earliest[item] <= last[t - 1])
            blocked[item] = early | ((group[t + 1] == group[t]) & (latest[item] >= first[t + 1]))


@inline
def follows(a: int, b: int, following: Following, of_item: np.ndarray) -> bool:
    """Whether a member follows the swap of two items, after `find_blocked`."""
    return (of_item[a] == of_item[b]) | ((following.blocked[a] | following.blocked[b]) == 0)


@inline
def add_saved(
    metric: int, member: tuple, swaps: Swaps, sums: tuple, following: Following, work: Scratch
) -> None:
    """Adds a member's share to its cluster's saved distance and slips, after `find_blocked`."""
    (ranking, weight), (order, starts, gap, _), (saved, slips), relative = member, swaps, sums, work.where
    for p in range(len(order)):
        relative[p] = ranking[order[p]]
    for p in starts:
        a, b = order[p], order[p + gap]
        if follows(a, b, following, work.classes.of_item):
            saved[p] += weight * swap_change(metric, relative, i64(p), p + gap, work.spare[0])
            slips[p] += weight * (following.slips[a] + following.slips[b])


@inline
def follow_swaps(
    ranking: np.ndarray, order: np.ndarray, swapped: np.ndarray, following: Following, of_item: np.ndarray
) -> None:
    """Makes a member follow its cluster's accepted swaps, after `find_blocked`."""
    for p in range(len(order)):
        a, b = order[p], order[p + swapped[p]]
        if swapped[p] > 0 and follows(a, b, following, of_item):
            ranking[a], ranking[b] = ranking[b], ranking[a]


@inline
def reflect_member(
    entries: Entries,
    row: int,
    ranking: np.ndarray,
    side: np.ndarray,
    lenient: bool,
    following: Following,
    work: Scratch,
) -> tuple[bool, int]:
    """Fills `following.image`. Returns whether the member follows, and how many more pairs that reverses."""
    reflect(ranking, side, following.image, work.where)
    slips = contradictions(entries, row, following.image) - contradictions(entries, row, ranking)
    return slips == 0 or (lenient and entries.kind[row] == PAIRS), slips
