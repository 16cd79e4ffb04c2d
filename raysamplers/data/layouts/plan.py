"""What a layout makes of a table, and the steps that all layouts share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np
import polars as pl

from raysamplers.data import words
from raysamplers.data.answers import Answers
from raysamplers.data.files.cells import BadRows, Cells
from raysamplers.data.files.numbers import numbers
from raysamplers.data.files.table import ROLES, Table
from raysamplers.data.limits import MAX_RANKERS
from raysamplers.data.request import hint
from raysamplers.data.tables import RankerError
from raysamplers.text import counted


@dataclass
class Plan:
    """`build` turns `cells` into answers. It runs again on fewer rows when invalid ones are skipped."""

    layout: str
    cells: Cells
    build: Callable[[Cells], Answers]
    columns: dict[str, list[int]]  # by role
    unranked: str  # what blanks mean unless the user says
    takes: set[str] = field(default_factory=set)  # the options that only some layouts have
    notes: list[str] = field(default_factory=list)
    skips_by: int | None = None  # rows that agree in this column stand or fall together
    of_contests: bool = False  # results, whose dates matter, and not people's opinions

    def options(self, table: Table) -> dict[str, Any]:
        """Those of `read` that spell this plan out."""
        columns = [
            f"{role}={table.spelled(at)}" if role in ROLES and len(some) == 1 else table.spelled(at)
            for role, some in self.columns.items()
            for at in some
            if role in ("items", "positions", "shown", "order", "rankers")
            or (role in ROLES and len(some) == 1)
        ]
        columns += [
            f"{role}={table.spelled(at)}"
            for role, at in (("weight", table.weight), ("time", table.time))
            if at is not None
        ]
        found = {
            "layout": self.layout,
            "columns": columns,
            "rankers_in": "columns" * ("rankers" in self.columns),
        }
        found |= {
            name: getattr(table.request, name) for name in ("outcomes", "better", "repeats", "question")
        }
        by_name = "question" in self.takes and self.layout not in ("orders", "lists")
        return {
            name: own
            for name, own in found.items()
            if own and not (name == "columns" and (by_name or len(own) > 30))
        }

    def run(self) -> Answers:
        """The answers, without the invalid ones if the user asked for that."""
        cells, faults = self.cells, []
        while True:
            try:
                answers = self.build(cells)
                break
            except BadRows as error:
                bad = np.isin(cells.rows, error.rows)
                if self.skips_by is not None:
                    owner = cells.column(self.skips_by)
                    bad |= np.isin(owner, owner[bad])
                if not cells.request.skip_invalid:
                    raise
                if bad.all() or not bad.any():
                    raise error.without_remedy() from None
                line = "invalid column" if cells.transposed else "invalid row"
                whose = "" if self.skips_by is None else ", with all rows of the same ranker"
                faults.append(f"Skipped {counted(int(bad.sum()), line)}{whose}. The first: {error.fault}")
                cells = cells.keep(~bad)
        answers.notes = [*self.notes, *faults, *answers.notes]
        return answers


def roles(**columns: int | list[int] | None) -> dict[str, list[int]]:
    """The roles that have a column."""
    return {role: [at] if isinstance(at, int) else at for role, at in columns.items() if at is not None}


def in_order(codes: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct codes, all below `size`, in order of first appearance, and each one's index among them."""
    distinct = pl.Series(codes).unique(maintain_order=True).to_numpy()
    index = np.zeros(size, np.int32)
    index[distinct] = np.arange(len(distinct))
    return distinct, index[codes]


def filled(cells: Cells, column: int, what: str) -> np.ndarray:
    """The codes of a column that may have no blanks."""
    codes = cells.column(column)
    cells.select([column]).check(codes == 0, f"every row needs {what}. Fill it in or remove the row.")
    return codes


def with_counts(cells: Cells, column: int | None) -> tuple[Cells, np.ndarray]:
    """The rows that somebody gave, and how many gave each."""
    if column is None:
        return cells, np.broadcast_to(np.int64(1), len(cells))
    block = cells.select([column])
    counts = numbers(block, "a count", whole=True)[block.codes[:, 0]]
    block.check(
        ~((counts >= 0) & (counts <= MAX_RANKERS) & (counts == np.floor(counts))),
        f"a count says how many rankers gave an answer, and is a whole number up to {MAX_RANKERS:,}. "
        f"If this column is something else, {hint('ignore')} it.",
    )
    return cells.without(counts == 0, "zero-count row"), counts[counts > 0].astype(np.int64)


@dataclass(frozen=True)
class RowRankers:
    """Who gave each row of a table with a row per ranker. Without a column, rankers are numbered."""

    ranker: int | None
    count: int | None
    rows: np.ndarray
    batch: Cells | None = None  # columns within whose values the rankers' ids start again

    @classmethod
    def find(
        cls, table: Table, cells: Cells, answers: list[int], fallback: int | None = None
    ) -> "RowRankers":
        """Looks among the columns other than `answers`. `fallback` may name the rankers if no other does."""

        def spare(names: list[str]) -> list[int]:
            return [at for at in table.called(names) if at in loaded and table.values(at)]

        def is_unique(column: int) -> bool:
            codes = cells.column(column)
            return bool(codes.all()) and np.bincount(codes).max() == 1

        loaded = set(cells.columns.tolist()) - set(answers)
        certain = spare(words.ROLES["ranker"])
        leading = [at for at in spare(words.IDS) if table.names[at] or at < min(answers[:1], default=0)]
        count = table.roles.get("count", next(iter(spare(words.ROLES["count"])), None))
        possible = leading + ([] if fallback is None or fallback == count else [fallback])
        ranker = next(iter([*filter(is_unique, certain), *certain, *filter(is_unique, possible)]), None)
        ranker = table.roles.get("ranker", ranker)
        if ranker is None or is_unique(ranker):
            return cls(ranker, count, cells.rows)
        others = [at for at in table.free if at not in (*answers, ranker, count) and table.values(at)][:20]
        return cls(
            ranker, count, cells.rows, _batch(table.cells([*cells.columns.tolist(), *others]), ranker, others)
        )

    def roles(self) -> dict[str, list[int]]:
        """The columns that are used."""
        batch = None if self.batch is None else self.batch.columns.tolist()
        return roles(ranker=self.ranker, batch=batch, count=self.count)

    def of(self, cells: Cells) -> tuple[Cells, pl.DataFrame]:
        """The rows that count, and their rankers."""
        cells, counts = with_counts(cells, self.count)
        if cells.transposed:
            labels = pl.Series([cells.names[at] or str(at + 1) for at in cells.rows], dtype=pl.String)
            cells.check(
                ~labels.is_first_distinct().to_numpy(), "an earlier column has the same name. Rename one."
            )
        elif self.ranker is None:
            labels = pl.Series(np.searchsorted(self.rows, cells.rows) + 1).cast(pl.String)
        elif self.batch is not None:
            labels = cells.texts.gather(filled(cells, self.ranker, "a ranker"))
            for codes in self.batch.at_rows(cells.rows).codes.T[::-1]:
                labels = self.batch.texts.gather(codes) + "/" + labels
            name = self.batch.names[self.batch.columns[-1]]
            cells = replace(
                cells,
                notes=(*cells.notes, f"Ids start again with each {name!r}, so rankers are named by both."),
            )
        else:
            codes = pl.Series(filled(cells, self.ranker, "a ranker"))
            cells.select([self.ranker]).check(
                ~codes.is_first_distinct().to_numpy(),
                f"this ranker has an earlier row too. Keep one, or {hint('ignore')} the column to read "
                "each row as a different ranker.",
            )
            labels = cells.texts.gather(codes)
        lines = {} if cells.transposed else {"line": cells.rows}
        return cells, pl.DataFrame({"ranker": labels, "count": np.ascontiguousarray(counts), **lines})


def _batch(cells: Cells, ranker: int, others: list[int]) -> Cells | None:
    """The fewest columns, each of whose combinations has its run of rows, that tell repeated ids apart."""
    ids = pl.Series("id", cells.column(ranker))
    others = [
        at
        for at in others
        if cells.column(at).all() and 0 < np.count_nonzero(np.diff(cells.column(at))) < len(ids) / 1.5
    ]
    for size in (1, 2, 3) if ids.is_duplicated().sum() >= len(ids) / 4 else ():
        for columns in combinations(others[: 20 // size], size):
            batch = pl.DataFrame(cells.select(list(columns)).codes)
            is_nested = batch.n_unique() == len(batch.to_struct().rle())
            if is_nested and not batch.with_columns(ids).is_duplicated().any():
                return cells.select(list(columns))
    return None


def shared_rankers(
    cells: Cells, ranker: int | None, counts: np.ndarray, count: int | None, notes: list[str]
) -> tuple[pl.DataFrame, np.ndarray]:
    """The rankers of a long table, and each row's ranker. Without a column there is one ranker."""
    if ranker is None:
        labels, row = pl.Series(["1"]), np.zeros(len(cells), np.int32)
    else:
        distinct, row = in_order(filled(cells, ranker, "a ranker"), len(cells.texts))
        labels = cells.texts.gather(distinct)
        alike = labels.filter(labels.str.to_lowercase().is_duplicated()).sort()
        if len(alike):
            notes.append(
                f"Rankers that differ only in case, such as {alike[0]!r}, are read as different rankers."
            )
    each = np.ones(len(labels), np.int64)
    if count is not None:
        each[row[::-1]] = counts[::-1]
        cells.select([count]).check(
            counts != each[row],
            "this ranker has another count in an earlier row. A count says how many rankers gave all of "
            f"these answers, so repeat the same one, or {hint('ignore')} the column.",
        )
    first = pl.Series(row).is_first_distinct().to_numpy()
    return pl.DataFrame({"ranker": labels, "count": each, "line": cells.rows[first]}), row


@contextmanager
def located(
    cells: Cells, answers: Answers, row: np.ndarray, item: np.ndarray, advice: str = ""
) -> Iterator[None]:
    """Gives errors about a ranker their place in the file.

    `row` is the ranker of each row of `cells`, and `item` the item of each cell.
    """
    labels, items = answers.rankers["ranker"], answers.items
    try:
        yield
    except RankerError as error:
        own = np.flatnonzero(row == labels.index_of(error.rankers[0]))
        named = [at for at, label in enumerate(items) if label == error.item]  # none, if the run respelled it
        hits = np.argwhere(np.isin(np.broadcast_to(item, cells.codes.shape)[own], named))
        at, column = hits[-1] if len(hits) else (0, 0)
        rows = cells.rows[labels.is_in(error.rankers).to_numpy()[row]]
        raise BadRows(f"{cells.place(own[at], column)}: {error}{advice}", rows) from None
