"""Who is in each cluster of a mixture, by the rankers' covariates."""

import numpy as np

from raysamplers.data.background import coding_of
from raysamplers.data.rankings import Rankings
from raysamplers.kernels.rng import stream_key
from raysamplers.posterior.results import Results
from raysamplers.posterior.summaries import intervals

_VALUES, _FEWEST, _MOST = 20_000_000, 200, 1000  # in all, and the draws that they allow


def describe(results: Results, data: Rankings, seed: int) -> None:
    """Adds the table `cluster_covariates`: each covariate's mean, or each value's share, in each cluster.

    A draw deals the rankers to clusters by their memberships, and weights them by the Bayesian bootstrap (Rubin 1981).
    """
    table, counts, shares = data.ranker_covariates, data.entries.count, results.membership
    if table is None or shares is None or shares.shape[1] < 2:
        return
    coding = coding_of(table, counts, baselines=True)
    results.notes += coding.notes
    if not coding.columns:
        return
    raw, rng = coding.raw(table, data.n_rows), np.random.default_rng(stream_key(seed, "members"))
    stated, values, chances = (
        1.0 * ~np.isnan(raw),
        np.nan_to_num(raw),
        shares / shares.sum(axis=1, keepdims=True, dtype=float),
    )
    draws = []
    for _ in range(int(np.clip(_VALUES // shares.size, _FEWEST, _MOST))):
        # One more ranker, spread over the whole sample, keeps a tiny cluster from looking certain.
        weight = rng.gamma(rng.multinomial(counts, chances) + counts[:, None] / counts.sum()) + 1e-200
        draws.append(np.einsum("rc,rv->cv", weight, values) / np.einsum("rc,rv->cv", weight, stated))
    found = intervals(np.array(draws), cluster=results.clusters, covariate=coding.names)
    results.tables["cluster_covariates"] = found.with_columns(overall=np.tile(coding.mean, shares.shape[1]))
    results.notes.append(
        "The table cluster_covariates describes the clusters; the covariates did not shape them. Where memberships "
        "are unsure, it understates the differences."
    )
