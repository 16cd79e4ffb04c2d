"""Ratings turned into tiers."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from raysamplers.data import tables
from raysamplers.data.answers import Answers, covariates_in, items_of, rankers_of
from raysamplers.data.provenance import KnownItems
from raysamplers.data.ranks import numbered_groups, tiered, with_kinds
from raysamplers.data.storage import Kind
from raysamplers.options import whole
from raysamplers.text import counted

COLUMNS = ("ranker", "item", "rating")


def from_ratings(
    table: Any, items: list[str] | None, top_items: int | None, unranked: str, covariates: Sequence[str]
) -> Answers:
    """Answers from a table with the columns ranker, item and rating."""
    frame = tables.as_frame(table, COLUMNS)
    tables.require(frame, *COLUMNS)
    rankers, row = rankers_of(frame)
    labels, item = items_of(frame["item"], items)
    entries = pl.DataFrame(
        [row, item, tables.as_numbers(frame["rating"]), *covariates_in(frame, covariates)]
    ).drop_nulls("rating")
    answers = Answers(rankers, entries, labels)
    if entries.height < frame.height:
        answers.notes.append(f"{counted(frame.height - entries.height, 'row')} without a rating set aside.")
    return rated(answers, unranked, None if top_items is None else whole("top_items", top_items, 2))


def rated(answers: Answers, unranked: str, kept: int | KnownItems | None) -> Answers:
    """Checks entries that have a `rating`, and sorts them into tiers."""
    answers.keep_top(answers.room_for(kept), "rated", "ratings")
    answers.check_size()
    answers.refuse_repeats()
    answers.entries = tiered(numbered_groups(answers.entries), "rating", descending=True)
    if "group" in answers.entries.columns:
        answers.notes.append("Ratings are compared within each group only.")
        return with_kinds(answers, Kind.TIERS)
    if answers.entries.height < answers.rankers.height * len(answers.items):
        answers.notes.append(_UNRATED[unranked])
    return with_kinds(answers, Kind.TIERS if unranked == "unseen" else Kind.POSITIONS)


_UNRATED = {
    "unseen": "Unrated items are read as not seen. "
    'To rank them last, pass unranked="below" (--unranked below).',
    "below": "Unrated items are read as ranked below the rated ones. "
    'If they were not seen, pass unranked="unseen" (--unranked unseen).',
}
