"""From a model and data to a sampler."""

from dataclasses import dataclass, replace

import numpy as np

from raysamplers.data.limits import check_memory
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import is_complete, merge_identical
from raysamplers.engine.contract import Job, tempered_stride
from raysamplers.engine.session import Session
from raysamplers.families.angle import planning, search
from raysamplers.families.angle.clusters import Prior, Totals
from raysamplers.families.angle.exact_moves import Plan
from raysamplers.families.angle.normalizer import SADDLEPOINT_REACH, WORRYING_ERROR, log_error
from raysamplers.families.angle.options import AngleOptions
from raysamplers.families.angle.resampling import resampler
from raysamplers.families.angle.sampler import AngleSampler, Start, no_totals, totals_of
from raysamplers.families.shared.completions import complete_rankings

# The most items for which "auto" means "exact": with complete rankings, with others, and where nothing else is close.
_EXACT_COMPLETE, _EXACT_INCOMPLETE, _EXACT_IF_NEEDED = 8, 12, 16


@dataclass(frozen=True)
class Context:
    """What the results need besides the draws."""

    problem: search.Problem
    merged_row: np.ndarray
    method: str
    found: list[search.Found]
    """In a mixture, each chain's search result."""


def _automatic(data: Rankings, prior: Prior, method: str, clusters: int) -> str:
    """The cheapest normaliser that is close enough, as far as that can be afforded.

    Imputation feeds a normaliser's error back into the fit, so incomplete answers never get the roughest.
    """
    n, complete = data.n_items, bool(is_complete(data).all())
    if (
        clusters > 1 and method == "gibbs"
    ):  # a small cluster can agree far more closely than the rankers as a whole
        return "exact" if n <= _EXACT_IF_NEEDED else "saddlepoint"
    cheap = ["approximate"] * (complete and n > _EXACT_COMPLETE)
    cheap += ["saddlepoint"] * (n > _EXACT_INCOMPLETE and method != "sir")
    if n > _EXACT_IF_NEEDED:
        return cheap[0]
    for normalizer in cheap:
        # One cluster and one seed, so that fits that are to be compared get the same normaliser.
        mode = search.one_start(search.Problem(data, 1, prior, normalizer, True, 0), 0).parameters
        error = log_error(mode["kappa"], mode["theta"], normalizer)
        if error <= WORRYING_ERROR and mode["kappa"][0] <= SADDLEPOINT_REACH * n:
            return normalizer
    return "exact"


def _complete_totals(data: Rankings) -> Totals:
    """Of the complete rankings, as one cluster."""
    known = is_complete(data)
    counts = data.entries.count[known]
    return totals_of(
        counts.sum(keepdims=True), np.einsum("r,ri", counts, complete_rankings(data, known))[None]
    )


def make_problem(
    model: AngleOptions, data: Rankings, seed: int, *, variational: bool
) -> tuple[search.Problem, np.ndarray]:
    """The problem on the distinct rows that say something, and each original row's place there, or -1."""
    speaking = np.flatnonzero(np.diff(data.entries.start))
    merged, merged_row = merge_identical(data if len(speaking) == data.n_rows else data.take(speaking))
    places, complete = np.full(data.n_rows, -1), is_complete(merged)
    places[speaking] = merged_row
    held = float(np.where(complete, 1, merged.entries.count).sum())
    check_memory(held * (4 * data.n_items + 40), "A ranking for every ranker", "Use fewer rankers or items.")
    prior = Prior(model.kappa_shape, model.kappa_rate, model.psi)
    normalizer = (
        _automatic(merged, prior, model.method, model.clusters)
        if model.normalizer == "auto"
        else model.normalizer
    )
    return search.Problem(merged, model.clusters, prior, normalizer, variational, seed), places


def prepare(
    model: AngleOptions, data: Rankings, warmup: int, session: Session, chains: int, tempered: bool
) -> Job:
    """See `Family.prepare`. A `tempered` job is always for Gibbs sampling, and sums nothing out."""
    problem, places = make_problem(model, data, session.seed, variational=True)
    method = model.method if is_complete(problem.data).all() and not tempered else "gibbs"
    plan, found = planning.plain_plan(data.n_items, problem.normalizer, warmup), []
    if model.clusters == 1:
        sampler, rankers = _one_cluster(problem, plan, chains, may_sum=not tempered)
    else:
        swept, nobody = method == "gibbs", no_totals(model.clusters, data.n_items)
        plan = planning.for_mixture(plan, problem.data, swept=swept)
        find = search.separate_searches if swept else search.variational_fits
        found = session.once(method, list[search.Found], lambda: find(problem, chains, session))
        starts = [Start(end.parameters, nobody if swept else end.totals) for end in found]
        sampler = AngleSampler(problem.prior, problem.normalizer, problem.seed, starts, plan, swept)
        rankers = problem.data
    if not sampler.swept:
        rankers = rankers.take(range(1))
    sampler = replace(sampler, temperable=sampler.swept)
    if tempered:
        stride = tempered_stride(sampler.seconds(rankers).sum() + model.clusters * _cluster_seconds(problem))
        sampler = replace(sampler, stride=stride, plan=plan._replace(tuning=warmup * stride))
    context = Context(problem, places, method, found)
    return Job(resampler(sampler, rankers) if method == "sir" else sampler, rankers, context)


def _cluster_seconds(problem: search.Problem) -> float:
    """Roughly what one cluster's update takes."""
    n = problem.data.n_items
    return (
        1e-9 * {"exact": 3 * n * 2**n + 200 * n * n, "saddlepoint": 1000 * n}.get(problem.normalizer, 20 * n)
        + 3e-6
    )


def _one_cluster(
    problem: search.Problem, plan: Plan, chains: int, *, may_sum: bool
) -> tuple[AngleSampler, Rankings]:
    """The sampler, and the rows that it would sweep. Complete rankings enter through their totals alone."""
    fixed, others = _complete_totals(problem.data), np.flatnonzero(~is_complete(problem.data))
    starts = [
        Start(search.dispersed(problem, chain), fixed) for chain in range(max(chains, planning.PILOT_CHAINS))
    ]
    sampler = AngleSampler(problem.prior, problem.normalizer, problem.seed, starts, plan, len(others) > 0)
    if not len(others):
        return sampler, problem.data
    rankers = problem.data.take(others)
    if may_sum and problem.normalizer == "exact" and (summing := planning.summing_plan(sampler, rankers)):
        sampler = replace(sampler, plan=summing, swept=False)
    return sampler, rankers
