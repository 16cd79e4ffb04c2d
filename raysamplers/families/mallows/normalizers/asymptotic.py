"""The large-n limit of log Z (Mukherjee 2016), for footrule and Spearman.

(log Z - log n!) / n tends to the best trade-off between cost and entropy among densities on the unit square
with uniform margins. Iterative scaling finds that density on a grid.
"""

import math

import numpy as np

from raysamplers.kernels.distances import FOOTRULE

_CELLS = 1000


def asymptotic_log_z(metric: int, n: int, rates: np.ndarray) -> np.ndarray:
    """The approximation at each rate."""
    places = (np.arange(_CELLS) + 0.5) * n / _CELLS
    cost = np.abs(places[:, None] - places) ** (1 if metric == FOOTRULE else 2)
    return np.array(
        [math.lgamma(n + 1) + n * _limit(np.exp(-np.minimum(rate * cost, 300))) for rate in rates]
    )


def _limit(kernel: np.ndarray) -> float:
    scale = np.ones(_CELLS)
    for _ in range(10_000):
        margin = scale * (kernel @ scale) / _CELLS
        if np.abs(margin - 1).max() < 1e-10:
            break
        scale /= np.sqrt(margin)
    return float(-2 * np.log(scale).mean())
