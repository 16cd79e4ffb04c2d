"""Tables that hold no rankings: covariates, and pairs to predict."""

from dataclasses import replace

import numpy as np
import polars as pl

from raysamplers.data import words
from raysamplers.data.files.cells import BadRows, Cells
from raysamplers.data.files.numbers import guess_numbers, is_blank, numbers
from raysamplers.data.files.table import Table
from raysamplers.errors import InputError
from raysamplers.text import counted

_LABELS = ("ranker", "item", "item_a", "item_b", "winner", "loser")
_MOST_CATEGORIES = 12
_UNIT = "^[$€£] ?| ?[%$€£]$"


def plain_table(table: Table, notes: list[str], items: list[str] | None, background: bool) -> pl.DataFrame:
    """The table with its labels as text. Given `items`, the column that lists them is `item`."""
    labels = ["ranker"] if background else list(_LABELS) if items is None else ["item"]
    if not table.named:
        raise InputError(f"{table.file} has no header. Add a first row that names the columns.")
    if items is not None and table.head and not {*map(str.lower, table.head[0])} & {*map(str.lower, items)}:
        table = table.without_description()
    try:
        cells = table.cells()
        notes += [*table.notes, *cells.notes]
        names = _names(table, cells, labels, items, notes)
        other = background_column if background else lambda own: _column(own, False)
        return pl.DataFrame(
            (_column(cells.select([at]), True) if name in labels else other(cells.select([at]))).alias(name)
            for at, name in names.items()
        )
    except BadRows as error:
        raise error.without_remedy() from None


def _names(
    table: Table, cells: Cells, labels: list[str], items: list[str] | None, notes: list[str]
) -> dict[int, str]:
    spellings = {words.key(label): label for label in labels}
    names = {at: spellings.get(words.key(name), name) for at, name in enumerate(table.names)}
    guesses = (
        {"ranker": table.called([*words.ROLES["ranker"], *["id"] * (len(labels) == 1)])}
        if "ranker" in labels
        else {}
    )
    if items is not None:
        listed = cells.among([item.lower() for item in items])[cells.codes].sum(axis=0)
        first = next(at for at in cells.columns.tolist() if cells.column(at).any())
        guesses["item"] = [int(listed.argmax()) if listed.max() > len(items) / 2 else first]
    for label, found in guesses.items():
        if found and label not in names.values() and table.values(found[0]):
            notes.append(f"Column {table.title(found[0])!r} is read as the {label}.")
            names[found[0]] = label
    unnamed = [at for at, name in names.items() if words.key(name) in ("indexlevel0", "unnamed0") or not name]
    if lost := [at for at in unnamed if cells.column(at).any()]:
        notes.append(f"{counted(len(lost), 'column')} without a name set aside: {table.listing(lost)}.")
    names = {at: name for at, name in names.items() if at not in unnamed}
    repeated = pl.Series(list(names.values()), dtype=pl.String)
    if repeated.is_duplicated().any():
        raise InputError(
            f"{table.file} has two columns named {repeated.filter(repeated.is_duplicated())[0]!r}. "
            "Rename one."
        )
    return names


def background_column(cells: Cells) -> pl.Series:
    """A covariate of the rankers. A few values such as 0, 1 and `2 or more` are categories, and no slip."""
    try:
        return _column(cells, False)
    except BadRows:
        cells = cells.compact()
        if len(cells.texts) > _MOST_CATEGORIES:
            raise
        return cells.texts.set(pl.Series(is_blank(cells)), None).gather(cells.codes[:, 0])


def _column(cells: Cells, is_label: bool) -> pl.Series:
    """Numbers if most cells are numbers, and otherwise text. Codes such as `007` are text."""
    cells = cells.compact()
    codes = cells.codes[:, 0]
    if is_label:
        return cells.texts.replace("", None).gather(codes)
    blank = is_blank(cells) & ~cells.among(["none"])
    answered = cells.texts.filter(~blank)
    if answered.str.extract(f"({_UNIT})").str.strip_chars().n_unique() == 1:
        cells = replace(cells, texts=cells.texts.str.replace(_UNIT, ""))
    numeric = np.isfinite(guess_numbers(cells, ordinals=False))[codes].sum()
    if 2 * numeric <= (~blank)[codes].sum() or answered.str.contains("^0[0-9]+$").any():
        return cells.texts.set(pl.Series(blank), None).gather(codes)
    values = pl.Series(numbers(cells, "a number, as the rest of the column is")).fill_nan(None)
    is_whole = cells.texts.filter(values.is_not_null()).str.contains("^[-+]?[0-9]{1,15}$").all()
    return (values.cast(pl.Int64) if is_whole else values).gather(codes)
