"""The table of R-hat and effective sample size for a fit's draws."""

import numpy as np
import polars as pl

from raysamplers.posterior import mixing
from raysamplers.posterior.results import Results
from raysamplers.posterior.summaries import series

GOOD_R_HAT = 1.01
DISAGREEING_R_HAT = 1.1
ESS_PER_CHAIN = 100
FEWEST_DRAWS = 8


def diagnose(results: Results, labels: dict[str, list[str]]) -> pl.DataFrame:
    """Rank-normalised split R-hat, bulk ESS and the number of chains that moved, for every monitored value."""
    names = results.monitored or list(results.draws)
    tables = [measured(keys, values) for keys, values in series(results, names, labels)]
    if "rho" not in names and results.draws["rho"].shape[1] >= FEWEST_DRAWS:
        tables.append(_disputed(*next(series(results, ["rho"], labels))))
    return pl.concat(tables)


def measured(keys: pl.DataFrame, values: np.ndarray) -> pl.DataFrame:
    """The figures of draws (chain, draw, row of `keys`), beside the keys.

    A value that never changed has no R-hat or ESS: the usual formulas would call it perfect.
    """
    moving = (values != values[:, :1]).any(axis=1).sum(axis=0)
    r_hat, ess = np.full((2, keys.height), np.nan)
    if values.shape[1] >= FEWEST_DRAWS:
        apart = (values[:, 0] != values[0, 0]).any(axis=0)
        r_hat[apart], ess[apart] = np.inf, len(values)
        r_hat[moving > 0], ess[moving > 0] = mixing.r_hat_and_ess(values.transpose(2, 0, 1)[moving > 0])
    return keys.with_columns(r_hat=r_hat, ess=ess, chains_moving=moving).fill_nan(None)


def _disputed(keys: pl.DataFrame, ranks: np.ndarray) -> pl.DataFrame:
    """The unmonitored ranks on which the chains disagree.

    Scores stand for their ranks, but two scores can each mix well while the small gap between them is stuck.
    """
    suspect = mixing.rough_r_hat(ranks.transpose(2, 0, 1)) > DISAGREEING_R_HAT
    return measured(keys.filter(suspect), ranks[:, :, suspect]).filter(pl.col("r_hat") > DISAGREEING_R_HAT)
