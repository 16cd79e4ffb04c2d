"""The clusters' scores and effects given the latent scores, and the variances of their priors.

A cluster's latent scores matter only through each item's total `weight` and weighted `mean`. With the items'
own parts integrated out, those means are a weighted regression on the covariates, so a cluster costs
O(items * covariates**2) and no item-by-item matrix is ever formed.
"""

import math

import numpy as np

from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import gamma, normal, restart
from raysamplers.models.thurstone.state import FIXED_POINT, Clusters, Spec, Statistics, Work

_CYCLES = 2  # of the cheap updates that leave the latent scores' fit as it is


@routine
def regress(
    design: np.ndarray, variance: np.ndarray, weight: np.ndarray, mean: np.ndarray, work: Work
) -> float:
    """The quadratic form of the means under their marginal distribution.

    Leaves the Cholesky factor of the effects' precision in `work.matrix`, and in `work.vectors[0]` the
    vector that `_back_solve` turns into the effects' mean.
    """
    factor, solved, covariates, form = work.matrix, work.vectors[0], design.shape[1], 0.0
    for a in range(covariates):
        solved[a] = 0.0
        for b in range(a + 1):
            factor[a, b] = 0.0
        factor[a, a] = 1.0 / variance[1]
    for i in range(len(weight)):
        precision = weight[i] / (1.0 + variance[0] * weight[i])
        form += precision * mean[i] * mean[i]
        for a in range(covariates if precision > 0.0 else 0):
            term = precision * design[i, a]
            solved[a] += term * mean[i]
            for b in range(a + 1):
                factor[a, b] += term * design[i, b]
    for a in range(covariates):
        for b in range(a + 1):
            rest = factor[a, b]
            for k in range(b):
                rest -= factor[a, k] * factor[b, k]
            # The prior bounds each pivot from below, which rounding might otherwise break.
            factor[a, b] = rest / factor[b, b] if b < a else math.sqrt(max(rest, 1.0 / variance[1]))
        for k in range(a):
            solved[a] -= factor[a, k] * solved[k]
        solved[a] /= factor[a, a]
        form -= solved[a] * solved[a]
    return max(form, 0.0)


@inline
def log_volume(variance: np.ndarray, weight: np.ndarray, work: Work) -> float:
    """After `regress`: the log of the posterior's volume over the prior's."""
    total = 0.0
    for i in range(len(weight)):
        total -= 0.5 * math.log1p(variance[0] * weight[i])
    for a in range(len(work.matrix)):
        total -= math.log(work.matrix[a, a] * math.sqrt(variance[1]))
    return total


@inline
def _back_solve(factor: np.ndarray, vector: np.ndarray) -> None:
    for a in range(len(vector) - 1, -1, -1):
        for k in range(a + 1, len(vector)):
            vector[a] -= factor[k, a] * vector[k]
        vector[a] /= factor[a, a]


@inline
def explained(design: np.ndarray, item: int, effect: np.ndarray) -> float:
    """The part of an item's score that its covariates give."""
    total = 0.0
    for a in range(len(effect)):
        total += design[item, a] * effect[a]
    return total


@routine
def draw_scores(
    design: np.ndarray,
    variance: np.ndarray,
    weight: np.ndarray,
    mean: np.ndarray,
    stretch: float,
    relaxation: float,
    score: np.ndarray,
    work: Work,
) -> None:
    """After `regress`: new scores, given that the latent scores are multiplied by `stretch`.

    The scores' departure from their conditional mean is normal and independent of the latent scores, so
    an autoregressive step on it is valid (Adler's over-relaxation). A `relaxation` of 0 is plain Gibbs.
    """
    effect, noise, fresh = work.vectors[0], work.vectors[1], math.sqrt(1.0 - relaxation * relaxation)
    for a in range(len(noise)):
        noise[a] = normal(work.rng)
    _back_solve(work.matrix, effect)
    _back_solve(work.matrix, noise)
    for i in range(len(score)):
        prior_share = 1.0 / (1.0 + variance[0] * weight[i])
        centre = prior_share * explained(design, i, effect) + (1.0 - prior_share) * mean[i]
        departure = prior_share * explained(design, i, noise)
        departure += math.sqrt(variance[0] * prior_share) * normal(work.rng)
        score[i] = stretch * centre + relaxation * (score[i] - centre) + fresh * departure


@routine
def update_clusters(
    spec: Spec, statistics: Statistics, clusters: Clusters, key: int, sweep: int, work: Work
) -> None:
    """Every cluster's scale, scores and effects, and the prior variances."""
    rng, weight, mean, variance = work.rng, work.items[0], work.items[1], clusters.variance
    restart(rng, key, sweep, 0)
    for c in range(len(clusters.size)):
        if clusters.size[c] == 0:
            continue
        within = statistics.square[c] / FIXED_POINT
        for i in range(len(weight)):
            weight[i] = statistics.weight[c, i] / FIXED_POINT
            residual = statistics.residual[c, i] / max(statistics.weight[c, i], 1)
            mean[i], clusters.shift[c, i] = clusters.score[c, i] + residual, 0.0
            within -= weight[i] * residual * residual
        form, stretch = max(within, 0.0) + regress(spec.design, variance, weight, mean, work), 1.0
        if spec.expand and statistics.slots[c] > 0:
            # Parameter expansion: with the scores integrated out, stretch**2 * form is chi-squared.
            stretch = math.sqrt(2.0 * gamma(rng, 0.5 * statistics.slots[c]) / form)
        clusters.stretch[c] = stretch
        draw_scores(spec.design, variance, weight, mean, stretch, spec.relaxation, clusters.score[c], work)
    for _ in range(_CYCLES):
        own_square, effect_square, count = 0.0, 0.0, 0
        for c in range(len(clusters.size)):
            if clusters.size[c] > 0:
                effect_square += _draw_effects(
                    spec.design, variance, clusters.score[c], clusters.effect[c], rng
                )
                own_square, count = own_square + _shift_components(spec, clusters, c, work), count + 1
        n, covariates = spec.design.shape
        variance[0] = _draw_variance(rng, spec.item_scale, spec.item_df, own_square, count * n)
        variance[1] = _draw_variance(
            rng, spec.effect_scale, spec.effect_df, effect_square, count * covariates
        )


@inline
def _draw_variance(rng: np.ndarray, scale: float, df: float, square: float, count: int) -> float:
    return (df * scale * scale + square) / (2.0 * gamma(rng, 0.5 * (df + count)))


@inline
def _draw_effects(
    design: np.ndarray, variance: np.ndarray, score: np.ndarray, effect: np.ndarray, rng: np.ndarray
) -> float:
    """Effects given the scores, which are independent for an orthogonal design. Returns their sum of squares."""
    square = 0.0
    for a in range(len(effect)):
        length, product = variance[0] / variance[1], 0.0
        for i in range(len(score)):
            length, product = length + design[i, a] * design[i, a], product + design[i, a] * score[i]
        effect[a] = product / length + math.sqrt(variance[0] / length) * normal(rng)
        square += effect[a] * effect[a]
    return square


@inline
def _shift_components(spec: Spec, clusters: Clusters, c: int, work: Work) -> float:
    """Shifts the scores and latent scores of each connected set of items. Only the prior notices that.

    Returns the sum of squares of the items' own parts.
    """
    own, shift, size, score, square = work.items[0], work.items[1], work.items[2], clusters.score[c], 0.0
    for i in range(len(score)):
        own[i], shift[i], size[i] = score[i] - explained(spec.design, i, clusters.effect[c]), 0.0, 0.0
    for i in range(len(score) if spec.expand else 0):
        shift[spec.component[i]] -= own[i]
        size[spec.component[i]] += 1.0
    for k in range(len(score)):
        if size[k] > 0.0:
            shift[k] = shift[k] / size[k] + math.sqrt(clusters.variance[0] / size[k]) * normal(work.rng)
    for i in range(len(score)):
        step = shift[spec.component[i]]
        score[i] += step
        clusters.shift[c, i] += step
        square += (own[i] + step) * (own[i] + step)
    return square
