"""The Plackett-Luce likelihood of one row, and its exponential latents (Caron and Doucet, 2012)."""

import math

import numpy as np

from raysamplers.families.wand.contests import OPENS, Contests
from raysamplers.families.wand.state import COARSE, COARSE_SCALE, FINE, FINE_SCALE, WINS, Work
from raysamplers.kernels.casts import i64, u64
from raysamplers.kernels.jit import inline
from raysamplers.kernels.rng import exponential, gamma


@inline
def relative_likelihood(contests: Contests, row: int, skill: np.ndarray) -> tuple[float, float]:
    """The likelihood (equation 2) over that of an uninformative ranker, as (ratio, shift): ratio * exp(shift).

    The shift stays zero unless the ratio is extreme, so short lists need no logarithm.
    """
    ratio, shift, pool = 1.0, 0.0, 0.0
    for e in range(u64(contests.start[row]), u64(contests.start[row + 1])):
        value, beaten = skill[contests.item[e]], contests.beaten[e]
        pool = value if beaten == OPENS else pool + value
        if beaten > 0:
            ratio *= value * (beaten + 1.0) / pool
            if not 1e-100 < ratio < 1e100:
                ratio, shift = 1.0, shift + math.log(ratio)
    if contests.heat != 1.0:
        ratio, shift = ratio**contests.heat, shift * contests.heat
    return ratio, shift


@inline
def weigh(contests: Contests, row: int, skill: np.ndarray) -> tuple[float, float]:
    """The log relative likelihood, informative or not (equation 3), and the probability of being informative."""
    ratio, shift = relative_likelihood(contests, row, skill)
    prior = contests.reliability[row]
    if shift == 0.0:
        total = prior * ratio + (1.0 - prior)
        return math.log(total), prior * ratio / total
    informed, random = math.log(prior * ratio) + shift, math.log(1.0 - prior)
    log_total = max(informed, random) + math.log1p(math.exp(-abs(informed - random)))
    return log_total, math.exp(informed - log_total)


@inline
def compare_clusters(
    contests: Contests, row: int, skill: np.ndarray, size: np.ndarray, informed: np.ndarray
) -> float:
    """Fills `informed` with P(informative, answers | cluster), up to a factor, for as many clusters as `size` has.

    Returns the likelihood of an uninformative ranker on the same scale.
    """
    top = 0.0
    for c in range(len(size)):
        ratio, shift = relative_likelihood(contests, row, skill[c]) if size[c] > 0 else (0.0, 0.0)
        if shift > top:
            for earlier in range(c):
                informed[earlier] *= math.exp(top - shift)
            top = shift
        informed[c] = ratio * contests.reliability[row] * (1.0 if shift == top else math.exp(shift - top))
    return 1.0 if top == 0.0 else math.exp(-top)


@inline
def memberships(
    contests: Contests, row: int, skill: np.ndarray, weight: np.ndarray, unknown: float, out: np.ndarray
) -> None:
    """Fills `out` with the probability of being an informative member of each cluster, given the answers.

    The clusters' weights may have any scale. Further clusters, of weight `unknown`, favour no item.
    """
    chance = compare_clusters(contests, row, skill, weight, out)
    total = 1e-300 + unknown * chance
    for c in range(len(weight)):
        total += weight[c] * (out[c] + (1.0 - contests.reliability[row]) * chance)
    for c in range(len(weight)):
        out[c] *= weight[c] / total


@inline
def add_latents(
    contests: Contests, row: int, rankers: int, skill: np.ndarray, items: np.ndarray, work: Work
) -> None:
    """The waiting times of a row's informative `rankers`, given the skills (equation 4), added to the statistics."""
    first, length, pool = contests.start[row], contests.start[row + 1] - contests.start[row], 0.0
    item, beaten = contests.item[first : first + length], contests.beaten[first : first + length]
    shape = max(rankers * contests.heat, 1e-12)
    for e in range(length):
        pool = skill[item[e]] + (0.0 if beaten[e] == OPENS else pool)
        work.waits[e] = 0.0
        if beaten[e] > 0:
            wait = exponential(work.rng) if shape == 1.0 else gamma(work.rng, shape)
            work.waits[e] = wait / pool
            items[item[e], WINS] += rankers
    # An item waits through every stage up to its own, and the unranked through all of them.
    waited = 0.0
    for e in range(length - 1, -1, -1):
        waited += work.waits[e]
        scaled = waited * skill[item[e]] * COARSE_SCALE
        coarse = i64(scaled)
        items[item[e], COARSE] += coarse
        items[item[e], FINE] += i64((scaled - coarse) * FINE_SCALE)
        if beaten[e] == OPENS:
            waited = 0.0
