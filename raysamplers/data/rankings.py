"""`Rankings`: validated rank data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from raysamplers.data import display, links, pairs, ranks, ratings, storage
from raysamplers.data.answers import Answers, locate, numbered
from raysamplers.data.background import match_rankers
from raysamplers.data.covariates import match_covariates, merge_covariates
from raysamplers.data.provenance import Provenance
from raysamplers.data.request import UNRANKED
from raysamplers.data.storage import Entries, Kind
from raysamplers.data.tables import as_text, item_labels
from raysamplers.errors import InputError
from raysamplers.options import choice
from raysamplers.text import counted, printable


@dataclass(frozen=True, eq=False, repr=False)
class Rankings:
    """What a set of rankers said about a set of items.

    Build one with `raysamplers.read` or a `from_*` constructor. Labels of items and rankers are text.

    Attributes:
        covariates: A table with a row per item, if there is one.
        notes: What was assumed or set aside on the way in.
    """

    _table: pa.Table
    _items: tuple[str, ...]
    covariates: pl.DataFrame | None = None
    notes: tuple[str, ...] = field(default=())
    _provenance: Provenance = field(default_factory=Provenance)

    @classmethod
    def from_ranks(
        cls,
        table: Any,
        items: Iterable[Any] | None = None,
        unranked: str | None = None,
        *,
        answer_covariates: Sequence[str] = (),
    ) -> "Rankings":
        """From a table with a row per ranker and a column per item.

        Args:
            table: 1 is best, and NaN or null is blank. Optional columns `ranker` and `count` name the rankers and
                say how many gave each answer. A long table with the columns ranker, item, rank and, optionally,
                group works too.
            items: All labels, in the order that results should have. The default is those in the table.
            unranked: With "below", the default, stated ranks are positions, and blank items fill the free ones. With
                "unseen", only the order of the ranked items is known.
            answer_covariates: Further columns of a long table that describe each answer.
        """
        meaning = _meaning(unranked, "below")
        answers = ranks.from_ranks(table, item_labels(items), meaning, answer_covariates)
        return cls._of(answers, Provenance.of({"unranked": meaning}, unranked=unranked))

    @classmethod
    def from_orders(
        cls,
        lists: Any,
        items: Iterable[Any] | None = None,
        unranked: str | None = None,
        *,
        counts: Sequence[int] | None = None,
    ) -> "Rankings":
        """From lists of items, best first.

        Args:
            lists: One for each ranker; also a dict from ranker to list, or a table with a column per position. A
                set inside a list is a tie, and None is a skipped rank.
            items, unranked: As in `Rankings.from_ranks`.
            counts: How many rankers gave each list.
        """
        meaning = _meaning(unranked, "below")
        answers = ranks.from_orders(lists, item_labels(items), meaning, counts)
        return cls._of(answers, Provenance.of({"unranked": meaning}, unranked=unranked))

    @classmethod
    def from_pairs(
        cls,
        table: Any,
        items: Iterable[Any] | None = None,
        *,
        ties: str | None = None,
        answer_covariates: Sequence[str] = (),
    ) -> "Rankings":
        """From comparisons of two items.

        Args:
            table: With the columns ranker, winner and loser, and optionally count. Without a ranker column, each
                row is the answer of a different ranker.
            items: As in `Rankings.from_ranks`.
            ties: "keep", the default, or "drop", for the pairs that a column `tie` marks.
            answer_covariates: Columns that hold the winner's lead over the loser.
        """
        ties = ties and choice("ties", ties, ("keep", "drop"))
        answers = pairs.from_pairs(table, item_labels(items), ties, answer_covariates)
        return cls._of(
            answers, Provenance.of({"ties": "keep"} if "tie" in answers.entries else {}, ties=ties)
        )

    @classmethod
    def from_ratings(
        cls,
        table: Any,
        items: Iterable[Any] | None = None,
        top_items: int | None = None,
        *,
        unranked: str | None = None,
        answer_covariates: Sequence[str] = (),
    ) -> "Rankings":
        """From ratings. Higher is better, and equal is a tie.

        Args:
            table: With the columns ranker, item and rating.
            top_items: Keeps only that many of the most rated items.
            unranked: "unseen", the default, or "below".
            items, answer_covariates: As in `Rankings.from_ranks`.
        """
        meaning = _meaning(unranked, "unseen")
        answers = ratings.from_ratings(table, item_labels(items), top_items, meaning, answer_covariates)
        given = {"unranked": unranked, "top_items": top_items and int(top_items)}
        return cls._of(answers, Provenance.of({"unranked": meaning}, **given))

    @classmethod
    def concat(cls, parts: Iterable["Rankings"]) -> "Rankings":
        """The rankers of several data sets over the same items, which may differ in kind.

        Rankers who were only numbered are numbered afresh; other labels must not clash. The result has the
        covariates of all parts.

        Args:
            parts: Data sets over the same items.
        """
        parts = list(parts)
        if not parts or not all(isinstance(part, Rankings) for part in parts):
            raise InputError("concat takes a list of one or more Rankings.")
        first, parts_read = parts[0], [part._provenance for part in parts]
        if any(set(part._items) != set(first._items) for part in parts):
            raise InputError("The parts have different items. Build each with the same items= list.")
        if any(set(part.answer_covariates) != set(first.answer_covariates) for part in parts):
            raise InputError("The parts have different covariates of their answers. Read each with the same.")
        people = [storage.rankers_of(part._table) for part in parts]
        if len({storage.WEIGHT in own.columns for own in people}) > 1:
            raise InputError(
                "Only some of the rankers have sampling weights. Give weights to all, or to none."
            )
        if len({frozenset(storage.TIMES) & set(part._table.column_names) for part in parts}) > 1:
            raise InputError(
                "Only some of the answers have times, or some have dates and others numbers. Date all alike."
            )
        texts = {column.name for own in people for column in own if column.dtype == pl.String}
        people = [
            own.with_columns(as_text(column) for column in own if column.name in texts) for own in people
        ]
        rankers = pl.concat(people, how="diagonal_relaxed")
        if all(part.labels.equals(numbered(part.n_rows)) for part in parts):
            rankers = rankers.with_columns(numbered(rankers.height))
        clash = rankers["ranker"].filter(rankers["ranker"].is_duplicated())
        if len(clash):
            raise InputError(f"Ranker {clash[0]!r} is in several parts. Give each ranker one kind of data.")
        offsets = np.cumsum([0] + [part.n_rows for part in parts])
        entries = pl.concat(
            (
                part._renumbered(first.items).with_columns(pl.col("row") + int(offset))
                for part, offset in zip(parts, offsets, strict=False)
            ),
            how="diagonal",
        )
        notes = list(dict.fromkeys(note for part in parts for note in part.notes))
        covariates, clashes = merge_covariates([part.covariates for part in parts], first.items)
        answers = Answers(
            rankers, entries.with_columns(pl.col("^group$").fill_null(0)), first.items, notes + clashes
        )
        answers.check_size()
        return replace(cls._of(answers, Provenance.shared(parts_read)), covariates=covariates)

    @classmethod
    def _of(cls, answers: Answers, provenance: Provenance | None = None) -> "Rankings":
        table = storage.pack(answers.rankers, answers.entries)
        return cls(table, tuple(answers.items), None, tuple(answers.notes), provenance or Provenance())

    @property
    def items(self) -> list[str]:
        """The items' labels. Every item axis of a result follows this order."""
        return list(self._items)

    @property
    def n_items(self) -> int:
        """The number of items."""
        return len(self._items)

    @property
    def rankers(self) -> list[str]:
        """The rankers' labels. An answer with a count has one label."""
        return self.labels.to_list()

    @property
    def n_rankers(self) -> int:
        """The number of rankers, counts included."""
        return int(self.entries.count.sum())

    def with_covariates(self, table: Any) -> "Rankings":
        """A copy with covariates of the items.

        Args:
            table: With an `item` column, and one for each covariate.
        """
        covariates, notes = match_covariates(table, self.items)
        return replace(self, covariates=covariates, notes=(*self.notes, *notes))

    def with_ranker_covariates(self, table: Any) -> "Rankings":
        """A copy with covariates of the rankers, which replace any others.

        Args:
            table: With a `ranker` column, and one for each covariate.
        """
        matched, notes = match_rankers(table, self.labels)
        own = self._table.drop_columns(
            [name for name in self._table.column_names if name.startswith(storage.RANKER)]
        )
        for column in matched:
            own = own.append_column(storage.RANKER + column.name, storage.as_column(column))
        return replace(self, _table=own, notes=(*self.notes, *notes))

    @property
    def ranker_covariates(self) -> pl.DataFrame | None:
        """`ranker` and its covariates, if there are any."""
        names = [name for name in self._table.column_names if name.startswith(storage.RANKER)]
        table = pl.DataFrame(self._table.select(["ranker", *names])) if names else None
        return None if table is None else table.rename(lambda name: name.removeprefix(storage.RANKER))

    @property
    def answer_covariates(self) -> list[str]:
        """The names of the covariates that each answer has."""
        names = self._table.column_names
        return [name.removeprefix(storage.ANSWER) for name in names if name.startswith(storage.ANSWER)]

    def to_polars(self) -> pl.DataFrame:
        """The data in long form: ranker, item and rank, or ranker, winner and loser for pairs.

        Tied items share a rank. The columns group, tie, time, count and weight, and the answers' covariates, appear
        when the data has them.
        """
        entries, names = storage.unpack(self._table), pl.Series(self._items)
        row, is_pair = entries["row"], entries["kind"] == Kind.PAIRS
        item = names.gather(entries["item"])
        columns = {"ranker": self.labels.gather(row)}
        if "group" in entries.columns:
            columns["group"] = (entries["group"] + 1).set(is_pair, None)
        if (self.entries.kind != Kind.PAIRS).any():
            columns |= {"item": item.set(is_pair, None), "rank": (entries["place"] + 1).set(is_pair, None)}
        if (self.entries.kind == Kind.PAIRS).any():
            loser = names.gather(entries["place"])
            columns |= {"winner": item.set(~is_pair, None), "loser": loser.set(~is_pair, None)}
        if "tie" in entries.columns:
            columns["tie"] = entries["tie"] > 0
        for name in set(storage.TIMES) & set(entries.columns):
            columns["time"] = storage.time_series(name, entries[name].to_numpy())
        for name in self.answer_covariates:
            columns[storage.ANSWER * (name in (*columns, "count", "weight")) + name] = entries[
                storage.ANSWER + name
            ]
        if self.n_rankers > self.n_rows:
            columns["count"] = pl.Series(self.entries.count).gather(row)
        if storage.WEIGHT in self._table.column_names:
            columns["weight"] = pl.Series(self._table[storage.WEIGHT]).gather(row)
        return pl.DataFrame(columns)

    def __eq__(self, other: object) -> bool:
        """Whether the same rankers, in the same order, say the same about the same items."""
        if not isinstance(other, Rankings):
            return NotImplemented
        if set(self._items) != set(other._items) or not self.labels.equals(other.labels):
            return False
        other = other._over(self.items)
        return all(map(np.array_equal, self.entries, other.entries)) and self._extras().equals(
            other._extras()
        )

    def _extras(self) -> pa.Table:
        """The ties, weights and times, and the covariates of answers and of rankers."""
        return self._table.select(
            sorted(
                name
                for name in self._table.column_names
                if name in ("tie", storage.WEIGHT, *storage.TIMES) or ":" in name
            )
        )

    def __repr__(self) -> str:
        lines = [f"<Rankings: {self.headline()}>", *(f"Note: {note}" for note in self.notes)]
        return "\n".join(map(printable, lines))

    def __str__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    # The rest serves those who write a family.

    @cached_property
    def entries(self) -> Entries:
        """The answers as flat, read-only arrays, which compiled code can take."""
        return storage.entries_of(self._table)

    @cached_property
    def groups(self) -> np.ndarray:
        """Each item's group, from 0. No answer compares items of different groups."""
        return links.linked_groups(self.entries, self.n_items)

    @cached_property
    def has_cycles(self) -> bool:
        """Whether any ranker's pairs contradict each other."""
        return bool(len(pairs.find_cycles(self.entries, self.n_items, self.tied)[0]))

    @property
    def tied(self) -> np.ndarray:
        """For each entry, whether it is a pair without a winner."""
        if "tie" in self._table.column_names:
            return storage.flat(self._table, "tie").view(bool)
        return np.broadcast_to(False, len(self.entries.item))

    @property
    def n_rows(self) -> int:
        """The number of answers. One with a count stands for several rankers."""
        return int(self._table.num_rows)

    @property
    def labels(self) -> pl.Series:
        """`rankers` as a Polars series."""
        return pl.Series("ranker", self._table["ranker"])

    def take(self, rows: np.ndarray | range) -> "Rankings":
        """Some of the rankers, in buffers of their own.

        Args:
            rows: Their numbers, counted from 0.
        """
        table = self._table.take(storage.as_array(np.asarray(rows, np.int64), pa.int64()))
        return replace(self, _table=table, _provenance=replace(self._provenance, batches=()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Rankings, (self._table, self._items, self.covariates, self.notes, self._provenance)

    def _renumbered(self, items: list[str]) -> pl.DataFrame:
        """The entries with items numbered as in `items`, and sorted again."""
        entries = storage.unpack(self._table)
        if items == self.items:
            return entries
        index, is_pair = locate(self.items, items), pl.col("kind") == Kind.PAIRS
        loser = pl.when(is_pair).then(index.gather(entries["place"])).otherwise("place")
        entries = entries.with_columns(item=index.gather(entries["item"]), place=loser)
        keys = [
            pl.when(~is_pair).then(name) for name in ("group", "place", "item") if name in entries.columns
        ]
        return entries.sort(["row", *keys], maintain_order=True)

    def _over(self, items: list[str]) -> "Rankings":
        """The same entries over `items`, which may reorder this data's items or add to them."""
        if items == self.items:
            return self
        rankers = storage.rankers_of(self._table)
        table = storage.pack(rankers, self._renumbered(items))
        return replace(self, _table=table, _items=tuple(items), covariates=None)

    def _kinds(self) -> np.ndarray:
        """Each row's kind of data, as an index into `KINDS`."""
        entries = self.entries
        sizes = np.diff(entries.start)
        answered = sizes > 0
        last = entries.start[1:][answered] - 1

        def some_entry(condition: np.ndarray) -> np.ndarray:
            found = np.zeros(self.n_rows, bool)
            if len(last):
                found[answered] = np.logical_or.reduceat(condition, entries.start[:-1][answered])
            return found

        ties_next = np.append(entries.place[1:] == entries.place[:-1], False)[: len(entries.place)]
        ties_next[last] = False
        gaps = np.zeros(self.n_rows, bool)
        gaps[answered] = entries.place[last] >= sizes[answered]
        grouped = some_entry(entries.group > 0) if len(entries.group) else np.zeros(self.n_rows, bool)
        rated = np.zeros(self.n_rows, bool)
        if "rating" in self._table.column_names:
            rated = some_entry(~np.isnan(storage.flat(self._table, "rating")))
        tests = [~answered, entries.kind == Kind.PAIRS, grouped, rated, some_entry(ties_next)]
        tests += [entries.kind == Kind.TIERS, gaps, sizes < self.n_items]
        return np.select(tests, list(range(len(tests))), len(tests))

    def headline(self) -> str:
        """The numbers of rankers and items, and the kinds of answer."""
        totals = np.bincount(self._kinds(), self.entries.count, len(KINDS))
        present = [kind for kind in np.argsort(-totals, kind="stable") if totals[kind]]
        # "664 ratings" would read as a count of ratings, and not of rankers.
        names = [f"with {name}" if name in ("pairs", "ratings") else name for name in KINDS]
        kinds = ", ".join(f"{int(totals[kind]):,} {names[kind]}" for kind in present)
        described = KINDS[present[0]] if len(present) == 1 else kinds
        described += " and ties" * (bool(self.tied.any()))
        return f"{counted(self.n_rankers, 'ranker')}, {counted(self.n_items, 'item')} ({described})"


def _meaning(unranked: str | None, default: str) -> str:
    return default if unranked is None else choice("unranked", unranked, UNRANKED)


KINDS = ("empty", "pairs", "grouped", "ratings", "with ties", "subset", "with gaps", "top-k", "complete")
