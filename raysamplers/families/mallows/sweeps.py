"""The compiled entry points of the Mallows sampler."""

import numpy as np

from raysamplers.data.storage import Entries
from raysamplers.families.mallows.clusters import Centre, update_clusters
from raysamplers.families.mallows.joint import NO_MOVE, joint_move
from raysamplers.families.mallows.rankers import Members, count_ranking, update_rankers
from raysamplers.families.mallows.resident import run_resident
from raysamplers.families.mallows.state import Clusters, Scratch, Spec, Statistics, Trace, record
from raysamplers.families.mallows.units import Units
from raysamplers.kernels.casts import boolean, i64
from raysamplers.kernels.constraints import compatible_ranking
from raysamplers.kernels.jit import kernel, loop


@loop
def ranker_half(spec: Spec, units: Units, members: Members, clusters: Clusters, sweep: int) -> None:
    """See `update_rankers`."""
    update_rankers(spec, units, members, clusters, sweep)


@loop
def cluster_half(centre: Centre, statistics: Statistics, first: int, sweep: int) -> None:
    """See `update_clusters`."""
    update_clusters(centre, statistics, first, sweep, boolean(True))


@loop
def run_sweeps(
    centre: Centre, units: Units, members: Members, first_sweep: int, slots: np.ndarray, trace: Trace
) -> None:
    """Both halves, once per slot."""
    spec, step = centre.spec, 0
    while step < len(slots):
        update_rankers(spec, units, members, centre.clusters, first_sweep + step)
        if not spec.held:
            update_clusters(centre, members.statistics, i64(0), first_sweep + step, boolean(True))
        record(centre.clusters, slots[step], trace)
        end = step  # of the sweeps from this one on that make no joint move
        if len(members.resident) and not spec.held:
            while end < len(slots) and joint_move(spec, first_sweep + end) == NO_MOVE:
                end += 1
        step += 1
        if end > step + 1:
            run_resident(centre, units, members, first_sweep + step, slots[step:end], trace)
            step = end


@loop
def run_cluster_sweeps(
    centre: Centre, statistics: Statistics, first_sweep: int, slots: np.ndarray, trace: Trace
) -> None:
    """`run_sweeps` for statistics that never change."""
    for step in range(len(slots)):
        update_clusters(centre, statistics, i64(0), first_sweep + step, step == 0)
        record(centre.clusters, slots[step], trace)


@kernel
def count_rankings(metric: int, rankings: np.ndarray, weights: np.ndarray, tables: np.ndarray) -> None:
    """Adds weighted rankings (cluster, unit) to the clusters' tables."""
    for c in range(len(weights)):
        for unit in range(len(rankings)):
            if weights[c, unit] != 0:
                count_ranking(metric, tables[c], rankings[unit], i64(weights[c, unit]))


@kernel
def first_rankings(
    entries: Entries, rows: np.ndarray, labels: np.ndarray, rankings: np.ndarray, work: Scratch
) -> None:
    """For each row, a ranking that fits its answers and otherwise follows the order `work.orders[label]`."""
    for k in range(len(rows)):
        compatible_ranking(entries, rows[k], work.orders[labels[k]], rankings[k], work.classes, work.integers)
