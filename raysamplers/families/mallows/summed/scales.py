"""Updates of alpha and the probability of a mistake, given the consensus, on any summed-out likelihood.

They work on a point (x, y): x is the log of the rate alpha / n, and y the log odds of twice that probability.
A `log_likelihood(answers, x, mistake)` is a routine that already counts the normaliser.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from raysamplers.families.mallows.clusters import LOWEST_LOG_RATE, log_z
from raysamplers.families.mallows.state import Clusters, Curve, Spec, Trace
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import uniform
from raysamplers.kernels.slices import slice_step

Likelihood = Callable[[Any, float, float], float]
Target = tuple[Likelihood, Any, "Priors", float]  # with its answers, and the power to which it is raised

_RATE, _MISTAKE, _RIDGE = range(3)  # the directions of slice steps
_WIDTH = 2.0
_NUDGE = 0.01  # in x, for the slope


class Stretch(NamedTuple):
    """Some sweeps of one chain, one for each slot from `first` on, and work space."""

    spec: Spec
    curve: Curve
    clusters: Clusters
    key: int
    first: int
    slots: np.ndarray
    trace: Trace
    spare: np.ndarray  # int16 (3, item)
    rng: np.ndarray


class Priors(NamedTuple):
    """The priors, on the scale of the rate."""

    shape: float
    slope: float
    mistakes: bool


@inline
def priors_of(spec: Spec) -> Priors:
    """A model's priors."""
    return Priors(spec.alpha_shape, spec.alpha_rate * len(spec.group), spec.mistakes)


@inline
def warming(spec: Spec, rankers: float, sweep: int) -> float:
    """The answers' weight. It rises to 1 in the first half of tuning, so that a chain finds its way from any order."""
    return (
        min(len(spec.group) / rankers, 1.0) ** (1.0 - 2.0 * sweep / spec.tuning)
        if 2 * sweep < spec.tuning
        else 1.0
    )


@inline
def mistake_at(priors: Priors, y: float) -> float:
    """The probability of a mistake."""
    return 0.5 / (1.0 + math.exp(-y)) if priors.mistakes else 0.0


@inline
def point_of(priors: Priors, clusters: Clusters) -> tuple[float, float]:
    """The current point."""
    mistake = min(max(clusters.mistake[0], 1e-300), 0.5 - 1e-16)
    y = math.log(mistake / (0.5 - mistake)) if priors.mistakes else 0.0
    return math.log(clusters.alpha[0] / clusters.rho.shape[1]), y


@routine
def log_posterior(target: Target, x: float, y: float) -> float:
    """The log density of a point."""
    log_likelihood, answers, priors, heat = target
    if not (LOWEST_LOG_RATE < x < -LOWEST_LOG_RATE and abs(y) < 600.0):
        return -math.inf
    prior = priors.shape * x - priors.slope * math.exp(x)
    if priors.mistakes:
        prior -= abs(y) + 2.0 * math.log1p(math.exp(-abs(y)))
    return prior + heat * log_likelihood(answers, x, mistake_at(priors, y))


@routine
def _on_line(given: Any, t: float) -> float:
    target, x, y, dx, dy = given
    return log_posterior(target, x + t * dx, y + t * dy)


@routine
def update_point(target: Target, x: float, y: float, height: float, run: Stretch, sweep: int) -> tuple:
    """Slice steps from a point whose `log_posterior` is `height`.

    A wider spread and more mistakes explain upsets alike, so the two lie along a ridge. A third step, in a
    random direction in which both rise, can follow it. The first step's width is kept in `clusters.reach`.
    """
    clusters, rng = run.clusters, run.rng
    for step in range(_RIDGE + 1 if run.spec.mistakes else _RATE + 1):
        angle = 0.5 * math.pi * (uniform(rng) if step == _RIDGE else step)
        dx, dy = 0.0 if step == _MISTAKE else math.cos(angle), math.sin(angle)
        given = target, x, y, dx, dy
        t, height = slice_step(_on_line, given, 0.0, height, _WIDTH if step else clusters.reach[0, 0], rng)
        if sweep < run.spec.tuning and step == _RATE:
            clusters.reach[0, 0] += 0.05 * (4.0 * abs(t) - clusters.reach[0, 0])
        x, y = x + t * dx, y + t * dy
    return x, y


@routine
def store_point(target: Target, rankers: float, x: float, y: float, run: Stretch) -> None:
    """Sets the parameters, and the rankers' expected total distance.

    That is minus the slope, in the rate, of the log of the likelihood without its normaliser.
    """
    (log_likelihood, answers, priors, _), curve, clusters = target, run.curve, run.clusters
    rate, mistake = math.exp(x), mistake_at(priors, y)
    clusters.alpha[0], clusters.log_z[0] = rate * clusters.rho.shape[1], log_z(curve, x, rate)
    clusters.mistake[0] = mistake
    # Below the curve's range the distance has stopped changing, and rounding would swamp the slope.
    x, fall = max(x, curve.knots[0] + 1.0), 0.0
    for side in (-1.0, 1.0):
        at = x + side * _NUDGE
        fall -= side * (log_likelihood(answers, at, mistake) + rankers * log_z(curve, at, math.exp(at)))
    clusters.distance[0] = max(fall / (2.0 * math.exp(x) * math.sinh(_NUDGE)), 0.0)
