"""Rankings drawn from Partition-Mallows or BARD."""

from typing import Any

import numpy as np

from raysamplers.errors import InputError
from raysamplers.families.partition_mallows.options import PartitionOptions
from raysamplers.families.partition_mallows.probability import count_anchors, finish_list
from raysamplers.families.partition_mallows.state import BOUND, UNLISTED, Law, Scratch, new_law, new_scratch
from raysamplers.families.shared.truth import given, given_rankings
from raysamplers.kernels.jit import kernel
from raysamplers.kernels.rng import restart, stream_key
from raysamplers.posterior.family import Generated


def simulate(
    model: PartitionOptions, rankers: int, n: int, seed: int, parameters: dict[str, Any]
) -> Generated:
    """See `Family.generate`."""
    bard = model.name == "bard"
    if model.relevant == "auto":
        raise InputError('A simulation needs a number of relevant items, not relevant="auto".')
    model.refuse_too_few(n)
    rng = np.random.default_rng([seed, 0])
    rho = given_rankings(parameters, 1, n, rng)
    gamma, phi = given(parameters, "gamma", 2.0, (rankers,)), given(parameters, "phi", 0.6, ())
    if not (min(gamma.min(), phi) >= 0 and max(gamma.max(), phi) <= BOUND):
        raise InputError(f"{'gamma' if bard else 'gamma and phi'} must lie between 0 and {BOUND:g}.")
    role = np.where(rho[0] <= model.relevant, 0 if bard else rho[0] - 1, -1).astype(np.int16)
    rankings = draw_rankings(bard, role, gamma, float(phi), stream_key(seed, "simulate"))
    random = rng.random(rankers) < model.spam
    rankings[random], gamma[random] = rng.permuted(rankings[random], axis=1), 0.0
    truth = {"rho": rho, "is_relevant": (role >= 0).astype(np.int8), "gamma": gamma}
    return rankings, np.zeros(rankers, np.int64), truth | ({} if bard else {"phi": phi})


def draw_rankings(bard: bool, role: np.ndarray, gamma: np.ndarray, phi: float, key: int) -> np.ndarray:
    """int16 (ranker, item), from 0: a ranking for each quality."""
    n = len(role)
    rankings = np.full((len(gamma), n), n, np.int16)
    _draw(new_law(bard, n), role, gamma, phi, key, new_scratch(n), rankings)
    return rankings


@kernel
def _draw(
    law: Law, role: np.ndarray, gamma: np.ndarray, phi: float, key: int, work: Scratch, rankings: np.ndarray
) -> None:
    empty = work.summary
    empty[UNLISTED] = len(role) - count_anchors(law.bard, role)
    for ranker in range(len(gamma)):
        restart(work.rng, key, 0, ranker)
        finish_list(law, rankings[ranker], role, empty, gamma[ranker], phi, work)
