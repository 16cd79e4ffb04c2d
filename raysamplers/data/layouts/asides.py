"""Columns beside the answers that the user has named as covariates."""

import numpy as np
import polars as pl

from raysamplers.data import dates, storage, words
from raysamplers.data.files.cells import Cells
from raysamplers.data.files.numbers import numbers
from raysamplers.data.files.table import Table
from raysamplers.data.plain import background_column
from raysamplers.data.request import hint
from raysamplers.errors import InputError

YES, NO = ["1", "1.0", "true", "yes", "y"], ["0", "0.0", "false", "no", "n"]


def quantities(cells: Cells) -> np.ndarray:
    """One column of numbers, or of yes and no, without blanks."""
    yes, no, codes = cells.among(YES), cells.among(NO), cells.codes[:, 0]
    values = 1.0 * yes[codes] if (yes | no)[codes].all() else numbers(cells, "a number, or yes or no")[codes]
    cells.check(np.isnan(values), "a covariate of the answers needs a value in every row. Fill it in.")
    return values


def times(cells: Cells) -> tuple[np.ndarray, bool]:
    """One column without blanks, as `dates.times` reads it."""
    cells = cells.compact()
    try:
        values, are_dates = dates.times(cells.texts)
    except dates.BadDate as error:
        raise InputError(
            f"{cells.place(int((cells.codes[:, 0] == error.at).argmax()), 0)}: {error}"
        ) from None
    cells.check(np.isnan(values)[cells.codes], "every row needs its time. Fill it in.")
    return values[cells.codes[:, 0]], are_dates


def of_time(cells: Cells) -> dict[str, np.ndarray]:
    """One column, under its name among `storage.TIMES`."""
    values, are_dates = times(cells)
    return {storage.TIMES[not are_dates]: values}


def when(table: Table, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The same for the table's column of times, if it has one."""
    return {} if table.time is None else of_time(table.beside([table.time], rows))


def of_items(table: Table, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The answer covariates and the times of a table with a row per item."""
    return when(table, rows) | {
        storage.ANSWER + table.title(at): quantities(table.beside([at], rows))
        for at in map(table.find, table.answer_names)
    }


def of_pairs(table: Table, rows: np.ndarray, sides: list[int], skip: str | None) -> dict[str, np.ndarray]:
    """For a table with a row per pair: the first side's lead in each answer covariate."""
    found = {}
    for name in (name for name in table.answer_names if name != skip):
        columns = pair_columns(table, name, sides)
        first, *second = (quantities(table.beside([at], rows)) for at in columns)
        found[storage.ANSWER + (name if second else table.title(columns[0]))] = first - sum(second)
    return found


def pair_columns(table: Table, name: str, sides: list[int]) -> list[int]:
    """A column for each side, or else the one of this name."""
    return per_side(table, name, sides) or [table.find(name)]


def per_side(table: Table, name: str, sides: list[int]) -> list[int]:
    """Two columns such as `length_a` and `length_b`, or `home_score` and `away_score`, if the table has them."""
    keys, key = [words.key(own) for own in table.names], words.key(name)
    own = [keys[at] for at in sides]
    for marks in (own, [side.removesuffix("team") for side in own], [side[-1:] for side in own], "ab"):
        for spelled in ([key + mark for mark in marks], [mark + key for mark in marks]):
            if spelled[0] != spelled[1] and set(spelled) <= set(keys):
                return [keys.index(one) for one in spelled]
    return []


def of_rankers(table: Table, rankers: pl.DataFrame, by: list[int]) -> pl.DataFrame:
    """The table for `with_ranker_covariates`. `by` are the columns that name the rankers, if any do."""
    columns = [
        background_column(of_each_ranker(table, at, rankers, by)).alias(table.title(at))
        for at in map(table.find, table.ranker_names)
    ]
    return pl.DataFrame([rankers["ranker"], *columns])


def of_each_ranker(table: Table, at: int, rankers: pl.DataFrame, by: list[int]) -> Cells:
    """A column's cell for each ranker. A ranker's rows must agree, but may leave it blank."""
    if "line" not in rankers.columns:
        raise InputError(
            f"The rankers are not in the rows of {table.file}, so its columns cannot describe them. "
            f"Pass a file as {hint('ranker_covariates')}."
        )
    cells = table.beside([at, *by])
    if by:
        codes = pl.DataFrame(cells.codes[:, : len(by) + 1])
        value, owner = pl.col(codes.columns[0]), codes.columns[1:]
        stated = codes.select(value.filter(value > 0).first().over(owner).fill_null(0)).to_series().to_numpy()
        cells.select([at]).check(
            (cells.codes[:, 0] > 0) & (cells.codes[:, 0] != stated) & cells.codes[:, 1:].all(axis=1),
            f"this ranker has another value in an earlier row. If it describes the answer, pass it as "
            f"{hint('answer_covariates')}.",
        )
        cells.codes[:, 0] = stated
    return cells.select([at]).at_rows(rankers["line"].to_numpy())
