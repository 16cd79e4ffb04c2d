"""Moves the scores and weights of the `atoms` together with the prior's variances, by Hamiltonian Monte Carlo.

Overlapping clusters can trade rankers along narrow ridges. The metric is the information that known labels would
give, which bounds the curvature across those: a weight's position is about twice its root, and an x has a mass that
grows with its cluster's weight. The kinetic energy then splits into two parts with exact flows, so steps are explicit.
A momentum is stored over the root of its mass, and the height includes the momenta's normaliser.

A light cluster's mass should follow the prior's variances, but those move too. So it follows a `guess` at them, which
is drawn before each trajectory, and whose density is part of the height.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.thurstone.atoms import Atoms, mix_from, swap
from raysamplers.families.thurstone.downsets import LANES, Grid, fill_gradient, fill_roughly, new_grid
from raysamplers.families.thurstone.regression import explained
from raysamplers.families.thurstone.state import EFFECTS, OWN, Spec
from raysamplers.families.thurstone.summed import Given, fill, prior_variance
from raysamplers.kernels.hamiltonian import Phase, draw_momentum, transition
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import below, normal

MOST_BLOCKS = 8
_LEAPS = 36  # on average
_OBSERVED = (
    0.5  # the share of a ranker's information that counts in a mass, since its label is not known after all
)
_BALLAST = 16.0  # times a prior's precision, in a mass. Light clusters have no ridge to travel


class Path(NamedTuple):
    """What a trajectory works with. As many clusters move as the grid has room for; `Atoms.mixed` has the rest."""

    given: Given
    atoms: Atoms
    priors: np.ndarray  # (variance, 2): its degrees of freedom and scale
    information: float  # the mass that one ranker adds
    guess: np.ndarray  # per variance
    grid: Grid
    total: np.ndarray  # per answer
    shares: np.ndarray  # (answer, lane): the rankers that a cluster expects
    gradient: np.ndarray  # (block, item, lane)
    position: np.ndarray  # the log variances, and then each cluster's x and weight
    force: np.ndarray  # this and the rest are as long
    momentum: np.ndarray
    saved: np.ndarray


def new_path(spec: Spec, given: Given, atoms: Atoms, information: float) -> Path:
    """With fresh work space."""
    n, answers, blocks = len(given.basis), len(atoms.free), min(math.ceil(len(atoms.x) / LANES), MOST_BLOCKS)
    priors = np.array([[spec.item_df, spec.item_scale], [spec.effect_df, spec.effect_scale]], float)
    grid, phase = new_grid(given.sets, n, answers, blocks), np.zeros((4, 2 + n * blocks * LANES))
    room = np.zeros(answers), np.zeros((answers, LANES)), np.zeros((blocks, n, LANES))
    return Path(given, atoms, priors, _OBSERVED * information, np.zeros(2), grid, *room, *phase)


@routine
def travel(path: Path, step: float, rng: np.ndarray) -> float:
    """One trajectory of a random choice of clusters. Returns its chance. It leaves `chances` and `mixed` stale."""
    atoms, moving = path.atoms, _moving(path)
    for v in range(2):
        path.position[v] = math.log(path.given.variance[v])
        path.guess[v] = math.exp(path.position[v] + normal(rng))
    for c in range(moving):
        swap(atoms, c, c + below(rng, atoms.used[0] - c))
        (x, u), half = _span(path, c), 0.5 * math.sqrt(atoms.weight[c])
        for a in range(u - x):
            path.position[x + a] = atoms.x[c, a]
        path.position[u] = 4.0 * (half + math.log(-math.expm1(-half)))
    mix_from(atoms, moving)
    size, leaps = _span(path, moving)[0], _LEAPS // 2 + below(rng, _LEAPS + 1)
    phase = Phase(path.position[:size], path.momentum[:size], path.saved, rng)
    draw_momentum(phase)
    _find_force(path)
    chance = transition(_kick, _drift, path, phase, _height(path), step, leaps)
    _place(path)
    return chance


@inline
def _moving(path: Path) -> int:
    return min(path.atoms.used[0], len(path.grid.score))


@inline
def _span(path: Path, c: int) -> tuple[int, int]:
    """Where in the position a cluster's x begins, and where its weight is."""
    return 2 + c * len(path.given.basis), 1 + (c + 1) * len(path.given.basis)


@routine
def _weight_at(u: float) -> tuple[float, float, float]:
    """The weight, its derivative, and that of the derivative's log. Small weights are on a log scale."""
    root = max(0.5 * u, 0.0) + 2.0 * math.log1p(math.exp(-0.25 * abs(u)))
    slope = 0.5 / (1.0 + math.exp(-0.25 * u))
    return root * root, 2.0 * root * slope, slope / root + 0.25 - 0.5 * slope


@inline
def _mass(path: Path, weight: float, a: int) -> float:
    return path.information * weight + _BALLAST / (
        path.guess[OWN] + path.guess[EFFECTS] * path.given.lengths[a]
    )


@inline
def _pace(path: Path, v: int) -> float:
    """One over the root of a log variance's mass."""
    return (0.5 * _BALLAST * (path.priors[v, 0] + path.atoms.used[0] * path.atoms.x.shape[1])) ** -0.5


@routine
def _place(path: Path) -> None:
    """Puts the variances and the clusters at the position."""
    for v in range(2):
        path.given.variance[v] = math.exp(path.position[v])
    for c in range(_moving(path)):
        x, u = _span(path, c)
        path.atoms.weight[c] = _weight_at(path.position[u])[0]
        for a in range(u - x):
            path.atoms.x[c, a] = path.position[x + a]


@routine
def _kick(path: Path, momentum: np.ndarray, time: float) -> None:
    for k in range(len(momentum)):
        momentum[k] += time * path.force[k]


@routine
def _drift(path: Path, momentum: np.ndarray, time: float, last: bool) -> float:
    """Half a step of each weight, a whole one of its x, and the other half."""
    position, atoms = path.position, path.atoms
    for v in range(2):
        position[v] += time * momentum[v] * _pace(path, v)
    for c in range(_moving(path)):
        x, u = _span(path, c)
        position[u] += 0.5 * time * momentum[u]
        weight, slope, _ = _weight_at(position[u])
        for a in range(u - x):
            momentum[x + a] *= math.sqrt(_mass(path, atoms.weight[c], a))
            own, mass = momentum[x + a], _mass(path, weight, a)
            position[x + a] += time * own / mass
            momentum[u] += 0.5 * time * (own * own / mass - 1.0) * path.information * slope / mass
        position[u] += 0.5 * time * momentum[u]
    _place(path)
    for c in range(_moving(path)):
        x, u = _span(path, c)
        for a in range(u - x):
            momentum[x + a] /= math.sqrt(_mass(path, atoms.weight[c], a))
        if last:
            fill(path.given, atoms.anchor, atoms.x[c], atoms.chances[c])
    _find_force(path)
    return _height(path) if last else 0.0


@routine
def _height(path: Path) -> float:
    atoms, value = path.atoms, 0.0
    for k in range(len(atoms.free)):
        total = atoms.mixed[k]
        for c in range(_moving(path)):
            total += atoms.weight[c] * atoms.chances[c, k]
        value += atoms.free[k] * math.log(total)
    for c in range(_moving(path)):
        weight, slope, _ = _weight_at(path.position[_span(path, c)[1]])
        value += math.log(atoms.chances[c, atoms.anchor[c]] * slope / (weight + atoms.delay[c])) - weight
        for a in range(atoms.x.shape[1]):
            value -= 0.5 * math.log(_mass(path, weight, a))
    return value + _weigh_priors(path)


@routine
def _weigh_priors(path: Path) -> float:
    """The log density of every x, the log variances and the guess. Sets the force on the variances."""
    given, atoms, value = path.given, path.atoms, 0.0
    for v in range(2):
        df, scale, miss = path.priors[v, 0], path.priors[v, 1], path.position[v] - math.log(path.guess[v])
        ratio = scale * scale / given.variance[v]
        value -= 0.5 * (df * (path.position[v] + ratio) + miss * miss)
        path.force[v] = _pace(path, v) * (0.5 * df * (ratio - 1.0) - miss)
    for a in range(atoms.x.shape[1]):
        variance, square = prior_variance(given, a), 0.0
        for c in range(atoms.used[0]):
            square += atoms.x[c, a] ** 2 / variance
        value -= 0.5 * (square + atoms.used[0] * math.log(variance))
        pull, own = 0.5 * (square - atoms.used[0]), given.variance[OWN] / variance
        path.force[OWN] += _pace(path, OWN) * pull * own
        path.force[EFFECTS] += _pace(path, EFFECTS) * pull * (1.0 - own)
    return value


@routine
def _find_force(path: Path) -> None:
    """The gradient of the height, on the rough grid. `_drift` has the normaliser's part."""
    given, atoms, grid, shares, moving = path.given, path.atoms, path.grid, path.shares, _moving(path)
    blocks, total = (moving + LANES - 1) // LANES, path.total
    for k in range(len(total)):
        total[k] = atoms.mixed[k]
    for c in range(blocks * LANES):
        for i in range(len(given.basis)):
            grid.score[c, i] = explained(given.basis, i, atoms.x[c]) if c < moving else 0.0
    for c in range(moving):
        if c % LANES == 0:
            fill_roughly(given.sets, grid, c // LANES)
        weight, own = atoms.weight[c], grid.chances[c // LANES, :, c % LANES]
        for k in range(len(total)):
            total[k] += weight * own[k]
    for k in range(len(total)):
        total[k] = atoms.free[k] / total[k]
    for c in range(moving):
        (weight, slope, bend), lane, expected = _weight_at(path.position[_span(path, c)[1]]), c % LANES, 0.0
        own = grid.chances[c // LANES, :, lane]
        for k in range(len(total)):
            shares[k, lane] = total[k] * weight * own[k]
            expected += shares[k, lane]
        shares[atoms.anchor[c], lane] += 1.0
        path.force[_span(path, c)[1]] = (
            slope * (expected / weight - 1.0 - 1.0 / (weight + atoms.delay[c])) + bend
        )
        if lane == LANES - 1 or c == moving - 1:
            fill_gradient(given.sets, grid, c // LANES, shares, path.gradient[c // LANES])
    for c in range(moving):
        x, u = _span(path, c)
        for a in range(u - x):
            pull = -atoms.x[c, a] / prior_variance(given, a)
            for i in range(len(given.basis)):
                pull += given.basis[i, a] * path.gradient[c // LANES, i, c % LANES]
            path.force[x + a] = pull / math.sqrt(_mass(path, atoms.weight[c], a))
    _weigh_priors(path)
