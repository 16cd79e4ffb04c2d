"""Rankings drawn from WAND."""

from typing import Any

import numpy as np

from raysamplers.errors import InputError
from raysamplers.families.shared.truth import given, given_weights
from raysamplers.families.wand.options import WandOptions
from raysamplers.posterior.family import Generated
from raysamplers.posterior.summaries import ranks_of


def simulate(model: WandOptions, rankers: int, n: int, seed: int, parameters: dict[str, Any]) -> Generated:
    """See `Family.generate`. The clusters are as many as `skill` has rows or `tau` has weights."""
    rng = np.random.default_rng(seed)
    try:
        count = max(len(np.atleast_2d(parameters.get("skill", 1))), np.size(parameters.get("tau", 1)))
    except ValueError:
        raise InputError(f"skill must have {n} numbers per cluster, and tau one.") from None
    if count > 1 and not model.cluster_rankers:
        raise InputError(
            "With cluster_rankers=False there is one cluster: give one row of skill, and no tau."
        )
    falling = np.geomspace(1, 0.02, n)
    skill = given(
        parameters, "skill", [falling, *(rng.permutation(falling) for _ in range(count - 1))], (count, n)
    )
    if (skill <= 0).any():
        raise InputError(f"Every skill must be above zero, not {skill.min():g}.")
    skill, tau = skill / skill.sum(axis=1, keepdims=True), given_weights(parameters, count)
    prior: Any = model.reliability
    if isinstance(prior, dict):
        if set(prior) != {str(ranker + 1) for ranker in range(rankers)}:
            raise InputError(f"Simulated rankers are named 1 to {rankers}, so reliability needs those keys.")
        prior = np.array([prior[str(ranker + 1)] for ranker in range(rankers)])
    clusters, informative = rng.choice(count, rankers, p=tau), rng.random(rankers) < prior
    times = rng.standard_exponential((rankers, n)) / np.where(informative[:, None], skill[clusters], 1)
    rho = ranks_of(skill)
    truth = {"skill": skill, "tau": tau, "rho": rho, "informative": np.array(informative.mean())}
    return ranks_of(-times) - 1, clusters, truth
