"""Moves on the complete ranking behind one ranker's answers, and on that ranker's cluster."""

from typing import NamedTuple

import numpy as np

from raysamplers.data.storage import Entries
from raysamplers.engine.contract import Arrays
from raysamplers.families.angle.normalizer import log_normalizer, rank_length
from raysamplers.families.angle.vectors import dot
from raysamplers.kernels.casts import boolean, i64, u32
from raysamplers.kernels.constraints import PAIRS, POSITIONS, Classes, new_classes, rewind
from raysamplers.kernels.interleaving import FEWEST_TIERS, interleave, new_sums
from raysamplers.kernels.jit import inline, part, routine
from raysamplers.kernels.lanes import exp64
from raysamplers.kernels.rng import accept, below, categorical, new_stream
from raysamplers.posterior.results import Selection


class Mixture(NamedTuple):
    """The parameters as rankers see them. A ranking has log weight `offset + pull . ranking` in a cluster."""

    pull: np.ndarray  # (cluster, item): eta / the length of a centred ranking
    order: np.ndarray  # (cluster, rank): the consensus, as int32 items
    offset: np.ndarray  # log tau - log Z


def mixtures(draws: Arrays | Selection, normalizer: str) -> Mixture:
    """Draws of kappa, theta and tau as rankers see them; each array's first axis is the draw."""
    kappa, theta = draws["kappa"], draws["theta"]
    offset = np.log(np.maximum(draws["tau"], 1e-300)) - log_normalizer(kappa, theta, normalizer)
    pull = np.ascontiguousarray(kappa[..., None] * theta / rank_length(theta.shape[-1]))
    return Mixture(pull, np.argsort(theta, axis=-1).astype(np.int32, order="C"), offset)


class Work(NamedTuple):
    """Work space for one ranker at a time."""

    rng: np.ndarray
    classes: Classes
    scratch: np.ndarray  # (3, n), for `kernels.constraints`
    by_class: np.ndarray  # items or their ranks, class after class
    order: np.ndarray  # the item at each rank
    compared: np.ndarray  # per item: the moving item, if the ranker compared the two
    logits: np.ndarray
    reals: np.ndarray  # (3, n): the rows are named below
    interleavings: np.ndarray
    saved: np.ndarray  # a ranking


_GROWTH, _THERE, _BETWEEN = range(3)  # exp(pull); the pull in another cluster, and that on the way to it
_STEPS = 12  # on the way to another cluster


def new_work(n: int, clusters: int) -> Work:
    """Work space for n items."""
    scratch, (by_class, order, compared) = np.zeros((2, 3, n), np.int32)
    more = np.zeros(clusters), np.zeros((3, n)), new_sums(n), np.zeros(n, np.int16)
    return Work(new_stream(), new_classes(n), scratch, by_class, order, compared, *more)


@inline
def score(pull: np.ndarray, ranking: np.ndarray) -> float:
    """eta . y. The ranks need no centring, because eta adds up to zero."""
    return dot(pull, ranking)


@inline
def _reach(rng: np.ndarray, most: int) -> int:
    """How far a pass's proposals go. All scales get their turn, so that no kappa needs tuning."""
    while most > 3 and below(rng, 8) < 5:
        most = (most + 2) // 3 + 1
    return most


@routine
def refresh(
    entries: Entries,
    row: int,
    n_classes: int,
    pull: np.ndarray,
    order: np.ndarray,
    heat: float,
    ranking: np.ndarray,
    work: Work,
) -> None:
    """Ranking | answers, kappa, theta (section 4.1), to the power `heat`: one pass over a classified ranker."""
    _list_by_class(n_classes, order, work.by_class, work.classes)
    _pass(entries, row, n_classes, pull, heat, boolean(False), ranking, work)


@routine
def _list_by_class(n_classes: int, order: np.ndarray, members: np.ndarray, classes: Classes) -> None:
    rewind(classes, n_classes)
    for item in order:
        t = classes.of_item[u32(item)]
        members[u32(classes.cursor[t])] = item
        classes.cursor[t] += 1


@part
def _pass(
    entries: Entries,
    row: int,
    n_classes: int,
    pull: np.ndarray,
    heat: float,
    backward: bool,
    ranking: np.ndarray,
    work: Work,
) -> None:
    """Its reverse in time is the pass with `backward` the other way. `work.by_class` must list the items."""
    free = entries.kind[row] != POSITIONS
    for turn in range(3):
        if turn == 2 * backward:
            _trade(n_classes, pull, heat, backward, ranking, work)
        elif free and turn == 1:
            mentioned = work.by_class[work.classes.start[1] :]
            _slide(entries, row, mentioned, pull, heat, backward, ranking, work)
        elif free and n_classes > FEWEST_TIERS and work.classes.start[1] > 1:
            _interleave(pull, heat, ranking, work)


@inline
def _trade(
    n_classes: int, pull: np.ndarray, heat: float, backward: bool, ranking: np.ndarray, work: Work
) -> None:
    """Items of one class may trade ranks. The pairs offered depend on the consensus and not on the ranking."""
    classes, members, rng = work.classes, work.by_class, work.rng
    for t in range(n_classes):
        first, size = classes.start[t], classes.start[t + 1] - classes.start[t]
        if size < 2:
            continue
        reach = _reach(rng, size)
        for turn in range(size):
            k = size - 1 - turn if backward else turn
            other = k + below(rng, reach)
            other -= size * (other >= size)
            a, b = u32(members[u32(first + k)]), u32(members[u32(first + other)])
            if accept(rng, heat * (pull[a] - pull[b]) * (ranking[a] - ranking[b])):
                ranking[a], ranking[b] = ranking[b], ranking[a]


@inline
def _interleave(pull: np.ndarray, heat: float, ranking: np.ndarray, work: Work) -> None:
    at, growth, steepest = work.order, work.reals[_GROWTH], 0.0
    for item in range(len(at)):
        at[ranking[item]], steepest = item, max(steepest, 2.0 * heat * abs(pull[item]))
    if steepest > 400.0:  # beyond the range of exp64, and nothing would move
        return
    for item in range(len(at)):
        growth[item] = exp64(heat * pull[item])
    interleave(
        _passing, growth, steepest, at, (work.classes.of_item, work.scratch, work.interleavings), work.rng
    )
    for p in range(len(at)):
        ranking[at[p]] = p


@inline
def _passing(growth: np.ndarray, p: int, moving: int, other: int) -> float:
    return growth[u32(moving)] / growth[u32(other)]


@inline
def _slide(
    entries: Entries,
    row: int,
    mentioned: np.ndarray,
    pull: np.ndarray,
    heat: float,
    backward: bool,
    ranking: np.ndarray,
    work: Work,
) -> None:
    """Offers each mentioned item a new position. It may pass any item that it was not compared with."""
    n, at, compared = len(ranking), work.order, work.compared
    of_item, group = work.classes.of_item, work.classes.group
    for item in range(n):
        at[ranking[item]], compared[item] = item, -1
    for turn in range(len(mentioned)):
        item = mentioned[len(mentioned) - 1 - turn if backward else turn]
        if entries.kind[row] == PAIRS:
            for e in range(entries.start[row], entries.start[row + 1]):
                if entries.item[e] == item or entries.place[e] == item:
                    compared[entries.item[e] + entries.place[e] - item] = item
        own = of_item[item]
        for _ in range(2):
            reach, origin = _reach(work.rng, n - 1), i64(ranking[item])
            target = origin - reach + below(work.rng, 2 * reach + 1)
            if target < 0 or target >= n:
                continue
            step, p, gain = 1 if target > origin else -1, origin, 0.0
            while p != target:
                passed = at[p + step]
                t = of_item[passed]
                if compared[passed] == item or (t != own and group[t] == group[own]):
                    break
                gain += pull[item] - pull[passed]
                p += step
            if p == target and accept(work.rng, -heat * step * gain):
                for p in range(origin, target, step):
                    at[p] = at[p + step]
                    ranking[at[p]] = p
                at[target], ranking[item] = item, target


@routine
def draw_label(n_classes: int, mixture: Mixture, label: int, ranking: np.ndarray, work: Work) -> int:
    """Label | the ranks that each class holds: draws a cluster of section 4.2, and carries the ranking over to it.

    An imputed ranking echoes its cluster and would never leave it. So within each class, the rank of the k-th
    item of the old consensus goes to the k-th item of the new one. That is a bijection, which makes a Gibbs
    draw over the clusters' images valid.
    """
    of_item, cursor, held = work.classes.of_item, work.classes.cursor, work.by_class
    rewind(work.classes, n_classes)
    for item in mixture.order[label]:
        held[cursor[of_item[item]]] = ranking[item]
        cursor[of_item[item]] += 1
    for c in range(len(mixture.offset)):
        rewind(work.classes, n_classes)
        total = mixture.offset[c]
        for item in mixture.order[c]:
            total += mixture.pull[c, item] * held[cursor[of_item[item]]]
            cursor[of_item[item]] += 1
        work.logits[c] = total
    chosen = categorical(work.rng, work.logits)
    if chosen != label:
        rewind(work.classes, n_classes)
        for item in mixture.order[chosen]:
            ranking[item] = held[cursor[of_item[item]]]
            cursor[of_item[item]] += 1
    return chosen


@part
def drift_label(
    entries: Entries, row: int, n_classes: int, mixture: Mixture, label: int, ranking: np.ndarray, work: Work
) -> int:
    """Offers another cluster by small steps, between which the ranking adjusts. Returns the label.

    `draw_label` keeps a ranking as tight or loose as its old cluster made it, which seldom suits the new one. Here each
    item's pull slides to that of the item which takes its rank over, and the work done decides.
    """
    rng, own, takers, n = work.rng, work.by_class, work.scratch[2], len(ranking)
    other, backward = (
        (label + 1 + below(rng, len(mixture.offset) - 1)) % len(mixture.offset),
        below(rng, 2) == 0,
    )
    _list_by_class(n_classes, mixture.order[label], own, work.classes)
    _list_by_class(n_classes, mixture.order[other], takers, work.classes)
    here, there, between = mixture.pull[label], work.reals[_THERE], work.reals[_BETWEEN]
    for k in range(n):
        there[own[k]], work.saved[k] = mixture.pull[other, takers[k]], ranking[k]
    gain = mixture.offset[other] - mixture.offset[label]
    for step in range(1, _STEPS + 1):
        for item in range(n):
            gain += (there[item] - here[item]) * ranking[item] / _STEPS
            between[item] = here[item] + (there[item] - here[item]) * (step / _STEPS)
        if step < _STEPS:
            _pass(entries, row, n_classes, between, 1.0, backward, ranking, work)
    accepted = accept(rng, -gain)
    for k in range(n if accepted else 0):
        work.saved[takers[k]] = ranking[own[k]]
    for item in range(n):
        ranking[item] = work.saved[item]
    return other if accepted else label


@routine
def update_ranker(
    entries: Entries, row: int, n_classes: int, mixture: Mixture, label: int, ranking: np.ndarray, work: Work
) -> int:
    """Updates a classified ranker's ranking and returns its new cluster."""
    refresh(entries, row, n_classes, mixture.pull[label], mixture.order[label], 1.0, ranking, work)
    return draw_label(n_classes, mixture, label, ranking, work) if len(mixture.offset) > 1 else label
