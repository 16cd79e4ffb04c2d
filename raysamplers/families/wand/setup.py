"""Builds the sampler for a model and a data set."""

from dataclasses import fields
from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import same_answers, with_counts
from raysamplers.engine.contract import Job
from raysamplers.engine.session import Session
from raysamplers.families.shared.routes import Route, take
from raysamplers.families.wand.contests import make_contests, sizes
from raysamplers.families.wand.options import WandOptions
from raysamplers.families.wand.sampler import SummedSampler, WandSampler
from raysamplers.families.wand.state import Answers, Spec
from raysamplers.families.wand.tree import make_tree

_PASS_BUDGET, _MOST_PASSES = 30_000, 16  # entries that a sweep of small data may visit
_MOST_DISTINCT_ENTRIES, _SPREAD = 1_000_000, 1.5
# Jumps in a sweep: the entries that they may visit as a multiple of the sweep's, and the most per item.
_FEW, _MANY = (1.5, 4), (16, 24)
_MANY_RANKERS, _RANKERS_PER_ANSWER = 1000, 8  # from which it pays to sum the labels out
_MOST_TREE_ENTRIES, _LONGEST_IN_TREE = 50_000, 100  # a longer answer's likelihood ratio could overflow


class _Problem(NamedTuple):
    sampler: WandSampler
    data: Rankings
    tempered: bool


def _summed(problem: _Problem) -> Job | None:
    sampler, contests = problem.sampler, problem.sampler.answers.contests
    fits = 0 < len(contests.item) <= _MOST_TREE_ENTRIES and np.diff(contests.start).max() <= _LONGEST_IN_TREE
    if problem.tempered or not (sampler.spec.cluster_rankers and fits):
        return None
    given = {field.name: getattr(sampler, field.name) for field in fields(sampler)}
    given["answers"] = sampler.answers._replace(few=0, many=0)  # its jumps sum the labels out too
    return Job(SummedSampler(**given, tree=make_tree(contests)), problem.data)


def _answers_repeat(problem: _Problem) -> bool:
    distinct = len(problem.sampler.answers.contests.rankers)
    return problem.data.n_rankers >= max(_MANY_RANKERS, _RANKERS_PER_ANSWER * distinct)


ROUTES = (
    Route("summed labels", _summed, _answers_repeat),
    Route("gibbs", lambda problem: Job(problem.sampler, problem.data)),
)


def make_spec(model: WandOptions, warmup: int = 0, passes: int = 1) -> Spec:
    """The model's constants."""
    options = {name: value for name, value in model.options().items() if name in Spec._fields}
    return Spec(**options, tuning=warmup, warmup=warmup, passes=passes)


def prepare(
    model: WandOptions, data: Rankings, warmup: int, session: Session, chains: int, tempered: bool
) -> Job:
    """See `Family.prepare`."""
    sampler = make_sampler(model, data, warmup, session.seed)
    sampler.room = session.once("room", int, lambda: sampler.room)  # a resample may have fewer rankers
    return take(ROUTES, _Problem(sampler, data, tempered), session.route)


def make_sampler(model: WandOptions, data: Rankings, warmup: int, seed: int) -> WandSampler:
    """The sampler for a model and data that it accepts."""
    # Small data is cheap to update, so a sweep makes several passes and its draws are nearly independent.
    labels = data.n_rankers if model.cluster_rankers else 0
    cost = int(sizes(data).sum()) + labels + 20 * data.n_items
    passes = min(max(_PASS_BUDGET // cost, 1), _MOST_PASSES)
    spec = make_spec(model, warmup, passes)
    room, priors = min(model.max_clusters, labels) or 1, reliabilities(model, data)
    rows = data.n_rows if passes > 1 else 0
    repeated = make_contests(data.take(range(rows)), np.broadcast_to(priors, data.n_rows)[:rows])
    answers = _answers(model, data, np.broadcast_to(priors, data.n_rows), passes * cost)
    # Skills further apart would call everybody with a long answer uninformative, and then learn nothing.
    spread = _SPREAD / float(np.sqrt(max(sizes(data).mean(), 2)))
    return WandSampler(spec, seed, data.n_rankers, data.n_items, room, priors, repeated, answers, spread)


def _answers(model: WandOptions, data: Rankings, priors: np.ndarray, sweep_cost: int) -> Answers:
    """The distinct answers and reliabilities, or none if they are too many for the sampler to carry."""
    keys = np.column_stack([same_answers(data)[1], priors]) @ [1, 1j]
    _, rows, answer = np.unique(keys, return_index=True, return_inverse=True)
    counts, entries = np.bincount(answer, data.entries.count), int(sizes(data)[rows].sum())
    if entries > _MOST_DISTINCT_ENTRIES:
        none = make_contests(data.take(range(0)), priors[:0])
        return Answers(none, answer[:0], data.groups.astype(np.int64), 0, 0)
    contests = make_contests(with_counts(data.take(rows), counts), priors[rows])
    of_ranker = np.repeat(answer, data.entries.count) if model.cluster_rankers else answer[:0]
    affordable = sweep_cost / (entries + 8 * len(rows) + 20 * data.n_items)
    few, many = (min(max(int(share * affordable), 1), most * data.n_items) for share, most in (_FEW, _MANY))
    return Answers(contests, of_ranker, data.groups.astype(np.int64), few, many)


def reliabilities(model: WandOptions, data: Rankings) -> np.ndarray:
    """The prior probability of being informative: one value for all, or one per row."""
    given = model.reliability
    return np.array([given[ranker] for ranker in data.rankers] if isinstance(given, dict) else given)
