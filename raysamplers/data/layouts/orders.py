"""A row per ranker and a column per position, holding items. Cast vote records are of this kind."""

import re

import numpy as np
import polars as pl

from raysamplers.data import words
from raysamplers.data.answers import Answers
from raysamplers.data.files.cells import Cells
from raysamplers.data.files.numbers import guess_numbers
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import ballots, doubts, order_block, scale
from raysamplers.data.layouts.labels import index_items, without_padding
from raysamplers.data.layouts.plan import Plan, RowRankers, located, roles
from raysamplers.data.ranks import placed
from raysamplers.data.request import hint
from raysamplers.errors import InputError


def by_positions(
    table: Table, cells: Cells, positions: list[int], rankers: RowRankers, *, as_cast: bool = False
) -> Plan:
    """The plan for a table whose columns of first, second, ... choices are known."""
    request, block = table.request, cells.select(positions)
    are_ballots = as_cast or request.layout == "ballots" or (not request.layout and ballots.are_marked(block))
    if are_ballots:
        request.found["ballots"] = True

    def build(cells: Cells) -> Answers:
        cells, who = rankers.of(cells)
        block, notes = cells.select(positions), list(cells.notes)
        block.check_flat()
        codes = without_padding(block, notes)
        if are_ballots:
            codes = ballots.valid_codes(block, codes, notes)
        stated = codes > 0
        row = np.repeat(np.arange(len(block), dtype=np.int32), stated.sum(axis=1))
        labels, item = index_items(cells.texts, codes[stated], row, request, notes)
        items = np.full(codes.shape, -1, np.int32)
        items[stated] = item
        rank = np.broadcast_to(np.arange(1.0, len(positions) + 1), codes.shape)[stated]
        entries = pl.DataFrame({"row": row, "item": item, "rank": rank})
        answers = Answers(who, ballots.closed_up(entries, notes) if are_ballots else entries, labels, notes)
        doubts.check(block, answers)
        advice = f" To count only an item's first mention, pass {hint('layout', 'ballots')}."
        with located(block, answers, np.arange(len(block)), items, advice):
            return placed(answers, request.unranked or "below", request.kept)

    columns = rankers.roles() | roles(positions=positions)
    return Plan("ballots" if are_ballots else "orders", cells, build, columns, "below")


def plan(table: Table, cells: Cells, numeric: list[int]) -> Plan:
    """The plan for a table whose header does not name positions."""
    used = set(cells.columns[cells.codes.any(axis=0)])
    free = [at for at in table.free if at in used]
    aside = {
        at
        for at in free
        if table.named and words.is_aside(table.names[at]) and (table.names[at] or at == free[0])
    }
    body = table.chosen or [at for at in free if at not in aside]
    if not body:
        raise InputError(f"{table.file} has no columns of items. Name them with {hint('columns')}.")
    counts_up = not table.chosen and len(body) > 1 and _counts_up(cells, body[0]) and body[1] not in numeric
    if _rankers_are_columns(table, cells, body[counts_up:], body[0] if counts_up else None):
        turned = cells.select(body[counts_up:]).transpose()
        result = by_positions(table, turned, turned.columns.tolist(), RowRankers(None, None, turned.rows))
        result.columns = roles(rankers=body[counts_up:], position=body[0] if counts_up else None)
        note = f"Each column is read as a list, best first. If not, pass {hint('rankers_in', 'rows')}."
    else:
        label = body[0] if counts_up or (not table.chosen and _names_rows(cells, body)) else None
        positions = [at for at in body if at != label]
        block = None if table.chosen else order_block.find(cells.select(positions))
        answers = table.chosen or (block.settled(table) if block else _without_times(cells, positions))
        may_count = not (block and table.named and (answers != positions or _repeat(cells.select(answers))))
        if label in numeric and not counts_up and not table.roles and may_count:
            raise InputError(
                f"{table.file}: the numbers in {table.title(body[0])!r} may count the rankers or name them. "
                f"Pass {hint('columns', f'count={body[0] + 1}')} or "
                f"{hint('columns', f'ranker={body[0] + 1}')}."
            )
        positions = answers
        if table.request.layout is None and not table.chosen:
            _refuse_if_unclear(table, cells, positions, numeric)
        result = by_positions(table, cells, positions, RowRankers.find(table, cells, positions, label))
        note = f"Each row is read as a list of items, best first, from {table.listing(positions, 4)}."
    result.notes.append(note)
    result.takes.add("rankers_in")
    return result


def _without_times(cells: Cells, columns: list[int]) -> list[int]:
    times = order_block.are_times(cells.select(columns))
    return [at for at, is_time in zip(columns, times, strict=True) if not is_time] or columns


def _repeat(cells: Cells) -> bool:
    """Whether two rows are alike, as they would not be in a table with counts."""
    codes = cells.sample().codes
    return len(np.unique(codes, axis=0)) < len(codes)


def _counts_up(cells: Cells, column: int) -> bool:
    values = guess_numbers(cells)[cells.column(column)]
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def _shared(cells: Cells, columns: list[int]) -> np.ndarray:
    """For each column, whether another of them holds one of its labels."""
    codes = cells.sample().select(columns).codes
    folded = cells.texts.str.to_lowercase().rank("dense").to_numpy()[codes].astype(np.int64)
    pairs = np.unique((folded * len(columns) + np.arange(len(columns)))[codes > 0])
    label, column = np.divmod(pairs, len(columns))
    return np.bincount(column, np.bincount(label)[label] > 1, len(columns)) > 0


def _names_rows(cells: Cells, columns: list[int]) -> bool:
    """Whether the first column holds a different label in each row, and none that the others hold."""
    first, shared = cells.column(columns[0]), _shared(cells, columns)
    rest = cells.sample().select(columns[1:]).codes
    recurs = rest.size > 0 and np.bincount(rest.ravel())[1:].max(initial=0) > 1
    return len(columns) > 2 and np.bincount(first).max() == 1 and not shared[0] and bool(recurs)


def _rankers_are_columns(table: Table, cells: Cells, body: list[int], counter: int | None) -> bool:
    if table.request.rankers_in is not None:
        return table.request.rankers_in == "columns"
    if table.role("ranker") is not None or len(cells) < 2:
        return False
    if counter is not None and words.role(table.names[counter]) == "rank":
        return True
    sample = cells.sample().select(body)
    codes = np.where(
        sample.among([*words.BLANKS, *words.BALLOT_MARKS, "", "0"])[sample.codes], np.nan, sample.codes
    )
    across, down = scale.share(scale.have_ties(codes)), scale.share(scale.have_ties(codes.T))
    if down > 0 or not table.named or all(words.is_generic(table.names[at]) for at in body):
        return False
    if across > 0:
        return True
    if table.request.layout is not None or len(cells) < 3:
        return False
    raise InputError(
        f"{table.file}: each row may be one ranker's list, or each column. "
        f"Pass {hint('rankers_in', 'rows')} or {hint('rankers_in', 'columns')}."
    )


def _refuse_if_unclear(table: Table, cells: Cells, positions: list[int], numeric: list[int]) -> None:
    if table.named and re.search(r"(?i)\b(worst|least|last|bottom)", table.names[positions[0]]):
        raise InputError(
            f"{table.file}: the column {table.title(positions[0])!r} comes first, where the best item "
            f"belongs. List the columns from best to worst with {hint('columns')}."
        )
    codes = cells.sample().select(positions).codes
    shared = _shared(cells, positions)
    repeats = [len(set(column[column > 0])) for column in codes.T]
    # A column of a few labels that no other holds is a property of the rankers, such as their region.
    apart = [
        at for k, at in enumerate(positions) if not shared[k] and 1 < repeats[k] < (codes[:, k] > 0).sum()
    ]
    odd = [at for at in positions if at in numeric or at in apart]
    may_be_pairs = len(positions) == 2 and len(np.unique(codes[codes > 0])) > 2 and codes.all()
    if odd or may_be_pairs or len(positions) < 2:
        cause = (
            f"{table.listing(odd)} does not look like a place in an order"
            if odd
            else "the header does not say"
        )
        raise InputError(
            f"Cannot tell the layout of {table.file}: {cause}. Its columns are "
            f"{table.listing(table.columns)}. Pass {hint('layout')}, which may be ranks, orders, "
            "long, pairs or ratings, or give the columns their roles, as in --columns "
            "ranker=NAME,item=NAME,rank=NAME or --columns winner=NAME,loser=NAME."
        )
