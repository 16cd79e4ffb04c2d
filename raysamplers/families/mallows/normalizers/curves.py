"""log Z as a spline over every rate, so that a chain can never leave it."""

import math
from collections.abc import Callable

import numpy as np

from raysamplers.families.mallows.state import Curve
from raysamplers.kernels.distances import FOOTRULE, KENDALL, SPEARMAN

TOLERANCE = 1e-6


def log_rate_range(metric: int, n: int) -> tuple[float, float]:
    """Below this range log Z is linear in the rate, and above it zero, both to about 1e-10."""
    largest = {FOOTRULE: n * n / 2, SPEARMAN: n**3 / 3, KENDALL: n * n / 2}.get(metric, n)
    return math.log(1e-4 / largest), math.log(25 + 2 * math.log(n))


def tabulate(
    log_z: Callable[[np.ndarray], np.ndarray], low: float, high: float
) -> tuple[np.ndarray, np.ndarray]:
    """Knots in log rate and their values, with intervals halved until the spline predicts their midpoints."""
    from scipy.interpolate import CubicSpline

    knots = np.linspace(low, high, 48)
    values, fresh = log_z(np.exp(knots)), (knots[:-1] + knots[1:]) / 2
    while len(fresh):
        found = log_z(np.exp(fresh))
        # Halving an interval cuts a cubic spline's error sixteenfold.
        missed = fresh[np.abs(CubicSpline(knots, values)(fresh) - found) > 8 * TOLERANCE]
        order = np.argsort(np.concatenate([knots, fresh]))
        knots, values = np.concatenate([knots, fresh])[order], np.concatenate([values, found])[order]
        at = np.searchsorted(knots, missed)
        fresh = np.concatenate([(knots[at - 1] + missed) / 2, (knots[at + 1] + missed) / 2])
    return knots, values


def through(knots: np.ndarray, values: np.ndarray, n: int) -> Curve:
    """The curve through these values."""
    from scipy.interpolate import CubicSpline

    return Curve(np.array(knots), np.ascontiguousarray(CubicSpline(knots, values).c.T), math.lgamma(n + 1))


def evaluate(curve: Curve, rates: np.ndarray) -> np.ndarray:
    """log Z at each rate, as the kernels compute it."""
    low, high = np.exp(curve.knots[[0, -1]])
    at = np.log(np.clip(rates, low, high))
    interval = np.searchsorted(curve.knots[1:-1], at, "right")
    x, values = at - curve.knots[interval], np.zeros(())
    for coefficients in curve.coefficients.T:
        values = values * x + coefficients[interval]
    return np.where(rates >= high, 0.0, curve.at_zero + (values - curve.at_zero) * np.minimum(rates / low, 1))


def mean_distance(curve: Curve, rates: np.ndarray) -> np.ndarray:
    """A ranking's expected distance from the consensus, which is minus the slope of log Z."""
    rates = np.maximum(rates, np.exp(curve.knots[0]))
    return np.asarray((evaluate(curve, rates) - evaluate(curve, 1.01 * rates)) / (0.01 * rates))
