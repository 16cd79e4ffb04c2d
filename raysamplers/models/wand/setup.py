"""Builds the sampler for a model and a data set."""

from typing import Any

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Job
from raysamplers.engine.session import Session
from raysamplers.models.wand.contests import make_contests, sizes
from raysamplers.models.wand.sampler import WandSampler
from raysamplers.models.wand.state import Spec

_PASS_BUDGET, _MOST_PASSES = 30_000, 16  # entries that a sweep of small data may visit


def prepare(model: Any, data: Rankings, warmup: int, session: Session, chains: int) -> Job:
    """See `Model._prepare`."""
    return Job(make_sampler(model, data, warmup, session.seed), data)


def make_sampler(model: Any, data: Rankings, warmup: int, seed: int) -> WandSampler:
    """The sampler for a model and data that it accepts."""
    # Small data is cheap to update, so a sweep makes several passes and its draws are nearly independent.
    labels = data.n_rankers if model.cluster_rankers else 0
    cost = int(sizes(data).sum()) + labels + 20 * data.n_items
    passes = min(max(_PASS_BUDGET // cost, 1), _MOST_PASSES)
    spec = Spec._make([*(getattr(model, name) for name in Spec._fields[:-2]), warmup, passes])
    room, priors = min(model.max_clusters, labels) or 1, reliabilities(model, data)
    rows = data._rows if passes > 1 else 0
    repeated = make_contests(data._take(range(rows)), np.broadcast_to(priors, data._rows)[:rows])
    return WandSampler(spec, seed, data.n_rankers, data.n_items, room, priors, repeated)


def reliabilities(model: Any, data: Rankings) -> np.ndarray:
    """The prior probability of being informative: one value for all, or one per row."""
    given = model.reliability
    return np.array([given[ranker] for ranker in data.rankers] if isinstance(given, dict) else given)
