"""Rankings drawn from the Thurstone model."""

from typing import Any

import numpy as np

from raysamplers.engine.contract import Arrays
from raysamplers.errors import InputError
from raysamplers.families.shared.truth import given, given_weights
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.state import WEIGHTS
from raysamplers.options import positive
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
    if model.factors:
        truth |= _personal(model.factors, score[0], rankers, parameters, rng)
        latent += truth["personal"] - score
    elif "taste_sd" in parameters:
        raise InputError("taste_sd needs personal scores. Pass factors (--factors), or leave it out.")
    mean = truth.get("personal", score[clusters]).copy()
    if "ranker_effect" in parameters:
        each = given(
            parameters, "ranker_effect", 0, (len(np.array(parameters["ranker_effect"], object, ndmin=2)), n)
        )
        truth["ranker_effect"] = each - each.mean(axis=1, keepdims=True)
        truth["ranker_values"] = rng.standard_normal((rankers, len(each)))
        mean, latent = (own + truth["ranker_values"] @ each for own in (mean, latent))
    if "answer_effect" in parameters:
        truth["answer_effect"] = given(
            parameters, "answer_effect", 0, (np.size(parameters["answer_effect"]),)
        )
        truth["answer_values"] = rng.standard_normal((rankers, n, len(truth["answer_effect"])))
        mean, latent = (own + truth["answer_values"] @ truth["answer_effect"] for own in (mean, latent))
    if "margin" in parameters:
        truth["margin"] = np.array(positive("margin", parameters["margin"]))
    if model.factors or truth.keys() & {"margin", "answer_effect", "ranker_effect"}:
        truth |= {"mean": mean, "latent": latent, "noise": 1 / np.sqrt(quality)}
    elif model.clusters > 1:
        truth |= {"mean": mean, "noise": 1 / np.sqrt(quality)}  # each task has fresh noise
    if model.mixed:
        truth["tau"] = tau
    if model.weights or "quality" in parameters:
        truth["quality"] = quality
    return ranks_of(latent) - 1, clusters, truth


def _personal(
    factors: int, score: np.ndarray, rankers: int, parameters: dict[str, Any], rng: np.random.Generator
) -> Arrays:
    """Each ranker's scores without noise, whose average is `score`, and its cut points between five stars."""
    taste_sd = given(parameters, "taste_sd", 1.0, ())
    if taste_sd < 0:
        raise InputError("taste_sd must be zero or more: it is a standard deviation.")
    tastes, traits = (
        own - own.mean(axis=0) for own in (rng.normal(size=(size, factors)) for size in (rankers, len(score)))
    )
    apart = tastes @ traits.T
    personal = score + apart * taste_sd / (apart.std() or 1)
    gaps = np.sqrt(1 + personal.var()) * 0.7 * np.exp(rng.normal(0, 0.25, (rankers, 4)))
    cuts = np.cumsum(gaps, axis=1)
    cuts += rng.normal(score.mean(), 0.5, (rankers, 1)) - cuts.mean(axis=1, keepdims=True)
    return {"taste_sd": taste_sd, "personal": personal, "cuts": cuts}


def _clusters(model: ThurstoneOptions, parameters: dict[str, Any]) -> int:
    """`clusters`, or in a mixture as many as `tau` or `score` imply, and otherwise two."""
    tau, score = (np.array(parameters.get(name, ()), object) for name in ("tau", "score"))
    count = tau.size or (len(score) if score.ndim == 2 else 1 + (model.mixture and not score.size))
    if count > 1 and not model.mixed:
        raise InputError(
            f"The parameters describe {count} clusters. Pass clusters={count} (--clusters), or mixture=True."
        )
    return max(count, 1) if model.mixture else model.clusters
