"""Builds the sampler for a model and a data set. A mixture's chains start from a search."""

from typing import Any

import numpy as np

from raysamplers.data.limits import check_memory
from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Job
from raysamplers.engine.session import Session
from raysamplers.kernels.rng import stream_key
from raysamplers.models.rows import with_counts
from raysamplers.models.thurstone.sampler import ThurstoneSampler, make_spec, new_clusters
from raysamplers.models.thurstone.search import Effort, default_starts, explore, judge

_MOST_RANKERS = 1000  # a fit's search looks at a sample of this size
_WITNESSES = 1000
_RIVAL = 6.0  # a mode whose log posterior mass is estimated within this of the best also starts chains
_BEFORE_A_FIT = Effort(150, 50, 2e6, 1)


def prepare(model: Any, data: Rankings, warmup: int, session: Session, chains: int) -> Job:
    """See `Model._prepare`."""
    spec, covariates = make_spec(model, data, warmup)
    sampler = ThurstoneSampler(spec, session.seed)
    if not model.mixture:
        return Job(sampler, data, covariates)
    check_memory(sampler.memory(data), "This fit", "Use fewer items or rankers.")
    room, sample = min(model.max_clusters, data.n_rankers), _sample(data, session.seed)
    found = explore(spec, sample, room, default_starts(sample), _BEFORE_A_FIT, session)
    if len(found) > 1:
        # Chains that all began in one of several rival modes would agree, and hide the others.
        judged = judge(spec, sample, found, _BEFORE_A_FIT, session)
        merit = np.array([mode.log_likelihood + mode.log_prior for mode in judged])
        found = [found[k] for k in np.argsort(-merit, kind="stable") if merit[k] > merit.max() - _RIVAL]
    for mode in found:
        unused, witnesses = (0, room - len(mode["size"])), min(data.n_rankers, _WITNESSES)
        first = new_clusters(
            spec, np.pad(mode["score"], (unused, (0, 0))), np.pad(mode["size"], unused), witnesses
        )
        sampler.modes.append(first | {"variance": mode["variance"]})
    return Job(sampler, data, covariates)


def _sample(data: Rankings, seed: int) -> Rankings:
    if data.n_rankers <= _MOST_RANKERS:
        return data
    chosen = np.random.default_rng(stream_key(seed, "sample")).choice(data.n_rankers, _MOST_RANKERS, False)
    rows, counts = np.unique(
        np.searchsorted(np.cumsum(data._entries.count), chosen, "right"), return_counts=True
    )
    return with_counts(data._take(rows), counts)
