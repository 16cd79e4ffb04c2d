"""The log posterior of the coefficients, and its gradient.

The coefficients are the scores, each ranker covariate's effects, the answer effects and, with ties, the log of the
margin. A contest's *lead*, the first side's score less the second's, is linear in them.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from raysamplers.kernels.casts import u32
from raysamplers.kernels.jit import inline, loop, routine

_REACH, _PER_UNIT = 12, 32  # of the table of leads
_LOG_PEAK = -0.5 * math.log(4 * math.pi)  # the log density of a difference of two noises, at zero


class Sparse(NamedTuple):
    """A matrix by rows."""

    start: np.ndarray
    column: np.ndarray
    value: np.ndarray


class Contests(NamedTuple):
    """The distinct pairings and outcomes: first those that the first side won, then the ties."""

    sides: np.ndarray  # (contest, 2): the items
    terms: Sparse  # (contest, coefficient): the rest of the lead
    times: np.ndarray  # that each occurred
    won: int  # how many are not ties


class Point(NamedTuple):
    """Coefficients, their normal prior, and the gradient that `evaluate` finds there."""

    values: np.ndarray
    mean: np.ndarray
    precision: np.ndarray
    gradient: np.ndarray


def _cubics() -> np.ndarray:
    """For each interval of a grid, the cubic that has the values and slopes of `log_win` at both ends."""
    lead = np.arange(-_REACH * _PER_UNIT, _REACH * _PER_UNIT + 2) / _PER_UNIT
    value = log_ndtr(lead / math.sqrt(2))
    slope, rise = np.exp(_LOG_PEAK - lead**2 / 4 - value) / _PER_UNIT, np.diff(value)
    left, right = slope[:-1], slope[1:]
    return np.column_stack([value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


_CUBICS = _cubics()


@routine
def _far_out(lead: float) -> tuple[float, float]:
    """`log_win` beyond its table, by the series for Mills' ratio."""
    if lead > 0.0:
        return 0.0, 0.0
    s = 2.0 / (lead * lead)
    slope = -0.5 * lead / (1.0 - s * (1.0 - 3.0 * s * (1.0 - 5.0 * s * (1.0 - 7.0 * s * (1.0 - 9.0 * s)))))
    return _LOG_PEAK - 0.25 * lead * lead - math.log(slope), slope


@inline
def log_win(lead: float) -> tuple[float, float]:
    """The log of the chance that a lead survives the noise, and its slope. The error is about 1e-10."""
    if not abs(lead) < _REACH:
        return _far_out(lead)
    place = (lead + _REACH) * _PER_UNIT
    at = u32(place)
    t, a, b, c = place - at, _CUBICS[at, 1], _CUBICS[at, 2], _CUBICS[at, 3]
    return _CUBICS[at, 0] + t * (a + t * (b + t * c)), (a + t * (2.0 * b + 3.0 * t * c)) * _PER_UNIT


@routine
def _log_tie(lead: float, margin: float) -> tuple[float, float, float]:
    """The log of a tie's chance, and its slopes in the lead and the margin. It is taken from the nearer tail."""
    (near, near_slope), (far, far_slope) = log_win(margin - abs(lead)), log_win(-margin - abs(lead))
    rest = max(-math.expm1(far - near), 1e-300)
    inner, outer = near_slope / rest, far_slope * (1.0 - rest) / rest
    return near + math.log(rest), math.copysign(1.0, lead) * (outer - inner), inner + outer


@inline
def log_outcome(contests: Contests, row: int, lead: float, margin: float) -> tuple[float, float, float]:
    """Likewise, for whichever outcome a contest had."""
    if row >= contests.won:
        return _log_tie(lead, margin)
    height, slope = log_win(lead - margin)
    return height, slope, -slope


@inline
def margin_of(contests: Contests, values: np.ndarray) -> float:
    """Zero without ties."""
    return math.exp(values[-1]) if contests.won < len(contests.times) else 0.0


@inline
def lead_in(contests: Contests, row: int, values: np.ndarray) -> float:
    """One contest's lead."""
    terms, lead = contests.terms, values[contests.sides[row, 0]] - values[contests.sides[row, 1]]
    for k in range(terms.start[row], terms.start[row + 1]):
        lead += terms.value[u32(k)] * values[u32(terms.column[u32(k)])]
    return lead


@inline
def _push(contests: Contests, row: int, gradient: np.ndarray, slope: float) -> None:
    terms = contests.terms
    gradient[contests.sides[row, 0]] += slope
    gradient[contests.sides[row, 1]] -= slope
    for k in range(terms.start[row], terms.start[row + 1]):
        gradient[u32(terms.column[u32(k)])] += terms.value[u32(k)] * slope


@loop
def evaluate(contests: Contests, point: Point) -> float:
    """Fills in the gradient, and returns the log density."""
    (values, mean, precision, gradient), count = point, contests.times
    margin, total, widening = margin_of(contests, values), 0.0, 0.0
    for k in range(len(values)):
        gradient[k] = precision[k] * (mean[k] - values[k])
        total += 0.5 * gradient[k] * (values[k] - mean[k])
    plain = 0 if len(contests.terms.value) else contests.won  # without terms, a loop is twice as quick
    for row in range(u32(plain)):
        first, second = contests.sides[row, 0], contests.sides[row, 1]
        height, slope = log_win(values[first] - values[second] - margin)
        total, slope = total + count[row] * height, count[row] * slope
        gradient[first] += slope
        gradient[second] -= slope
        widening -= slope
    for row in range(plain, len(count)):
        height, slope, wider = log_outcome(contests, row, lead_in(contests, row, values), margin)
        total, widening = total + count[row] * height, widening + count[row] * wider
        _push(contests, row, gradient, count[row] * slope)
    gradient[-1] += margin * widening
    return total
