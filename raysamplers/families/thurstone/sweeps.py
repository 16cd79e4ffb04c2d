"""The compiled entry points of the Thurstone sampler."""

from typing import NamedTuple

import numpy as np

from raysamplers.families.shared.concentration import update_concentration
from raysamplers.families.shared.snapshots import column_of
from raysamplers.families.thurstone.annealed_blocks import Annealing, move_blocks
from raysamplers.families.thurstone.carrying import collect_slack
from raysamplers.families.thurstone.clusters import update_clusters
from raysamplers.families.thurstone.latent import Cells, add_scores, neutral_scores
from raysamplers.families.thurstone.ranker_moves import wander
from raysamplers.families.thurstone.rankers import collect, update_rankers
from raysamplers.families.thurstone.regrouping import regroup
from raysamplers.families.thurstone.split_merge import split_or_merge
from raysamplers.families.thurstone.state import (
    ACCEPTED,
    TRIED,
    USUAL,
    Choices,
    Clusters,
    Members,
    Spec,
    Statistics,
    Work,
    in_use,
    latent_of,
    warps,
    witness,
)
from raysamplers.families.thurstone.warping import collect_depths
from raysamplers.kernels.casts import i64
from raysamplers.kernels.jit import inline, kernel, routine
from raysamplers.kernels.rng import categorical, restart

_SETTLING = 5
_BEFORE, _PARTITION = -1, 1  # random streams: the sweep before the first, and an owner beside the clusters' 0


class Chain(NamedTuple):
    """What both halves of a sweep work with."""

    spec: Spec
    members: Members
    clusters: Clusters
    choices: Choices
    statistics: Statistics
    work: Work


class Trace(NamedTuple):
    """The recorded parameters, with the draw as first axis."""

    score: np.ndarray
    effect: np.ndarray
    size: np.ndarray
    variance: np.ndarray
    concentration: np.ndarray
    witnessed: np.ndarray


@kernel
def first_members(members: Members, choices: Choices, weights: bool, work: Work) -> None:
    """Gives each ranker a cluster, a weight and latent scores that suit the starting parameters."""
    layout, moves = members.layout, work.moves
    for ranker in range(len(members.row)):
        row = members.row[ranker]
        if ranker == 0 or row != members.row[ranker - 1]:
            restart(work.rng, members.key, i64(_BEFORE), members.first + row)
        (z, item), logits = latent_of(members, ranker), moves.logits[: len(choices.log_mass)]
        for c in range(len(logits)):
            logits[c] = choices.log_mass[c]
        neutral_scores(layout, row, z, item)
        if len(logits) == 1:
            # Neutral latent scores would pull a wide start back in. In a mixture they leave the cluster open.
            add_scores(layout, row, z, item, choices.score[0], work.direction)
        label, level = categorical(work.rng, logits), i64(USUAL)
        cells = Cells(layout, row, z, item)
        label, level = wander(cells, choices, label, level, weights, i64(_SETTLING), moves)
        members.label[ranker], members.level[ranker] = label, level


@kernel
def ranker_half(chain: Chain, sweep: int) -> None:
    """See `update_rankers`."""
    update_rankers(chain.spec, chain.members, chain.clusters, chain.choices, sweep, chain.work)
    _collect_all(chain, sweep)


@kernel
def cluster_half(
    spec: Spec, statistics: Statistics, clusters: Clusters, key: int, sweep: int, work: Work
) -> None:
    """See `update_clusters`."""
    update_clusters(spec, statistics, clusters, key, sweep, work)


@kernel
def run_sweeps(
    chain: Chain, key: int, first: int, slots: np.ndarray, trace: Trace, annealing: Annealing | None
) -> None:
    """Both halves, once per slot, with a mixture's moves between them.

    If `annealing` is None, those moves are not even compiled.
    """
    spec, members, clusters, choices, statistics, work = chain
    for step in range(len(slots)):
        sweep, slot = first + step, slots[step]
        update_rankers(spec, members, clusters, choices, sweep, work)
        if annealing is not None and spec.mixture:
            restart(work.rng, key, sweep, i64(_PARTITION))
            _update_partition(chain, sweep, annealing)
        _collect_all(chain, sweep)
        update_clusters(spec, statistics, clusters, key, sweep, work)
        if slot >= 0:
            _record(clusters, trace, slot)


@inline
def _collect_all(chain: Chain, sweep: int) -> None:
    spec, members, clusters, _, statistics, work = chain
    collect(members, clusters.score, statistics)
    if warps(spec, sweep):
        collect_depths(members, clusters, statistics, work)
    elif spec.joint:
        collect_slack(members, clusters.size, statistics.slack)


@routine
def _update_partition(chain: Chain, sweep: int, annealing: Annealing) -> None:
    """Moves of many labels at once, and the concentration given the number of clusters (A2.3, step 4)."""
    (spec, members, clusters, _, _, work), order = chain, annealing.order
    if annealing.blocks.rate > 0:
        move_blocks(spec, members, clusters, annealing, sweep, work.rng)
    if spec.joint:
        regroup(spec, members, clusters, order, work)
    accepted, total = split_or_merge(spec, members, clusters, order, work), len(members.row)
    if sweep >= spec.warmup:
        clusters.splits[TRIED] += 1
        clusters.splits[ACCEPTED] += accepted
    if not spec.psi:
        now, used = clusters.concentration[0], in_use(clusters.size)
        clusters.concentration[0] = update_concentration(
            work.rng, now, used, total, spec.concentration_shape, spec.concentration_rate
        )
    for k in range(len(clusters.witnessed)):
        clusters.witnessed[k] = members.label[witness(k, len(clusters.witnessed), total)]
    snapshot = column_of(sweep - spec.warmup, members.snapshots.shape[1])
    if snapshot >= 0:
        for ranker in range(total):
            members.snapshots[ranker, snapshot] = members.label[ranker]


@inline
def _record(clusters: Clusters, trace: Trace, slot: int) -> None:
    for part in range(len(clusters.variance)):
        trace.variance[slot, part] = clusters.variance[part]
    trace.concentration[slot, 0] = clusters.concentration[0]
    for k in range(len(clusters.witnessed)):
        trace.witnessed[slot, k] = clusters.witnessed[k]
    for c in range(len(clusters.size)):
        trace.size[slot, c] = clusters.size[c]
        if clusters.size[c] > 0:
            for i in range(clusters.score.shape[1]):
                trace.score[slot, c, i] = clusters.score[c, i]
            for a in range(clusters.effect.shape[1]):
                trace.effect[slot, c, a] = clusters.effect[c, a]
