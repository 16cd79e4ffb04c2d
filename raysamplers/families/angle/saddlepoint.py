"""A saddlepoint approximation to the normaliser, for any number of items.

Let every item draw its rank on its own, with weights exp(eta_i y) times a factor for each rank. Z follows from
the chance that no two ranks collide. Sinkhorn's scaling picks the factors that fill each rank once on average,
and the chance is then about a Gaussian density at its centre, which is a determinant.

That density has no bound where items hardly ever cross a *cut* between two ranks. Where every rank is kept, further
terms *refine* it: one for each cut, and the next of the density's series. That costs n^3, so with many
items, sums over ranks use a Gauss rule of fewer nodes.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.angle.laplacian import eliminate, invert, solve
from raysamplers.families.angle.vectors import combine
from raysamplers.kernels.jit import inline, part, routine, spliced
from raysamplers.kernels.lanes import exp64

_MOST_SCALINGS, _MISFIT = 100, 1e-12
_WIDEST_GAP = 24.0  # in log odds of two neighbours' order; more adds only to the modal ranking's weight
# scripts/studies/saddlepoint.py fits these to exact values. They go with an item's probabilities to the powers 3 and 4;
# their sum of squares to the powers 2 and 3; and a cut's stillness to the powers 2 to 4, alone and times its link.
_CUBES, _FOURTHS, _SAME = 0.279, 0.10339, (-0.19552, -0.10582)
_STILL, _LINKED = (0.16031, -0.35401, 0.19371), (2.78756, -4.31695, 2.0374)


class Saddle(NamedTuple):
    """The rule, and work space."""

    rank: np.ndarray  # each node's centred rank
    mass: np.ndarray  # and the number of ranks that it stands for
    by_item: np.ndarray  # (item, node): weights, and in the end probabilities
    by_node: np.ndarray  # the same transposed, so that sums in both directions vectorise
    links: np.ndarray  # (node, node): minus the covariance of the nodes' counts, and then its factors
    inverse: np.ndarray
    slopes: np.ndarray  # (node, node): of the value in each link
    score: np.ndarray  # this and the next three have one value per item
    same: np.ndarray  # the sum of its squared probabilities
    row: np.ndarray  # the factor that the weights have yet to take
    row_factor: np.ndarray  # the one that they have taken
    column: np.ndarray  # this and the rest have one value per node, or per cut after a node
    column_factor: np.ndarray
    filled: np.ndarray
    by_flow: np.ndarray  # the value's slope in the variance of the number of items that cross the cut
    by_link: np.ndarray  # and in the link across it


class Room(NamedTuple):
    """A `Saddle` in few arrays. Each one that a call passes on adds to the time for compiling."""

    by_item: np.ndarray
    by_node: np.ndarray
    squares: np.ndarray
    of_items: np.ndarray
    of_nodes: np.ndarray


def new_room(n: int, k: int) -> Room:
    """Work space for n items and k nodes."""
    rule = (np.arange(n) - (n - 1) / 2, np.ones(n)) if k == n else _gauss_rule(n, k)
    return Room(*map(np.zeros, ((n, k), (k, n), (3, k, k), (4, n))), np.vstack([*rule, np.zeros((5, k))]))  # type: ignore[call-arg]


@spliced
def _unpacked(room: Room) -> Saddle:
    by_item, by_node, s, a, b = room
    return Saddle(
        b[0], b[1], by_item, by_node, s[0], s[1], s[2], a[0], a[1], a[2], a[3], b[2], b[3], b[4], b[5], b[6]
    )


@functools.cache
def _gauss_rule(n: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for a sum over the n centred ranks (Golub and Welsch)."""
    k = np.arange(1.0, count)
    nodes, vectors = np.linalg.eigh(np.diag(k * np.sqrt((n * n - k * k) / (16 * k * k - 4)), -1))
    return nodes, n * vectors[0] ** 2


@part
def log_sum(per_rank: float, theta: np.ndarray, order: np.ndarray, shrink: float, room: Room) -> float:
    """The log of the sum of exp(per_rank * theta . centred ranking) over all rankings.

    The scaling starts as if each rank held its item in `order`, with theta shrunk. It never starts from an
    earlier call, so the value depends on the arguments alone.
    """
    saddle = _unpacked(room)
    (n, count), score, mass, value = saddle.by_item.shape, saddle.score, saddle.mass, 0.0
    score[order[0]] = 0.0
    for k in range(1, n):
        gap = per_rank * (theta[order[k]] - theta[order[k - 1]])
        score[order[k]] = score[order[k - 1]] + min(gap, _WIDEST_GAP)
        value += 0.5 * max(gap - _WIDEST_GAP, 0.0) * k * (n - k)
    value += _weigh(order, shrink, saddle)
    _scale(saddle)
    for item in range(n):
        value -= math.log(saddle.row_factor[item])
    for k in range(count):
        value -= mass[k] * math.log(saddle.column_factor[k])
    _link(saddle)
    if count == n:
        value += _refine(saddle) + 0.5 * math.log(2.0 * math.pi) - n
    else:
        value += math.lgamma(n + 1.0) - (n + 0.5) * math.log(n)
        for k in range(count):
            value += (mass[k] + 0.5) * math.log(mass[k])
    return value - 0.5 * eliminate(saddle.links)


@inline
def _weigh(order: np.ndarray, shrink: float, saddle: Saddle) -> float:
    """Fills in the weights, and returns the log of what they were scaled down by."""
    (n, count), rank, score, shift, top = (
        saddle.by_item.shape,
        saddle.rank,
        saddle.score,
        saddle.filled,
        saddle.row,
    )
    mean, value, shift[0] = 0.0, 0.0, 0.0
    for item in range(n):
        mean, top[item] = mean + score[item] / n, -math.inf
    for k in range(1, count):
        at = min(int(0.5 * (rank[k] + rank[k - 1] + n - 1) + 1e-6), n - 2)
        typical = mean + shrink * (0.5 * (score[order[at]] + score[order[at + 1]]) - mean)
        shift[k] = shift[k - 1] - typical * (rank[k] - rank[k - 1])
    for k in range(count):
        x, y = rank[k], shift[k]
        for item in range(n):
            top[item] = max(top[item], score[item] * x + y)
    for k in range(count):
        x, y, weights = rank[k], shift[k], saddle.by_node[k]
        for item in range(n):
            weights[item] = exp64(score[item] * x + y - top[item])
        value -= saddle.mass[k] * y
    for item in range(n):
        value += top[item]
        for k in range(count):
            saddle.by_item[item, k] = saddle.by_node[k, item]
    return value


@routine
def _scale(saddle: Saddle) -> None:
    """Scales the weights until each item's add up to one, and each node's to its mass.

    Sinkhorn's steps crawl where items stay near their ranks. Newton's then take over, and reuse a good Hessian.
    """
    mass, row, column, filled = saddle.mass, saddle.row, saddle.column, saddle.filled
    before, newton = math.inf, False
    for k in range(len(mass)):
        column[k], saddle.column_factor[k] = mass[k], 1.0
    for item in range(len(row)):
        saddle.row_factor[item] = 1.0
    for scaling in range(_MOST_SCALINGS + 1):
        combine(column, saddle.by_node, row)
        for item in range(len(row)):
            row[item] = 1.0 / row[item]
        combine(row, saddle.by_item, filled)
        misfit = 0.0
        for k in range(len(mass)):
            filled[k] *= column[k]
            misfit += (filled[k] - mass[k]) ** 2 / mass[k]
        if misfit < _MISFIT or scaling == _MOST_SCALINGS:
            break
        if misfit > (0.01 if newton else 0.1) * before:
            _apply(saddle)
            _link(saddle)
            eliminate(saddle.links)
            newton = True
        _step(saddle, newton)
        before = misfit
    _apply(saddle)


@inline
def _step(saddle: Saddle, newton: bool) -> None:
    mass, column, filled, steepest = saddle.mass, saddle.column, saddle.filled, 1.0
    if not newton:
        for k in range(len(mass)):
            column[k] *= mass[k] / filled[k]
        return
    for k in range(len(mass)):
        filled[k] = mass[k] - filled[k]
    solve(saddle.links, filled)
    for k in range(1, len(mass)):
        steepest = max(steepest, abs(filled[k] - filled[k - 1]))
    for k in range(len(mass)):
        column[k] *= exp64(filled[k] / steepest)


@routine
def _apply(saddle: Saddle) -> None:
    """Turns the weights into probabilities."""
    row, column = saddle.row, saddle.column
    for item in range(len(row)):
        weights, factor = saddle.by_item[item], row[item]
        for k in range(len(column)):
            weights[k] *= factor * column[k]
        saddle.row_factor[item] *= factor
    for k in range(len(column)):
        weights, factor = saddle.by_node[k], column[k]
        for item in range(len(row)):
            weights[item] *= factor * row[item]
        saddle.column_factor[k], column[k] = saddle.column_factor[k] * factor, 1.0


@routine
def _link(saddle: Saddle) -> None:
    for k in range(len(saddle.links) - 1):
        combine(saddle.by_node[k], saddle.by_item, saddle.links[k])


@inline
def _quartic(coefficients: tuple[float, float, float], x: float) -> tuple[float, float]:
    """The sum over the powers 2 to 4, and x times its slope."""
    a, b, c = coefficients
    return x * x * (a + x * (b + x * c)), x * x * (2.0 * a + x * (3.0 * b + x * 4.0 * c))


@routine
def _refine(saddle: Saddle) -> float:
    """The terms beyond the Gaussian density, given the links. Fills `by_flow` and `by_link`."""
    n, links, across, value = len(saddle.row), saddle.links, saddle.filled, 0.0
    for item in range(n):
        same = 0.0
        for p in saddle.by_item[item]:
            same, value = same + p * p, value + p * p * p * (_CUBES + _FOURTHS * p)
        value += same * same * (_SAME[0] + _SAME[1] * same)
        saddle.same[item], across[item] = same, 0.0
    for cut in range(n - 1):
        flow = 0.0
        for k in range(cut + 1, n):
            across[k] += links[cut, k]
            flow += across[k]
        restless = -math.expm1(-math.pi * flow)
        still, link = 1.0 - restless, links[cut, cut + 1]
        (alone, slope), (linked, linked_slope) = _quartic(_STILL, still), _quartic(_LINKED, still)
        bounded = restless * (1.0 + still)  # cancels the determinant's pole
        value += 0.5 * math.log(bounded) + alone + link * linked
        saddle.by_flow[cut] = math.pi * (still * still / bounded - slope - link * linked_slope)
        saddle.by_link[cut] = linked
    return value


@part
def mean_ranks(room: Room, mean: np.ndarray) -> None:
    """Writes the gradient of the last `log_sum` in per_rank * theta: each item's mean centred rank."""
    saddle = _unpacked(room)
    (n, count), rank, own, pressure = saddle.by_item.shape, saddle.rank, saddle.column, saddle.filled
    _fill_slopes(saddle)
    for k in range(count):
        pressure[k] = 0.0
    # The later terms move with an item's own probabilities...
    for item in range(n):
        chance, same, usual, average, direct = saddle.by_item[item], saddle.same[item], 0.0, 0.0, 0.0
        combine(chance, saddle.slopes, own)
        if count == n:
            linear = same * (4.0 * _SAME[0] + 6.0 * _SAME[1] * same)
            for k in range(count):
                own[k] += chance[k] * (linear + chance[k] * (3.0 * _CUBES + 4.0 * _FOURTHS * chance[k]))
        for k in range(count):
            usual, average = usual + chance[k] * own[k], average + chance[k] * rank[k]
        for k in range(count):
            change = chance[k] * (own[k] - usual)
            pressure[k], direct = pressure[k] + change, direct + change * rank[k]
        saddle.row[item], mean[item] = average, average + direct
    # ...and with the nodes' factors, which answer so as to keep the nodes filled.
    solve(saddle.links, pressure)
    for k in range(count):
        answer, x, chance = pressure[k], rank[k], saddle.by_node[k]
        for item in range(n):
            mean[item] -= answer * chance[item] * (x - saddle.row[item])


@inline
def _fill_slopes(saddle: Saddle) -> None:
    """A link's share in the determinant is the resistance between its ends. It adds to each cut that it crosses."""
    (n, count), inverse, slopes = saddle.by_item.shape, saddle.inverse, saddle.slopes
    invert(saddle.links, inverse)
    for j in range(count):
        crossed = 0.0
        for k in range(j + 1, count):
            slope = inverse[j, k] - 0.5 * (inverse[j, j] + inverse[k, k])
            if count == n:
                crossed += saddle.by_flow[k - 1]
                slope += crossed + saddle.by_link[j] * (k == j + 1)
            slopes[j, k] = slopes[k, j] = slope


@part
def rank_covariance(room: Room, covariance: np.ndarray) -> None:
    """After `mean_ranks`: roughly that of different items' ranks, which comes of the nodes' fixed counts."""
    saddle = _unpacked(room)
    (n, count), pushed = saddle.by_item.shape, saddle.column
    for k in range(count):
        for item in range(n):
            saddle.by_node[k, item] *= saddle.rank[k] - saddle.row[item]
    for item in range(n):
        for k in range(count):
            saddle.filled[k] = -saddle.by_node[k, item]
        combine(saddle.filled, saddle.inverse, pushed)
        combine(pushed, saddle.by_node, covariance[item])
