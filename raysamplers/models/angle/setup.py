"""From a model and data to a sampler."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from raysamplers.data.limits import check_memory
from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Job
from raysamplers.engine.session import Session
from raysamplers.models.angle import search
from raysamplers.models.angle.clusters import Prior
from raysamplers.models.angle.resampling import resampler
from raysamplers.models.angle.sampler import AngleSampler, no_totals, rankings_of, totals_of
from raysamplers.models.rows import is_complete, merge_identical

_EXACT_COMPLETE, _EXACT_INCOMPLETE = 8, 12  # the most items for which "auto" means "exact"


@dataclass(frozen=True)
class Context:
    """What the results need besides the draws."""

    problem: search.Problem
    merged_row: np.ndarray
    method: str
    found: list[search.Found]


def _automatic(n: int, complete: bool) -> str:
    """Imputation feeds a normaliser's error back into the fit, so incomplete answers get a closer one."""
    if complete:
        return "exact" if n <= _EXACT_COMPLETE else "approximate"
    return "exact" if n <= _EXACT_INCOMPLETE else "saddlepoint"


def make_problem(
    model: Any, data: Rankings, seed: int, *, variational: bool
) -> tuple[search.Problem, np.ndarray]:
    """The problem on the distinct rows that say something, and each original row's place there, or -1."""
    speaking = np.flatnonzero(np.diff(data._entries.start))
    merged, merged_row = merge_identical(data if len(speaking) == data._rows else data._take(speaking))
    places, complete = np.full(data._rows, -1), is_complete(merged)
    places[speaking] = merged_row
    units = float(np.where(complete, 1, merged._entries.count).sum())
    check_memory(units * (4 * data.n_items + 40), "A ranking for every ranker", "Use fewer rankers or items.")
    normalizer = (
        _automatic(data.n_items, bool(complete.all())) if model.normalizer == "auto" else model.normalizer
    )
    prior = Prior(model.kappa_shape, model.kappa_rate, model.psi)
    return search.Problem(merged, model.clusters, prior, normalizer, variational, seed), places


def prepare(model: Any, data: Rankings, warmup: int, session: Session, chains: int) -> Job:
    """See `Model._prepare`."""
    problem, places = make_problem(model, data, session.seed, variational=True)
    rankers, complete, n = problem.data, is_complete(problem.data), data.n_items
    method = model.method if complete.all() else "gibbs"
    found = [] if model.clusters == 1 and not complete.all() else search.search(problem, None, session)
    first = found[0].parameters if found else search.scatter(problem, 0)
    swept = not complete.all() or (method == "gibbs" and model.clusters > 1)
    if not swept:
        fixed, rankers = found[0].totals, rankers._take(range(1))
    elif model.clusters == 1 and complete.any():
        known = np.flatnonzero(complete)
        counts = rankers._entries.count[known]
        fixed = totals_of(
            counts.sum(keepdims=True), np.einsum("r,ri", counts, rankings_of(rankers, known))[None]
        )
        rankers = rankers._take(np.flatnonzero(~complete))
    else:
        fixed = no_totals(model.clusters, n)
    sampler = AngleSampler(problem.prior, problem.normalizer, session.seed, first, fixed, swept)
    context = Context(problem, places, method, found)
    return Job(resampler(sampler, rankers) if method == "sir" else sampler, rankers, context)
