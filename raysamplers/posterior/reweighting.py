"""Turns draws from one posterior into draws from the next, by the likelihood of the answers that have come since."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raysamplers.machine import local_cpus
from raysamplers.posterior.family import Family
from raysamplers.posterior.results import Selection
from raysamplers.posterior.summaries import evenly

_LEAST_WORTH, _EVEN = 0.25, 0.9  # shares of the draws that the weights are worth
_HEAVIEST_TAIL = 0.7  # a Pareto k
_UNFORESEEN = math.log(3)  # by which a later draw's log weight may pass all earlier ones
_WANTED_NOISE, _MOST_NOISE = 0.1, 0.3  # the variance that estimated likelihoods add to a log weight
_PILOT_RANKERS, _PILOT_DRAWS, _BATCH_VALUES = 16, 8, 500_000


class Resampled(NamedTuple):
    """Each chain's draws, in their order. Heavy ones repeat, so the usual ESS shows what reweighting cost."""

    draws: np.ndarray  # (chain, draw): the numbers of the old ones
    worth: float
    pareto_k: float


def log_ratios(model: Family, draws: Selection, signs: np.ndarray, sweeps: float) -> np.ndarray | None:
    """Each draw's log-likelihood of the rows of `draws.data`, times their signs.

    None if that is too noisy, or would cost more than so many `sweeps` of one ranker.
    """
    data, counts = draws.data, signs * draws.data.entries.count
    pilot = evenly(data.n_rows, _PILOT_RANKERS)
    errors = model.likelihood(replace(draws, size=_PILOT_DRAWS))(data.take(pilot), pilot, 1)[1]
    effort = max(
        math.ceil(np.square(errors).mean() * np.square(counts, dtype=float).sum() / _WANTED_NOISE), 1
    )
    annealing = (errors > 0).mean() * effort * 4 * (8 + data.n_items) * draws.results.draws["rho"].shape[2]
    if (1 + annealing) * data.n_rows * draws.size > sweeps:
        return None
    weigh = model.likelihood(draws)

    def total(rows: np.ndarray) -> np.ndarray:
        values, errors = weigh(data.take(rows), rows, effort)
        # The weights need an unbiased ratio, which an estimate is only for one added ranker.
        own = counts[rows, None] * 1.0
        return np.array([own * values + own * (1 - own) * errors**2 / 2, (own * errors) ** 2]).sum(axis=1)

    batches = np.array_split(
        np.arange(data.n_rows), min(max(data.n_rows * draws.size // _BATCH_VALUES, 2), data.n_rows)
    )
    with ThreadPoolExecutor(local_cpus()) as threads:
        ratios, noise = np.sum(list(threads.map(total, batches)), axis=0)
    return ratios if noise.mean() < _MOST_NOISE and np.isfinite(ratios).all() else None


def resampled(ratios: np.ndarray, seed: int) -> Resampled | None:
    """Systematic resampling, given log ratios (chain, draw). None if the weights degenerate.

    Each chain keeps to its own draws, so that R-hat still compares them. The weights are judged as by Vehtari et al.
    (2024) but not smoothed, which would flatten the few draws of an order that has become probable.
    """
    from arviz_stats.base import array_stats

    logs, k = ratios - ratios.max(), 0.0
    if np.ptp(np.sort(logs, axis=None)[-5:]) > 1e-12:  # a flat tail is bounded, and cannot be fitted
        with np.errstate(all="ignore"):
            k = array_stats.psislw(-logs.ravel(), 1.0)[1]
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    worth = float((weights.mean(axis=1) ** 2 / np.square(weights).mean(axis=1)).min())
    if not (worth > _EVEN or (worth > _LEAST_WORTH and k < _HEAVIEST_TAIL)):
        return None
    size, offsets = logs.shape[1], np.random.default_rng([seed, 6]).random(len(logs))
    chosen = [
        np.searchsorted(own[:-1] / own[-1], (np.arange(size) + offset) / size)
        for own, offset in zip(weights.cumsum(axis=1), offsets, strict=True)
    ]
    return Resampled(np.array(chosen), worth, float(k) if np.isfinite(k) else 0.0)


def foresaw(ratios: np.ndarray, later: np.ndarray | None) -> bool:
    """Whether the old draws, with these log ratios, covered where the `later` draws from the new posterior went.

    No weight can show an order that was too rare to be drawn and is now probable. Its own ratio is then far larger.
    """
    return later is not None and bool(later.max() < ratios.max() + _UNFORESEEN)
