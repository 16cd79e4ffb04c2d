"""Covariates of the rankers: matched to them by label, and coded as numbers."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from raysamplers.data import tables
from raysamplers.errors import InputError
from raysamplers.options import suggestion
from raysamplers.text import counted, listed

MOST_VALUES = 50  # of a text column


def match_rankers(table: Any, labels: pl.Series) -> tuple[pl.DataFrame, list[str]]:
    """The covariates as floats or text, with a row for each label, and notes on rows left over."""
    frame = tables.as_frame(table)
    tables.require(frame, "ranker")
    if frame.width < 2:
        raise InputError("The rankers' table has only its 'ranker' column. Add a column per covariate.")
    distinct, index = tables.encode(frame["ranker"])
    if len(distinct) < frame.height:
        twice = distinct[index.filter(index.is_duplicated())[0]]
        raise InputError(f"The rankers' table has several rows for ranker {twice!r}. Keep one.")
    row = labels.replace_strict(distinct, index, default=None, return_dtype=pl.Int32)
    unused = distinct.filter(~distinct.is_in(labels.implode())).to_list()
    if missing := labels.filter(row.is_null()).to_list():
        raise InputError(
            f"The rankers' table has no row for {listed(missing)}.{suggestion(missing[0], unused[:5000])} Give every "
            "ranker a row, with its label spelled as in the rankings; its cells may be blank."
        )
    notes = [f"{counted(len(unused), 'row')} of ranker covariates matched no ranker: {listed(unused)}."]
    return pl.DataFrame(tables.plain(column).gather(row) for column in frame.drop("ranker")), notes * bool(
        unused
    )


class Coding(NamedTuple):
    """How ranker covariates become columns of numbers. Text gives an indicator for each of some values."""

    columns: list[tuple[str, str | None]]  # the covariate, and the value
    known: dict[str, list[str]]  # every value of each text covariate
    mean: np.ndarray
    sd: np.ndarray
    notes: list[str]

    @property
    def names(self) -> list[str]:
        """Such as `age` and `site=north`."""
        return [name if value is None else f"{name}={value}" for name, value in self.columns]

    def raw(self, table: pl.DataFrame | None, rows: int) -> np.ndarray:
        """(row, column), with NaN for a blank or for a covariate that the table lacks."""
        found = np.full((rows, len(self.columns)), np.nan)
        for at, (name, value) in enumerate(self.columns):
            if table is not None and name in table.columns and value is None:
                found[:, at] = tables.as_numbers(tables.plain(table[name])).to_numpy()
            elif table is not None and name in table.columns:
                text = tables.as_text(tables.plain(table[name]))
                if odd := text.filter(~text.is_in(self.known[name])).to_list():
                    raise InputError(
                        f"The fit knows no {name} {odd[0]!r}. Use one of {listed(self.known[name], 8)}."
                    )
                found[:, at] = (text == value).cast(pl.Float64).to_numpy()
        return found

    def standardised(self, table: pl.DataFrame | None, rows: int) -> np.ndarray:
        """Likewise with mean 0, and in units of `sd`. What is unknown counts as average."""
        return np.nan_to_num((self.raw(table, rows) - self.mean) / self.sd)


def coding_of(table: pl.DataFrame | None, counts: np.ndarray, *, baselines: bool = False) -> Coding:
    """For a table of covariates and each row's rankers. The commonest value gets no indicator, unless `baselines`."""
    columns, known, notes = list[tuple[str, str | None]](), dict[str, list[str]](), []
    for column in () if table is None else table.drop("ranker"):
        name, values = column.name, column.drop_nulls()
        if values.n_unique() < 2 or (column.dtype == pl.String and values.n_unique() > MOST_VALUES):
            why = (
                "is the same for all" if values.n_unique() < 2 else f"has over {MOST_VALUES} different texts"
            )
            notes.append(f"Ranker covariate {name!r} {why}, so it was left out.")
            continue
        if blanks := int(counts @ column.is_null().to_numpy()):
            fate = "are left out of its summary" if baselines else "count as average"
            notes.append(f"Ranker covariate {name!r} is blank for {counted(blanks, 'ranker')}, who {fate}.")
        if column.dtype != pl.String:
            columns.append((name, None))
            continue
        tally = pl.DataFrame({"value": column, "n": counts}).drop_nulls().group_by("value").sum()
        commonest, known[name] = tally.sort(-pl.col("n"), "value")["value"][0], sorted(tally["value"])
        columns += [(name, value) for value in known[name] if baselines or value != commonest]
        if not baselines:
            notes.append(
                f"Ranker covariate {name!r} is text, so each of its values is compared with {commonest!r}."
            )
    coding = Coding(columns, known, np.zeros(0), np.zeros(0), notes)
    raw = coding.raw(table, len(counts))
    weight = counts[:, None] * ~np.isnan(raw)
    mean = np.nansum(weight * raw, axis=0) / weight.sum(axis=0)
    sd = np.sqrt(np.nansum(weight * (raw - mean) ** 2, axis=0) / weight.sum(axis=0))
    # A rare value's own spread is tiny, and a prior on that scale would let it have huge effects.
    return coding._replace(mean=mean, sd=np.where([value is None for _, value in columns], sd, 0.5))
