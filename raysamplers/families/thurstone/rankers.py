"""The ranker half of a sweep: every ranker's latent scores, weight and cluster, and then their statistics."""

import math

import numpy as np

from raysamplers.families.thurstone.latent import Cells, update_scores
from raysamplers.families.thurstone.ranker_moves import hand_over, move_whole
from raysamplers.families.thurstone.regression import draw_from_prior, draw_prior_effects, explained
from raysamplers.families.thurstone.state import (
    FIXED_POINT,
    OWN,
    WEIGHTS,
    Choices,
    Clusters,
    Members,
    Spec,
    Statistics,
    Work,
    in_use,
    latent_of,
    log_seating,
)
from raysamplers.families.thurstone.warping import follow_warp
from raysamplers.kernels.casts import i64, u16, u64
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import normal, restart, uniform

_REFRESH = 0.1  # the chance that a ranker's reflections follow a pass of fresh draws


@routine
def update_rankers(
    spec: Spec, members: Members, clusters: Clusters, choices: Choices, sweep: int, work: Work
) -> None:
    """Each ranker's latent scores, weight and label, given the clusters. `choices` shares their scores.

    Labels have the prior of Section 4.3, and follow Neal's algorithm 8 with one vacant cluster. That
    cluster's effects come from the prior, and its items' own parts are integrated out. In a finite mixture they
    come from the prior too, since a person's tasks may share an item.
    """
    layout, rng, vacant = members.layout, work.rng, -1
    for ranker in range(len(members.row)):
        row, label, level = members.row[ranker], i64(members.label[ranker]), i64(members.level[ranker])
        z, item = latent_of(members, ranker)
        if ranker == 0 or row != members.row[ranker - 1]:
            restart(rng, members.key, sweep, members.first + row)
        if spec.mixture and ranker == 0:
            vacant = _open_vacancy(spec, clusters, choices, rng)
        if clusters.warped[label]:
            follow_warp(clusters.knots[label], clusters.images[label], clusters.slopes[label], z)
        for k in range(len(z)):
            z[k] = z[k] * clusters.stretch[label] + clusters.shift[label, u16(item[k])]
        draws, variance = i64(uniform(rng) < _REFRESH), 1.0 / WEIGHTS[level]
        cells = Cells(layout, row, z, item)
        update_scores(cells, clusters.score[label], variance, draws, spec.passes, rng)
        if spec.mixture:
            vacant = _leave(spec, clusters, choices, label, vacant)
            label = hand_over(cells, choices, label, level, work.moves)
            label, level = move_whole(cells, choices, label, level, spec.weights, work.moves)
            clusters.size[label] += 1
            choices.log_mass[label] = math.log(clusters.size[label] + spec.psi)
            if label == vacant:
                _found_cluster(clusters.score[label], choices.spread[label], z, item, WEIGHTS[level], work)
                vacant = _open_vacancy(spec, clusters, choices, rng)
        elif spec.expand:
            only = slice(label, label + 1)
            kept = Choices(choices.score[only], choices.log_mass[only], choices.spread[only])
            level = move_whole(cells, kept, i64(0), level, spec.weights, work.moves)[1]
        members.label[ranker], members.level[ranker] = label, level
        if spec.weights and sweep >= spec.warmup:
            members.levels[row, level] += 1


@routine
def _open_vacancy(spec: Spec, clusters: Clusters, choices: Choices, rng: np.ndarray) -> int:
    """Sets every cluster's prior mass, and readies an unused one. Returns it, or -1 if there is none."""
    vacant = -1
    for c in range(len(clusters.size) - 1, -1, -1):
        choices.log_mass[c] = math.log(clusters.size[c] + spec.psi) if clusters.size[c] else -math.inf
        choices.spread[c], vacant = 0.0, vacant if clusters.size[c] else c
    if vacant >= 0:
        if spec.psi:
            draw_from_prior(spec.design, clusters, vacant, rng)
        else:
            draw_prior_effects(clusters.variance, clusters.effect[vacant], rng)
        _make_vacant(spec, clusters, choices, vacant)
    return vacant


@inline
def _make_vacant(spec: Spec, clusters: Clusters, choices: Choices, c: int) -> None:
    choices.log_mass[c] = log_seating(spec, clusters, 1, 0, in_use(clusters.size))
    if not spec.psi:
        choices.spread[c] = clusters.variance[OWN]
        for i in range(len(spec.design)):
            clusters.score[c, i] = explained(spec.design, i, clusters.effect[c])


@inline
def _leave(spec: Spec, clusters: Clusters, choices: Choices, label: int, vacant: int) -> int:
    """Takes a ranker out of its cluster, which becomes the vacant one if that empties it."""
    clusters.size[label] -= 1
    if clusters.size[label] > 0:
        choices.log_mass[label] = math.log(clusters.size[label] + spec.psi)
        return vacant
    if vacant >= 0:
        choices.log_mass[vacant] = -math.inf
    _make_vacant(spec, clusters, choices, label)
    return label


@inline
def _found_cluster(
    score: np.ndarray, variance: float, z: np.ndarray, item: np.ndarray, weight: float, work: Work
) -> None:
    """Adds to a vacant cluster's scores what was integrated out, given its first ranker's latent scores."""
    prior_share, steps = 1.0 / (1.0 + variance * weight), work.direction
    for i in range(len(score)):
        steps[i] = math.sqrt(variance) * normal(work.rng)
    for k in range(len(z)):
        i = item[k]
        steps[i] = (1.0 - prior_share) * (z[k] - score[i]) + math.sqrt(prior_share) * steps[i]
    for i in range(len(score)):
        score[i] += steps[i]


@routine
def collect(members: Members, score: np.ndarray, statistics: Statistics) -> None:
    """Sums the rankers' residuals about their clusters' scores."""
    for c in range(len(score)):
        statistics.square[c], statistics.cells[c] = 0, 0
        for i in range(score.shape[1]):
            statistics.weight[c, i], statistics.residual[c, i] = 0, 0
    for ranker in range(len(members.row)):
        c, weight, square = members.label[ranker], WEIGHTS[members.level[ranker]] * FIXED_POINT, 0.0
        own, weights, residuals = score[c], statistics.weight[c], statistics.residual[c]
        for k in range(u64(members.start[ranker]), u64(members.start[ranker + 1])):
            i = u16(members.item[k])
            residual = members.z[k] - own[i]
            weights[i] += i64(weight)
            residuals[i] += i64(weight * residual)
            square += residual * residual
        statistics.square[c] += i64(weight * square)
        statistics.cells[c] += members.start[ranker + 1] - members.start[ranker]
