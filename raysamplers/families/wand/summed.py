"""Moves of a mixture of many rankers, with the labels of its `atoms` summed out.

Given the labels, a cluster of m rankers changes by about sqrt(m) of them in a sweep. Where clusters overlap, the
answers leave them far freer than that, provided that all change together.
"""

import math

import numpy as np

from raysamplers.families.shared.concentration import update_concentration
from raysamplers.families.wand.atoms import Atoms, draw_labels, log_likelihood, sum_out
from raysamplers.families.wand.jumps import KINDS, STEP, TIE_ITEM, propose
from raysamplers.families.wand.leapfrog import Path, trajectory
from raysamplers.families.wand.rankers import clear
from raysamplers.families.wand.skills import draw_from_prior
from raysamplers.families.wand.state import Clusters, Members, Spec, Work
from raysamplers.families.wand.tree import forward
from raysamplers.kernels.hamiltonian import tuned
from raysamplers.kernels.jit import loop, routine
from raysamplers.kernels.rng import accept, below, normal, restart, uniform

_STREAM = -2  # beside those of the rows and the clusters
_LONGEST = 100  # leapfrog steps in a trajectory
_JUMPS = 12  # in a visit to an atom
_HOPELESS = 10.0  # a log ratio of priors and proposals beyond which, either way, no likelihood is worked out
_HEAVIEST_BIRTH = 4.0  # times `Atoms.scale`
_OLD, _NEW, _TRIED = range(3)  # the rows of `Atoms.terms`


@loop
def move_atoms(
    spec: Spec, members: Members, clusters: Clusters, atoms: Atoms, path: Path, sweep: int, work: Work
) -> None:
    """Sums the labels out, moves the atoms, and draws the labels again. Other moves keep pace with `path.leaps`."""
    rng, reliability = work.rng, work.answers.contests.reliability
    restart(rng, members.key, sweep, _STREAM)
    clear(members.statistics, clusters)  # while it still knows which clusters have any
    count, room = sum_out(spec, members.label, clusters, atoms, work)
    if count < 0:
        return
    # The empty atoms count as clusters, and their normaliser adds to the concentration's rate.
    alpha, light = clusters.concentration, len(clusters.size) - 1 - room
    shape, rate = spec.concentration_shape, spec.concentration_rate + atoms.empty
    for done in range(0, path.leaps, _LONGEST):
        leaps = min(path.leaps - done, _LONGEST)
        chance = trajectory(spec.skill_shape, reliability, clusters, atoms, count, path, leaps, rng)
        if sweep < spec.tuning:
            path.log_step[0] = tuned(path.log_step[0], chance, sweep)
        height = log_likelihood(atoms.rankers, atoms.mixture)
        for _ in range((count * leaps + 63) // 64):
            height = _jump(spec, clusters, atoms, atoms.slot[below(rng, count)], height, work)
        for turn in range(leaps):
            count, height = _birth_or_death(spec, clusters, atoms, count, room, height, work)
            if turn % 4 == 0:
                alpha[0] = update_concentration(rng, alpha[0], count + light, len(members.label), shape, rate)
    draw_labels(members.label, clusters, atoms, count, work)


@routine
def _jump(spec: Spec, clusters: Clusters, atoms: Atoms, c: int, height: float, work: Work) -> float:
    """Some of the moves of `jumps.py` on one atom, mostly ties over the short way that its weight allows.

    `height` is the log-likelihood before, and that after is returned.
    """
    rng, trial, weight = work.rng, work.trial, atoms.weight[c]
    near = STEP / math.sqrt(1.0 + (weight / atoms.scale / 6) ** 2)
    if weight < 2 * atoms.scale * uniform(rng):  # light atoms are soon replaced anyway
        return height
    _fill(atoms, clusters.skill[c], weight, atoms.terms[_OLD], work)
    for _ in range(_JUMPS):
        kind, width = below(rng, 4 * KINDS if spec.cluster_items else TIE_ITEM), STEP
        if kind >= KINDS:
            kind, width = TIE_ITEM, near
        prior = propose(spec, clusters, c, kind, width * normal(rng), width, work)
        if abs(prior) < _HOPELESS:
            _fill(atoms, trial.skill, weight, atoms.terms[_NEW], work)
            accepted, height = _exchange(atoms, height, prior, rng)
            for item in range(len(trial.skill) * accepted):
                clusters.skill[c, item], clusters.tier[c, item] = trial.skill[item], trial.tier[item]
    return height


@routine
def _birth_or_death(
    spec: Spec, clusters: Clusters, atoms: Atoms, count: int, room: int, height: float, work: Work
) -> tuple[int, float]:
    """Adds an atom from the prior, of log-uniform weight, or removes one (Geyer and Moller, 1994)."""
    rng, slot, span = work.rng, atoms.slot, math.log1p(_HEAVIEST_BIRTH * atoms.scale / atoms.floor)
    born, terms = uniform(rng) < 0.5, atoms.terms
    if count == (room if born else 0):
        return count, height
    k = count if born else below(rng, count)
    c = slot[k]
    if born:
        clusters.item_concentration[c] = draw_from_prior(spec, clusters.skill[c], clusters.tier[c], rng)
        atoms.weight[c] = atoms.floor * math.exp(span * uniform(rng))
    elif atoms.weight[c] > atoms.floor * math.exp(span):
        return count, height
    _fill(atoms, clusters.skill[c], atoms.weight[c], terms[_NEW if born else _OLD], work)
    for row in range(terms.shape[1]):
        terms[_OLD if born else _NEW, row] = 0.0
    prior = math.log(clusters.concentration[0] * span / (count + born)) - atoms.weight[c]
    accepted, height = _exchange(atoms, height, prior if born else -prior, rng)
    if accepted and not born:
        slot[k], slot[count - 1] = slot[count - 1], c
    return count + accepted * (1 if born else -1), height


@routine
def _fill(atoms: Atoms, skill: np.ndarray, weight: float, term: np.ndarray, work: Work) -> None:
    """One atom's term in each answer's mixture."""
    flows, reliability = atoms.flows, work.answers.contests.reliability
    flows.mass[0, 0] = weight
    for item in range(len(skill)):
        flows.skill[item, 0] = skill[item]
    forward(atoms.tree, flows, 1)
    for row in range(len(term)):
        term[row] = reliability[row] * flows.mass[atoms.tree.last[row], 0] + (1.0 - reliability[row]) * weight


@routine
def _exchange(atoms: Atoms, height: float, prior: float, rng: np.ndarray) -> tuple[bool, float]:
    """The Metropolis-Hastings test of new terms for old. Returns its outcome, and the log-likelihood after it."""
    terms = atoms.terms
    for row in range(terms.shape[1]):
        terms[_TRIED, row] = atoms.mixture[row] - terms[_OLD, row] + terms[_NEW, row]
    proposed = log_likelihood(atoms.rankers, terms[_TRIED])
    if not accept(rng, height - proposed - prior):
        return False, height
    for row in range(terms.shape[1]):
        atoms.mixture[row], terms[_OLD, row] = terms[_TRIED, row], terms[_NEW, row]
    return True, proposed
