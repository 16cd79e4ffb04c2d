"""The tables that an analyst hands over, for the report and the workbook."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from raysamplers.data import weights
from raysamplers.data.rows import rated_rows
from raysamplers.posterior import display, market
from raysamplers.posterior.summaries import FDR, leading
from raysamplers.posterior.tables import Posterior

FEWEST_PEOPLE, MOST_ITEMS = 20, 60  # of a survey
_MOST_GROUPS = 8  # values of a column that it is split by


class Handed(NamedTuple):
    """A table, its short name, and what it says."""

    name: str
    about: str
    table: pl.DataFrame


def is_survey(fit: Posterior) -> bool:
    """Whether people chose among few enough items for shares to mean something."""
    data = fit.data
    are_games = "leaderboard" in fit.tables and (
        "history" in fit.tables or np.diff(data.entries.start).max() == 1
    )
    small = data.n_items <= MOST_ITEMS and weights.respondents(data) >= FEWEST_PEOPLE
    return bool(small and fit.model.ordered and not are_games and not rated_rows(data).any())


def findings(fit: Posterior, *, split: bool = False) -> Iterator[Handed]:
    """Those that answer the usual question of this kind of data. With `split`, shares by background too."""
    if "leaderboard" in fit.tables and not is_survey(fit):
        about = "Elo ratings, with 95% intervals. A lead of 200 means about three wins in four, with a draw as half."
        yield Handed("Leaderboard", about, display.leaderboard(fit))
    if "relevance" in fit.tables and "fdr" in (table := leading(fit.tables["relevance"])).columns:
        about = f"The items found at a false discovery rate of {FDR:.0%}: so many of them are expected to be false."
        yield Handed("Discoveries", about, table.filter(pl.col("fdr") <= FDR))
    if not is_survey(fit):
        return
    about = (
        "The share of people who would choose each item above all others, with a 95% interval. An item that many put "
        "second can lead the consensus with a small share."
    )
    yield Handed("Shares", about, market.shares(fit, None, None))
    background = fit.data.ranker_covariates
    for column in background.drop("ranker") if split and background is not None else ():
        if column.dtype != pl.String or column.n_unique() <= _MOST_GROUPS:
            yield Handed(
                f"Shares by {column.name}",
                "The same, within each group.",
                market.shares(fit, None, column.name),
            )
    if (depth := market.depth_of(fit.data.n_items)) > 1:
        with warnings.catch_warnings(action="ignore"):
            sets = market.best_sets(fit, 3).with_columns(pl.col("items").list.join("; "))
        about = f"Sets of three items, by the share of people who would find one of their {depth} favourites in them."
        yield Handed("Best sets", about, sets)
