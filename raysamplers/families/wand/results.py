"""Raw WAND draws and modes, matched to the point partition and named for users."""

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Job, Snapshot
from raysamplers.engine.session import Session
from raysamplers.families.shared import partitions, snapshots
from raysamplers.families.shared.splits import refine
from raysamplers.families.wand import tables
from raysamplers.families.wand.matching import match
from raysamplers.families.wand.options import WandOptions
from raysamplers.families.wand.sampler import SummedSampler, WandSampler
from raysamplers.families.wand.search import search
from raysamplers.families.wand.state import SCALARS
from raysamplers.kernels.rng import stream_key
from raysamplers.posterior.estimate import Modes
from raysamplers.posterior.results import Results
from raysamplers.posterior.summaries import intervals

_DIMS = {
    "rho": ["cluster", "item"],
    "skill": ["cluster", "item"],
    "tau": ["cluster"],
    "n_tiers": ["cluster"],
    "item_concentration": ["cluster"],
}


def results(model: WandOptions, data: Rankings, job: Job, snapshot: Snapshot) -> Results:
    """See `Family.results`."""
    sampler = job.sampler
    assert snapshot.rankers is not None and isinstance(sampler, WandSampler)
    shape, steps = snapshot.draws["scalars"].shape[:2], snapshot.sweep - sampler.spec.warmup
    raw = {name: values.reshape(-1, *values.shape[2:]) for name, values in snapshot.draws.items()}
    scalars, size = dict(zip(SCALARS, raw["scalars"].T.copy(), strict=True)), raw["kept_size"]
    found = Results({}, {}, arrays={"skill": raw["kept_skill"], "size": size})
    quality = np.mean([chain["quality"] for chain in snapshot.rankers], axis=0) / steps
    rng = np.random.default_rng(stream_key(sampler.seed, "ties"))

    matched, draws = np.zeros((len(size), 1), np.int64), {}
    if model.cluster_rankers:
        labels = snapshots.gather([chain["snapshots"] for chain in snapshot.rankers], steps)
        partition = partitions.summarise(labels, data)
        if isinstance(sampler, SummedSampler):
            partition = refine(partition, labels, sampler.answers.of_ranker, data)
        matched, tau = match(data, sampler.reliability, partition.membership, raw)
        counts = scalars["n_clusters"].astype(np.int16)
        draws = {"n_clusters": counts, "concentration": scalars["concentration"], "tau": tau}
        found.membership = partition.membership
        found.tables = {"cluster_counts": partitions.cluster_counts(counts), **partition.tables}
        partitions.remark(found, counts, tau.shape[1], model.max_clusters, data.n_rankers)

    at = np.arange(len(size))[:, None], matched
    skill = raw["kept_skill"][at]
    draws |= {"rho": ranks(skill, rng), "skill": skill / skill.sum(axis=2, keepdims=True, dtype=np.float64)}
    found.tables["scores"] = intervals(draws["skill"], cluster=range(1, skill.shape[1] + 1), item=data.items)
    overall = _overall(raw["kept_skill"], size)
    found.tables |= tables.overall(overall, ranks(overall, rng), data.items)
    if model.cluster_items:
        draws["n_tiers"] = (np.diff(np.sort(skill), axis=2) > 0).sum(axis=2, dtype=np.int16) + np.int16(1)
        draws["item_concentration"] = raw["kept_item_concentration"][at]
        found.tables |= tables.tiers(draws["skill"], draws["n_tiers"], data.items)
        found.notes.append("Items that share a skill in a draw take their ranks in random order; see tiers.")
    if sampler.reliability.min() < 1:
        draws["informative"], found.quality = scalars["informative"] / data.n_rankers, np.minimum(quality, 1)
    draws["log_likelihood"] = scalars["log_likelihood"]
    found.draws = {name: values.reshape(*shape, *values.shape[1:]) for name, values in draws.items()}
    found.dims = {name: _DIMS.get(name, []) for name in draws}
    found.details["passes"] = sampler.spec.passes
    found.settled = True  # The ranks follow from the skills, and all of those are monitored.
    return found


def ranks(skill: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Ranks from 1 along the last axis, with equal skills in random order."""
    order = np.lexsort((rng.random(skill.shape, np.float32), -skill))
    result = np.empty(skill.shape, np.int16)
    np.put_along_axis(result, order, np.arange(1, skill.shape[-1] + 1, dtype=np.int16), -1)
    return result


def _overall(skill: np.ndarray, size: np.ndarray) -> np.ndarray:
    """(draw, item): the clusters' normalised skills, averaged over the rankers."""
    mean = np.zeros(skill.shape[::2])
    for c in range(int((size > 0).sum(axis=1).max())):
        total = np.where(size[:, c] > 0, skill[:, c].sum(axis=1, dtype=np.float64), 1)
        mean += skill[:, c] * (size[:, c] / size.sum(axis=1) / total)[:, None]
    return mean


def estimate(model: WandOptions, data: Rankings, starts: int | None, session: Session) -> Modes:
    """See `Family.search`."""
    solutions, notes, found = search(model, data, starts, session), [], {}
    if model.cluster_rankers:
        notes.append("The log-likelihood has each ranker in its best cluster, so it is above a mixture's.")
    if model.cluster_items:
        notes.append("Items of one tier have equal skills, and are listed in the data's order.")
        skills = solutions[0].parameters["skill"]
        found["tiers"] = tables.by_cluster([tables.tier_table(skill, skill, data.items) for skill in skills])
    return Modes(solutions, False, notes, found)
