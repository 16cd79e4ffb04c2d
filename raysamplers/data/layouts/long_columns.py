"""Tells whether a table is long, and which of its columns are the ranker, the item and the value."""

import re

import numpy as np
import polars as pl

from raysamplers.data import words
from raysamplers.data.files.numbers import guess_numbers
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import scale
from raysamplers.data.layouts.blocks import MOST
from raysamplers.data.layouts.shapes import holds_measurements, holds_numbers
from raysamplers.data.request import hint
from raysamplers.errors import InputError


def find(table: Table) -> tuple[int | None, int, int, str] | None:
    """The columns of the ranker, the item and the value, and whether that is a `rank` or a `rating`."""
    layout = table.request.layout
    ranker, item, rank, rating = map(table.role, ("ranker", "item", "rank", "rating"))
    wants_ratings = "rating" in table.roles or layout == "ratings" or (rank is None and rating is not None)
    said = "rating" if wants_ratings and "rank" not in table.roles else "rank"
    value = rating if said == "rating" and (rating is not None or item is None) else rank
    left = _left_over(table, [ranker, item, rank, rating, table.role("group"), table.role("count")])
    missing = [ranker, item, value].count(None)
    is_asked = layout == "long" or (layout == "ratings" and _may_be_long(table))
    if is_asked and (len(left) == missing or (not table.named and len(left) > missing)):
        ranker, item, value = (left.pop(0) if at is None else at for at in (ranker, item, value))
    if value is None:
        if layout is None and ranker is not None and item is not None and len(left) == 1:
            _refuse_unknown_direction(table, ranker, item, left[0])
        return None
    is_exact = item is not None and [table.names[item], table.names[value]] == ["item", said]
    if not (is_exact or table.roles or is_asked) and _is_wide(table, item, value):
        return None
    if said not in table.roles and not table.chosen:
        _refuse_rival(table, value, said)
    if said == "rank" and not is_asked and (found := _by_values(table, ranker, item, value, left)):
        return *found, value, said
    if item is None and (item := _guess_item(table, ranker, value, left)) is None:
        return None
    left = [at for at in left if at != item]
    return _guess_ranker(table, item, value, left, said) if ranker is None else ranker, item, value, said


def unclear(table: Table) -> InputError:
    """The error for a long table whose columns cannot be told apart."""
    return InputError(
        f"Cannot tell which columns of {table.file} hold the ranker, the item and the rank. Name them, as in "
        f"--columns ranker=NAME,item=NAME,rank=NAME. The columns are {table.listing(table.columns)}."
    )


def refuse_unnamed_group(table: Table, ranker: int, item: int, rank: int) -> None:
    """Ranks that start again in each round, say, would pass for ties if that column were set aside."""
    firsts = [row for row in table.head if row[rank] == "1"]
    if table.chosen or len({row[ranker] for row in firsts}) == len(firsts):
        return
    for at in table.free:
        groups = {(row[ranker], row[at]) for row in table.head}
        started = {(row[ranker], row[at]) for row in firsts}
        cut_off = (
            {(table.head[-1][ranker], table.head[-1][at])} if table.height > len(table.head) + 2 else set()
        )
        starts_once = len(started) == len(firsts) and groups - started <= cut_off
        if at not in (ranker, item, rank) and starts_once and 2 * len(started) <= len(table.head):
            raise InputError(
                f"{table.file}: a ranker's ranks start again with each {table.title(at)!r}. To compare them "
                f"within it only, pass {hint('columns', f'group={at + 1}')}; if they are ties, "
                f"{hint('ignore')} the column."
            )


def _refuse_rival(table: Table, value: int, said: str) -> None:
    """Two columns with a name for the value, such as `rank` and `position`, must agree."""
    for at in table.called(words.ROLES[said]):
        is_alike = at != value and set(table.values(at)) and holds_numbers(table, at)
        if is_alike and any(row[at] != row[value] for row in table.head):
            ours, theirs = (set(table.values(column)) for column in (value, at))
            if 2 * len(ours & theirs) > len(theirs):  # on the same scale
                raise InputError(
                    f"{table.file}: {table.title(value)!r} and {table.title(at)!r} may each hold the {said}, and "
                    f"they disagree. Pass {hint('columns', f'{said}={value + 1}')} or "
                    f"{hint('columns', f'{said}={at + 1}')}."
                )


def _by_values(
    table: Table, ranker: int | None, item: int | None, rank: int, left: list[int]
) -> tuple[int, int] | None:
    """The ranker and the item, if just one choice gives each ranker a ranking of items that recur.

    In a race, the `team` has the name of an item, but only the `driver` has one place in each.
    """
    if table.roles or table.role("group") is not None or not left or not holds_numbers(table, rank):
        return None
    if (
        ranker is not None
        and item is not None
        and len({(row[ranker], row[item]) for row in table.head}) == len(table.head)
    ):
        return None
    if ranker is None and item is not None and len(left) == 1:
        return None
    pool = [at for at in left[:12] if _repeats(table, at)]
    cells = table.cells([rank, *pool, *(at for at in (ranker, item) if at is not None)])
    ranks = guess_numbers(cells)[cells.column(rank)]

    def combinations(*columns: int) -> int:
        return pl.DataFrame({str(at): cells.column(at) for at in columns}).n_unique()

    def only(columns: list[int]) -> int | None:
        """The first, if the others say the same, as a name and a number do. Text goes before numbers."""
        columns = [at for at in columns if not holds_numbers(table, at)] or columns
        columns.sort(key=lambda at: words.key(table.names[at]) not in words.IDS)
        is_one = all(combinations(at) == combinations(*columns) for at in columns)
        return columns[0] if columns and is_one else None

    def owns_rankings(column: int) -> bool:
        rows = scale.side_by_side(ranks, cells.column(column))
        return scale.fit(rows) >= MOST and scale.share(scale.have_ties(rows)) < 0.5

    ranker = only(list(filter(owns_rankings, pool if ranker is None else [ranker])))
    if ranker is None:
        return None
    if item is None or combinations(ranker, item) < len(cells):
        # A number, such as that of the row, does not overrule the name of a column.
        pool = [at for at in pool if at != ranker and (item is None or not holds_numbers(table, at))]
        item = only([at for at in pool if combinations(ranker, at) == len(cells)])
    return None if item is None else (ranker, item)


def _left_over(table: Table, taken: list[int | None]) -> list[int]:
    left = [at for at in table.chosen or table.free if at not in taken and table.values(at)]
    if table.chosen or not table.named:
        return left
    return [at for at in left if table.names[at] and words.key(table.names[at]) not in words.METADATA]


def _repeats(table: Table, column: int) -> bool:
    first = table.values(column)
    if not first or len(set(first)) < len(first):
        return bool(first)
    return bool(np.bincount(table.cells([column]).column(column)).max() > 1)


def _may_be_long(table: Table) -> bool:
    """Ratings come long or wide. In a long table the first column repeats, but not with the second."""
    first = [at for at in table.chosen or table.columns if table.values(at)][:2]
    keys = [tuple(row[at] for at in first) for row in table.head]
    is_keyed = bool(keys) and all(map(all, keys)) and len(set(keys)) == len(keys)
    is_keyed = is_keyed and _repeats(table, first[0]) and not holds_measurements(table, first[0])
    return bool(table.roles) or not table.named or is_keyed


def _refuse_unknown_direction(table: Table, ranker: int, item: int, value: int) -> None:
    if holds_numbers(table, value) and not holds_numbers(table, item) and _repeats(table, ranker):
        raise InputError(
            f"{table.file}: cannot tell whether a low or a high {table.title(value)!r} is better. Pass "
            f"{hint('layout', 'long')} if it is a rank, or {hint('layout', 'ratings')} if higher is better."
        )


def _guess_item(table: Table, ranker: int | None, value: int, left: list[int]) -> int | None:
    texts = [at for at in left[:3] if not holds_numbers(table, at)]
    if len(left) == 1 and (
        _repeats(table, ranker) if ranker is not None else texts and not _repeats(table, left[0])
    ):
        return left[0]
    if len(left) == 2 and texts and holds_numbers(table, value) and all(_repeats(table, at) for at in left):
        raise unclear(table)
    return None


def _guess_ranker(table: Table, item: int, value: int, left: list[int], said: str) -> int | None:
    """The one column that can name the rankers, or None if the table is one ranker's answer."""
    ids = [at for at in left if words.key(table.names[at]) in words.IDS and _repeats(table, at)]
    ids = ids or left or table.called(["country", "region", "city", "date"])
    if ids and _repeats(table, item):
        if len(ids) > 1:
            raise unclear(table)
        return ids[0]
    if len(ids) != 1 or not _repeats(table, ids[0]):
        return None
    has_several_firsts = said == "rank" and table.values(value).count("1") > 1
    return ids[0] if has_several_firsts or len(set(table.values(ids[0]))) == 1 else None


def _is_wide(table: Table, item: int | None, value: int) -> bool:
    """Items may be called Product, Place or Rating, and a column called `ranking` may hold whole lists."""

    def fit(columns: list[int]) -> float:
        cells = [row[at].replace(",", ".") for row in table.head for at in columns]
        values = [float(cell) if words.is_number(cell) else np.nan for cell in cells]
        return scale.fit(np.reshape(values, (-1, len(columns))))

    if any(re.search("[>;]|,.*,", cell) for cell in table.values(value)[:1]):
        return True
    numeric = [at for at in table.free if holds_numbers(table, at) and table.names[at] != "count"]
    if value not in numeric or (item is not None and item not in numeric) or len(numeric) < 2:
        return False
    without_id = (
        fit(numeric[1:])
        if len(numeric) > 3 or (len(numeric) == 3 and not _repeats(table, numeric[0]))
        else 0.0
    )
    return max(fit(numeric), without_id) > 0.8 and (len(numeric) > 2 or item is not None)
