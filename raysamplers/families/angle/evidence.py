"""The probability of rankers' answers under draws of the parameters.

For a complete ranking it is a formula. For other answers it is a sum over the rankings that agree with them,
estimated without bias by annealed importance sampling, one run for each draw.
"""

import math
from collections.abc import Iterator

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import is_complete
from raysamplers.data.storage import Entries
from raysamplers.engine.contract import Arrays
from raysamplers.families.angle.latent import Mixture, Work, new_work, refresh, score
from raysamplers.families.angle.normalizer import rank_length
from raysamplers.families.shared.completions import complete_rankings
from raysamplers.kernels.constraints import classify, random_compatible_ranking
from raysamplers.kernels.jit import kernel
from raysamplers.kernels.rng import restart
from raysamplers.posterior.summaries import spaced_draws

_BATCH = 1_000_000  # log weights that are held at a time


def thinned(draws: Arrays, most: int) -> Arrays:
    """At most `most` evenly spaced draws of kappa, theta and tau, with the chains joined."""
    chains, length = draws["kappa"].shape[:2]
    used = min(most, chains * length)
    at = spaced_draws(chains, length, used)
    return {name: draws[name][at] for name in ("kappa", "theta", "tau")}


def temperatures(stacked: Mixture) -> int:
    """Annealing steps: enough for a log weight's variance, about kappa^2 / (n steps), to stay small."""
    n = stacked.pull.shape[-1]
    variance = (stacked.pull**2).sum(axis=-1).mean(axis=0).max() * rank_length(n) ** 2 / (n - 1)
    return int(np.clip(2 * variance, 8, 200))


def affordable(data: Rankings, stacked: Mixture, budget: float, fewest: int, most: int) -> int:
    """How many draws can be weighed for all rows in about `budget` simple steps."""
    each = np.where(is_complete(data), 1, 10 * temperatures(stacked)).sum() * stacked.pull[0].size
    return int(np.clip(budget / each, fewest, most))


def log_weights(data: Rankings, stacked: Mixture, key: int) -> Iterator[tuple[np.ndarray, np.ndarray, bool]]:
    """Batches of rows, their log P(cluster, answers) as (row, draw, cluster), and whether they are complete."""
    (draws, count, n), complete = stacked.pull.shape, is_complete(data)
    work, steps, size = new_work(n, count), temperatures(stacked), max(1, _BATCH // max(draws * count, n))
    for known in (True, False):
        chosen = np.flatnonzero(complete == known)
        for first in range(0, len(chosen), size):
            rows = chosen[first : first + size]
            if known:
                values = (
                    complete_rankings(data.take(rows), complete[rows]) @ stacked.pull.reshape(-1, n).T
                ).reshape(-1, draws, count)
            else:
                values = np.empty((len(rows), draws, count))
                _anneal(data.entries, rows, stacked, steps, key, work, values)
            yield rows, values + stacked.offset, known


def averaged(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From a batch of log weights: each row's log probability, its standard error, and its clusters' shares."""
    top, draws = values.max(axis=(1, 2)), values.shape[1]
    weights = np.exp(values - top[:, None, None])
    each = weights.sum(axis=2)
    mean = each.mean(axis=1)
    error = each.std(axis=1) / mean / math.sqrt(max(draws - 1, 1))
    return top + np.log(mean), error, weights.mean(axis=1) / mean[:, None]


@kernel
def _anneal(
    entries: Entries, rows: np.ndarray, stacked: Mixture, steps: int, key: int, work: Work, out: np.ndarray
) -> None:
    draws, count, n = stacked.pull.shape
    ranking = np.empty(n, np.int16)
    for k in range(len(rows)):
        row = rows[k]
        n_classes = classify(entries, row, work.classes)
        for d in range(draws):
            restart(work.rng, key, d, row)
            for c in range(count):
                pull, order, heat = stacked.pull[d, c], stacked.order[d, c], 0.0
                total = random_compatible_ranking(entries, row, work.rng, ranking, work.classes, work.scratch)
                for step in range(1, steps + 1):
                    if step > 1:
                        refresh(entries, row, n_classes, pull, order, heat, ranking, work)
                    warmer = (step / steps) ** 1.5
                    total, heat = total + (warmer - heat) * score(pull, ranking), warmer
                out[k, d, c] = total
