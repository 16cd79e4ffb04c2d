"""Item covariates as a matrix of standardised numbers."""

import numpy as np
import polars as pl

from raysamplers.data.limits import check_memory
from raysamplers.data.rankings import Rankings
from raysamplers.data.tables import plain
from raysamplers.data.words import is_number
from raysamplers.errors import InputError
from raysamplers.text import listed


def design_matrix(data: Rankings, *, bars: bool = False) -> tuple[np.ndarray, list[str], list[str]]:
    """The covariates (item, covariate) with mean 0 and standard deviation 1, their names, and notes.

    A text column becomes an indicator, named `column=value`, for each value but the commonest. A column of
    lists has one for each value, and with `bars` so has text such as `Action|Comedy`. A column
    that cannot tell items apart, or that only names them, is left out with a note. A blank is refused.
    Data without covariates gives a matrix with no columns.
    """
    names: list[str] = []
    columns: list[np.ndarray] = []
    notes: list[str] = []
    for column in [] if data.covariates is None else data.covariates.drop("item"):
        if bars and column.dtype == pl.String and column.str.contains(r"\w\|\w").any():
            column = column.str.split("|")
        if column.dtype == pl.List(pl.String):
            tags = _tags(column, notes)
            names.extend(tags)
            columns.extend(tags.values())
            continue
        values = plain(column)
        if values.null_count() == len(values):
            notes.append(f"Covariate {column.name!r} is blank for every item, so it was left out.")
            continue
        _refuse_blanks(values, data.items)
        if values.n_unique() == 1:
            notes.append(f"Covariate {column.name!r} is the same for every item, so it was left out.")
        elif values.dtype == pl.Float64:
            names.append(column.name)
            columns.append(values.to_numpy())
        else:
            indicators = _indicators(values, data.items, notes)
            names.extend(indicators)
            columns.extend(indicators.values())
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"Two covariates would be named {twice!r}. Rename one of the columns.")
    matrix = np.empty((data.n_items, len(columns)))
    for at, numbers in enumerate(columns):
        matrix[:, at] = _standardised(numbers)
    return matrix, names, notes


def _refuse_blanks(values: pl.Series, items: list[str]) -> None:
    bad = values.is_null() if values.dtype == pl.String else ~values.is_finite().fill_null(False)
    if bad.any():
        raise InputError(
            f"Covariate {values.name!r} is blank or infinite for {listed([items[at] for at in bad.arg_true()])}. "
            "Fill in a value, such as the column's mean, or remove the column."
        )


def _indicators(values: pl.Series, items: list[str], notes: list[str]) -> dict[str, np.ndarray]:
    """A column of 0 and 1 for each value of a text column but the commonest."""
    name, cells = values.name, values.to_list()
    numeric = [is_number(cell) for cell in cells]
    if values.n_unique() > 2 and sum(numeric) > len(cells) / 2:
        unread = values.cast(pl.Float64, strict=False).is_null().arg_true()
        if len(unread):
            raise InputError(
                f"Covariate {name!r} holds numbers, but {cells[unread[0]]!r} for item {items[unread[0]]!r}. "
                "Write it as a plain number such as 1.5, or remove the column."
            )
    if values.n_unique() == len(cells):
        notes.append(f"Covariate {name!r} has different text for every item, so it was left out.")
        return {}
    tally = values.alias("value").value_counts().sort("count", "value", descending=[True, False])
    baseline, *others = tally["value"]
    check_memory(32 * len(cells) * len(others), f"Covariate {name!r}", "Merge its rare values, or remove it.")
    notes.append(f"Covariate {name!r} is text, so each of its values is compared with {baseline!r}.")
    return {f"{name}={value}": (values == value).cast(pl.Float64).to_numpy() for value in sorted(others)}


def _tags(values: pl.Series, notes: list[str]) -> dict[str, np.ndarray]:
    lists = values.fill_null([]).list.eval(pl.element().str.strip_chars())
    tags = [tag for tag in lists.explode().unique().sort() if tag]
    check_memory(
        32 * len(lists) * len(tags), f"Covariate {values.name!r}", "Merge its rare values, or remove it."
    )
    notes.append(f"Covariate {values.name!r} lists several values, so each has an effect of its own.")
    found = {f"{values.name}={tag}": lists.list.contains(tag).cast(pl.Float64).to_numpy() for tag in tags}
    return {name: own for name, own in found.items() if not own.all()}


def _standardised(numbers: np.ndarray) -> np.ndarray:
    # Scaling by a power of two is exact, and keeps the squares of huge or tiny values in range.
    scaled = np.ldexp(numbers, -np.frexp(np.abs(numbers).max())[1])
    return (scaled - scaled.mean()) / scaled.std(ddof=1)
