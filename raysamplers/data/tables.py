"""Turns users' tables into Polars frames, and their cells into labels and numbers."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from raysamplers.data.words import BLANKS
from raysamplers.errors import InputError
from raysamplers.options import suggestion


class RankerError(InputError):
    """Some rankers' answers are invalid. The message describes the first.

    `rankers` lists all that fail the same check, and `item` is the item that the message is about.
    """

    def __init__(self, message: str, rankers: Sequence[str] = (), item: str | None = None) -> None:
        super().__init__(message)
        self.rankers = list(rankers)
        self.item = item


def has_names(table: Any) -> bool:
    """Whether the table names its columns."""
    rows_are_named = isinstance(table, list | tuple) and len(table) > 0 and isinstance(table[0], Mapping)
    return rows_are_named or not isinstance(table, np.ndarray | list | tuple)


def as_frame(table: Any, names: Sequence[str] | None = None) -> pl.DataFrame:
    """A Polars frame from Polars, Arrow, pandas, a dict of columns, a NumPy array or a list of rows.

    `names` names the columns of a table that has no names of its own; they default to "1", "2", ...
    """
    if isinstance(table, pl.LazyFrame):
        return table.collect()
    if isinstance(table, pl.DataFrame):
        return table
    if type(table).__module__.startswith("pandas") and hasattr(table, "columns"):
        return _from_pandas(table, names)
    if not isinstance(table, pa.Table | pa.RecordBatch | Mapping | np.ndarray | list | tuple):
        raise InputError(
            f"Expected a table (Polars, Arrow, pandas, NumPy or a list of rows), not {type(table).__name__}. "
            "To open a file, use raysamplers.read."
        )
    if not has_names(table) and getattr(getattr(table, "dtype", None), "names", None) is None:
        return _from_rows(table, names)
    try:
        return pl.DataFrame(table, strict=False)
    except (pl.exceptions.PolarsError, TypeError, ValueError) as error:
        raise InputError(f"The table is not rectangular, or repeats a column name: {error}") from None


def _from_pandas(table: Any, names: Sequence[str] | None) -> pl.DataFrame:
    if list(table.columns) == list(range(table.shape[1])) and names is not None:
        table = table.set_axis(_fitting(names, table.shape[1]), axis=1)
    if list(table.index.names) != [None]:
        table = table.reset_index()
    elif table.index.dtype.kind not in "iu" and "ranker" not in table.columns:
        table = table.reset_index(names="ranker")
    labels = [str(name) for name in table.columns]
    if len(set(labels)) < len(labels):
        raise InputError("The table repeats a column name. Give each column its own.")
    columns = [table.iloc[:, at] for at in range(len(labels))]
    return pl.DataFrame(
        [
            _series(label, column.astype(object).where(column.notna(), None).tolist())
            if column.dtype.kind == "O"
            else pl.Series(label, pa.array(column, from_pandas=True))
            for label, column in zip(labels, columns, strict=True)
        ]
    )


def _from_rows(rows: Any, names: Sequence[str] | None) -> pl.DataFrame:
    if len(rows) == 0:
        raise InputError("The table has no rows.")
    cells = rows if isinstance(rows, np.ndarray) else np.array(rows, dtype=object)
    if cells.ndim != 2:
        raise InputError(
            "The table must be two-dimensional, with rows of equal length. Use None for a blank."
        )
    width = cells.shape[1]
    labels = _fitting(names, width) if names is not None else [str(at + 1) for at in range(width)]
    return pl.DataFrame(
        [
            _series(label, cells[:, at].tolist()) if cells.dtype == object else pl.Series(label, cells[:, at])
            for at, label in enumerate(labels)
        ]
    )


def _series(name: str, cells: list[Any]) -> pl.Series:
    cells = [None if cell != cell else cell for cell in cells]
    if any(isinstance(cell, str) for cell in cells):
        return pl.Series(name, [label_of(cell) for cell in cells], pl.String)
    return pl.Series(name, cells, strict=False)


def _fitting(names: Sequence[str], width: int) -> list[str]:
    if len(names) != width:
        raise InputError(f"The table has {width} columns, but {len(names)} are expected: {list(names)[:10]}.")
    return list(names)


def require(frame: pl.DataFrame, *names: str) -> None:
    """Refuses a frame that lacks one of the columns."""
    for name in names:
        if name not in frame.columns:
            raise InputError(
                f"The table has no column {name!r}.{suggestion(name, frame.columns)} "
                f"It needs the columns {', '.join(names)}; it has {frame.columns[:12]}."
            )


def label_of(value: Any) -> str | None:
    """A cell as a label. Whole numbers lose a trailing `.0`; None and NaN are blank."""
    if value is None or value != value:
        return None
    return str(int(value)) if isinstance(value, float | np.floating) and value.is_integer() else str(value)


def as_text(column: pl.Series) -> pl.Series:
    """A column as labels, by the rule of `label_of`."""
    if column.dtype.is_nested():
        raise InputError(f"Column {column.name!r} holds lists. Give one label per cell.")
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return column.cast(pl.String)


def encode(column: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The distinct labels of a column in order of first appearance, and each cell's index among them."""
    if column.dtype.is_float():
        column = column.fill_nan(None)
    elif not column.dtype.is_integer():
        column = as_text(column)
    if column.null_count():
        raise InputError(
            f"Row {column.is_null().arg_max() + 1} has no {column.name}. Fill it in or remove the row."  # type: ignore[operator]
        )
    distinct = column.unique(maintain_order=True)
    indices = pl.int_range(len(distinct), dtype=pl.Int32, eager=True)
    # An empty column keeps its own type through the replacement.
    return as_text(distinct), column.replace_strict(distinct, indices, return_dtype=pl.Int32).cast(pl.Int32)


def as_numbers(column: pl.Series) -> pl.Series:
    """A column as floats, with null for a blank. A cell that is not a finite number is an error."""
    if column.dtype.is_numeric():
        numbers = column.cast(pl.Float64)
    else:
        column = as_text(column).str.strip_chars().replace("", None)
        numbers = column.cast(pl.Float64, strict=False)
    bad = ((numbers.is_null() & column.is_not_null()) | numbers.is_infinite()).fill_null(False).arg_true()
    if len(bad):
        raise InputError(
            f"Row {bad[0] + 1}, column {column.name!r}: {column[bad[0]]!r} is not a finite number. "
            "Correct it or leave the cell blank."
        )
    return numbers.fill_nan(None)


def item_labels(items: Iterable[Any] | None) -> list[str] | None:
    """The `items` option as distinct labels."""
    if items is None:
        return None
    if isinstance(items, str) or not isinstance(items, Iterable):
        raise InputError(f"items must be a list of labels, not {items!r}.")
    labels: dict[str, None] = {}
    for item in items:
        label = label_of(item)
        if label is None or label in labels:
            raise InputError(
                f"items holds {'a blank' if label is None else f'{label!r} twice'}. List each once."
            )
        labels[label] = None
    return list(labels)


def plain(column: pl.Series) -> pl.Series:
    """The column as floats or as text, with every kind of blank as null."""
    if column.dtype.is_temporal():
        column = column.to_physical()
    if column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null):
        return column.cast(pl.Float64).fill_nan(None)
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        raise InputError(
            f"Covariate {column.name!r} holds values of type {column.dtype}. "
            "Give one number or one word in each cell, or remove the column."
        )
    text = column.cast(pl.String).str.strip_chars()
    text = text.set(text.str.to_lowercase().is_in(["", *BLANKS]).fill_null(False), None)
    numbers = text.cast(pl.Float64, strict=False)
    # A categorical column is text by the user's choice, even if its values are digits.
    return numbers if column.dtype == pl.String and numbers.null_count() == text.null_count() else text
