"""R-hat and effective sample size, and what they mean in plain words."""

import warnings

import numpy as np
import polars as pl

from raysamplers.posterior.results import Results
from raysamplers.posterior.summaries import series

GOOD_R_HAT = 1.01
DISAGREEING_R_HAT = 1.1
ESS_PER_CHAIN = 100
_FEWEST_DRAWS = 8


def diagnose(results: Results, labels: dict[str, list[str]]) -> pl.DataFrame:
    """Rank-normalised split R-hat, bulk ESS and the number of chains that moved, for every monitored value.

    A value that never changed has no R-hat or ESS: the usual formulas would call it perfect.
    """
    from arviz_stats.base import array_stats

    tables = []
    for keys, values in series(results, results.monitored or list(results.draws), labels):
        moving = (values != values[:, :1]).any(axis=1).sum(axis=0)
        varies = (values != values[:1, :1]).any(axis=(0, 1)) & (values.shape[1] >= _FEWEST_DRAWS)
        r_hat, ess = np.full((2, keys.height), np.nan)
        with warnings.catch_warnings(action="ignore"):
            for column in np.flatnonzero(varies):
                chains = values[:, :, column].astype(np.float64)
                half = chains.shape[1] // 2
                several = chains if len(chains) > 1 else chains[0, : 2 * half].reshape(2, half)
                r_hat[column] = array_stats.rhat(several) if moving[column] else np.inf
                ess[column] = array_stats.ess(chains, method="bulk") if moving[column] else len(chains)
        tables.append(keys.with_columns(r_hat=r_hat, ess=ess, chains_moving=moving).fill_nan(None))
    return pl.concat(tables)


def judge(table: pl.DataFrame, results: Results) -> tuple[str, list[str]]:
    """A one-line verdict, and a sentence for each reason to distrust the fit."""
    chains, draws, clusters, _ = results.draws["rho"].shape
    if draws < _FEWEST_DRAWS:
        return "Too few draws to judge", [
            "There are too few draws to check convergence. Use more.",
            *results.warnings,
        ]

    def worst(rows: pl.DataFrame, column: str, *, highest: bool) -> tuple[str, float]:
        row = rows.sort(column, descending=highest).row(0, named=True)
        name = f"the rank of {row['label']!r}" if row["parameter"] == "rho" else row["parameter"]
        name += f" of {row['label']!r}" if row["label"] and row["parameter"] != "rho" else ""
        name += f" in cluster {row['cluster']}" if clusters > 1 and row["cluster"] else ""
        return name + (f" and {rows.height - 1:,} more" if rows.height > 1 else ""), row[column]

    found: list[tuple[str, str]] = []
    apart, loose = (table.filter(pl.col("r_hat") > limit) for limit in (DISAGREEING_R_HAT, GOOD_R_HAT))
    if apart.height:
        name, value = worst(apart, "r_hat", highest=True)
        advice = "Compare them with consensus(chain=...), and use more warmup and thin"
        advice += ", or fewer clusters." if clusters > 1 else "."
        text = f"The chains disagree on {name} (R-hat up to {value:.2f}), so the summaries may blend different modes."
        found.append(("Chains disagree", f"{text} {advice}"))
    elif loose.height:
        name, value = worst(loose, "r_hat", highest=True)
        text = (
            f"R-hat is above {GOOD_R_HAT} for {name} (up to {value:.3f}). Use more draws, or more thinning."
        )
        found.append(("Needs more draws", text))
    scarce = table.filter(pl.col("ess") < ESS_PER_CHAIN * chains)
    if scarce.height:
        name, value = worst(scarce, "ess", highest=False)
        text = (
            f"The effective sample size is under {ESS_PER_CHAIN * chains} for {name} (down to {value:.0f})."
        )
        found.append(("Needs more draws", f"{text} Use more draws, or more thinning."))
    ranks = table.filter(pl.col("parameter") == "rho")
    if ranks.height and not ranks["chains_moving"].sum() and not results.settled:
        text = (
            "The consensus never moved. With many rankers that can be right, but R-hat cannot tell it from a "
            "local mode. Check it against a longer search with `map`, or against another seed."
        )
        found.append(("Consensus frozen", text))
    found += [("Read the warnings", text) for text in results.warnings]
    checked = table.drop_nulls(["r_hat", "ess"])
    figures = ""
    if checked.height:
        figures = f" (largest R-hat {checked['r_hat'].max():.3f}, smallest ESS {checked['ess'].min():,.0f})"  # type: ignore[str-bytes-safe]
    return (found[0][0] if found else "Converged") + figures, [text for _, text in found]
