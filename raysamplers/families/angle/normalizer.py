"""The normaliser Z, the sum of exp(eta . y) over all rankings.

`y` is a ranking, centred and scaled to length one, and `eta` is kappa * theta. Both add up to zero, so for n
items they lie in a space of n - 1 dimensions. The ways to Z are these:

- "exact" sums over the rankings (equation 1), which is a permanent;
- "approximate" is the paper's (appendix A): it replaces the rankings by that space's sphere, and so ignores theta;
- "saddlepoint" follows theta, and stays close at larger kappa;
- "fine", "refined" and "corrected" are ever closer and dearer forms of it, among which "auto" chooses;
- "reference" is the closest. It is too dear to fit with, and only judges the others.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.angle import permanent
from raysamplers.families.angle.options import MOST_EXACT
from raysamplers.families.angle.saddlepoint import Room, log_sum, mean_ranks, new_room
from raysamplers.families.angle.vectors import dot
from raysamplers.kernels.casts import i64
from raysamplers.kernels.distances import sort_items
from raysamplers.kernels.jit import inline, kernel, part, routine

NORMALIZERS = ("exact", "approximate", "saddlepoint", "refined", "fine", "corrected", "reference")
_EXACT, _APPROXIMATE = range(2)
# The most items for which every rank is a node of the saddlepoint, and the nodes of its Gauss rule for more.
_RULES = {"fine": (64, 64), "refined": (math.inf, 0), "corrected": (math.inf, 0), "reference": (500, 256)}
_USUAL_RULE = 40, 20
_MOST_REFINED = 300  # items with which a fit can afford a node for every rank
_WINDOWS, _STRIDE = {"corrected": 12, "reference": 16}, 4  # items; see `_correct`
_FAR = 30.0  # a gap that no item crosses, in log odds
NEGLIGIBLE = 1e-140  # weights below this count as zero, so that no product of two is subnormal, and slow


class Table(NamedTuple):
    """Work space for `log_z`."""

    kind: int  # its place in `NORMALIZERS`
    order: np.ndarray  # the items by rising theta
    factor: np.ndarray  # (rank, item); this and the next two have room for exact sums, if any
    decay: np.ndarray  # exp(-half of each gap between neighbours in that order)
    sums: permanent.Sums
    saddle: Room
    window: Room  # this and the rest are for `_correct`
    window_order: np.ndarray
    window_values: np.ndarray  # (3, item): scores, and mean ranks by both ways


def new_table(n: int, normalizer: str) -> Table:
    """Work space for n items."""
    most, nodes = _RULES.get(normalizer, _USUAL_RULE)
    width = _WINDOWS.get(normalizer, 0) * (n <= most)
    side, room = n if normalizer == "exact" else width, new_room(n, n if n <= most else nodes)
    exact = np.zeros((side, side)), np.zeros(side), permanent.new_sums(side)
    window = new_room(width, width), np.arange(width), np.zeros((3, width))
    return Table(NORMALIZERS.index(normalizer), np.zeros(n, np.int64), *exact, room, *window)


@inline
def is_spherical(table: Table) -> bool:
    """Whether the normaliser is the paper's approximation."""
    return table.kind == _APPROXIMATE


@inline
def is_exact(table: Table) -> bool:
    """Whether the normaliser is the exact sum."""
    return table.kind == _EXACT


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


@inline
def rough_cosine(kappa: float, n: int) -> float:
    """Roughly the mean cosine of a ranking to theta."""
    return kappa / (0.5 * n + math.sqrt(0.25 * n * n + kappa * kappa))


@routine
def log_spherical_z(kappa: float, n: int) -> float:
    """The paper's approximation to log Z."""
    return math.lgamma(n + 1.0) + kappa + log_sphere(n - 1, kappa)


@routine
def log_z(kappa: float, theta: np.ndarray, table: Table) -> float:
    """log Z."""
    if is_spherical(table):
        return log_spherical_z(kappa, len(theta))
    return log_permanent(kappa, theta, table) if is_exact(table) else log_saddlepoint(kappa, theta, table)


@routine
def log_saddlepoint(kappa: float, theta: np.ndarray, table: Table) -> float:
    """The saddlepoint's log Z, for which an exact table has room too."""
    n = len(theta)
    sort_items(theta, table.order)
    cosine = rough_cosine(kappa * math.sqrt(dot(theta, theta)), n)
    value = log_sum(kappa / rank_length(n), theta, table.order, cosine, table.saddle)
    return value + _correct(table, table.decay[:0]) if len(table.window_order) else value


@part
def _correct(table: Table, mean: np.ndarray) -> float:
    """What the last saddlepoint lacks of the exact log Z. Its gradient is added to `mean`, unless that is empty.

    The error arises where items stay near their ranks, and so depends only on their neighbours in the order. It is
    the sum of the errors in overlapping windows, small enough for exact sums, less those in the overlaps.
    """
    order, width, value = table.order, len(table.window_order), 0.0
    for first in range(0, len(order) - width + _STRIDE, _STRIDE):
        value += _window_error(table, order[first : first + width], 1.0, mean)
        if first:
            value -= _window_error(table, order[first : first + width - _STRIDE], -1.0, mean)
    return value


@routine
def _window_error(table: Table, items: np.ndarray, sign: float, mean: np.ndarray) -> float:
    """For these items alone. Any room that is left goes to items so far off that they add no error."""
    _, _, factor, decay, sums, saddle, window, order, values = table
    score, exact, rough, width = values[0], values[1], values[2], len(order)
    for k in range(width):
        score[k] = saddle.of_items[0, items[k]] if k < len(items) else score[k - 1] + _FAR
    alone = Table(i64(_EXACT), order, factor, decay, sums, window, window, order, values)
    error = log_permanent(rank_length(width), score, alone) - log_sum(1.0, score, order, 1.0, window)
    if len(mean):
        permanent.mean_ranks(factor, sums, exact)
        mean_ranks(window, rough)
        for k in range(len(items)):
            mean[items[k]] += sign * (exact[k] - 0.5 * (width - 1) - rough[k])
    return error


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
        if len(table.window_order):
            _correct(table, mean)
    for item in range(n):
        mean[item] = (mean[item] - 0.5 * (n - 1) * exact) / rank_length(n)


def log_normalizer(kappa: np.ndarray, theta: np.ndarray, normalizer: str) -> np.ndarray:
    """log Z for any number of kappas; `theta` has one more axis, the item."""
    n, values = theta.shape[-1], np.empty(kappa.size)
    flat = np.array(kappa, np.float64).ravel(), np.array(theta, np.float64, order="C").reshape(-1, n)
    _fill_log_z(*flat, new_table(n, normalizer), values)
    return values.reshape(kappa.shape)


def closer(normalizer: str, n: int) -> str:
    """The normaliser by which this one is judged."""
    return "exact" if n <= MOST_EXACT else "saddlepoint" if normalizer == "approximate" else "reference"


def affordable(n: int) -> list[str]:
    """The normalisers that follow theta and differ for n items, cheapest first."""
    if n <= MOST_EXACT:
        return ["saddlepoint", "exact"]
    items = {"fine": n > 128, "refined": _USUAL_RULE[0] < n <= _MOST_REFINED, "corrected": n <= _MOST_REFINED}
    return ["saddlepoint", *filter(items.get, items)]


@kernel
def _fill_log_z(kappa: np.ndarray, theta: np.ndarray, table: Table, values: np.ndarray) -> None:
    for k in range(len(kappa)):
        values[k] = log_z(kappa[k], theta[k], table)
