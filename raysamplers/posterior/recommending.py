"""Each ranker's best unseen items: by what it would choose and like, by its scores, or by imputed ranks."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from scipy.sparse import csr_array
from scipy.special import ndtr

from raysamplers.data import storage, tables
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import unpacked
from raysamplers.engine.contract import Arrays
from raysamplers.options import choice
from raysamplers.posterior.choosing import Choices
from raysamplers.posterior.prediction import Imputer
from raysamplers.posterior.scoring import Scorer, Scores, Side

ORDERS = ("liked", "score")
_LIKED = 0.75  # of the way up the scale
_CANDIDATES = 4  # times k: the items that are looked at first
_RIVALS = 500  # items in each sample, beyond which an even share of them stands for all in a mean rank
_BATCH_CHANCES = 2_000_000
_ROUNDING = 1e-5  # an item must not outrank itself


def recommend(imputer: Imputer, k: int, rankers: list[Any] | None, by: str) -> pl.DataFrame:
    """See `Fit.recommend`."""
    data, scorer, rows = imputer.data, imputer.scorer, np.arange(imputer.data.n_rows)
    if rankers is not None:
        chosen = [rankers] if isinstance(rankers, str | int) else rankers
        rows = imputer.rows(pl.Series([tables.label_of(label) for label in chosen], dtype=pl.String))
    choices = Choices.among(imputer.fit.results.arrays) if choice("by", by, ORDERS) == "liked" else None
    if by == "liked" and choices is None:
        why = (
            "was stored without a model of"
            if scorer and len(scorer.levels)
            else "has no scale of ratings to tell"
        )
        warnings.warn(
            f'This fit {why} what rankers choose and like, so items are in order of preference, as with by="score" '
            "(--by score).",
            stacklevel=3,
        )
    k = min(k, data.n_items)
    if scorer is None or not len(rows):
        found = [_by_ranks(data, k, rows[:0], np.empty((0, 1, data.n_items), np.int16))]
        found += imputer.map(rows, partial(_by_ranks, data, k))
    else:
        found = list(imputer.map(rows, _Scored(scorer, data, k, choices).best))
    table = pl.concat(map(pl.DataFrame, found))
    return table.with_columns(
        ranker=data.labels.gather(table["ranker"]), item=pl.Series(data.items).gather(table["item"])
    )


def _by_ranks(data: Rankings, k: int, rows: np.ndarray, rankings: np.ndarray) -> Arrays:
    seen = _mentioned(data.take(rows)).toarray() > 0
    mean_rank = np.where(seen, np.inf, rankings.mean(axis=1) + 1)
    top = np.argsort(mean_rank, axis=1, kind="stable")[:, :k]
    unseen = np.where(seen[:, None], np.int16(data.n_items), rankings)
    cut = np.partition(unseen, k - 1, axis=2)[:, :, k - 1 : k]
    columns = {
        "ranker": np.repeat(rows, k),
        "rank": np.tile(np.arange(1, k + 1), len(rows)),
        "item": top.ravel(),
        "probability": (np.take_along_axis(unseen, top[:, None], 2) <= cut).mean(axis=1).ravel(),
        "mean_rank": np.take_along_axis(mean_rank, top, 1).ravel(),
    }
    return {name: values[np.isfinite(columns["mean_rank"])] for name, values in columns.items()}


class _Scored:
    """Recommendations from personal scores. With `choices`, a ranker's cost hardly depends on the number of items."""

    def __init__(self, scorer: Scorer, data: Rankings, k: int, choices: Choices | None) -> None:
        self.scorer, self.data, self.k, self.choices = scorer, data, k, choices
        n, self.centre = data.n_items, scorer.traits.mean(axis=1)
        if choices is not None:
            low, high = scorer.levels[[0, -1]]
            self.liking = int(np.searchsorted(scorer.levels, low + _LIKED * (high - low))) - 1  # a cut point
            rng = np.random.default_rng(0)
            self.rivals = np.stack([own[rng.choice(n, min(n, _RIVALS), False)] for own in scorer.traits])

    def best(self, rows: np.ndarray, scores: Scores) -> Arrays:
        """For a batch of rankers."""
        mentioned, step, each = (
            _mentioned(self.data.take(rows)),
            max(_BATCH_CHANCES // self.data.n_items, 1),
            [],
        )
        for at, row in enumerate(rows):
            unseen = np.ones(self.data.n_items, bool)
            unseen[mentioned.indices[slice(*mentioned.indptr[at : at + 2])]] = False
            if self.choices is None:
                found = self._preferred(scores, at, np.flatnonzero(unseen))
            else:
                if at % step == 0:
                    chances = self.choices.chances(mentioned[at : at + step])
                found = self._liked(scores, at, np.flatnonzero(unseen), chances[at % step])
            size = len(found["item"])
            each.append({"ranker": np.full(size, row), "rank": np.arange(1, size + 1)} | found)
        return {name: np.concatenate([own[name] for own in each]) for name in each[0]}

    def _preferred(self, scores: Scores, ranker: int, unseen: np.ndarray) -> Arrays:
        """The items with the best mean ranks, among those with the best mean scores."""
        own = self.scorer.everything(scores, ranker)
        items = unseen[np.argsort(-own.mean(axis=0)[unseen], kind="stable")[: _CANDIDATES * self.k]]
        mean_rank = _mean_ranks(own[:, items], own, own.shape[1])
        order = np.argsort(mean_rank, kind="stable")[: self.k]
        items, chance = items[order], _among_best(own[:, items[order]], own[:, unseen])
        return {"item": items, "probability": chance, "mean_rank": mean_rank[order]} | self._expected(
            scores, ranker, items
        )

    def _liked(self, scores: Scores, ranker: int, unseen: np.ndarray, chosen: np.ndarray) -> Arrays:
        """An item's chance of being chosen bounds its worth, so few items' scores are needed."""
        taste, cut = scores.tastes[ranker][:, :, None], scores.cuts[ranker][:, [self.liking]]

        def liked(items: np.ndarray) -> np.ndarray:
            return np.asarray(ndtr((self.scorer.traits[:, items] @ taste)[:, :, 0] - cut))

        items = unseen
        if len(unseen) > (first := _CANDIDATES * self.k):
            likeliest = unseen[np.argpartition(-chosen[unseen], first)[:first]]
            least = np.partition(liked(likeliest) * chosen[likeliest], -self.k, axis=1)[:, -self.k].min()
            items = unseen[chosen[unseen] >= least]
        worth = (likes := liked(items)) * chosen[items]
        order = np.argsort(-worth.mean(axis=0), kind="stable")[: self.k]
        top, rivals = ((own @ taste)[:, :, 0] for own in (self.scorer.traits[:, items[order]], self.rivals))
        return {
            "item": items[order],
            "probability": _among_best(worth[:, order], worth),
            "mean_rank": _mean_ranks(top, rivals, len(chosen)),
            **self._expected(scores, ranker, items[order]),
            "chosen": chosen[items[order]].astype(np.float64),
            "liked": likes[:, order].mean(axis=0, dtype=np.float64),
        }

    def _expected(self, scores: Scores, ranker: int, items: np.ndarray) -> Arrays:
        scorer = self.scorer
        own = ((scorer.traits[:, items] - self.centre[:, None]) @ scores.tastes[ranker][:, :, None])[:, :, 0]
        lower, upper = np.quantile(own, [0.025, 0.975], axis=0)
        found = {"score": own.mean(axis=0, dtype=np.float64), "lower": lower, "upper": upper}
        if len(scorer.levels):
            side = Side(items, np.zeros((len(items), len(scorer.usual))))
            found["rating"] = (
                scorer.chances(scores, np.full(len(items), ranker), side).mean(axis=1) @ scorer.levels
            )
        return found


def _mean_ranks(own: np.ndarray, rivals: np.ndarray, n: int) -> np.ndarray:
    """Among n items, from the scores (sample, item) of some of them, and of all or an even share as `rivals`."""
    above = (rivals[:, None] > own[:, :, None] + _ROUNDING * np.abs(own[:, :, None])).sum(axis=(0, 2))
    return np.asarray(1 + above * n / rivals.size)


def _among_best(own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """How often each of k columns (sample, item) is among the k largest of the `others`, which include them."""
    k = own.shape[1]
    return np.asarray((own >= np.partition(others, -k, axis=1)[:, [-k]]).mean(axis=0)) if k else np.zeros(0)


def _mentioned(rankers: Rankings) -> csr_array:
    """(ranker, item): 1 where an answer names the item."""
    entries = unpacked(rankers)
    losers = entries.filter(pl.col("kind") == storage.Kind.PAIRS).select("row", item="place")
    cells = pl.concat([entries.select("row", "item"), losers]).unique().to_numpy().T
    return csr_array((np.ones(cells.shape[1], np.float32), tuple(cells)), (rankers.n_rows, rankers.n_items))
