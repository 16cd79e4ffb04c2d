"""Item covariates, matched to the items by label."""

from typing import Any

import polars as pl

from raysamplers.data import tables
from raysamplers.errors import InputError
from raysamplers.options import suggestion
from raysamplers.text import counted, listed


def match_covariates(table: Any, items: list[str]) -> tuple[pl.DataFrame, list[str]]:
    """The table with one row per item, in the order of `items`, and notes on rows left over."""
    frame = tables.as_frame(table)
    tables.require(frame, "item")
    if frame.width < 2:
        raise InputError("The covariate table has only its 'item' column. Add a column per covariate.")
    distinct, index = tables.encode(frame["item"])
    labels = distinct.gather(index)
    if len(distinct) < frame.height:
        twice = labels.filter(labels.is_duplicated())[0]
        raise InputError(f"The covariate table has several rows for item {twice!r}. Keep one.")
    labels, notes = _respelled(labels, items)
    row = {label: at for at, label in enumerate(labels)}
    missing = [item for item in items if item not in row]
    unused = labels.filter(~labels.is_in(items)).to_list()
    if missing:
        raise InputError(
            f"The covariate table has no row for {listed(missing)}.{suggestion(missing[0], unused)} "
            "Give every item a row, with its label spelled as in the rankings."
        )
    if unused:
        notes.append(f"{counted(len(unused), 'covariate row')} matched no item: {listed(unused)}.")
    matched = frame.with_columns(labels)[[row[item] for item in items]]
    return matched.select("item", pl.exclude("item")), notes


def merge_covariates(
    parts: list[pl.DataFrame | None], items: list[str]
) -> tuple[pl.DataFrame | None, list[str]]:
    """Every column of some matched tables, in the order of `items`, and notes on columns that disagree."""
    columns: dict[str, pl.Series] = {}
    notes = []
    for number, table in enumerate(parts, 1):
        for column in () if table is None else match_covariates(table, items)[0]:
            if not columns.setdefault(column.name, column).equals(column):
                notes.append(
                    f"Part {number} has other values of the covariate {column.name!r}. Those of the first part "
                    "that has it are used; with_covariates sets others."
                )
    return pl.DataFrame(columns) if columns else None, notes


def _respelled(labels: pl.Series, items: list[str]) -> tuple[pl.Series, list[str]]:
    """The labels, spelled as the items are wherever case is the only difference and leaves no doubt."""
    spelling = {item.lower(): item for item in items}
    if len(spelling) < len(items) or labels.str.to_lowercase().is_duplicated().any():
        return labels, []
    respelled = pl.Series(labels.name, [spelling.get(label.lower(), label) for label in labels], pl.String)
    changed = labels.filter(labels != respelled).to_list()
    return respelled, [f"Covariate rows matched their items in another case: {listed(changed)}."] * bool(
        changed
    )
