"""Diagnoses a fit's predictions themselves, which can be sound while a rank is slow or labels switch."""

import numpy as np
import polars as pl

from raysamplers.data.rankings import Rankings
from raysamplers.posterior.diagnostics import ESS_PER_CHAIN, measured
from raysamplers.posterior.results import Selection
from raysamplers.posterior.summaries import evenly
from raysamplers.posterior.tables import Posterior

_RANKERS, _PAIRS = 4, 60
_SAMPLES_PER_CHAIN = 1000
_MOST_RANKS = 20_000_000  # imputed for one ranker
_RARE = 0.01  # a probability this near 0 or 1 is as good as known, however the few exceptions fall


def probe(fit: Posterior, rows: np.ndarray) -> pl.DataFrame | None:
    """Diagnostics of "a before b" in rankings imputed for a few of these rows, and for an unknown ranker.

    None if the chains are too short to pass.
    """
    chains, draws, _, n = fit.draws["rho"].shape
    samples = min(draws, _SAMPLES_PER_CHAIN, _MOST_RANKS // (chains * n))
    if samples < ESS_PER_CHAIN:
        return None
    # Taken as new, the rankers find their cluster under each chain's own draws, whatever its labels.
    impute = fit.model.imputer(
        Selection(fit.data, fit.results, chains * samples, fit.settings["seed"]), False
    )
    rankers = {"an unknown ranker": Rankings.from_orders([[]], fit.data.items, "unseen")}
    for row in rows[evenly(len(rows), _RANKERS)] if len(rows) else ():
        rankers[f"ranker {fit.data.labels[int(row)]!r}"] = fit.data.take(np.array([row]))
    (a, b), items, tables = _pairs(fit.draws["rho"]), fit.data.items, []
    for number, (who, answers) in enumerate(rankers.items()):
        rankings = impute(answers, np.array([number])).reshape(chains, samples, n)
        before = rankings[:, :, a] < rankings[:, :, b]
        open_ = np.flatnonzero(np.abs(before.mean(axis=(0, 1)) - 0.5) < 0.5 - _RARE)
        labels = [f"{items[a[pair]]!r} before {items[b[pair]]!r} for {who}" for pair in open_]
        tables.append(of_predictions(labels, before[:, :, open_]))
    return pl.concat(tables)


def of_predictions(labels: list[str], values: np.ndarray) -> pl.DataFrame:
    """The diagnostics of draws (chain, draw, prediction)."""
    keys = pl.DataFrame(
        {"parameter": ["prediction"] * len(labels), "cluster": [None] * len(labels), "label": labels},
        {"parameter": pl.String, "cluster": pl.Int64, "label": pl.String},
    )
    return measured(keys, values)


def _pairs(rho: np.ndarray) -> np.ndarray:
    """(2, pair): all pairs of a few items. Of many, half are neighbours in the mean order and half are not."""
    n = rho.shape[3]
    if n * (n - 1) <= 2 * _PAIRS:
        return np.array(np.triu_indices(n, 1))
    order, places = rho.mean(axis=(0, 1, 2)).argsort(kind="stable"), evenly(n - 1, _PAIRS // 2)
    gaps = np.random.default_rng(0).integers(2, n - 1, len(places))
    return order[np.array([np.tile(places, 2), np.concatenate([places + 1, (places + gaps) % n])])]
