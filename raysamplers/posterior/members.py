"""Who is in each cluster of a mixture, by the rankers' covariates."""

import numpy as np
import polars as pl

from raysamplers.data import weights
from raysamplers.data.background import Coding, coding_of
from raysamplers.data.rankings import Rankings
from raysamplers.kernels.rng import stream_key
from raysamplers.posterior.results import Results
from raysamplers.posterior.summaries import intervals

_VALUES, _FEWEST, _MOST = 20_000_000, 200, 1000  # in all, and the draws that they allow


def describe(results: Results, data: Rankings, seed: int) -> None:
    """Adds the table `cluster_covariates`: each covariate's mean, or each value's share, in each cluster."""
    shares = results.membership
    if data.ranker_covariates is None or shares is None or shares.shape[1] < 2:
        return
    coding = _coding(data)
    results.notes += coding.notes
    if not coding.columns:
        return
    rng, count = (
        np.random.default_rng(stream_key(seed, "members")),
        int(np.clip(_VALUES // shares.size, _FEWEST, _MOST)),
    )
    draws = means(data, np.arange(data.n_rows), weights.as_counts(data).entries.count, shares, rng, count)
    results.tables["cluster_covariates"] = table(results, data, draws)
    results.notes.append(
        "The table cluster_covariates describes the clusters; the covariates did not shape them. Where memberships "
        "are unsure, it understates the differences."
    )


def table(results: Results, data: Rankings, draws: np.ndarray) -> pl.DataFrame:
    """That table, from draws of the `means`."""
    coding = _coding(data)
    found = intervals(draws, cluster=results.clusters, covariate=coding.names)
    return found.with_columns(overall=np.tile(coding.mean, len(results.clusters)))


def means(
    data: Rankings,
    rows: np.ndarray,
    counts: np.ndarray,
    shares: np.ndarray,
    rng: np.random.Generator,
    draws: int,
) -> np.ndarray:
    """(draw, cluster, covariate), for so many rankers of some rows, who have these memberships.

    A draw deals the rankers to clusters by their memberships, and weights them by the Bayesian bootstrap (Rubin 1981).
    """
    coding = _coding(data)
    raw = coding.raw(data.ranker_covariates, data.n_rows)[rows]
    stated, values = 1.0 * ~np.isnan(raw), np.nan_to_num(raw)
    shares = shares.astype(np.float64) + 1e-300  # a resample may have clusters that match none of the fit's
    chances, found = shares / shares.sum(axis=1, keepdims=True), []
    for _ in range(draws):
        # One more ranker, spread over the whole sample, keeps a tiny cluster from looking certain.
        weight = rng.gamma(rng.multinomial(counts, chances) + counts[:, None] / counts.sum()) + 1e-200
        total = np.einsum("rc,rv->cv", weight, values) + 1e-200 * coding.mean
        found.append(total / (np.einsum("rc,rv->cv", weight, stated) + 1e-200))
    return np.array(found)


def _coding(data: Rankings) -> Coding:
    return coding_of(data.ranker_covariates, weights.as_counts(data, 0.01).entries.count, baselines=True)
