"""The cluster half of a sweep: the scores, the effects and the variances of their priors."""

import math

import numpy as np

from raysamplers.families.thurstone.carrying import carry, rescale
from raysamplers.families.thurstone.heating import draw_shrunk_variance
from raysamplers.families.thurstone.regression import draw_scores, explained, regress
from raysamplers.families.thurstone.state import (
    EFFECTS,
    FIXED_POINT,
    OWN,
    WHOLE,
    Clusters,
    Spec,
    Statistics,
    Work,
    warps,
)
from raysamplers.families.thurstone.warping import warp
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import gamma, normal, restart

_CYCLES = 2  # of the cheap updates that leave the latent scores' fit as it is
_RESCALED = (True, False), (False, True), (True, True)  # the items' own parts, the effects, and both


@inline
def update_clusters(
    spec: Spec, statistics: Statistics, clusters: Clusters, key: int, sweep: int, work: Work
) -> None:
    """Updates every cluster in use. The statistics are overwritten."""
    restart(work.rng, key, sweep, 0)
    warping = warps(spec, sweep)
    for c in range(len(clusters.size)):
        if clusters.size[c] > 0:
            clusters.warped[c] = warping
            if warping:
                warp(spec, statistics, clusters, c, work)
            _update_scores(spec, statistics, clusters, c, work)
    carrying = spec.joint and not warping
    for _ in range(spec.carries if carrying else _CYCLES):
        if carrying:
            for c in range(len(clusters.size)):
                if clusters.size[c] > 0:
                    carry(spec, statistics, clusters, c, work)
        update_priors(spec, clusters, work)
        if carrying and spec.heat == 1.0:
            for own, effects in _RESCALED:
                if spec.design.shape[1] > 0 or not effects:
                    rescale(spec, statistics, clusters, own, effects, work)


@routine
def _update_scores(spec: Spec, statistics: Statistics, clusters: Clusters, c: int, work: Work) -> None:
    """The scale of a cluster's latent scores, and then its scores given them (Section 4.1, steps ii and iii)."""
    weight, mean, variance = work.weight[WHOLE], work.mean[WHOLE], clusters.variance
    score, within = clusters.score[c], statistics.square[c] / FIXED_POINT
    for i in range(len(weight)):
        weight[i] = statistics.weight[c, i] / FIXED_POINT
        residual = statistics.residual[c, i] / max(statistics.weight[c, i], 1)
        mean[i], clusters.shift[c, i] = score[i] + residual, 0.0
        within -= weight[i] * residual * residual
    form, stretch = max(within, 0.0) + regress(spec.design, variance, weight, mean, work.regression), 1.0
    if spec.expand and statistics.cells[c] > 0:
        # Parameter expansion: with the scores integrated out, stretch**2 * form is chi-squared.
        stretch = math.sqrt(2.0 * gamma(work.rng, 0.5 * statistics.cells[c]) / form)
    clusters.stretch[c] = stretch
    draw_scores(
        spec.design, variance, weight, mean, stretch, spec.relaxation, score, work.regression, work.rng
    )


@inline
def update_priors(spec: Spec, clusters: Clusters, work: Work) -> None:
    """The effects, the components' locations and the two variances, given the scores."""
    rng, variance, own_square, effect_square, count = work.rng, clusters.variance, 0.0, 0.0, 0
    for c in range(len(clusters.size)):
        if clusters.size[c] > 0:
            effect_square += _draw_effects(spec.design, variance, clusters.score[c], clusters.effect[c], rng)
            own_square, count = own_square + _shift_components(spec, clusters, c, work), count + 1
    priors = (spec.item_scale, spec.item_df, own_square), (spec.effect_scale, spec.effect_df, effect_square)
    for part in range(EFFECTS + 1):
        values = count * spec.design.shape[part]  # the items' own parts, or the effects
        variance[part] = _draw_variance(rng, spec.heat, variance[part], priors[part], values)


@inline
def _draw_variance(rng: np.ndarray, heat: float, now: float, given: tuple, count: int) -> float:
    """A variance given `count` values with this sum of squares: scaled inverse chi-squared (A2.1, step 4)."""
    scale, df, square = given
    if heat != 1.0:
        return draw_shrunk_variance(rng, heat, now, scale, df, square, count)
    return (df * scale * scale + square) / (2.0 * gamma(rng, 0.5 * (df + count)))


@inline
def _draw_effects(
    design: np.ndarray, variance: np.ndarray, score: np.ndarray, effect: np.ndarray, rng: np.ndarray
) -> float:
    """Effects given the scores (Section 2.3), independent for an orthogonal design. Returns their sum of squares."""
    square = 0.0
    for a in range(len(effect)):
        length, product = variance[OWN] / variance[EFFECTS], 0.0
        for i in range(len(score)):
            length, product = length + design[i, a] * design[i, a], product + design[i, a] * score[i]
        effect[a] = product / length + math.sqrt(variance[OWN] / length) * normal(rng)
        square += effect[a] * effect[a]
    return square


@inline
def _shift_components(spec: Spec, clusters: Clusters, c: int, work: Work) -> float:
    """Shifts the scores and latent scores of each connected set of items. Only the prior notices that.

    Returns the sum of squares of the items' own parts.
    """
    shift, count, score, square = work.direction, work.linked, clusters.score[c], 0.0
    for k in range(len(score)):
        shift[k], count[k] = 0.0, 0.0
    if spec.expand:
        for i in range(len(score)):
            shift[spec.component[i]] -= score[i] - explained(spec.design, i, clusters.effect[c])
            count[spec.component[i]] += 1.0
    for k in range(len(score)):
        if count[k] > 0.0:
            shift[k] = shift[k] / count[k] + math.sqrt(clusters.variance[OWN] / count[k]) * normal(work.rng)
    for i in range(len(score)):
        step = shift[spec.component[i]]
        own = score[i] - explained(spec.design, i, clusters.effect[c]) + step
        score[i] += step
        clusters.shift[c, i] += step
        square += own * own
    return square
