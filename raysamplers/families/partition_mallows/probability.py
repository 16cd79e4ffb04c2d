"""The probability of a complete or top-k list, and an exact draw of the rest of it. Equations are those of Zhu et al.

Both models first order some items, the *anchors*, and then drop each other item into one of the gaps around
them, independently and with probability proportional to depth ** -gamma. The items of one gap, a *run*, are
in random order. In Partition-Mallows the anchors are the relevant items, in a Mallows order with scale
theta = phi * gamma, and depth counts gaps from the bottom. In BARD they are the background items, in random
order (theta = 0), and depth counts from the top.
"""

import math

import numpy as np

from raysamplers.families.partition_mallows.state import (
    AHEAD,
    DEPTHS,
    DISTANCE,
    ORDERS,
    RUN,
    UNLISTED,
    Law,
    Scratch,
)
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import categorical, shuffle, uniform


@inline
def is_anchor(bard: bool, role: int) -> bool:
    """Whether an item with this role is an anchor."""
    return (role >= 0) != bard


@inline
def depth(bard: bool, anchors: int, ahead: int) -> int:
    """The depth of the gap that has `ahead` anchors before it."""
    return ahead + 1 if bard else anchors + 1 - ahead


@inline
def count_anchors(bard: bool, role: np.ndarray) -> int:
    """The number of anchors."""
    anchors = 0
    for item in range(len(role)):
        anchors += is_anchor(bard, role[item])
    return anchors


@routine
def summarise(
    law: Law,
    order: np.ndarray,
    length: int,
    role: np.ndarray,
    anchors: int,
    seen: np.ndarray,
    out: np.ndarray,
) -> None:
    """Writes all that the likelihood needs of a list."""
    orders, depths, distance, ahead, run = 0.0, 0.0, 0, 0, 0
    for p in range(length):
        own = role[order[p]]
        if not is_anchor(law.bard, own):
            run += 1
            orders, depths = orders + law.log[run], depths + law.log[depth(law.bard, anchors, ahead)]
            continue
        if not law.bard:
            distance, seen[ahead] = distance + own, own
            for j in range(ahead):
                distance -= seen[j] < own
        ahead, run = ahead + 1, 0
    out[ORDERS], out[DEPTHS], out[DISTANCE], out[AHEAD], out[RUN] = orders, depths, distance, ahead, run
    out[UNLISTED] = len(role) - anchors - (length - ahead)


@routine
def fill_sums(law: Law, gamma: float, anchors: int, sums: np.ndarray) -> None:
    """Running sums of depth ** -gamma, from the bottom gap up. In BARD they also serve fewer anchors."""
    total = 0.0
    sums[anchors + 2 if law.bard else 0] = 0.0
    for ahead in range(anchors, -1, -1):
        at = depth(law.bard, anchors, ahead)
        total += math.exp(-gamma * law.log[at])
        sums[at] = total


@inline
def weight_from(bard: bool, sums: np.ndarray, anchors: int, ahead: int) -> float:
    """The total weight of the gaps that have at least `ahead` anchors before them."""
    return float(sums[ahead + 1] - sums[anchors + 2] if bard else sums[anchors + 1 - ahead])


@routine
def log_unlisted(
    law: Law, gamma: float, sums: np.ndarray, anchors: int, ahead: int, run: int, unlisted: int
) -> float:
    """The log weight with which the unlisted items fall behind the list: a sum over how many join its last run."""
    if unlisted == 0:
        return 0.0
    if run == 0:
        return unlisted * math.log(weight_from(law.bard, sums, anchors, ahead))
    log_here, factorial = -gamma * law.log[depth(law.bard, anchors, ahead)], law.log_factorial
    if ahead == anchors:
        return float(unlisted * log_here + factorial[unlisted] + factorial[run] - factorial[run + unlisted])
    later = weight_from(law.bard, sums, anchors, ahead + 1)
    odds, term, total, shift = math.exp(log_here) / later, 1.0, 1.0, unlisted * math.log(later)
    for joined in range(unlisted):
        term *= (unlisted - joined) * odds / (run + joined + 1)
        total += term
        if total > 1e200:
            shift, term, total = shift + math.log(total), term / total, 1.0
        if term < 1e-17 * total:
            break
    return shift + math.log(total)


@routine
def log_mallows(theta: float, distance: float, anchors: int, listed: int) -> float:
    """Equation 17 for the first `listed` anchors, each chosen in turn from those that are left."""
    ratio, choices, product, value = math.exp(-theta), 0.0, 1.0, -theta * distance
    for left in range(1, anchors + 1):
        choices = 1.0 + ratio * choices
        if left > anchors - listed:
            product *= choices
            if product > 1e200:
                value, product = value - math.log(product), 1.0
    return value - math.log(product)


@routine
def log_list(
    law: Law, summary: np.ndarray, anchors: int, gamma: float, phi: float, sums: np.ndarray
) -> float:
    """The log of equation 18 (5 for BARD), summed as in 31 for a top-k list. `sums` must be filled for this gamma."""
    ahead, dropped = int(summary[AHEAD]), law.n - anchors
    value = log_unlisted(law, gamma, sums, anchors, ahead, int(summary[RUN]), int(summary[UNLISTED]))
    value -= (
        summary[ORDERS]
        + gamma * summary[DEPTHS]
        + dropped * math.log(weight_from(law.bard, sums, anchors, 0))
    )
    if law.bard:
        return float(value + law.log_factorial[anchors - ahead] - law.log_factorial[anchors])
    return value + log_mallows(phi * gamma, summary[DISTANCE], anchors, ahead)


@inline
def log_list_afresh(
    law: Law, summary: np.ndarray, anchors: int, gamma: float, phi: float, sums: np.ndarray
) -> float:
    """`log_list` at a new gamma, for which it fills `sums`."""
    fill_sums(law, gamma, anchors, sums)
    return log_list(law, summary, anchors, gamma, phi, sums)


@inline
def log_random(law: Law, length: int) -> float:
    """The log-likelihood of a list from a ranker who answers at random."""
    return float(law.log_factorial[law.n - length] - law.log_factorial[law.n])


@routine
def finish_list(
    law: Law, rank: np.ndarray, role: np.ndarray, summary: np.ndarray, gamma: float, phi: float, work: Scratch
) -> None:
    """Gives the unlisted items, whose rank is n, an exact draw of their ranks."""
    n, anchors, rng = len(role), count_anchors(law.bard, role), work.rng
    ahead, unlisted = int(summary[AHEAD]), int(summary[UNLISTED])
    waiting, dropped, sizes = work.waiting, work.dropped, work.run_sizes
    left = found = 0
    for item in range(n):
        if is_anchor(law.bard, role[item]):
            waiting[left if law.bard else role[item]], left = item, left + 1
        elif rank[item] == n:
            dropped[found], found = item, found + 1
    left = 0
    for j in range(anchors):
        waiting[left] = waiting[j]
        left += rank[waiting[j]] == n
    shuffle(rng, dropped[:unlisted])
    _mallows_order(rng, 0.0 if law.bard else phi * gamma, waiting[:left])
    _run_sizes(law, anchors, summary, gamma, work, sizes)
    position = n - left - unlisted
    for gap in range(ahead, anchors + 1):
        for _ in range(sizes[gap]):
            found -= 1
            rank[dropped[found]], position = position, position + 1
        if gap < anchors:
            rank[waiting[gap - ahead]], position = position, position + 1


@routine
def _mallows_order(rng: np.ndarray, theta: float, items: np.ndarray) -> None:
    if theta < 1e-12:
        shuffle(rng, items)
        return
    for j in range(len(items) - 1):
        left = len(items) - j
        skipped = min(int(-math.log1p(uniform(rng) * math.expm1(-theta * left)) / theta), left - 1)
        for k in range(j + skipped, j, -1):
            items[k], items[k - 1] = items[k - 1], items[k]


@routine
def _run_sizes(
    law: Law, anchors: int, summary: np.ndarray, gamma: float, work: Scratch, sizes: np.ndarray
) -> None:
    """Draws how many unlisted items fall in each gap, with the terms of `log_unlisted` for the first."""
    ahead, run, unlisted = int(summary[AHEAD]), int(summary[RUN]), int(summary[UNLISTED])
    for gap in range(ahead, anchors + 1):
        sizes[gap] = 0
    sizes[ahead] = unlisted
    if ahead == anchors:
        return
    fill_sums(law, gamma, anchors, work.sums)
    later = weight_from(law.bard, work.sums, anchors, ahead + 1)
    log_odds = -gamma * law.log[depth(law.bard, anchors, ahead)] - math.log(later)
    for joined in range(unlisted + 1):
        work.weights[joined] = (
            joined * log_odds - law.log_factorial[unlisted - joined] - law.log_factorial[run + joined]
        )
    sizes[ahead] = categorical(work.rng, work.weights[: unlisted + 1])
    for _ in range(unlisted - sizes[ahead]):
        target, low, high = uniform(work.rng) * later, ahead + 1, anchors
        while low < high:
            middle = (low + high + 1) // 2
            if weight_from(law.bard, work.sums, anchors, middle) >= target:
                low = middle
            else:
                high = middle - 1
        sizes[low] += 1
