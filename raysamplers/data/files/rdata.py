"""R's rda and rds files. They are parsed as data: R is not needed, and nothing in them is run."""

import warnings
from typing import Any

import numpy as np
import polars as pl

from raysamplers.data import limits, tables
from raysamplers.data.files.source import Source, unreadable
from raysamplers.data.files.stats import optional
from raysamplers.data.files.table import Table
from raysamplers.data.files.typed import typed_table
from raysamplers.data.request import Request, hint
from raysamplers.errors import InputError
from raysamplers.options import suggestion
from raysamplers.text import listed

RDA = rb"RD[XAB][23]\r?\n"
RDS = rb"X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n[0-9]{6}\r?\n"


def read_r(source: Source, request: Request) -> Table:
    """The data frame, matrix, vector or list of vectors in a file. `sheet` picks one of several objects."""
    name, found = source.name, _parsed(source, request)
    if source.start(2) == b"RD":
        name, found = _choose(source.name, {str(key): value for key, value in found.items()}, request.sheet)
    else:
        request.refuse(f"the format of {name}", "sheet")
    names, columns = _columns(name, found)
    limits.check_table(name, len(columns[0]) if columns else 0, len(columns))
    frame = pl.DataFrame({str(at): column for at, column in enumerate(columns)})
    return typed_table(name, frame.lazy(), "R", request, names, named=any(names))


def _parsed(source: Source, request: Request) -> Any:
    reader = optional("rdata", source)
    remedy = "Save the table as CSV."
    limits.check_memory(40 * source.path.stat().st_size, f"Reading {source.name}", remedy)

    def measured(kind: bytes) -> Any:
        def expand(state: Any) -> Any:  # R stores 1:n in a few bytes, whatever n is
            limits.check_table(source.name, int(state.value[0]), 1)
            return reader.parser.DEFAULT_ALTREP_MAP[kind](state)

        return expand

    sequences = {kind: measured(kind) for kind in (b"compact_intseq", b"compact_realseq")}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about classes that only R knows, whose plain values serve
            parsed = reader.parser.parse_data(
                source.path.read_bytes(),
                altrep_constructor_dict={**reader.parser.DEFAULT_ALTREP_MAP, **sequences},
            )
            return reader.conversion.convert(parsed, default_encoding=request.encoding or "utf-8")
    except InputError:
        raise
    except Exception as error:  # the parser has no errors of its own
        raise unreadable(source.name, error) from None


def _choose(file: str, objects: dict[str, Any], wanted: str | None) -> tuple[str, Any]:
    for name, own in list(objects.items()):  # a list of tables stands for its members
        if isinstance(own, dict) and any(hasattr(member, "columns") for member in own.values()):
            del objects[name]
            objects |= {str(key): member for key, member in own.items()}
    if wanted is None and len(objects) == 1:
        return file, next(iter(objects.values()))
    if wanted not in objects:
        near = "" if wanted is None else suggestion(wanted, list(objects))
        raise InputError(
            f"{file} holds the objects {listed(list(objects), 20)}.{near} Choose one with {hint('sheet')}."
        )
    return f"{file}, object {wanted!r}", objects[wanted]


def _columns(file: str, found: Any) -> tuple[list[str], list[pl.Series]]:
    """The names and the cells of an object's columns. Names of rows come first, under no name."""
    if isinstance(found, dict | list) and found:
        lists = list(found.values() if isinstance(found, dict) else found)
        if all(np.ndim(order) == 1 and not hasattr(order, "columns") for order in lists):
            orders = pl.Series([_texts(order) for order in lists], dtype=pl.List(pl.String))
            rankers = _texts(list(found) if isinstance(found, dict) else range(1, len(lists) + 1))
            return ["ranker", "order"], [rankers, orders]
    elif hasattr(found, "columns"):
        rows = _texts(found.index)
        columns = [_texts(column) for _, column in found.items()]
        names = _texts(found.columns).fill_null("").to_list()
        return (names, columns) if rows.str.contains("^[0-9]+$").all() else (["", *names], [rows, *columns])
    elif hasattr(found, "ndim") and found.ndim in (1, 2):
        cells = np.atleast_2d(
            np.asanyarray(getattr(found, "data", found) if hasattr(found, "dims") else found)
        )
        *down, across = [_dimension(found, at) for at in range(found.ndim)]
        names, columns = across or [""] * cells.shape[1], [_texts(column) for column in cells.T]
        return (["", *names], [_texts(down[0]), *columns]) if any(down) else (names, columns)
    raise InputError(
        f"{file} holds no data frame, matrix or list of vectors. In R, save the table alone with saveRDS()."
    )


def _dimension(array: Any, at: int) -> list[str]:
    is_named = hasattr(array, "dims") and array.dims[at] in array.coords
    return _texts(array.coords[array.dims[at]].values).fill_null("").to_list() if is_named else []


def _texts(values: Any) -> pl.Series:
    import pandas as pd

    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
        return tables.as_text(pl.Series(np.ma.filled(values.astype(np.float64), np.nan)))
    cells = values.tolist() if hasattr(values, "tolist") else values
    return pl.Series(
        [None if pd.isna(cell) is True else tables.label_of(cell) for cell in cells], dtype=pl.String
    )
