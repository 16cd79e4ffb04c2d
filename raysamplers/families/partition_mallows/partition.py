"""Moves that change which items are relevant, and their order.

The main move takes one relevant item out and draws its successor from all background items and all roles at
once. One walk along each list prices every candidate, with the unlisted items of top-k lists summed out.
"""

import math

import numpy as np

from raysamplers.families.partition_mallows.probability import (
    count_anchors,
    log_list,
    log_unlisted,
    summarise,
    weight_from,
)
from raysamplers.families.partition_mallows.rankers import may_swap, swap_items
from raysamplers.families.partition_mallows.state import (
    CHANGED,
    REDRAW,
    SWAP,
    TRIED,
    Chain,
    Law,
    Lists,
    Parameters,
)
from raysamplers.kernels.casts import i32, u16, u32
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import accept, below, uniform

_NEGLIGIBLE = 30.0  # choices this far below the best in log weight are never drawn


@inline
def count_move(chain: Chain, parameters: Parameters, kind: int, sweep: int, changed: bool) -> None:
    """Counts a move, after warm-up."""
    if sweep >= chain.spec.warmup:
        parameters.moves[kind, TRIED] += 1
        parameters.moves[kind, CHANGED] += changed


@inline
def list_relevant(in_order: bool, role: np.ndarray, top: np.ndarray) -> int:
    """Writes the relevant items, by role if `in_order` and else by number, and returns how many they are."""
    size = 0
    for item in range(len(role)):
        if role[item] >= 0:
            top[role[item] if in_order else size], size = item, size + 1
    return size


@routine
def redraw_ordered(chain: Chain, parameters: Parameters, sweep: int) -> None:
    """Roles | phi, gammas, lists (equation 27): Gibbs draws of an item and its place, given the others' order."""
    law, spec, lists, tables, rng = chain.law, chain.spec, chain.lists, chain.tables, chain.work.rng
    role, phi, size, top = parameters.role, parameters.phi[0], spec.relevant, tables.top
    n, gain, choices = len(role), tables.gain, tables.choices
    for item in range(n):
        if role[item] >= 0:
            top[role[item]], tables.row_of[item] = item, role[item]
            _price_passing(lists, item, phi, tables.passing[role[item]])
    for step in range(spec.steps):
        vacated = (sweep * spec.steps + step) % size if spec.greedy else below(rng, size)
        old = top[vacated]
        for j in range(vacated, size - 1):
            top[j] = top[j + 1]
        role[old] = -1
        for item in range(n):
            gain[item] = tables.eta[item] if role[item] < 0 else -math.inf
        for k in range(len(lists.row)):
            listed, weight = lists.order[k, : lists.length[k]], lists.weight[k] * lists.trust[k]
            _ordered_gains(law, listed, role, size, lists.gamma[k], phi, weight, tables.sums[k], gain)
        for item in range(n):
            choices[0, item] = gain[item]
        for j in range(size - 1):
            passing, before, after = tables.passing[tables.row_of[top[j]]], choices[j], choices[j + 1]
            for item in range(n):
                after[item] = before[item] - passing[item]
                gain[item] = max(gain[item], after[item])
        place, new = _choose(rng, spec.greedy, choices, gain)
        for j in range(size - 1, place, -1):
            top[j] = top[j - 1]
        top[place] = new
        for j in range(size):
            role[top[j]] = j
        if new != old:
            tables.row_of[new] = tables.row_of[old]
            _price_passing(lists, new, phi, tables.passing[tables.row_of[new]])
        count_move(chain, parameters, REDRAW, sweep, new != old or place != vacated)


@routine
def _price_passing(lists: Lists, relevant: int, phi: float, passing: np.ndarray) -> None:
    for item in range(len(passing)):
        passing[item] = 0.0
    for k in range(len(lists.row)):
        rank, theta = lists.rank[k], phi * lists.gamma[k] * lists.weight[k] * lists.trust[k]
        own = rank[relevant]
        for item in range(len(passing)):
            passing[item] += theta * (i32(rank[item] < own) - i32(rank[item] > own))


@inline
def _ordered_gains(
    law: Law,
    listed: np.ndarray,
    role: np.ndarray,
    size: int,
    gamma: float,
    phi: float,
    weight: float,
    sums: np.ndarray,
    gain: np.ndarray,
) -> None:
    """Adds a list's log-likelihood, up to a constant, for each background item as the first relevant one.

    The new anchor splits its run, deepens the items before it, and is out of order with the anchors there.
    """
    log, factorial, length, theta = law.log, law.log_factorial, len(listed), phi * gamma
    level, closed, unlisted, total = 0.0, 0.0, 0, size - 1
    if length < len(role):
        # Gains are stated relative to that of an unlisted item, so that those need no visit.
        total = run = 0
        for p in range(length):
            if role[listed[p]] >= 0:
                level, total, run = level + theta, total + 1, 0
            else:
                level, run = level + gamma * (log[size + 1 - total] - log[size - total]), run + 1
        unlisted = len(role) - (size - 1) - (length - total)
        if unlisted:
            left = size - total
            level -= log_unlisted(law, gamma, sums, size, total, run, unlisted - 1)
            level -= math.log(math.expm1(-theta * left) / math.expm1(-theta)) if theta > 1e-12 else log[left]
            closed = log_unlisted(law, gamma, sums, size, total + 1, run, unlisted)
    first = 0
    for ahead in range(total + 1):
        last = first
        while last < length and role[listed[last]] < 0:
            last += 1
        deeper = gamma * (log[size + 1 - ahead] - log[size - ahead])
        base = level + gamma * log[size - ahead] + factorial[last - first]
        for p in range(first, last):
            if unlisted and ahead == total:
                closed = log_unlisted(law, gamma, sums, size, total + 1, last - p - 1, unlisted)
            split = factorial[u32(p - first)] + factorial[u32(last - p - 1)]
            gain[u16(listed[p])] += weight * (base + closed - deeper * (p - first) - split)
        level, first = level - deeper * (last - first) - theta, last + 1


@routine
def _choose(rng: np.ndarray, greedy: bool, choices: np.ndarray, best_of: np.ndarray) -> tuple[int, int]:
    """A (row, item) in proportion to exp(choices), or the best. `best_of` holds each item's largest entry."""
    best, total, row, chosen = -math.inf, 0.0, 0, 0
    for item in range(len(best_of)):
        best = max(best, best_of[item])
    floor = best - (0.0 if greedy else _NEGLIGIBLE)
    for item in range(len(best_of)):
        if best_of[item] >= floor:
            for j in range(len(choices)):
                choices[j, item] = math.exp(choices[j, item] - best) if choices[j, item] >= floor else 0.0
                total += choices[j, item]
    target, total = 0.0 if greedy else uniform(rng) * total, 0.0
    for item in range(len(best_of)):
        if best_of[item] >= floor:
            for j in range(len(choices)):
                if choices[j, item] > 0.0:
                    total, row, chosen = total + choices[j, item], j, item
                    if total >= target:
                        return row, chosen
    return row, chosen


@routine
def redraw_unordered(chain: Chain, parameters: Parameters, sweep: int) -> None:
    """Roles | gammas, lists in BARD (equation 5): half of the time takes an item out, and then adds one or none.

    The draw is a Gibbs step given the set in between, so each outcome is weighted by its chance of leading
    to that set: a set with one more item leads there 1 / (its size) times as often as the set itself.
    """
    law, spec, lists, tables, rng = chain.law, chain.spec, chain.lists, chain.tables, chain.work.rng
    role, gain, n = parameters.role, tables.gain, len(parameters.role)
    for _ in range(spec.steps):
        size, old, new = list_relevant(not law.bard, role, tables.top), -1, -1
        if below(rng, 2):
            old, size = tables.top[below(rng, size)], size - 1
            role[old] = -1
        if size < n - 1:
            shared = (spec.relevant - size - 0.5) / spec.relevant_sd**2 - (
                0.0 if spec.greedy else law.log[size + 1]
            )
            for item in range(n):
                gain[item] = tables.eta[item] if role[item] < 0 else -math.inf
            for k in range(len(lists.row)):
                listed, weight = lists.order[k, : lists.length[k]], lists.weight[k] * lists.trust[k]
                shared += _unordered_gains(
                    law, listed, role, n - size, lists.gamma[k], weight, tables.sums[k], gain
                )
            # An item that is relevant already stands for adding none, which an empty set may not do.
            for item in range(n):
                gain[item] += shared
            if size:
                gain[tables.top[0] if tables.top[0] != old else tables.top[1]] = 0.0
            for item in range(n):
                tables.choices[0, item] = gain[item]
            new = _choose(rng, spec.greedy, tables.choices, gain)[1]
            if role[new] >= 0:
                new = -1
            else:
                role[new] = 0
        count_move(chain, parameters, REDRAW, sweep, new != old)


@inline
def _unordered_gains(
    law: Law,
    listed: np.ndarray,
    role: np.ndarray,
    anchors: int,
    gamma: float,
    weight: float,
    sums: np.ndarray,
    gain: np.ndarray,
) -> float:
    """The change in a list's log-likelihood if an item turns relevant: the result, plus what its `gain` gets.

    The lost anchor joins the runs on both sides of it, and makes the items behind it shallower.
    """
    log, factorial, length, n = law.log, law.log_factorial, len(listed), len(role)
    total, run = anchors, 0
    if length < n:
        total = 0
        for p in range(length):
            total, run = (total + 1, 0) if role[listed[p]] < 0 else (total, run + 1)
    unlisted, level, closed = n - anchors - (length - total), 0.0, 0.0
    shared = log[anchors] + (n - anchors) * math.log(weight_from(law.bard, sums, anchors, 0))
    shared -= (n - anchors + 1) * math.log(weight_from(law.bard, sums, anchors - 1, 0))
    if length < n:
        shared -= log_unlisted(law, gamma, sums, anchors, total, run, unlisted)
        if total < anchors:
            level = log[anchors - total] - log_unlisted(
                law, gamma, sums, anchors - 1, total, run, unlisted + 1
            )
            shared -= level
        if total:
            closed = log_unlisted(law, gamma, sums, anchors - 1, total - 1, run, unlisted)
    at = length - 1
    while at >= 0 and role[listed[at]] >= 0:
        at -= 1
    behind = length - 1 - at
    for ahead in range(total - 1, -1, -1):
        previous = at - 1
        while previous >= 0 and role[listed[previous]] >= 0:
            previous -= 1
        before, rest = at - 1 - previous, closed
        if unlisted and ahead == total - 1:
            rest = log_unlisted(law, gamma, sums, anchors - 1, ahead, before + behind + 1, unlisted)
        level += gamma * behind * (log[ahead + 2] - log[ahead + 1])
        joined = factorial[before + behind + 1] - factorial[before] - factorial[behind]
        gain[listed[at]] += weight * (level + rest - joined - gamma * log[ahead + 1])
        at, behind = previous, before
    return float(weight * shared)


@routine
def swap_everywhere(chain: Chain, parameters: Parameters, sweep: int) -> None:
    """Roles, latent lists | the rest (section 4.3): swaps two items in the roles and in each list that allows it.

    Latent lists follow the consensus, and so hold it in place. This move is its own inverse, and the lists
    that follow it keep their likelihood, so only the others enter the acceptance ratio.
    """
    law, lists, tables, rng, role = chain.law, chain.lists, chain.tables, chain.work.rng, parameters.role
    n, anchors, value, entries = len(role), count_anchors(law.bard, role), tables.value, chain.entries
    proposed, phi = tables.proposed, parameters.phi[0]
    for _ in range(chain.spec.steps):
        size = list_relevant(not law.bard, role, tables.top)
        place, b = below(rng, size), below(rng, n)
        a = tables.top[place]
        if not law.bard and place + 1 < size and below(rng, 2):
            b = tables.top[place + 1]
        if role[a] == role[b]:
            continue
        role[a], role[b] = role[b], role[a]
        cost = tables.eta[a] - tables.eta[b] if role[a] < 0 else 0.0
        for k in range(len(lists.row)):
            proposed[k] = value[k]
            if not (lists.latent[k] and may_swap(entries, lists.row[k], lists.rank[k], a, b)):
                summary = tables.summary[k]
                summarise(law, lists.order[k], lists.length[k], role, anchors, chain.work.seen, summary)
                proposed[k] = log_list(law, summary, anchors, lists.gamma[k], phi, tables.sums[k])
                cost += chain.spec.heat * lists.trust[k] * (value[k] - proposed[k])
        accepted = accept(rng, cost)
        if accepted:
            for k in range(len(lists.row)):
                value[k] = proposed[k]
                if lists.latent[k] and may_swap(entries, lists.row[k], lists.rank[k], a, b):
                    swap_items(lists.order[k], lists.rank[k], a, b)
        else:
            role[a], role[b] = role[b], role[a]
        count_move(chain, parameters, SWAP, sweep, accepted)
