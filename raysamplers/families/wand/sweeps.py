"""The compiled entry points of the WAND sampler.

A *pass* updates the rankers and then the clusters. A sweep is one pass, which is recorded and may be sharded,
and for small data some more, which whoever holds the clusters runs alone.
"""

import numpy as np

from raysamplers.families.shared.snapshots import column_of
from raysamplers.families.wand.jumps import jump
from raysamplers.families.wand.rankers import clear, score_mixture, update_mixture, update_one_cluster
from raysamplers.families.wand.skills import update_skills
from raysamplers.families.wand.state import (
    COARSE_SCALE,
    INFORMATIVE,
    LOG_LIKELIHOOD,
    Clusters,
    Members,
    Spec,
    Statistics,
    Trace,
    Work,
)
from raysamplers.kernels.casts import i64
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.rng import restart

# Typed, because a literal argument would compile a second copy of the callee.
_FIRST = i64(0)
_CLUSTERS = i64(-1)  # their random stream, beside those of the rows


@kernel
def ranker_half(spec: Spec, members: Members, clusters: Clusters, sweep: int, work: Work) -> None:
    """The first half of a sweep's first pass."""
    _update_rankers(spec, members, clusters, sweep, _FIRST, work)


@kernel
def cluster_half(
    spec: Spec, members: Members, clusters: Clusters, sweep: int, trace: Trace, work: Work
) -> None:
    """The rest of a sweep, recorded as the trace's only draw. `members` holds all shards' statistics."""
    _finish(spec, members, clusters, sweep, trace, _FIRST, work)


@kernel
def run_sweeps(
    spec: Spec, members: Members, clusters: Clusters, first: int, slots: np.ndarray, trace: Trace, work: Work
) -> None:
    """Both halves, once per slot."""
    for step in range(len(slots)):
        _update_rankers(spec, members, clusters, first + step, _FIRST, work)
        _finish(spec, members, clusters, first + step, trace, slots[step], work)


@routine
def _finish(
    spec: Spec, members: Members, clusters: Clusters, sweep: int, trace: Trace, draw: int, work: Work
) -> None:
    for turn in range(spec.passes):
        if turn > 0:
            _update_rankers(spec, members, clusters, sweep, turn, work)
        restart(work.rng, members.key, sweep * spec.passes + turn, _CLUSTERS)
        for c in range(len(clusters.size)):
            if clusters.size[c] > 0:
                update_skills(spec, clusters, c, members.statistics.items[c], work)
        if turn == 0 and draw >= 0:
            _record(members.statistics, clusters, trace, draw, work)
    jump(spec, members.label, clusters, sweep, work)


@routine
def _update_rankers(
    spec: Spec, members: Members, clusters: Clusters, sweep: int, turn: int, work: Work
) -> None:
    counting, step = sweep >= spec.warmup and turn == 0, sweep * spec.passes + turn
    clear(members.statistics, clusters)
    if not spec.cluster_rankers:
        update_one_cluster(members, clusters, step, counting, work)
        return
    restart(work.rng, members.key, step, _FIRST)
    update_mixture(spec, members, clusters, counting, work)
    if counting:
        score_mixture(members, clusters, work)
        snapshot = column_of(sweep - spec.warmup, members.snapshots.shape[1])
        if snapshot >= 0:
            for ranker in range(len(members.label)):
                members.snapshots[ranker, snapshot] = members.label[ranker]


@routine
def _record(statistics: Statistics, clusters: Clusters, trace: Trace, draw: int, work: Work) -> None:
    left, count = work.cumulative, 0
    for c in range(len(left)):
        left[c], count = clusters.size[c], count + (clusters.size[c] > 0)
    for kept in range(min(count, trace.kept_size.shape[1])):
        largest = 0
        for c in range(len(left)):
            largest = c if left[c] > left[largest] else largest
        left[largest] = 0.0
        trace.kept_size[draw, kept] = clusters.size[largest]
        trace.kept_item_concentration[draw, kept] = clusters.item_concentration[largest]
        for item in range(clusters.skill.shape[1]):
            trace.kept_skill[draw, kept, item] = clusters.skill[largest, item]
    informative, log_likelihood = statistics.totals[INFORMATIVE], statistics.totals[LOG_LIKELIHOOD]
    scalars = float(count), clusters.concentration[0], float(informative), log_likelihood / COARSE_SCALE
    for k in range(len(scalars)):  # as in SCALARS
        trace.scalars[draw, k] = scalars[k]
