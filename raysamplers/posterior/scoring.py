"""Predictions from a model that gives each ranker scores, plus normal noise. They need no imputed rankings.

A ranker's score of an item is its taste times the item's traits. A *sample* is one posterior draw of both.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import rated_rows
from raysamplers.posterior.summaries import rank_type, ranks_of


class Known(NamedTuple):
    """What some rankers' answers fix about some items. A key is ranker * items + item."""

    keys: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray, values: np.ndarray) -> "Known":
        """From keys in any order."""
        order = np.argsort(keys, kind="stable")
        return cls(keys[order], values[order])

    def find(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of these keys are known, and the values of those."""
        at = np.searchsorted(self.keys, keys)
        found = np.searchsorted(self.keys, keys, "right") == at + 1
        return found, self.values[at[found]]


class Side(NamedTuple):
    """An item in each of some questions, with the answer's covariates less their usual values."""

    item: np.ndarray
    values: np.ndarray
    time: np.ndarray | None = None

    def take(self, chosen: np.ndarray) -> "Side":
        """Some of the questions."""
        return Side(self.item[chosen], self.values[chosen], None if self.time is None else self.time[chosen])


class Scores(NamedTuple):
    """Some rankers, under each sample."""

    tastes: np.ndarray  # (ranker, sample, trait)
    cuts: np.ndarray  # (ranker, sample, cut point)
    rates: np.ndarray  # per ranker: whether it prefers an item by giving it a higher rating
    ratings: Known  # the numbers of the levels that were given
    latent: Known  # (key, sample): the scores, noise included, of items that were ranked


class Scorer(NamedTuple):
    """What a family hands over. `score` takes some rankers and their rows, and must be thread-safe."""

    traits: np.ndarray  # (sample, item, trait)
    levels: np.ndarray  # the possible ratings, rising; empty if there are none
    score: Callable[[Rankings, np.ndarray], Scores]
    margin: np.ndarray  # per sample: two noisy scores that are nearer than this tie
    covariates: list[str]  # of an answer
    usual: np.ndarray  # per covariate: the value that adds nothing
    effects: np.ndarray  # (sample, covariate)
    drift: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None
    """For some items and times, what is added to each score and to its variance, as (question, sample)."""

    @property
    def has_ties(self) -> bool:
        """Whether two items can tie."""
        return bool(len(self.levels) or self.margin.any())

    def values_each(self, rankers: Rankings | None = None) -> int:
        """About how many numbers it takes to hold one question, or one of these rankers."""
        samples, n, traits = self.traits.shape
        ranks = rankers is not None and not (len(self.levels) and rated_rows(rankers).all())
        return int(samples * (traits + len(self.levels) + n * ranks))

    def _latent(self, scores: Scores, ranker: np.ndarray, side: Side) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the noisy score (question, sample), and its variance."""
        means = np.einsum("qst,sqt->qs", scores.tastes[ranker], self.traits[:, side.item])
        means += side.values @ self.effects.T
        found, values = scores.latent.find(ranker * self.traits.shape[1] + side.item)
        means[found] = values
        if self.drift is None or side.time is None:
            return means, 1.0 - found[:, None]
        shift, variance = self.drift(side.item, side.time)
        return means + shift, 1.0 + variance

    def chances(
        self, scores: Scores, ranker: np.ndarray, side: Side, *, as_given: bool = False
    ) -> np.ndarray:
        """(question, sample, level). With `as_given`, a rating in the data is certain."""
        below = ndtr(
            scores.cuts[ranker] - self._latent(scores, ranker, side)[0][:, :, None], dtype=np.float64
        )
        chances = np.diff(below, prepend=0, append=1)
        if as_given:
            found, level = scores.ratings.find(ranker * self.traits.shape[1] + side.item)
            chances[found] = np.eye(len(self.levels))[level][:, None]
        return chances

    def contest(self, scores: Scores, ranker: np.ndarray, a: Side, b: Side) -> np.ndarray:
        """(question, 2): the probability that a beats b, with a tie as half, and that of a tie."""
        found, rates = np.zeros((len(ranker), 2)), scores.rates[ranker]
        if rates.any():
            first, second = (
                self.chances(scores, ranker[rates], own.take(rates), as_given=True) for own in (a, b)
            )
            beaten = np.cumsum(second, axis=2) - second / 2
            found[rates] = np.stack([(first * own).sum(axis=2).mean(axis=1) for own in (beaten, second)], 1)
        (first, open_a), (second, open_b) = (
            self._latent(scores, ranker[~rates], own.take(~rates)) for own in (a, b)
        )
        noise = np.sqrt(open_a + open_b + 1e-24)
        wins, holds = (
            ndtr((first - second + edge) / noise).mean(axis=1) for edge in (-self.margin, self.margin)
        )
        found[~rates] = np.column_stack([(wins + holds) / 2, holds - wins])
        return found

    def everything(self, scores: Scores, ranker: int) -> np.ndarray:
        """(sample, item): one ranker's scores without noise."""
        return np.asarray((self.traits @ scores.tastes[ranker][:, :, None])[:, :, 0])

    def rankings(self, rankers: Rankings, rows: np.ndarray, size: int, seed: int) -> np.ndarray:
        """What `Family.imputer` gives. Each sample serves as many of the `size` draws as it must."""
        from scipy.stats import truncnorm

        scores, (samples, n, _) = self.score(rankers, rows), self.traits.shape
        found, at = np.empty((len(rows), size, n), rank_type(n)), np.arange(size) * samples // size
        for ranker, row in enumerate(rows):
            rng, mean, keys = (
                np.random.default_rng([seed, row]),
                self.everything(scores, ranker)[at],
                ranker * n + np.arange(n),
            )
            z = mean + rng.standard_normal(mean.shape)
            ranked, values = scores.latent.find(keys)
            z[:, ranked] = values.T[at]
            rated, level = scores.ratings.find(keys)
            if rated.any():
                edges = np.pad(scores.cuts[ranker][at], ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
                low, high = (edges[:, level + end] - mean[:, rated] for end in (0, 1))
                z[:, rated] = mean[:, rated] + truncnorm.ppf(rng.random(low.shape), low, high)
            found[ranker] = ranks_of(z) - 1
        return found
