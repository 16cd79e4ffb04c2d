"""Predictions for rankers. A model imputes their complete rankings, a few rankers at a time."""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import polars as pl

from raysamplers.data import storage, tables
from raysamplers.data.newcomers import over_fitted_items
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import unpacked
from raysamplers.errors import InputError
from raysamplers.machine import local_cpus
from raysamplers.options import seed_or_fresh, suggestion, whole
from raysamplers.posterior.results import Selection
from raysamplers.posterior.tables import Posterior
from raysamplers.text import listed

_BATCH_RANKS = 4_000_000  # imputed ranks that one thread holds at a time


class Imputer:
    """Draws complete rankings for the rankers of a fit, or for new ones."""

    def __init__(self, fit: Posterior, data: Rankings | None, samples: int, seed: int | None) -> None:
        if data is not None and not isinstance(data, Rankings):
            raise InputError(f"data must be Rankings, not {type(data).__name__}. See raysamplers.read.")
        self.fit, self.fitted = fit, data is None
        self.data: Rankings = fit.data if data is None else over_fitted_items(data, fit.data)
        self.samples = whole("samples", samples)
        self.seed = fit.settings["seed"] if seed is None else seed_or_fresh(seed)
        self.selection = Selection(fit.data, fit.results, self.samples, self.seed)

    def rows(self, labels: pl.Series) -> np.ndarray:
        """The rankers' rows in the data."""
        known = self.data.labels
        rows = labels.replace_strict(
            known, np.arange(len(known)), default=-1, return_dtype=pl.Int64
        ).to_numpy()
        if (rows < 0).any():
            label = labels[int(rows.argmin())]
            remedy = (
                "Pass new rankers' answers as data= (--data)."
                if self.fitted
                else "Add that ranker's answers."
            )
            raise InputError(
                f"Ranker {label!r} is not in the data.{suggestion(label, known.head(5000))} {remedy}"
            )
        return rows

    def map(self, rows: np.ndarray, reduce: Callable[[np.ndarray, np.ndarray], Any]) -> Iterator[Any]:
        """`reduce(rows, rankings)` for consecutive batches, with rankings as (ranker, sample, item) from 0."""
        impute = self.fit.model.imputer(self.selection, self.fitted)
        size = max(1, min(_BATCH_RANKS // (self.samples * self.data.n_items), -(-len(rows) // local_cpus())))
        batches = [rows[first : first + size] for first in range(0, len(rows), size)]
        with ThreadPoolExecutor(local_cpus()) as threads:
            yield from threads.map(lambda batch: reduce(batch, impute(self.data.take(batch), batch)), batches)


def predict(imputer: Imputer, pairs: Any) -> pl.DataFrame:
    """The pairs, each with the share of imputed rankings in which item_a comes first."""
    frame = tables.as_frame(pairs, ("ranker", "item_a", "item_b"))
    tables.require(frame, "item_a", "item_b")
    if "probability" in frame.columns:
        raise InputError(
            "The pairs already have a column 'probability'. Rename it, so that it is not replaced."
        )
    if "ranker" in frame.columns:
        labels, index = tables.encode(frame["ranker"])
        row = imputer.rows(labels)[index.to_numpy()]
    else:
        imputer.data, imputer.fitted = Rankings.from_orders([[]], imputer.data.items, "unseen"), False
        row = np.zeros(frame.height, np.int64)
    a, b = (_item_indices(frame[side], imputer.data.items) for side in ("item_a", "item_b"))
    asked = np.flatnonzero((a >= 0) & (b >= 0))
    asked = asked[np.argsort(row[asked], kind="stable")]
    owners, probability = row[asked], np.full(frame.height, np.nan)

    def answer(rows: np.ndarray, rankings: np.ndarray) -> None:
        own = asked[np.searchsorted(owners, rows[0]) : np.searchsorted(owners, rows[-1], side="right")]
        for part in np.array_split(own, 1 + len(own) * imputer.samples // _BATCH_RANKS):
            at = np.searchsorted(rows, row[part])
            probability[part] = (rankings[at, :, a[part]] < rankings[at, :, b[part]]).mean(axis=1)

    list(imputer.map(np.unique(owners), answer))
    probability[(a == b) & (a >= 0)] = 0.5
    return frame.with_columns(probability=pl.Series(probability).fill_nan(None))


def _item_indices(column: pl.Series, items: list[str]) -> np.ndarray:
    labels, index = tables.encode(column)
    known = {item: at for at, item in enumerate(items)}
    unknown = [label for label in labels if label not in known]
    if unknown:
        text = f"The fit has no item {listed(unknown)}, so those pairs get no probability."
        warnings.warn(text + suggestion(unknown[0], items), stacklevel=4)
    return np.array([known.get(label, -1) for label in labels], np.int64)[index.to_numpy()]


def recommend(imputer: Imputer, k: int, rankers: list[Any] | None) -> pl.DataFrame:
    """Each ranker's unmentioned items with the best mean imputed rank."""
    data, n = imputer.data, imputer.data.n_items
    rows = np.arange(data.n_rows)
    if rankers is not None:
        chosen = [rankers] if isinstance(rankers, str | int) else rankers
        rows = imputer.rows(pl.Series([tables.label_of(label) for label in chosen], dtype=pl.String))
    k = min(k, n)

    def best(batch: np.ndarray, rankings: np.ndarray) -> pl.DataFrame:
        seen = _mentioned(data.take(batch))
        mean_rank = np.where(seen, np.inf, rankings.mean(axis=1) + 1)
        top = np.argsort(mean_rank, axis=1, kind="stable")[:, :k]
        unseen = np.where(seen[:, None], np.int16(n), rankings)
        cut = np.partition(unseen, k - 1, axis=2)[:, :, k - 1 : k]
        columns = {
            "ranker": data.labels.gather(np.repeat(batch, k)),
            "rank": np.tile(np.arange(1, k + 1), len(batch)),
            "item": pl.Series(data.items).gather(top.ravel()),
            "probability": (np.take_along_axis(unseen, top[:, None], 2) <= cut).mean(axis=1).ravel(),
            "mean_rank": np.take_along_axis(mean_rank, top, 1).ravel(),
        }
        return pl.DataFrame(columns).filter(pl.col("mean_rank").is_finite())

    return pl.concat([best(rows[:0], np.empty((0, 1, n), np.int16)), *imputer.map(rows, best)])


def _mentioned(rankers: Rankings) -> np.ndarray:
    entries, seen = unpacked(rankers), np.zeros((rankers.n_rows, rankers.n_items), bool)
    pairs = entries.filter(pl.col("kind") == storage.Kind.PAIRS)
    seen[entries["row"].to_numpy(), entries["item"].to_numpy()] = True
    seen[pairs["row"].to_numpy(), pairs["place"].to_numpy()] = True
    return seen
