"""Moves on eta = kappa * theta under the exact normaliser.

On weak data the posterior of eta is a small ball. On strong data it is a wide cone: each gap between neighbouring
scores has a floor, and only the prior holds it from above. With items that nobody compared it is several cones.
So a pass takes slice steps (Neal, 2003) along lines that suit each shape, and offers jumps between the cones.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.angle.clusters import LOG_KAPPA_LIMIT, Clusters, Prior, centre_on_zero
from raysamplers.families.angle.normalizer import Table, log_permanent, rank_length
from raysamplers.families.angle.summing import log_likelihood
from raysamplers.families.angle.vectors import dot
from raysamplers.families.shared.answer_graph import Graph
from raysamplers.kernels.casts import i64
from raysamplers.kernels.distances import sort_items
from raysamplers.kernels.jit import inline, part, routine
from raysamplers.kernels.rng import below, exponential, uniform
from raysamplers.kernels.slices import slice_within

_FIRST_WIDTH, _WIDEST = 2.0, 6.0  # of a bracket, on a logarithmic scale
_TRIALS = 2.3  # per slice step, at which tuning aims
_DEEPEST = 40.0  # no slice lies this far below the current log density, given the 53 bits of a uniform number
_WIDE_GAP = 0.5  # in log odds of two neighbours' order. Shifts of single items serve narrower gaps.


class Plan(NamedTuple):
    """What the moves need to know of the data."""

    graph: Graph  # of the answers that are summed out
    shifts: np.ndarray  # (shift, item): unit vectors that move each single item, and then some groups
    passes: int  # in a sweep
    tuning: int  # the sweeps during which the brackets adapt
    period: int = 1  # one sweep in so many makes these moves, and the others a cheaper Hamiltonian step
    split_merges: int = 0  # that a sweep tries


class Target(NamedTuple):
    """One cluster's posterior, given the totals of its known or imputed rankings."""

    prior: Prior
    size: float
    resultant: np.ndarray
    graph: Graph
    table: Table


class Walk(NamedTuple):
    """Work space."""

    rng: np.ndarray
    eta: np.ndarray
    trial: np.ndarray
    direction: np.ndarray
    order: np.ndarray
    height: np.ndarray  # the log density at `trial`, as an array of one
    trials: np.ndarray  # in this slice step, likewise


class Line(NamedTuple):
    """A coordinate s along a direction: eta moves by up (e^s - 1) - down (e^-s - 1).

    Each use puts `up` and `down` so that s is the change in one fixed coordinate, such as log kappa.
    """

    up: float
    down: float = 0.0
    power: float = 1.0  # of the pace, in the Jacobian
    least: float = 0.0  # for up * e^s


def new_walk(n: int, rng: np.ndarray) -> Walk:
    """Work space for n items."""
    eta, trial, direction = np.zeros((3, n))
    return Walk(rng, eta, trial, direction, np.zeros(n, np.int64), np.zeros(1), np.zeros(1))


def first_widths(plan: Plan, clusters: int) -> np.ndarray:
    """(cluster, line): brackets for kappa, for the n - 1 gaps and for the shifts."""
    return np.full((clusters, sum(plan.shifts.shape)), _FIRST_WIDTH)


@routine
def _log_posterior(target: Target, eta: np.ndarray, floor: float) -> float:
    """The log density of eta in its n - 1 dimensions. Below `floor`, it may return an upper bound."""
    kappa = math.sqrt(dot(eta, eta))
    if not abs(math.log(kappa)) < LOG_KAPPA_LIMIT:
        return -math.inf
    value = (target.prior.shape + 1.0 - len(eta)) * math.log(kappa) - target.prior.rate * kappa
    value += dot(eta, target.resultant)
    if len(target.graph.root):
        return value + log_likelihood(target.graph, eta, target.size, target.table, floor - value)
    return value - target.size * log_permanent(1.0, eta, target.table)


@part
def move_cluster(
    target: Target, plan: Plan, walk: Walk, width: np.ndarray, clusters: Clusters, c: int, sweep: int
) -> None:
    """Kappa, theta | totals (section 4.1) for cluster `c`, with the Z of equation 1. Tuning adapts its brackets."""
    eta, n, gain = walk.eta, len(walk.eta), 0.05 * (sweep < plan.tuning)
    for item in range(n):
        eta[item] = clusters.kappa[c] * clusters.theta[c, item]
    now = _log_posterior(target, eta, -math.inf)
    for _ in range(plan.passes):
        for k in range(len(width)):
            line = _aim(plan, walk, k)
            if line.up > line.least:
                now = _slice(target, walk, line, width[k], now)
                width[k] = min(width[k] * math.exp(gain * (_TRIALS - walk.trials[0])), _WIDEST)
        now = _jump(target, plan, walk, now)
        centre_on_zero(eta)
    clusters.kappa[c] = math.sqrt(dot(eta, eta))
    for item in range(n):
        clusters.theta[c, item] = eta[item] / clusters.kappa[c]
    clusters.log_z[c] = log_permanent(1.0, eta, target.table)


@routine
def _aim(plan: Plan, walk: Walk, k: int) -> Line:
    """Writes the direction of the k-th line, and returns its coordinate."""
    eta, direction, order, n = walk.eta, walk.direction, walk.order, len(walk.eta)
    if k == 0:  # log kappa, with theta fixed
        for item in range(n):
            direction[item] = eta[item]
        return Line(1.0, 0.0, n - 1.0, 0.0)
    if k < n:  # the log of the k-th gap, with the order and the other gaps fixed. A wide gap stays wide.
        sort_items(eta, order)
        for rank in range(n):
            direction[order[rank]] = (rank >= k) - (n - k) / n
        return Line(eta[order[k]] - eta[order[k - 1]], 0.0, 1.0, _WIDE_GAP * rank_length(n))
    # asinh(eta's part along a shift / the length of its other part), which needs no scale
    for item in range(n):
        direction[item] = plan.shifts[k - n, item]
    kappa, along = math.sqrt(dot(eta, eta)), dot(eta, direction)
    return Line(0.5 * (kappa + along), 0.5 * (kappa - along), 1.0, 0.0)


@inline
def _slice(target: Target, walk: Walk, line: Line, width: float, now: float) -> float:
    """One slice step in a randomly placed bracket, which ends at its last trial. Returns the new log density."""
    low, walk.trials[0] = -width * uniform(walk.rng), 0
    s = slice_within(_along, (target, walk, line, now), 0.0, low, low + width, walk.rng)
    return _take(walk) if s else now


@inline
def _along(given: tuple[Target, Walk, Line, float], s: float) -> float:
    """The log density of a line's coordinate, which is `now` at zero."""
    target, walk, line, now = given
    if s == 0.0:
        return now
    growth, walk.trials[0] = math.exp(s), walk.trials[0] + 1
    up, down = line.up * growth, line.down / growth
    if up <= line.least:
        return -math.inf
    for item in range(len(walk.eta)):
        walk.trial[item] = walk.eta[item] + (up - line.up - down + line.down) * walk.direction[item]
    jacobian = line.power * math.log((up + down) / (line.up + line.down))
    walk.height[0] = _log_posterior(target, walk.trial, now - _DEEPEST - jacobian)
    return walk.height[0] + jacobian


@inline
def _jump(target: Target, plan: Plan, walk: Walk, now: float) -> float:
    """Offers swaps of two items' scores, and carries each group to the other side of the rest.

    Both are reflections of eta, so they undo themselves and keep volume. Swaps are chosen by place in the order.
    """
    direction, order, n = walk.direction, walk.order, len(walk.eta)
    for k in range(n - 1):
        sort_items(walk.eta, order)
        # Not always the neighbour, or two items that are alike would trade places like clockwork.
        other = k + 1 if below(walk.rng, 2) else below(walk.rng, n)
        for item in range(n):
            direction[item] = math.sqrt(0.5) * (i64(item == order[k]) - i64(item == order[other]))
        now = _reflect(target, walk, direction, now)
    for group in range(n, len(plan.shifts)):
        now = _reflect(target, walk, plan.shifts[group], now)
    return now


@inline
def _reflect(target: Target, walk: Walk, direction: np.ndarray, now: float) -> float:
    along, floor = dot(walk.eta, direction), now - exponential(walk.rng)
    for item in range(len(direction)):
        walk.trial[item] = walk.eta[item] - 2.0 * along * direction[item]
    walk.height[0] = _log_posterior(target, walk.trial, floor)
    return _take(walk) if walk.height[0] >= floor else now


@inline
def _take(walk: Walk) -> float:
    """Moves eta to the trial, and returns its log density."""
    for item in range(len(walk.eta)):
        walk.eta[item] = walk.trial[item]
    return walk.height[0]
