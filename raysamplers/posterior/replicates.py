"""Answers that a fit's rankers might have given: under each draw, how much they like what they were asked about."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from raysamplers.data.mentions import Mentions, mentions_of
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import answer_values, with_counts
from raysamplers.data.storage import Kind
from raysamplers.data.times import times_of
from raysamplers.data.weights import typical_counts
from raysamplers.machine import local_cpus
from raysamplers.posterior.results import Selection
from raysamplers.posterior.scoring import Scorer

_MOST_VALUES, _FEWEST_RANKERS = 60_000, 20  # in one replicate


class Asked(NamedTuple):
    """Some rankers of a fit, one to a row."""

    rankers: Rankings
    rows: np.ndarray  # in the fit's data
    mentions: Mentions
    rng: np.random.Generator

    def clusters(self, shares: np.ndarray) -> np.ndarray:
        """A random cluster for each ranker."""
        return self.rng.choice(len(shares), len(self.rows), p=shares / shares.sum())


def sample(data: Rankings, seed: int, *, whole_rankings: bool) -> Asked:
    """The rankers who answered, or a random part of them if simulating all would take too long."""
    entries, rng = data.entries, np.random.default_rng([seed, 5])
    sizes = np.diff(entries.start) * np.where(entries.kind == Kind.PAIRS, 2, 1)
    values = np.where(
        whole_rankings | (entries.kind == Kind.POSITIONS), np.maximum(sizes, data.n_items), sizes
    )
    counts = typical_counts(data) * (sizes > 0)
    size = min(max(int(_MOST_VALUES / np.average(values, weights=counts)), _FEWEST_RANKERS), counts.sum())
    rows = np.searchsorted(np.cumsum(counts), np.sort(rng.choice(counts.sum(), size, False)), "right")
    rankers = with_counts(data.take(rows), np.ones(size))
    return Asked(rankers, rows, mentions_of(rankers), rng)


def imputed(
    impute: Callable[[Rankings, np.ndarray], np.ndarray], draws: Selection, asked: Asked
) -> Iterator[np.ndarray]:
    """Likings from the complete rankings of new rankers. If the model has mistakes, pairs get their share."""
    mentions, size = asked.mentions, len(asked.rows)
    blank = Rankings.from_orders([[]] * size, draws.data.items)
    with ThreadPoolExecutor(local_cpus()) as threads:
        parts = np.array_split(np.arange(size), min(local_cpus(), size))
        rankings = np.concatenate(list(threads.map(lambda rows: impute(blank.take(rows), rows), parts)))
    mistakes = draws["mistake"] if "mistake" in draws.results.draws else np.zeros(draws.size)
    for draw, mistake in enumerate(mistakes):
        liking = -1.0 * rankings[mentions.row, draw, mentions.item]
        slips = mentions.paired[asked.rng.random(len(mentions.paired)) < mistake]
        liking[slips], liking[slips + 1] = liking[slips + 1], liking[slips]
        yield liking


def scored(scorer: Scorer, draws: Selection, asked: Asked) -> Iterator[np.ndarray]:
    """Likings from the rankers' own scores and their answers' covariates, with fresh noise in every list."""
    mentions, paired = asked.mentions, asked.mentions.paired
    tastes = scorer.score(asked.rankers, asked.rows).tastes
    values = answer_values(asked.rankers, scorer.covariates)[mentions.entry] - scorer.usual
    values[paired] += scorer.usual
    values[mentions.entry < 0] = 0
    shift = variance = np.zeros((1, len(scorer.traits)))
    if scorer.drift is not None:
        entry = np.where(mentions.entry < 0, asked.rankers.entries.start[mentions.row], mentions.entry)
        entry[paired + 1] = entry[paired]
        shift, variance = scorer.drift(mentions.item, times_of(asked.rankers)[entry])
    for draw in np.arange(draws.size) % len(scorer.traits):
        mean = np.einsum("mt,mt->m", tastes[mentions.row, draw], scorer.traits[draw, mentions.item])
        liking = asked.rng.normal(
            mean + values @ scorer.effects[draw] + shift[:, draw], np.sqrt(1 + variance[:, draw])
        )
        ties = paired[np.abs(liking[paired] - liking[paired + 1]) < scorer.margin[draw]]
        liking[ties] = liking[ties + 1]
        yield liking
