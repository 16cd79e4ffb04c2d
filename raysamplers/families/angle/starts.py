"""Where the chains start: apart, so that their agreement means something."""

import math

import numpy as np

from raysamplers.engine.contract import Arrays
from raysamplers.families.angle.clusters import Clusters
from raysamplers.families.angle.normalizer import log_normalizer
from raysamplers.families.angle.search import Problem
from raysamplers.kernels.rng import stream_key

_AGREEMENT = (0.0, 1.0, 1 / 3, 2 / 3)  # successive chains' kappa, on a log scale from sqrt(n) to 4 n


def dispersed(problem: Problem, chain: int) -> Arrays:
    """One cluster whose theta is drawn from the prior, whatever the data says."""
    n, rng = problem.data.n_items, np.random.default_rng(stream_key(problem.seed, "dispersed", chain))
    theta = rng.normal(size=(1, n))
    theta -= theta.mean()
    theta /= np.linalg.norm(theta)
    kappa = np.full(1, math.sqrt(n) * (4 * math.sqrt(n)) ** _AGREEMENT[chain % len(_AGREEMENT)])
    return Clusters(kappa, theta, np.zeros(1), log_normalizer(kappa, theta, problem.normalizer))._asdict()
