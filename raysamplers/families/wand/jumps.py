"""Metropolis moves of one cluster's skills given its rankers, under equation 3 with the reliabilities summed out.

Given the waiting times, a skill with w wins moves by about 1 / sqrt(w) of itself. Its posterior can be far
wider: where one item always beats another, or where two groups of items never meet. These moves, which the paper
lacks, take steps of that width. The rankers' half that follows them draws again all that they sum out.
"""

import math

import numpy as np

from raysamplers.families.wand.contests import Contests
from raysamplers.families.wand.plackett_luce import weigh
from raysamplers.families.wand.state import Answers, Clusters, Spec, Trial, Work
from raysamplers.kernels.jit import routine
from raysamplers.kernels.rng import accept, below, normal

STEP = 1.3  # the standard deviation of a step in log skill
_FEWEST_ENTRIES = 30  # a cluster with fewer is not pinned by its waiting times
_EVERY, _WORTHWHILE = 4, 2.0  # see `jump`
_SWAP, _SCALE_TIER, _SCALE_LOWER, _SCALE_LOWER_IN_GROUP, TIE_ITEM, _TIE_GROUP, KINDS = range(7)
_LEFT, _CHOSEN = range(2)  # `Trial.members`
GAINED, TRIED = range(2)  # `Clusters.jumps`


@routine
def jump(spec: Spec, label: np.ndarray, clusters: Clusters, sweep: int, work: Work) -> None:
    """A few moves in some sweeps, or many in all if tuning finds that one goes further than a sweep's Gibbs draws."""
    answers, trial, rng = work.answers, work.trial, work.rng
    contests, jumps, n = answers.contests, clusters.jumps, len(trial.skill)
    needed = jumps[GAINED] > _WORTHWHILE * spec.passes * jumps[TRIED] / n
    moves = answers.many if needed else answers.few
    if moves == 0 or not (needed or sweep % _EVERY == 0):
        return
    for c in range(len(clusters.size)):
        count, entries = _gather(answers, label, c, trial) if clusters.size[c] > 0 else (0, 0)
        if entries < _FEWEST_ENTRIES:
            continue
        skill, tier, gained = clusters.skill[c], clusters.tier[c], 0.0
        current = _log_likelihood(contests, count, skill, trial)
        for _ in range(moves):
            kind, step = below(rng, KINDS if spec.cluster_items else TIE_ITEM), STEP * normal(rng)
            prior = propose(spec, clusters, c, kind, step, STEP, work)
            if prior == -math.inf:
                continue
            proposed = _log_likelihood(contests, count, trial.skill, trial)
            if accept(rng, current - proposed - prior):
                current = proposed
                gained += step**2 if _SCALE_TIER <= kind <= _SCALE_LOWER_IN_GROUP else 0.0
                for item in range(n):
                    skill[item], tier[item] = trial.skill[item], trial.tier[item]
        if sweep < spec.tuning:
            # Squared steps, relative to a Gibbs draw's; large clusters count for more.
            jumps[GAINED] += clusters.size[c] * gained * entries / n / n
            jumps[TRIED] += clusters.size[c] * moves


@routine
def _gather(answers: Answers, label: np.ndarray, c: int, trial: Trial) -> tuple[int, int]:
    """Lists a cluster's distinct answers. Returns how many there are, and all its rankers' entries."""
    contests, count, entries = answers.contests, 0, 0
    for row in range(len(trial.rankers)):
        trial.rankers[row] = 0 if len(label) else contests.rankers[row]
    for ranker in range(len(label)):
        trial.rankers[answers.of_ranker[ranker]] += label[ranker] == c
    for row in range(len(trial.rankers)):
        trial.rows[count], count = row, count + (trial.rankers[row] > 0)
        entries += trial.rankers[row] * (contests.start[row + 1] - contests.start[row])
    return count, entries


@routine
def _log_likelihood(contests: Contests, count: int, skill: np.ndarray, trial: Trial) -> float:
    total = 0.0
    for at in range(count):
        total += trial.rankers[trial.rows[at]] * weigh(contests, trial.rows[at], skill)[0]
    return total


@routine
def propose(
    spec: Spec, clusters: Clusters, c: int, kind: int, step: float, width: float, work: Work
) -> float:
    """Fills the trial, and returns the log acceptance ratio but for the likelihood; minus infinity if void.

    `step` is a normal draw with the standard deviation `width`.
    """
    group, trial, rng = work.answers.group, work.trial, work.rng
    skill, tier, n = clusters.skill[c], clusters.tier[c], len(group)
    a, b, by_group = below(rng, n), below(rng, n), kind in (_SCALE_LOWER_IN_GROUP, _TIE_GROUP)
    for item in range(n):
        trial.skill[item], trial.tier[item] = skill[item], tier[item]
        related = kind == _SCALE_LOWER or (by_group and group[item] == group[a])
        trial.chosen[item] = item == a or (related and (kind == _TIE_GROUP or skill[item] <= skill[a]))
    if kind == _SWAP:
        trial.skill[a], trial.skill[b], trial.tier[a], trial.tier[b] = skill[b], skill[a], tier[b], tier[a]
        return 0.0 if tier[a] != tier[b] else -math.inf
    for t in range(n + 1):
        trial.members[_LEFT, t] = trial.members[_CHOSEN, t] = 0
    for item in range(n):
        trial.members[trial.chosen[item], tier[item]] += 1
    if kind >= TIE_ITEM:
        return _tie_or_untie(spec, clusters.item_concentration[c], a, b, step, width, trial)
    for item in range(n):
        trial.chosen[item] = trial.members[_CHOSEN, tier[item]] > 0
    prior = _scale(spec, step, trial)
    if kind == _SCALE_TIER:
        return prior
    for item in range(n):  # the way back must choose the same items
        if (kind == _SCALE_LOWER or group[item] == group[a]) and skill[item] > skill[a]:
            prior = prior if trial.skill[item] > trial.skill[a] else -math.inf
    return prior


@routine
def _scale(spec: Spec, step: float, trial: Trial) -> float:
    """Multiplies the chosen skills by exp(step). Returns the change in the log prior of their tiers' log skills."""
    factor, change = math.exp(step), 0.0
    for item in range(len(trial.skill)):
        if trial.chosen[item]:
            t = trial.tier[item]
            share = 1.0 / (trial.members[_LEFT, t] + trial.members[_CHOSEN, t])
            change += share * (spec.skill_shape * step - (factor - 1.0) * trial.skill[item])
            trial.skill[item] *= factor
    return change


@routine
def _tie_or_untie(
    spec: Spec, concentration: float, a: int, b: int, step: float, width: float, trial: Trial
) -> float:
    """Scales the chosen items until `a` joins the tier of `b`, or if it is there, takes them out by `step`.

    Each undoes the other, provided that no other tier has both chosen items and others.
    """
    members, own, other, level = trial.members, trial.tier[a], trial.tier[b], trial.skill[b]
    tied = own == other
    for t in range(members.shape[1]):
        if members[_LEFT, t] and members[_CHOSEN, t] and not (tied and t == own):
            return -math.inf
    if trial.chosen[b]:
        return -math.inf
    leaving, staying, apart = members[_CHOSEN, own], members[_LEFT, other], math.log(trial.skill[a] / level)
    # The log ratio of the untied state to the tied one, with the new tier at the level of the old.
    untying = math.log(concentration) + math.lgamma(leaving) + math.lgamma(staying)
    untying -= math.lgamma(leaving + staying)
    untying += spec.skill_shape * math.log(level) - level - math.lgamma(spec.skill_shape)
    untying += ((step if tied else apart) / width) ** 2 / 2 + math.log(width * math.sqrt(2 * math.pi))
    if tied:
        members[_CHOSEN, own], free = 0, 0
        while members[_LEFT, free] or members[_CHOSEN, free]:
            free += 1
        members[_CHOSEN, free] = leaving
        for item in range(len(trial.tier)):
            trial.tier[item] = free if trial.chosen[item] and trial.tier[item] == own else trial.tier[item]
        return untying + _scale(spec, step, trial)
    prior = _scale(spec, -apart, trial) - untying
    for item in range(len(trial.tier)):
        if trial.tier[item] == own:
            trial.tier[item], trial.skill[item] = other, level
    return prior
