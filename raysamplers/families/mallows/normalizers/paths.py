"""log Z by path sampling, for Spearman and Ulam with too many items for the exact value.

The slope of log Z in the rate is minus the mean distance, which a Markov chain estimates at each node. The
slope is also all that alpha's posterior depends on.
"""

import math
from dataclasses import dataclass

import numpy as np

from raysamplers.families.mallows.class_swaps import swap_within
from raysamplers.families.mallows.normalizers.curves import log_rate_range
from raysamplers.families.mallows.state import Scratch, new_scratch
from raysamplers.kernels.casts import i64
from raysamplers.kernels.distances import SPEARMAN, measure
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.rng import accept, below, new_stream, stream_key

_SPACING = 0.125
_BATCHES = 20


@dataclass(frozen=True)
class Path:
    """The mean distance at each node, its standard error, and the effective number of samples behind it."""

    n: int
    log_rates: np.ndarray
    means: np.ndarray
    errors: np.ndarray
    effective: np.ndarray

    def log_z(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values and standard errors. log Z is known at both ends, and the error is spread between them."""
        from scipy.interpolate import CubicSpline

        nodes, at_zero = self.log_rates, math.lgamma(self.n + 1)
        slope = np.exp(nodes) * self.means
        drop = CubicSpline(nodes, slope).antiderivative()
        variance = np.cumsum((_SPACING * np.exp(nodes) * self.errors) ** 2)
        share = CubicSpline(nodes, variance / variance[-1])
        at = np.log(np.clip(rates, *np.exp(nodes[[0, -1]])))
        fallen = slope[0] * np.minimum(rates / math.exp(nodes[0]), 1) + drop(at)
        part = np.clip(share(at), 0, 1)
        values = at_zero - fallen - share(at) * (at_zero - slope[0] - drop(nodes[-1]))
        return values, np.sqrt(variance[-1] * part * (1 - part))


def nodes_for(metric: int, n: int) -> np.ndarray:
    """The log rates at which the mean distance is estimated."""
    low, high = log_rate_range(metric, n)
    return np.arange(low, high + _SPACING, _SPACING)


def seconds_per_sample(metric: int, n: int) -> float:
    """A rough cost, for budgets."""
    return 1e-8 * n if metric == SPEARMAN else 2e-7 * n


def estimate_node(problem: tuple[int, int, int], task: tuple[float, int]) -> list[float]:
    """The mean distance, its standard error and the effective sample size at one log rate."""
    (metric, n, seed), (log_rate, samples) = problem, task
    rng, sums = new_stream(stream_key(seed, "path", f"{log_rate:.6f}")), np.zeros((_BATCHES + 2, 2))
    each = max(1, samples // _BATCHES)
    if metric == SPEARMAN:
        _spearman_chain(math.exp(log_rate), each, rng, sums, new_scratch(n, 1, 0))
    else:
        _ulam_chain(n, math.exp(log_rate), each, rng, sums)
    means, squares = sums[2:].T / each  # the first two batches are warm-up
    error = means.std(ddof=1) / math.sqrt(_BATCHES)
    variance = max(squares.mean() - means.mean() ** 2, 0.0)
    return [float(means.mean()), float(error), float(min(variance / error**2, samples) if error else samples)]


@kernel
def _spearman_chain(rate: float, each: int, rng: np.ndarray, sums: np.ndarray, work: Scratch) -> None:
    relative, places, metric = work.images[0], work.held[0], i64(SPEARMAN)
    for p in range(len(places)):
        relative[p] = places[p] = p
    for batch in range(len(sums)):
        for _ in range(each):
            swap_within(metric, relative, places, rate, i64(2), rng, work.lanes, work.spare[0])
            distance = float(measure(metric, relative, work.spare[0]))
            sums[batch, 0] += distance
            sums[batch, 1] += distance * distance


@kernel
def _ulam_chain(n: int, rate: float, each: int, rng: np.ndarray, sums: np.ndarray) -> None:
    """Moves boxes in the Robinson-Schensted shape, whose first row is the longest increasing subsequence."""
    # Taller shapes than this have no weight within floating point.
    height = min(n, int(3.0 * math.sqrt(n)) + 12)
    rows = np.zeros(height + 1, np.int64)
    rows[0] = n
    for _ in range(40 * n * height):
        _move_box(rows, rate, rng)
    for batch in range(len(sums)):
        for _ in range(each):
            total = squares = 0.0
            for _ in range(4 * n):
                _move_box(rows, rate, rng)
                total += n - rows[0]
                squares += (n - rows[0]) ** 2
            sums[batch, 0] += total / (4 * n)
            sums[batch, 1] += squares / (4 * n)


@routine
def _move_box(rows: np.ndarray, rate: float, rng: np.ndarray) -> None:
    height = len(rows) - 1
    # Half of all picks are the first row, which is the one that matters. Both picks follow the same law.
    source, target = max(below(rng, 2 * height) - height, 0), max(below(rng, 2 * height) - height, 0)
    if source == target or rows[source] == rows[source + 1]:
        return
    rows[source] -= 1
    if target == 0 or rows[target] < rows[target - 1]:
        ratio = _growth(rows, target) / _growth(rows, source)
        if accept(rng, rate * ((source == 0) - (target == 0)) - 2.0 * math.log(ratio)):
            source = target
    rows[source] += 1


@routine
def _growth(rows: np.ndarray, row: int) -> float:
    """In proportion to the tableaux of the shape with one more box in `row`, by the determinantal formula."""
    height = row + 1
    while rows[height] > 0:
        height += 1
    above, beneath = 1.0, rows[row] + height - row + 0.0
    for other in range(height):
        if other != row:
            gap = rows[row] - row - rows[other] + other
            above, beneath = above * (gap + 1), beneath * gap
            if abs(beneath) > 1e200:
                above, beneath = above / beneath, 1.0
    return above / beneath
