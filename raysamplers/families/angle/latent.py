"""Moves on the complete ranking behind one ranker's answers, and on that ranker's cluster."""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.data.storage import Entries
from raysamplers.engine.contract import Arrays
from raysamplers.families.angle.normalizer import NEGLIGIBLE, log_normalizer, rank_length, rough_cosine
from raysamplers.families.angle.vectors import dot
from raysamplers.kernels.casts import boolean, i64, u32
from raysamplers.kernels.constraints import PAIRS, POSITIONS, Classes, new_classes, rewind
from raysamplers.kernels.interleaving import FEWEST_TIERS, interleave, new_sums
from raysamplers.kernels.jit import inline, part, routine
from raysamplers.kernels.lanes import exp64
from raysamplers.kernels.rng import accept, below, categorical, new_stream, uniform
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
    growth: np.ndarray  # per item: exp(pull)
    cumulative: np.ndarray  # of the chances of the items that are left to place
    interleavings: np.ndarray


def new_work(n: int, clusters: int) -> Work:
    """Work space for n items."""
    scratch, (by_class, order, compared) = np.zeros((2, 3, n), np.int32)
    more = np.zeros(clusters), np.zeros(n), np.zeros(n), new_sums(n)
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


@part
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
    classes = work.classes
    rewind(classes, n_classes)
    for item in order:
        t = classes.of_item[u32(item)]
        work.by_class[u32(classes.cursor[t])] = item
        classes.cursor[t] += 1
    _trade(n_classes, pull, heat, ranking, work)
    if entries.kind[row] != POSITIONS:
        _slide(entries, row, pull, heat, ranking, work)
        if n_classes > FEWEST_TIERS and classes.start[1] > 1:
            _interleave(pull, heat, ranking, work)


@inline
def _trade(n_classes: int, pull: np.ndarray, heat: float, ranking: np.ndarray, work: Work) -> None:
    """Items of one class may trade ranks. The pairs offered depend on the consensus and not on the ranking."""
    classes, members, rng = work.classes, work.by_class, work.rng
    for t in range(n_classes):
        first, size = classes.start[t], classes.start[t + 1] - classes.start[t]
        if size < 2:
            continue
        reach = _reach(rng, size)
        for k in range(size):
            other = k + below(rng, reach)
            other -= size * (other >= size)
            a, b = u32(members[u32(first + k)]), u32(members[u32(first + other)])
            if accept(rng, heat * (pull[a] - pull[b]) * (ranking[a] - ranking[b])):
                ranking[a], ranking[b] = ranking[b], ranking[a]


@inline
def _interleave(pull: np.ndarray, heat: float, ranking: np.ndarray, work: Work) -> None:
    at, growth, steepest = work.order, work.growth, 0.0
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
    entries: Entries, row: int, pull: np.ndarray, heat: float, ranking: np.ndarray, work: Work
) -> None:
    """Offers each mentioned item a new position. It may pass any item that it was not compared with."""
    n, at, compared = len(ranking), work.order, work.compared
    of_item, group = work.classes.of_item, work.classes.group
    for item in range(n):
        at[ranking[item]], compared[item] = item, -1
    for item in work.by_class[work.classes.start[1] :]:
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

    An imputed ranking follows its cluster and would never leave it. So within each class, the rank of the k-th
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
def fill_hazards(pull: np.ndarray, order: np.ndarray, hazard: np.ndarray) -> None:
    """(rank, item): roughly the chance that the item takes this rank, if it has none of the earlier ones.

    As in the saddlepoint, the item draws its rank alone, against a pull that is typical of that rank.
    """
    n = len(pull)
    cosine = rough_cosine(math.sqrt(dot(pull, pull)) * rank_length(n), n)
    for item in range(n):
        hazard[n - 1, item] = 1.0
    for rank in range(n - 2, -1, -1):
        typical = 0.5 * cosine * (pull[order[rank]] + pull[order[rank + 1]])
        own, later = hazard[rank], hazard[rank + 1]
        for item in range(n):
            odds = exp64(min(max(pull[item] - typical, -100.0), 100.0))
            own[item] = max(later[item] / (later[item] + odds), NEGLIGIBLE)


@part
def redraw_label(
    positions: bool, mixture: Mixture, hazards: np.ndarray, label: int, ranking: np.ndarray, work: Work
) -> int:
    """Offers another cluster together with a fresh ranking, by sequential importance sampling. Returns the label.

    `draw_label` keeps a ranking as tight or loose as its old cluster made it, which among many items never suits a
    cluster with another kappa. The fresh one keeps each class's `positions`, or else the mentioned items' order.
    """
    at, key, order, count, mentioned = work.order, work.scratch[0], work.scratch[1], len(hazards), 0
    for item in range(len(at)):
        at[ranking[item]] = item
    for item in at:
        t = work.classes.of_item[item]
        mentioned += t > 0
        key[item] = t if positions else mentioned * (t > 0)
    other = (label + 1 + below(work.rng, count - 1)) % count
    cost = mixture.offset[label] + _place(
        positions, mixture.pull[label], hazards[label], boolean(False), work
    )
    cost -= mixture.offset[other] + _place(
        positions, mixture.pull[other], hazards[other], boolean(True), work
    )
    if not accept(work.rng, cost):
        return label
    for rank in range(len(at)):
        ranking[order[rank]] = rank
    return other


@routine
def _place(positions: bool, pull: np.ndarray, hazard: np.ndarray, fresh: bool, work: Work) -> float:
    """Draws a `fresh` order rank by rank, or retraces the present one. Returns its log importance weight."""
    at, key, order, cumulative, n = work.order, work.scratch[0], work.scratch[1], work.cumulative, len(pull)
    value, turn = 0.0, 1
    for item in range(n):
        order[item] = item
    for rank in range(n):
        total, own, held = 0.0, hazard[rank], i64(key[at[rank]])
        first, second = (held, held) if positions else (0, turn)
        for k in range(rank, n):
            item = u32(order[u32(k)])
            total += own[item] * ((key[item] == first) | (key[item] == second))
            cumulative[u32(k)] = total
        k, level = rank, total * uniform(work.rng)
        while k < n - 1 and (cumulative[u32(k)] <= level if fresh else order[u32(k)] != at[rank]):
            k += 1
        order[rank], order[k] = order[k], order[rank]
        value += pull[order[rank]] * rank + math.log(total / own[order[rank]])
        turn += key[order[rank]] == turn
    return value


@routine
def update_ranker(
    entries: Entries, row: int, n_classes: int, mixture: Mixture, label: int, ranking: np.ndarray, work: Work
) -> int:
    """Updates a classified ranker's ranking and returns its new cluster."""
    refresh(entries, row, n_classes, mixture.pull[label], mixture.order[label], 1.0, ranking, work)
    return draw_label(n_classes, mixture, label, ranking, work) if len(mixture.offset) > 1 else label
