"""One cluster's tiers and skills: from the prior, given one ranker, and given the latents."""

import math

import numpy as np

from raysamplers.families.shared.concentration import draw_concentration, opening_weight, tilt
from raysamplers.families.wand.contests import Contests
from raysamplers.families.wand.state import COARSE, COARSE_SCALE, FINE, FINE_SCALE, WINS, Clusters, Spec, Work
from raysamplers.kernels.casts import i64
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import below, gamma, uniform

WON, EXPOSED, MEMBERS, EVIDENCE, JOINED, WEIGHT = range(6)  # the rows of `Work.by_tier` and `Work.by_item`


@routine
def draw_from_prior(spec: Spec, skill: np.ndarray, tier: np.ndarray, rng: np.ndarray) -> float:
    """Fills one cluster from the prior (Section 5.1.1), and returns the concentration by which it seated the items."""
    concentration, tiers = gamma(rng, spec.item_concentration_shape) / spec.item_concentration_rate, 0
    for item in range(len(skill)):
        if item > 0 and spec.cluster_items and uniform(rng) * (item + concentration) < item:
            other = below(rng, item)
            skill[item], tier[item] = skill[other], tier[other]
        else:
            skill[item], tier[item], tiers = gamma(rng, spec.skill_shape), tiers, tiers + 1
    return concentration


@routine
def condition_on(contests: Contests, row: int, skill: np.ndarray, tier: np.ndarray, rng: np.ndarray) -> None:
    """Turns a draw from the prior into one from the posterior given a row's single contest.

    The prior treats all items alike. So it is enough to hold the contest among the drawn skills, and to hand
    each winning skill to the item that did win.
    """
    first = contests.start[row]
    for e in range(contests.start[row + 1] - 1, first, -1):
        if contests.beaten[e] > 0:
            pool = 0.0
            for rival in range(first, e + 1):
                pool += skill[contests.item[rival]]
            chosen, left = first, uniform(rng) * pool - skill[contests.item[first]]
            while left > 0.0 and chosen < e:
                chosen += 1
                left -= skill[contests.item[chosen]]
            a, b = contests.item[e], contests.item[chosen]
            skill[a], skill[b], tier[a], tier[b] = skill[b], skill[a], tier[b], tier[a]


@routine
def update_skills(spec: Spec, clusters: Clusters, c: int, items: np.ndarray, work: Work) -> None:
    """A cluster's tiers, item concentration and skills, given the latents' statistics in `items`."""
    tier, tiers, used = clusters.tier[c], work.by_tier, 0
    for t in range(len(tier) + 1):
        tiers[MEMBERS, t], tiers[WON, t], tiers[EXPOSED, t] = 0.0, 0.0, 0.0
    for item in range(len(tier)):
        scaled = (items[item, COARSE] + items[item, FINE] / FINE_SCALE) / COARSE_SCALE
        work.by_item[WON, item], work.by_item[EXPOSED, item] = (
            items[item, WINS] * spec.heat,
            scaled / clusters.skill[c, item],
        )
        _seat(work, item, tier[item], 1.0)
        used = max(used, tier[item] + 1)
    if spec.cluster_items:
        used = _update_tiers(spec, clusters, c, used, work)
    _draw_skills(spec, clusters, c, used, work)


@inline
def _seat(work: Work, item: int, t: int, sign: float) -> None:
    """Adds an item to a tier's sums, or with a sign of -1 takes it out."""
    tiers = work.by_tier
    tiers[MEMBERS, t] += sign
    tiers[WON, t] = max(tiers[WON, t] + sign * work.by_item[WON, item], 0.0)
    exposed = max(tiers[EXPOSED, t] + sign * work.by_item[EXPOSED, item], 0.0)
    tiers[EXPOSED, t] = exposed if tiers[MEMBERS, t] > 0 else 0.0


@routine
def _draw_skills(spec: Spec, clusters: Clusters, c: int, used: int, work: Work) -> None:
    """Each tier's skill given the latents (Section 5.1.3), then their sum, which keeps its prior (Section 5.1.4)."""
    tiers, total, count = work.by_tier, 0.0, 0
    for t in range(used):
        if tiers[MEMBERS, t] > 0:
            tiers[WEIGHT, t] = gamma(work.rng, spec.skill_shape + tiers[WON, t]) / (1.0 + tiers[EXPOSED, t])
            total, count = total + tiers[WEIGHT, t], count + 1
    factor = gamma(work.rng, count * spec.skill_shape) / total
    for item in range(clusters.skill.shape[1]):
        clusters.skill[c, item] = factor * tiers[WEIGHT, clusters.tier[c, item]]


@inline
def _evidence(spec: Spec, won: float, exposed: float, work: Work) -> float:
    """The log marginal likelihood of a tier with these sums, up to a constant."""
    shape = spec.skill_shape + won
    listed = spec.heat == 1.0 and won < len(work.log_gammas)
    log_gamma = work.log_gammas[i64(won)] if listed else math.lgamma(shape)
    return log_gamma - shape * math.log(1.0 + exposed)


@routine
def _update_tiers(spec: Spec, clusters: Clusters, c: int, used: int, work: Work) -> int:
    """Each item's tier given the latents (d in Section 5.1.3), with the skills and concentration integrated out."""
    tier, tiers, rng, count = clusters.tier[c], work.by_tier, work.rng, 0
    n, shape = len(tier), spec.item_concentration_shape
    tilted = tilt(rng, clusters.item_concentration[c], n, spec.item_concentration_rate)
    for t in range(used):
        tiers[EVIDENCE, t] = _evidence(spec, tiers[WON, t], tiers[EXPOSED, t], work)
        count += tiers[MEMBERS, t] > 0
    for item in range(n):
        old, won, exposed = tier[item], work.by_item[WON, item], work.by_item[EXPOSED, item]
        _seat(work, item, old, -1.0)
        count -= tiers[MEMBERS, old] == 0
        tiers[EVIDENCE, old] = _evidence(spec, tiers[WON, old], tiers[EXPOSED, old], work)
        free = 0
        while tiers[MEMBERS, free] > 0:
            free += 1
        tiers[EVIDENCE, free], reach, top = work.log_gammas[0], max(used, free + 1), -math.inf
        for t in range(reach):
            if tiers[MEMBERS, t] > 0 or t == free:
                tiers[JOINED, t] = _evidence(spec, tiers[WON, t] + won, tiers[EXPOSED, t] + exposed, work)
                top = max(top, tiers[JOINED, t] - tiers[EVIDENCE, t])
        total = 0.0
        for t in range(reach):
            prior = opening_weight(count, n, shape, tilted) if t == free else tiers[MEMBERS, t]
            gain = tiers[JOINED, t] - tiers[EVIDENCE, t] - top
            if prior > 0 and gain > -60.0:
                total += prior * math.exp(gain)
            tiers[WEIGHT, t] = total
        new = pick(rng, tiers[WEIGHT], reach)
        _seat(work, item, new, 1.0)
        tier[item], tiers[EVIDENCE, new] = new, tiers[JOINED, new]
        count, used = count + (new == free), max(used, new + 1)
    clusters.item_concentration[c] = draw_concentration(rng, count, n, shape, tilted)
    return used


@inline
def pick(rng: np.ndarray, cumulative: np.ndarray, length: int) -> int:
    """An index below `length`, drawn by its cumulative weight."""
    target, chosen = uniform(rng) * cumulative[length - 1], 0
    for k in range(length - 1):
        chosen += cumulative[k] < target
    return chosen
