"""The main directions in which tastes differ, and a map of the items along them."""

from typing import Any

import numpy as np
import polars as pl

from raysamplers.data.design import design_matrix
from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays
from raysamplers.posterior.summaries import evenly

_DIRECTIONS, _COLUMNS, _ITEMS, _NAMED, _TELLING = 4, 600, 1000, 5, 0.25


def describe(
    kept: Arrays, data: Rankings, score: np.ndarray, answered: np.ndarray
) -> dict[str, pl.DataFrame]:
    """The tables `directions` and `item_map`."""
    place, shares = _principal(kept, score, answered)
    numbers = range(1, len(shares) + 1)
    item_map = pl.DataFrame({"item": data.items, "answers": answered, "score": score.astype(np.float64)})
    item_map = item_map.with_columns(pl.Series(f"direction_{k}", place[:, k - 1]) for k in numbers)
    design, names, _ = design_matrix(data, bars=True)
    rows = []
    for k in numbers:
        # Well-known items name a direction better than the most extreme ones do.
        order = np.argsort(place[:, k - 1] * (answered + 1.0) ** 0.25, kind="stable")
        named = min(_NAMED, len(order) // 2)
        ends = {"low": order[:named], "high": order[::-1][:named]}
        along = _correlations(design, place[:, k - 1], answered)
        for (end, items), sign in zip(ends.items(), (-1, 1), strict=True):
            telling = [names[at] for at in np.argsort(-sign * along)[:3] if sign * along[at] > _TELLING]
            rows.append(
                (k, shares[k - 1], end, item_map["item"].gather(items).to_list(), "; ".join(telling) or None)
            )
    schema: dict[str, Any] = {
        "direction": pl.Int64,
        "share": pl.Float64,
        "end": pl.String,
        "item": pl.List(pl.String),
        "covariates": pl.String,
    }
    return {
        "directions": pl.DataFrame(rows, schema, orient="row").explode("item"),
        "item_map": item_map.sort("answers", descending=True, maintain_order=True),
    }


def _principal(kept: Arrays, score: np.ndarray, answered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Principal components of the posterior covariance of the items' personal scores, beyond the consensus.

    That covariance is the same under every rotation of the factors. Returns (item, direction), as the change in
    score for a ranker one standard deviation out, and each direction's share of the variance.
    """
    traits, tastes = (kept[name].reshape(-1, *kept[name].shape[2:]) for name in ("traits", "tastes"))
    chosen = evenly(len(traits), max(_COLUMNS // traits.shape[2], 8))
    variances, axes = np.linalg.eigh(tastes[chosen])
    roots = axes * np.sqrt(np.maximum(variances, 0) / len(chosen))[:, None]
    stack = np.hstack(list(traits[chosen].astype(np.float32) @ roots))
    weight, known = (
        np.sqrt((answered + 1.0) / (answered + 1.0).sum())[:, None],
        np.column_stack([score**0, score]),
    )
    stack = stack - known @ np.linalg.lstsq(weight * known, weight * stack)[0]
    _, lengths, mixes = np.linalg.svd((weight * stack)[np.argsort(-answered, kind="stable")[:_ITEMS]], False)
    place = stack @ mixes[: max(min(_DIRECTIONS, traits.shape[2] - 1, len(score) - 2), 1)].T
    place *= np.sign(place[np.abs(weight * place).argmax(axis=0), np.arange(place.shape[1])])
    return place, lengths[: place.shape[1]] ** 2 / max(np.square(lengths).sum(), 1e-300)


def _correlations(design: np.ndarray, place: np.ndarray, answered: np.ndarray) -> np.ndarray:
    """Of each covariate with a direction, over the answers."""
    if not design.size:
        return np.zeros(0)
    covariance = np.cov(design.T, place, aweights=answered + 1.0)
    return np.asarray(
        covariance[-1, :-1] / np.sqrt(np.maximum(covariance[-1, -1] * covariance.diagonal()[:-1], 1e-300))
    )
