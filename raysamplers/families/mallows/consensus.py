"""Moves on one cluster's consensus: a scan of near swaps, random swaps, and leap-and-shift.

All leave its full conditional invariant. Proposals are symmetric, so the ratio is the paper's equation 6 without its
proposal terms, and a table of costs stands in for the sum over rankers in its equation 7.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.mallows.joint import (
    NO_MOVE,
    REFLECTION,
    SWAPS,
    choose_pairs,
    choose_reflection,
    joint_move,
)
from raysamplers.families.mallows.reflections import NEITHER, reflect
from raysamplers.families.mallows.state import (
    ACCEPTED,
    LEAP,
    SWAP,
    TRIED,
    Clusters,
    Spec,
    Statistics,
    rate_of,
    slip_of,
)
from raysamplers.kernels.casts import boolean, f32, i64, u32, u64
from raysamplers.kernels.distances import (
    FOOTRULE,
    HAMMING,
    KENDALL,
    ULAM,
    distance_after,
    invert,
    is_additive,
    leap,
    measure,
    move,
    swap_change,
)
from raysamplers.kernels.jit import inline, part, routine
from raysamplers.kernels.lanes import halves, log32, uniform32
from raysamplers.kernels.rng import bits, subkey, uniform

_BATCH = 256  # proposals are drawn this many at a time, which vectorises
_TARGET_ACCEPTANCE = 0.2
_PRIOR = 0  # the first listed member, where there is a prior on the consensus
_LONGEST_LEAP = 32  # a leap costs its length


class Tables(NamedTuple):
    """One cluster's view of its members."""

    cost: np.ndarray  # (item, position): total distance; for Kendall (a, b): those with a first less b first
    order: np.ndarray  # uint16
    starts: np.ndarray  # uint16: of the joint move's pairs
    relative: np.ndarray  # int16 (member, consensus position), without tables
    weight: np.ndarray  # int64 per listed member
    distance: np.ndarray
    proposed: np.ndarray  # its distance after a proposal
    source: np.ndarray  # uint16 per proposal: a consensus position
    target: np.ndarray
    allowance: np.ndarray  # float32: a proposal is accepted if it costs less than this exponential draw
    spare: np.ndarray
    rng: np.ndarray


def new_tables(n: int, units: int, *, tabled: bool) -> Tables:
    """Work space for one cluster at a time."""
    weight, distance, proposed = np.zeros((3, 1 if tabled else units + 1), np.int64)
    source, target = np.empty((2, _BATCH), np.uint16)
    return Tables(
        np.empty((n, n) if tabled else (0, 0)),
        np.empty(n, np.uint16),
        np.empty(n, np.uint16),
        np.empty((len(weight), n), np.int16),
        weight,
        distance,
        proposed,
        source,
        target,
        np.empty(max(_BATCH, 2 * n + 16), np.float32),
        np.empty(n, np.int16),
        np.zeros(32, np.uint64)[16:17],
    )


@routine
def fill_costs(metric: int, table: np.ndarray, size: float, cost: np.ndarray) -> None:
    """Turns a cluster's counts into the costs of `Tables`, in O(n^2)."""
    n, members = len(table), i64(size)
    for item in range(n):
        counts, out = table[item], cost[item]
        if metric == KENDALL or metric == HAMMING:
            for k in range(n):
                out[k] = 2.0 * counts[k] - size if metric == KENDALL else size - counts[k]
            continue
        # Sums of integers vectorise, and a running one waits a cycle for each term where a float waits four.
        first = second = passed = 0
        for p in range(n):
            first += counts[p] * p
        if metric == FOOTRULE:
            for p in range(n):
                out[p], passed = first, passed + counts[p]
                first += 2 * passed - members
            continue
        for p in range(n):
            second += counts[p] * p * p
        for p in range(n):
            out[p] = second + p * (p * size - 2.0 * first)


@inline
def table_change(metric: int, cost: np.ndarray, order: np.ndarray, i: int, j: int, leaping: bool) -> float:
    """The change in the members' total distance from a leap or swap of consensus positions i and j."""
    a, b, step = order[u32(i)], order[u32(j)], 1 if j > i else -1
    if is_additive(metric):
        change = cost[a, u32(j)] - cost[a, u32(i)]
        if not leaping:
            return change + cost[b, u32(i)] - cost[b, u32(j)]
        for p in range(i + step, j + step, step):
            shifted = order[u32(p)]
            change += cost[shifted, u32(p - step)] - cost[shifted, u32(p)]
        return change
    change = cost[a, b]
    for p in range(min(i, j) + 1, max(i, j)):
        passed = order[u32(p)]
        change += cost[a, passed] if leaping else cost[a, passed] - cost[b, passed]
    return step * change


@part
def _list_members(spec: Spec, statistics: Statistics, c: int, tables: Tables) -> int:
    """Writes the prior's and the members' relative permutations, and returns how many there are."""
    members = i64(spec.prior_rate > 0)
    if members:
        _list_member(spec.metric, spec.prior_rho, i64(0), i64(_PRIOR), tables)
    if spec.tabled:
        return members
    for unit in range(len(statistics.rankings)):
        if statistics.weights[c, unit] > 0:
            _list_member(
                spec.metric, statistics.rankings[unit], i64(statistics.weights[c, unit]), members, tables
            )
            members += 1
    return members


@inline
def _list_member(metric: int, ranking: np.ndarray, weight: int, member: int, tables: Tables) -> None:
    relative = tables.relative[member]
    for p in range(len(relative)):
        relative[p] = ranking[tables.order[p]]
    tables.weight[member], tables.distance[member] = weight, measure(metric, relative, tables.spare)


@inline
def _total_distance(metric: int, size: float, members: int, tables: Tables) -> float:
    total, order, n = 0.0, tables.order, len(tables.cost)
    for member in range(members):
        total += float(tables.weight[member]) * tables.distance[member]
    for p in range(n):
        if metric == KENDALL:
            for q in range(p + 1, n):
                total += 0.5 * (size - tables.cost[order[p], order[q]])
        else:
            total += tables.cost[order[p], p]
    return total


@inline
def _propose(n: int, near: int, far: int, period: int, size: int, tables: Tables) -> None:
    """Fills `source`, `target` and `allowance` for `size` proposals; one off the edge becomes i to i.

    A start and a signed length that ignore the state make both swaps and leaps symmetric.
    """
    key, (low, high) = bits(tables.rng), halves(bits(tables.rng))
    starts, ends, allowance = tables.source, tables.target, tables.allowance
    for k in range(size):
        word = u64(subkey(i64(key), k))
        span = far if i64(word) & period == 0 else near
        i = i64(((word >> u64(32)) * u64(n)) >> u64(32))
        offset = ((i64(word) & 0xFFFFFFF8) * 2 * span >> 32) - span
        j = i + offset + (offset >= 0)
        starts[k], ends[k] = i, j if (j >= 0) & (j < n) else i
        allowance[k] = -log32(uniform32(low, high, k))


@inline
def _swap_if(taken: bool, order: np.ndarray, i: int, j: int) -> None:
    """A branch here would be mispredicted often enough to triple the cost."""
    a, b = order[u32(i)], order[u32(j)]
    flip = (a ^ b) * taken
    order[u32(i)], order[u32(j)] = a ^ flip, b ^ flip


@inline
def _try_tabled(metric: int, rate: float, size: int, leaping: bool, tables: Tables) -> int:
    """Runs the proposals against the cost table alone, and returns how many changed the consensus."""
    order, starts, ends, accepted = tables.order, tables.source, tables.target, 0
    for k in range(u32(size)):
        i, j = i64(starts[k]), i64(ends[k])
        taken = (rate * table_change(metric, tables.cost, order, i, j, leaping) < tables.allowance[k]) & (
            i != j
        )
        accepted += taken
        if not leaping:
            _swap_if(taken, order, i, j)
        elif taken:
            leap(order, i, j)
    return accepted


@inline
def _scan(metric: int, rate: float, tables: Tables) -> None:
    """A Gibbs draw between keeping and swapping each two items that stand one apart, and then two apart.

    Random proposals would miss some of these pairs and repeat others. The order keeps successive pairs disjoint,
    so that the processor can overlap them.
    """
    order, allowance, n = tables.order, tables.allowance, len(tables.order)
    low, high = halves(bits(tables.rng))
    for k in range((2 * n + 15) & -16):
        chance = uniform32(low, high, k)
        allowance[k] = log32((f32(1.0) - chance) / chance)
    for gap in range(1, 3):
        for first in range(2 * gap):
            for i in range(first, n - gap, 2 * gap):
                change = table_change(metric, tables.cost, order, i, i + gap, boolean(False))
                _swap_if(rate * change < allowance[u32(2 * i + gap - 1)], order, i, i + gap)


@part
def _try_listed(spec: Spec, rate: float, members: int, size: int, leaping: bool, tables: Tables) -> int:
    """Runs the proposals against the listed rankings, and the cost table if there is one."""
    weight, now, proposed, accepted = tables.weight, tables.distance, tables.proposed, 0
    for k in range(size):
        i, j = i64(tables.source[k]), i64(tables.target[k])
        if i == j:
            continue
        change = table_change(spec.metric, tables.cost, tables.order, i, j, leaping) if spec.tabled else 0.0
        for member in range(members):
            proposed[member] = distance_after(
                spec.metric, tables.relative[member], now[member], i, j, leaping, tables.spare
            )
            change += float(weight[member]) * (proposed[member] - now[member])
        if rate * change + spec.prior_rate * (proposed[_PRIOR] - now[_PRIOR]) < tables.allowance[k]:
            accepted += 1
            move(tables.order, i, j, leaping)
            for member in range(members):
                move(tables.relative[member], i, j, leaping)
                now[member] = proposed[member]
    return accepted


@inline
def _accept_jointly(cost: float, slips: int, slip: float, rng: np.ndarray) -> bool:
    """Barker's rule, since Metropolis would make every free move and so could cycle."""
    return uniform(rng) * (1.0 + math.exp(cost + (slips * slip if slips else 0.0))) < 1.0


@part
def _swap_jointly(
    spec: Spec, statistics: Statistics, clusters: Clusters, c: int, members: int, sweep: int, tables: Tables
) -> None:
    """The cluster's step of the joint swaps."""
    pairs, gap = choose_pairs(spec, sweep, tables.starts)
    rate, slip = rate_of(spec, clusters, c), slip_of(spec, clusters, c)
    for k in range(pairs):
        i, prior = i64(tables.starts[k]), 0.0
        change = (
            table_change(spec.metric, tables.cost, tables.order, i, i + gap, False) if spec.tabled else 0.0
        )
        for member in range(members):
            own = swap_change(spec.metric, tables.relative[member], i, i + gap, tables.spare)
            change, prior = change + tables.weight[member] * own, own if member == _PRIOR else prior
        change -= statistics.saved[c, i]
        if _accept_jointly(rate * change + spec.prior_rate * prior, statistics.slips[c, i], slip, tables.rng):
            move(tables.order, i, i + gap, False)
            clusters.swapped[c, i] = gap
            clusters.distance[c] += change


@part
def _reflect_jointly(
    spec: Spec, statistics: Statistics, clusters: Clusters, c: int, sweep: int, tables: Tables
) -> None:
    """The cluster's step of the joint reflection."""
    rho, side, prior = clusters.rho[c], clusters.swapped[c], tables.distance[_PRIOR]
    choose_reflection(spec, sweep, rho, side)
    reflect(rho, side, tables.spare, tables.starts)
    invert(tables.spare, tables.order)
    members = _list_members(spec, statistics, c, tables)
    distance = (
        _total_distance(spec.metric, float(statistics.size[c]), members, tables) - statistics.saved[c, 0]
    )
    cost = rate_of(spec, clusters, c) * (distance - clusters.distance[c])
    cost += spec.prior_rate * (tables.distance[_PRIOR] - prior)
    if _accept_jointly(cost, statistics.slips[c, 0], slip_of(spec, clusters, c), tables.rng):
        clusters.distance[c] = distance
        return
    invert(rho, tables.order)
    for item in range(len(rho)):
        side[item] = NEITHER


@inline
def _move_alone(spec: Spec, clusters: Clusters, c: int, members: int, sweep: int, tables: Tables) -> None:
    """The moves that leave the latent rankings as they are. Their reach is tuned in the first sweeps."""
    n, proposals = len(tables.order), spec.proposals
    rate, only_table = rate_of(spec, clusters, c), spec.tabled and spec.prior_rate == 0
    # One proposal in eight goes further, since the tuned reach suits the typical item and not the vaguest.
    # Hamming, Cayley and Ulam charge the same for a long move as for a short one; there one in two does.
    period = 1 if spec.metric == HAMMING or spec.metric > KENDALL else 7
    if only_table:
        # A short reach means a concentrated consensus, which the scan covers almost alone.
        # With constants for the sort of distance and move, the loops are compiled without those branches.
        if is_additive(spec.metric):
            _scan(i64(FOOTRULE), rate, tables)
        else:
            _scan(i64(KENDALL), rate, tables)
        proposals = min(proposals, int(3 * n * clusters.reach[c, SWAP]))
    leaps = proposals // (2 if spec.metric == ULAM else 6)
    for sort in range(SWAP, LEAP + 1):
        leaping, accepted = sort == LEAP, 0
        tried, longest = (leaps, min(n - 1, _LONGEST_LEAP)) if leaping else (proposals - leaps, n - 1)
        for done in range(0, tried, _BATCH):
            size = min(_BATCH, tried - done)
            _propose(n, int(clusters.reach[c, sort] + 0.5), longest, period, (size + 15) & -16, tables)
            if not only_table:
                accepted += _try_listed(spec, rate, members, size, leaping, tables)
            elif leaping:
                accepted += _try_tabled(spec.metric, rate, size, boolean(True), tables)
            elif is_additive(spec.metric):
                accepted += _try_tabled(i64(FOOTRULE), rate, size, boolean(False), tables)
            else:
                accepted += _try_tabled(i64(KENDALL), rate, size, boolean(False), tables)
        if sweep >= spec.warmup:
            clusters.moves[c, sort, TRIED] += tried
            clusters.moves[c, sort, ACCEPTED] += accepted
        elif tried > 0 and sweep < spec.tuning:
            step = (accepted / tried - _TARGET_ACCEPTANCE) / math.sqrt(1.0 + 0.2 * sweep)
            clusters.reach[c, sort] = min(max(clusters.reach[c, sort] * math.exp(step), 1.0), longest)


@inline
def update_consensus(
    spec: Spec, statistics: Statistics, clusters: Clusters, c: int, sweep: int, tables: Tables
) -> None:
    """Moves cluster c's consensus and records its members' total distance. `tables.cost` must be filled."""
    invert(clusters.rho[c], tables.order)
    members = 0 if spec.tabled and spec.prior_rate == 0 else _list_members(spec, statistics, c, tables)
    joint = joint_move(spec, sweep)
    if spec.joint_period:
        for p in range(len(tables.order)):
            clusters.swapped[c, p] = 0
    if joint == NO_MOVE:
        _move_alone(spec, clusters, c, members, sweep, tables)
    clusters.distance[c] = _total_distance(spec.metric, float(statistics.size[c]), members, tables)
    if joint == SWAPS:
        _swap_jointly(spec, statistics, clusters, c, members, sweep, tables)
    elif joint == REFLECTION:
        _reflect_jointly(spec, statistics, clusters, c, sweep, tables)
    invert(tables.order, clusters.rho[c])
