"""Splits one cluster or merges two, with their scores integrated out (Dahl's sequential allocation)."""

import math

import numpy as np

from raysamplers.families.thurstone.scores import draw_scores, log_volume, regress
from raysamplers.families.thurstone.state import WEIGHTS, Clusters, Spec, Units, Work
from raysamplers.kernels.casts import i64
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import accept, below, shuffle, uniform


@routine
def split_or_merge(spec: Spec, units: Units, clusters: Clusters, order: np.ndarray, work: Work) -> bool:
    """Picks two units, and proposes to split their cluster between them or to merge their two clusters.

    `order` has room for every unit. Returns whether the proposal was accepted.
    """
    rng, total, label = work.rng, len(units.row), units.label
    if total < 2:
        return False
    order[0] = below(rng, total)
    order[1] = (order[0] + 1 + below(rng, total - 1)) % total
    kept, other, count = i64(label[order[0]]), i64(label[order[1]]), 2
    splitting = kept == other
    for unit in range(total):
        if (label[unit] == kept or label[unit] == other) and unit != order[0] and unit != order[1]:
            order[count], count = unit, count + 1
    if splitting:
        other = 0
        while other < len(clusters.size) and clusters.size[other] > 0:
            other += 1
        if other == len(clusters.size):
            return False
    shuffle(rng, order[2:count])
    guess = clusters.variance[0] + spec.design.shape[1] * clusters.variance[1]
    log_chance, leaving = _allocate(units, order[:count], other, splitting, guess, work)
    # Rows 0 to 2 of work.items hold the weights of the two sides and of both; rows 3 to 5, the means.
    gain = math.log(clusters.concentration[0]) - log_chance
    gain += math.lgamma(count - leaving) + math.lgamma(leaving) - math.lgamma(count)
    for side in range(3):
        weight, mean = work.items[side], work.items[3 + side]
        evidence = -0.5 * regress(spec.design, clusters.variance, weight, mean, work)
        evidence += log_volume(clusters.variance, weight, work)
        for i in range(len(weight)):
            evidence += 0.5 * weight[i] * mean[i] * mean[i]
        gain += evidence if side < 2 else -evidence
    accepted = accept(rng, -gain if splitting else gain)
    if accepted != splitting:
        for k in range(count):
            label[order[k]] = kept
        leaving = 0
    clusters.size[kept], clusters.size[other] = count - leaving, leaving
    for side in range(3):
        if accepted and splitting == (side < 2):
            weight, mean = work.items[side], work.items[3 + side]
            regress(spec.design, clusters.variance, weight, mean, work)
            score = clusters.score[other if side == 1 else kept]
            draw_scores(spec.design, clusters.variance, weight, mean, 1.0, 0.0, score, work)
    return accepted


@inline
def _allocate(
    units: Units, order: np.ndarray, other: int, splitting: bool, guess: float, work: Work
) -> tuple[float, int]:
    """Deals the units to two sides, or retraces how they stand. The second side has the label `other`.

    Returns the log chance of that outcome, and the second side's size. `guess` is a score's prior variance.
    """
    weight, total, log_chance, leaving = work.items[:3], work.items[3:6], 0.0, 0
    for side in range(2):
        for i in range(weight.shape[1]):
            weight[side, i], total[side, i] = 0.0, 0.0
    for turn in range(len(order)):
        unit, side = order[turn], turn
        own, precision = slice(units.start[unit], units.start[unit + 1]), WEIGHTS[units.level[unit]]
        z, item = units.z[own], units.item[own]
        if turn >= 2:
            odds, ratio = math.log(leaving / (turn - leaving)), 1.0
            for k in range(len(z)):
                i = item[k]
                doubt_0, doubt_1 = 1.0 / (weight[0, i] + 1.0 / guess), 1.0 / (weight[1, i] + 1.0 / guess)
                miss_0, miss_1 = z[k] - total[0, i] * doubt_0, z[k] - total[1, i] * doubt_1
                spread_0, spread_1 = doubt_0 + 1.0 / precision, doubt_1 + 1.0 / precision
                odds += 0.5 * (miss_0 * miss_0 / spread_0 - miss_1 * miss_1 / spread_1)
                ratio *= spread_0 / spread_1
                if k % 16 == 15 or k == len(z) - 1:
                    odds, ratio = odds + 0.5 * math.log(ratio), 1.0
            chance = 1.0 / (1.0 + math.exp(-min(max(odds, -30.0), 30.0)))
            side = i64(uniform(work.rng) < chance if splitting else units.label[unit] == other)
            log_chance += math.log(chance if side else 1.0 - chance)
        if side:
            units.label[unit], leaving = other, leaving + 1
        for k in range(len(z)):
            weight[side, item[k]] += precision
            total[side, item[k]] += precision * z[k]
    for i in range(weight.shape[1]):
        weight[2, i], total[2, i] = weight[0, i] + weight[1, i], total[0, i] + total[1, i]
        for side in range(3):
            total[side, i] /= max(weight[side, i], WEIGHTS[0])
    return log_chance, leaving
