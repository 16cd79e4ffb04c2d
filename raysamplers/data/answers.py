"""Users' tables in long form, with rankers and items numbered. Every constructor starts here."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np
import polars as pl

from raysamplers.data.limits import MAX_ITEMS, MAX_RANKERS, MAX_RATED_ITEMS
from raysamplers.data.provenance import KnownItems
from raysamplers.data.storage import ANSWER
from raysamplers.data.tables import RankerError, as_numbers, encode, plain, require
from raysamplers.errors import InputError
from raysamplers.options import suggestion
from raysamplers.text import counted


@dataclass
class Answers:
    """`rankers` has ranker, count and, from a file, each one's first `line`. `entries` has row, item, and what
    was said of the item.
    """

    rankers: pl.DataFrame
    entries: pl.DataFrame
    items: list[str]
    notes: list[str] = field(default_factory=list)
    known: int = 0  # how many of the first items are those of a run

    def check_size(self) -> None:
        """Refuses data that is too small or too large to analyse."""
        if self.rankers.is_empty():
            raise InputError("The data has no rankers.")
        if len(self.items) < 2:
            raise InputError(f"A ranking needs at least two items; the data has {self.items or 'none'}.")
        if len(self.items) > (most := MAX_RATED_ITEMS if "rating" in self.entries.columns else MAX_ITEMS):
            raise InputError(
                f"The data has {len(self.items):,} items and the limit is {most:,}. "
                "Keep the most ranked ones with top_items (--top-items)."
            )
        if self.rankers["count"].cast(pl.Float64).sum() > MAX_RANKERS:
            raise InputError(f"The counts add up to more than the limit of {MAX_RANKERS:,} rankers.")

    def refuse(self, bad: pl.DataFrame, problem: str) -> NoReturn:
        """Raises for the `bad` entries. `problem` may name `{item}` and the entries' other columns."""
        first = bad.row(0, named=True)
        item = self.items[first["item"]]
        rankers = self.rankers["ranker"].gather(bad["row"].unique(maintain_order=True)).to_list()
        others = (
            f" The same holds for {counted(len(rankers) - 1, 'more ranker')}." if len(rankers) > 1 else ""
        )
        text = problem.format_map({**first, "item": repr(item)})
        raise RankerError(f"Ranker {rankers[0]!r} {text}{others}", rankers, item)

    def refuse_repeats(self) -> None:
        """Refuses a ranker who names an item twice in one group."""
        if "group" in self.entries.columns:
            bad = self.entries.filter(~pl.struct("row", "group", "item").is_first_distinct())
            if bad.height:
                self.refuse(
                    bad, "has item {item} more than once in a group. Keep one answer per group and item."
                )
            return
        key = self.entries["row"].to_numpy() * np.int64(len(self.items)) + self.entries["item"].to_numpy()
        key.sort(kind="stable")  # uses the runs of entries that are already in order
        repeated = key[1:][key[1:] == key[:-1]]
        if len(repeated):
            bad = pl.DataFrame({"row": repeated // len(self.items), "item": repeated % len(self.items)})
            self.refuse(bad, "has item {item} more than once. Keep one answer per ranker and item.")

    def room_for(self, kept: int | KnownItems | None, sides: tuple[str, ...] = ("item",)) -> int:
        """How many items stay. A run's items come first, whether or not these answers name them.

        `sides` are the columns that hold items.
        """
        if not isinstance(kept, KnownItems):
            return kept or len(self.items)
        spelled = self.items if kept.exact else kept.respelled(self.items)
        self.items, self.known = list(dict.fromkeys([*kept.labels, *spelled])), len(kept.labels)
        index = locate(spelled, self.items)
        self.entries = self.entries.with_columns(
            index.gather(self.entries[side]).alias(side) for side in sides
        )
        return self.known if kept.only else len(self.items)

    def keep_top(self, top_items: int, verb: str, noun: str, sides: tuple[str, ...] = ("item",)) -> None:
        """Keeps a run's items, or those with the most entries; of equals, the earlier. Every ranker stays."""
        n, before = len(self.items), self.entries.height
        if top_items >= n:
            return
        counts = self.rankers["count"].to_numpy()
        weights = counts[self.entries["row"].to_numpy()] if counts.max(initial=1) > 1 else None
        popularity = np.sum(
            [np.bincount(self.entries[side].to_numpy(), weights, n) for side in sides], axis=0
        )
        kept = (
            np.arange(self.known)
            if self.known
            else np.sort(np.argsort(-popularity, kind="stable")[:top_items])
        )
        renumbered = np.full(n, -1, np.int32)
        renumbered[kept] = np.arange(top_items)
        moved = [pl.Series(side, renumbered[self.entries[side].to_numpy()]) for side in sides]
        self.entries = self.entries.with_columns(moved).filter(pl.all_horizontal(pl.col(sides) >= 0))
        self.items = [self.items[at] for at in kept]
        which = f"run's {top_items:,}" if self.known else f"{top_items:,} most {verb} of {n:,}"
        self.notes.append(f"Kept the {which} items, with {self.entries.height:,} of {before:,} {noun}.")


def numbered(height: int) -> pl.Series:
    """Labels "1", "2", ... for rankers who have none."""
    return pl.int_range(1, height + 1, eager=True).cast(pl.String).alias("ranker")


def counts_of(frame: pl.DataFrame) -> pl.Series:
    """The `count` column, or ones."""
    if "count" not in frame.columns:
        return pl.repeat(1, frame.height, dtype=pl.Int64, eager=True).alias("count")
    counts = as_numbers(frame["count"])
    bad = ((counts < 1) | (counts > MAX_RANKERS) | (counts != counts.floor())).fill_null(True).arg_true()
    if len(bad):
        raise InputError(
            f"Row {bad[0] + 1}, column 'count': {frame['count'][bad[0]]!r} is not a whole number "
            f"from 1 to {MAX_RANKERS:,}. A count says how many rankers gave this answer."
        )
    return counts.cast(pl.Int64)


def one_ranker_per_row(frame: pl.DataFrame) -> pl.DataFrame:
    """The rankers of a table that has a row for each."""
    if "ranker" not in frame.columns:
        return pl.DataFrame([numbered(frame.height), counts_of(frame)])
    labels, row = encode(frame["ranker"])
    if len(labels) < frame.height:
        again = (~row.is_first_distinct()).arg_true()
        names = labels.gather(row.gather(again).unique(maintain_order=True)).to_list()
        raise RankerError(
            f"Ranker {names[0]!r} appears again in row {again[0] + 1}. Give each row its own ranker.", names
        )
    return pl.DataFrame([labels, counts_of(frame)])


def rankers_of(frame: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
    """The rankers of a table that has several rows for each, and every row's ranker."""
    labels, row = encode(frame["ranker"])
    if "count" not in frame.columns:
        return labels.to_frame().with_columns(count=pl.lit(1, pl.Int64)), row.alias("row")
    counts = pl.DataFrame([row, counts_of(frame)]).unique(maintain_order=True)
    if counts.height > len(labels):
        names = labels.gather(counts["ranker"].filter(counts["ranker"].is_duplicated()).unique()).to_list()
        raise RankerError(
            f"Ranker {names[0]!r} has different counts on different rows. A count says how many rankers "
            "gave all of these answers, so repeat the same one.",
            names,
        )
    return pl.DataFrame([labels, counts["count"]]), row.alias("row")


def items_of(column: pl.Series, items: list[str] | None) -> tuple[list[str], pl.Series]:
    """The items, which default to the column's labels in order of appearance, and every cell's item."""
    labels, index = encode(column)
    if items is None:
        return labels.to_list(), index.alias("item")
    return items, locate(labels.to_list(), items).gather(index).alias("item")


def covariates_in(frame: pl.DataFrame, names: Sequence[str]) -> list[pl.Series]:
    """The named columns, as covariates of the entries."""
    found = []
    for name in [names] if isinstance(names, str) else names:
        require(frame, name)
        values = as_numbers(plain(frame[name]))
        if values.null_count():
            raise InputError(
                f"Row {values.is_null().arg_true()[0] + 1} has no {name}. Fill it in or remove the row."
            )
        found.append(values.alias(ANSWER + name))
    return found


def locate(labels: list[str], items: list[str]) -> pl.Series:
    """Where each label stands in `items`."""
    index = {item: at for at, item in enumerate(items)}
    for label in labels:
        if label not in index:
            raise InputError(
                f"Item {label!r} is not among the {len(items):,} known items.{suggestion(label, items)}"
            )
    return pl.Series([index[label] for label in labels], dtype=pl.Int32)
