"""Builds the sampler of personal scores: the features of both sides, and the priors."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from raysamplers.data.design import design_matrix
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import games_of
from raysamplers.engine.contract import Arrays, Job
from raysamplers.engine.session import Session
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.personal.answers import levels_of, who_rated
from raysamplers.families.thurstone.personal.patterns import find_pattern, orthogonal
from raysamplers.families.thurstone.personal.sampler import PersonalSampler
from raysamplers.families.thurstone.personal.state import (
    COVARIATES,
    FIXED,
    LINKS,
    NARROW,
    OWN,
    PATTERN,
    RESIDUAL,
    SHRUNK,
    WIDE,
    Spec,
)
from raysamplers.families.thurstone.sampler import Covariates
from raysamplers.families.thurstone.terms import RANKER_PRIOR, terms_of
from raysamplers.kernels.triangles import packed
from raysamplers.options import CHAINS, DRAWS

# The degrees of freedom and scale of the prior on each standard deviation.
FACTOR = (2.0, 0.1)  # an item's own part of a factor
FEATURE = (2.0, 0.02)  # the effects of the items' features on a trait
LINK = (2.0, 0.1)  # the effects of the rankers' features on an entry of their profiles
SLOPE, MIDDLE, GAP = (3.0, 0.2), (3.0, 0.5), (3.0, 0.3)  # the residuals of those entries

RELAXATION = -0.9  # tastes and traits pin each other; this makes five times as much of a sweep
_HELD, _WITNESSES = 40, 48
_ROUND_SECONDS, _ROUND_SCORES, _FEWEST_DRAWS = 800, 4e7, 100  # of one CPU, and scores drawn, in a first round


@dataclass
class Context:
    """What the results need besides the sampler."""

    covariates: Covariates
    answered: np.ndarray  # per item
    choices: Arrays = field(default_factory=dict)  # fitted when results are first needed


def first_round(model: ThurstoneOptions, data: Rankings) -> tuple[int, int]:
    """See `Family.first_round`. Where a sweep is dear, there are fewer chains, and then fewer draws."""
    products = packed(1 + model.factors)
    seconds = 1e-9 * (len(data.entries.item) * (30 + products / 3) + data.n_items * 10 * products)
    draws = min(_ROUND_SECONDS / (2 * seconds), _ROUND_SCORES / data.n_items)  # of all chains
    return (
        (CHAINS, DRAWS)
        if draws >= CHAINS * DRAWS
        else (2, int(np.clip(draws // 20 * 10, _FEWEST_DRAWS, DRAWS)))
    )


def prepare(model: ThurstoneOptions, data: Rankings, tuning: int, session: Session) -> Job:
    """See `Family.prepare`. Without factors, ratings count by their order alone."""
    levels, uses = levels_of(data) if model.factors else (np.zeros(0), np.zeros(0))
    terms = terms_of(data)
    pattern, audience = find_pattern(who_rated(data, levels))
    design, part, covariates = _item_features(data, audience, bool(model.factors))
    cuts = 1.3 * ndtri(np.cumsum(uses)[:-1] / max(uses.sum(), 1))
    answered, known = games_of(data), 1 + len(terms.rankers.columns)
    features, traits = known + pattern.moments.shape[1], known + model.factors
    spec = Spec(
        design,
        part,
        answered / answered.sum(),
        _trait_priors(model, data, known),
        *_profile_priors(features, known, traits, len(cuts)),
        features=features,
        middle=int(np.abs(cuts).argmin()) if len(cuts) else 0,
        relaxation=RELAXATION,
        held=min(_HELD, tuning // 2),
        witnesses=_witnesses(data, answered),
    )
    ties = int(np.repeat(data.entries.count, np.diff(data.entries.start)) @ data.tied) if terms.ties else 0
    sampler = PersonalSampler(spec, session.seed, pattern, levels, cuts, terms, ties, tuning)
    sampler.observe(
        data.take(range(data.n_rows if terms.answers else 1)), 0
    )  # refuses here, and not in a worker
    return Job(sampler, data, Context(covariates, answered))


def _item_features(
    data: Rankings, audience: np.ndarray, bars: bool
) -> tuple[np.ndarray, np.ndarray, Covariates]:
    """The covariates, and then what they leave of the pattern, so that their effects keep their usual meaning."""
    given, names, notes = design_matrix(data, bars=bars)
    given, rotation = orthogonal(given)
    audience = audience - audience.mean(axis=0)
    audience = audience[:, audience.std(axis=0) > 1e-9]
    audience /= audience.std(axis=0)
    shared = np.einsum("ia,ib->ab", given, audience) / np.square(given).sum(axis=0)[:, None]
    rest = orthogonal(audience - np.einsum("ia,ab->ib", given, shared))[0]
    rest = rest[:, rest.std(axis=0) > 1e-6]
    part = np.repeat([COVARIATES, PATTERN], [given.shape[1], rest.shape[1]])
    return np.ascontiguousarray(np.hstack([given, rest]).T), part, Covariates(names, rotation.T, notes)


def _trait_priors(model: ThurstoneOptions, data: Rankings, known: int) -> np.ndarray:
    priors = np.tile(FEATURE, (known + model.factors, 3, 1))
    priors[1:known, OWN], priors[known:, OWN] = RANKER_PRIOR, FACTOR
    priors[0, OWN], priors[0, COVARIATES] = model.item_prior(data), (model.effect_df, model.effect_scale)
    return priors


def _profile_priors(features: int, known: int, traits: int, cuts: int) -> tuple[np.ndarray, np.ndarray]:
    """The weight on the general score has mean 1, and the factors have mean 0 and a residual variance of 1."""
    middle = features + traits
    links, priors = np.zeros((middle + cuts, middle + cuts), np.int8), np.zeros((middle + cuts, 2, 2))
    links[features:, 1:features], links[middle:, 0] = SHRUNK, WIDE
    links[middle + 1 :, middle + 1 :] = NARROW * np.tri(max(cuts - 1, 0), k=-1)
    priors[:, LINKS], priors[:, RESIDUAL] = LINK, (math.inf, 1.0)
    priors[features, RESIDUAL], priors[middle:, RESIDUAL], priors[middle + 1 :, RESIDUAL] = SLOPE, MIDDLE, GAP
    # Tastes that are known get a prior too narrow to leave. Without factors, that on the general score is too.
    fixed = slice(features + (traits > known), features + known)
    links[fixed], links[features:middle, 1:known], priors[fixed, RESIDUAL] = FIXED, FIXED, (math.inf, 1e-6)
    return links, priors


def _witnesses(data: Rankings, answered: np.ndarray) -> np.ndarray:
    """Predictions to diagnose. Rankers and items with many answers are the slowest to move, and are favoured."""
    rng, sizes = np.random.default_rng(0), np.diff(data.entries.start)
    rows, chances = (
        rng.choice(len(sizes), _WITNESSES, p=sizes / sizes.sum()),
        (answered + 1) / (answered + 1).sum(),
    )
    return np.unique([[row, *np.sort(rng.choice(len(chances), 2, False, chances))] for row in rows], axis=0)
