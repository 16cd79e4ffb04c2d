"""The likelihood of what the rankers actually said, with their latent rankings summed out.

That is exact for complete rankings, for tallies, and for positional answers under the footrule. Elsewhere it
is estimated by annealed importance sampling (Neal 2001), from the uniform law on a ranker's completions.
"""

import math

import numpy as np
from scipy.special import logsumexp

from raysamplers.data.storage import Entries, Kind
from raysamplers.engine.contract import Arrays
from raysamplers.families.mallows.augment import refresh
from raysamplers.families.mallows.latent import collect_slots, fill_in, set_orders
from raysamplers.families.mallows.state import Arcs, Clusters, Scratch, Spec, new_scratch, slip_cost
from raysamplers.families.mallows.sweeps import first_rankings
from raysamplers.families.mallows.units import Units
from raysamplers.kernels.casts import i64
from raysamplers.kernels.constraints import PAIRS, classify, contradictions, random_compatible_ranking
from raysamplers.kernels.distances import FOOTRULE, distance_matrix, measure
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.rng import restart, shuffle

BATCHES = 4
_LARGEST_WALK = 2000


def log_weights(parameters: Arrays) -> np.ndarray:
    """The logs of the mixture weights."""
    return parameters["log_weight"] - np.logaddexp.reduce(parameters["log_weight"])


def is_exact(spec: Spec, units: Units) -> bool:
    """Whether the likelihood needs no estimate."""
    return not len(_latent_rows(spec, units)[1])


def log_likelihood(
    spec: Spec, units: Units, parameters: Arrays, key: int = 0, steps: int = 0, runs: int = 0
) -> tuple[float, float]:
    """The log-likelihood and its standard error. Estimates anneal `runs` times per batch, in `steps` steps."""
    count, n = parameters["rho"].shape
    clusters, counts, log_tau = Clusters(**parameters), units.entries.count, log_weights(parameters)
    known = distance_matrix(spec.metric, clusters.rho, units.known) * (-clusters.alpha / n)[:, None]
    known = _log_sum(known + (log_tau - clusters.log_z)[:, None])
    total, variance = known[: len(units.single_row)].sum(), 0.0
    if len(units.tally_row):
        total += counts[units.tally_row] @ np.logaddexp.reduceat(known, units.tally_start[:-1])
    summed, annealed = _latent_rows(spec, units)
    if len(summed):
        work, rankings = new_scratch(n, count, n), np.empty((len(summed), n), np.int16)
        work.orders[:] = np.arange(n)
        first_rankings(units.entries, summed, np.zeros(len(summed), np.int16), rankings, work)
        sums = _summed(units.entries, summed, rankings, clusters, work)
        total += counts[summed] @ _log_sum(sums + (log_tau - clusters.log_z)[:, None])
    if len(annealed):
        sums = np.empty((count, BATCHES, len(annealed)))
        work = new_scratch(n, count, 0)
        _annealed(spec, units.entries, units.arcs, annealed, clusters, key, steps, runs, work, sums)
        batches = _log_sum(sums + (log_tau - clusters.log_z)[:, None, None])
        pooled = logsumexp(batches, axis=0) - math.log(BATCHES)
        spread = np.exp(batches - pooled).var(axis=0, ddof=1) / BATCHES
        # The log of an unbiased estimate is low by about half its relative variance.
        total += counts[annealed] @ (pooled + spread / 2)
        variance = counts[annealed].astype(np.float64) ** 2 @ spread
    return float(total), math.sqrt(variance)


def _log_sum(values: np.ndarray) -> np.ndarray:
    top = values.max(axis=0)
    return top + np.log(np.exp(values - top).sum(axis=0))


def _latent_rows(spec: Spec, units: Units) -> tuple[np.ndarray, np.ndarray]:
    """The rows that the footrule walk sums out, and those that need annealing."""
    rows = np.unique(units.latent_row)
    walkable = spec.metric == FOOTRULE and len(spec.prior_rho) <= _LARGEST_WALK
    summed = (units.entries.kind[rows] == Kind.POSITIONS) & walkable
    return rows[summed], rows[~summed]


@kernel
def _summed(
    entries: Entries, rows: np.ndarray, rankings: np.ndarray, clusters: Clusters, work: Scratch
) -> np.ndarray:
    count, n = clusters.rho.shape
    sums = np.empty((count, len(rows)))
    set_orders(clusters.rho, work)
    for k in range(len(rows)):
        n_classes = classify(entries, rows[k], work.classes)
        collect_slots(rankings[k], n_classes, work)
        for c in range(count):
            sums[c, k] = fill_in(c, clusters.alpha[c] / n, n_classes, False, work)
    return sums


@kernel
def _annealed(
    spec: Spec,
    entries: Entries,
    arcs: Arcs,
    rows: np.ndarray,
    clusters: Clusters,
    key: int,
    steps: int,
    runs: int,
    work: Scratch,
    sums: np.ndarray,
) -> None:
    set_orders(clusters.rho, work)
    room = np.empty((3, len(work.where)), np.int32)
    for k in range(len(rows)):
        restart(work.rng, key, 0, rows[k])
        for c in range(len(sums)):
            for batch in range(sums.shape[1]):
                total = -np.inf
                for _ in range(runs):
                    total = np.logaddexp(
                        total, _anneal(spec, entries, arcs, rows[k], clusters, c, steps, work, room)
                    )
                sums[c, batch, k] = total - math.log(runs)


@routine
def _anneal(
    spec: Spec,
    entries: Entries,
    arcs: Arcs,
    row: int,
    clusters: Clusters,
    c: int,
    steps: int,
    work: Scratch,
    room: np.ndarray,
) -> float:
    """The log of an unbiased estimate of the sum, over completions, of exp(-rate * distance)."""
    rho, relative, ranking = clusters.rho[c], work.images[c], work.spare[1]
    n, lenient = len(rho), spec.mistakes and entries.kind[row] == PAIRS
    rate, slip = clusters.alpha[c] / n, slip_cost(spec.mistakes, clusters.mistake[0])
    if lenient:
        for item in range(n):
            ranking[item] = item
        shuffle(work.rng, ranking)
        stated = entries.start[row + 1] - entries.start[row]
        log_weight = math.lgamma(n + 1.0) + stated * math.log1p(-clusters.mistake[0])
    else:
        log_weight = random_compatible_ranking(entries, row, work.rng, ranking, work.classes, room)
    for item in range(n):
        relative[ranking[item]] = rho[item]
    n_classes = classify(entries, row, work.classes)
    for step in range(1, steps + 1):
        energy, heat = rate * measure(spec.metric, relative, work.spare[0]), (step / steps) ** 2
        if lenient:
            for p in range(n):
                ranking[work.orders[c, relative[p]]] = p
            energy += slip * contradictions(entries, row, ranking)
        log_weight -= (heat - ((step - 1) / steps) ** 2) * energy
        refresh(
            spec.metric,
            entries,
            arcs,
            row,
            n_classes,
            rho,
            relative,
            heat * rate,
            heat * slip,
            i64(1),
            work,
        )
    return log_weight
