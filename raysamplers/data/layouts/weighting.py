"""A table's column of sampling weights."""

from dataclasses import replace

import numpy as np
import polars as pl

from raysamplers.data import weights, words
from raysamplers.data.files.numbers import guess_numbers, numbers
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import asides, offers
from raysamplers.data.layouts.plan import Plan
from raysamplers.data.rankings import Rankings
from raysamplers.data.request import hint
from raysamplers.data.rows import same_answers
from raysamplers.errors import InputError


def noticed(table: Table) -> Table:
    """The table, with a column set apart that plainly holds weights: by its name, and by its fractions.

    An item called Weight shares its values with the other items.
    """
    for at in table.called(words.WEIGHTS)[:1] if table.weight is None else ():
        cells = table.beside([at])
        values = guess_numbers(cells)[cells.used()]
        elsewhere = {cell for row in table.head for cell in row[:at] + row[at + 1 :]}
        plain = (np.nan_to_num(values) % 1).any() and not set(table.values(at)) <= elsewhere
        if plain or table.request.earlier.get("weight") == table.names[at]:
            table.request.weight = str(at + 1) if table.names.count(table.names[at]) > 1 else table.names[at]
            return replace(table)
    return table


def weighted(data: Rankings, table: Table, plan: Plan, rankers: pl.DataFrame) -> Rankings:
    """The data with the table's weights, if it has any."""
    by = [*plan.columns.get("ranker", []), *plan.columns.get("batch", [])]
    if (at := table.weight) is None:
        _refuse_whole_weights(data, table, plan)
        return data
    name = table.title(at)
    if table.request.weight:
        if "line" not in rankers.columns or (by and not offers.goes_with(table, at, by)):
            return replace(data, notes=(*data.notes, f"{name!r} is set aside, as no weight of the rankers."))
        table.request.found["weight"] = name
    cells = asides.of_each_ranker(table, at, rankers, by)
    values = numbers(cells, "a weight")[cells.codes[:, 0]]
    cells.check(
        ~(values >= 0), "a weight is a number from 0 up. Fill it in, or give 0 to leave the ranker out."
    )
    if not values.any():
        raise InputError(f"Every weight in {name!r} is 0. Name another column, or {hint('ignore')} this one.")
    data = weights.with_weights(data, values)
    note = (
        f"{name!r} holds sampling weights. The effective sample size is {weights.effective_size(data):,.0f}."
    )
    return replace(data, notes=(*data.notes, note))


def _refuse_whole_weights(data: Rankings, table: Table, plan: Plan) -> None:
    """Whole numbers are counts only in a tally of distinct answers. Otherwise they may be either."""
    used = {at for role, some in plan.columns.items() if role != "count" for at in some}
    by = plan.columns.get("ranker", [])
    for at in table.called(words.WEIGHTS)[:1]:
        values = set(table.values(at))
        is_count = at in plan.columns.get("count", [])
        if at in used or not all(map(words.is_number, values)) or values <= {"1", "1.0"}:
            return
        if is_count and (not by or "item" in plan.columns) and len(same_answers(data)[0]) == data.n_rows:
            return
        if is_count or (len(values) > 1 and (not by or offers.goes_with(table, at, by))):
            name = table.title(at)
            raise InputError(
                f"{table.file}: {name!r} holds whole numbers, which may be sampling weights or counts of rankers. "
                f"Counts make the result far surer. Pass {hint('columns', f'weight={name}')} or "
                f"{hint('columns', f'count={name}')}, or {hint('ignore')} the column."
            )
