"""`log_partition`: log Z on a grid of alphas."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from raysamplers.data.limits import MAX_ITEMS
from raysamplers.engine.backends import Where
from raysamplers.engine.session import Session, open_session
from raysamplers.errors import InputError
from raysamplers.families.mallows.normalizers import exact, importance, paths
from raysamplers.families.mallows.normalizers.asymptotic import asymptotic_log_z
from raysamplers.families.mallows.normalizers.automatic import sample_path
from raysamplers.families.mallows.normalizers.cache import cached
from raysamplers.kernels.distances import FOOTRULE, SPEARMAN
from raysamplers.options import DISTANCES, WAIT, choice, whole

METHODS = ("auto", "exact", "importance", "asymptotic", "path")
_FEWEST_EFFECTIVE = 100


@dataclass(frozen=True, eq=False)
class LogPartition:
    """The result of `log_partition`.

    Attributes:
        n, distance: As they were given.
        method: The one that was used.
        alphas: The grid.
        values: log Z at each.
        standard_errors: Zero for exact values, and NaN for the asymptotic limit.
    """

    n: int
    distance: str
    method: str
    alphas: np.ndarray
    values: np.ndarray
    standard_errors: np.ndarray

    def to_polars(self) -> pl.DataFrame:
        """n, distance, method, alpha, log_z, standard_error. Saved as CSV, `Mallows(normalizer=)` reads it."""
        columns = {"alpha": self.alphas, "log_z": self.values, "standard_error": self.standard_errors}
        return pl.DataFrame(
            {"n": self.n, "distance": self.distance, "method": self.method, **columns}
        ).fill_nan(None)


def log_partition(
    n: int,
    alphas: Any,
    distance: str = "footrule",
    method: str = "auto",
    samples: int | None = None,
    seed: int | None = None,
    backend: str = "auto",
    address: str | None = None,
    *,
    progress: bool = False,
    cpus: int | None = None,
    wait: float | None = WAIT,
) -> LogPartition:
    """The Mallows model's log Z: the log of the sum of exp(-alpha / n * distance) over all rankings.

    Args:
        n: The number of items.
        alphas: One or more values.
        distance: As in `Mallows`.
        method: "exact", "importance", "asymptotic" or "path". "auto" is exact where that is practical, and path
            sampling elsewhere.
        samples: For each alpha, if it is estimated.
        seed: Estimates depend on it alone, and are cached on disk. The default is 0.
        backend, address, progress, cpus, wait: As in `Model.fit`.
    """
    metric, n, grid = DISTANCES.index(choice("distance", distance, DISTANCES)), whole("n", n), _alphas(alphas)
    method = _method(choice("method", method, METHODS), metric, n)
    if method in ("exact", "asymptotic"):
        compute, error = (exact.exact_log_z, 0.0) if method == "exact" else (asymptotic_log_z, np.nan)
        return LogPartition(
            n, distance, method, grid, compute(metric, n, grid / n), np.full(len(grid), error)
        )
    samples = whole(
        "samples", {"importance": 100_000, "path": 10_000}[method] if samples is None else samples, 2
    )
    with open_session(0 if seed is None else seed, Where(backend, address, cpus, wait), progress) as session:
        if method == "path":
            per_node = np.full(len(paths.nodes_for(metric, n)), samples)
            values, errors = sample_path(metric, n, per_node, session.seed, session).log_z(grid / n)
        else:
            values, errors = _importance(metric, n, grid, samples, session)
    return LogPartition(n, distance, method, grid, values, errors)


def _alphas(alphas: Any) -> np.ndarray:
    try:
        grid = np.atleast_1d(np.array(alphas, np.float64))
    except (TypeError, ValueError):
        grid = np.empty(0)
    if grid.ndim != 1 or not len(grid) or not (np.isfinite(grid) & (grid >= 0)).all():
        raise InputError(f"alphas must be one or more finite numbers of zero or more, not {alphas!r}.")
    return grid


def _method(method: str, metric: int, n: int) -> str:
    name = DISTANCES[metric]
    if n > MAX_ITEMS:
        raise InputError(f"n must be at most {MAX_ITEMS:,}, not {n:,}.")
    if method == "auto":
        return "exact" if exact.is_available(metric, n) else "path"
    if method == "exact" and not exact.is_available(metric, n):
        raise InputError(
            f'The exact {name} normaliser goes up to {exact.MOST_ITEMS[metric]} items. Use method="auto".'
        )
    if method in ("importance", "asymptotic") and metric not in (FOOTRULE, SPEARMAN):
        raise InputError(f'The {method} method is for footrule and spearman. For {name}, use method="auto".')
    if method == "path" and (metric not in exact.MOST_ITEMS or n < 2):
        raise InputError('Path sampling is for spearman and ulam, with two items or more. Use method="auto".')
    return method


def _importance(
    metric: int, n: int, alphas: np.ndarray, samples: int, session: Session
) -> tuple[np.ndarray, np.ndarray]:
    sizes = [min(importance.BATCH, samples - done) for done in range(0, samples, importance.BATCH)]
    tasks = [(alpha / n, batch, size) for alpha in alphas.tolist() for batch, size in enumerate(sizes)]
    sums = cached(
        ["importance", DISTANCES[metric], n, session.seed, samples, alphas.tolist()],
        lambda: session.map(importance.sample_batch, (metric, n, session.seed), tasks, "Normaliser"),
    )
    values, errors, effective = importance.combine(np.reshape(sums, (len(alphas), len(sizes), 2)), samples)
    if (effective < _FEWEST_EFFECTIVE).any():
        warnings.warn(
            f"At alpha = {alphas[effective.argmin()]:g} the weights amount to only {effective.min():.0f} samples, so "
            'log Z is likely too low and its error understated. Use more samples, or method="auto".',
            stacklevel=3,
        )
    return values, errors
