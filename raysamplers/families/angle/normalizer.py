"""The normaliser Z, the sum of exp(eta . y) over all rankings.

`y` is a ranking, centred and scaled to length one, and `eta` is kappa * theta. Both add up to zero, so for n
items they lie in a space of n - 1 dimensions. There are three ways to Z:

- "exact" sums over the rankings (equation 1), which is a permanent;
- "approximate" is the paper's (appendix A): it replaces the rankings by that space's sphere, and so ignores theta;
- "saddlepoint" follows theta, and stays close at larger kappa.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.angle import permanent
from raysamplers.families.angle.saddlepoint import Room, log_sum, mean_ranks, new_room
from raysamplers.families.angle.vectors import dot
from raysamplers.kernels.distances import sort_items
from raysamplers.kernels.jit import inline, kernel, part, routine

WORRYING_ERROR = 0.1  # in log Z
# Beyond this kappa per item, the saddlepoint serves only where it is refined, and for no more than so many rankers.
SADDLEPOINT_REACH, SADDLEPOINT_RANKERS = 10, 50
NEGLIGIBLE = 1e-140  # weights below this count as zero, so that no product of two is subnormal, and slow


class Table(NamedTuple):
    """Work space for `log_z`. Which arrays are empty tells compiled code which normaliser is meant."""

    order: np.ndarray  # the items by rising theta; empty for "approximate"
    factor: np.ndarray  # (rank, item); this and the next two are empty unless "exact"
    decay: np.ndarray  # exp(-half of each gap between neighbours in that order)
    sums: permanent.Sums
    saddle: Room  # empty for "approximate"


def new_table(n: int, normalizer: str) -> Table:
    """Work space for n items."""
    side, order = n * (normalizer == "exact"), np.zeros(n * (normalizer != "approximate"), np.int64)
    return Table(
        order, np.zeros((side, side)), np.zeros(side), permanent.new_sums(side), new_room(len(order))
    )


@inline
def is_spherical(table: Table) -> bool:
    """Whether the normaliser is the paper's approximation."""
    return len(table.order) == 0


@inline
def is_exact(table: Table) -> bool:
    """Whether the normaliser is the exact sum."""
    return len(table.decay) > 0


@inline
def rank_length(n: int) -> float:
    """The length of a centred ranking."""
    return math.sqrt(n * (n * n - 1.0) / 12.0)


def on_sphere(scores: np.ndarray) -> np.ndarray:
    """Each row centred, and scaled to length one."""
    centred = scores - scores.mean(axis=1, keepdims=True)
    return centred / np.linalg.norm(centred, axis=1, keepdims=True)


@routine
def log_sphere(dimensions: int, x: float) -> float:
    """The log of the mean of exp(x (cosine - 1)) over a sphere: a scaled Bessel function that cannot overflow."""
    nu = 0.5 * dimensions - 1.0
    w = math.sqrt(nu * nu + x * x)
    if w < 100.0 or x * x < 40.0 * nu:
        term, total, k = 1.0, 1.0, 0.0
        while term > 1e-17 * total:
            k += 1.0
            term *= 0.25 * x * x / (k * (k + nu))
            total += term
        return math.log(total) - x
    # Debye's expansion, whose next term is below 3e-11.
    s = (nu / w) ** 2
    u1 = (3.0 - 5.0 * s) / 24.0
    u2 = (81.0 + s * (-462.0 + s * 385.0)) / 1152.0
    u3 = (30375.0 + s * (-369603.0 + s * (765765.0 - s * 425425.0))) / 414720.0
    u4 = (
        4465125.0 + s * (-94121676.0 + s * (349922430.0 + s * (-446185740.0 + s * 185910725.0)))
    ) / 39813120.0
    series = math.log1p((u1 + (u2 + (u3 + u4 / w) / w) / w) / w)
    leading = nu * nu / (w + x) - nu * math.log(0.5 * (nu + w)) - 0.5 * math.log(2.0 * math.pi * w)
    return math.lgamma(nu + 1.0) + leading + series


@routine
def mean_cosine(dimensions: int, x: float) -> float:
    """The mean cosine to the centre under a von Mises-Fisher law of concentration x."""
    return x / dimensions * math.exp(log_sphere(dimensions + 2, x) - log_sphere(dimensions, x))


@routine
def log_z(kappa: float, theta: np.ndarray, table: Table) -> float:
    """log Z."""
    n = len(theta)
    if is_spherical(table):
        return math.lgamma(n + 1.0) + kappa + log_sphere(n - 1, kappa)
    return log_permanent(kappa, theta, table) if is_exact(table) else log_saddlepoint(kappa, theta, table)


@routine
def log_saddlepoint(kappa: float, theta: np.ndarray, table: Table) -> float:
    """The saddlepoint's log Z, for which an exact table has room too."""
    n = len(theta)
    sort_items(theta, table.order)
    strength = 2.0 * kappa * math.sqrt(dot(theta, theta)) / n
    cosine = strength / (1.0 + math.sqrt(1.0 + strength * strength))  # roughly the mean one
    return log_sum(kappa / rank_length(n), theta, table.order, cosine, table.saddle)


@routine
def fill_factors(kappa: float, theta: np.ndarray, table: Table) -> float:
    """Writes each (rank, item)'s factor in a ranking's weight, and returns the modal ranking's log weight.

    Rows and columns are scaled so that the modal ranking has factors of one and no factor is larger.
    """
    n, order, factor, decay = len(theta), table.order, table.factor, table.decay
    per_rank, best = kappa / rank_length(n), 0.0
    sort_items(theta, order)
    for k in range(n - 1):
        decay[k] = math.exp(0.5 * per_rank * (theta[order[k]] - theta[order[k + 1]]))
    for k in range(n):
        item = order[k]
        best += per_rank * theta[item] * (k - 0.5 * (n - 1))
        factor[k, item] = 1.0
        # An item pays for each gap that it crosses: the distance from its score to the middle of that gap.
        for step in (1, -1):
            weight, toll = 1.0, 1.0
            for rank in range(k + step, n if step > 0 else -1, step):
                half = decay[rank - (step > 0)]
                weight *= toll * half
                weight, toll = (weight, toll * half * half) if weight > NEGLIGIBLE else (0.0, 0.0)
                factor[rank, item] = weight
    return best


@part
def log_permanent(kappa: float, theta: np.ndarray, table: Table) -> float:
    """The exact log Z, in n 2^(n-1) steps."""
    best = fill_factors(kappa, theta, table)
    return best + math.log(permanent.permanent(table.factor, table.sums))


@routine
def mean_ranking(table: Table, exact: bool, mean: np.ndarray) -> None:
    """Writes the mean of y, which is the gradient of log Z, after `log_permanent` or else `log_saddlepoint`."""
    n = len(mean)
    if exact:
        permanent.mean_ranks(table.factor, table.sums, mean)
    else:
        mean_ranks(table.saddle, mean)
    for item in range(n):
        mean[item] = (mean[item] - 0.5 * (n - 1) * exact) / rank_length(n)


def log_normalizer(kappa: np.ndarray, theta: np.ndarray, normalizer: str) -> np.ndarray:
    """log Z for any number of kappas; `theta` has one more axis, the item."""
    n, values = theta.shape[-1], np.empty(kappa.size)
    flat = np.array(kappa, np.float64).ravel(), np.array(theta, np.float64, order="C").reshape(-1, n)
    _fill_log_z(*flat, new_table(n, normalizer), values)
    return values.reshape(kappa.shape)


def log_error(kappa: np.ndarray, theta: np.ndarray, normalizer: str) -> float:
    """The largest error in log Z among these parameters."""
    return float(
        np.abs(log_normalizer(kappa, theta, normalizer) - log_normalizer(kappa, theta, "exact")).max()
    )


@kernel
def _fill_log_z(kappa: np.ndarray, theta: np.ndarray, table: Table, values: np.ndarray) -> None:
    for k in range(len(kappa)):
        values[k] = log_z(kappa[k], theta[k], table)


@kernel
def log_spheres(dimensions: int, x: np.ndarray) -> np.ndarray:
    """`log_sphere` at each x."""
    values = np.empty(len(x))
    for k in range(len(x)):
        values[k] = log_sphere(dimensions, x[k])
    return values
