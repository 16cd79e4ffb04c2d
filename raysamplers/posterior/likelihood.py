"""Each ranker's log-likelihood under a fit's draws, and leave-one-out cross-validation from it."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from raysamplers.data import weights
from raysamplers.data.limits import check_memory
from raysamplers.data.rows import is_complete, same_answers
from raysamplers.errors import InputError
from raysamplers.machine import local_cpus
from raysamplers.options import whole
from raysamplers.posterior.results import Selection
from raysamplers.posterior.summaries import evenly
from raysamplers.posterior.tables import Posterior
from raysamplers.text import counted

if TYPE_CHECKING:
    import xarray as xr

_WANTED_ERROR, _MOST_EFFORT, _PILOT_RANKERS = 0.05, 64, 8
# Work counts answers x draws x clusters x n (n + 8), which an estimate takes about 0.1 microseconds for. Budgets
# are never read off a clock: one seed, one answer.
BUDGET = 2.5e8
_EXACT_DISCOUNT = 200
_UNASKED = 40  # budgets, beyond which the user must name the number of draws
_BATCH_VALUES = 1_000_000
_FEWEST_FOR_LOO = 25
_ESTIMATED_FOR_LOO = 1000  # draws; an estimate's error matters more than further draws


@dataclass(frozen=True, eq=False, repr=False)
class Loo:
    """A leave-one-out estimate, under ArviZ's names.

    Attributes:
        elpd: The sum of each ranker's log predictive density without that ranker. Higher is better.
        se: Its standard error.
        p: The effective number of parameters.
        n_samples: The draws used, of all chains.
        n_data_points: The number of rankers.
        warning: Whether a Pareto k is too high, or the likelihood's estimates are too noisy.
        good_k: The highest Pareto k that can be trusted with so many draws.
        elpd_i: For each row of the data, the term of one of its rankers.
        pareto_k: For each row, how heavy the tail of its importance weights is.
    """

    elpd: float
    se: float
    p: float
    n_samples: int
    n_data_points: int
    warning: bool
    good_k: float
    elpd_i: "xr.DataArray"
    pareto_k: "xr.DataArray"

    def __repr__(self) -> str:
        high = int((self.pareto_k > self.good_k).sum())
        return (
            f"elpd_loo {self.elpd:.2f} (standard error {self.se:.2f}), p_loo {self.p:.2f}, "
            f"from {counted(self.n_data_points, 'ranker')} and {self.n_samples:,} draws.\n"
            f"Pareto k is above {self.good_k:.2f} for {high:,} of {counted(self.pareto_k.size, 'row')}."
            + " The estimate is unreliable."
            * self.warning
        )


class Likelihood:
    """The log-likelihoods of one fit. Rankers with the same answers are weighed once."""

    def __init__(self, fit: Posterior, budget: float = BUDGET) -> None:
        data, (self.chains, self.kept, clusters, n) = fit.data, fit.draws["rho"].shape
        self.fit, self.budget = fit, budget
        alike = fit.model.for_rankers(dict(zip(data.rankers, data.rankers, strict=True))) is fit.model
        each: np.ndarray = np.arange(data.n_rows)
        self.rows, self.answer = same_answers(data) if alike else (each, each)
        self.selection = Selection(data, fit.results, self.chains, fit.settings["seed"])
        partial = self.rows[~is_complete(data)[self.rows]]
        pilot = np.union1d(*(own[evenly(len(own), _PILOT_RANKERS)] for own in (self.rows, partial)))
        errors = fit.model.likelihood(self.selection)(data.take(pilot), pilot, 1)[1]
        self.exact = not errors.any()
        self.variance = 0.0 if self.exact else float(np.square(errors[errors > 0]).mean())
        share = max((errors > 0).mean() * fit.model.estimate_cost, 1 / _EXACT_DISCOUNT)
        self.work = self.chains * len(self.rows) * clusters * n * (n + 8) * share  # for a draw of each chain

    def affordable(self) -> int:
        """The draws per chain that the budget covers, at the least effort."""
        return int(min(self.budget / self.work, self.kept))

    def of_answers(self, draws: int | None) -> tuple[np.ndarray, np.ndarray]:
        """Values and standard errors, as (distinct answer, draw) with the chains one after another."""
        draws = self._checked(draws)
        check_memory(
            32.0 * self.chains * draws * self.fit.data.n_rows, "The log-likelihood", "Pass fewer draws."
        )
        wanted = math.ceil(self.variance / _WANTED_ERROR**2)
        effort = int(np.clip(min(wanted, self.budget / (self.work * draws)), 1, _MOST_EFFORT))
        weigh = self.fit.model.likelihood(replace(self.selection, size=self.chains * draws))
        data = self.fit.data
        count = max(len(self.rows) * self.chains * draws // _BATCH_VALUES, local_cpus())
        batches = np.array_split(self.rows, min(count, len(self.rows)))
        with ThreadPoolExecutor(local_cpus()) as threads:
            parts = list(threads.map(lambda rows: weigh(data.take(rows), rows, effort), batches))
        values, errors = (np.concatenate(own) for own in zip(*parts, strict=True))
        # The log of an unbiased estimate is low by about half its variance.
        return values + errors**2 / 2, errors

    def by_ranker(self, values: np.ndarray) -> np.ndarray:
        """A result of `of_answers` as (chain, draw, row of the data)."""
        return values.T.reshape(self.chains, -1, len(values))[:, :, self.answer]

    def loo(self, draws: int | None) -> Loo:
        """PSIS-LOO (Vehtari, Gelman and Gabry 2017), with ArviZ's smoothing. A row counts once per ranker."""
        import xarray as xr
        from scipy.special import logsumexp

        if draws is None and not self.exact:
            draws = self._checked(None, -(-_ESTIMATED_FOR_LOO // self.chains))
        values, errors = self.of_answers(draws)
        data, total = self.fit.data, values.shape[1]
        if total < _FEWEST_FOR_LOO:
            raise InputError(f"LOO needs at least {_FEWEST_FOR_LOO} draws in all, and has {total}. Use more.")
        ess = self.fit.results.diagnostics["ess"].drop_nulls().to_numpy()
        efficiency = min(ess.mean() / total, 1.0) if len(ess) else 1.0
        # The weights are the likelihood's inverse, whose mean the noise would inflate.
        pairs = [_smoothed(own, efficiency) for own in values + errors**2 / 2]
        each = np.array([value for value, _ in pairs])[self.answer]
        k, size = np.array([k for _, k in pairs])[self.answer], data.n_rankers
        counts = weights.shares(data) * size if weights.is_weighted(data) else data.entries.count
        fitted = (logsumexp(values - errors**2 / 2, axis=1) - math.log(total))[self.answer]
        elpd, good = float(counts @ each), min(1 - 1 / math.log10(total), 0.7)
        spread = math.sqrt(counts**2.0 / data.entries.count @ (each - elpd / size) ** 2)
        labelled = [
            xr.DataArray(own, {"ranker": np.array(data.rankers, object)}, "ranker") for own in (each, k)
        ]
        doubtful = bool((k > good).any() or np.sqrt(np.square(errors).mean()) > 0.5)
        penalty = float(counts @ fitted) - elpd
        return Loo(elpd, spread, penalty, total, data.n_rankers, doubtful, good, *labelled)

    def _checked(self, draws: int | None, most: int | None = None) -> int:
        if draws is not None and whole("draws", draws) > self.kept:
            raise InputError(
                f"draws must be at most {self.kept:,}, the fit's draws per chain, not {draws:,}."
            )
        chosen = min(self.kept, most or self.kept) if draws is None else draws
        if draws is None and self.work * chosen > _UNASKED * self.budget:
            raise InputError(
                f"The likelihood of these answers would take too long under {chosen:,} draws of each chain. "
                f"Ask for fewer, such as draws={max(self.affordable(), 1)}."
            )
        return chosen


def _smoothed(values: np.ndarray, efficiency: float) -> tuple[float, float]:
    """One answer's log predictive density without itself, and the Pareto k of its weights."""
    from arviz_stats.base import array_stats
    from scipy.special import logsumexp

    log_weights, k = -values - logsumexp(-values), 0.0
    # ArviZ cannot fit a flat tail, such as that of a blank answer. Such weights are bounded, and need no smoothing.
    if np.ptp(np.partition(values, 4)[:5]) > 1e-12:
        with np.errstate(all="ignore"):
            log_weights, k = array_stats.psislw(values.copy(), efficiency)
    return float(logsumexp(log_weights + values)), float(k)
