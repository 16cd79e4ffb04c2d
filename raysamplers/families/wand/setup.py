"""Builds the sampler for a model and a data set."""

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import same_answers, with_counts
from raysamplers.engine.contract import Job
from raysamplers.engine.session import Session
from raysamplers.families.shared.routes import Route, take
from raysamplers.families.wand.contests import make_contests, sizes
from raysamplers.families.wand.options import WandOptions
from raysamplers.families.wand.sampler import WandSampler
from raysamplers.families.wand.state import Answers, Spec

_PASS_BUDGET, _MOST_PASSES = 30_000, 16  # entries that a sweep of small data may visit
_MOST_DISTINCT_ENTRIES, _SPREAD = 1_000_000, 1.5
# Jumps in a sweep: the entries that they may visit as a multiple of the sweep's, and the most per item.
_FEW, _MANY = (1.5, 4), (16, 24)
ROUTES = (Route("gibbs", lambda problem: Job(make_sampler(*problem), problem[1])),)


def make_spec(model: WandOptions, warmup: int = 0, passes: int = 1) -> Spec:
    """The model's constants."""
    options = {name: value for name, value in model.options().items() if name in Spec._fields}
    return Spec(**options, tuning=warmup, warmup=warmup, passes=passes)


def prepare(model: WandOptions, data: Rankings, warmup: int, session: Session, chains: int, _: bool) -> Job:
    """See `Family.prepare`. The same sampler serves for tempering."""
    return take(ROUTES, (model, data, warmup, session.seed))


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
