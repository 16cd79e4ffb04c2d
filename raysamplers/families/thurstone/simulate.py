"""Rankings drawn from the Thurstone model."""

from typing import Any

import numpy as np

from raysamplers.errors import InputError
from raysamplers.families.shared.truth import given, given_weights
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.state import WEIGHTS
from raysamplers.posterior.family import Generated
from raysamplers.posterior.summaries import ranks_of


def simulate(
    model: ThurstoneOptions, rankers: int, n: int, seed: int, parameters: dict[str, Any]
) -> Generated:
    """See `Family.generate`."""
    rng, count = np.random.default_rng([seed, 0]), _clusters(model, parameters)
    spaced = np.linspace(2, -2, n)
    score = given(
        parameters, "score", [spaced] + [rng.permutation(spaced) for _ in range(count - 1)], (count, n)
    )
    tau = given_weights(parameters, count)
    quality = given(parameters, "quality", rng.choice(WEIGHTS, rankers) if model.weights else 1.0, (rankers,))
    if (quality <= 0).any():
        raise InputError("quality must be above zero: it is the precision of a ranker's noise.")
    clusters = rng.choice(count, rankers, p=tau)
    latent = score[clusters] + rng.standard_normal((rankers, n)) / np.sqrt(quality)[:, None]
    truth = {"score": score - score.mean(axis=1, keepdims=True), "rho": ranks_of(score)}
    if model.mixture:
        truth["tau"] = tau
    if model.weights or "quality" in parameters:
        truth["quality"] = quality
    return ranks_of(latent) - 1, clusters, truth


def _clusters(model: ThurstoneOptions, parameters: dict[str, Any]) -> int:
    """As many as `tau` or `score` imply; otherwise two in a mixture."""
    tau, score = (np.array(parameters.get(name, ()), object) for name in ("tau", "score"))
    count = tau.size or (len(score) if score.ndim == 2 else 1 + (model.mixture and not score.size))
    if count > 1 and not model.mixture:
        raise InputError(f"The parameters describe {count} clusters. Pass mixture=True (--mixture) for that.")
    return max(count, 1)
