"""The probability of an upset: that a Mallows ranking reverses the items at consensus ranks a < b."""

import math

import numpy as np

from raysamplers.data.storage import Entries, Kind
from raysamplers.kernels.distances import FOOTRULE, KENDALL
from raysamplers.kernels.jit import kernel, routine

METRICS = (FOOTRULE, KENDALL)
MOST_ITEMS = 300
_FIXED, _ITEM, _PLACE, _BOTH, _NONE = range(5)  # what closes in a step of the walk


def is_lone_pair(entries: Entries) -> np.ndarray:
    """Which rows hold one pair, or two items in order or in one tier."""
    sizes = np.diff(entries.start)
    return np.where(entries.kind == Kind.PAIRS, sizes == 1, (entries.kind == Kind.TIERS) & (sizes == 2))


def sides(entries: Entries, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The winner and the loser of lone pairs, and whether they say anything: two items in one tier do not."""
    first, last, paired = entries.start[rows], entries.start[rows + 1] - 1, entries.kind[rows] == Kind.PAIRS
    loser = np.where(paired, entries.place[first], entries.item[last])
    return entries.item[first], loser, paired | (entries.place[last] > 0)


def log_upsets(metric: int, n: int, rate: float) -> np.ndarray:
    """The log probability for each pair of ranks, in the order of `np.tril_indices(n, -1)`."""
    b, a = np.tril_indices(n, -1)
    if metric == FOOTRULE:
        return _footrule(n, rate)[b, a]
    # Mallows (1957): with q = exp(-rate) and gap g, it is g q^g / (1 - q^g) less the same at g + 1.
    gap = b - a
    nearer, further = gap / -np.expm1(-rate * gap), (gap + 1) / -np.expm1(-rate * (gap + 1))
    return np.log(nearer - further * math.exp(-rate)) - rate * gap


@kernel
def _footrule(n: int, rate: float) -> np.ndarray:
    """(b, a) log probabilities, in O(n^3).

    Walk through the ranks: at step t, item t and position t arrive, while k earlier items and k earlier
    positions are still open. The two take each other, or each takes an open one at random or stays open.
    For each a, the walk carries the chance that a is `waiting` for a position, and otherwise the expected number
    of open positions `ahead` of its own. Those decide whether a later item gets in before it.
    """
    steps, upsets = _steps(n, rate), np.zeros((n, n))
    state, waiting, ahead = np.zeros((3, 2, n // 2 + 2))
    state[0, 0] = 1.0
    for a in range(n - 1):
        now, after = state[a % 2], state[1 - a % 2]
        after[:], waiting[:], ahead[:] = 0.0, 0.0, 0.0
        for k in range(min(a, n - a) + 1):
            chance, fewer = steps[a, k] * now[k], max(k - 1, 0)
            after[k] += chance[_FIXED] + chance[_ITEM] + chance[_PLACE]
            after[fewer] += chance[_BOTH]
            after[k + 1] += chance[_NONE]
            waiting[0, k] += chance[_PLACE]
            waiting[0, k + 1] += chance[_NONE]
            ahead[0, k] += chance[_FIXED] * k + chance[_ITEM] * fewer / 2
            ahead[0, fewer] += chance[_BOTH] * fewer / 2
        log_scale = 0.0  # both chances fade from step to step, and would underflow
        for b in range(a + 1, n):
            turn, most = (b - a - 1) % 2, min(b, n - b)
            total = waiting[turn, 1 : most + 1].sum() + ahead[turn, 1 : most + 1].sum()
            waiting[turn] /= total
            ahead[turn] /= total
            waiting[1 - turn], ahead[1 - turn], log_scale = 0.0, 0.0, log_scale + math.log(total)
            upset = _pass(steps[b], most, waiting[turn], ahead[turn], waiting[1 - turn], ahead[1 - turn])
            upsets[b, a] = log_scale + math.log(upset)
    return upsets


@routine
def _pass(
    step: np.ndarray,
    most: int,
    waiting: np.ndarray,
    ahead: np.ndarray,
    still_waiting: np.ndarray,
    still_ahead: np.ndarray,
) -> float:
    """Takes the walk over one later item, and returns the probability that this item comes before a."""
    upset = 0.0
    for k in range(1, most + 1):
        fixed, item, place, both = step[k, _FIXED], step[k, _ITEM], step[k, _PLACE], step[k, _BOTH]
        none = step[k, _NONE]
        spared = 1.0 - 1.0 / k  # the chance that a given open item or position is not the one taken
        # Two items that both wait are equally likely to be placed first.
        upset += (
            waiting[k] * (fixed + item + both + (none + place * spared) / 2) + ahead[k] * (item + both) / k
        )
        still_waiting[k] += waiting[k] * (fixed + item + place * spared)
        still_waiting[k - 1] += waiting[k] * both * spared
        still_waiting[k + 1] += waiting[k] * none
        still_ahead[k] += ahead[k] * (fixed + place + item * spared) + waiting[k] * place
        still_ahead[k - 1] += (ahead[k] + waiting[k]) * both * spared
        still_ahead[k + 1] += ahead[k] * none
    return upset


@kernel
def _steps(n: int, rate: float) -> np.ndarray:
    """(step, open items, what closes): the walk's transition probabilities, from its backward sums."""
    steps, later, ways = np.zeros((n, n // 2 + 2, 5)), np.full(n // 2 + 3, -np.inf), np.zeros(5)
    later[0] = 0.0
    for t in range(n - 1, -1, -1):
        before = np.full(len(later), -np.inf)
        for k in range(min(t, n - t) + 1):
            ways[_FIXED], ways[_NONE] = later[k], later[k + 1]
            ways[_ITEM] = ways[_PLACE] = later[k] + np.log(float(k))
            ways[_BOTH] = later[max(k - 1, 0)] + 2.0 * np.log(float(k))
            top, total = ways.max(), 0.0
            for way in range(5):
                steps[t, k, way] = math.exp(ways[way] - top)
                total += steps[t, k, way]
            for way in range(5):
                steps[t, k, way] /= total
            before[k] = top + math.log(total) - 2.0 * rate * k
        later = before
    return steps
