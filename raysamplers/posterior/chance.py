"""How probable the answers would be if every ranker held a ranking drawn uniformly at random."""

import math

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Entries
from raysamplers.kernels.constraints import PAIRS, Classes, new_classes, random_compatible_ranking
from raysamplers.kernels.jit import kernel
from raysamplers.kernels.rng import new_stream, restart, stream_key

_STEPS, _FEWEST_TRIALS, _MOST_TRIALS = 2e9, 16, 200_000


def log_chance(data: Rankings, seed: int) -> tuple[float, float]:
    """The log probability and its standard error. Only for pairs is it estimated, by importance sampling."""
    entries, n = data.entries, data.n_items
    steps = float((n * (np.diff(entries.start) + 10.0))[entries.kind == PAIRS].sum())
    trials = int(np.clip(_STEPS / (steps + 1), _FEWEST_TRIALS, _MOST_TRIALS))
    logs, variances = _count(entries, trials, stream_key(seed, "chance"), new_classes(n), new_stream())
    value = entries.count @ (logs + variances / 2 - math.lgamma(n + 1))
    return float(value), math.sqrt(np.square(entries.count, dtype=np.float64) @ variances)


@kernel
def _count(
    entries: Entries, trials: int, key: int, classes: Classes, rng: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log of the number of rankings that agree with each row, and the variance of that estimate."""
    n, rows = len(classes.of_item), len(entries.count)
    logs, variances = np.zeros(rows), np.zeros(rows)
    ranking, work = np.zeros(n, np.int16), np.zeros((3, n + 3), np.int32)
    for row in range(rows):
        restart(rng, key, row, row)
        tried, top, total, square = trials if entries.kind[row] == PAIRS else 1, 0.0, 0.0, 0.0
        for _ in range(tried):
            found = random_compatible_ranking(entries, row, rng, ranking, classes, work)
            shrink, weight = math.exp(min(top - found, 0.0)), math.exp(min(found - top, 0.0))
            top, total, square = max(top, found), total * shrink + weight, square * shrink**2 + weight**2
        logs[row], variances[row] = top + math.log(total / tried), max(square / total**2 - 1.0 / tried, 0.0)
    return logs, variances
