"""Simulated data: a model draws complete rankings, and this module reveals some of each."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from raysamplers.data.limits import MAX_ITEMS, check_memory
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import unpacked, with_answer_values
from raysamplers.data.tables import item_labels
from raysamplers.errors import InputError
from raysamplers.options import choice, seed_or_fresh, whole
from raysamplers.posterior.family import Family

KINDS = ("complete", "top", "gaps", "subset", "ties", "pairs", "ratings", "counts", "best-worst")
_SHOWN = 4  # items in a best-worst task
_STARS = 5


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated data, and the truth behind it.

    Attributes:
        data: What the rankers revealed.
        parameters: Named and shaped as one draw of `Fit.draws`, where that has them. `gamma`, `quality`, `cuts` and
            the scores `personal` are per ranker.
        rankings: The complete rankings as (ranker, item), from 1. With `kind="counts"`, before they were merged.
        clusters: Each ranker's cluster, from 1.
        seed: With which the simulation can be repeated.
    """

    data: Rankings
    parameters: dict[str, np.ndarray]
    rankings: np.ndarray
    clusters: np.ndarray
    seed: int


class _Scores(NamedTuple):
    """What a model with latent scores may add to its truth. It then judges each pair or task with fresh noise."""

    mean: Any  # (ranker, item)
    latent: Any  # likewise, with the noise behind the ranking. Without it, pairs follow the ranking
    noise: Any  # per ranker: its standard deviation
    answer_values: Any  # (ranker, item, covariate)
    ranker_values: Any  # (ranker, covariate)

    def judged(self, ranks: np.ndarray, items: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """How much each ranker likes each of its `items`."""
        if self.mean is None:
            return -np.take_along_axis(ranks, items, 1).astype(np.float64)
        return rng.normal(np.take_along_axis(self.mean, items, 1), self.noise[:, None])


def simulate(
    model: Family,
    rankers: int,
    items: int | Iterable[Any],
    kind: str,
    size: int | None,
    seed: int | None,
    parameters: dict[str, Any],
) -> Simulation:
    """See `Model.simulate`."""
    rankers, seed, labels = whole("rankers", rankers), seed_or_fresh(seed), _labels(items)
    size = _size(choice("kind", kind, KINDS), size, len(labels))
    for name in parameters:
        choice("parameter", name, model.truth)
    check_memory(40.0 * rankers * max(len(labels), size), "This simulation", "Use fewer rankers or items.")
    rankings, clusters, truth = model.generate(rankers, len(labels), seed, parameters)
    rng = np.random.default_rng([seed, 1])
    scores = _Scores(*(truth.pop(name, None) for name in _Scores._fields))
    for name, what in (("mistake", "mistakes"), ("margin", "ties by a margin")):
        if kind != "pairs" and name in parameters:
            raise InputError(f'Only pairs can hold {what}. Use kind="pairs", or leave out {name}.')
    if kind == "pairs":
        data = _pairs(
            rankings,
            labels,
            size,
            truth,
            scores._replace(mean=None) if scores.latent is None else scores,
            rng,
        )
    elif kind == "best-worst":
        data = _tasks(rankings, labels, size, scores, rng)
    else:
        stars = 1 + sum(scores.latent > cut[:, None] for cut in truth["cuts"].T) if "cuts" in truth else None
        data = _reveal(rankings + 1, labels, kind, size, rng, stars)
    data = _with_values(data, kind, scores)
    return Simulation(data, truth, rankings + 1, clusters + 1, seed)


def _labels(items: Any) -> list[str]:
    if isinstance(items, numbers.Number):
        if whole("items", items, 2) > MAX_ITEMS:
            raise InputError(f"items must be at most {MAX_ITEMS:,}, not {items}.")
        return [f"item_{number + 1}" for number in range(whole("items", items))]
    labels = item_labels(items) or []
    whole("The number of items", len(labels), 2)
    return labels


def _size(kind: str, size: int | None, n: int) -> int:
    if kind in ("complete", "counts"):
        if size is not None:
            raise InputError(
                f"size has no meaning for kind={kind!r}. Leave it out, or choose a partial kind."
            )
        return n
    if kind == "best-worst":
        return n if size is None else whole("size", size)
    most = n * (n - 1) // 2 if kind == "pairs" else n
    if size is None:
        return min(n, most) if kind == "pairs" else max(2, n // 2)
    if whole("size", size) > most:
        raise InputError(f"size must be at most {most} for kind={kind!r} and {n} items, not {size}.")
    return size


def _reveal(
    ranks: np.ndarray, labels: list[str], kind: str, size: int, rng: np.random.Generator, stars: Any = None
) -> Rankings:
    """`stars` (ranker, item) are the ratings of a model that has its own."""
    rankers, n = ranks.shape
    if kind == "counts":
        patterns, counts = np.unique(ranks, axis=0, return_counts=True)
        return Rankings.from_orders(
            np.array(labels)[np.argsort(patterns, axis=1)], labels, counts=counts.tolist()
        )
    if kind in ("complete", "ties", "top"):
        shown = {"complete": ranks, "ties": (ranks.astype(int) - 1) * size // n + 1}.get(kind)
        return Rankings.from_ranks(np.where(ranks <= size, ranks, np.nan) if shown is None else shown, labels)
    item = np.argpartition(rng.random(ranks.shape, np.float32), size - 1, axis=1)[:, :size]
    rank = np.take_along_axis(ranks, item, 1)
    table = _long(rankers, size, item=pl.Series(labels).gather(item.ravel()))
    if kind == "ratings":
        if stars is None:
            # They follow the order among the rated items, so that they reveal nothing about the unrated ones.
            stars = _STARS - rank.argsort(axis=1).argsort(axis=1) * _STARS // size
        else:
            stars = np.take_along_axis(stars, item, 1)
        return Rankings.from_ratings(table.with_columns(rating=stars.ravel()), labels)
    return Rankings.from_ranks(
        table.with_columns(rank=rank.ravel()), labels, "below" if kind == "gaps" else "unseen"
    )


def _pairs(
    ranks: np.ndarray,
    labels: list[str],
    size: int,
    truth: dict[str, Any],
    scores: _Scores,
    rng: np.random.Generator,
) -> Rankings:
    rankers, n = ranks.shape
    # Floyd's method draws distinct pairs for all rankers at once.
    chosen = np.empty((rankers, size), np.int64)
    for column, top in enumerate(range(n * (n - 1) // 2 - size, n * (n - 1) // 2)):
        pick = rng.integers(0, top + 1, (rankers,))
        chosen[:, column] = np.where((chosen[:, :column] == pick[:, None]).any(axis=1), top, pick)
    b = ((1 + np.sqrt(1 + 8 * chosen)) / 2).astype(np.int64)
    a = chosen - b * (b - 1) // 2
    lead = scores.judged(ranks, a, rng) - scores.judged(ranks, b, rng)
    a_wins = (lead > 0) ^ (rng.random(a.shape) < float(truth.get("mistake", 0.0)))
    winner, loser = (pl.Series(labels).gather(np.where(a_wins, x, y).ravel()) for x, y in ((a, b), (b, a)))
    tie = pl.Series((np.abs(lead) < truth.get("margin", 0.0)).ravel())
    return Rankings.from_pairs(_long(rankers, size, winner=winner, loser=loser, tie=tie), labels, ties="keep")


def _tasks(
    ranks: np.ndarray, labels: list[str], size: int, scores: _Scores, rng: np.random.Generator
) -> Rankings:
    (rankers, n), shown = ranks.shape, min(_SHOWN, ranks.shape[1])
    items = np.hstack([rng.random((rankers, n)).argsort(axis=1)[:, :shown] for _ in range(size)])
    liking = scores.judged(ranks, items, rng).reshape(-1, shown)
    tier = 2 - (liking == liking.max(axis=1, keepdims=True)) + (liking == liking.min(axis=1, keepdims=True))
    task = pl.Series(np.tile(np.repeat(np.arange(size), shown), rankers))
    table = _long(
        rankers,
        size * shown,
        group=task,
        item=pl.Series(labels).gather(items.ravel()),
        rank=pl.Series(tier.ravel()),
    )
    return Rankings.from_ranks(table, labels, "unseen")


def _with_values(data: Rankings, kind: str, scores: _Scores) -> Rankings:
    """The data with the covariates that the model made up."""
    if (scores.answer_values is not None or scores.ranker_values is not None) and kind == "counts":
        raise InputError('Rankers with covariates cannot be merged. Use kind="complete".')
    if scores.answer_values is not None:
        entries = unpacked(data)
        values = scores.answer_values[entries["row"], entries["item"]]
        values = (
            values - scores.answer_values[entries["row"], entries["place"]] if kind == "pairs" else values
        )
        data = with_answer_values(data, {f"x{at}": own for at, own in enumerate(values.T, 1)})
    if scores.ranker_values is not None:
        columns = {f"w{at}": own for at, own in enumerate(scores.ranker_values.T, 1)}
        data = data.with_ranker_covariates({"ranker": data.labels, **columns})
    return data


def _long(rankers: int, size: int, **columns: pl.Series) -> pl.DataFrame:
    return pl.DataFrame({"ranker": np.repeat(np.arange(1, rankers + 1), size), **columns})
