"""Raw draws and modes, aligned and named for users, with the DIC and the normaliser's error."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.special import softmax

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import is_complete
from raysamplers.engine.contract import Arrays, Job, Snapshot
from raysamplers.engine.session import Session
from raysamplers.families.angle import accuracy, search, setup
from raysamplers.families.angle.expectation_maximization import KAPPA_PER_ITEM
from raysamplers.families.angle.likelihood import Likelihood
from raysamplers.families.angle.normalizer import rank_length
from raysamplers.families.angle.options import AngleOptions
from raysamplers.families.angle.resampling import CANDIDATES, Resampler
from raysamplers.families.angle.summed_mixture import SummedMixture
from raysamplers.families.shared.completions import log_total
from raysamplers.families.shared.labels import relabel, reordered
from raysamplers.families.shared.mixture.chain import JUMPS, caveats
from raysamplers.kernels.rng import stream_key
from raysamplers.posterior import summaries
from raysamplers.posterior.estimate import Modes, Solution, distinct
from raysamplers.posterior.results import Caveat, Results, Selection

_DIMS = {"kappa": ["cluster"], "theta": ["cluster", "item"], "tau": ["cluster"], "rho": ["cluster", "item"]}
_FEWEST_CANDIDATES = 1000
_MOST_CHECKED = 20


def results(model: AngleOptions, data: Rankings, job: Job, snapshot: Snapshot) -> Results:
    """See `Family.results`."""
    request, sampler, swept = job.context, job.sampler, job.route == "gibbs"
    problem = request.problem
    draws = search.public(snapshot.draws)
    if model.clusters > 1:
        draws = reordered(draws, relabel(search.profiles(snapshot.draws), draws["tau"]))
    found = Results(draws, dict(_DIMS), tables={"scores": _scores(draws["theta"], data.items)}, settled=True)
    found.monitored = _monitored(problem, swept)
    if snapshot.pooled:
        return found
    every = Selection(data, found, draws["kappa"][..., 0].size, problem.seed)
    checked = 100 if data.n_items <= 16 else 8  # the exact normaliser doubles in cost with each item
    error, note, found.warnings = accuracy.appraisal(problem, replace(every, size=min(every.size, checked)))
    found.details = {"method": request.method, "normalizer": {"method": problem.normalizer, "error": error}}
    found.notes = [note]
    complete = bool(is_complete(problem.data).all())
    if model.clusters > 1 or complete:
        shares, deviance = _weigh(problem, every, complete)
        if model.clusters > 1:
            found.membership = np.vstack([shares, draws["tau"].mean(axis=(0, 1))])[request.merged_row]
        if complete:
            found.details |= _dic(problem, draws, deviance)
            found.notes.append(f"DIC {found.details['dic']:,.1f}; smaller is better.")
    if not complete:
        how = "imputed by Gibbs sampling" if swept else "summed out"
        found.notes.append(f"Some answers are incomplete, so the rankings behind them were {how}.")
    if job.route == "variational":
        found.notes.append(
            'Variational intervals are too narrow where clusters overlap; method="gibbs" gives the full posterior.'
        )
        found.warnings += _variational_doubts(request.ends)
    if isinstance(sampler, SummedMixture):
        jumps, found.details["search"] = snapshot.draws["jumps"], sampler.found.counts()
        found.acceptance = {"jump": float(jumps.mean()) / JUMPS}
        found.warnings += caveats(found.details["search"], jumps.sum(axis=(1, 2)).tolist())
    if isinstance(sampler, Resampler):
        found.details["effective_candidates"] = sampler.effective
        if sampler.effective < _FEWEST_CANDIDATES:
            text = f"The {CANDIDATES:,} weighted candidates are worth only {sampler.effective:,.0f} draws."
            found.warnings.append(Caveat(f'{text} Use method="gibbs".'))
    return found


def _monitored(problem: search.Problem, swept: bool) -> list[str]:
    """Theta vouches for the ranks that never move."""
    if swept:  # imputed rankings can pin a narrow gap, which the spread of the two scores would hide
        return ["kappa", "tau", "theta", "rho"]
    # Here each theta is an exact draw given kappa, and checking many such series would take as long as the fit.
    fresh = problem.clusters == 1 and problem.normalizer == "approximate"
    return ["kappa", "tau"] if fresh and problem.data.n_items > _MOST_CHECKED else ["kappa", "tau", "theta"]


def _variational_doubts(fits: list[search.Found]) -> list[str]:
    """Draws from a variational fit pass R-hat however poor the fit is, so the fit itself is checked."""
    if not all(fit.converged for fit in fits):
        return [Caveat("The variational fit was still improving when it stopped. Use fewer clusters.")]
    size, resultant = fits[0].totals
    if size.min() >= 1:
        mean = resultant / size[:, None]
        # Each mean's squared standard error, since y has length one.
        noise = (1 - (mean**2).sum(axis=1)) / size
        first, second = np.triu_indices(len(size), 1)
        if (((mean[first] - mean[second]) ** 2).sum(axis=1) > noise[first] + noise[second] + 1e-6).all():
            return []
    text = "In the variational fit a cluster is empty, or two are the same, and such a fit is far from the posterior."
    return [Caveat(f'{text} Use fewer clusters, or method="gibbs".')]


def _scores(theta: np.ndarray, items: list[str]) -> pl.DataFrame:
    """Minus theta, so that a higher score is better."""
    scores = -theta.reshape(-1, *theta.shape[2:])
    return summaries.intervals(scores, cluster=range(1, theta.shape[2] + 1), item=items)


def _weigh(problem: search.Problem, every: Selection, complete: bool) -> tuple[np.ndarray, float]:
    """Each distinct row's cluster probabilities and, if all are complete, the mean deviance."""
    data, key = problem.data, stream_key(problem.seed, "membership")
    one = Likelihood(replace(every, size=1), problem.normalizer, key)
    used = min(one.affordable(data, 3e8 if complete else 5e7, 50 if complete else 8, 1000), every.size)
    shares, deviance = np.empty((data.n_rows, problem.clusters)), 0.0
    for rows, (values, errors) in Likelihood(
        replace(every, size=used), problem.normalizer, key, hurried=True
    ).batches(data):
        logs, noisy = log_total(values), errors.any(axis=(1, 2))
        shares[rows] = np.exp(values - logs[..., None]).mean(axis=1)
        # A ratio of single estimates would be biased, so those are added up first.
        shares[rows[noisy]] = softmax(log_total(values[noisy], 1), axis=1)
        deviance -= 2 * float(data.entries.count[rows] @ logs.mean(axis=1))
    return shares, deviance


def _dic(problem: search.Problem, draws: Arrays, deviance: float) -> dict[str, float]:
    """Spiegelhalter's criterion, around the posterior means of tau and of kappa * theta."""
    eta = np.einsum("cdg,cdgi->gi", draws["kappa"], draws["theta"]) / np.prod(draws["kappa"].shape[:2])
    kappa = np.linalg.norm(eta, axis=1) + 1e-300
    mean = {"kappa": kappa, "theta": eta / kappa[:, None], "tau": draws["tau"].mean(axis=(0, 1))}
    at_mean = -2 * search.log_likelihood(problem, mean)[0]
    return {
        "dic": 2 * deviance - at_mean,
        "effective_parameters": deviance - at_mean,
        "log_likelihood": -at_mean / 2,
    }


def estimate(model: AngleOptions, data: Rankings, starts: int | None, session: Session) -> Modes:
    """See `Family.search`."""
    problem, n = setup.make_problem(model, data, session, variational=False)[0], data.n_items
    ends, notes = search.search(problem, starts, session), []
    bounded = [end for end in ends if end.parameters["kappa"].max() < 0.99 * KAPPA_PER_ITEM * n]
    if bounded and len(bounded) < len(ends) and problem.normalizer == "approximate":
        notes.append(
            f"In {len(ends) - len(bounded)} of {len(ends)} starts a cluster shrank to one ranking, where the "
            "approximate likelihood has no bound. Those are left out."
        )
        ends = bounded
    solutions = []
    for end in ends:
        heaviest = np.argsort(-end.parameters["log_weight"], kind="stable")
        parameters = search.public({name: values[heaviest] for name, values in end.parameters.items()})
        solutions.append(Solution(parameters, end.value, standard_error=end.error))
    solutions, complete = distinct(solutions), bool(is_complete(problem.data).all())
    if complete:  # EM's objective ranked them
        solutions = [
            replace(one, log_likelihood=search.log_likelihood(problem, one.parameters)[0])
            for one in solutions
        ]
    best = solutions[0].parameters
    _, said, doubts = accuracy.appraisal(problem, {name: values[None] for name, values in best.items()})
    notes = [said, *doubts, *notes]
    # A mean ranking on the edge of the set of possible ones can only be matched in the limit.
    mean = np.sort(ends[0].totals.resultant, axis=1) / np.maximum(ends[0].totals.size, 1e-300)[:, None]
    edge = np.cumsum(np.arange(n) - (n - 1) / 2)[:-1] / rank_length(n)
    unbounded = (
        (mean.cumsum(axis=1)[:, :-1] - edge).min() < 1e-7
        if problem.normalizer != "approximate"
        else not bounded
    )
    if unbounded:
        notes.append(
            "A cluster's rankers agree so fully that the likelihood keeps rising with kappa; the kappa shown is "
            "where the search stopped. `fit` gives a finite answer."
        )
    if not complete:
        estimated = " and the log-likelihood estimated" if solutions[0].standard_error else ""
        notes.append(f"Some answers are incomplete, so the search is stochastic{estimated}.")
    optimal = model.clusters == 1 and complete and not unbounded
    return Modes(solutions, optimal, notes)
