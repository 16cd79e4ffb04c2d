"""The normaliser that a fit uses when the user prepares none, or only a grid over some alphas."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from raysamplers.engine import clock
from raysamplers.engine.session import Session
from raysamplers.families.mallows.normalizers import curves, exact, paths
from raysamplers.families.mallows.normalizers.cache import cached
from raysamplers.families.mallows.state import Curve
from raysamplers.options import DISTANCES

_COARSE_SECONDS = 0.05  # of computing per node, at most
_FINE_SECONDS = 5.0
_NEAR, _NUDGE = 0.7, 0.05  # in log rate


@dataclass(frozen=True)
class Normalizer:
    """A curve, and what is known of its error."""

    curve: Curve
    method: str
    path: paths.Path | None = None
    base: "Normalizer | None" = None
    """For a user's grid, the built-in normaliser that it replaces."""

    def describe(self, rates: np.ndarray, sizes: np.ndarray) -> dict[str, Any]:
        """The method and its error at the clusters' rates.

        `alpha_shift` is how far that error can move alpha, in posterior standard deviations.
        """
        if self.base is not None:
            known = self.base.describe(rates, sizes)
            error, shift = _disagreement(self.curve, self.base.curve, rates, sizes)
            return {
                "method": self.method,
                "error": known["error"] + error,
                "alpha_shift": known["alpha_shift"] + shift,
            }
        if self.path is None:
            return {"method": self.method, "error": curves.TOLERANCE, "alpha_shift": 0.0}
        effective = np.interp(np.log(rates), self.path.log_rates, self.path.effective)
        error, shift = self.path.log_z(rates)[1].max(), np.sqrt(sizes / np.maximum(effective, 1)).max()
        return {"method": self.method, "error": float(error), "alpha_shift": float(shift)}


def _disagreement(curve: Curve, base: Curve, rates: np.ndarray, sizes: np.ndarray) -> tuple[float, float]:
    """The largest gap in log Z at these rates, and how many posterior standard deviations its slope moves alpha."""
    step = _NUDGE * rates
    own, known = (
        np.array([curves.evaluate(one, rates + side * step) for side in (-1, 0, 1)]) for one in (curve, base)
    )
    gap, variance = own - known, np.maximum(known[0] - 2 * known[1] + known[2], 1e-12) / step**2
    shift = np.abs(gap[2] - gap[0]) / (2 * step) * np.sqrt(sizes / variance)
    return float(np.abs(gap[1]).max()), float(shift.max())


def for_model(metric: int, n: int, grid: dict[str, Any] | None, session: Session) -> Normalizer:
    """The built-in normaliser, or one that follows the user's grid."""
    base = automatic(metric, n, session)
    return base if grid is None else following(base, grid)


def automatic(
    metric: int, n: int, session: Session, near: np.ndarray | None = None, rankers: int = 0
) -> Normalizer:
    """The exact curve, or an estimate that is refined `near` some rates until it suits that many rankers."""
    if exact.is_available(metric, n):
        return Normalizer(_exact_curve(metric, n), "exact")
    nodes, cost = paths.nodes_for(metric, n), paths.seconds_per_sample(metric, n)
    samples = np.full(len(nodes), int(np.clip(_COARSE_SECONDS / cost, 200, 4000)))
    if near is not None:
        # A shift of a tenth of a standard deviation takes 100 effective samples per ranker.
        wanted = 2 ** int(np.ceil(np.log2(min(200 * rankers, _FINE_SECONDS / cost))))
        samples[(np.abs(nodes[:, None] - np.log(near)) < _NEAR).any(axis=1)] = max(wanted, samples[0])
    path = sample_path(metric, n, samples, 0, session)
    knots = np.linspace(nodes[0], nodes[-1], 4 * len(nodes) - 3)
    return Normalizer(curves.through(knots, path.log_z(np.exp(knots))[0], n), "path sampling", path)


def sample_path(metric: int, n: int, samples: np.ndarray, seed: int, session: Session) -> paths.Path:
    """A path with the given number of samples at each node."""
    nodes = paths.nodes_for(metric, n)
    tasks = list(zip(nodes.tolist(), samples.tolist(), strict=True))
    found = cached(
        ["path", DISTANCES[metric], n, seed, tasks],
        lambda: session.map(paths.estimate_node, (metric, n, seed), tasks, "Normaliser"),
    )
    return paths.Path(n, nodes, *np.transpose(found))


def following(base: Normalizer, grid: dict[str, Any]) -> Normalizer:
    """A curve that follows a user's grid, within its errors, and beyond it keeps the slope of `base`."""
    from scipy.interpolate import make_splrep

    n, alphas = grid["n"], np.array(grid["alphas"])
    log_rates, chosen = np.unique(np.log(np.maximum(alphas, 1e-300) / n), return_index=True)
    log_rates, chosen = log_rates[alphas[chosen] > 0], chosen[alphas[chosen] > 0]
    errors = np.array([max(error or 0, curves.TOLERANCE) for error in grid["standard_errors"]])[chosen]
    gap = np.array(grid["values"])[chosen] - curves.evaluate(base.curve, np.exp(log_rates))
    smooth = make_splrep(log_rates, gap, w=1 / errors, s=len(gap))
    knots = base.curve.knots
    values = curves.evaluate(base.curve, np.exp(knots)) + smooth(np.clip(knots, log_rates[0], log_rates[-1]))
    # The offset at the top is carried on to rates that no prior reaches, where the curve drops to zero.
    curve = curves.through(
        np.append(knots, knots[-1] + np.arange(1, 9)), np.append(values, [values[-1]] * 8), n
    )
    return Normalizer(
        curve._replace(at_zero=curve.at_zero + float(smooth(log_rates[0]))),
        f"{grid['method']} grid",
        base=base,
    )


@functools.lru_cache(4096)
def _exact_value(metric: int, n: int, rate: float) -> float:
    """Kept, so that a second attempt within a time limit goes on from the first."""
    clock.check()
    return float(exact.exact_log_z(metric, n, np.array([rate]))[0])


@functools.lru_cache(16)
def _exact_curve(metric: int, n: int) -> Curve:
    """The spline's coefficients are cached too, since SciPy's splines take longer to import than a small fit."""

    def compute() -> list[list[float]]:
        log_z = np.vectorize(functools.partial(_exact_value, metric, n), [float])
        curve = curves.through(*curves.tabulate(log_z, *curves.log_rate_range(metric, n)), n)
        return [curve.knots.tolist(), *curve.coefficients.tolist()]

    knots, *coefficients = cached(["spline", DISTANCES[metric], n], compute)
    return Curve(np.array(knots), np.array(coefficients), math.lgamma(n + 1))
