"""People and their sampling weights. Samplers know only counts, so weights reach them as counts."""

from dataclasses import replace

import numpy as np
import polars as pl

from raysamplers.data import storage
from raysamplers.data.limits import MAX_RANKERS
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import says_nothing, with_counts
from raysamplers.text import counted, listed

_DISTORTION = 0.1  # the share of the weight that the counts for a first fit may misplace


def is_weighted(data: Rankings) -> bool:
    """Whether the rankers have sampling weights."""
    return storage.WEIGHT in data._table.column_names


def with_weights(data: Rankings, weights: np.ndarray) -> Rankings:
    """The data with a weight for the rankers of each row. Those whose weight is 0 are left out."""
    table = data._table.append_column(storage.WEIGHT, storage.as_column(pl.Series(weights, dtype=pl.Float64)))
    data, unweighed = replace(data, _table=table), data.labels.filter(weights == 0).to_list()
    if not unweighed:
        return data
    note = f"{counted(len(unweighed), 'row')} with a weight of 0 set aside: {listed(unweighed)}."
    return replace(data, notes=(*data.notes, note)).take(np.flatnonzero(weights))


def of_each(data: Rankings) -> np.ndarray:
    """The weight of one ranker of each row. The largest is 1, and no trace of the scale is left."""
    if not is_weighted(data):
        return np.ones(data.n_rows)
    given = storage.flat(data._table, storage.WEIGHT)
    return np.maximum((given / given.max()).astype(np.float32), 1e-30).astype(np.float64)


def shares(data: Rankings) -> np.ndarray:
    """Each row's share of the population."""
    total = of_each(data) * data.entries.count
    return np.asarray(total / total.sum())


def people(data: Rankings) -> tuple[np.ndarray, np.ndarray]:
    """Each person's first row, and each row's person. They differ where a model has taken tasks apart."""
    if storage.PERSON not in data._table.column_names:
        return np.arange(data.n_rows), np.arange(data.n_rows)
    owner = pl.DataFrame(data._table.select([storage.PERSON, "ranker"])).with_row_index("row")
    first = owner.select(pl.col("row").min().over(pl.coalesce(storage.PERSON, "ranker"))).to_series()
    return np.unique(first.to_numpy(), return_inverse=True)


def respondents(data: Rankings) -> int:
    """The number of people who said anything."""
    first, person = people(data)
    return int(data.entries.count[first] @ (np.bincount(person, ~says_nothing(data)) > 0))


def effective_size(data: Rankings) -> float:
    """The number of people of equal weight who would tell as much (Kish, 1965)."""
    first = people(data)[0]
    weight, count = of_each(data)[first], data.entries.count[first]
    return float((count @ weight) ** 2 / (count @ weight**2))


def as_counts(data: Rankings, distortion: float = _DISTORTION) -> Rankings:
    """Every row, without weights, and with the smallest counts that are in proportion to them up to `distortion`."""
    if not is_weighted(data):
        return data
    wanted, total = shares(data), float(data.n_rankers)
    while True:
        counts = np.maximum(np.rint(total * wanted), 1)
        if np.abs(counts / counts.sum() - wanted).sum() <= 2 * distortion or 2 * total > MAX_RANKERS:
            return _counted(data, counts)
        total *= 1.2


def resampled(data: Rankings, rng: np.random.Generator) -> tuple[Rankings, np.ndarray]:
    """A bootstrap resample of the people, as many as `effective_size`, and the rows that it has."""
    first, person = people(data)
    chances = shares(data)[first]
    counts = rng.multinomial(round(effective_size(data)), chances / chances.sum())[person]
    return _counted(data.take(rows := np.flatnonzero(counts)), counts[rows]), rows


def typical_counts(data: Rankings) -> np.ndarray:
    """The counts of the rows in a systematic sample, by weight, of as many rankers as they are worth."""
    if not is_weighted(data):
        return data.entries.count
    size = data.n_rankers * effective_size(data) / data.entries.count[people(data)[0]].sum()
    return np.diff(np.rint(size * np.cumsum(shares(data))), prepend=0).astype(np.int64)


def _counted(data: Rankings, counts: np.ndarray) -> Rankings:
    table = data._table.drop_columns([storage.WEIGHT] * is_weighted(data))
    return with_counts(replace(data, _table=table), counts)
