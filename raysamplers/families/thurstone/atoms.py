"""A Dirichlet process with all labels summed out but one for each cluster, and its births and deaths.

Each cluster has an *anchor*: one of its n rankers, chosen at random. The cluster's factor in the prior of the partition
and the anchors is then concentration * (n - 1)! / n. That is concentration times the integral of

    weight**(n - 1) * exp(-weight - delay) / (weight + delay)

over a positive weight and delay. Given those, the other rankers' labels are independent, and add up to the likelihood
of a finite mixture. So nothing is truncated, every cluster is occupied, and a weight is about its cluster's size.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.shared.concentration import draw_concentration, opening_weight, tilt
from raysamplers.families.shared.mixture.posterior import TINY, Tally
from raysamplers.families.thurstone.state import Spec
from raysamplers.families.thurstone.summed import Given, fill, prior_variance
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import accept, below, exponential, normal, uniform

_TURNS = 64  # births and deaths proposed in a sweep
_ANCHOR_TURNS = 8
_HEAVIEST_BIRTH = 2.0  # times the root of the rankers. A heavier cluster from the prior would spoil the fit


class Atoms(NamedTuple):
    """The clusters. Those in use come first."""

    used: np.ndarray  # (1,)
    concentration: np.ndarray  # (1,)
    weight: np.ndarray
    delay: np.ndarray
    anchor: np.ndarray  # its answer
    x: np.ndarray  # (cluster, x): see `summed`
    chances: np.ndarray  # (cluster, answer)
    free: np.ndarray  # per answer: the rankers who are not anchors
    mixed: np.ndarray  # per answer: the chances times the weights, added up


@routine
def refill(given: Given, tally: Tally, atoms: Atoms) -> None:
    """Sets all that follows from the clusters. They have no orders, so `fill` gets any array for one."""
    for k in range(len(atoms.free)):
        atoms.free[k] = tally.counts[k]
    for c in range(atoms.used[0]):
        fill(given, atoms.anchor, atoms.x[c], atoms.chances[c])
        atoms.free[atoms.anchor[c]] -= 1.0
    mix_from(atoms, 0)


@routine
def mix_from(atoms: Atoms, first: int) -> None:
    """Sets `mixed` from the clusters in use, from the `first` on."""
    atoms.mixed[:] = TINY
    for c in range(first, atoms.used[0]):
        for k in range(len(atoms.mixed)):
            atoms.mixed[k] += atoms.weight[c] * atoms.chances[c, k]


@routine
def swap(atoms: Atoms, a: int, b: int) -> None:
    """Two clusters change places."""
    atoms.anchor[a], atoms.anchor[b] = atoms.anchor[b], atoms.anchor[a]
    for each in (atoms.weight, atoms.delay):
        each[a], each[b] = each[b], each[a]
    for rows in (atoms.x, atoms.chances):
        for k in range(rows.shape[1]):
            rows[a, k], rows[b, k] = rows[b, k], rows[a, k]


@routine
def move_anchors(tally: Tally, atoms: Atoms, rng: np.ndarray) -> None:
    """Metropolis steps for each cluster's anchor, among all rankers, and for its delay."""
    for c in range(atoms.used[0]):
        own, weight, delay = atoms.chances[c], atoms.weight[c], exponential(rng)
        if uniform(rng) * (weight + delay) < weight + atoms.delay[c]:
            atoms.delay[c] = delay
        for _ in range(_ANCHOR_TURNS):
            old, new = atoms.anchor[c], _some_answer(tally, atoms, rng)
            if new >= 0 and uniform(rng) * own[old] / atoms.mixed[old] < own[new] / atoms.mixed[new]:
                atoms.free[old] += 1.0
                atoms.free[new] -= 1.0
                atoms.anchor[c] = new


@routine
def births_and_deaths(spec: Spec, given: Given, tally: Tally, atoms: Atoms, rng: np.ndarray) -> None:
    """Reversible jumps, with the concentration integrated out meanwhile.

    A newborn has a random anchor, x and delay from their priors, and a weight for which log(1 + weight) is uniform.
    """
    rankers, shape = int(tally.rankers), spec.concentration_shape
    tilted = tilt(rng, atoms.concentration[0], rankers, spec.concentration_rate)
    span = math.log1p(_HEAVIEST_BIRTH * math.sqrt(rankers))
    for _ in range(_TURNS):
        birth = uniform(rng) < 0.5
        c = atoms.used[0] - (not birth)  # the last, and so the number of the others
        if c == 0 or c == len(atoms.weight):
            continue
        if birth:
            atoms.anchor[c], atoms.delay[c] = _some_answer(tally, atoms, rng), exponential(rng)
            atoms.weight[c] = math.expm1(span * uniform(rng))
            for a in range(atoms.x.shape[1]):
                atoms.x[c, a] = math.sqrt(prior_variance(given, a)) * normal(rng)
            fill(given, atoms.anchor, atoms.x[c], atoms.chances[c])
        else:
            swap(atoms, below(rng, c + 1), c)
        weight, anchor = atoms.weight[c], atoms.anchor[c]
        if anchor < 0 or math.log1p(weight) > span:
            continue
        atoms.used[0] = c
        mix_from(atoms, 0)
        atoms.free[anchor] -= birth
        odds = opening_weight(c, rankers, shape, tilted) * rankers / (c + 1)
        odds *= span * (1.0 + weight) / (weight + atoms.delay[c])
        gain = math.log(odds) + _log_gain(atoms, c)
        atoms.used[0] = c + (accept(rng, -gain if birth else gain) == birth)
        atoms.free[anchor] += atoms.used[0] == c
    atoms.concentration[0] = draw_concentration(rng, atoms.used[0], rankers, shape, tilted)


@inline
def _log_gain(atoms: Atoms, c: int) -> float:
    """In the likelihood, if cluster c is added to `mixed`."""
    own, weight, anchor = atoms.chances[c], atoms.weight[c], atoms.anchor[c]
    gain = math.log(own[anchor] / atoms.mixed[anchor]) - weight
    for k in range(len(own)):
        gain += atoms.free[k] * math.log(1.0 + weight * own[k] / atoms.mixed[k])
    return gain


@routine
def _some_answer(tally: Tally, atoms: Atoms, rng: np.ndarray) -> int:
    """That of a random ranker, or -1 if the ranker is an anchor."""
    left = uniform(rng) * tally.rankers
    for k in range(len(atoms.free) - 1, -1, -1):
        left -= atoms.free[k]
        if left < 0.0:
            return k
    return -1
