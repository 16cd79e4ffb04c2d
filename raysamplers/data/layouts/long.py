"""A row per ranker and item, with a rank or a rating."""

import re

import numpy as np
import polars as pl

from raysamplers.data import words
from raysamplers.data.answers import Answers
from raysamplers.data.files.cells import Cells
from raysamplers.data.files.numbers import numbers
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import scale
from raysamplers.data.layouts.labels import index_items
from raysamplers.data.layouts.plan import Plan, filled, in_order, located, roles, shared_rankers, with_counts
from raysamplers.data.ranks import placed
from raysamplers.data.ratings import rated
from raysamplers.data.request import hint
from raysamplers.data.tables import RankerError
from raysamplers.errors import InputError
from raysamplers.text import counted


def plan(table: Table) -> Plan | None:
    """The plan for a table with columns for the ranker, the item and what was said of it."""
    request, found = table.request, _columns(table)
    if found is None:
        if request.layout == "long" or {"rank", "rating"} & set(table.roles):
            raise InputError(
                f"Cannot tell which columns of {table.file} hold the ranker, the item and the rank. "
                "Name them, as in --columns ranker=NAME,item=NAME,rank=NAME. The columns are "
                f"{table.listing(table.columns)}."
            )
        return None
    ranker, item, value, said = found
    group = table.role("group")
    count = table.roles.get("count", next(iter(table.called(["count", "frequency", "freq"])), None))
    group, count = (None if at in (ranker, item, value) else at for at in (group, count))
    columns = roles(ranker=ranker, group=group, item=item, count=count, **{said: value})
    unranked = "below" if said == "rank" else "unseen"

    def build(cells: Cells) -> Answers:
        cells, counts = with_counts(cells, count)
        notes = list(cells.notes)
        who, row = shared_rankers(cells, ranker, counts, count, notes)
        labels, index = index_items(cells.texts, filled(cells, item, "an item"), row, request, notes)
        answers = Answers(who, entries_of(cells, row, index, value, said, group, notes), labels, notes)
        with located(cells.select([value]), answers, row, index[:, None]):
            return _finished(answers, said, request.unranked or unranked, request.top_items)

    result = Plan(
        "long" if said == "rank" else "ratings",
        table.cells([at for (at,) in columns.values()]),
        build,
        columns,
        unranked,
    )
    if said == "rank":
        result.takes, result.skips_by = {"first_rank"}, ranker
    elif words.key(table.names[value]) != "rating":
        result.notes.append(f"In {table.title(value)!r}, higher is read as better.")
    if ranker is None:
        result.notes.append("No column names a ranker, so the table is read as one ranker's answer.")
    return result


def entries_of(
    cells: Cells,
    row: np.ndarray,
    item: np.ndarray,
    value: int,
    said: str,
    group: int | None,
    notes: list[str],
) -> pl.DataFrame:
    """The rows that have a value, as entries."""
    block, entries = cells.select([value]), {"row": row, "item": item}
    owner = row
    if group is not None and cells.column(group).any():
        entries["group"] = in_order(filled(cells, group, "a group"), len(cells.texts))[1]
        owner = row * np.int64(len(cells.texts)) + entries["group"]
    values = (
        scale.ranks_in(block, notes, owner) if said == "rank" else numbers(block, "a rating")[block.codes]
    )
    frame = pl.DataFrame({**entries, said: values[:, 0]})
    blank = np.isnan(values[:, 0])
    if not blank.any():
        return frame
    if said == "rating":
        notes.append(f"{counted(int(blank.sum()), 'row')} without a rating set aside.")
    return frame.filter(~blank)


def _finished(answers: Answers, said: str, unranked: str, top_items: int | None) -> Answers:
    finish = placed if said == "rank" else rated
    try:
        return finish(answers, unranked, top_items)
    except RankerError:
        distinct = answers.entries.unique(maintain_order=True)
        if distinct.height == answers.entries.height:
            raise
    answers.notes.append(f"{counted(answers.entries.height - distinct.height, 'repeated row')} set aside.")
    answers.entries = distinct
    return finish(answers, unranked, top_items)


def _columns(table: Table) -> tuple[int | None, int, int, str] | None:
    """The columns of the ranker, the item and the value, and whether that is a `rank` or a `rating`."""
    layout = table.request.layout
    ranker, item, rank, rating = map(table.role, ("ranker", "item", "rank", "rating"))
    is_rated = "rank" not in table.roles and (
        "rating" in table.roles or layout == "ratings" or (rank is None and rating is not None)
    )
    said, value = ("rating", rating) if is_rated else ("rank", rank)
    taken = (ranker, item, rank, rating, table.role("group"), table.role("count"))
    left = [at for at in table.chosen or table.free if at not in taken and table.values(at)]
    if table.named and not table.chosen:
        left = [at for at in left if table.names[at] and words.key(table.names[at]) not in words.METADATA]

    def repeats(column: int) -> bool:
        return len(set(table.values(column))) < len(table.values(column))

    def holds_numbers(column: int) -> bool:
        return all(map(words.is_number, table.values(column)))

    if value is None and is_rated and rank is not None and item is not None:
        value = rank
    missing = [ranker, item, value].count(None)
    is_asked = layout == "long" or (
        layout == "ratings" and len(left) >= missing and _may_be_long(table, left)
    )
    if is_asked and (len(left) == missing or (not table.named and len(left) > missing)):
        rest = iter(left)
        ranker, item, value = (next(rest) if at is None else at for at in (ranker, item, value))
    if value is None:
        if (
            layout is None
            and ranker is not None
            and item is not None
            and not holds_numbers(item)
            and repeats(ranker)
            and len(left) == 1
        ):
            raise InputError(
                f"{table.file}: cannot tell whether a low or a high {table.title(left[0])!r} is better. Pass "
                f"{hint('layout', 'long')} if it is a rank, or {hint('layout', 'ratings')} if higher "
                "is better."
            )
        return None
    if (item is None and len(left) == 1 and ranker is not None and repeats(ranker)) or (
        item is None
        and ranker is None
        and len(left) == 1
        and not holds_numbers(left[0])
        and not repeats(left[0])
    ):
        item = left[0]
    if item is None:
        return None
    if ranker is None:
        ids = [at for at in left if words.key(table.names[at]) in words.IDS and repeats(at)] or left
        if len(ids) == 1 and (repeats(item) or (repeats(ids[0]) and repeats(value) and said == "rank")):
            ranker = ids[0]
        elif repeats(item) and left and not holds_numbers(item):
            raise InputError(
                f"Cannot tell which of {table.listing(left)} names the ranker in {table.file}. "
                "Name it, as in --columns ranker=NAME."
            )
    # Items may be called Product, Place or Rating. Their ranks are numbers, and each row has its own ranker.
    is_exact = [table.names[item], table.names[value]] == ["item", said] or bool(table.roles) or is_asked
    others = [at for at in (item, value, *left) if holds_numbers(at)]
    if not is_exact and item in others and _rows_are_rankings(table, others, ranker):
        return None
    if not is_exact and any(re.search("[>;]|,.*,", cell) for cell in table.values(value)[:1]):
        return None  # a column called `ranking` may hold whole lists
    return ranker, item, value, said


def _may_be_long(table: Table, left: list[int]) -> bool:
    """Ratings come long or wide. A long table never has the same first two cells twice."""
    first = [at for at in table.columns if table.values(at)][:2]
    keys = [tuple(row[at] for at in first) for row in table.head]
    has_gaps = any(not row[at] for row in table.head for at in first)
    return (
        bool(table.roles)
        or not table.named
        or (len(set(keys)) == len(keys) and not has_gaps and len({key[0] for key in keys}) < len(keys))
    )


def _rows_are_rankings(table: Table, columns: list[int], ranker: int | None) -> bool:
    def fit(columns: list[int]) -> float:
        cells = [[row[at].replace(",", ".") for at in columns] for row in table.head]
        return scale.fit(
            np.array([[float(cell) if words.is_number(cell) else np.nan for cell in row] for row in cells])
        )

    with_ranker = fit([*columns, ranker]) if ranker is not None else 0.0
    return max(with_ranker, fit(columns) if len(columns) > 2 or ranker is None else 0.0) > 0.8
