"""Rank-normalised split R-hat and bulk ESS (Vehtari et al., 2021), for many series at once.

The figures are ArviZ's. It takes one series at a time, which is slower than many a fit's sampling.
Arrays here are (series, chain, draw).
"""

import functools
from collections.abc import Iterator

import numpy as np
from scipy import fft
from scipy.special import ndtri

_BATCH_VALUES = 200_000  # few enough to stay in the processor's cache


def r_hat_and_ess(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both figures for each series. The halves of a lone chain stand in for two chains in R-hat."""
    count, chains, draws = values.shape
    r_hat, ess = np.empty((2, count))
    with np.errstate(divide="ignore", invalid="ignore"):
        for own in _batches(values):
            split = _halves(values[own])
            scores = _normal_scores(split)
            ess[own] = _ess(scores)
            if chains == 1:
                split = _halves(values[own, 0, : draws // 2 * 2].reshape(len(split), 2, -1))
                scores = _normal_scores(split)
            r_hat[own] = np.fmax(_plain_r_hat(scores), _plain_r_hat(_normal_scores(_folded(split))))
    return r_hat, ess


def rough_r_hat(values: np.ndarray) -> np.ndarray:
    """Split R-hat without the ranks, which is much quicker."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.concatenate([_plain_r_hat(_halves(values[own])) for own in _batches(values)])


def _batches(values: np.ndarray) -> Iterator[slice]:
    count, chains, draws = values.shape
    size = max(1, _BATCH_VALUES // (chains * draws))
    return (slice(first, first + size) for first in range(0, count, size))


def _halves(values: np.ndarray) -> np.ndarray:
    """Each half of each chain as a chain of its own."""
    half = values.shape[2] // 2
    wide = np.int64 if values.dtype.kind in "biu" else np.float64
    return np.concatenate([values[:, :, :half], values[:, :, -half:]], axis=1, dtype=wide)


def _plain_r_hat(values: np.ndarray) -> np.ndarray:
    """Gelman and Rubin's R-hat of the values as they are."""
    draws = values.shape[2]
    between, within = values.mean(axis=2).var(axis=1, ddof=1), values.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + (draws - 1) / draws)


def _folded(values: np.ndarray) -> np.ndarray:
    """Twice the distances from the median, so that whole numbers stay whole."""
    middle = (2 * np.median(values, axis=(1, 2), keepdims=True)).astype(values.dtype)
    return np.abs(2 * values - middle)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """The normal quantile of each value's rank within its series. Ties share their mean rank."""
    flat = values.reshape(len(values), -1)
    size, quantiles = flat.shape[1], _quantiles(flat.shape[1])
    if flat.dtype.kind == "i" and (span := int(np.ptp(flat, axis=1).max()) + 1) <= size:
        cells = flat - flat.min(axis=1, keepdims=True) + span * np.arange(len(flat))[:, None]
        counts = np.bincount(cells.ravel(), minlength=span * len(flat)).reshape(-1, span)
        by_cell = quantiles.take(2 * counts.cumsum(axis=1) - counts - 1, mode="clip")
        return by_cell.take(cells).reshape(values.shape)
    order = flat.argsort(axis=1) + size * np.arange(len(flat))[:, None]
    ordered, rises = flat.take(order), np.ones(flat.shape, bool)
    rises[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    starts = np.flatnonzero(rises)
    ties, scores = np.diff(starts, append=flat.size), np.empty(flat.size)
    scores[order.ravel()] = quantiles[2 * (starts % size) + ties - 1].repeat(ties)
    return scores.reshape(values.shape)


@functools.lru_cache(maxsize=4)
def _quantiles(size: int) -> np.ndarray:
    """Blom's normal scores of the ranks 1, 1.5, 2, ..., `size`."""
    return ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))


def _ess(values: np.ndarray) -> np.ndarray:
    """The effective sample size, by Geyer's initial monotone sequence."""
    count, chains, draws = values.shape
    last = max((draws - 3) // 2, 0)
    correlation = _autocorrelation(values)[:, : 2 * last + 2]
    pairs = correlation[:, ::2] + correlation[:, 1::2]
    ended = pairs <= 0
    ended[:, last] = True
    end, series = ended.argmax(axis=1), np.arange(count)
    total = (np.minimum.accumulate(pairs, axis=1) * (np.arange(last + 1) < end[:, None])).sum(axis=1)
    even = correlation[series, 2 * end]
    steps = 2 * total - 1 + np.where((even > 0) | (pairs[series, end] >= 0), even, 0)
    return chains * draws / np.maximum(steps, 1 / np.log10(chains * draws))


def _autocorrelation(values: np.ndarray) -> np.ndarray:
    """(series, lag), over all chains. Differences between chains count as correlation that never fades."""
    draws, means = values.shape[2], values.mean(axis=2, keepdims=True)
    padded = fft.next_fast_len(2 * draws, real=True)
    waves = fft.rfft(values - means, padded)
    covariance = fft.irfft((waves.real**2 + waves.imag**2).mean(axis=1), padded)[:, :draws] / draws
    within = covariance[:, :1]
    correlation = 1 - (within * draws / (draws - 1) - covariance) / (within + means.var(axis=1, ddof=1))
    correlation[:, 0] = 1
    return correlation
