"""WAND: effective samples a second against the paper's update order, and cost against the number of rankers.

Run with RAYSAMPLERS_DATA set to include the paper's two data sets. Times are CPU seconds of one thread, without
compilation. The paper's order (Section 5.1.3) is built below from the package's own prior draws, latents and
random streams, with two auxiliary clusters, and skips the draws that cannot matter.
"""

import math
import os
import time
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

import raysamplers as rs
from raysamplers.engine.workers import Chains
from raysamplers.families.shared.concentration import update_concentration
from raysamplers.families.wand.plackett_luce import add_latents
from raysamplers.families.wand.sampler import clusters_of
from raysamplers.families.wand.setup import make_sampler
from raysamplers.families.wand.skills import draw_from_prior
from raysamplers.families.wand.state import COARSE, COARSE_SCALE, FINE, FINE_SCALE, WINS
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.rng import categorical, gamma, uniform

AUXILIARY = 2
SECONDS = 5.0  # for each sampler on each data set


@routine
def complete_likelihood(own, skill, log_skill):
    """log f(x, z | skills) from a ranker's wins and exposures."""
    total = 0.0
    for item in range(len(skill)):
        total += own[0, item] * log_skill[item] - own[1, item] * skill[item]
    return total


@routine
def paper_label(spec, clusters, log_skill, label, ranker, own, informative, weights, offered, rng):
    """Neal's algorithm 8 for one ranker, given its latents."""
    size, old, options, spare = clusters.size, label[ranker], 0, 0
    size[old] -= 1
    for c in range(len(size)):
        if size[c] > 0 or c == old or spare < AUXILIARY - (size[old] == 0):
            fresh = size[c] == 0 and c != old
            if fresh and informative:
                fill(spec, clusters, log_skill, c, rng)
            weights[options] = math.log(size[c] if size[c] else clusters.concentration[0] / AUXILIARY)
            if informative:
                weights[options] += complete_likelihood(own, clusters.skill[c], log_skill[c])
            offered[options], options, spare = c, options + 1, spare + fresh
    new = offered[categorical(rng, weights[:options])]
    if size[new] == 0 and new != old and not informative:
        fill(spec, clusters, log_skill, new, rng)
    label[ranker] = new
    size[new] += 1


@routine
def fill(spec, clusters, log_skill, c, rng):
    clusters.item_concentration[c] = draw_from_prior(spec, clusters.skill[c], clusters.tier[c], rng)
    for item in range(log_skill.shape[1]):
        log_skill[c, item] = math.log(clusters.skill[c, item])


@routine
def paper_tiers(spec, clusters, c, sums, table, rng):
    """Algorithm 8 for each item, then the skills and the concentration. Returns the tiers' number and sum."""
    skill, tier, n = clusters.skill[c], clusters.tier[c], clusters.skill.shape[1]
    members, value, log_value, weights, offered = table[0], table[1], table[2], table[3], table[4]
    for t in range(len(members)):
        members[t] = 0
    for item in range(n):
        members[tier[item]] += 1
        value[tier[item]], log_value[tier[item]] = skill[item], math.log(skill[item])
    for item in range(n):
        old, options, spare = tier[item], 0, 0
        members[old] -= 1
        for t in range(n + AUXILIARY):
            if members[t] > 0 or t == old or spare < AUXILIARY - (members[old] == 0):
                if members[t] == 0 and t != old:
                    value[t], spare = gamma(rng, spec.skill_shape), spare + 1
                    log_value[t] = math.log(value[t])
                prior = members[t] if members[t] else clusters.item_concentration[c] / AUXILIARY
                weights[options] = math.log(prior) + sums[0, item] * log_value[t] - sums[1, item] * value[t]
                offered[options], options = t, options + 1
        tier[item] = int(offered[categorical(rng, weights[:options])])
        members[tier[item]] += 1
    count, total = 0, 0.0
    for t in range(n + AUXILIARY):
        if members[t] > 0:
            won, exposed = 0.0, 0.0
            for item in range(n):
                if tier[item] == t:
                    won, exposed = won + sums[0, item], exposed + sums[1, item]
            value[t] = gamma(rng, spec.skill_shape + won) / (1.0 + exposed)
            count, total = count + 1, total + value[t]
    for item in range(n):
        skill[item] = value[tier[item]]
    shape, rate = spec.item_concentration_shape, spec.item_concentration_rate
    clusters.item_concentration[c] = update_concentration(
        rng, clusters.item_concentration[c], count, n, shape, rate
    )
    return count, total


@kernel
def paper_sweeps(spec, contests, clusters, label, own, informative, work, counts):
    """Labels, tiers, skills, rescaling, latents, reliabilities and the concentration, once per count."""
    (room, n), rankers, rng = clusters.skill.shape, len(label), work.rng
    log_skill, sums, table = np.log(clusters.skill), np.zeros((2, n)), np.zeros((5, n + AUXILIARY))
    items, equal, zeros = np.zeros((n, 3), np.int64), np.ones(n), np.zeros(n)
    for sweep in range(len(counts)):
        for j in range(rankers):
            paper_label(
                spec, clusters, log_skill, label, j, own[j], informative[j], work.cumulative, work.tally, rng
            )
        count, tiers, total = 0, 0, 0.0
        for c in range(room):
            if clusters.size[c] > 0:
                sums[:] = 0.0
                for j in range(rankers):
                    if label[j] == c and informative[j]:
                        for item in range(n):
                            sums[0, item] += own[j, 0, item]
                            sums[1, item] += own[j, 1, item]
                more, mass = paper_tiers(spec, clusters, c, sums, table, rng)
                count, tiers, total = count + 1, tiers + more, total + mass
        factor = gamma(rng, tiers * spec.skill_shape) / total
        for c in range(room):
            if clusters.size[c] > 0:
                for item in range(n):
                    clusters.skill[c, item] *= factor
                    log_skill[c, item] = math.log(clusters.skill[c, item])
        for j in range(rankers):
            c, prior = label[j], contests.reliability[j]
            skill = clusters.skill[c] if informative[j] else equal
            items[:] = 0
            add_latents(contests, j, np.int64(1), skill, items, work)
            for item in range(n):
                own[j, 0, item] = items[item, WINS]
                own[j, 1, item] = (
                    (items[item, COARSE] + items[item, FINE] / FINE_SCALE) / COARSE_SCALE / skill[item]
                )
            gap = complete_likelihood(own[j], equal, zeros) - complete_likelihood(
                own[j], clusters.skill[c], log_skill[c]
            )
            informative[j] = uniform(rng) * (prior + (1.0 - prior) * math.exp(gap)) < prior
        shape, rate = spec.concentration_shape, spec.concentration_rate
        clusters.concentration[0] = update_concentration(
            rng, clusters.concentration[0], count, rankers, shape, rate
        )
        counts[sweep] = count


def new_chain(model, data, warmup=0):
    sampler = make_sampler(model, data, warmup, 1)
    # Both samplers are read after every pass. A fit records fewer, which on an easy posterior wastes some.
    sampler.spec = sampler.spec._replace(passes=1)
    return Chains(sampler, data, 0, {0: sampler.start(0)})


def ours(model, data, warmup=0):
    """A function that runs some more sweeps and returns their numbers of clusters."""
    chain, done = new_chain(model, data, warmup), [0]

    def run(sweeps):
        done[0] += sweeps
        return chain.advance(done[0] - sweeps, np.arange(sweeps))[0]["scalars"][:, 0]

    return run


def papers(model, data):
    """The same for the paper's order."""
    chain = new_chain(model, data)
    block, start = chain.blocks[0], chain.parameters[0]
    clusters = clusters_of({name: values[:24].copy() for name, values in start.items()})
    own, informative = np.zeros((data.n_rankers, 2, data.n_items)), np.zeros(data.n_rankers, bool)

    def run(sweeps):
        counts = np.zeros(sweeps)
        paper_sweeps(
            block.spec, block.contests, clusters, block.members.label, own, informative, block.work, counts
        )
        return counts

    return run


def compare(name, model, data):
    """The two samplers take turns, so that both meet the same load."""
    runs, counts, seconds = [ours(model, data), papers(model, data)], [[], []], [0.0, 0.0]
    for run in runs:
        run(2000)
    while min(seconds) < SECONDS:
        side, began = int(np.argmin(seconds)), time.thread_time()
        counts[side].append(runs[side](4000))
        seconds[side] += time.thread_time() - began
    rates = []
    for label, parts, taken in zip(("ours", "paper's order"), counts, seconds, strict=True):
        draws = np.concatenate(parts)
        rates.append(float(array_stats.ess(draws[None], method="mean")) / taken)
        cost = f"{1e6 * taken / len(draws):7.1f} us a pass"
        print(f"{name:<12}{label:<15}{rates[-1]:>10,.0f} ESS/s{cost}   {draws.mean():.2f} clusters")
    print(f"{name:<12}{'ratio':<15}{rates[0] / rates[1]:>10.1f}")


def scaling(name, model):
    """Nanoseconds per ranker and pass, on complete rankings of 10 items. A mixture starts with four clusters."""
    costs = []
    for rankers in (3_000, 30_000, 300_000):
        data = rs.Wand(0.9).simulate(rankers, 10, seed=1, tau=[0.25] * 4).data
        run, sweeps = ours(model, data, warmup=rankers), 3_000_000 // rankers
        run(5)
        began = time.thread_time()
        clusters = run(sweeps).mean()
        costs.append(1e9 * (time.thread_time() - began) / (sweeps * rankers))
        print(
            f"{name:<12}{rankers:>8,} rankers{costs[-1]:>9.0f} ns a ranker and sweep   {clusters:.1f} clusters"
        )
    print(f"{name:<12}cost per ranker at 300,000 over that at 3,000: {costs[-1] / costs[0]:.2f}")


def main():
    folder = Path(os.environ.get("RAYSAMPLERS_DATA", "."))
    if (folder / "roskam.csv").exists():
        compare("Roskam", rs.Wand(), rs.read(folder / "roskam.csv"))
        nba = rs.read(folder / "nba_2011.csv")
        priors = dict(zip(nba.rankers, np.repeat([0.9, 0.7, 0.5, 0.3, 0.1], [6, 6, 6, 7, 9]), strict=True))
        compare("NBA", rs.Wand(priors, concentration_shape=3, concentration_rate=3), nba)
    else:
        compare("Simulated", rs.Wand(), rs.Wand().simulate(40, 9, seed=1, tau=[0.6, 0.4]).data)
    scaling("Mixture", rs.Wand(max_clusters=8))
    scaling("One cluster", rs.Wand(cluster_rankers=False))


if __name__ == "__main__":
    main()
