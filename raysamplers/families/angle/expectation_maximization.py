"""Expectation-maximisation on complete rankings, for the likelihood or for the variational bound.

The variational factors are q(labels) q(tau) q(kappa, theta). The last is left free in form, which makes it a
cluster's posterior given its expected totals. The labels' step takes that factor at the mode of kappa and,
unless the normaliser is the approximate one, of theta.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.angle.clusters import Clusters, Prior, Totals, centre_on_zero
from raysamplers.families.angle.latent import score
from raysamplers.families.angle.normalizer import (
    Table,
    is_exact,
    is_spherical,
    log_sphere,
    log_z,
    mean_cosine,
    mean_ranking,
    rank_length,
)
from raysamplers.families.angle.vectors import dot
from raysamplers.kernels.jit import kernel, routine

KAPPA_PER_ITEM = 1e4  # where the search stops when the likelihood keeps rising with kappa


class Goal(NamedTuple):
    """What is climbed. Without `variational` it is the likelihood, and the prior has no effect."""

    variational: bool
    prior: Prior
    table: Table
    eta: np.ndarray  # this and the rest are work space
    slope: np.ndarray
    trial: np.ndarray
    trial_slope: np.ndarray


@routine
def _best_kappa(goal: Goal, size: float, length: float, n: int) -> float:
    """Under the approximate normaliser: the root of equation 3, or of the factor's slope, by bisection."""
    low, high = -20.0, math.log(KAPPA_PER_ITEM * n) + 20.0 * goal.variational
    for _ in range(44):
        middle = 0.5 * (low + high)
        kappa, gain = math.exp(middle), length
        if goal.variational:
            gain = length * mean_cosine(n - 1, length * kappa) + goal.prior.shape / kappa - goal.prior.rate
        low, high = (middle, high) if gain > size * mean_cosine(n - 1, kappa) else (low, middle)
    return math.exp(0.5 * (low + high))


@routine
def _slope(goal: Goal, size: float, resultant: np.ndarray, eta: np.ndarray, slope: np.ndarray) -> float:
    """Under the other normalisers: the concave objective at eta. Its gradient is written to `slope`."""
    kappa, rate = math.sqrt(dot(eta, eta)) + 1e-300, goal.prior.rate * goal.variational
    value = dot(eta, resultant) - size * log_z(1.0, eta, goal.table) - rate * kappa
    mean_ranking(goal.table, is_exact(goal.table), slope)
    for item in range(len(eta)):
        slope[item] = resultant[item] - size * slope[item] - rate * eta[item] / kappa
    return value


@routine
def _ascend(goal: Goal, size: float, resultant: np.ndarray, eta: np.ndarray, steps: int) -> None:
    """Gradient ascent with Barzilai and Borwein's step length, shortened whenever it fails to climb."""
    n, slope, trial, trial_slope = len(eta), goal.slope, goal.trial, goal.trial_slope
    value, length = _slope(goal, size, resultant, eta, slope), (n - 1.0) / (size + 1.0)
    for _ in range(steps):
        steepness = dot(slope, slope)
        if steepness < 1e-18 * size * size or length * steepness < 1e-15 * size:
            return
        for item in range(n):
            trial[item] = eta[item] + length * slope[item]
        found = _slope(goal, size, resultant, trial, trial_slope)
        if not found > value or dot(trial, trial) > (KAPPA_PER_ITEM * n) ** 2:
            length *= 0.25
            continue
        value, length = found, length / max(1.0 - dot(slope, trial_slope) / steepness, 0.05)
        for item in range(n):
            eta[item], slope[item] = trial[item], trial_slope[item]


@kernel
def maximize(goal: Goal, totals: Totals, clusters: Clusters, steps: int) -> None:
    """The clusters' step (section 2.2; equations 15, 19 and 20). An ascent takes at most `steps` steps."""
    (count, n), eta, everyone = clusters.theta.shape, goal.eta, 0.0
    for c in range(count):
        everyone += totals.size[c]
    for c in range(count):
        size, resultant, theta = totals.size[c], totals.resultant[c], clusters.theta[c]
        spherical = is_spherical(goal.table)
        for item in range(n):
            eta[item] = resultant[item] if spherical else clusters.kappa[c] * theta[item]
        if not spherical:
            _ascend(goal, size, resultant, eta, steps)
        centre_on_zero(eta)
        length = math.sqrt(dot(eta, eta))
        if length > 1e-9:
            for item in range(n):
                theta[item] = eta[item] / length
        clusters.kappa[c] = _best_kappa(goal, size, length, n) if spherical else max(length, 1e-9)
        clusters.log_z[c] = log_z(clusters.kappa[c], theta, goal.table)
        clusters.log_weight[c] = math.log(max(size / everyone, 1e-300))
        if goal.variational:
            shape = goal.prior.psi + size  # the mean of log tau is a digamma function, here by differences
            clusters.log_weight[c] = (math.lgamma(1.0001 * shape) - math.lgamma(0.9999 * shape)) / (
                2e-4 * shape
            )


@kernel
def expect(goal: Goal, known: np.ndarray, counts: np.ndarray, clusters: Clusters, totals: Totals) -> float:
    """The labels' step (equation 16). It replaces `totals`, from which `clusters` came, and returns the objective."""
    (count, n), value = clusters.theta.shape, 0.0
    pull, shares, prior = np.empty((count, n)), np.empty(count), goal.prior
    for c in range(count):
        kappa, size, shrink = clusters.kappa[c], totals.size[c], 1.0
        if goal.variational:
            # The bound's terms other than the rankers': minus the factors' divergences from their priors.
            value += math.lgamma(prior.psi + size) - size * clusters.log_weight[c] - prior.rate * kappa
            if is_spherical(goal.table):
                sharp = kappa * math.sqrt(dot(totals.resultant[c], totals.resultant[c]))
                shrink = mean_cosine(n - 1, sharp)
                value += prior.shape * math.log(kappa) + log_sphere(n - 1, sharp) + sharp * (1.0 - shrink)
        totals.size[c] = 0.0
        for item in range(n):
            pull[c, item] = shrink * kappa * clusters.theta[c, item] / rank_length(n)
            totals.resultant[c, item] = 0.0
    for row in range(len(known)):
        top, total = -math.inf, 0.0
        for c in range(count):
            shares[c] = clusters.log_weight[c] - clusters.log_z[c] + score(pull[c], known[row])
            top = max(top, shares[c])
        for c in range(count):
            shares[c] = math.exp(shares[c] - top)
            total += shares[c]
        value += counts[row] * (top + math.log(total))
        for c in range(count):
            share = counts[row] * shares[c] / total
            totals.size[c] += share
            for item in range(n):
                totals.resultant[c, item] += share * (known[row, item] - 0.5 * (n - 1))
    for c in range(count):
        for item in range(n):
            totals.resultant[c, item] /= rank_length(n)
    return value
