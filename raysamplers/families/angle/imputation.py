"""Posterior predictive rankings: each asked ranker is imputed again under the stored draws."""

from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import refuse_cycles
from raysamplers.data.storage import Entries
from raysamplers.families.angle.latent import Mixture, Work, mixtures, new_work, update_ranker
from raysamplers.families.angle.options import AngleOptions
from raysamplers.families.shared.walks import Pace, Walks
from raysamplers.kernels.constraints import classify, compatible_ranking
from raysamplers.kernels.imputing import Walk, follow
from raysamplers.kernels.jit import inline, kernel
from raysamplers.posterior.family import Impute
from raysamplers.posterior.results import Selection

PACE = Pace(burn_in=60, settling=3, longest=100)


class _Given(NamedTuple):
    entries: Entries
    draws: Mixture
    work: Work
    classes: np.ndarray  # how many the present ranker has, as an array of one


def imputer(model: AngleOptions, selection: Selection, fitted: bool) -> Impute:
    """See `Family.imputer`."""
    walks = Walks(selection, PACE)
    draws = mixtures(walks.draws, selection.results.details["normalizer"]["method"])

    def impute(rankers: Rankings, rows: np.ndarray) -> np.ndarray:
        refuse_cycles(rankers)
        return draw_rankings(rankers.entries, draws, walks.of(rows))

    return impute


def draw_rankings(entries: Entries, draws: Mixture, walk: Walk) -> np.ndarray:
    """(row, sample, item): rankings along the walk that agree with the rows' answers."""
    _, count, n = draws.pull.shape
    _impute(_Given(entries, draws, new_work(n, count), np.zeros(1, np.int64)), walk)
    return walk.rankings


@kernel
def _impute(given: _Given, walk: Walk) -> None:
    follow(_begin, _move, given, walk, given.work.rng)


@inline
def _begin(given: _Given, row: int, draw: int, label: int, ranking: np.ndarray) -> None:
    entries, draws, work, classes = given
    compatible_ranking(entries, row, draws.order[draw, label], ranking, work.classes, work.scratch)
    classes[0] = classify(entries, row, work.classes)


@inline
def _move(
    given: _Given, row: int, draw: int, label: int, free: bool, sweeps: int, ranking: np.ndarray
) -> int:
    """These walks hold no ranker in a cluster."""
    entries, draws, work, classes = given
    mixture = Mixture(draws.pull[draw], draws.order[draw], draws.offset[draw])
    for _ in range(sweeps):
        label = update_ranker(entries, row, classes[0], mixture, label, ranking, work)
    return label
