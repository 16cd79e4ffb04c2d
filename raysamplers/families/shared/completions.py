"""Sums of a model's probabilities over the complete rankings that agree with an answer, and over clusters.

`Sums` are logs of exact values or of unbiased estimates, with their standard errors.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import is_complete
from raysamplers.data.storage import Entries, Kind
from raysamplers.kernels.constraints import contradictions
from raysamplers.kernels.jit import kernel

MOST_ITEMS = 7  # all of their rankings are listed
_MOST_COMPLETIONS = 120  # of an answer that gives positions among more items
_BATCH = 256  # rankings whose probabilities are computed together


class Sums(NamedTuple):
    """Two arrays of one shape. An exact value has an error of zero."""

    values: np.ndarray
    errors: np.ndarray

    def mixed(self, axis: int = -1) -> "Sums":
        """Added up along an axis, such as the clusters'. The errors must be independent."""
        values = log_total(self.values, axis)
        if not self.errors.any():
            return Sums(values, np.zeros(values.shape))
        shares = np.exp(self.values - np.expand_dims(values, axis))
        return Sums(values, np.linalg.norm(shares * self.errors, axis=axis))

    def total(self, counts: np.ndarray) -> tuple[float, float]:
        """The log-likelihood of rows with these counts, and its standard error."""
        # The log of an unbiased estimate is low by about half its variance.
        return float(counts @ (self.values + self.errors**2 / 2)), float(np.linalg.norm(counts * self.errors))


def log_total(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """The log of the sum of exponentials along an axis."""
    if values.shape[axis] == 1:
        return values.squeeze(axis)
    top = np.maximum(values.max(axis=axis, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(values - top).sum(axis=axis)) + top.squeeze(axis)


def summed(
    rankers: Rankings,
    of_rankings: Callable[[np.ndarray], np.ndarray],
    otherwise: Callable[[np.ndarray], Sums],
    mistake: np.ndarray | None = None,
) -> Sums:
    """(row, draw, ...) sums. Completions are listed where they are few; the other rows go to `otherwise(rows)`.

    `of_rankings` takes int16 (ranking, item) from 0 to log probabilities (ranking, draw, ...). With `mistake`, one
    per draw, each stated pair is reversed with that probability, and the result must be (row, draw).
    """
    entries, n, parts = rankers.entries, rankers.n_items, list[tuple[np.ndarray, np.ndarray]]()
    complete = is_complete(rankers)
    if complete.any():
        parts.append((np.flatnonzero(complete), _batched(of_rankings, complete_rankings(rankers, complete))))
    rest = np.flatnonzero(~complete)
    if len(rest) and n <= MOST_ITEMS:
        parts.append((rest, _over_all(rankers.take(rest), _batched(of_rankings, all_rankings(n)), mistake)))
        rest = rest[:0]
    few = [
        row for row in rest.tolist() if log_completions(entries, row, n) < math.log(_MOST_COMPLETIONS + 0.5)
    ]
    if few:
        each = [log_total(of_rankings(completions(entries, row, n)), 0) for row in few]
        parts.append((np.array(few), np.stack(each)))
    rest = np.setdiff1d(rest, few).astype(np.int64)
    found = otherwise(rest) if len(rest) else None
    shape = rankers.n_rows, *(parts[0][1] if found is None else found.values).shape[1:]
    sums = Sums(np.empty(shape), np.zeros(shape))
    for rows, values in parts:
        sums.values[rows] = values
    if found is not None:
        sums.values[rest], sums.errors[rest] = found
    return sums


def _batched(of_rankings: Callable[[np.ndarray], np.ndarray], rankings: np.ndarray) -> np.ndarray:
    return np.concatenate([of_rankings(rankings[at : at + _BATCH]) for at in range(0, len(rankings), _BATCH)])


def _over_all(rankers: Rankings, logs: np.ndarray, mistake: np.ndarray | None) -> np.ndarray:
    """The sums, given the log probability of every ranking."""
    entries, flat = rankers.entries, logs.reshape(len(logs), -1)
    wrong, top = contradiction_table(entries, all_rankings(rankers.n_items)), flat.max(axis=0)
    chances, values = np.exp(flat - top), np.full((rankers.n_rows, len(top)), -np.inf)
    lenient = (entries.kind == Kind.PAIRS) & (mistake is not None)
    for slips in np.union1d(0, wrong[lenient]):
        rows = np.flatnonzero((wrong == slips).any(axis=1) & (lenient | (slips == 0)))
        agree = wrong[rows] == slips
        sums = agree.astype(np.float64) @ chances
        terms = np.log(np.maximum(sums, 1e-300)) + top
        for at in np.flatnonzero((sums < 1e-280).any(axis=1)):  # far from the likeliest ranking
            terms[at] = log_total(flat[agree[at]], 0)
        if mistake is not None:
            kept = (np.diff(entries.start) * lenient)[rows] - slips
            terms += slips * np.log(mistake) + np.outer(kept, np.log1p(-mistake))
        values[rows] = np.logaddexp(values[rows], terms) if slips else terms
    return values.reshape(rankers.n_rows, *logs.shape[1:])


@functools.cache
def all_rankings(n: int) -> np.ndarray:
    """int16 (ranking, item), in lexical order."""
    return np.array(list(itertools.permutations(range(n))), np.int16)


@kernel
def contradiction_table(entries: Entries, rankings: np.ndarray) -> np.ndarray:
    """(row, ranking): see `contradictions`."""
    wrong = np.empty((len(entries.kind), len(rankings)), np.int32)
    for row in range(len(wrong)):
        for r in range(len(rankings)):
            wrong[row, r] = contradictions(entries, row, rankings[r])
    return wrong


def complete_rankings(data: Rankings, chosen: np.ndarray) -> np.ndarray:
    """The rankings of the rows in the mask `chosen`, each of which has at most one blank."""
    entries, n, sizes = data.entries, data.n_items, np.diff(data.entries.start)
    own = np.repeat(chosen, sizes)
    rankings = np.full((int(chosen.sum()), n), -1, np.int16)
    owner = np.repeat(np.arange(len(rankings), dtype=np.int32), sizes[chosen])
    rankings[owner, entries.item[own]] = entries.place[own]
    row, item = np.nonzero(rankings < 0)
    rankings[row, item] = n * (n - 1) // 2 - rankings[row].sum(axis=1, dtype=np.int64) - 1
    return rankings


def log_completions(entries: Entries, row: int, n: int) -> float:
    """The log of the number of `completions`. Infinite for an answer that gives no positions."""
    if entries.kind[row] != Kind.POSITIONS:
        return math.inf
    place = entries.place[entries.start[row] : entries.start[row + 1]]
    return float(gammaln(np.bincount(place) + 1).sum() + gammaln(n - len(place) + 1))


def completions(entries: Entries, row: int, n: int) -> np.ndarray:
    """int16 (ranking, item): all that agree with an answer that gives positions."""
    own = slice(entries.start[row], entries.start[row + 1])
    item, place = entries.item[own], entries.place[own]
    classes = [(item[place == p], p + np.arange((place == p).sum())) for p in np.unique(place)]
    taken = np.concatenate([positions for _, positions in classes] + [np.empty(0, int)])
    classes.append((np.setdiff1d(np.arange(n), item), np.setdiff1d(np.arange(n), taken)))
    choices = itertools.product(*(itertools.permutations(positions) for _, positions in classes))
    listed = np.array([sum(choice, ()) for choice in choices], np.int16)
    return np.ascontiguousarray(listed[:, np.argsort(np.concatenate([items for items, _ in classes]))])
