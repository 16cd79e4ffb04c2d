"""The likelihood of an answer about any number of items, with gamma and the complete ranking summed out.

Gamma goes by quadrature. Complete and top-k lists are then exact. Any other answer gets sequential importance
sampling: a *particle* builds a ranking as the model would, but makes only choices that the answer allows. The
product of the probabilities of the allowed choices is an unbiased estimate of the likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import same_answers, with_counts
from raysamplers.data.storage import Entries
from raysamplers.engine.contract import Arrays
from raysamplers.families.partition_mallows.lists import latent_rows, own_entries, stated_lists
from raysamplers.families.partition_mallows.probability import (
    count_anchors,
    depth,
    is_anchor,
    log_unlisted,
    weight_from,
)
from raysamplers.families.partition_mallows.quadrature import (
    FAR,
    by_node,
    log_sum,
    new_nodes,
    nodes_for,
)
from raysamplers.families.partition_mallows.state import Given, Law, Nodes
from raysamplers.families.shared.completions import log_total
from raysamplers.kernels.constraints import PAIRS, POSITIONS
from raysamplers.kernels.jit import inline, kernel, routine
from raysamplers.kernels.rng import new_stream, restart, uniform

_MOST_PARTICLES = 64  # per answer and node, at an effort of 1
_LEAST_ERROR = 1e-7  # of an estimate, which is about that of the quadrature


class _State(NamedTuple):
    """What a ranker's list is drawn from."""

    law: Law
    role: np.ndarray
    anchors: int
    gamma: float
    phi: float
    sums: np.ndarray  # see `fill_sums`
    gaps: np.ndarray  # each gap's probability, from the top


class _Work(NamedTuple):
    rng: np.ndarray
    before: np.ndarray  # (item, item): whether the answer puts the one before the other; else all false
    stated: np.ndarray  # per item: the place that the answer gives it (0 in pairs), or -1
    queue: np.ndarray  # the anchors in their order, and then the stated items that are none
    line: np.ndarray  # the items of a ranking under construction
    runs: np.ndarray  # its number of items in each gap
    weights: np.ndarray  # of the allowed choices


class Particles(NamedTuple):
    """How the rows' likelihoods are estimated."""

    each: np.ndarray  # per row: how many there are at each node; none for a complete or top-k list
    ids: np.ndarray  # per row: with `key`, keys its streams
    key: int


def add_estimates(
    law: Law, nodes: Nodes, entries: Entries, particles: Particles, given: Given, terms: np.ndarray
) -> np.ndarray:
    """Adds the log-likelihoods to (row, node) terms that hold the prior. Returns the errors of the rows' totals."""
    stated, queue, line, runs = np.full((4, law.n + 1), -1)
    work = _Work(new_stream(), np.zeros((law.n, law.n), bool), stated, queue, line, runs, np.zeros(law.n + 1))
    return _estimate(law, nodes, entries, particles, given, work, terms)


class Marginal:
    """The distinct answers of a data set, ready to be weighed under any state."""

    def __init__(self, law: Law, relevant: int, data: Rankings, spam: float) -> None:
        rows, answer = same_answers(data)
        self.entries = own_entries(with_counts(data.take(rows), np.bincount(answer, data.entries.count)))
        self.latent, self.law, self.spam = latent_rows(self.entries), law, spam
        self.exact, self.lists = not self.latent.any(), stated_lists(self.entries, self.latent)
        # Estimates have a larger error of their own, so fewer nodes do.
        count = nodes_for(np.diff(self.entries.start).max()) / (1 if self.exact else 1.5)
        self.nodes = new_nodes(law, relevant, count)

    def particles(self) -> np.ndarray:
        """Per answer and node: more for an answer that many gave, since its error counts that many times."""
        return self.latent * np.minimum(self.entries.count, _MOST_PARTICLES)

    def by_node(self, state: Arrays, key: int, effort: int = 1) -> np.ndarray:
        """(answer, node): the log probability of both. Under one key, like states have like errors."""
        given = Given(np.array(state["role"]), state["phi"][0], state["rate"][0], self.spam)
        terms = by_node(self.law, self.nodes, self.lists, given)
        if not self.exact:
            particles = Particles(self.particles() * effort, np.arange(len(terms)), key)
            add_estimates(self.law, self.nodes, self.entries, particles, given, terms)
        return terms

    def __call__(self, state: Arrays, key: int, effort: int = 1) -> np.ndarray:
        """Each answer's log-likelihood, times its count."""
        return self.entries.count * log_total(self.by_node(state, key, effort))


@kernel
def _estimate(
    law: Law,
    nodes: Nodes,
    entries: Entries,
    particles: Particles,
    given: Given,
    work: _Work,
    terms: np.ndarray,
) -> np.ndarray:
    (gamma, _, sums), role, n, errors = nodes, given.role, law.n, np.zeros(len(terms))
    anchors, phi = count_anchors(law.bard, role), 0.0 if law.bard else given.phi
    gaps, all_anchors = np.empty((len(gamma), anchors + 1)), np.empty(n, np.int16)
    for node in range(len(gamma)):
        for ahead in range(anchors + 1):
            weight = math.exp(-gamma[node] * law.log[depth(law.bard, anchors, ahead)])
            gaps[node, ahead] = weight / weight_from(law.bard, sums[node], anchors, 0)
    for item in range(n):
        all_anchors[item] = -1 if law.bard else item
    for row, count in enumerate(particles.each):
        if not count:
            continue
        _read(entries, row, work)
        values, totals = np.empty((len(gamma) + (given.spam > 0), count)), np.empty(count)
        for node in range(len(values)):
            # To a random ranker all items are anchors, and no order of them is likelier than another.
            state = _State(law, all_anchors, n, 0.0, 0.0, sums[0], gaps[0])
            if node < len(gamma):
                state = _State(law, role, anchors, gamma[node], phi, sums[node], gaps[node])
            size = _enqueue(state, work)
            for particle in range(count):
                restart(work.rng, particles.key, particle * len(values) + node, particles.ids[row])
                if entries.kind[row] == POSITIONS:
                    value = _fill_from_top(state, entries, row, work)
                else:
                    value = _insert_all(state, size, work)
                values[node, particle] = terms[row, node] + max(value, -FAR)
            terms[row, node] = log_sum(values[node]) - math.log(count)
        for particle in range(count):
            totals[particle] = log_sum(values[:, particle])
        mean, squares = log_sum(totals) - math.log(count), 0.0
        for total in totals:
            squares += math.expm1(total - mean) ** 2
        errors[row] = max(math.sqrt(squares / max(count * (count - 1), 1)), _LEAST_ERROR)
    return errors


@routine
def _read(entries: Entries, row: int, work: _Work) -> None:
    """Replaces the last answer in `stated` and `before` by this one."""
    stated, before, first, last = work.stated, work.before, entries.start[row], entries.start[row + 1]
    for item in range(len(before)):
        if stated[item] >= 0:
            before[item], stated[item] = False, -1
    if entries.kind[row] != PAIRS:
        for e in range(first, last):
            stated[entries.item[e]] = entries.place[e]
            for later in range(e + 1, last):
                related = not len(entries.group) or entries.group[e] == entries.group[later]
                before[entries.item[e], entries.item[later]] = (
                    related and entries.place[e] < entries.place[later]
                )
        return
    for e in range(first, last):
        winner, loser = entries.item[e], entries.place[e]
        stated[winner], stated[loser], before[winner, loser] = 0, 0, True
    count = 0
    for item in range(len(before)):
        work.line[count], count = item, count + (stated[item] >= 0)
    for middle in work.line[:count]:  # the transitive closure
        for a in work.line[:count]:
            if before[a, middle]:
                for b in work.line[:count]:
                    before[a, b] |= before[middle, b]


@routine
def _enqueue(state: _State, work: _Work) -> int:
    """Fills the queue, and returns its length."""
    role, bard, found, size = state.role, state.law.bard, 0, state.anchors
    for item in range(len(role)):
        if is_anchor(bard, role[item]):
            work.queue[found if bard else role[item]], found = item, found + 1
        elif work.stated[item] >= 0:
            work.queue[size], size = item, size + 1
    return size


@inline
def _pick(work: _Work, first: int, last: int) -> tuple[int, float]:
    """An index from `first` to `last`, drawn by its weight, and the total weight."""
    total = 0.0
    for at in range(first, last + 1):
        total += work.weights[at]
    left = uniform(work.rng) * total - work.weights[first]
    while left > 0.0 and first < last:
        first += 1
        left -= work.weights[first]
    return first, total


@routine
def _insert_all(state: _State, size: int, work: _Work) -> float:
    """A particle for an order among some items: inserts the anchors one by one, and then drops the others in.

    An item that is neither stated nor an anchor has no bearing on the answer, and is left out.
    """
    line, weights, runs, bard = work.line, work.weights, work.runs, state.law.bard
    ratio, choices, value = math.exp(-state.gamma * state.phi), 0.0, 0.0
    for gap in range(state.anchors + 1):
        runs[gap] = 0
    for length in range(size):
        item, first, last = work.queue[length], 0, length
        if work.stated[item] >= 0:
            for p in range(length):
                first = p + 1 if work.before[line[p], item] else first
                last = min(last, p) if work.before[item, line[p]] else last
        if length < state.anchors:
            choices, weights[last] = 1.0 + ratio * choices, 1.0
            for p in range(last, first, -1):
                weights[p - 1] = max(weights[p] * ratio, 1e-200)
            at, total = _pick(work, first, last)
            value += math.log(total / choices) - state.gamma * state.phi * (length - last)
        else:
            gap = 0
            for p in range(last + 1):
                weights[p] = state.gaps[gap] / (runs[gap] + 1)
                gap += p < length and is_anchor(bard, state.role[line[p]])
            at, total = _pick(work, first, last)
            gap = 0
            for p in range(at):
                gap += is_anchor(bard, state.role[line[p]])
            runs[gap], value = runs[gap] + 1, value + math.log(total)
        for p in range(length, at, -1):
            line[p] = line[p - 1]
        line[at] = item
    return value


@routine
def _fill_from_top(state: _State, entries: Entries, row: int, work: _Work) -> float:
    """A particle for stated positions: fills each position from the items that may have it."""
    law, role, anchors, gamma, n = state.law, state.role, state.anchors, state.gamma, len(state.role)
    used, weights, ratio = work.line, work.weights, math.exp(-gamma * state.phi)
    ahead, run, left, value, e = 0, 0, n - anchors, 0.0, entries.start[row]
    for item in range(n):
        used[item] = 0
    for position in range(n):
        if e == entries.start[row + 1]:
            break
        place = entries.place[e] if entries.place[e] <= position else -1
        e += place >= 0
        anchor_next = 1.0 if ahead < anchors else 0.0
        if ahead < anchors and left:
            closed = log_unlisted(law, gamma, state.sums, anchors, ahead + 1, 0, left)
            anchor_next = math.exp(closed - log_unlisted(law, gamma, state.sums, anchors, ahead, run, left))
        for item in range(n):
            weights[item] = 0.0 if used[item] else max(1.0 - anchor_next, 1e-16) / max(left, 1)
        weight, choices = 1.0, 0.0
        for item in work.queue[:anchors]:
            if not used[item]:
                weights[item], choices, weight = weight, choices + weight, max(weight * ratio, 1e-100)
        for item in range(n):
            if is_anchor(law.bard, role[item]) and not used[item]:
                weights[item] *= max(anchor_next, 1e-100) / choices
            weights[item] *= work.stated[item] == place
        item, total = _pick(work, 0, n - 1)
        used[item], value = 1, value + math.log(total)
        ahead, run, left = (
            (ahead + 1, 0, left) if is_anchor(law.bard, role[item]) else (ahead, run + 1, left - 1)
        )
    return value
