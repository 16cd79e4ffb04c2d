"""The rankers' Dirichlet process as a gamma process, whose heavy atoms have their rankers' labels summed out.

Give a cluster of m rankers a Gamma(m, 1) weight g. Add clusters that nobody is in, as a Poisson process of intensity
concentration * exp(-g) / g. Those with g above a floor are the *atoms*. Given the other clusters and their rankers,
the atoms are such a Poisson process too, times a factor for each remaining ranker: the sum over atoms of g times its
likelihood. That depends on the rankers only through the counts of their distinct answers. Nothing is truncated.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.wand.skills import draw_from_prior, pick
from raysamplers.families.wand.state import Answers, Clusters, Spec, Work
from raysamplers.families.wand.tree import Flows, Tree, forward, new_flows
from raysamplers.kernels.casts import i64, u64
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import exponential, gamma, uniform

_SUMMED = -1  # in place of a label


class Atoms(NamedTuple):
    """The atoms, and scratch space. Nothing lasts from sweep to sweep."""

    tree: Tree
    flows: Flows
    floor: float
    empty: float  # the mean number of atoms that nobody is in, for a concentration of 1
    scale: float  # about the change of an atom's weight that the answers can just tell
    slot: np.ndarray  # the atoms' places in `Clusters`, and then the unused places
    weight: np.ndarray  # per place
    rankers: np.ndarray  # per distinct answer: how many are summed out
    mixture: np.ndarray  # per distinct answer: the factor of one of them
    terms: np.ndarray  # (3, distinct answer): `summed` names the rows


def new_atoms(tree: Tree, answers: Answers, places: int, floor: float) -> Atoms:
    """Room for atoms in so many places."""
    from scipy.special import exp1

    flows, counts = new_flows(tree, len(answers.group), places), answers.contests.rankers
    constants = floor, float(exp1(floor)), math.sqrt(counts.sum()) / 2
    by_answer = np.zeros(len(counts)), np.zeros(len(counts)), np.zeros((3, len(counts)))
    return Atoms(tree, flows, *constants, np.arange(places), np.zeros(places), *by_answer)


@routine
def sum_out(spec: Spec, label: np.ndarray, clusters: Clusters, atoms: Atoms, work: Work) -> tuple[int, int]:
    """Draws the atoms. Returns their number and the most that there is room for; or -1 and 0 if they do not fit.

    While all of them fit, `max_clusters` rules out no labels.
    """
    size, slot, weight, rng, count = clusters.size, atoms.slot, atoms.weight, work.rng, 0
    for c in range(len(size) - 1):
        drawn = gamma(rng, float(size[c])) if size[c] > 0 else 0.0
        weight[c] = drawn if drawn > atoms.floor else 0.0
        slot[count], count = c, count + (weight[c] > 0)
    room = count
    for c in range(len(size) - 1):
        slot[room], room = c, room + (size[c] == 0)
    # The empty atoms, by thinning a process of intensity concentration * exp(-g) / floor.
    left = clusters.concentration[0] * math.exp(-atoms.floor) / atoms.floor - exponential(rng)
    while left > 0:
        drawn, left = atoms.floor + exponential(rng), left - exponential(rng)
        if uniform(rng) * drawn < atoms.floor:
            if count == room:
                return -1, 0
            c, count = slot[count], count + 1
            clusters.item_concentration[c] = draw_from_prior(spec, clusters.skill[c], clusters.tier[c], rng)
            weight[c] = drawn
    for row in range(len(atoms.rankers)):
        atoms.rankers[row] = 0.0
    for ranker in range(len(label)):
        if weight[label[ranker]] > 0:
            atoms.rankers[work.answers.of_ranker[ranker]] += 1
            label[ranker] = _SUMMED
    for k in range(count):
        size[slot[k]] = 0
    return count, room


@routine
def draw_labels(label: np.ndarray, clusters: Clusters, atoms: Atoms, count: int, work: Work) -> None:
    """The labels that were summed out, given the atoms."""
    mass, slot, answers, row = atoms.flows.mass, atoms.slot, work.answers, i64(-1)
    load(clusters, atoms, count)
    for ranker in range(len(label)):
        if label[ranker] == _SUMMED:
            if answers.of_ranker[ranker] != row:
                row, total = answers.of_ranker[ranker], 0.0
                prior, node = answers.contests.reliability[row], atoms.tree.last[row]
                for k in range(count):
                    total += prior * mass[node, k] + (1.0 - prior) * mass[0, k]
                    work.cumulative[k] = total
            label[ranker] = slot[pick(work.rng, work.cumulative, count)]
            clusters.size[label[ranker]] += 1


@routine
def load(clusters: Clusters, atoms: Atoms, count: int) -> None:
    """Passes the atoms through the tree."""
    flows = atoms.flows
    for k in range(count):
        flows.mass[0, k] = atoms.weight[atoms.slot[k]]
        for item in range(len(flows.skill)):
            flows.skill[item, k] = clusters.skill[atoms.slot[k], item]
    for k in range(count, padded(count)):
        flows.mass[0, k] = 0.0
        for item in range(len(flows.skill)):
            flows.skill[item, k] = 1.0
    forward(atoms.tree, flows, padded(count))


@inline
def padded(count: int) -> int:
    """So many columns, and weightless ones up to whole SIMD words."""
    return (count + 3) // 4 * 4


@routine
def mix(atoms: Atoms, count: int, reliability: np.ndarray) -> None:
    """Fills `mixture` from the masses."""
    whole = _across(atoms.flows.mass[0], count)
    for row in range(len(reliability)):
        informed = _across(atoms.flows.mass[atoms.tree.last[row]], count)
        atoms.mixture[row] = reliability[row] * informed + (1.0 - reliability[row]) * whole


@inline
def _across(masses: np.ndarray, count: int) -> float:
    """A node's sum over the padded atoms, in four parts that need not wait for each other."""
    a = b = c = d = 0.0
    for word in range(u64(padded(count) // 4)):
        k = u64(4) * word
        a, b, c, d = a + masses[k], b + masses[k + u64(1)], c + masses[k + u64(2)], d + masses[k + u64(3)]
    return (a + b) + (c + d)


@routine
def log_likelihood(rankers: np.ndarray, mixture: np.ndarray) -> float:
    """The log of the product of the summed-out rankers' factors."""
    total = 0.0
    for row in range(len(rankers)):
        total += rankers[row] * math.log(mixture[row]) if rankers[row] > 0 else 0.0
    return total
