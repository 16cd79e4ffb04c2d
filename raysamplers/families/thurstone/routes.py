"""The table of samplers, and the methods of `Family` that follow from the choice."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Kind
from raysamplers.engine.contract import Job, Snapshot
from raysamplers.engine.session import Session
from raysamplers.errors import InputError, NoLikelihood
from raysamplers.families.shared.builtin import Parts
from raysamplers.families.shared.mixture import search as modes
from raysamplers.families.shared.mixture.chain import jumping_plan
from raysamplers.families.shared.routes import Route, take
from raysamplers.families.thurstone import (
    adjusted,
    attention,
    imputation,
    likelihood,
    process,
    results,
    setup,
    simulate,
    summed,
)
from raysamplers.families.thurstone.contests import sampler as contests
from raysamplers.families.thurstone.drift import sampler as drift
from raysamplers.families.thurstone.finite import heard
from raysamplers.families.thurstone.leaderboard import add_leaderboard
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.personal import prediction as personal_prediction
from raysamplers.families.thurstone.personal import results as personal_results
from raysamplers.families.thurstone.personal import setup as personal_setup
from raysamplers.families.thurstone.sampler import make_spec
from raysamplers.families.thurstone.search import room_of
from raysamplers.families.thurstone.terms import terms_of
from raysamplers.posterior.estimate import Modes
from raysamplers.posterior.family import Impute, Weigh
from raysamplers.posterior.results import Results, Selection
from raysamplers.posterior.scoring import Scorer

MANY_VOTES = 2000  # fewer lone pairs than this are as quick with their latent scores
FEWEST_JUMPS = 0.02  # the share of them that a pilot must accept
# A trajectory visits each term of the summed density many times, so it needs few terms, and many rankers for each.
MOST_TRAVELLED, RANKERS_A_TERM = 2000, 10
WIDEST_GAP = 4.0  # between neighbouring scores. One ranker in 400 disputes it


def has_terms(model: ThurstoneOptions, data: Rankings) -> bool:
    """Whether there are ties, or covariates of answers or rankers, and the model uses them."""
    return not (model.weights or model.mixed) and bool(terms_of(data))


@dataclass
class Problem:
    """What the routes choose by."""

    model: ThurstoneOptions
    data: Rankings
    tuning: int
    session: Session
    chains: int
    tempered: bool

    @cached_property
    def is_personal(self) -> bool:
        """Whether rankers' or answers' scores differ by more than their cluster."""
        return bool(self.model.factors) or has_terms(self.model, self.data)

    @cached_property
    def is_contests(self) -> bool:
        """Whether all answers are pairs, each a judgement of its own."""
        model, entries, sizes = self.model, self.data.entries, np.diff(self.data.entries.start)
        if model.weights or model.mixed or model.factors or self.tempered:
            return False
        return bool((entries.kind[sizes > 0] == Kind.PAIRS).all() and (self.is_personal or sizes.max() == 1))

    @cached_property
    def density(self) -> summed.ScoreDensity | None:
        """That of a mixture, if its labels and latent scores can be summed out."""
        model, data = self.model, self.data
        if not model.mixed or model.clusters > modes.MOST_CLUSTERS or model.weights or self.tempered:
            return None
        return summed.score_density(make_spec(model, data, 0)[0], data.take(heard(model, data)))

    @cached_property
    def summing(self) -> Job | None:
        """The job on that density. A finite mixture first has a search for its modes."""
        density, session = self.density, self.session
        if not density:
            return None
        (spec, covariates), rankers = make_spec(self.model, self.data, self.tuning), self.data.take(range(1))
        if self.model.mixture:
            room = room_of(self.model, self.data)
            return Job(process.ProcessSampler(spec, density, room, session.seed), rankers, covariates)
        found = session.once(
            "modes", modes.Found, partial(modes.find_modes, density, self.model.clusters, session)
        )
        found = found._replace(modes=found.modes or found.ends)
        plan = jumping_plan([modes.maximum(density, mode) for mode in found.modes])  # their very curvatures
        return Job(summed.SummedSampler(spec, density, plan, found, session.seed), rankers, covariates)


def _contests(problem: Problem) -> Job | None:
    given = problem.model, problem.data, problem.tuning, problem.session
    return contests.prepare(*given) if problem.is_contests else None


def _contests_pay(problem: Problem) -> bool:
    return problem.is_personal or problem.data.n_rankers >= MANY_VOTES


def _personal(problem: Problem) -> Job | None:
    given = problem.model, problem.data, problem.tuning, problem.session
    return personal_setup.prepare(*given) if problem.is_personal else None


def _few_answers(problem: Problem) -> summed.ScoreDensity | None:
    """The density, if a sweep costs no more with it: each of its terms is about as dear as a ranker's latent scores."""
    density = problem.density if problem.data.n_rankers >= modes.FEWEST_RANKERS else None
    enough = density and density.tally.rankers >= max(modes.FEWEST_RANKERS, density.sets.terms)
    return density if enough else None


def _summing_pays(problem: Problem) -> bool:
    """Unanimous answers leave gaps too free for jumps and trajectories, and need the latent scores' joint moves."""
    density, once = _few_answers(problem), problem.session.once
    if not density or not (job := problem.summing):
        return False
    if not problem.model.mixture:
        return once("jumping", float, partial(summed.pilot, job)) >= FEWEST_JUMPS
    cheap = density.sets.terms <= min(MOST_TRAVELLED, density.tally.rankers / RANKERS_A_TERM)
    return cheap and once("gap", float, partial(process.pilot, job)) <= WIDEST_GAP


def _latent(problem: Problem) -> Job | None:
    given = problem.model, problem.data, problem.tuning, problem.session, problem.chains, problem.tempered
    return None if problem.is_personal else setup.prepare(*given)


def _drift(problem: Problem) -> Job | None:
    given = problem.model, problem.data, problem.tuning, problem.session
    return drift.prepare(*given) if problem.model.drift else None


ROUTES = (
    Route("drift", _drift),
    Route("contests", _contests, _contests_pay),
    Route("personal", _personal),
    Route("summed", lambda problem: problem.summing, _summing_pays),
    Route("latent", _latent),
)


def _prepare(
    model: ThurstoneOptions, data: Rankings, tuning: int, session: Session, chains: int, tempered: bool
) -> Job:
    problem = Problem(model, data, tuning, session, chains, tempered)
    if tempered and (problem.is_personal or model.drift):
        raise InputError(
            "With factors, drift, ties, or covariates of answers or rankers, Thurstone cannot be tempered, which "
            "temperatures and the evidence both need. Leave out temperatures, and choose a model with `compare`."
        )
    return take(ROUTES, problem, session.route)


def _results(model: ThurstoneOptions, data: Rankings, job: Job, snapshot: Snapshot) -> Results:
    if job.route in ("contests", "drift"):
        found = (drift if model.drift else contests).results(data, job, snapshot)
    else:
        found = (personal_results if job.route == "personal" else results).results(model, data, job, snapshot)
    add_leaderboard(found, data)
    if found.quality is None and not (model.drift or snapshot.unchecked):
        found.quality = attention.quality(data)
    return found


def scorer(model: ThurstoneOptions, asked: Selection) -> Scorer | None:
    """See `Family.scorer`."""
    if model.drift:
        return drift.scorer(asked)
    if "traits" in asked.results.arrays:
        return personal_prediction.scorer(model, asked)
    return adjusted.scorer(asked) if has_terms(model, asked.data) else None


def _imputer(model: ThurstoneOptions, asked: Selection, fitted: bool) -> Impute:
    if (own := scorer(model, asked)) is None:
        return imputation.imputer(model, asked, fitted)
    return partial(own.rankings, size=asked.size, seed=asked.seed)


def _likelihood(model: ThurstoneOptions, draws: Selection) -> Weigh:
    if model.factors or model.drift:
        kept = (
            "only the last scores of each draw"
            if model.drift
            else "the items' traits for only some of its draws"
        )
        raise NoLikelihood(
            f"{model!r} keeps {kept}, so it has no log-likelihood or LOO. "
            "Use the held-out scores of `compare`."
        )
    return adjusted.likelihood(draws) if has_terms(model, draws.data) else likelihood.likelihood(model, draws)


def _search(model: ThurstoneOptions, data: Rankings, starts: int | None, session: Session) -> Modes:
    problem = Problem(model, data, 0, session, 1, False)
    if (
        not model.drift
        and problem.is_contests
        and _contests_pay(problem)
        and (data.covariates is None or problem.is_personal)
    ):
        return contests.estimate(model, data)
    if problem.is_personal or model.drift:
        raise InputError(
            "With factors or drift, or with covariates of ranked answers or their rankers, there is no search. Use fit."
        )
    return results.estimate(model, data, starts, session, None if model.mixture else _few_answers(problem))


PARTS = Parts(_prepare, _results, _imputer, _likelihood, _search, simulate.simulate)
