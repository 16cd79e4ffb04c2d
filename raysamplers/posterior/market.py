"""What people would choose: each item's share, the sets that reach the most, and each person's own scores.

The first two complete each person's ranking under each draw, and weight the people by the Bayesian bootstrap. So their
intervals are for the population, and allow both for what the answers leave open and for who happened to be asked.
"""

import math
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, combinations
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.special import ndtri

from raysamplers.data import tables, weights
from raysamplers.data.answers import locate
from raysamplers.data.limits import check_memory
from raysamplers.data.rows import says_nothing, with_counts
from raysamplers.errors import InputError
from raysamplers.machine import local_cpus
from raysamplers.options import choice, whole
from raysamplers.posterior.prediction import Imputer
from raysamplers.posterior.results import Selection
from raysamplers.posterior.summaries import grid, intervals
from raysamplers.posterior.tables import Posterior
from raysamplers.text import counted

SAMPLES = 400
_RANKS, _BATCH_RANKS, _FEWEST_PEOPLE = 4e7, 2e6, 200  # imputed ranks: in all, and at a time
_MOST_VALUES, _BANDS = 10, 4  # a column with more numbers than that is cut into so many bands
MOST_SETS, _MOST_CANDIDATES, _SHOWN_SETS = 2_000_000, 200, 20


class Favourites(NamedTuple):
    """Those of some people, under each draw."""

    rows: np.ndarray  # per person, in the fit's data
    items: np.ndarray  # (person, draw, place), among those on offer
    weight: np.ndarray  # (person, draw)
    usual: np.ndarray  # per person: the mean of those weights


def favourites(fit: Posterior, offered: np.ndarray, depth: int) -> Favourites:
    """The best few of the `offered` items, for everyone who answered or for as many as there is time for."""
    data, seed = fit.data, fit.settings["seed"]
    rng, counts = np.random.default_rng([seed, 8]), data.entries.count * ~says_nothing(data)
    size = min(counts.sum(), max(int(_RANKS / SAMPLES / data.n_items), _FEWEST_PEOPLE))
    chosen = np.sort(rng.choice(counts.sum(), size, replace=False))
    rows = np.searchsorted(np.cumsum(counts), chosen, "right")
    people, impute = (
        with_counts(data.take(rows), np.ones(size)),
        fit.model.imputer(Selection(data, fit.results, SAMPLES, seed), False),
    )

    def best(own: np.ndarray) -> np.ndarray:
        return np.argsort(impute(people.take(own), own)[:, :, offered], axis=2)[:, :, :depth].astype(np.int32)

    batches = min(max(int(size * SAMPLES * data.n_items / _BATCH_RANKS), local_cpus()), size)
    with ThreadPoolExecutor(local_cpus()) as threads:
        items = np.concatenate(list(threads.map(best, np.array_split(np.arange(size), batches))))
    copy = chosen - (np.cumsum(counts) - counts)[rows]
    person = np.unique(weights.people(data)[1][rows] * (copy.max() + 1) + copy, return_inverse=True)[1]
    usual = weights.of_each(data)[rows]
    return Favourites(
        rows, items, rng.exponential(size=(person.max() + 1, SAMPLES))[person] * usual[:, None], usual
    )


def shares(fit: Posterior, items: Any, by: str | None) -> pl.DataFrame:
    """See `Fit.shares`."""
    asked = fit.data.items if items is None else [items] if isinstance(items, str) else items
    labels = list(dict.fromkeys(str(tables.label_of(item)) for item in asked))
    if len(labels) < 2:
        raise InputError("Shares are among two or more items. Name more, or leave items out for all.")
    groups = None if by is None else _groups(fit, by)
    found = favourites(fit, locate(labels, fit.data.items).to_numpy(), 1)

    def among(people: np.ndarray) -> pl.DataFrame:
        first, weight = found.items[people, :, 0], found.weight[people]
        drawn = np.bincount(
            (first + len(labels) * np.arange(SAMPLES)).ravel(), weight.ravel(), SAMPLES * len(labels)
        )
        mean = np.bincount(first.ravel(), found.usual[people].repeat(SAMPLES), len(labels))
        table = intervals(drawn.reshape(SAMPLES, -1) / weight.sum(axis=0)[:, None], item=labels)
        return table.with_columns(mean=mean / mean.sum()).sort("mean", descending=True, maintain_order=True)

    if groups is None:
        return among(np.arange(len(found.rows)))
    own = groups.gather(found.rows)
    return pl.concat(
        among(own.eq_missing(value).to_numpy()).select(pl.lit(value, own.dtype).alias(own.name), pl.all())
        for value in own.unique().sort(nulls_last=True)
    )


def _groups(fit: Posterior, by: str) -> pl.Series:
    """Each row's value of a ranker covariate, or its band."""
    table = fit.data.ranker_covariates
    if table is None:
        raise InputError(
            f"The fit's data has no column {by!r}. Read the file with ranker_covariates (--ranker-covariates {by}), "
            "and fit again."
        )
    column = table[choice("by", by, table.columns[1:])].alias(
        f"{by}_" if by in ("item", "mean", "lower", "upper") else by
    )
    if column.dtype == pl.String or column.n_unique() <= _MOST_VALUES:
        return column
    values = column.to_numpy()
    band = np.searchsorted(np.nanquantile(values, np.arange(1, _BANDS) / _BANDS), values)
    names = {
        own: f"{np.nanmin(values[some]):g} to {np.nanmax(values[some]):g}"
        for own in np.unique(band[~np.isnan(values)])
        for some in [band == own]
    }
    texts = [None if np.isnan(value) else names[own] for value, own in zip(values, band, strict=True)]
    return pl.Series(column.name, texts, pl.Enum(list(dict.fromkeys(names.values()))))


def depth_of(n: int) -> int:
    """How many of n items are a person's favourites."""
    return int(np.clip(n // 4, 1, 3))


def best_sets(fit: Posterior, size: int) -> pl.DataFrame:
    """See `Fit.best_sets`."""
    n = fit.data.n_items
    if whole("size", size) >= n:
        raise InputError(f"size must be below the number of items, {n:,}, not {size:,}.")
    found = favourites(fit, np.arange(n), depth_of(n))
    kinds, kind = np.unique(
        np.sort(found.items, axis=2).reshape(-1, depth_of(n)) @ n ** np.arange(depth_of(n)),
        return_inverse=True,
    )
    members = kinds[:, None] // n ** np.arange(depth_of(n)) % n
    mass = np.bincount(kind, found.usual.repeat(SAMPLES)) / found.usual.sum() / SAMPLES
    alone = np.bincount(members.ravel(), mass.repeat(depth_of(n)), n)
    room = max(
        [
            size,
            *(own for own in range(size, min(n, _MOST_CANDIDATES) + 1) if math.comb(own, size) <= MOST_SETS),
        ]
    )
    if room < n:
        warnings.warn(
            f"The sets are too many, so they are made of the {counted(room, 'item')} that reach the most alone.",
            stacklevel=3,
        )
    pool = np.argsort(-alone, kind="stable")[:room]
    sets = np.fromiter(chain.from_iterable(combinations(range(room), size)), np.int16).reshape(-1, size)
    reach = _reach(members, mass, pool, n)(sets)
    top = np.argsort(-reach.round(12), kind="stable")[:_SHOWN_SETS]
    reached = (
        np.take(np.isin(members, own).any(axis=1), kind).reshape(found.weight.shape)
        for own in pool[sets[top]]
    )
    lower, upper = np.quantile([np.average(own, 0, found.weight) for own in reached], [0.025, 0.975], axis=1)
    labels = [[fit.data.items[at] for at in own] for own in pool[sets[top]]]
    return pl.DataFrame({"items": labels, "reach": reach[top].clip(0, 1), "lower": lower, "upper": upper})


def _reach(
    members: np.ndarray, mass: np.ndarray, pool: np.ndarray, n: int
) -> Callable[[np.ndarray], np.ndarray]:
    """By inclusion and exclusion. A person has few favourites, so the series ends early."""
    place = np.full(n, len(pool))
    place[pool] = np.arange(len(pool))
    members, together = np.sort(place[members], axis=1), []
    for order in range(1, members.shape[1] + 1):
        together.append(table := np.zeros((len(pool) + 1,) * order))
        for columns in combinations(members.T, order):
            np.add.at(table, columns, mass)
    return lambda sets: sum(
        (
            -((-1) ** table.ndim) * table[columns]
            for table in together
            for columns in combinations(sets.T, table.ndim)
        ),
        np.zeros(len(sets)),
    )


def personal_scores(fit: Posterior, rankers: Any) -> pl.DataFrame:
    """See `Fit.personal_scores`."""
    imputer, n = Imputer(fit, None, SAMPLES, None), fit.data.n_items
    rows, scorer = np.arange(fit.data.n_rows), imputer.scorer
    if rankers is not None:
        chosen = [rankers] if isinstance(rankers, str | int) else rankers
        rows = imputer.rows(pl.Series([tables.label_of(label) for label in chosen], dtype=pl.String))
    check_memory(
        120.0 * len(rows) * n, "A score for every ranker and item", "Name some rankers, or use recommend."
    )

    def summarised(own: np.ndarray, found: Any) -> np.ndarray:
        each = (
            ndtri(1 - (found[at] + 0.5) / n) if scorer is None else scorer.everything(found, at)
            for at in range(len(own))
        )
        centred = (scores - scores.mean(axis=1, keepdims=True) for scores in each)
        return np.array(
            [[scores.mean(axis=0), *np.quantile(scores, [0.025, 0.975], axis=0)] for scores in centred]
        )

    mean, lower, upper = np.concatenate([np.zeros((0, 3, n)), *imputer.map(rows, summarised)]).swapaxes(0, 1)
    table = grid(mean, "mean", ranker=fit.data.labels.gather(rows), item=fit.data.items)
    return table.with_columns(lower=lower.ravel(), upper=upper.ravel())
