"""The path for tempering, on which the scores shrink until the rankings are uniformly random.

A power on the latent scores' density would only rescale them. Instead, at heat b each of the prior's two precisions P
acts as (P + 1 - b) / b**2, and the scores shrink to match; the added 1 - b keeps the answers from undoing that. Between
steps the parameters are those of the prior itself, so an exchange hands on the same standardised scores.
"""

import math

import numpy as np

from raysamplers.engine.contract import Arrays
from raysamplers.families.thurstone.state import EFFECTS, OWN, WEIGHTS, Clusters, Members, Spec, latent_of
from raysamplers.families.thurstone.warping import follow_warp
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.slices import slice_step

COLDEST = 1e-6  # stands for a heat of 0
_LEAST_PRECISION = 1e-8  # below this, P would be lost in P + 1 - b


def shrink(spec: Spec, parameters: Arrays) -> None:
    """Turns the prior's parameters, in place, into those that the answers meet."""
    _rescale(spec, parameters, _factors(parameters["variance"], spec.heat))


def restore(spec: Spec, parameters: Arrays) -> None:
    """Undoes `shrink`."""
    variance = parameters["variance"]
    precision = np.maximum(spec.heat**2 / variance - (1 - spec.heat), _LEAST_PRECISION)
    _rescale(spec, parameters, 1 / np.sqrt(precision * variance))


def _factors(variance: np.ndarray, heat: float) -> np.ndarray:
    return np.asarray(heat / np.sqrt(1 + (1 - heat) * variance))


def _scores(spec: Spec, parameters: Arrays, factors: np.ndarray) -> np.ndarray:
    explained = parameters["effect"] @ spec.design.T
    return np.asarray(factors[OWN] * parameters["score"] + (factors[EFFECTS] - factors[OWN]) * explained)


def _rescale(spec: Spec, parameters: Arrays, factors: np.ndarray) -> None:
    parameters["score"][:] = _scores(spec, parameters, factors) * (parameters["size"] > 0)[:, None]
    parameters["effect"] *= factors[EFFECTS] * (parameters["size"] > 0)[:, None]
    parameters["variance"] *= factors**2


def log_weights(spec: Spec, members: Members, parameters: Arrays, heats: np.ndarray) -> np.ndarray:
    """The log density of the latent scores at each heat, relative to that under scores of zero."""
    weight, total = _sums(members, Clusters(**parameters))
    scores = (_scores(spec, parameters, _factors(parameters["variance"], heat)) for heat in heats)
    return np.array([np.vdot(score, total - weight * score / 2) for score in scores])


@kernel
def _sums(members: Members, clusters: Clusters) -> tuple[np.ndarray, np.ndarray]:
    """(cluster, item): the weights, and the weighted latent scores once they have caught up with their cluster."""
    weight, total = np.zeros(clusters.score.shape), np.zeros(clusters.score.shape)
    for ranker in range(len(members.row)):
        (own, item), c = latent_of(members, ranker), members.label[ranker]
        precision = WEIGHTS[members.level[ranker]]
        z = own.copy()
        if clusters.warped[c]:
            follow_warp(clusters.knots[c], clusters.images[c], clusters.slopes[c], z)
        for k in range(len(z)):
            weight[c, item[k]] += precision
            total[c, item[k]] += precision * (z[k] * clusters.stretch[c] + clusters.shift[c, item[k]])
    return weight, total


@routine
def draw_shrunk_variance(
    rng: np.ndarray, heat: float, now: float, scale: float, df: float, square: float, count: int
) -> float:
    """A slice step for a variance as the answers meet it, given `count` values with this sum of squares."""
    given = 0.5 * df, 0.5 * (df * scale**2 + square / heat**2), 0.5 * count, 1.0 - heat
    start = math.log(max(heat**2 / now - (1.0 - heat), 2.0 * _LEAST_PRECISION))
    precision = math.exp(slice_step(_log_density, given, start, _log_density(given, start), 1.0, rng)[0])
    return heat**2 / (precision + 1.0 - heat)


@routine
def _log_density(given: tuple[float, float, float, float], log_precision: float) -> float:
    shape, rate, half_count, added = given
    precision = math.exp(log_precision)
    if precision < _LEAST_PRECISION:
        return -math.inf
    return shape * log_precision - rate * precision + half_count * math.log(precision + added)
