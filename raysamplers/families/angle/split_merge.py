"""Splits a cluster into an empty one, or merges two (Jain and Neal, 2004). The paper has no such move.

A ranker seldom leaves a cluster alone, since the parameters fit their members. So the rankings are allocated afresh by
a few restricted Gibbs scans, and the parameters are drawn afresh by annealed importance sampling. The old ones are
annealed the other way, and the two estimates of the evidence decide.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.angle.clusters import Clusters, Prior, copy_cluster, new_clusters, typical_kappa
from raysamplers.families.angle.hamiltonian import Particle, Posterior
from raysamplers.families.angle.importance import log_weight, rough_evidence
from raysamplers.families.angle.normalizer import Table, is_spherical, rank_length
from raysamplers.families.angle.preconditioner import precondition
from raysamplers.families.angle.vectors import dot
from raysamplers.kernels.casts import i64
from raysamplers.kernels.jit import inline, part, routine
from raysamplers.kernels.rng import accept, below, shuffle, uniform

_KEPT, _OTHER, _WHOLE = range(3)  # the sides of a split, and their union
_STEPS = 5  # of annealing
# The rough evidence may err by this much for the root of the rankers; the rest counts so much.
_LEEWAY, _TRUST = 2.0, 0.5
_SCANS = 2  # after the first allocation


class Rankers(NamedTuple):
    """Every ranker's complete ranking, known or imputed, and its cluster."""

    ranking: np.ndarray
    label: np.ndarray


class Sides(NamedTuple):
    """Work space."""

    order: np.ndarray  # the rankers of the two clusters, first the one that each side begins with
    side: np.ndarray  # each one's, in that order
    y: np.ndarray  # (one of those, item)
    size: np.ndarray  # per side
    resultant: np.ndarray  # (side, item)
    drawn: Clusters  # a cluster for each side


def new_sides(rankers: int, n: int) -> Sides:
    """Work space for so many rankers and items."""
    order, side = np.zeros((2, rankers), np.int64)
    return Sides(order, side, np.zeros((rankers, n)), np.zeros(3), np.zeros((3, n)), new_clusters(3, n))


@part
def split_or_merge(
    prior: Prior,
    rankers: Rankers,
    size: np.ndarray,
    clusters: Clusters,
    sides: Sides,
    particle: Particle,
    table: Table,
) -> bool:
    """One Metropolis step with the weights and the empty clusters integrated out. `size` is left as it was."""
    rng, (_, label), order = particle.phase.rng, rankers, sides.order
    order[0] = below(rng, len(label))
    order[1] = (order[0] + 1 + below(rng, len(label) - 1)) % len(label)
    kept, other, empty = i64(label[order[0]]), i64(label[order[1]]), 0
    splitting = kept == other
    for c in range(len(size)):
        empty += size[c] == 0
        if splitting and size[c] == 0 and below(rng, empty) == 0:
            other = c
    if kept == other:
        return False
    count = _gather(rankers, kept, other, sides, rng)
    sign, gain = 1.0 if splitting else -1.0, math.log(empty + (not splitting))
    gain -= _allocate(prior, label, count, splitting, other, sides, rng) + math.lgamma(prior.psi)
    for side in range(_WHOLE + 1):
        gain += _sign(side) * math.lgamma(prior.psi + sides.size[side])
    doubt = gain
    for side in range(_WHOLE + 1):
        doubt += _sign(side) * rough_evidence(prior, sides.size[side], sides.resultant[side])
    # A first test spares the annealing where it is hopeless, and the second makes up for it.
    doubt = math.copysign(_TRUST * max(abs(doubt) - _LEEWAY * math.sqrt(count), 0.0), doubt)
    if not accept(rng, -sign * doubt):
        return False
    for side in range(_WHOLE + 1):
        fresh, c = splitting != (side == _WHOLE), other if side == _OTHER else kept
        posterior = Posterior(prior, sides.size[side], sides.resultant[side], 0.0)
        if not is_spherical(table):
            precondition(prior, posterior.size, posterior.resultant, particle.affine, table)
        own, at = (sides.drawn, side) if fresh else (clusters, c)
        gain += _sign(side) * log_weight(posterior, i64(_STEPS), fresh, own, at, particle, table)
    if not (abs(gain) < math.inf and accept(rng, -sign * (gain - doubt))):
        return False
    for k in range(count):
        label[order[k]] = other if splitting and sides.side[k] == _OTHER else kept
    for side in range(_WHOLE + 1):
        if splitting != (side == _WHOLE):
            copy_cluster(sides.drawn, side, clusters, other if side == _OTHER else kept)
    return True


@inline
def _sign(side: int) -> float:
    return -1.0 if side == _WHOLE else 1.0


@inline
def _gather(rankers: Rankers, kept: int, other: int, sides: Sides, rng: np.ndarray) -> int:
    """Lists the two clusters' rankers in random order, all on neither side. Returns their number."""
    (ranking, label), order, count, n = rankers, sides.order, 2, rankers.ranking.shape[1]
    for ranker in range(len(label)):
        if (label[ranker] == kept or label[ranker] == other) and ranker != order[0] and ranker != order[1]:
            order[count], count = ranker, count + 1
    shuffle(rng, order[2:count])
    for side in range(_WHOLE + 1):
        sides.size[side] = 0.0
        for item in range(n):
            sides.resultant[side, item] = 0.0
    scale = 1.0 / rank_length(n)
    for k in range(count):
        for item in range(n):
            sides.y[k, item] = (ranking[order[k], item] - 0.5 * (n - 1)) * scale
        _seat(sides, k, i64(_WHOLE), 1.0)
    return count


@routine
def _seat(sides: Sides, k: int, side: int, sign: float) -> None:
    resultant, y = sides.resultant[side], sides.y[k]
    sides.size[side], sides.side[k] = sides.size[side] + sign, side
    for item in range(len(y)):
        resultant[item] += sign * y[item]


@inline
def _allocate(
    prior: Prior, label: np.ndarray, count: int, splitting: bool, other: int, sides: Sides, rng: np.ndarray
) -> float:
    """Scans the rankers a few times, and returns the last scan's log chance. For a merger that one is retraced."""
    whole, log_chance = sides.resultant[_WHOLE], 0.0
    kappa = typical_kappa(prior, float(count), math.sqrt(dot(whole, whole)), len(whole))
    for k in range(2):
        _seat(sides, k, k, 1.0)
    for scan in range(_SCANS + 1):
        for k in range(2, count):
            if scan:
                _seat(sides, k, sides.side[k], -1.0)
            odds = _log_predictive(prior, sides, i64(_OTHER), k, kappa) - _log_predictive(
                prior, sides, i64(_KEPT), k, kappa
            )
            chance = 1.0 / (1.0 + math.exp(-min(max(odds, -8.0), 8.0)))
            leaves = uniform(rng) < chance if splitting or scan < _SCANS else label[sides.order[k]] == other
            _seat(sides, k, i64(leaves), 1.0)
            if scan == _SCANS:
                log_chance += math.log(chance if leaves else 1.0 - chance)
    return log_chance


@routine
def _log_predictive(prior: Prior, sides: Sides, side: int, k: int, usual: float) -> float:
    """Roughly the log chance of joining a side, whose kappa is shrunk towards the `usual` one."""
    size, resultant, half = sides.size[side], sides.resultant[side], 0.5 * sides.y.shape[1] - 1.0
    length = math.sqrt(dot(resultant, resultant)) + 1e-9
    kappa = (
        half * (2.0 * (size - 1.0) * length / (size + length) + 1.0) / (size - length + half / usual + 1e-9)
    )
    kappa *= length / (length + 1.0)  # for the doubt about theta
    root = math.sqrt(half * half + kappa * kappa)
    log_mean = root - half * math.log(half + root) - 0.25 * math.log(root)
    return math.log(prior.psi + size) + kappa * dot(resultant, sides.y[k]) / length - log_mean
