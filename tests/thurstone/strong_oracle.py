"""Exact posteriors under the default priors, which may be narrow in some directions and heavy-tailed in others."""

from types import SimpleNamespace

import numpy as np
from scipy import special, stats
from scipy.linalg import null_space

from tests import naive
from tests.thurstone.oracle import COVARIATE, WEIGHTS, ranking_chances

CENTRED = null_space(np.ones((1, 4)))
_WIDEST = 7.0  # noise reverses a wider gap less than once in a million times


def variance_nodes(scale, step):
    """An even grid of log variances, with their masses under the prior of 3 degrees of freedom."""
    variance = scale**2 * np.exp(np.arange(-4, 16, step))
    mass = variance**-1.5 * np.exp(-1.5 * scale**2 / variance)
    return variance, mass / mass.sum()


def _prior(score, scale, covariate):
    """The prior density of centred scores, and the mean of log `item_sd` given them."""
    (own, own_mass), x = variance_nodes(scale, 0.7), stats.zscore(COVARIATE)
    effect, effect_mass = variance_nodes(10, 0.7) if covariate else (np.zeros(1), np.ones(1))
    along = (score @ x / 2) ** 2
    across = np.exp(-0.5 * ((score**2).sum(axis=1) - along)[:, None] / own) / own * own_mass
    spread = own[:, None] + 3 * effect
    mass = across * ((np.exp(-0.5 * along[:, None, None] / spread) / np.sqrt(spread)) @ effect_mass)
    density = mass.sum(axis=1) + 1e-300
    return density, mass @ np.log(own) / 2 / density


def _chances(score):
    """Every ranking's chance, after narrowing the gaps that are as good as infinite."""
    order = score.argsort(axis=1)
    gaps = np.minimum(np.diff(np.take_along_axis(score, order, 1)), _WIDEST)
    narrowed = np.zeros(score.shape)
    np.put_along_axis(narrowed, order[:, 1:], gaps.cumsum(axis=1), 1)
    chances = ranking_chances(narrowed - narrowed.max(axis=1, keepdims=True) / 2, reach=15, step=0.4)
    return chances / chances.sum(axis=1, keepdims=True)


def _log_likelihood(data, score, weights):
    allowed = np.array([naive.violations(data, row) == 0 for row in range(data.n_rows)])
    chances = np.mean([_chances(np.sqrt(w) * score) for w in (WEIGHTS if weights else [1])], axis=0)
    return np.log(chances @ allowed.T + 1e-300) @ data.entries.count


def posterior(data, scale, weights=False):
    """Quadrature for four items: nodes `score` with their `mass`, and the mean of `log_item_sd`.

    The nodes are Sobol points under a Cauchy-like density, which a few small rounds fit to the posterior.
    """
    centre, root = np.zeros(3), np.eye(3)
    for turn, (power, heat) in enumerate([(9, 0.03), (9, 0.2), (9, 1), (9, 1), (10, 1), (13, 1)]):
        even = stats.qmc.Sobol(4, seed=turn).random_base2(power)
        standard = special.ndtri(even[:, :3]) / np.sqrt(-np.log(even[:, 3:]))  # Student's t, df 2
        nodes = centre + standard @ root.T
        score, square = nodes @ CENTRED.T, (standard**2).sum(axis=1)
        density, log_item_sd = _prior(score, scale, data.covariates is not None)
        logs = heat * _log_likelihood(data, score, weights) + np.log(density) + 2.5 * np.log1p(square / 2)
        mass = special.softmax(logs)
        robust = mass / (2 + square)
        centre = robust @ nodes / robust.sum()
        root = np.linalg.cholesky(np.cov(nodes.T, aweights=robust, ddof=0) + 1e-3 * np.eye(3))
    assert 1 / (mass @ mass) > 1500, "too few nodes carry the posterior"
    return SimpleNamespace(score=score, mass=mass, log_item_sd=mass @ log_item_sd)


def unanimous_mixture(rankers, most=8):
    """For rankers who all prefer one item of two: the chances of 1 to `most` clusters, and mean log `item_sd`."""
    (variance, mass), sizes = variance_nodes(1, 0.5), np.arange(1, rankers + 1)
    gap = np.sqrt(variance)[:, None] * special.ndtri((np.arange(2000) + 0.5) / 2000)
    agreeing = np.array([np.exp(size * special.log_ndtr(gap)).mean(axis=1) for size in sizes]).T
    concentration = np.arange(0.005, 10, 0.01)
    prior = stats.gamma.pdf(concentration, 2, scale=1 / 4) / special.poch(concentration, rankers)
    joint = np.zeros((len(variance), rankers))
    for node, chances in enumerate(agreeing):
        # Partitions into k clusters are the k-th power of the clusters' exponential generating function.
        series = np.ones(1)
        for k in sizes:
            series = np.convolve(series, np.append(0, chances / sizes))[: rankers + 1] / k
            joint[node, k - 1] = mass[node] * series[rankers] * (prior @ concentration**k)
    joint /= joint.sum()
    return joint.sum(axis=0)[:most], joint.sum(axis=1) @ np.log(variance) / 2
