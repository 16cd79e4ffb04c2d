"""Predictions for rankers. A model imputes their complete rankings or gives their scores, a few rankers at a time."""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import polars as pl

from raysamplers.data import tables
from raysamplers.data.answers import covariates_in
from raysamplers.data.newcomers import over_fitted_items
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import without_ties
from raysamplers.data.tasks import one_task_each
from raysamplers.data.times import read_times
from raysamplers.errors import InputError
from raysamplers.machine import local_cpus
from raysamplers.options import seed_or_fresh, suggestion, whole
from raysamplers.posterior.results import Selection
from raysamplers.posterior.scoring import Scorer, Side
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
        self.scorer: Scorer | None = fit.model.scorer(self.selection, self.fitted)
        if data is not None:
            if self.data.tied.any() and not fit.data.tied.any():
                self.data = without_ties(self.data, "since the fit has none", keep_rankers=True)
                warnings.warn(self.data.notes[-1], stacklevel=3)
            self.data = self.data if "tasks" in fit.model.uses() else one_task_each(self.data)
            if self.scorer and fit.data.ranker_covariates is not None and data.ranker_covariates is None:
                warnings.warn("The new rankers have no covariates, so they count as average.", stacklevel=3)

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

    def map(self, rows: np.ndarray, reduce: Callable[[np.ndarray, Any], Any]) -> Iterator[Any]:
        """`reduce(rows, found)` for consecutive batches: their `Scores`, or rankings (ranker, sample, item) from 0."""
        if self.scorer is None:
            find, each = self.fit.model.imputer(self.selection, self.fitted), self.samples * self.data.n_items
        else:
            find, each = self.scorer.score, self.scorer.values_each(self.data)
        size = max(1, min(_BATCH_RANKS // each, -(-len(rows) // local_cpus())))
        batches = [rows[first : first + size] for first in range(0, len(rows), size)]
        with ThreadPoolExecutor(local_cpus()) as threads:
            yield from threads.map(lambda batch: reduce(batch, find(self.data.take(batch), batch)), batches)

    def _strangers(self, frame: pl.DataFrame) -> np.ndarray:
        """Takes on rankers without answers: one, or one for each set of covariates in the frame. Returns their rows."""
        known = None if self.scorer is None else self.fit.data.ranker_covariates
        names = [] if known is None else [name for name in known.columns if name in frame.columns]
        row = (
            frame.select(pl.struct(names).rank("dense") - 1).to_series()
            if names
            else pl.Series([0] * frame.height)
        )
        self.data, self.fitted = (
            Rankings.from_orders([[]] * max(row.n_unique(), 1), self.data.items, "unseen"),
            False,
        )
        if names and frame.height:
            self.data = self.data.with_ranker_covariates(frame.select(*names, ranker=row + 1).unique())
        return row.to_numpy().astype(np.int64)

    def side(self, frame: pl.DataFrame, ending: str) -> Side:
        """The column `item` with this ending. In a pair, a covariate without an ending is item_a's lead."""
        names, usual = (
            ([], np.zeros(0)) if self.scorer is None else (self.scorer.covariates, self.scorer.usual)
        )
        values = np.zeros((frame.height, len(names)))
        for at, name in enumerate(names):
            if name + ending in frame.columns or {name + "_a", name + "_b"} & {*frame.columns}:
                values[:, at] = covariates_in(frame, [name + ending])[0].to_numpy() - usual[at]
            elif name in frame.columns and ending == "_a":
                values[:, at] = covariates_in(frame, [name])[0].to_numpy()
        when = [
            name for name in ("time", "date") if name in frame.columns and self.scorer and self.scorer.drift
        ]
        time = read_times(self.fit.data, frame[when[0]]) if when else None
        return Side(_item_indices(frame["item" + ending], self.data.items), values, time)

    def answer(
        self, frame: pl.DataFrame, sides: list[Side], width: int, ask: Callable[..., Any]
    ) -> np.ndarray:
        """(row of the frame, `width`) from `ask(found, ranker among those, *sides)`. An unknown item gives NaN."""
        if "ranker" in frame.columns:
            labels, index = tables.encode(frame["ranker"])
            row = self.rows(labels)[index.to_numpy()]
        else:
            row = self._strangers(frame)
        asked = np.flatnonzero(np.min([side.item for side in sides], axis=0) >= 0)
        asked = asked[np.argsort(row[asked], kind="stable")]
        owners, answers = row[asked], np.full((frame.height, width), np.nan)
        each = self.samples if self.scorer is None else self.scorer.values_each()

        def fill(rows: np.ndarray, found: Any) -> None:
            own = asked[np.searchsorted(owners, rows[0]) : np.searchsorted(owners, rows[-1], side="right")]
            for part in np.array_split(own, 1 + len(own) * each // _BATCH_RANKS):
                answers[part] = ask(
                    found, np.searchsorted(rows, row[part]), *(side.take(part) for side in sides)
                )

        list(self.map(np.unique(owners), fill))
        return answers


def predict(imputer: Imputer, pairs: Any) -> pl.DataFrame:
    """The pairs, each with the probability that item_a comes first, and that of a tie if the model has ties."""
    frame, scorer = tables.as_frame(pairs, ("ranker", "item_a", "item_b")), imputer.scorer
    tables.require(frame, "item_a", "item_b")
    names = ["probability", "tie"][: 1 + (scorer is not None and scorer.has_ties)]
    _refuse_clashes(frame, names)
    if "home" in frame.columns and "home" not in imputer.fit.data.answer_covariates:
        text = "The fit knows no home advantage, so the column 'home' is not used. Fit with answer_covariates='home'"
        warnings.warn(f"{text} (--answer-covariates home).", stacklevel=3)
    a, b = imputer.side(frame, "_a"), imputer.side(frame, "_b")

    def share_before(rankings: np.ndarray, ranker: np.ndarray, a: Side, b: Side) -> np.ndarray:
        return (rankings[ranker, :, a.item] < rankings[ranker, :, b.item]).mean(axis=1, keepdims=True)

    answers = imputer.answer(frame, [a, b], 2, share_before if scorer is None else scorer.contest)
    answers[(a.item == b.item) & (a.item >= 0)] = 0.5, 1.0
    return _beside(frame, names, answers)


def predict_ratings(imputer: Imputer, table: Any) -> pl.DataFrame:
    """The table, with the expected rating of each ranker and item, and the probability of each level."""
    frame, scorer = tables.as_frame(table, ("ranker", "item")), imputer.scorer
    if scorer is None or not len(scorer.levels):
        raise InputError(
            f"This fit of {imputer.fit.model!r} knows orders, and no scale of ratings. Fit "
            "Thurstone(factors=10) (--model thurstone --factors 10) to ratings with a few levels, such as stars."
        )
    tables.require(frame, "item")
    names = ["mean", *(f"probability_{level:.10g}" for level in scorer.levels)]
    _refuse_clashes(frame, names)
    chances = imputer.answer(
        frame,
        [imputer.side(frame, "")],
        len(scorer.levels),
        lambda *asked: scorer.chances(*asked).mean(axis=1),
    )
    return _beside(frame, names, np.column_stack([chances @ scorer.levels, chances]))


def _refuse_clashes(frame: pl.DataFrame, names: list[str]) -> None:
    for name in filter(frame.columns.__contains__, names):
        raise InputError(f"The table already has a column {name!r}. Rename it, so that it is not replaced.")


def _beside(frame: pl.DataFrame, names: list[str], values: np.ndarray) -> pl.DataFrame:
    return frame.with_columns(pl.Series(name, values[:, at]).fill_nan(None) for at, name in enumerate(names))


def _item_indices(column: pl.Series, items: list[str]) -> np.ndarray:
    labels, index = tables.encode(column)
    known = {item: at for at, item in enumerate(items)}
    unknown = [label for label in labels if label not in known]
    if unknown:
        text = f"The fit has no item {listed(unknown)}, so those rows get no probability."
        warnings.warn(text + suggestion(unknown[0], items), stacklevel=5)
    return np.array([known.get(label, -1) for label in labels], np.int64)[index.to_numpy()]
