"""Which of the three samplers serves a model and its data, and the methods of `Family` that follow from that."""

from functools import partial

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Kind
from raysamplers.engine.contract import Job, Snapshot
from raysamplers.engine.session import Session
from raysamplers.errors import InputError, NoLikelihood
from raysamplers.families.shared.builtin import Parts
from raysamplers.families.thurstone import adjusted, imputation, likelihood, results, setup, simulate
from raysamplers.families.thurstone.contests import sampler as contests
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.personal import prediction as personal_prediction
from raysamplers.families.thurstone.personal import results as personal_results
from raysamplers.families.thurstone.personal import setup as personal_setup
from raysamplers.families.thurstone.personal.sampler import PersonalSampler
from raysamplers.families.thurstone.terms import terms_of
from raysamplers.posterior.estimate import Modes
from raysamplers.posterior.family import Impute, Weigh
from raysamplers.posterior.results import Results, Selection
from raysamplers.posterior.scoring import Scorer

_MANY_VOTES = 2000  # fewer lone pairs than this are as quick with their latent scores


def has_terms(model: ThurstoneOptions, data: Rankings) -> bool:
    """Whether there are ties, or covariates of answers or rankers, and the model uses them."""
    return not (model.weights or model.mixture) and bool(terms_of(data))


def _is_contests(model: ThurstoneOptions, data: Rankings) -> bool:
    sizes = np.diff(data.entries.start)
    if model.weights or model.mixture or model.factors or (data.entries.kind[sizes > 0] != Kind.PAIRS).any():
        return False
    return has_terms(model, data) or (sizes.max() == 1 and data.n_rankers >= _MANY_VOTES)


def _prepare(
    model: ThurstoneOptions, data: Rankings, tuning: int, session: Session, chains: int, tempered: bool
) -> Job:
    personal = bool(model.factors) or has_terms(model, data)
    if tempered and personal:
        raise InputError(
            "With factors, ties, or covariates of answers or rankers, Thurstone cannot be tempered, which "
            "temperatures and the evidence both need. Leave out temperatures, and choose a model with `compare`."
        )
    if not tempered and _is_contests(model, data):
        return contests.prepare(model, data, tuning, session)
    if personal:
        return personal_setup.prepare(model, data, tuning, session)
    return setup.prepare(model, data, tuning, session, chains, tempered)


def _results(model: ThurstoneOptions, data: Rankings, job: Job, snapshot: Snapshot) -> Results:
    if isinstance(job.sampler, contests.ContestSampler):
        return contests.results(data, job, snapshot)
    if isinstance(job.sampler, PersonalSampler):
        return personal_results.results(model, data, job, snapshot)
    return results.results(model, data, job, snapshot)


def scorer(model: ThurstoneOptions, asked: Selection) -> Scorer | None:
    """See `Family.scorer`."""
    if "traits" in asked.results.arrays:
        return personal_prediction.scorer(model, asked)
    return adjusted.scorer(asked) if has_terms(model, asked.data) else None


def _imputer(model: ThurstoneOptions, asked: Selection, fitted: bool) -> Impute:
    if (own := scorer(model, asked)) is None:
        return imputation.imputer(model, asked, fitted)
    return partial(own.rankings, size=asked.size, seed=asked.seed)


def _likelihood(model: ThurstoneOptions, draws: Selection) -> Weigh:
    if model.factors:
        raise NoLikelihood(
            f"{model!r} keeps the items' traits for only some of its draws, so it has no log-likelihood or LOO. "
            "Use the held-out scores of `compare`."
        )
    return adjusted.likelihood(draws) if has_terms(model, draws.data) else likelihood.likelihood(model, draws)


def _search(model: ThurstoneOptions, data: Rankings, starts: int | None, session: Session) -> Modes:
    if _is_contests(model, data) and (data.covariates is None or has_terms(model, data)):
        return contests.estimate(model, data)
    if model.factors or has_terms(model, data):
        raise InputError(
            "With factors, or with covariates of ranked answers or their rankers, there is no search. Use fit."
        )
    return results.estimate(model, data, starts, session)


PARTS = Parts(_prepare, _results, _imputer, _likelihood, _search, simulate.simulate)
