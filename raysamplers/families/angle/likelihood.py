"""The probability of a ranker's answers and cluster, under draws of the parameters.

A complete ranking has the formula of section 4.2. Any other answer is a sum of that over its completions (section
4.1), which are listed if they are few and otherwise annealed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import is_complete, says_nothing
from raysamplers.data.storage import Entries
from raysamplers.engine.contract import Arrays
from raysamplers.families.angle.latent import Mixture, Work, mixtures, new_work, refresh, score
from raysamplers.families.angle.normalizer import rank_length
from raysamplers.families.angle.options import AngleOptions
from raysamplers.families.shared import completions
from raysamplers.families.shared.completions import Sums, complete_rankings, summed
from raysamplers.kernels.annealing import Annealing, anneal, steps_and_runs
from raysamplers.kernels.constraints import classify, random_compatible_ranking
from raysamplers.kernels.jit import inline, kernel
from raysamplers.kernels.rng import restart, stream_key
from raysamplers.posterior.family import Weigh
from raysamplers.posterior.results import Selection

_BATCH = 1_000_000  # values that are held at a time
_TOGETHER = 1000  # draws times clusters under which all rankings are listed at a time
_FEW_ANSWERS = 200  # with more incomplete ones, listing their completions would slow a fit down


def likelihood(model: AngleOptions, selection: Selection) -> Weigh:
    """See `Family.likelihood`."""
    under = Likelihood(
        selection, selection.results.details["normalizer"]["method"], stream_key(selection.seed, "likelihood")
    )
    return lambda rankers, rows, effort: under.by_cluster(
        rankers, rows, *steps_and_runs(effort, under.steps)
    ).mixed()


class Likelihood:
    """The likelihood under draws of kappa, theta and tau. If `hurried`, many answers are annealed, not listed."""

    def __init__(
        self, draws: Arrays | Selection, normalizer: str, key: int, *, hurried: bool = False
    ) -> None:
        self.draws, self.key, self.hurried = mixtures(draws, normalizer), key, hurried
        self.log_tau, n = np.log(np.maximum(draws["tau"], 1e-300)), self.draws.pull.shape[-1]
        variance = (self.draws.pull**2).sum(axis=-1).mean(axis=0).max() * rank_length(n) ** 2 / (n - 1)
        # A run's log weight has a variance of about kappa^2 / (n steps), which must stay small.
        self.steps = int(np.clip(2 * variance, 8, 200))

    def affordable(self, data: Rankings, budget: float, fewest: int, most: int) -> int:
        """How many draws, or annealing runs, all rows can have for about `budget` simple steps."""
        each = np.where(is_complete(data), 1, 10 * self.steps).sum() * self.draws.pull[0].size
        return int(np.clip(budget / each, fewest, most))

    def batches(self, data: Rankings, runs: int = 1) -> Iterator[tuple[np.ndarray, Sums]]:
        """Some rows at a time, and their `by_cluster`. One run has no error of its own to state."""
        size = max(1, _BATCH // max(self.log_tau.size, data.n_items))
        listing = not self.hurried or bool((~is_complete(data)).sum() <= _FEW_ANSWERS)
        for first in range(0, data.n_rows, size):
            rows = np.arange(first, min(first + size, data.n_rows))
            yield rows, self.by_cluster(data.take(rows), rows, self.steps, runs, listing=listing)

    def total(self, data: Rankings, runs: int = 1) -> tuple[float, float]:
        """The log-likelihood of all rankers under the first draw, and its standard error."""
        values, errors = np.concatenate([sums.mixed() for _, sums in self.batches(data, runs)], axis=1)
        return Sums(values[:, 0], errors[:, 0]).total(data.entries.count)

    def by_cluster(
        self, rankers: Rankings, ids: np.ndarray, steps: int, runs: int, *, listing: bool = True
    ) -> Sums:
        """(row, draw, cluster): the log probability of the answers and the cluster. `ids` key the streams."""
        draws, count, n = self.draws.pull.shape
        size = max(1, _TOGETHER // count) if n <= completions.MOST_ITEMS else draws
        parts = [
            self._some(slice(first, first + size), rankers, ids, steps, runs, listing)
            for first in range(0, draws, size)
        ]
        sums = parts[0] if len(parts) == 1 else Sums(*np.concatenate(parts, axis=2))
        blank = says_nothing(rankers)  # these are certain, whatever the normaliser's error
        sums.values[blank], sums.errors[blank] = self.log_tau, 0.0
        return sums

    def _some(
        self, draws: slice, rankers: Rankings, ids: np.ndarray, steps: int, runs: int, listing: bool
    ) -> Sums:
        mixture, key = Mixture(*(values[draws] for values in self.draws)), stream_key(self.key, draws.start)
        shape, n = mixture.offset.shape, rankers.n_items

        def of_rankings(rankings: np.ndarray) -> np.ndarray:
            return (rankings @ mixture.pull.reshape(-1, n).T).reshape(-1, *shape) + mixture.offset

        def annealed(rows: np.ndarray) -> Sums:
            sums = Sums(*np.empty((2, len(rows), *shape)))
            _anneal(
                rankers.entries, mixture, Annealing(rows, ids[rows], key, steps, runs), new_work(n, 1), sums
            )
            return sums

        known = is_complete(rankers)
        if known.all():
            return Sums(of_rankings(complete_rankings(rankers, known)), np.zeros((len(known), *shape)))
        if listing:
            return summed(rankers, of_rankings, annealed)
        sums = Sums(*np.zeros((2, len(known), *shape)))
        sums.values[known] = of_rankings(complete_rankings(rankers, known))
        sums.values[~known], sums.errors[~known] = annealed(np.flatnonzero(~known))
        return sums


class _Path(NamedTuple):
    """From the rankings that agree with an answer to their posterior in one cluster."""

    entries: Entries
    row: int
    n_classes: int
    pull: np.ndarray
    order: np.ndarray
    ranking: np.ndarray
    work: Work


@kernel
def _anneal(entries: Entries, draws: Mixture, how: Annealing, work: Work, sums: Sums) -> None:
    (rows, ids, key, steps, runs), ranking = how, np.empty(draws.pull.shape[2], np.int16)
    for k in range(len(rows)):
        n_classes = classify(entries, rows[k], work.classes)
        for d in range(len(draws.offset)):
            restart(work.rng, key, d, ids[k])
            for c in range(draws.offset.shape[1]):
                path = _Path(entries, rows[k], n_classes, draws.pull[d, c], draws.order[d, c], ranking, work)
                value, error = anneal(_begin, _value, _move, path, steps, runs)
                sums.values[k, d, c], sums.errors[k, d, c] = value + draws.offset[d, c], error


@inline
def _begin(path: _Path) -> float:
    work = path.work
    return random_compatible_ranking(
        path.entries, path.row, work.rng, path.ranking, work.classes, work.scratch
    )


@inline
def _value(path: _Path) -> float:
    return score(path.pull, path.ranking)


@inline
def _move(path: _Path, heat: float) -> None:
    refresh(path.entries, path.row, path.n_classes, path.pull, path.order, heat, path.ranking, path.work)
