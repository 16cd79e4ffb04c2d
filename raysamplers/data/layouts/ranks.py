"""A row per ranker and a column per item, holding ranks or ratings."""

from collections import Counter

import numpy as np
import polars as pl

from raysamplers.data import words
from raysamplers.data.answers import Answers
from raysamplers.data.files.cells import BadRows, Cells
from raysamplers.data.files.numbers import guess_numbers, is_blank, numbers
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import rank_block, scale
from raysamplers.data.layouts.blocks import Block, reach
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
    is_open = not table.chosen and request.layout != "ratings" and request.rankers_in != "columns"
    block = block_of(table, cells, body) if is_open else None
    if len(body) > 0 and _rankers_are_columns(table, cells, block.columns if block else body, label):
        return _transposed(table, cells, body, label)
    items = table.chosen or (
        _with_unranked(table, cells, body, block.settled(table))
        if block
        else _item_columns(table, cells, body)
    )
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
    columns = rankers.roles() | roles(items=items)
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
        said = {"rating" if is_rated else "rank": values[stated] * (-1 if request.better == "lower" else 1)}
        entries = pl.DataFrame({"row": row, "item": np.broadcast_to(item, stated.shape)[stated], **said})
        answers = Answers(who, entries, labels, notes)
        with located(block, answers, np.arange(len(block)), item):
            return (rated if is_rated else placed)(answers, request.unranked or default, request.kept)

    if is_rated:
        return Plan("ratings", cells, build, columns, default, {"better"})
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


def block_of(table: Table, cells: Cells, body: list[int]) -> Block | None:
    """The columns of `body` that hold ranks, if the values show that."""
    body = _without_ids(table, body)
    if not body:
        return None
    sample = cells.select(body).spread()
    values, texts = _values(sample, body), np.where(is_blank(sample)[sample.codes], 0, sample.codes)
    texts[np.isfinite(values)] = 0
    # A comment may be a number now and then. One text that recurs may be a mark for a blank.
    is_prose = np.array([len(set(column) - {0}) > 1 for column in texts.T])
    is_prose &= (texts > 0).sum(axis=0) >= np.isfinite(values).sum(axis=0)
    values[:, is_prose] = np.nan
    doubted = np.isin(np.arange(len(body)), [at for some in _suspects(table, body, values) for at in some])
    return rank_block.find(values, body, doubted, any_ranks=table.request.unranked == "unseen")


def _with_unranked(table: Table, cells: Cells, body: list[int], items: list[int]) -> list[int]:
    """The items, and the columns among and beside them that hold no rank: nobody may have ranked an item."""
    body = _without_ids(table, body)
    sample = cells.select(body).spread()
    no_rank = (is_blank(sample) | (guess_numbers(sample) == 0))[sample.codes]
    empty = {at for at, is_empty in zip(body, no_rank.all(axis=0), strict=True) if is_empty} - set(items)
    ranks = _values(sample, items)
    named = {at for at in empty if table.named and words.is_aside(table.names[at])}
    if named == empty and not (ranks == 0).any():
        empty = set()
    first, last = reach(items, empty)
    wider = sorted({*items, *(at for at in empty if first <= at <= last)})
    others = [at for at in table.free[1:] if at not in wider and not words.is_aside(table.names[at])]
    zeros = (_values(sample, wider) == 0).any() and not (ranks == 0).any()
    if zeros and others and table.request.first_rank is None and {wider[0], wider[-1]} - set(items):
        Block(items, wider).settled(table)
    # If everybody ranks all the rest, an empty column among other questions is one that nobody answered.
    return items if others and not zeros and (ranks > 0).all() else wider


def _without_ids(table: Table, body: list[int]) -> list[int]:
    if not table.named:
        return body
    return [
        at
        for at in body
        if table.names[at] not in ("ranker", "count") and words.key(table.names[at]) not in _ONLY_IDS
    ]


def _suspects(table: Table, body: list[int], values: np.ndarray) -> tuple[list[int], list[int]]:
    """Which of the columns have the name of an id, a count or an age, and which others have such values."""
    named = [k for k, at in enumerate(body) if table.named and words.is_aside(table.names[at])]
    odd = rank_block.are_beyond(values)
    odd[0] |= len(values) > 2 and bool((np.diff(values[:, 0]) == 1).all())
    odd[named] = False
    return named, np.flatnonzero(odd).tolist() if odd.sum() < min(3, len(body) / 2) else []


def _item_columns(table: Table, cells: Cells, body: list[int]) -> list[int]:
    """The items of a table whose values show no block of ranks."""
    body = _without_ids(table, body)
    if not body:
        return body
    values = _values(cells.sample(), body)
    named, odd = _suspects(table, body, values)
    if table.request.layout == "ratings":
        return [at for k, at in enumerate(body) if k not in named]
    is_counter = (values[:, 0] == np.arange(len(values)) + 1).all()
    if 0 in named and words.role(table.names[body[0]]) == "ranker" and is_counter:
        return _item_columns(table, cells, body[1:])
    return [body[k] for k in rank_block.by_doubt(values, named, odd)]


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
