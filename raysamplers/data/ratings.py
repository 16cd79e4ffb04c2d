"""Ratings turned into tiers."""

from typing import Any

import numpy as np
import polars as pl

from raysamplers.data import tables
from raysamplers.data.answers import Answers, items_of, rankers_of
from raysamplers.data.ranks import tiered, with_kinds
from raysamplers.data.storage import Kind
from raysamplers.options import whole
from raysamplers.text import counted

COLUMNS = ("ranker", "item", "rating")


def from_ratings(table: Any, items: list[str] | None, top_items: int | None, unranked: str) -> Answers:
    """Answers from a table with the columns ranker, item and rating."""
    frame = tables.as_frame(table, COLUMNS)
    tables.require(frame, *COLUMNS)
    rankers, row = rankers_of(frame)
    labels, item = items_of(frame["item"], items)
    entries = pl.DataFrame([row, item, tables.as_numbers(frame["rating"])]).drop_nulls("rating")
    answers = Answers(rankers, entries, labels)
    if entries.height < frame.height:
        answers.notes.append(f"{counted(frame.height - entries.height, 'row')} without a rating set aside.")
    if top_items is not None:
        _keep_most_rated(answers, whole("top_items", top_items, 2))
    answers.check_size()
    answers.refuse_repeats()
    answers.entries = tiered(answers.entries, "rating", descending=True)
    if answers.entries.height < rankers.height * len(answers.items):
        answers.notes.append(_UNRATED[unranked])
    return with_kinds(answers, Kind.TIERS if unranked == "unseen" else Kind.POSITIONS)


_UNRATED = {
    "unseen": 'Unrated items are read as not seen. To rank them last, pass unranked="below" (--unranked below).',
    "below": "Unrated items are read as ranked below the rated ones.",
}


def _keep_most_rated(answers: Answers, top_items: int) -> None:
    """Keeps the most rated items; of equally rated ones, the earlier. Every ranker stays."""
    n = len(answers.items)
    if top_items >= n:
        return
    row, item = answers.entries["row"].to_numpy(), answers.entries["item"].to_numpy()
    weights = answers.rankers["count"].to_numpy()
    popularity = np.bincount(item, weights[row] if weights.max() > 1 else None, minlength=n)
    kept = np.sort(np.argsort(-popularity, kind="stable")[:top_items])
    renumbered = np.full(n, -1, np.int32)
    renumbered[kept] = np.arange(top_items)
    entries = answers.entries.with_columns(item=pl.Series(renumbered[item])).filter(pl.col("item") >= 0)
    answers.notes.append(
        f"Kept the {top_items:,} most rated of {n:,} items, with {entries.height:,} of {len(item):,} ratings."
    )
    answers.entries, answers.items = entries, [answers.items[at] for at in kept]
