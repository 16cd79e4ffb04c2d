"""The scores of contests as ratings on the Elo scale."""

import math

import numpy as np
import polars as pl

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import games_of
from raysamplers.data.storage import Kind
from raysamplers.posterior.results import Results
from raysamplers.posterior.summaries import intervals

_AVERAGE = 1500
# A lead of 400 stands for odds of ten to one. The logistic curve at 1.702 x is within 0.01 of the normal one at x.
POINTS = 400 / math.log(10) * 1.702 / math.sqrt(2)


def add_leaderboard(results: Results, data: Rankings) -> None:
    """Puts it first among the tables, if the answers are pairs or dated, and there is one set of scores."""
    score = results.draws["score"]
    if score.shape[2] == 1 and ((data.entries.kind == Kind.PAIRS).all() or "history" in results.tables):
        table = intervals(_AVERAGE + POINTS * score.reshape(-1, data.n_items), item=data.items)
        table = table.rename({"mean": "rating"}).with_columns(games=games_of(data))
        table = table.sort("rating", descending=True, maintain_order=True)
        results.tables = {
            "leaderboard": table.select(pl.Series("rank", np.arange(1, data.n_items + 1)), pl.all())
        } | results.tables
