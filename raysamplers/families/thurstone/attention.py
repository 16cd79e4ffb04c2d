"""The probability that a person chose with care, and not at random, in a survey of best-worst tasks or of pairs.

A careful person's choices follow a logit of scores of its own. Those are either like the other people's, with a mean
and a covariance that are estimated, or of any pattern at all. So an unusual taste passes, if it is held consistently.
The scores are integrated out by Laplace's method.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from raysamplers.data.mentions import mentions_of
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import rated_rows
from raysamplers.data.storage import Kind

FEWEST_CHOICES, MOST_ITEMS = 4, 100  # of the median person; and of the survey
_MOST_VALUES, _MOST_ENTRIES = 1e7, 500_000  # persons x items^2; and items shown in all
_LONGEST_TASK = 12
_CARELESS, _UNUSUAL = 0.1, 0.2  # prior probabilities: among all, and among the careful
_ROUNDS, _NEWTON_STEPS = 6, 3


class Choices(NamedTuple):
    """A choice is of the best item of a list, or of the worst of the rest."""

    row: np.ndarray
    items: np.ndarray  # (choice, place): the chosen one, and then the others on offer
    sign: np.ndarray  # (choice, place): 1 for a best, -1 for a worst, and 0 past the last item


def quality(data: Rankings) -> np.ndarray | None:
    """For each row, NaN without a choice. None if the data is no such survey, or is too large."""
    entries, n = data.entries, data.n_items
    is_survey = len(entries.group) or (entries.kind == Kind.PAIRS).any()
    if (
        not is_survey
        or n > MOST_ITEMS
        or data.n_rows * n * n > _MOST_VALUES
        or not FEWEST_CHOICES * data.n_rows <= len(entries.item) <= _MOST_ENTRIES
    ):
        return None
    if np.bincount(np.cumsum(np.diff(entries.group, prepend=0) != 0)).max(initial=0) > _LONGEST_TASK:
        return None
    choices = _choices(data)
    made = np.bincount(choices.row, minlength=data.n_rows)
    if rated_rows(data).any() or np.median(made) < FEWEST_CHOICES:
        return None
    chance = -np.bincount(choices.row, np.log(np.abs(choices.sign).sum(axis=1)), data.n_rows)
    mean, covariance, scores = np.zeros(n), 2 * np.eye(n), np.zeros((data.n_rows, n))
    for _ in range(_ROUNDS):
        usual, spread = _evidence(choices, scores, mean, covariance)
        weight = entries.count * expit(usual - chance) + 1e-12
        mean = np.average(scores, 0, weight)
        covariance = np.average(spread, 0, weight) + np.einsum(
            "r,ra,rb->ab", weight / weight.sum(), scores - mean, scores - mean
        )
    unusual = _evidence(choices, scores, 0 * mean, (np.mean(mean**2) + covariance.trace() / n) * np.eye(n))[0]
    careful = np.logaddexp(usual + np.log(1 - _UNUSUAL), unusual + np.log(_UNUSUAL))
    return np.where(made > 0, expit(careful - chance + np.log((1 - _CARELESS) / _CARELESS)), np.nan)


def _choices(data: Rankings) -> Choices:
    said = mentions_of(data)
    first, size = np.flatnonzero(np.diff(said.number, prepend=-1)), np.bincount(said.number)
    last, has_best = first + size - 1, (said.first[first] == 1) & (size > 1)
    has_worst = (size - has_best > 1) & (said.lead[last] < said.lead[last - 1])
    place, parts = np.arange(size.max()), []
    for which, start, way, count in ((has_best, first, 1, size), (has_worst, last, -1, size - has_best)):
        there = place < count[which, None]
        parts.append(
            (said.row[first[which]], said.item[start[which, None] + way * place * there], way * there)
        )
    return Choices(*map(np.concatenate, zip(*parts, strict=True)))


def _evidence(
    choices: Choices, scores: np.ndarray, mean: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Moves each person's scores towards their mode, in place. Returns the log evidence, and their covariance."""
    (rows, n), (row, items, sign), precision = scores.shape, choices, np.linalg.inv(covariance)
    cell = row[:, None] * n + items
    for step in range(_NEWTON_STEPS + 1):
        logs = np.where(sign != 0, sign * scores.ravel()[cell], -np.inf)
        chances = np.exp(logs := logs - logsumexp(logs, axis=1, keepdims=True))
        bends = chances[:, :, None] * (np.eye(items.shape[1]) - chances[:, None])
        curvature = precision + np.bincount(
            (cell[:, :, None] * n + items[:, None]).ravel(), bends.ravel(), rows * n * n
        ).reshape(rows, n, n)
        pull = (scores - mean) @ precision
        if step < _NEWTON_STEPS:
            slope = np.bincount(
                cell.ravel(), (sign * (np.eye(1, items.shape[1]) - chances)).ravel(), rows * n
            ).reshape(rows, n)
            change = np.linalg.solve(curvature, (slope - pull)[:, :, None])[:, :, 0]
            scores += change / np.maximum(np.abs(change).max(axis=1, keepdims=True) / 2, 1)
    volume = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(curvature)[1]
    return np.bincount(row, logs[:, 0], rows) + (
        volume - (pull * (scores - mean)).sum(axis=1)
    ) / 2, np.linalg.inv(curvature)
