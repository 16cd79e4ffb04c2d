"""Tables whose columns have names and types, as Parquet's have."""

from typing import Any

import polars as pl

from raysamplers.data import limits
from raysamplers.data.files.cells import LIST_SEPARATOR, NOT_TEXT, tidy_rows
from raysamplers.data.files.delimited import HEAD_ROWS
from raysamplers.data.files.table import Table
from raysamplers.data.request import Request
from raysamplers.errors import InputError


def typed_table(
    file: str, scan: pl.LazyFrame, format: str, request: Request, names: list[str] | None = None, **more: Any
) -> Table:
    """The cells as text, under their own names or the given ones. `more` sets other fields of the table."""
    schema = scan.collect_schema()
    if not schema:
        raise InputError(f"{file} is empty.")
    height = scan.select(pl.len()).collect().item()
    limits.check_table(file, 0, len(schema))
    limits.check_table(file, height, 1)
    scan = scan.select(
        _as_text(pl.nth(at), dtype).alias(f"column_{at + 1}") for at, dtype in enumerate(schema.dtypes())
    )
    rows = scan.head(max(min(HEAD_ROWS, 100_000 // len(schema)), 5)).collect().iter_rows()
    names, *head = tidy_rows([names or schema.names(), *map(list, rows)])
    return Table(file, request, scan, height, names, head, format=format, **more)


def _as_text(column: pl.Expr, dtype: Any) -> pl.Expr:
    if dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if isinstance(dtype, pl.List | pl.Array) and not dtype.inner.is_nested():
        elements = column.cast(pl.List(dtype.inner)).list.eval(
            _as_text(pl.element(), dtype.inner).fill_null("")
        )
        return elements.list.join(LIST_SEPARATOR) + LIST_SEPARATOR
    if dtype.is_nested() or dtype in (pl.Binary, pl.Duration):
        return pl.when(column.is_not_null()).then(pl.lit(NOT_TEXT))
    return column.cast(pl.String)
