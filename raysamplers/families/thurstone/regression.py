"""The clusters' scores and effects given the latent scores.

A cluster's latent scores matter only through each item's total `weight` and weighted `mean`. With the items'
own parts integrated out, those means are a weighted regression on the covariates, so a cluster costs
O(items * covariates**2) and no item-by-item matrix is ever formed.
"""

import math

import numpy as np

from raysamplers.families.thurstone.state import EFFECTS, OWN, Clusters, Regression
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import normal


@routine
def regress(
    design: np.ndarray, variance: np.ndarray, weight: np.ndarray, mean: np.ndarray, out: Regression
) -> float:
    """The quadratic form of the means under their marginal distribution: their part of S in Section 4.1, step ii."""
    factor, solved, covariates, form = out.factor, out.solved, design.shape[1], 0.0
    for a in range(covariates):
        solved[a] = 0.0
        for b in range(a + 1):
            factor[a, b] = 0.0
        factor[a, a] = 1.0 / variance[EFFECTS]
    for i in range(len(weight)):
        precision = weight[i] / (1.0 + variance[OWN] * weight[i])
        form += precision * mean[i] * mean[i]
        if precision == 0.0:
            continue
        for a in range(covariates):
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
            factor[a, b] = rest / factor[b, b] if b < a else math.sqrt(max(rest, 1.0 / variance[EFFECTS]))
        for k in range(a):
            solved[a] -= factor[a, k] * solved[k]
        solved[a] /= factor[a, a]
        form -= solved[a] * solved[a]
    return max(form, 0.0)


@inline
def log_volume(variance: np.ndarray, weight: np.ndarray, fitted: Regression) -> float:
    """After `regress`: the log of the posterior's volume over the prior's."""
    total = 0.0
    for i in range(len(weight)):
        total -= 0.5 * math.log1p(variance[OWN] * weight[i])
    for a in range(len(fitted.factor)):
        total -= math.log(fitted.factor[a, a] * math.sqrt(variance[EFFECTS]))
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


@inline
def draw_prior_effects(variance: np.ndarray, effect: np.ndarray, rng: np.ndarray) -> None:
    """A new cluster's effects, from the base distribution of Section 3.2."""
    for a in range(len(effect)):
        effect[a] = math.sqrt(variance[EFFECTS]) * normal(rng)


@inline
def draw_from_prior(design: np.ndarray, clusters: Clusters, c: int, rng: np.ndarray) -> None:
    """Its effects and scores."""
    draw_prior_effects(clusters.variance, clusters.effect[c], rng)
    for i in range(len(design)):
        own = math.sqrt(clusters.variance[OWN]) * normal(rng)
        clusters.score[c, i] = explained(design, i, clusters.effect[c]) + own


@routine
def draw_scores(
    design: np.ndarray,
    variance: np.ndarray,
    weight: np.ndarray,
    mean: np.ndarray,
    stretch: float,
    relaxation: float,
    score: np.ndarray,
    fitted: Regression,
    rng: np.ndarray,
) -> None:
    """After `regress`: scores given the latent scores times `stretch` (Section 4.1, step iii; A2.2, step 3).

    The scores' departure from their conditional mean is normal and independent of the latent scores, so
    an autoregressive step on it is valid (Adler's over-relaxation). A `relaxation` of 0 is plain Gibbs.
    """
    effect, noise, fresh = fitted.solved, fitted.noise, math.sqrt(1.0 - relaxation * relaxation)
    for a in range(len(noise)):
        noise[a] = normal(rng)
    _back_solve(fitted.factor, effect)
    _back_solve(fitted.factor, noise)
    for i in range(len(score)):
        prior_share = 1.0 / (1.0 + variance[OWN] * weight[i])
        centre = prior_share * explained(design, i, effect) + (1.0 - prior_share) * mean[i]
        departure = prior_share * explained(design, i, noise)
        departure += math.sqrt(variance[OWN] * prior_share) * normal(rng)
        score[i] = stretch * centre + relaxation * (score[i] - centre) + fresh * departure


@routine
def prior_along(
    design: np.ndarray, variance: np.ndarray, score: np.ndarray, direction: np.ndarray
) -> tuple[float, float]:
    """Centres `direction`, and gives the curvature and slope along it of minus the scores' log prior.

    The effects are integrated out, so they must be drawn again before anything uses them.
    """
    mean, curvature, slope = 0.0, 0.0, 0.0
    for i in range(len(score)):
        mean += direction[i]
    mean /= len(score)
    for i in range(len(score)):
        direction[i] -= mean
        curvature, slope = curvature + direction[i] * direction[i], slope + direction[i] * score[i]
    for a in range(design.shape[1]):
        length, along, product = variance[OWN] / variance[EFFECTS], 0.0, 0.0
        for i in range(len(score)):
            x = design[i, a]
            length, along, product = length + x * x, along + x * direction[i], product + x * score[i]
        curvature, slope = curvature - along * along / length, slope - along * product / length
    return curvature / variance[OWN], slope / variance[OWN]
