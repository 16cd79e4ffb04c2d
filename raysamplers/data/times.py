"""The times of dated answers: dates, which count as days since 1970, or plain numbers such as seasons."""

from dataclasses import replace

import numpy as np
import polars as pl

from raysamplers.data import dates, storage
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import has_gaps
from raysamplers.data.storage import Kind
from raysamplers.errors import InputError

FEWEST_TIMES = 3  # with fewer, nothing tells how fast scores change


def is_dated(data: Rankings) -> bool:
    """Whether the answers have times, and enough different ones."""
    return _name(data) is not None and len(np.unique(times_of(data))) >= FEWEST_TIMES


def times_of(data: Rankings) -> np.ndarray:
    """Each entry's, or NaN."""
    name = _name(data)
    return (
        np.broadcast_to(np.nan, len(data.entries.item)) if name is None else storage.flat(data._table, name)
    )


def with_times(data: Rankings, name: str, times: np.ndarray) -> Rankings:
    """The same answers, with one of `storage.TIMES` for each row."""
    entries = storage.unpack(data._table).with_columns(
        pl.Series(name, times.repeat(np.diff(data.entries.start)))
    )
    return replace(data, _table=storage.pack(storage.rankers_of(data._table), entries))


def as_series(data: Rankings, times: np.ndarray) -> pl.Series:
    """Times on the data's scale, as users see them."""
    return storage.time_series(_name(data) or "time", times)


def read_times(data: Rankings, column: pl.Series) -> np.ndarray:
    """A user's column on the data's scale. A blank gives NaN."""
    try:
        times, are_dates = dates.times(column.cast(pl.String))
    except dates.BadDate as error:
        raise InputError(
            f"Row {error.at + 1}, column {column.name!r}, value {column[error.at]!r}: {error}"
        ) from None
    if are_dates != (_name(data) == "date") and not np.isnan(times).all():
        wanted = "numbers, such as seasons" if are_dates else "dates, such as 2024-03-31"
        raise InputError(f"The fit's times are {wanted}. Give the column {column.name!r} likewise.")
    return times


def suits_drift(data: Rankings) -> bool:
    """Whether the answers are all pairs, or all rankings that skip no rank."""
    return (data.entries.kind == Kind.PAIRS).mean() in (0, 1) and not has_gaps(data)


def _name(data: Rankings) -> str | None:
    return next((name for name in storage.TIMES if name in data._table.column_names), None)
