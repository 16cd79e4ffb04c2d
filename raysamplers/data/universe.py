"""The items that might have been listed, such as all genes that a study measured."""

from collections.abc import Iterable
from os import PathLike
from typing import Any

import polars as pl

from raysamplers.data import tables
from raysamplers.data.files.cells import tidy
from raysamplers.data.files.decoding import decoded
from raysamplers.data.files.source import opened
from raysamplers.data.rankings import Rankings
from raysamplers.errors import InputError
from raysamplers.options import whole
from raysamplers.text import listed

_HEADERS = ("item", "items", "gene", "genes", "symbol", "gene_symbol", "id", "name", "x")


def sized(universe: Any) -> tuple[int, set[str] | None]:
    """Its size, and its labels in lower case if it has any. A file has one at the start of each line."""
    if isinstance(universe, str) and universe.replace(",", "").isdecimal():
        universe = int(universe.replace(",", ""))
    if isinstance(universe, str | PathLike):
        with opened(universe) as source:
            lines = decoded(source, None).source.path.read_text(encoding="utf-8").splitlines()
        universe = pl.Series(lines, dtype=pl.String).str.extract(r'^\s*"?([^",;\t]*)').to_list()
        universe = universe[bool(universe) and universe[0].strip().lower() in _HEADERS :]
    if not isinstance(universe, Iterable):
        return whole("universe", universe, 2), None
    labels = set(tidy(pl.Series(map(tables.label_of, universe), dtype=pl.String)).str.to_lowercase()) - {""}
    return len(labels), labels


def check(data: Rankings, size: int, labels: set[str] | None) -> None:
    """Refuses lists that name items outside the universe."""
    if labels is not None and (outside := [item for item in data.items if item.lower() not in labels]):
        raise InputError(
            f"The universe lacks {listed(outside)}. Add what the lists name, or give its size as a number."
        )
    if size < data.n_items:
        raise InputError(
            f"universe is {size:,}, but the lists name {data.n_items:,} items. Give the number of all items."
        )
