"""Rankings drawn from the angle-based model. Each ends a Markov chain of its own."""

from typing import Any

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.errors import InputError
from raysamplers.families.angle.imputation import PACE, draw_rankings
from raysamplers.families.angle.latent import mixtures
from raysamplers.families.angle.normalizer import on_sphere
from raysamplers.families.angle.options import AngleOptions
from raysamplers.families.angle.search import public
from raysamplers.families.shared.truth import given, given_rankings, given_weights
from raysamplers.kernels.imputing import FREE, Walk
from raysamplers.kernels.rng import stream_key
from raysamplers.posterior.family import Generated


def simulate(model: AngleOptions, rankers: int, n: int, seed: int, parameters: dict[str, Any]) -> Generated:
    """See `Family.generate`."""
    rng, count = np.random.default_rng([seed, 0]), model.clusters
    if "theta" in parameters and "rho" in parameters:
        raise InputError("theta decides rho, so give only one of them.")
    kappa, tau = given(parameters, "kappa", float(n), (count,)), given_weights(parameters, count)
    theta = given(parameters, "theta", given_rankings(parameters, count, n, rng), (count, n))
    if (kappa < 0).any() or (np.ptp(theta, axis=1) == 0).any():
        raise InputError("kappa must be zero or more, and each cluster's theta must differ between items.")
    theta = on_sphere(theta)
    clusters, rankings = rng.choice(count, rankers, p=tau), np.empty((rankers, n), np.int16)
    silent = Rankings.from_orders([[], list(range(n))])  # the first row says nothing
    key, once = stream_key(seed, "simulate"), np.zeros(1, np.int64)
    for c in np.unique(clusters):
        own = np.flatnonzero(clusters == c)
        alone = mixtures(
            {"kappa": kappa[None, [c]], "theta": theta[None, [c]], "tau": np.ones((1, 1))}, "approximate"
        )
        labels, room = np.full((len(own), 1), FREE, np.int16), np.empty((len(own), 1, n), np.int16)
        walk = Walk(key, 1, PACE.burn_in, once, once, own, labels, room)
        rankings[own] = draw_rankings(silent.take(np.zeros_like(own)).entries, alone, walk)[:, 0]
    truth = public({"kappa": kappa, "theta": theta, "log_weight": np.zeros(count)})
    return rankings, clusters, truth | {"tau": tau}
