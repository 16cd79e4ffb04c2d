"""One ranker's moves: the latent list, the quality gamma, and whether the answers are random."""

import math

import numpy as np

from raysamplers.data.storage import Entries
from raysamplers.families.partition_mallows.draw_or_maximize import draw_or_maximize
from raysamplers.families.partition_mallows.probability import (
    count_anchors,
    depth,
    fill_sums,
    is_anchor,
    log_list,
    log_list_afresh,
    log_random,
    summarise,
)
from raysamplers.families.partition_mallows.state import BOUND, Given, Law, Lists, Scratch
from raysamplers.kernels.casts import i64
from raysamplers.kernels.constraints import PAIRS, POSITIONS, classify
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import accept, below, uniform


@routine
def may_swap(entries: Entries, row: int, rank: np.ndarray, a: int, b: int) -> bool:
    """Whether a ranking would still agree with a ranker's answers if two items changed places.

    `contradictions` says the same, but takes up to twice as long, since it does not stop at the first.
    """
    rank[a], rank[b] = rank[b], rank[a]
    item, place, kind = entries.item, entries.place, entries.kind[row]
    first, last = entries.start[row], entries.start[row + 1]
    agrees, floor, highest, tied = True, -1, -1, 0
    for e in range(first, last):
        own = rank[item[e]]
        if kind == PAIRS:
            agrees = own < rank[place[e]]
        else:
            if e > first and len(entries.group) and entries.group[e] != entries.group[e - 1]:
                floor, highest, tied = -1, -1, 0
            elif e > first and place[e] != place[e - 1]:
                floor, tied = highest, 0
            highest, tied = max(highest, own), tied + 1
            agrees = own > floor
            if kind == POSITIONS:
                ends_tie = e + 1 == last or place[e + 1] != place[e]
                agrees = own >= place[e] and (not ends_tie or highest < place[e] + tied)
        if not agrees:
            break
    rank[a], rank[b] = rank[b], rank[a]
    return agrees


@inline
def swap_items(order: np.ndarray, rank: np.ndarray, a: int, b: int) -> None:
    """Makes two items change places in a complete list."""
    rank[a], rank[b] = rank[b], rank[a]
    order[rank[a]], order[rank[b]] = a, b


@routine
def _update_latent(law: Law, entries: Entries, lists: Lists, k: int, given: Given, work: Scratch) -> None:
    """List | answers, roles, phi, gamma (section 4.3): Metropolis swaps within the answers."""
    row, order, rank, gamma = lists.row[k], lists.order[k], lists.rank[k], lists.gamma[k]
    role, phi, heat = given.role, given.phi, given.heat * lists.trust[k]
    n, rng, anchors = len(order), work.rng, count_anchors(law.bard, role)
    positions, of_item, start = entries.kind[row] == POSITIONS, work.classes.of_item, work.classes.start
    if positions:
        classify(entries, row, work.classes)
    current = _placement_cost(law, order, role, anchors, gamma)
    for _ in range(2 * n):
        i = j = below(rng, n)
        if positions:
            own = of_item[order[i]]
            skip = below(rng, start[own + 1] - start[own])
            while skip:
                j = j + 1 if j + 1 < n else 0
                skip -= of_item[order[j]] == own
        else:
            j += int(math.exp(uniform(rng) * law.log[n])) * (2 * below(rng, 2) - 1)
        if j == i or j < 0 or j >= n:
            continue
        i, j = min(i, j), max(i, j)
        a: int = i64(order[i])
        b: int = i64(order[j])
        if not (positions or may_swap(entries, row, rank, a, b)):
            continue
        cost = 0.0 if law.bard else phi * gamma * _new_inversions(order, role, i, j)
        swap_items(order, rank, a, b)
        alike = (role[a] < 0) == (role[b] < 0)
        proposed = current if alike else _placement_cost(law, order, role, anchors, gamma)
        if accept(rng, heat * (cost + proposed - current)):
            current = proposed
        else:
            swap_items(order, rank, a, b)


@routine
def _placement_cost(law: Law, order: np.ndarray, role: np.ndarray, anchors: int, gamma: float) -> float:
    cost, ahead, run = 0.0, 0, 0
    for p in range(len(order)):
        if is_anchor(law.bard, role[order[p]]):
            cost += law.log_factorial[run] + gamma * run * law.log[depth(law.bard, anchors, ahead)]
            ahead, run = ahead + 1, 0
        else:
            run += 1
    return float(cost + law.log_factorial[run] + gamma * run * law.log[depth(law.bard, anchors, ahead)])


@inline
def _new_inversions(order: np.ndarray, role: np.ndarray, i: int, j: int) -> int:
    """The change in Kendall distance among the relevant items if positions i < j are swapped."""
    down, up, change = role[order[i]], role[order[j]], 0
    if down >= 0 or up >= 0:
        for p in range(i + 1, j + 1):
            passed = role[order[p]]
            if passed >= 0 and down >= 0:
                change += 1 if down < passed else -1
            if passed >= 0 and up >= 0 and p < j:
                change += 1 if passed < up else -1
    return change


@inline
def _gamma_from_prior(rng: np.ndarray, rate: float) -> float:
    """A draw from the exponential distribution cut at the bound, which is uniform at a rate of 0."""
    return -math.log1p(uniform(rng) * math.expm1(-rate * BOUND)) / rate if rate else BOUND * uniform(rng)


@routine
def _log_gamma(given: tuple, gamma: float) -> float:
    """Equation 29 times gamma's prior. Each list's likelihood is raised to its trust, and to the heat."""
    law, summaries, trust, anchors, shared, sums = given
    fill_sums(law, gamma, anchors, sums)
    value = 0.0
    for k in range(len(trust)):
        value += trust[k] * log_list(law, summaries[k], anchors, gamma, shared.phi, sums)
    return float(shared.heat * value - shared.rate * gamma)


@routine
def update_ranker(
    law: Law, entries: Entries, lists: Lists, first: int, given: Given, summaries: np.ndarray, work: Scratch
) -> None:
    """Updates the lists from `first` on that share a gamma, then gamma | lists (equation 29), then trust | gamma.

    The unlisted items of a top-k list are summed out. `summaries` gets a row per list.
    """
    role, phi, span = given.role, given.phi, lists.span[first]
    anchors, gamma = count_anchors(law.bard, role), lists.gamma[first]
    for k in range(first, first + span):
        if lists.latent[k]:
            _update_latent(law, entries, lists, k, given, work)
        summarise(law, lists.order[k], lists.length[k], role, anchors, work.seen, summaries[k - first])
    if given.greedy or lists.trust[first] > 0.0:
        own = law, summaries, lists.trust[first : first + span], anchors, given, work.sums
        gamma = draw_or_maximize(_log_gamma, own, gamma, (0.0, BOUND), given.greedy, work.rng)
    else:
        gamma = _gamma_from_prior(work.rng, given.rate)
    for k in range(first, first + span):
        lists.gamma[k] = gamma
        if given.spam:
            value = log_list_afresh(law, summaries[k - first], anchors, gamma, phi, work.sums)
            ratio = math.exp(min(given.heat * (log_random(law, lists.length[k]) - value), 500.0))
            chance = 1.0 / (1.0 + ratio * given.spam / (1.0 - given.spam))
            lists.trust[k] = chance if given.greedy and not lists.latent[k] else uniform(work.rng) < chance
