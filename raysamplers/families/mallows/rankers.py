"""The ranker half of a sweep: labels, latent rankings, and the statistics that result."""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.mallows import following, joint, neighbours
from raysamplers.families.mallows.labels import CHUNK, Chunk, draw_labels
from raysamplers.families.mallows.latent import set_orders, update_latent
from raysamplers.families.mallows.state import (
    REVERSED,
    STATED,
    Clusters,
    Scratch,
    Spec,
    Statistics,
    offset_of,
    rate_of,
)
from raysamplers.families.mallows.units import Units
from raysamplers.families.shared.snapshots import column_of
from raysamplers.kernels.casts import i16, i32, i64, u16, u32, u64
from raysamplers.kernels.constraints import PAIRS, contradictions
from raysamplers.kernels.distances import KENDALL, between
from raysamplers.kernels.jit import inline, part, routine
from raysamplers.kernels.lanes import ones
from raysamplers.kernels.rng import binomial, restart, subkey

_ALL_SINGLES = -2  # the owner of the stream from which the singles' labels are drawn


class Members(NamedTuple):
    """A shard's state in one chain. The latent rankings are the last rows of `statistics.rankings`."""

    key: int
    single_label: np.ndarray
    latent_label: np.ndarray
    # int16 (latent, column): the label from 1 at some of the draws, or 0 where none is kept. Empty for one cluster.
    snapshots: np.ndarray
    switches: np.ndarray  # per row but for tallies: changes of label, in one sweep of each step after warm-up
    statistics: Statistics
    single_size: np.ndarray  # the singles' share of the statistics, kept up to date label by label
    single_table: np.ndarray
    single_cells: np.ndarray  # the same memory, with a row per cluster
    belonging: np.ndarray  # uint64 (cluster, word): a bit for each single who is a member
    shares: np.ndarray  # per completion and cluster of one tally
    tails: np.ndarray  # their sums from there on
    chunk: Chunk
    lanes: neighbours.Lanes
    resident: np.ndarray  # see `new_resident`
    following: joint.Following
    work: Scratch


@part
def update_rankers(spec: Spec, units: Units, members: Members, clusters: Clusters, sweep: int) -> None:
    """Updates every unit and leaves the result in `members.statistics`."""
    statistics = members.statistics
    counting = spec.n_clusters > 1 and sweep >= spec.warmup and (sweep + 1) % spec.stride == 0
    set_orders(clusters.rho, members.work)
    latents = statistics.rankings[len(units.known) :], members.latent_label
    if joint.joint_move(spec, sweep - 1) != joint.NO_MOVE:
        following.follow(spec, units, latents, clusters.swapped, sweep - 1, members.following, members.work)
    if spec.n_clusters > 1:
        _update_singles(spec, units, members, clusters, sweep, counting)
    for c in range(spec.n_clusters):
        statistics.size[c] = members.single_size[c]
        for item in range(statistics.table.shape[1]):
            table, singles = statistics.table[c, item], members.single_table[c, item]
            for k in range(len(table)):
                table[k] = singles[k]
    for tally in range(len(units.tally_row)):
        _deal_tally(spec, units, members, clusters, tally, sweep)
    if len(units.latent_row) > (0 if spec.n_clusters > 1 else len(units.in_lanes)):
        _update_latents(spec, units, members, clusters, sweep, counting)
    if len(units.in_lanes):
        _scan_latents(spec, units, members, clusters, sweep)
    if counting:
        _keep_labels(spec, members, sweep)
    _count_latents(spec, units, members)
    move = joint.joint_move(spec, sweep)
    if move == joint.SWAPS:
        following.of_swaps(spec, units, statistics, sweep, members.following, members.work)
    elif move == joint.REFLECTION:
        following.of_reflection(spec, units, statistics, clusters.rho, sweep, members.following, members.work)


@inline
def count_ranking(metric: int, table: np.ndarray, ranking: np.ndarray, weight: int) -> None:
    """Adds a ranking to one cluster's table, which is empty if tables are not in use."""
    if metric == KENDALL:
        for item in range(len(table)):
            later, own, narrow = table[item], ranking[item], i32(weight)
            for other in range(len(later)):
                later[other] = i32(later[other] + (narrow if ranking[other] > own else i32(0)))
    else:
        for item in range(len(table)):
            table[item, u16(ranking[item])] += weight


@routine
def _reseat(
    metric: int, rankings: np.ndarray, labels: np.ndarray, changes: int, chunk: Chunk, table: np.ndarray
) -> None:
    """Moves the rankings of a chunk's changed singles from their old clusters' tables to their new ones."""
    for change in range(changes):
        k = chunk.changed[change]
        old, new = u16(labels[k]), u16(chunk.drawn[k])
        if metric == KENDALL:
            count_ranking(metric, table[old], rankings[k], i64(-1))
            count_ranking(metric, table[new], rankings[k], i64(1))
            continue
        for item in range(table.shape[1]):
            rank = u16(rankings[k, item])
            table[old, item, rank] -= 1
            table[new, item, rank] += 1


@routine
def _count_cells(cells: np.ndarray, labels: np.ndarray, belonging: np.ndarray, table: np.ndarray) -> None:
    """For few items, counting the bits that a cell shares with a cluster is quicker than `_reseat`."""
    for c in range(len(table)):
        for word in range((len(labels) + 63) >> 6):
            own, bits = labels[64 * word : 64 * word + 64], u64(0)
            for k in range(len(own)):
                bits |= u64(own[k] == i16(c)) << u64(k)
            belonging[c, word] = bits
    for cell in range(len(cells)):
        for c in range(len(table)):
            there, members, total = cells[cell], belonging[c], u64(0)
            for word in range(len(there)):
                total += ones(there[word] & members[word])
            table[c, cell] = total


@part
def _update_singles(
    spec: Spec, units: Units, members: Members, clusters: Clusters, sweep: int, counting: bool
) -> None:
    chunk, key = members.chunk, subkey(subkey(members.key, sweep), _ALL_SINGLES)
    for begin in range(0, len(units.single_row), CHUNK):
        labels, rows, changes = members.single_label[begin : begin + CHUNK], units.single_row[begin:], 0
        draw_labels(spec, units, begin, len(labels), clusters, key, chunk, members.work)
        if counting or not len(units.cells):
            for k in range(len(labels)):
                chunk.changed[u32(changes)] = k
                changes += chunk.drawn[k] != labels[k]
        if not len(units.cells):
            _reseat(
                spec.metric, members.statistics.rankings[begin:], labels, changes, chunk, members.single_table
            )
        for k in range(len(labels)):
            labels[k] = chunk.drawn[k]
        for c in range(spec.n_clusters):
            weights, own, gained = members.statistics.weights[c, begin:], i32(c), i32(0)
            for k in range(len(labels)):
                member = i32(chunk.drawn[k] == own)
                weights[k], gained = member, i32(gained + member - weights[k])
            members.single_size[c] += gained
        if counting:
            for change in range(changes):
                members.switches[u32(rows[chunk.changed[change]])] += 1
    if len(units.cells):
        _count_cells(units.cells, members.single_label, members.belonging, members.single_cells)


@part
def _deal_tally(
    spec: Spec, units: Units, members: Members, clusters: Clusters, tally: int, sweep: int
) -> None:
    """One multinomial draw over the completions and clusters, as a chain of binomials."""
    statistics, work, shares, row = members.statistics, members.work, members.shares, units.tally_row[tally]
    begin, count, top, tails = units.tally_start[tally], spec.n_clusters, -np.inf, members.tails
    size = (units.tally_start[tally + 1] - begin) * count
    for cell in range(size):
        unit, c = begin + cell // count, cell % count
        distance = between(spec.metric, units.known[unit], clusters.rho[c], work.spare)
        shares[cell] = offset_of(spec, clusters, c) - rate_of(spec, clusters, c) * distance
        top = max(top, shares[cell])
    tail = 0.0
    for cell in range(size - 1, -1, -1):
        shares[cell] = math.exp(shares[cell] - top)
        tail += shares[cell]
        tails[cell] = tail
    restart(work.rng, members.key, sweep, units.first + row)
    left = units.entries.count[row]
    for cell in range(size):
        unit, c, dealt = begin + cell // count, cell % count, left
        if left > 0 and shares[cell] < tails[cell]:
            dealt = binomial(work.rng, left, shares[cell] / tails[cell])
        left -= dealt
        statistics.weights[c, unit] = dealt
        if dealt > 0:
            statistics.size[c] += dealt
            count_ranking(spec.metric, statistics.table[c], units.known[unit], dealt)


@inline
def owner_of(units: Units, latent: int) -> int:
    """The owner of a latent's stream: its row, and which of that row's rankers it is."""
    return (i64(units.latent_copy[latent]) << 32) + units.first + units.latent_row[latent]


@part
def _update_latents(
    spec: Spec, units: Units, members: Members, clusters: Clusters, sweep: int, counting: bool
) -> None:
    """Updates the labels, and the rankings that are not left to `_scan_latents`."""
    statistics, laned, mixture = members.statistics, 0, spec.n_clusters > 1
    entries, transfer = units.entries, mixture and sweep % spec.transfer_period == 0
    for latent in range(len(units.latent_row)):
        in_lanes = laned < len(units.in_lanes) and units.in_lanes[laned] == latent
        laned += in_lanes
        if in_lanes and not mixture:
            continue
        row, unit = units.latent_row[latent], len(units.known) + latent
        before = i64(members.latent_label[latent])
        restart(members.work.rng, members.key, sweep, owner_of(units, latent))
        ranking, passes = statistics.rankings[unit], 0 if in_lanes else spec.passes
        c = update_latent(
            spec, entries, units.arcs, row, ranking, before, mixture, transfer, passes, clusters, members.work
        )
        members.latent_label[latent], statistics.weights[before, unit] = c, 0
        if counting:
            members.switches[row] += c != before


@part
def _scan_latents(spec: Spec, units: Units, members: Members, clusters: Clusters, sweep: int) -> None:
    rankings, uphill = members.statistics.rankings[len(units.known) :], members.work.logits
    n, stream = clusters.rho.shape[1], subkey(members.key, sweep)
    for c in range(spec.n_clusters):
        uphill[c] = neighbours.uphill_threshold(spec.metric, rate_of(spec, clusters, c))
    for begin in range(0, len(units.in_lanes), neighbours.LANES):
        latents = units.in_lanes[begin : begin + neighbours.LANES]
        for lane in range(len(latents)):
            latent = u32(latents[lane])
            c, key = u16(members.latent_label[latent]), subkey(stream, owner_of(units, latent))
            ranking, masks = rankings[latent], units.masks[u32(begin + lane)]
            neighbours.load(members.lanes, lane, ranking, masks, clusters.rho[c])
            neighbours.seed(members.lanes, lane, key, i64(uphill[c]))
        neighbours.scan(spec.metric, members.lanes, n, spec.scans)
        for lane in range(len(latents)):
            neighbours.store(members.lanes, lane, rankings[u32(latents[lane])])


@inline
def _keep_labels(spec: Spec, members: Members, sweep: int) -> None:
    """Labels are kept in sweeps that end in a draw, so that the draw's relabelling applies to them."""
    done = sweep + 1 - spec.draws_from
    column = column_of(done // spec.thin - 1, spec.snapshots)
    if done % spec.thin == 0 and column >= 0:
        for latent in range(len(members.snapshots)):
            members.snapshots[latent, column] = members.latent_label[latent] + 1


@inline
def _count_latents(spec: Spec, units: Units, members: Members) -> None:
    statistics, entries = members.statistics, units.entries
    statistics.mistakes[REVERSED] = statistics.mistakes[STATED] = 0
    together = spec.metric == KENDALL and 0 < statistics.table.shape[1] <= neighbours.MOST_ITEMS
    if together and len(units.latent_row):
        rankings = statistics.rankings[len(units.known) :]
        neighbours.count_pairs(rankings, members.latent_label, members.lanes, statistics.table)
    for latent in range(len(units.latent_row)):
        row, unit = units.latent_row[latent], u64(len(units.known) + latent)
        c = u16(members.latent_label[latent])
        statistics.weights[c, unit] = 1
        statistics.size[c] += 1
        if not together:
            count_ranking(spec.metric, statistics.table[c], statistics.rankings[unit], i64(1))
        if spec.mistakes and entries.kind[row] == PAIRS:
            statistics.mistakes[REVERSED] += contradictions(entries, row, statistics.rankings[unit])
            statistics.mistakes[STATED] += entries.start[row + 1] - entries.start[row]
