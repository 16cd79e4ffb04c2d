"""The log posterior of the coefficients, and its gradient.

The coefficients are the scores, each ranker covariate's effects, the answer effects and, with ties, the log of the
margin. A contest's *lead*, the first side's score less the second's, is linear in them.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.kernels.casts import u32
from raysamplers.kernels.jit import inline, loop

WINS, TIES, LOSSES = range(3)
_LEAST, _PEAK = 1e-300, 0.5 / math.sqrt(math.pi)  # the density of a difference of two noises at zero


class Sparse(NamedTuple):
    """A matrix by rows."""

    start: np.ndarray
    column: np.ndarray
    value: np.ndarray


class Contests(NamedTuple):
    """The distinct pairings."""

    design: Sparse  # (contest, coefficient)
    counts: np.ndarray  # (contest, outcome for the first side)
    ties: bool


class Point(NamedTuple):
    """Coefficients, their normal prior, and what `evaluate` finds there."""

    values: np.ndarray
    mean: np.ndarray
    precision: np.ndarray
    gradient: np.ndarray
    lead: np.ndarray  # per contest


@inline
def margin_of(contests: Contests, values: np.ndarray) -> float:
    """Zero without ties."""
    return math.exp(values[-1]) if contests.ties else 0.0


@inline
def chances(lead: float, margin: float) -> tuple[float, float, float]:
    """Of a win, a tie and a loss. Each is taken from the tails, so that none is a difference of numbers near 1."""
    size = abs(lead)
    upset, near = 0.5 * math.erfc(0.5 * (size + margin)), 0.5 * math.erfc(0.5 * (size - margin))
    tie, expected, upset = max(near - upset, _LEAST), max(1.0 - near, _LEAST), max(upset, _LEAST)
    return (expected, tie, upset) if lead > 0.0 else (upset, tie, expected)


@inline
def log_likelihood(counts: np.ndarray, win: float, tie: float, loss: float) -> float:
    """Of one contest's counts."""
    total = counts[WINS] * math.log(win) if counts[WINS] else 0.0
    total += counts[TIES] * math.log(tie) if counts[TIES] else 0.0
    return total + (counts[LOSSES] * math.log(loss) if counts[LOSSES] else 0.0)


@inline
def times(matrix: Sparse, row: int, vector: np.ndarray) -> float:
    """One row's product with a vector."""
    total = 0.0
    for k in range(matrix.start[row], matrix.start[row + 1]):
        total += matrix.value[u32(k)] * vector[u32(matrix.column[u32(k)])]
    return total


@loop
def evaluate(contests: Contests, point: Point, wanted: bool) -> float:
    """Fills in the gradient and the leads. Returns the log density if that is `wanted`: its logs are dear."""
    (values, mean, precision, gradient, _), design = point, contests.design
    margin, total, widening = margin_of(contests, values), 0.0, 0.0
    for k in range(len(values)):
        gradient[k] = precision[k] * (mean[k] - values[k])
        total += 0.5 * gradient[k] * (values[k] - mean[k])
    for row in range(len(point.lead)):
        lead, counts = times(design, row, values), contests.counts[row]
        win, tie, loss = chances(lead, margin)
        # Moving an edge of the margin trades a tie for a win, or for a loss.
        upper = _PEAK * math.exp(-0.25 * (lead - margin) ** 2) * (counts[WINS] / win - counts[TIES] / tie)
        lower = _PEAK * math.exp(-0.25 * (lead + margin) ** 2) * (counts[LOSSES] / loss - counts[TIES] / tie)
        point.lead[row], widening = lead, widening - upper - lower
        total += log_likelihood(counts, win, tie, loss) if wanted else 0.0
        for k in range(design.start[row], design.start[row + 1]):
            gradient[u32(design.column[u32(k)])] += design.value[u32(k)] * (upper - lower)
    gradient[-1] += margin * widening
    return total
