"""Moves of a ranker to a cluster with another alpha.

Many imputed ranks have the scatter of their cluster's alpha, which no cluster with another would give. So a label
drawn given them, however they are carried over, stays where it began. These moves change the scatter with the label.
Under the footrule, `latent.fill_in` does that exactly.
"""

import math

import numpy as np

from raysamplers.data.storage import Entries
from raysamplers.families.mallows.class_swaps import typical_reach
from raysamplers.families.mallows.state import Clusters, Scratch, Spec, offset_of, rate_of
from raysamplers.kernels.casts import i16, i64, u16
from raysamplers.kernels.constraints import POSITIONS, TIERS
from raysamplers.kernels.distances import HAMMING, KENDALL, between, swap_change
from raysamplers.kernels.jit import inline, part, routine
from raysamplers.kernels.rng import accept, below, categorical, uniform

_ANYWHERE = -1  # the tier of an item that an answer leaves free


@routine
def has_gaps(entries: Entries, row: int, n_classes: int, work: Scratch) -> bool:
    """Whether a classified answer gives positions with blanks between them."""
    start = work.classes.start
    if entries.kind[row] != POSITIONS or n_classes == 1:
        return False
    return entries.place[entries.start[row + 1] - 1] != start[n_classes - 1] - start[1]


@part
def by_insertion(
    spec: Spec, kind: int, ranking: np.ndarray, label: int, n_classes: int, clusters: Clusters, work: Scratch
) -> int:
    """Under Kendall, for an answer without gaps: draws the label, and changes `ranking` to suit it.

    A ranking is built by inserting the items in consensus order, each with weight exp(-rate) for every item that it
    passes, and only where the answer allows (Lu and Boutilier, 2014). So it is a function of the cluster and one
    quantile for each item. Given the quantiles, a cluster's probability is in proportion to the product of the
    allowed weights. For a top-k list that product is the list's probability, whatever the quantiles.
    """
    classes, tier, logits = work.classes, work.transfer.tier, work.logits[: len(clusters.alpha)]
    in_one_group = kind == POSITIONS or (kind == TIERS and classes.group[n_classes - 1] == classes.group[1])
    for item in range(len(ranking)):  # pairs and groups keep the present order of all their items
        t = classes.of_item[item]
        unmentioned = n_classes if kind == POSITIONS else _ANYWHERE
        tier[item] = unmentioned if t == 0 else t if in_one_group else ranking[item]
    logits[label] = _insert_all(work.orders[label], rate_of(spec, clusters, label), ranking, work)
    for c in range(len(logits)):
        if c != label:
            logits[c] = _insert_all(work.orders[c], rate_of(spec, clusters, c), ranking[:0], work)
        logits[c] += offset_of(spec, clusters, c)
    chosen = categorical(work.rng, logits)
    if chosen != label:
        _insert_all(work.orders[chosen], rate_of(spec, clusters, chosen), ranking[:0], work)
        for p in range(len(ranking)):
            ranking[u16(work.transfer.items[p])] = p
    return chosen


@routine
def _insert_all(order: np.ndarray, rate: float, ranking: np.ndarray, work: Scratch) -> float:
    """Builds `items` from the quantiles or, if a `ranking` is given, draws quantiles that build it.

    Returns the log of the product of the allowed weights.
    """
    (tier, quantile, items, tiers, _), rate, total = work.transfer, max(rate, 1e-12), 0.0
    first_step = math.expm1(-rate)
    for j in range(len(order)):
        item = order[j]
        own, earliest, latest = tier[item], 0, j
        for p in range(j * (own != _ANYWHERE)):
            earliest = max(earliest, p + 1 if _ANYWHERE < tiers[p] < own else 0)
            latest = min(latest, p if tiers[p] > own else j)
        span = math.expm1(-rate * (latest - earliest + 1))
        total += math.log(span / first_step) - rate * (j - latest)
        at = latest
        if len(ranking):
            while at > 0 and ranking[u16(items[at - 1])] > ranking[item]:
                at -= 1
            passed = math.expm1(-rate * (latest - at))
            quantile[j] = min((passed + (1.0 + passed) * first_step * uniform(work.rng)) / span, 1.0)
        else:
            at -= i64(min(-math.log1p(quantile[j] * span) / rate, latest - earliest))
        for p in range(j, at, -1):
            items[p], tiers[p] = items[p - 1], tiers[p - 1]
        items[at], tiers[at] = item, own
    return total


@part
def by_annealing(spec: Spec, label: int, clusters: Clusters, work: Scratch) -> None:
    """For any distance and answer: offers another cluster's scatter. The caller then draws the label given that.

    `work.images[c]` lists cluster c's consensus ranks class by class, and `work.held[0]` the positions of those
    items, which is changed if the offer is taken. The rate slides from one cluster's to the other's while positions are
    swapped within classes, and they pass to the other consensus at the lower rate. The way back is the same in
    reverse, so the work done along the path gives a Metropolis test (Neal, 1996).
    """
    held, trial, n = work.held[0].view(np.int16), work.held[1].view(np.int16), len(work.where)
    other = (label + 1 + below(work.rng, len(clusters.alpha) - 1)) % len(clusters.alpha)
    rate, last = rate_of(spec, clusters, label), rate_of(spec, clusters, other)
    climb = math.log(clusters.alpha[other] / clusters.alpha[label])
    # About the variance of the work if it were done at once. Long paths are tried seldom, which bounds the cost.
    steps = 1 + i64(spec.heat * abs(clusters.log_z[other] - clusters.log_z[label]) * min(abs(climb), 3.0))
    if uniform(work.rng) * steps > n:
        return
    tight, ranks = other if climb > 0 else label, work.images
    cost, first = offset_of(spec, clusters, label) - offset_of(spec, clusters, other), rate
    distance = between(spec.metric, held, ranks[tight], work.spare)
    cost += rate * (distance - between(spec.metric, held, ranks[label], work.spare))
    for k in range(n):
        trial[k], work.where[u16(held[k])] = held[k], ranks[tight, k]
        work.transfer.listed_at[u16(ranks[tight, k])] = k
    for step in range(1, steps + 1):
        if step > 1:
            distance += _shuffle_classes(spec.metric, rate, trial, ranks[tight], work)
        following = first * math.exp(climb * step / steps)
        cost, rate = cost + (following - rate) * distance, following
    if accept(work.rng, cost + last * (between(spec.metric, trial, ranks[other], work.spare) - distance)):
        for k in range(n):
            held[k] = trial[k]


@inline
def _shuffle_classes(metric: int, rate: float, places: np.ndarray, ranks: np.ndarray, work: Scratch) -> int:
    """Independent Metropolis-Hastings swaps, so that their law is the same in reverse. Returns the change in distance.

    Where a near miss costs as much as a far one, random partners would take n passes to bring the items to their
    consensus ranks. So there, half of the proposals send an item straight to its own.
    """
    start, relative, total, n = work.classes.start, work.where, 0, len(places)
    homing = metric == HAMMING or metric > KENDALL
    for _ in range(n):
        k, t = below(work.rng, n), 0
        while start[t + 1] <= k:
            t += 1
        size = start[t + 1] - start[t]
        partner = k + below(work.rng, 1 + min(size - 1, typical_reach(metric, rate, n)))
        partner -= size * (partner >= start[t + 1])
        if homing and uniform(work.rng) < 0.5:
            partner = i64(work.transfer.listed_at[u16(relative[u16(ranks[k])])])
        if partner == k or not start[t] <= partner < start[t + 1]:
            continue
        i, j, own, other = i64(places[k]), i64(places[partner]), ranks[k], ranks[partner]
        change = swap_change(metric, relative, i, j, work.spare[0])
        there, back = 2.0 / size + (own == j) + (other == i), 2.0 / size + (own == i) + (other == j)
        if accept(work.rng, rate * change + (math.log(there / back) if homing and there != back else 0.0)):
            relative[i], relative[j], total = relative[j], relative[i], total + change
            places[k], places[partner] = i16(j), i16(i)
    return total
