"""The two halves of a sweep, and the compiled loop over them. Equations are those of Xu, Alvo and Yu."""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.data.storage import Entries
from raysamplers.families.angle.clusters import (
    LOG_KAPPA_LIMIT,
    Clusters,
    Prior,
    Totals,
    draw_direction,
    draw_kappa,
    record,
    to_sphere,
)
from raysamplers.families.angle.exact_moves import Plan, Target, Walk, move_cluster
from raysamplers.families.angle.hamiltonian import Particle, Posterior, load, move, store
from raysamplers.families.angle.latent import (
    Mixture,
    Work,
    fill_hazards,
    redraw_label,
    refresh,
    score,
    update_ranker,
)
from raysamplers.families.angle.normalizer import Table, is_exact, is_spherical, log_z, rank_length
from raysamplers.families.angle.preconditioner import make_identity, precondition
from raysamplers.families.angle.split_merge import Rankers, Sides, split_or_merge
from raysamplers.kernels.casts import i64
from raysamplers.kernels.constraints import POSITIONS, classify, compatible_ranking
from raysamplers.kernels.distances import sort_items
from raysamplers.kernels.jit import inline, kernel, loop, part, routine
from raysamplers.kernels.rng import binomial, categorical, log_gamma, restart, subkey

_PRECONDITIONING = 4  # one Hamiltonian step in so many is preconditioned
_REDRAWING = 3  # sweeps between tries of `redraw_label`, and one more for every 20 items
_ALL_CLUSTERS = -1  # the owner of the stream for moves between clusters


class Rows(NamedTuple):
    """A shard's rows. A complete row is updated as a whole; any other has a latent ranking for each of its rankers."""

    entries: Entries
    first: int
    known_row: np.ndarray
    known: np.ndarray  # (complete row, item): ranks from 0
    latent_row: np.ndarray
    latent_copy: np.ndarray  # which of its row's rankers each latent ranking belongs to
    start: np.ndarray  # per row: its first ranker in the shard


class Statistics(NamedTuple):
    """What rankers tell clusters."""

    size: np.ndarray
    ranks: np.ndarray  # (cluster, item): the sum of ranks, in integers so that shards add up exactly
    listed: Rankers  # every ranker, row by row, if the clusters' half splits and merges; otherwise none


class Members(NamedTuple):
    """A shard's state in one chain, and its statistics."""

    key: int
    heat: float  # the power on the rankings' likelihood; 1 but under tempering
    label: np.ndarray
    ranking: np.ndarray
    statistics: Statistics
    mixture: Mixture
    hazards: np.ndarray  # (cluster, rank, item), for as many clusters as `redraw_label` serves: all, or none
    work: Work


class ClusterWork(NamedTuple):
    """What the clusters' half works with."""

    prior: Prior
    key: int
    heat: float
    fixed: Totals  # of the rankers that no sweep visits
    totals: Totals
    table: Table
    rng: np.ndarray
    particle: Particle
    sides: Sides
    plan: Plan
    walk: Walk
    width: np.ndarray  # (cluster, line): the slices' tuned brackets, which are among the parameters


@kernel
def follow_guide(entries: Entries, rows: np.ndarray, guide: np.ndarray, work: Work) -> np.ndarray:
    """For each row, a ranking that agrees with it and otherwise follows the order `guide`."""
    rankings = np.empty((len(rows), len(guide)), np.int16)
    for k in range(len(rows)):
        compatible_ranking(entries, rows[k], guide, rankings[k], work.classes, work.scratch)
    return rankings


@routine
def _add(members: Members, c: int, ranking: np.ndarray, first: int, count: int) -> None:
    """Counts so many rankers in a cluster, from the `first` on."""
    size, ranks, listed = members.statistics
    size[c] += count
    for item in range(len(ranking)):
        ranks[c, item] += count * ranking[item]
    for ranker in range(first, min(first + count, len(listed.label))):
        listed.label[ranker] = c
        for item in range(len(ranking)):
            listed.ranking[ranker, item] = ranking[item]


@routine
def _weigh(members: Members, ranking: np.ndarray) -> float:
    """Fills the logits of a ranking's label, and returns the largest."""
    mixture, logits, top = members.mixture, members.work.logits, -math.inf
    for c in range(len(logits)):
        logits[c] = mixture.offset[c] + score(mixture.pull[c], ranking)
        top = max(top, logits[c])
    return top


@routine
def _draw_labels(members: Members, ranking: np.ndarray, first: int, count: int) -> None:
    """Labels | ranking, parameters (section 4.2): one multinomial draw for the rankers who gave this ranking."""
    logits, top = members.work.logits, _weigh(members, ranking)
    if count == 1:
        _add(members, categorical(members.work.rng, logits), ranking, first, count)
        return
    total = 0.0
    for c in range(len(logits)):
        total += math.exp(logits[c] - top)
        logits[c] = total
    for c in range(len(logits) - 1, -1, -1):
        if count:
            taken = binomial(members.work.rng, count, 1.0 - logits[c - 1] / logits[c]) if c else count
            _add(members, c, ranking, first, taken)
            first, count = first + taken, count - taken


@loop
def ranker_half(rows: Rows, members: Members, clusters: Clusters, sweep: int) -> None:
    """See `_update_rankers`."""
    _update_rankers(rows, members, clusters, sweep)


@part
def _update_rankers(rows: Rows, members: Members, clusters: Clusters, sweep: int) -> None:
    """Updates every ranker of a shard, and counts the statistics afresh."""
    mixture, work, entries = members.mixture, members.work, rows.entries
    (count, n), (size, ranks, listed) = clusters.theta.shape, members.statistics
    redrawing = len(members.hazards) > 0 and sweep % (_REDRAWING + n // 20) == 0
    for c in range(count):
        size[c], mixture.offset[c] = 0, clusters.log_weight[c] - members.heat * clusters.log_z[c]
        per_rank = members.heat * clusters.kappa[c] / rank_length(n)
        for item in range(n):
            ranks[c, item], mixture.pull[c, item] = 0, per_rank * clusters.theta[c, item]
        if len(rows.latent_row):
            sort_items(clusters.theta[c], mixture.order[c])
        if redrawing:
            fill_hazards(mixture.pull[c], mixture.order[c], members.hazards[c])
    for k in range(len(rows.known_row)):
        restart(work.rng, members.key, sweep, rows.first + rows.known_row[k])
        _draw_labels(members, rows.known[k], rows.start[rows.known_row[k]], entries.count[rows.known_row[k]])
    n_classes = i64(0)
    for k in range(len(rows.latent_row)):
        row, ranking = rows.latent_row[k], members.ranking[k]
        if rows.latent_copy[k] == 0:
            n_classes = classify(entries, row, work.classes)
        restart(work.rng, subkey(members.key, rows.latent_copy[k]), sweep, rows.first + row)
        if len(listed.label):  # splits and merges change labels, and send none back
            _weigh(members, ranking)
            c = members.label[k] = categorical(work.rng, work.logits)
            # With so few rankers the clusters' half is the dear one, so a second pass pays.
            refresh(entries, row, n_classes, mixture.pull[c], mixture.order[c], 1.0, ranking, work)
        label = update_ranker(entries, row, n_classes, mixture, i64(members.label[k]), ranking, work)
        if redrawing:
            label = redraw_label(
                entries.kind[row] == POSITIONS, mixture, members.hazards, label, ranking, work
            )
        members.label[k] = label
        _add(members, label, ranking, rows.start[row] + rows.latent_copy[k], i64(1))


@loop
def cluster_half(
    work: ClusterWork, statistics: Statistics, clusters: Clusters, first: int, sweep: int
) -> None:
    """See `_update_clusters`."""
    _update_clusters(work, statistics, clusters, first, sweep)


@part
def _update_clusters(
    work: ClusterWork, statistics: Statistics, clusters: Clusters, first: int, sweep: int
) -> None:
    """Kappa, theta, tau | totals, for the clusters from `first` on. Tau is Dirichlet, as in equation 15."""
    (size, ranks, listed), (count, n), totals = statistics, clusters.theta.shape, work.totals
    if len(listed.label) and work.heat == 1.0:
        _split_and_merge(work, statistics, clusters, sweep)
    for c in range(count):
        members = work.fixed.size[first + c] + size[c]
        totals.size[c] = work.heat * members
        for item in range(n):
            swept = (ranks[c, item] - 0.5 * (n - 1) * size[c]) / rank_length(n)
            totals.resultant[c, item] = work.heat * (work.fixed.resultant[first + c, item] + swept)
        restart(work.rng, work.key, sweep, first + c)
        _update_cluster(work, clusters, c, sweep)
        clusters.log_weight[c] = log_gamma(work.rng, work.prior.psi + members)


@part
def _split_and_merge(work: ClusterWork, statistics: Statistics, clusters: Clusters, sweep: int) -> None:
    """Splits and merges, with the statistics kept up to date."""
    size, ranks, listed = statistics
    restart(work.rng, work.key, sweep, i64(_ALL_CLUSTERS))
    for _ in range(work.plan.split_merges):
        if split_or_merge(work.prior, listed, size, clusters, work.sides, work.particle, work.table):
            for c in range(len(size)):
                size[c] = 0
                for item in range(ranks.shape[1]):
                    ranks[c, item] = 0
            for ranker in range(len(listed.label)):
                size[listed.label[ranker]] += 1
                for item in range(ranks.shape[1]):
                    ranks[listed.label[ranker], item] += listed.ranking[ranker, item]


@inline
def _update_cluster(work: ClusterWork, clusters: Clusters, c: int, sweep: int) -> None:
    prior, table, rng, plan, theta = work.prior, work.table, work.rng, work.plan, clusters.theta[c]
    size, resultant, thorough = work.totals.size[c], work.totals.resultant[c], sweep % plan.period == 0
    empty, plain = size == 0 and not len(plan.graph.root), is_spherical(table) or len(theta) == 2
    if is_exact(table) and thorough and not empty:
        target = Target(prior, size, resultant, plan.graph, table)
        move_cluster(target, plan, work.walk, work.width[c], clusters, c, sweep)
        return
    if empty:
        log_kappa = log_gamma(rng, prior.shape) - math.log(prior.rate)
        clusters.kappa[c] = math.exp(min(max(log_kappa, -LOG_KAPPA_LIMIT), LOG_KAPPA_LIMIT))
    elif plain or thorough:
        draw_kappa(prior, size, resultant, clusters, c, rng, table)
    if plain or empty:
        draw_direction(resultant, clusters.kappa[c], rng, theta, work.particle.slope)
        to_sphere(theta)
        clusters.log_z[c] = log_z(clusters.kappa[c], theta, table)
    else:
        posterior, particle, n = Posterior(prior, size, resultant, 1.0), work.particle, len(theta)
        make_identity(particle.affine)
        shaped = sweep % _PRECONDITIONING == 1
        if shaped:
            precondition(prior, size, resultant, particle.affine, table)
        load(posterior, clusters, c, particle, table)
        held = plan.period == 1 and not shaped  # kappa has a slice step in every sweep
        move(posterior, int(1.2 * n**0.25) + 1, held, particle, table)
        store(particle, clusters, c)


@loop
def run_sweeps(
    rows: Rows,
    members: Members,
    work: ClusterWork,
    clusters: Clusters,
    first_sweep: int,
    slots: np.ndarray,
    trace: Clusters,
) -> None:
    """See `Sampler.advance`."""
    for step in range(len(slots)):
        _update_rankers(rows, members, clusters, first_sweep + step)
        _update_clusters(work, members.statistics, clusters, i64(0), first_sweep + step)
        if slots[step] >= 0:
            record(clusters, trace, slots[step])
