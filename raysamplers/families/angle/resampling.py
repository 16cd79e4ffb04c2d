"""Sampling-importance-resampling (section 2.3), for one cluster of complete rankings.

The candidates come from a gamma law for kappa and a von Mises-Fisher law for theta. Their spread decides
whether the method works, so it is taken from a short pilot chain and widened.
"""

import math
from dataclasses import dataclass

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays, Block, Sampler
from raysamplers.engine.workers import Chains
from raysamplers.families.angle.clusters import draw_directions
from raysamplers.families.angle.normalizer import log_normalizer, log_spheres
from raysamplers.families.angle.sampler import AngleSampler
from raysamplers.kernels.rng import stream_key

CANDIDATES = 50_000
_PILOT = 500


@dataclass
class Resampler(AngleSampler):
    """Resamples weighted candidates. Under the approximate normaliser theta is then drawn given kappa."""

    candidates: Arrays
    effective: float

    def update_clusters(
        self, parameters: Arrays, statistics: list[Arrays], chain: int, first: int, sweep: int
    ) -> None:
        key = stream_key(self.seed, "resample", chain, sweep)
        chosen = np.searchsorted(self.candidates["cumulative"][:-1], key / 2.0**63)
        parameters["kappa"][0] = self.candidates["kappa"][chosen]
        if self.normalizer == "exact":
            parameters["theta"][0] = self.candidates["theta"][chosen]
        else:
            draw_directions(self.starts[0].fixed.resultant[0], parameters["kappa"], key, parameters["theta"])
        parameters["log_z"][0] = self.candidates["log_z"][chosen]

    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        Sampler.advance(self, block, parameters, chain, first_sweep, slots, draws)


def resampler(sampler: AngleSampler, rankers: Rankings) -> Resampler:
    """Weighs candidates for the posterior that `sampler` draws from."""
    prior, fixed = sampler.prior, sampler.starts[0].fixed
    size, resultant = fixed.size[0], fixed.resultant[0]
    n, length = len(resultant), float(np.linalg.norm(resultant))
    slots = np.maximum(np.arange(-_PILOT // 5, _PILOT), -1)
    pilot = Chains(sampler, rankers, 0, {-1: sampler.start(0)}).advance(0, slots)[0]
    kappas, thetas = pilot["kappa"][:, 0], pilot["theta"][:, 0]
    rate = kappas.mean() / (3 * kappas.var() + 1e-300)
    shape, rng = rate * kappas.mean(), np.random.default_rng(stream_key(sampler.seed, "candidates"))
    kappa = np.maximum(rng.gamma(shape, 1 / rate, CANDIDATES), 1e-300)
    log_weight = (prior.shape - shape) * np.log(kappa) - (prior.rate - rate) * kappa
    if sampler.normalizer == "exact":
        centre = thetas.mean(axis=0) / (np.linalg.norm(thetas.mean(axis=0)) + 1e-300)
        sharp = min(length, (n - 2) / (2 * np.mean(kappas * (1 - thetas @ centre)) + 1e-300)) / 1.5
        theta = np.empty((CANDIDATES, n))
        draw_directions(sharp * centre, kappa, stream_key(sampler.seed, "directions"), theta)
        log_z = log_normalizer(kappa, theta, "exact")
        log_weight += kappa * (theta @ (resultant - sharp * centre) + sharp) - size * log_z
        log_weight += log_spheres(n - 1, sharp * kappa)
    else:
        theta, sphere = np.empty((0, n)), log_spheres(n - 1, kappa)
        log_z = math.lgamma(n + 1) + kappa + sphere
        log_weight += log_spheres(n - 1, length * kappa) - size * sphere - max(size - length, 0) * kappa
    weight = np.exp(log_weight - log_weight.max())
    weight /= weight.sum()
    candidates = {"kappa": kappa, "theta": theta, "log_z": log_z, "cumulative": np.cumsum(weight)}
    shared = prior, sampler.normalizer, sampler.seed, sampler.starts, sampler.plan
    return Resampler(*shared, False, candidates, float(1 / (weight**2).sum()))
