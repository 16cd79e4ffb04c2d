"""Stated ranks, from wide tables, long tables and orders, turned into positions or tiers."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from raysamplers.data import tables
from raysamplers.data.answers import (
    Answers,
    counts_of,
    covariates_in,
    items_of,
    locate,
    numbered,
    one_ranker_per_row,
    rankers_of,
)
from raysamplers.data.provenance import KnownItems
from raysamplers.data.storage import Kind
from raysamplers.errors import InputError
from raysamplers.text import counted


def from_ranks(table: Any, items: list[str] | None, unranked: str, covariates: Sequence[str]) -> Answers:
    """Answers from a table with a column per item, or with the columns ranker, item and rank."""
    frame = tables.as_frame(table, items)
    long = {"ranker", "item", "rank"} <= set(frame.columns)
    if covariates:
        tables.require(frame, "ranker", "item", "rank")
    return placed(_long_ranks(frame, items, covariates) if long else _wide_ranks(frame, items), unranked)


def from_orders(lists: Any, items: list[str] | None, unranked: str, counts: Any) -> Answers:
    """Answers from lists of items, best first, or from a table with a column per position."""
    if isinstance(lists, np.ndarray) or hasattr(lists, "columns"):
        rankers, cells = _order_table(tables.as_frame(lists))
    else:
        rankers, cells = _order_lists(lists)
    if counts is not None:
        if len(counts) != rankers.height:
            raise InputError(f"counts has {len(counts)} values for {counted(rankers.height, 'order')}.")
        rankers = rankers.with_columns(counts_of(pl.DataFrame({"count": counts}, strict=False)))
    labels, item = items_of(cells["item"], items)
    return placed(Answers(rankers, cells.with_columns(item), labels), unranked)


def _wide_ranks(frame: pl.DataFrame, items: list[str] | None) -> Answers:
    names = [name for name in frame.columns if name not in ("ranker", "count") or name in (items or ())]
    rankers = one_ranker_per_row(frame.drop(names)) if len(names) < frame.width else _anonymous(frame.height)
    labels = names if items is None else items
    ranks = np.empty((frame.height, len(names)))
    for at, name in enumerate(names):
        ranks[:, at] = tables.as_numbers(frame[name]).to_numpy()
    row, column = np.nonzero(~np.isnan(ranks))
    item = locate(names, labels).to_numpy()[column]
    entries = pl.DataFrame({"row": row.astype(np.int32), "item": item, "rank": ranks[row, column]})
    return Answers(rankers, entries, labels)


def _long_ranks(frame: pl.DataFrame, items: list[str] | None, covariates: Sequence[str]) -> Answers:
    rankers, row = rankers_of(frame)
    labels, item = items_of(frame["item"], items)
    entries = pl.DataFrame([row, item, tables.as_numbers(frame["rank"]), *covariates_in(frame, covariates)])
    if "group" in frame.columns:
        entries = entries.with_columns(tables.encode(frame["group"])[1])
    return Answers(rankers, entries.drop_nulls("rank"), labels)


def _anonymous(height: int) -> pl.DataFrame:
    return numbered(height).to_frame().with_columns(count=pl.lit(1, pl.Int64))


def _order_table(frame: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    names = [name for name in frame.columns if name not in ("ranker", "count")]
    if not names:
        raise InputError("The table has no columns of items.")
    row = pl.int_range(frame.height, dtype=pl.Int32, eager=True)
    cells = pl.concat(
        pl.DataFrame({"row": row, "item": tables.as_text(frame[name]), "rank": at + 1.0})
        for at, name in enumerate(names)
    )
    return one_ranker_per_row(frame), cells.drop_nulls("item").sort("row", maintain_order=True)


def _order_lists(lists: Any) -> tuple[pl.DataFrame, pl.DataFrame]:
    if isinstance(lists, str) or not isinstance(lists, Iterable):
        raise InputError("Expected a list of orders, each a list of items with the best first.")
    orders = list(lists.values() if isinstance(lists, Mapping) else lists)
    cells = []
    for row, order in enumerate(orders):
        if isinstance(order, str | set | frozenset | Mapping) or not isinstance(order, Iterable):
            raise InputError(f"Order {row + 1} is {order!r}. Give each order as a list of items, best first.")
        rank = 1.0
        for element in order:
            if isinstance(element, list | tuple):
                raise InputError(f"Order {row + 1} holds the list {element!r}. Write a tie as a set.")
            tied = element if isinstance(element, set | frozenset) else [element]
            labels = sorted(label for label in map(tables.label_of, tied) if label is not None)
            cells += [(row, label, rank) for label in labels]
            rank += len(tied)
    schema = {"row": pl.Int32, "item": pl.String, "rank": pl.Float64}
    rankers = _anonymous(len(orders))
    if isinstance(lists, Mapping):
        rankers = one_ranker_per_row(pl.DataFrame({"ranker": [tables.label_of(key) for key in lists]}))
    return rankers, pl.DataFrame(cells, schema=schema, orient="row")


def tiered(entries: pl.DataFrame, by: str, *, descending: bool = False) -> pl.DataFrame:
    """Sorts entries and adds `place`: how many entries of the same ranker and group come strictly before."""
    owner = ["row", "group"] if "group" in entries.columns else ["row"]
    entries = _sorted(entries, owner, by, descending)
    at = pl.int_range(pl.len(), dtype=pl.Int32)

    def run_start(names: list[str]) -> pl.Expr:
        changed = pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in names)
        return (at * changed.cast(pl.Int32)).cum_max()

    return entries.with_columns(place=run_start([*owner, by]) - run_start(owner))


def _sorted(entries: pl.DataFrame, owner: list[str], by: str, descending: bool) -> pl.DataFrame:
    """Sorts by owner, value and item. Packed into one integer, the four sort many times faster."""
    levels = entries[by].unique().sort().to_numpy()
    level = np.searchsorted(levels, entries[by].to_numpy())
    fields = {name: entries[name].to_numpy() for name in owner}
    fields |= {by: len(levels) - 1 - level if descending else level, "item": entries["item"].to_numpy()}
    bits = {name: int(values.max(initial=0)).bit_length() for name, values in fields.items()}
    if sum(bits.values()) > 63 or entries.width > len(fields):
        return entries.sort(*fields, descending=[name == by and descending for name in fields])
    key = np.zeros(entries.height, np.int64)
    for name, values in fields.items():
        key <<= bits[name]
        key |= values
    key.sort(kind="stable")  # uses the runs of entries that are already in order
    for name in reversed(fields):
        fields[name] = (key & ((1 << bits[name]) - 1)).astype(np.int32)
        key >>= bits[name]
    return pl.DataFrame(fields | {by: (levels[::-1] if descending else levels)[fields[by]]})


def with_kinds(answers: Answers, kind: Kind) -> Answers:
    """Sets every ranker's kind. Tiers that cover all items in one group are known positions."""
    kinds = np.full(answers.rankers.height, kind, np.int8)
    if kind == Kind.TIERS:
        entries = answers.entries
        whole = (
            entries.filter(pl.col("group").max().over("row") == 0) if "group" in entries.columns else entries
        )
        sizes = np.bincount(whole["row"].to_numpy(), minlength=len(kinds))
        kinds[sizes == len(answers.items)] = Kind.POSITIONS
    answers.rankers = answers.rankers.with_columns(kind=pl.Series(kinds))
    return answers


def numbered_groups(entries: pl.DataFrame) -> pl.DataFrame:
    """Numbers each ranker's groups from 0. If nobody has two, the column goes."""
    if "group" not in entries.columns:
        return entries
    entries = entries.with_columns((pl.col("group").rank("dense").over("row") - 1).cast(pl.Int32))
    return entries if entries["group"].max() else entries.drop("group")


def placed(answers: Answers, unranked: str, kept: int | KnownItems | None = None) -> Answers:
    """Checks entries that have a `rank`, and turns them into positions or tiers."""
    if (top_items := answers.room_for(kept)) < len(answers.items):
        _close_up(answers, unranked, top_items)
    answers.check_size()
    answers.refuse_repeats()
    entries = numbered_groups(answers.entries)
    answers.entries = tiered(entries, "rank")
    if "group" in entries.columns:
        answers.notes.append("Ranks are compared within each group only.")
        return with_kinds(answers, Kind.TIERS)
    if entries.height < answers.rankers.height * len(answers.items):
        answers.notes.append(_BLANKS[unranked])
    if unranked == "unseen":
        return with_kinds(answers, Kind.TIERS)
    if (answers.entries["rank"] != answers.entries["place"] + 1).any():
        answers.entries = _positions(answers)
    return with_kinds(answers, Kind.POSITIONS)


def _close_up(answers: Answers, unranked: str, top_items: int) -> None:
    """Keeps the most ranked items, and ranks them among themselves."""
    answers.refuse_repeats()
    answers.entries = tiered(numbered_groups(answers.entries), "rank")
    if unranked == "below" and "group" not in answers.entries.columns:
        gaps = answers.entries.filter(_positions(answers)["place"] != answers.entries["place"])
        if gaps.height:
            answers.refuse(
                gaps,
                "skips a rank before item {item}, which has no meaning once top_items leaves items out. "
                'Pass unranked="unseen" (--unranked unseen) if only the order counts.',
            )
    answers.keep_top(top_items, "ranked", "ranks")
    answers.entries = tiered(answers.entries, "rank").with_columns(rank=pl.col("place") + 1.0)


_BLANKS = {
    "below": "Blanks are read as ranked below the rest, or in a ranker's skipped ranks. "
    'If those items were not seen, pass unranked="unseen" (--unranked unseen).',
    "unseen": "Blanks are read as not seen. If those items rank below the rest, "
    'pass unranked="below" (--unranked below).',
}


def _positions(answers: Answers) -> pl.DataFrame:
    """Entries whose `place` is the stated position, for data in which some ranks skip or tie."""
    rank, place, size = pl.col("rank"), pl.col("place"), pl.col("size")
    entries = answers.entries.with_columns(size=pl.len().over("row", "place").cast(pl.Int32))
    # Ties are written as 1,2,2,4 or 1,2.5,2.5,4 or 1,3,3,4 or 1,2,2,3. None of these skips a position.
    spellings = [place + 1, place + (size + 1) / 2, place + size, place.rank("dense")]
    gapless = pl.any_horizontal((rank == spelling).all().over("row") for spelling in spellings)
    entries = entries.with_columns(skipped=pl.when(gapless).then(0).otherwise(rank - 1 - place))
    skipped, n = pl.col("skipped"), len(answers.items)
    remedy = 'Correct it, or pass unranked="unseen" (--unranked unseen) if only the order counts.'
    for wrong, problem in (
        ((rank < 1) | (rank > n), f"but ranks run from 1 to {n}."),
        (skipped != skipped.floor(), "which is neither a whole number nor the mean rank of a tie."),
        (skipped < skipped.cum_max().over("row").clip(0), "which the tied items before it already fill."),
        (skipped + place + size > n, f"but the items tied there do not fit into {n} ranks."),
    ):
        bad = entries.filter(wrong)
        if bad.height:
            answers.refuse(bad, f"gives item {{item}} the rank {{rank:g}}, {problem} {remedy}")
    return entries.with_columns(place=(place + skipped).cast(pl.Int32))
