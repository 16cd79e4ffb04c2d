"""The ranker half of a sweep: labels and reliabilities with the latents integrated out, then the latents."""

import math

import numpy as np

from raysamplers.families.shared.concentration import draw_concentration, opening_weight, tilt
from raysamplers.families.wand.contests import Contests
from raysamplers.families.wand.plackett_luce import add_latents, compare_clusters, relative_likelihood, weigh
from raysamplers.families.wand.skills import condition_on, draw_from_prior, pick
from raysamplers.families.wand.state import (
    COARSE_SCALE,
    INFORMATIVE,
    LOG_LIKELIHOOD,
    Clusters,
    Members,
    Spec,
    Statistics,
    Work,
)
from raysamplers.kernels.casts import i64
from raysamplers.kernels.jit import inline, kernel, routine
from raysamplers.kernels.rng import accept, binomial, restart, uniform


@routine
def clear(statistics: Statistics, clusters: Clusters) -> None:
    """Zeroes the statistics. A cluster empties only before it has any, so those of unused ones are zero already."""
    statistics.totals[INFORMATIVE], statistics.totals[LOG_LIKELIHOOD] = 0, 0
    for c in range(len(clusters.size)):
        if clusters.size[c] > 0:
            for item in range(statistics.items.shape[1]):
                for part in range(statistics.items.shape[2]):
                    statistics.items[c, item, part] = 0


@routine
def update_one_cluster(members: Members, clusters: Clusters, step: int, counting: bool, work: Work) -> None:
    """Reliabilities given the skills (equation 3), then latents. Rows are independent, and a count costs no time."""
    contests, statistics, skill = members.contests, members.statistics, clusters.skill[0]
    for row in range(len(contests.rankers)):
        restart(work.rng, members.key, step, contests.first + row)
        log_ratio, chance = weigh(contests, row, skill)
        informative = binomial(work.rng, contests.rankers[row], chance)
        if informative > 0:
            add_latents(contests, row, informative, skill, statistics.items[0], work)
        statistics.totals[INFORMATIVE] += informative
        _add_log_likelihood(statistics, contests.rankers[row] * (log_ratio + contests.log_uniform[row]))
        if counting:
            members.quality[row] += chance


@routine
def update_mixture(spec: Spec, members: Members, clusters: Clusters, counting: bool, work: Work) -> None:
    """Each ranker's cluster and reliability given the skills and the other labels, and then its latents.

    These are the draws of c, w and z in Section 5.1.3, with z and the concentration integrated out of the first two.
    The last cluster is only ever borrowed.
    """
    rng, size, statistics, rankers = work.rng, clusters.size, members.statistics, len(members.label)
    informed, cumulative, room = work.informed, work.cumulative, len(size) - 1
    tilted = tilt(rng, clusters.concentration[0], rankers, spec.concentration_rate)
    contests, count, used, ranker = members.contests, 0, 0, 0
    for c in range(room):
        if size[c] > 0:
            count, used = count + 1, c + 1
    for row in range(len(contests.rankers)):
        uniform_likelihood = compare_clusters(contests, row, clusters.skill, size[:used], informed)
        doubt, quality = 1.0 - contests.reliability[row], 0.0
        for _ in range(contests.rankers[row]):
            old: int = i64(members.label[ranker])
            size[old] -= 1
            count -= size[old] == 0
            total = 0.0
            for c in range(used):
                total += size[c] * (informed[c] + doubt * uniform_likelihood)
                cumulative[c] = total
            opening = (
                opening_weight(count, rankers, spec.concentration_shape, tilted) if count < room else 0.0
            )
            cumulative[used] = total + opening * uniform_likelihood
            new = pick(rng, cumulative, used + 1) if cumulative[used] > 0 else used
            opens = new == used
            if opens or size[old] == 0:
                new = _open_or_close(spec, contests, row, clusters, old, -1 if opens else new, rng)
            count, used = count + (size[new] == 0), max(used, new + 1)
            size[new] += 1
            members.label[ranker], ranker = new, ranker + 1
            if opens:
                uniform_likelihood = compare_clusters(contests, row, clusters.skill, size[:used], informed)
            chance = informed[new] / (informed[new] + doubt * uniform_likelihood) if doubt > 0 else 1.0
            work.tally[new] += uniform(rng) < chance
            quality += chance
        if counting:
            members.quality[row] += quality / contests.rankers[row]
        for c in range(used):
            if work.tally[c] > 0:
                add_latents(contests, row, work.tally[c], clusters.skill[c], statistics.items[c], work)
                statistics.totals[INFORMATIVE] += work.tally[c]
                work.tally[c] = 0
    clusters.concentration[0] = draw_concentration(rng, count, rankers, spec.concentration_shape, tilted)


@routine
def _open_or_close(
    spec: Spec, contests: Contests, row: int, clusters: Clusters, old: int, new: int, rng: np.ndarray
) -> int:
    """Completes a move that opens a cluster (`new` is -1) or empties `old`, and returns the ranker's label.

    The move was drawn as if a new cluster explained the answers as well as chance does. For one contest that
    is its exact marginal likelihood, and its skills can be drawn from their posterior. For several contests
    the skills come from the prior, and a Metropolis-Hastings test makes up the difference.
    """
    skill, tier, spare, single = clusters.skill, clusters.tier, len(clusters.size) - 1, contests.single[row]
    if new < 0:
        clusters.item_concentration[spare] = draw_from_prior(spec, skill[spare], tier[spare], rng)
        if single and uniform(rng) < contests.reliability[row]:
            condition_on(contests, row, skill[spare], tier[spare], rng)
    if not single:
        before = weigh(contests, row, skill[old])[0] if clusters.size[old] == 0 else 0.0
        after = weigh(contests, row, skill[spare])[0] if new < 0 else 0.0
        if not accept(rng, before - after):
            return old
    if new < 0:
        new = 0
        while clusters.size[new] > 0:
            new += 1
        clusters.item_concentration[new] = clusters.item_concentration[spare]
        for item in range(skill.shape[1]):
            skill[new, item], tier[new, item] = skill[spare, item], tier[spare, item]
    return new


@routine
def score_mixture(members: Members, clusters: Clusters, work: Work) -> None:
    """Adds the log-likelihood given the labels to the statistics."""
    contests, ranker = members.contests, 0
    for row in range(len(contests.rankers)):
        labels = members.label[ranker : ranker + contests.rankers[row]]
        ranker += len(labels)
        for c in labels:
            work.tally[c] += 1
        for c in labels:
            if work.tally[c] > 0:
                each = weigh(contests, row, clusters.skill[c])[0] + contests.log_uniform[row]
                _add_log_likelihood(members.statistics, work.tally[c] * each)
                work.tally[c] = 0


@kernel
def log_weights(contests: Contests, label: np.ndarray, skill: np.ndarray, heats: np.ndarray) -> np.ndarray:
    """The log-likelihood given the labels, relative to chance, at each heat. Reliabilities are summed out."""
    totals, ranker = np.zeros(len(heats)), 0
    for row in range(len(contests.rankers)):
        prior, alike = contests.reliability[row], 1 if len(label) else contests.rankers[row]
        for _ in range(contests.rankers[row] // alike):
            ratio, shift = relative_likelihood(contests, row, skill[label[ranker] if len(label) else 0])
            for k in range(len(heats)):
                informed = np.log(prior) + heats[k] * (math.log(ratio) + shift)
                totals[k] += alike * np.logaddexp(informed, np.log1p(-prior))
            ranker += 1
    return totals


@inline
def _add_log_likelihood(statistics: Statistics, value: float) -> None:
    statistics.totals[LOG_LIKELIHOOD] += math.floor(value * COARSE_SCALE + 0.5)
