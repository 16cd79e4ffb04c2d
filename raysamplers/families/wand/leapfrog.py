"""Hamiltonian moves of all atoms' weights and skills together, given their tiers.

The position has a y for each atom, whose weight is floor + scale * log(1 + exp(y)), and then the log skill of each
tier. So light atoms move by factors and heavy ones by rankers. The answers hold an atom's skills in proportion to its
weight, so their speed falls with it. As that speed does not depend on the skills, the flow still keeps volume.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from raysamplers.families.wand.atoms import Atoms, load, log_likelihood, mix, padded
from raysamplers.families.wand.state import Clusters
from raysamplers.families.wand.tree import backward
from raysamplers.kernels.hamiltonian import Phase, draw_momentum, transition
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import uniform

_EXACT: Any = np.True_  # typed, because a literal argument would compile a second copy of the callee


class Path(NamedTuple):
    """The trajectories' settings, and scratch space."""

    leaps: int  # in a sweep
    log_step: np.ndarray  # one value, which is among the parameters
    position: np.ndarray
    momentum: np.ndarray
    saved: np.ndarray
    slope: np.ndarray  # of the log density
    value: np.ndarray  # per coordinate: a tier's skill, or the derivative of an atom's weight
    owner: np.ndarray  # per coordinate: its atom
    coordinate: np.ndarray  # (atom, item)
    speed: np.ndarray  # per atom: that of its skills
    worth: np.ndarray  # per node: see `backward`


class _Given(NamedTuple):
    skill_shape: float
    reliability: np.ndarray
    clusters: Clusters
    atoms: Atoms
    path: Path
    weights: int  # the number of atoms, whose weights lead the position
    size: int  # of the position


def new_path(leaps: int, log_step: np.ndarray, places: int, n: int, nodes: int) -> Path:
    """Room for as many atoms as `places`."""
    size = places * (n + 1)
    position, momentum, saved, slope, value = np.zeros((5, size))
    indices = np.zeros(size, np.uint32), np.zeros((places, n), np.uint32)
    rest = *indices, np.zeros(places), np.zeros(nodes)
    return Path(leaps, log_step, position, momentum, saved, slope, value, *rest)


@routine
def trajectory(
    skill_shape: float,
    reliability: np.ndarray,
    clusters: Clusters,
    atoms: Atoms,
    count: int,
    path: Path,
    leaps: int,
    rng: np.ndarray,
) -> float:
    """One transition, which leaves `atoms.mixture` up to date. Returns its chance of acceptance."""
    size = _flatten(clusters, atoms, count, path)
    given = _Given(skill_shape, reliability, clusters, atoms, path, count, size)
    phase = Phase(path.position[:size], path.momentum[:size], path.saved[:size], rng)
    step = math.exp(path.log_step[0]) * (0.5 + uniform(rng))
    draw_momentum(phase)
    _set_weights(given)
    chance = transition(_kick, _drift, given, phase, _evaluate(given, _EXACT), step, leaps)
    _set_weights(given)
    _evaluate(given, _EXACT)
    return chance


@routine
def _flatten(clusters: Clusters, atoms: Atoms, count: int, path: Path) -> int:
    """Fills the position, and returns its length."""
    size = count
    for k in range(count):
        c = atoms.slot[k]
        excess = (atoms.weight[c] - atoms.floor) / atoms.scale
        path.position[k] = excess + math.log(-math.expm1(-excess))
        for item in range(clusters.tier.shape[1]):
            first = 0
            while clusters.tier[c, first] != clusters.tier[c, item]:
                first += 1
            path.coordinate[k, item] = size if first == item else path.coordinate[k, first]
            if first == item:
                path.position[size], path.owner[size], size = math.log(clusters.skill[c, item]), k, size + 1
    return size


@inline
def _kick(given: _Given, momentum: np.ndarray, time: float) -> None:
    path = given.path
    for at in range(given.size):
        momentum[at] += time * path.slope[at] * (1.0 if at < given.weights else path.speed[path.owner[at]])


@inline
def _drift(given: _Given, momentum: np.ndarray, time: float, last: bool) -> float:
    """Skills go half of the way before the weights move and half after, so that the way back is the same."""
    path = given.path
    for half in range(2):
        for at in range(given.weights, given.size):
            path.position[at] += 0.5 * time * momentum[at] * path.speed[path.owner[at]]
        if half == 0:
            for k in range(given.weights):
                path.position[k] += time * momentum[k]
            _set_weights(given)
    return _evaluate(given, last)


@routine
def _set_weights(given: _Given) -> None:
    atoms, path = given.atoms, given.path
    for k in range(given.weights):
        small = math.exp(-abs(path.position[k]))
        excess = max(path.position[k], 0.0) + math.log1p(small)
        atoms.weight[atoms.slot[k]] = atoms.floor + atoms.scale * excess
        path.value[k] = atoms.scale * (1.0 if path.position[k] > 0 else small) / (1.0 + small)
        path.speed[k] = 1.0 / math.sqrt(2.0 + 0.25 * excess**2)


@routine
def _evaluate(given: _Given, exact: bool) -> float:
    """Sets the skills, the mixture and the slope. Returns the log density if it must be `exact`, or else a part."""
    atoms, path, skill, height = given.atoms, given.path, given.clusters.skill, 0.0
    for at in range(given.weights, given.size):
        path.value[at] = math.exp(path.position[at])
        height += given.skill_shape * path.position[at] - path.value[at]
    for k in range(given.weights):
        c = atoms.slot[k]
        height += math.log(path.value[k] / atoms.weight[c]) - atoms.weight[c] if exact else 0.0
        for item in range(skill.shape[1]):
            skill[c, item] = path.value[path.coordinate[k, item]]
    load(given.clusters, atoms, given.weights)
    mix(atoms, given.weights, given.reliability)
    _find_slope(given)
    return height + log_likelihood(atoms.rankers, atoms.mixture) if exact else height


@inline
def _find_slope(given: _Given) -> None:
    atoms, path, flows, random = given.atoms, given.path, given.atoms.flows, 0.0
    for node in range(len(path.worth)):
        path.worth[node] = 0.0
    for row in range(len(atoms.rankers)):
        pull = atoms.rankers[row] / (atoms.mixture[row] + 1e-300)
        path.worth[atoms.tree.last[row]] += pull * given.reliability[row]
        random += pull * (1.0 - given.reliability[row])
    path.worth[0] += random
    backward(atoms.tree, flows, path.worth, padded(given.weights))
    for at in range(given.weights, given.size):
        path.slope[at] = given.skill_shape - path.value[at]
    for k in range(given.weights):
        by_weight = (flows.mass[0, k] - 1.0) / atoms.weight[atoms.slot[k]] - 1.0
        path.slope[k] = by_weight * path.value[k] + 1.0 - path.value[k] / atoms.scale
        for item in range(len(flows.skill)):
            gain = flows.won[item, k] - flows.skill[item, k] * flows.exposed[item, k]
            path.slope[path.coordinate[k, item]] += gain
