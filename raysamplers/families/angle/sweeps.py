"""The two halves of a sweep, and the compiled loop over them. Equations are those of Xu, Alvo and Yu."""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.data.storage import Entries
from raysamplers.families.angle.clusters import Clusters, Leapfrog, Prior, Totals, draw_cluster
from raysamplers.families.angle.exact_moves import Plan, Target, Walk, move_cluster
from raysamplers.families.angle.latent import Mixture, Work, score, update_ranker
from raysamplers.families.angle.normalizer import Table, is_exact, rank_length
from raysamplers.kernels.casts import i64
from raysamplers.kernels.constraints import classify, compatible_ranking
from raysamplers.kernels.distances import sort_items
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.rng import binomial, categorical, log_gamma, restart, subkey


class Rows(NamedTuple):
    """A shard's rows. A complete row is updated as a whole; any other has a latent ranking for each of its rankers."""

    entries: Entries
    first: int
    known_row: np.ndarray
    known: np.ndarray  # (complete row, item): ranks from 0
    latent_row: np.ndarray
    latent_copy: np.ndarray  # which of its row's rankers each latent ranking belongs to


class Members(NamedTuple):
    """A shard's state in one chain, and its statistics."""

    key: int
    heat: float  # the power on the rankings' likelihood; 1 but under tempering
    label: np.ndarray
    ranking: np.ndarray
    size: np.ndarray
    ranks: np.ndarray  # (cluster, item): the sum of ranks, in integers so that shards add up exactly
    mixture: Mixture
    work: Work


class Centre(NamedTuple):
    """What the clusters' half works with."""

    prior: Prior
    key: int
    heat: float
    fixed: Totals  # of the rankers that no sweep visits
    totals: Totals
    table: Table
    rng: np.ndarray
    leapfrog: Leapfrog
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
def _add(members: Members, c: int, ranking: np.ndarray, count: int) -> None:
    members.size[c] += count
    for item in range(len(ranking)):
        members.ranks[c, item] += count * ranking[item]


@routine
def _deal(members: Members, ranking: np.ndarray, count: int) -> None:
    """Labels | ranking, parameters (section 4.2): one multinomial draw for the rankers who gave this ranking."""
    mixture, logits, top = members.mixture, members.work.logits, -math.inf
    for c in range(len(logits)):
        logits[c] = mixture.offset[c] + score(mixture.pull[c], ranking)
        top = max(top, logits[c])
    if count == 1:
        _add(members, categorical(members.work.rng, logits), ranking, count)
        return
    total = 0.0
    for c in range(len(logits)):
        total += math.exp(logits[c] - top)
        logits[c] = total
    for c in range(len(logits) - 1, -1, -1):
        if count:
            taken = binomial(members.work.rng, count, 1.0 - logits[c - 1] / logits[c]) if c else count
            _add(members, c, ranking, taken)
            count -= taken


@kernel
def ranker_half(rows: Rows, members: Members, clusters: Clusters, sweep: int) -> None:
    """Updates every ranker of a shard, and counts the statistics afresh."""
    mixture, work, entries = members.mixture, members.work, rows.entries
    count, n = clusters.theta.shape
    for c in range(count):
        members.size[c], mixture.offset[c] = 0, clusters.log_weight[c] - members.heat * clusters.log_z[c]
        per_rank = members.heat * clusters.kappa[c] / rank_length(n)
        for item in range(n):
            members.ranks[c, item], mixture.pull[c, item] = 0, per_rank * clusters.theta[c, item]
        if len(rows.latent_row):
            sort_items(clusters.theta[c], mixture.order[c])
    for k in range(len(rows.known_row)):
        restart(work.rng, members.key, sweep, rows.first + rows.known_row[k])
        _deal(members, rows.known[k], entries.count[rows.known_row[k]])
    n_classes = i64(0)
    for k in range(len(rows.latent_row)):
        row, ranking = rows.latent_row[k], members.ranking[k]
        if rows.latent_copy[k] == 0:
            n_classes = classify(entries, row, work.classes)
        restart(work.rng, subkey(members.key, rows.latent_copy[k]), sweep, rows.first + row)
        label = update_ranker(entries, row, n_classes, mixture, i64(members.label[k]), ranking, work)
        members.label[k] = label
        _add(members, label, ranking, i64(1))


@kernel
def cluster_half(
    centre: Centre, size: np.ndarray, ranks: np.ndarray, clusters: Clusters, first: int, sweep: int
) -> None:
    """Kappa, theta, tau | totals, for the clusters from `first` on. Tau is Dirichlet, as in equation 15."""
    (count, n), totals = ranks.shape, centre.totals
    for c in range(count):
        members = centre.fixed.size[first + c] + size[c]
        totals.size[c] = centre.heat * members
        for item in range(n):
            swept = (ranks[c, item] - 0.5 * (n - 1) * size[c]) / rank_length(n)
            totals.resultant[c, item] = centre.heat * (centre.fixed.resultant[first + c, item] + swept)
        restart(centre.rng, centre.key, sweep, first + c)
        if is_exact(centre.table) and sweep % centre.plan.period == 0:
            target = Target(
                centre.prior, totals.size[c], totals.resultant[c], centre.plan.graph, centre.table
            )
            move_cluster(target, centre.plan, centre.walk, centre.width[c], clusters, c, sweep)
        else:
            draw_cluster(centre.prior, totals, clusters, c, centre.rng, centre.table, centre.leapfrog)
        clusters.log_weight[c] = log_gamma(centre.rng, centre.prior.psi + members)


@kernel
def run_sweeps(
    rows: Rows,
    members: Members,
    centre: Centre,
    clusters: Clusters,
    first_sweep: int,
    slots: np.ndarray,
    trace: Clusters,
) -> None:
    """See `Sampler.advance`."""
    count, n = clusters.theta.shape
    for step in range(len(slots)):
        ranker_half(rows, members, clusters, first_sweep + step)
        cluster_half(centre, members.size, members.ranks, clusters, i64(0), first_sweep + step)
        slot = slots[step]
        if slot >= 0:
            for c in range(count):
                trace.kappa[slot, c], trace.log_z[slot, c] = clusters.kappa[c], clusters.log_z[c]
                trace.log_weight[slot, c] = clusters.log_weight[c]
                for item in range(n):
                    trace.theta[slot, c, item] = clusters.theta[c, item]
