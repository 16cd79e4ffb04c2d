"""A table's column of times."""

import numpy as np
import polars as pl

from raysamplers.data import dates, storage, words
from raysamplers.data.files.numbers import is_blank
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import asides
from raysamplers.data.layouts.plan import Plan
from raysamplers.data.rankings import Rankings
from raysamplers.data.request import hint
from raysamplers.data.times import with_times
from raysamplers.errors import InputError

_NUMBERS = ["season", "year", "round", "matchday", "week"]  # the first that a table has is taken


def notice(table: Table, plan: Plan) -> None:
    """Dates contests by a column that plainly holds their times. A run's further ones are dated if its own were."""
    request, used = table.request, {at for some in plan.columns.values() for at in some}
    is_open = table.time is None and plan.of_contests and (request.known is None or "time" in request.earlier)
    dated = (
        [at for at in table.free if words.key(table.names[at]) in words.DATES]
        if is_open and table.named
        else []
    )
    for at in (at for at in [*dated, *table.called(_NUMBERS * is_open)] if at not in used):
        cells = table.beside([at], _played(plan)).compact()
        try:
            dates.times(cells.texts)
            bad = 0
        except dates.BadDate as error:
            bad = error.at
            if error.is_ambiguous:
                place = cells.place(int((cells.codes[:, 0] == bad).argmax()), 0)
                raise InputError(
                    f"{place}: {error} To do without them, pass {hint('ignore', table.spelled(at))}."
                ) from None
        if not (wrong := cells.codes[:, 0] == bad).any():
            table.time, request.found["time"] = at, table.names[at]
            plan.notes.append(f"The results are dated by {table.title(at)!r}.")
            return
        if at in dated:
            place = cells.place(int(wrong.argmax()), 0)
            plan.notes.append(
                f"{place} is no date, so that column is not used and old results count like new."
            )


def _played(plan: Plan) -> np.ndarray:
    """The rows that have a result. A game that is still to come may have no date."""
    block = plan.cells.select(plan.columns.get("outcome", []) + plan.columns.get("score_a", []))
    return np.asarray(plan.cells.rows[~is_blank(block)[block.codes].any(axis=1)])


def dated(data: Rankings, table: Table, plan: Plan, rankers: pl.DataFrame) -> Rankings:
    """The data with its rankers' times, where the layout has not given each answer its own."""
    if table.time is None or set(storage.TIMES) & set(data._table.column_names):
        return data
    cells = asides.of_each_ranker(
        table, table.time, rankers, [*plan.columns.get("ranker", []), *plan.columns.get("batch", [])]
    )
    return with_times(data, *asides.of_time(cells).popitem())
