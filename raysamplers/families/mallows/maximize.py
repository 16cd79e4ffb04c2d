"""The best consensus and scale for a weighted list of complete rankings."""

import numpy as np

from raysamplers.families.mallows.normalizers.curves import evaluate
from raysamplers.families.mallows.state import Curve, Spec
from raysamplers.kernels.distances import HAMMING, KENDALL, distance_after, measure, move
from raysamplers.kernels.jit import kernel

_LONGEST_MOVE = 12  # for Cayley and Ulam, whose every trial visits every ranking


def rank_counts(rankings: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(item, rank): the total weight of the rankings that give the item that rank."""
    return np.stack([np.bincount(ranks, weights, rankings.shape[1]) for ranks in rankings.T])


def assignment_costs(metric: int, counts: np.ndarray) -> np.ndarray:
    """(item, consensus rank): the total of an additive distance, from the `rank_counts`."""
    offsets = np.abs(np.arange(len(counts))[:, None] - np.arange(len(counts))).astype(np.float64)
    return counts @ (offsets, offsets**2, offsets > 0)[metric]


def best_consensus(metric: int, rankings: np.ndarray, weights: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The ranking of least weighted distance: exactly for additive distances, else by descent from `start`."""
    n, order = len(start), np.argsort(start).astype(np.uint16)
    kept = weights > 1e-6 * weights.max()
    rankings, weights = rankings[kept], weights[kept]
    if not len(weights):
        return start
    if metric <= HAMMING:
        from scipy.optimize import linear_sum_assignment

        cost = assignment_costs(metric, rank_counts(rankings, weights))
        best = linear_sum_assignment(cost)[1]
        improves = cost[np.arange(n), best].sum() < cost[np.arange(n), start].sum() * (1 - 1e-12)
        return best.astype(np.int16) if improves else start
    if metric == KENDALL:
        _descend_kendall(rankings, weights, order)
    else:
        _descend_listed(metric, np.ascontiguousarray(rankings[:, order]), weights, order)
    return np.argsort(order).astype(np.int16)


@kernel
def _descend_kendall(rankings: np.ndarray, weights: np.ndarray, order: np.ndarray) -> None:
    """Moves each item to its best position until none gains."""
    n = len(order)
    margin = np.zeros((n, n))
    for unit in range(len(rankings)):
        for a in range(n):
            for b in range(n):
                margin[a, b] += weights[unit] * np.sign(rankings[unit, b] - rankings[unit, a])
    improved = True
    while improved:
        improved = False
        for i in range(n):
            best, target = -1e-9, i
            for step in (-1, 1):
                change, j = 0.0, i + step
                while 0 <= j < n:
                    change += step * margin[order[i], order[j]]
                    if change < best:
                        best, target = change, j
                    j += step
            improved |= target != i
            move(order, i, target, True)


@kernel
def _descend_listed(metric: int, relative: np.ndarray, weights: np.ndarray, order: np.ndarray) -> None:
    """Takes every swap or leap that gains, until none does."""
    n, spare = len(order), np.empty(len(order), np.int16)
    now, proposed = np.empty(len(weights), np.int64), np.empty(len(weights), np.int64)
    for unit in range(len(weights)):
        now[unit] = measure(metric, relative[unit], spare)
    improved = True
    while improved:
        improved = False
        for i in range(n):
            for j in range(max(0, i - _LONGEST_MOVE), min(n, i + _LONGEST_MOVE + 1)):
                for leaping in (False, True):
                    if abs(i - j) < 2 if leaping else j <= i:
                        continue
                    change = 0.0
                    for unit in range(len(weights)):
                        proposed[unit] = distance_after(
                            metric, relative[unit], now[unit], i, j, leaping, spare
                        )
                        change += weights[unit] * (proposed[unit] - now[unit])
                    if change < -1e-9:
                        improved = True
                        move(order, i, j, leaping)
                        for unit in range(len(weights)):
                            move(relative[unit], i, j, leaping)
                            now[unit] = proposed[unit]


class Scales:
    """Finds modes of alpha on a fine grid, refined by a parabola."""

    def __init__(self, spec: Spec, curve: Curve) -> None:
        n = len(spec.prior_rho)
        self.rates = np.exp(np.linspace(curve.knots[0], curve.knots[-1], 4000))
        self.log_z, self.alphas = evaluate(curve, self.rates), self.rates * n
        self.log_prior = max(spec.alpha_shape - 1, 0) * np.log(self.alphas) - spec.alpha_rate * self.alphas

    def best(self, sizes: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """The mode of alpha for clusters of these sizes and total distances."""
        density = self.log_prior - np.outer(distances, self.rates) - np.outer(sizes, self.log_z)
        at = np.clip(density.argmax(axis=1), 1, len(self.rates) - 2)
        left, middle, right = (density[np.arange(len(at)), at + side] for side in (-1, 0, 1))
        shift = np.clip((right - left) / np.maximum(2 * (2 * middle - left - right), 1e-300), -1, 1)
        return self.alphas[at] * (self.rates[1] / self.rates[0]) ** shift

    def moderate(self) -> float:
        """An alpha at which rankers are a third nearer to the consensus than chance."""
        means = -np.diff(self.log_z) / np.diff(self.rates)
        return float(self.alphas[np.argmax(means < means[0] * 2 / 3)])
