"""The posterior of a mixture, from each cluster's probabilities of the distinct answers."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from raysamplers.kernels.casts import u64
from raysamplers.kernels.jit import inline, kernel, routine

Fill = Callable[[Any, np.ndarray, np.ndarray, np.ndarray], None]
LogPrior = Callable[[Any, np.ndarray], float]

TINY = 1e-300
_BATCH = 16


class Tally(NamedTuple):
    """How many rankers gave each distinct answer, those that one gave first."""

    counts: np.ndarray
    singles: int
    rankers: float
    psi: float
    heat: float = 1.0  # the power on the likelihood


def tally_of(answer: np.ndarray, count: np.ndarray, psi: float) -> tuple[Tally, np.ndarray]:
    """The tally of rows with these numbered answers and counts, and which of those answers each of its own is."""
    counts = np.bincount(answer, count)
    order = np.argsort(counts, kind="stable")
    return Tally(counts[order], int((counts == 1).sum()), float(counts.sum()), float(psi)), order


@routine
def mix(chances: np.ndarray, point: np.ndarray, without: int, out: np.ndarray) -> None:
    """The clusters' chances times their weights, added up `without` one of them, or -1."""
    for k in range(len(out)):
        out[k] = TINY
    for c in range(len(point)):
        weight, own = math.exp(point[c, -1]) * (c != without), chances[c]
        for k in range(len(out)):
            out[k] += weight * own[k]


@routine
def log_likelihood(
    tally: Tally, point: np.ndarray, others: np.ndarray, weight: float, own: np.ndarray
) -> float:
    """Where `mix` would give `others` plus `weight` times `own`."""
    value, total, batched = 0.0, 0.0, tally.singles // _BATCH * _BATCH
    # One logarithm serves many answers, unless their product underflows.
    for first in range(0, batched, _BATCH):
        even = odd = 1.0
        for k in range(u64(first), u64(first + _BATCH // 2)):
            even *= others[k] + weight * own[k]
            odd *= others[k + u64(_BATCH // 2)] + weight * own[k + u64(_BATCH // 2)]
        if TINY < even * odd < math.inf:
            value += math.log(even * odd)
            continue
        for k in range(first, first + _BATCH):
            value += math.log(others[k] + weight * own[k])
    for k in range(batched, len(own)):
        value += tally.counts[k] * math.log(others[k] + weight * own[k])
    for c in range(len(point)):
        total += math.exp(point[c, -1])
    return value - tally.rankers * math.log(total)


@inline
def log_priors(log_prior: LogPrior, given: Any, psi: float, point: np.ndarray) -> float:
    """Of a whole point."""
    value = 0.0
    for c in range(len(point)):
        value += log_prior(given, point[c, :-1]) + psi * point[c, -1] - math.exp(point[c, -1])
    return value


@inline
def fill_each(fill: Fill, given: Any, rho: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """A row of `out` for each row of `rho` and `x`."""
    for c in range(len(rho)):
        fill(given, rho[c], x[c], out[c])


@inline
def weigh_orders(
    fill: Fill,
    given: Any,
    tally: Tally,
    point: np.ndarray,
    c: int,
    trials: np.ndarray,
    room: tuple,
    out: np.ndarray,
) -> None:
    """The log-likelihood if cluster c took each order of `trials`. `room` is the others' `mix`, and as much again."""
    (others, own), weight = room, math.exp(point[c, -1])
    for trial in range(len(trials)):
        fill(given, trials[trial], point[c, :-1], own)
        out[trial] = log_likelihood(tally, point, others, weight, own)


@kernel
def mixed(tally: Tally, chances: np.ndarray, point: np.ndarray, without: int) -> tuple[np.ndarray, float]:
    """The `mix` without a cluster, and the log-likelihood with it."""
    others = np.empty(chances.shape[1])
    mix(chances, point, without, others)
    weight = math.exp(point[without, -1]) if without >= 0 else 0.0
    return others, log_likelihood(tally, point, others, weight, chances[without])


@kernel
def responses(tally: Tally, chances: np.ndarray, total: np.ndarray) -> np.ndarray:
    """For each row of `chances`, its sum over the rankers in proportion to their answer's `total`."""
    share, sums = tally.counts / total, np.empty(len(chances))
    for row in range(len(chances)):
        sums[row] = _dot(share, chances[row])
    return sums


@kernel
def information(tally: Tally, slopes: np.ndarray, total: np.ndarray) -> np.ndarray:
    """The sum over the rankers of the outer product of `slopes` (parameter, answer) over `total`."""
    sums, scaled = np.empty((len(slopes), len(slopes))), np.empty(len(total))
    for a in range(len(slopes)):
        for k in range(len(total)):
            scaled[k] = tally.counts[k] * (slopes[a, k] / total[k]) / total[k]
        for b in range(a + 1):
            sums[a, b] = sums[b, a] = _dot(scaled, slopes[b])
    return sums


@routine
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """Four running sums, so that none waits for the last. BLAS would add in an order that follows its threads."""
    w = x = y = z = 0.0
    for quarter in range(len(a) // 4):
        k = u64(4 * quarter)
        w, x = w + a[k] * b[k], x + a[k + u64(1)] * b[k + u64(1)]
        y, z = y + a[k + u64(2)] * b[k + u64(2)], z + a[k + u64(3)] * b[k + u64(3)]
    for last in range(len(a) // 4 * 4, len(a)):
        w += a[last] * b[last]
    return w + x + y + z
