"""A row per ranker and a column per item, holding ranks or ratings."""

from collections import Counter
from itertools import combinations

import numpy as np
import polars as pl

from raysamplers.data import words
from raysamplers.data.answers import Answers
from raysamplers.data.files.cells import BadRows, Cells
from raysamplers.data.files.numbers import guess_numbers, is_blank, numbers
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import scale
from raysamplers.data.layouts.plan import Plan, RowRankers, filled, located, roles
from raysamplers.data.limits import MAX_ITEMS
from raysamplers.data.ranks import placed
from raysamplers.data.ratings import rated
from raysamplers.data.request import hint
from raysamplers.errors import InputError

_ONLY_IDS = ("", "id", "unnamed0", "indexlevel0")


def plan(table: Table, cells: Cells, numeric: list[int]) -> Plan:
    """The plan for a plain table whose `numeric` columns hold mostly numbers."""
    request = table.request
    label = _label_column(table, cells, numeric)
    body = table.chosen or [at for at in _candidates(table, cells, numeric) if at != label]
    if len(body) > 0 and _rankers_are_columns(table, cells, body, label):
        return _transposed(table, cells, body, label)
    items = table.chosen or _item_columns(table, cells, body)
    if request.layout is None:
        _refuse_if_unclear(table, cells, items)
    labels = [table.names[at] for at in items] if table.named else [str(at + 1) for at in range(len(items))]
    first = next((at for at in table.free if items and at < items[0] and table.values(at)), None)
    unknown = first is not None and (not table.named or not words.is_metadata(table.names[first]))
    result = by_columns(
        table, cells, items, labels, RowRankers.find(table, cells, items, first if unknown else None)
    )
    result.takes.add("rankers_in")
    return result


def by_columns(table: Table, cells: Cells, items: list[int], labels: list[str], rankers: RowRankers) -> Plan:
    """The plan for a table whose item columns are known."""
    if len(items) < 2:
        raise InputError(
            f"{table.file} needs two or more columns of numbers. Name them with {hint('columns')}."
        )
    twice = [label for label, times in Counter(labels).items() if times > 1 or not label]
    if twice:
        problem = f"two columns for item {twice[0]!r}" if twice[0] else "an item without a name"
        at = [column for column, label in zip(items, labels, strict=True) if label == twice[0]][-1]
        raise InputError(
            f"{table.file}, column {at + 1}: the header has {problem}. Rename or {hint('ignore')} it."
        )
    columns = roles(ranker=rankers.ranker, count=rankers.count, items=items)
    return _plan(cells, items, labels, rankers, columns)


def _plan(
    cells: Cells, items: list[int], labels: list[str], rankers: RowRankers, columns: dict[str, list[int]]
) -> Plan:
    request = cells.request
    is_rated = request.layout == "ratings"
    default = "unseen" if is_rated else "below"

    def build(cells: Cells) -> Answers:
        cells, who = rankers.of(cells)
        block, notes = cells.select(items), list(cells.notes)
        values = numbers(block, "a rating")[block.codes] if is_rated else scale.ranks_in(block, notes)
        if not is_rated and request.unranked == "unseen" and (values > len(items)).any():
            notes.append(
                f"Ranks run up to {np.nanmax(values):g}, past the number of items. "
                f"If such a number stands for a blank, pass it as {hint('blank')}."
            )
        stated = ~np.isnan(values)
        row = np.repeat(np.arange(len(block), dtype=np.int32), stated.sum(axis=1))
        item = np.arange(len(items), dtype=np.int32)
        said = {"rating" if is_rated else "rank": values[stated]}
        entries = pl.DataFrame({"row": row, "item": np.broadcast_to(item, stated.shape)[stated], **said})
        answers = Answers(who, entries, labels, notes)
        with located(block, answers, np.arange(len(block)), item):
            return (rated if is_rated else placed)(answers, request.unranked or default, request.top_items)

    if is_rated:
        return Plan("ratings", cells, build, columns, default)
    return Plan("ranks", cells, build, columns, default, {"first_rank"})


def _values(cells: Cells, columns: list[int]) -> np.ndarray:
    block = cells.select(columns)
    return guess_numbers(block)[block.codes]


def _candidates(table: Table, cells: Cells, numeric: list[int]) -> list[int]:
    """The numeric columns, and those among them that are blank or hold a slip."""
    sample, known = cells.sample(), set(numeric)
    answered = dict(zip(sample.columns, (~is_blank(sample))[sample.codes].any(axis=0), strict=True))
    some = dict(
        zip(sample.columns, np.isfinite(guess_numbers(sample))[sample.codes].any(axis=0), strict=True)
    )
    plain = [at for at in numeric if not (table.named and words.is_aside(table.names[at]))] or numeric or [0]
    first, last = plain[0], plain[-1]
    result = []
    for at in table.free:
        may_be_item = not words.is_aside(table.names[at]) and (
            table.named or first < at < last or answered[at]
        )
        if at in known or (
            may_be_item and (not answered[at] or first < at < last or (some[at] and at > first))
        ):
            result.append(at)
    return result


def _label_column(table: Table, cells: Cells, numeric: list[int]) -> int | None:
    """The column that names the rows, if it is plain that one does."""
    if "item" in table.roles:
        return table.roles["item"]
    first = next((at for at in table.free if table.values(at)), None)
    if first is None or (first in numeric and words.role(table.names[first]) != "item"):
        return None
    if first in numeric and scale.fit(_values(cells.sample(), numeric)) >= 0.5:
        return None
    return first


def _item_columns(table: Table, cells: Cells, body: list[int]) -> list[int]:
    """Leaves out the ids, counts and ages: the columns without which more rows are rankings."""
    if table.named:
        body = [
            at
            for at in body
            if table.names[at] not in ("ranker", "count") and words.key(table.names[at]) not in _ONLY_IDS
        ]
    if not body:
        return body
    values = _values(cells.sample(), body)
    named = [k for k, at in enumerate(body) if table.named and words.is_aside(table.names[at])]
    if table.request.layout == "ratings":
        return [at for k, at in enumerate(body) if k not in named]
    beyond = (values > len(body)).sum(axis=0) > np.maximum(np.isfinite(values).sum(axis=0) / 2, 2)
    counts_up = len(values) > 2 and bool((np.diff(values[:, 0]) == 1).all())
    if (
        0 in named
        and words.role(table.names[body[0]]) == "ranker"
        and (values[:, 0] == np.arange(len(values)) + 1).all()
    ):
        return _item_columns(table, cells, body[1:])
    odd = [k for k in range(len(body)) if (beyond[k] or (k == 0 and counts_up)) and k not in named]
    suspects = named + (odd if len(odd) < min(3, len(body) / 2) else [])

    def merit(kept: tuple[int, ...]) -> tuple[float, int]:
        rest = np.delete(values, [k for k in suspects if k not in kept], axis=1)
        fit = scale.fit(rest) if rest.shape[1] > 1 else -1.0
        if fit >= 0.5:
            return fit, len(kept)
        return min(fit, 0.0), sum(-1 if k in named else 1 for k in kept)

    doubted = [k for k in suspects if k not in named or not beyond[k]][-5:]
    best = (
        max((kept for size in range(len(doubted) + 1) for kept in combinations(doubted, size)), key=merit)
        if suspects
        else ()
    )
    return [at for k, at in enumerate(body) if k not in suspects or k in best]


def _rankers_are_columns(table: Table, cells: Cells, body: list[int], label: int | None) -> bool:
    if table.request.rankers_in is not None:
        return table.request.rankers_in == "columns"
    role = words.role(table.names[label]) if label is not None else None
    if "item" in table.roles or (role == "item" and table.request.layout == "ratings"):
        return True
    if "ranker" in table.roles or role == "ranker" or table.called(["ranker"]):
        return False
    if not 1 < len(cells) <= MAX_ITEMS or table.request.layout == "ratings":
        return False
    plain = [at for at in body if not (table.named and words.is_aside(table.names[at]))] or body
    uncounted = [at for at in body if table.names[at] != "count"] or body
    across = max(scale.fit(_values(cells.sample(), columns)) for columns in (uncounted, plain))
    columns = _values(cells, plain[:50]).T
    down = scale.fit(columns)
    if role == "item" and down >= across:
        return True
    if role != "item" and (down <= 0.5 or down < across):
        return False
    if label is None and (across > 0 or down < 0.9 or len(cells) < 3):
        return False
    if role != "item" and down == across and scale.have_ties(columns).any():
        return False
    if role != "item" and down > across and label is not None:
        return True
    raise InputError(
        f"{table.file}: each row may be a ranker, or each column. "
        f"Pass {hint('rankers_in', 'rows')} or {hint('rankers_in', 'columns')}."
    )


def _transposed(table: Table, cells: Cells, body: list[int], label: int | None) -> Plan:
    if not table.chosen and table.named:
        named = [at for at in body if words.is_aside(table.names[at])]
        aside = [
            at for at in named if words.is_metadata(table.names[at]) or not scale.fit(_values(cells, [at]).T)
        ]
        body = [at for at in body if at not in aside] or body
    labels = [str(at + 1) for at in range(len(cells))]
    if label is not None:
        try:
            codes = pl.Series(filled(cells, label, "an item"))
            cells.select([label]).check(
                ~codes.is_first_distinct().to_numpy(), "this item has an earlier row too. Keep one."
            )
        except BadRows as error:
            raise error.without_remedy() from None
        labels = cells.texts.gather(codes).to_list()
    turned = cells.select(body).transpose()
    columns = roles(item=label, rankers=body)
    result = _plan(turned, turned.columns.tolist(), labels, RowRankers(None, None, turned.rows), columns)
    result.takes.add("rankers_in")
    if table.request.rankers_in is None:
        result.notes.append(
            "Each column is read as a ranker, each row as an item. If not, pass "
            f"{hint('rankers_in', 'rows')}."
        )
    return result


def _refuse_if_unclear(table: Table, cells: Cells, items: list[int]) -> None:
    if len(items) < 2:
        return
    sample = cells.sample().select(items)
    values = _values(sample, items)
    names = [table.names[at] for at in items]
    are_ids = all(name.isdecimal() and len(name) < 19 for name in names) and max(map(int, names)) > len(names)
    are_ids = are_ids and not (values > len(names)).any()
    ordinals = (sample.used() & sample.texts.str.contains("(?i)(st|nd|rd|th)$").to_numpy()).any()
    if (not table.named or all(map(words.is_generic, names))) and not are_ids and not ordinals:
        raise InputError(
            f"{table.file} holds numbers under no telling header. A row such as 3,1,2 may give each "
            f"item's rank, or list the items best first. Pass {hint('layout', 'ranks')} or "
            f"{hint('layout', 'orders')}; the other layouts are long, pairs and ratings."
        )
    values = values[np.isfinite(values).any(axis=1)]
    unlike = scale.have_ties(values) | (values % 1 > 0).any(axis=1)
    if table.request.unranked != "unseen":
        unlike |= np.nanmin(values, axis=1, initial=np.inf) > len(items)
    if len(unlike) > 1 and scale.share(unlike) > 0.5 and scale.fit(values, dense=True) <= 0.5:
        raise InputError(
            f"{table.file}: the numbers under {table.listing(items, 4)} do not look like ranks. If higher is "
            f"better, pass {hint('layout', 'ratings')}; if 1 is best, pass {hint('layout', 'ranks')}. "
            f"If only some columns hold answers, or the table is long, name them with {hint('columns')}."
        )
