"""Short runs from several starts. They start a mixture's chains, and they answer `map`."""

import hashlib
import math
from typing import Any, NamedTuple

import numpy as np

from raysamplers.data.limits import check_memory
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import same_answers
from raysamplers.engine.contract import Arrays
from raysamplers.engine.session import Session
from raysamplers.engine.workers import Chains
from raysamplers.families.shared.completions import Sums
from raysamplers.families.thurstone.layout import total_cells
from raysamplers.families.thurstone.likelihood import Mixtures, weigh
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.sampler import ThurstoneSampler, new_clusters
from raysamplers.families.thurstone.state import FIXED_POINT, Spec
from raysamplers.kernels.rng import stream_key
from raysamplers.posterior.estimate import Solution

_FIRST_CLUSTERS = (1, 2, 4, 8)  # start k deals the rankers to this many clusters, in turn
_MOST_EFFORT = 64
_INFORMATION = 0.5  # roughly what a rank says about a score, as a share of what its latent score would say


class Effort(NamedTuple):
    """How long each start runs, and how well its likelihood is estimated."""

    sweeps: int  # to find the clusters
    averaged: int  # further sweeps, with the labels held, over which the parameters are averaged
    budget: float  # latent scores, times the effort of `weigh`; shared by the modes that were found
    tolerance: float  # of a grid


def room_of(model: ThurstoneOptions, data: Rankings) -> int:
    """The most clusters that there can be."""
    return min(model.max_clusters, data.n_rankers) if model.mixture else model.clusters


def default_starts(spec: Spec, data: Rankings) -> int:
    """For a mixture: many when they are cheap. A finite one has no spare cluster through which to leave a poor mode."""
    return len(_FIRST_CLUSTERS) * int(np.clip(4000 // max(total_cells(data), 1), 4 if spec.psi else 1, 8))


def explore(
    spec: Spec, data: Rankings, room: int, starts: int, effort: Effort, session: Session
) -> list[Arrays]:
    """The mean parameters for each partition in which some start ended, and the `starts` that reached it.

    Clusters are in order of size, and none is empty. `weight` is as in `Statistics`.
    """
    sampler = ThurstoneSampler(spec, session.seed)
    needed = sampler.memory(data) + 8.0 * effort.averaged * room * data.n_items
    check_memory(2 * needed, "This search", "Use fewer items or rankers.")
    ends = session.map(_run, (sampler, data, room, effort), range(starts), "Searching")
    alike: dict[bytes, list[int]] = {}
    for start, (partition, _) in enumerate(ends):
        alike.setdefault(partition, []).append(start)
    return [
        {name: np.mean([ends[start][1][name] for start in group], axis=0) for name in ends[0][1]}
        | {"starts": np.array(group)}
        for group in alike.values()
    ]


def judge(
    spec: Spec, data: Rankings, found: list[Arrays], effort: Effort, session: Session
) -> list[Solution]:
    """What `explore` found, with estimates of the log-likelihood and of the prior mass nearby."""
    shared = spec, data, effort._replace(budget=effort.budget / len(found)), session.seed
    return session.map(_judge, shared, found, "Comparing modes")


def _run(shared: tuple[ThurstoneSampler, Rankings, int, Effort], start: int) -> tuple[bytes, Arrays]:
    sampler, data, room, effort = shared
    spec, seed = sampler.spec, stream_key(sampler.seed, "search", start)
    score = np.random.default_rng(seed).normal(0, 0.3, (room, data.n_items))
    dealt = room if spec.psi else _FIRST_CLUSTERS[start % len(_FIRST_CLUSTERS)]
    first = new_clusters(spec, score, np.arange(room) < dealt)
    chain = Chains(ThurstoneSampler(spec, seed), data, 0, {0: first})
    chain.advance(0, np.full(effort.sweeps, -1))
    chain.sampler = ThurstoneSampler(spec._replace(mixture=False), seed)
    draws = chain.advance(effort.sweeps, np.arange(effort.averaged))[0]
    block: Any = chain.blocks[0]
    used, first_member, labels, size = np.unique(
        block.members.label, return_index=True, return_inverse=True, return_counts=True
    )
    heaviest = np.lexsort((first_member, -size))
    means = {name: draws[name].mean(axis=0)[used[heaviest]] for name in ("score", "effect")}
    means |= {"variance": draws["variance"].mean(axis=0), "size": size[heaviest]}
    means["concentration"] = first["concentration"]
    means["weight"] = block.statistics.weight[used[heaviest]] / FIXED_POINT
    return hashlib.sha256(np.argsort(heaviest)[labels].tobytes()).digest(), means


def _judge(shared: tuple[Spec, Rankings, Effort, int], means: Arrays) -> Solution:
    spec, data, effort, seed = shared
    (rows, answer), size = same_answers(data), means["size"]
    mode = Mixtures(np.zeros(1, np.int64), size[None] / size.sum(), means["score"][None])
    affordable = int(np.clip(effort.budget / max(total_cells(data) * len(size), 1), 1, _MOST_EFFORT))
    values, errors = weigh(data.take(rows), rows, mode, spec.weights, seed, affordable, effort.tolerance)
    value, error = Sums(values[:, 0], errors[:, 0]).total(np.bincount(answer, data.entries.count))
    return Solution(means, value, _log_prior(spec, means), error, len(means["starts"]))


def _log_prior(spec: Spec, means: Arrays) -> float:
    """The prior mass near a mode, by Laplace's method. It is what makes a needless cluster cost something."""
    design, (own, effect), total = spec.design, means["variance"], 0.0
    for score, information in zip(means["score"], _INFORMATION * means["weight"], strict=True):
        form = score @ score - ((score @ design) ** 2 / ((design**2).sum(axis=0) + own / effect)).sum()
        precision = (design.T * (information / (1 + own * information))) @ design
        volume = np.log1p(own * information).sum()
        volume += np.linalg.slogdet(np.eye(len(precision)) + effect * precision).logabsdet
        total -= 0.5 * (form / own + volume)
    if spec.mixture:
        # The partition's prior, less the part that the likelihood's cluster shares already count.
        size, (concentration,) = means["size"], means["concentration"]
        for used, k in enumerate(size):
            total += math.log(concentration - spec.psi * used) + math.lgamma(k + spec.psi)
            total -= k * math.log(k / size.sum())
        total += math.lgamma(concentration) - math.lgamma(concentration + size.sum())
    return float(total)
