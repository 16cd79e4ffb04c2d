"""Splits one cluster or merges two, with their scores integrated out (Dahl's sequential allocation)."""

import math

import numpy as np

from raysamplers.families.thurstone.regression import draw_scores, log_volume, regress
from raysamplers.families.thurstone.state import (
    EFFECTS,
    LEAVING,
    OWN,
    STAYING,
    WEIGHTS,
    WHOLE,
    Clusters,
    Members,
    Spec,
    Work,
    in_use,
    latent_of,
    log_seating,
)
from raysamplers.kernels.casts import i64
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import accept, below, shuffle, uniform


@routine
def split_or_merge(spec: Spec, members: Members, clusters: Clusters, order: np.ndarray, work: Work) -> bool:
    """Picks two rankers, and proposes to split their cluster between them or to merge their two clusters.

    The target is the partition given the latent scores, in which a cluster's evidence is exp(-h / 2), with the h of
    Section 4.3. `order` has room for every ranker. Returns whether the proposal was accepted.
    """
    rng, total, label = work.rng, len(members.row), members.label
    if total < 2:
        return False
    order[0] = below(rng, total)
    order[1] = (order[0] + 1 + below(rng, total - 1)) % total
    kept, other, count = i64(label[order[0]]), i64(label[order[1]]), 2
    splitting = kept == other
    for ranker in range(total):
        if (label[ranker] == kept or label[ranker] == other) and ranker != order[0] and ranker != order[1]:
            order[count], count = ranker, count + 1
    if splitting:
        other = 0
        while other < len(clusters.size) and clusters.size[other] > 0:
            other += 1
        if other == len(clusters.size):
            return False
    shuffle(rng, order[2:count])
    guess = clusters.variance[OWN] + spec.design.shape[1] * clusters.variance[EFFECTS]
    log_chance, leaving = _allocate(members, order[:count], other, splitting, guess, work)
    used = in_use(clusters.size) - (not splitting)
    gain = log_seating(spec, clusters, leaving, 0, used) - log_chance
    gain -= log_seating(spec, clusters, leaving, count - leaving, used)
    design, variance, fitted = spec.design, clusters.variance, work.regression
    for side in (STAYING, LEAVING, WHOLE):
        weight, mean = work.weight[side], work.mean[side]
        evidence = -0.5 * regress(design, variance, weight, mean, fitted)
        evidence += log_volume(variance, weight, fitted)
        for i in range(len(weight)):
            evidence += 0.5 * weight[i] * mean[i] * mean[i]
        gain += -evidence if side == WHOLE else evidence
    accepted = accept(rng, -gain if splitting else gain)
    if accepted != splitting:
        for k in range(count):
            label[order[k]] = kept
        leaving = 0
    clusters.size[kept], clusters.size[other] = count - leaving, leaving
    for side in (STAYING, LEAVING, WHOLE):
        if accepted and splitting == (side != WHOLE):
            weight, mean = work.weight[side], work.mean[side]
            regress(design, variance, weight, mean, fitted)
            score = clusters.score[other if side == LEAVING else kept]
            draw_scores(design, variance, weight, mean, 1.0, 0.0, score, fitted, rng)
    return accepted


@inline
def _allocate(
    members: Members, order: np.ndarray, other: int, splitting: bool, guess: float, work: Work
) -> tuple[float, int]:
    """Deals the rankers to two sides, or retraces how they stand. The second side has the label `other`.

    Returns the log chance of that outcome, and the second side's size. `guess` is a score's prior variance.
    """
    weight, total, log_chance, leaving = work.weight, work.mean, 0.0, 0
    for side in (STAYING, LEAVING):
        for i in range(weight.shape[1]):
            weight[side, i], total[side, i] = 0.0, 0.0
    for turn in range(len(order)):
        ranker, side = order[turn], turn
        (z, item), precision = latent_of(members, ranker), WEIGHTS[members.level[ranker]]
        if turn >= 2:
            odds, ratio = math.log(leaving / (turn - leaving)), 1.0
            for k in range(len(z)):
                miss, spread = _predict(work, STAYING, item[k], z[k], precision, guess)
                other_miss, other_spread = _predict(work, LEAVING, item[k], z[k], precision, guess)
                odds += 0.5 * (miss * miss / spread - other_miss * other_miss / other_spread)
                ratio *= spread / other_spread
                if k % 16 == 15 or k == len(z) - 1:
                    odds, ratio = odds + 0.5 * math.log(ratio), 1.0
            chance = 1.0 / (1.0 + math.exp(-min(max(odds, -30.0), 30.0)))
            side = i64(uniform(work.rng) < chance if splitting else members.label[ranker] == other)
            log_chance += math.log(chance if side == LEAVING else 1.0 - chance)
        if side == LEAVING:
            members.label[ranker], leaving = other, leaving + 1
        for k in range(len(z)):
            weight[side, item[k]] += precision
            total[side, item[k]] += precision * z[k]
    for i in range(weight.shape[1]):
        weight[WHOLE, i] = weight[STAYING, i] + weight[LEAVING, i]
        total[WHOLE, i] = total[STAYING, i] + total[LEAVING, i]
        for side in (STAYING, LEAVING, WHOLE):
            total[side, i] /= max(weight[side, i], WEIGHTS[0])
    return log_chance, leaving


@inline
def _predict(work: Work, side: int, i: int, z: float, precision: float, guess: float) -> tuple[float, float]:
    """How far a latent score is from what a side expects so far, and with what variance. `work.mean` holds sums."""
    doubt = 1.0 / (work.weight[side, i] + 1.0 / guess)
    return z - work.mean[side, i] * doubt, doubt + 1.0 / precision
