"""The positive check of a consensus: are there probable orders nearby that no chain has visited?

Chains that are all stuck in one place agree perfectly. So take a central draw, list its reflections that give some
item a rank which it never had, and work out their posterior odds with the latent rankings summed out.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import is_complete, same_answers
from raysamplers.engine.contract import Arrays, Job
from raysamplers.families.mallows.maximize import assignment_costs
from raysamplers.families.mallows.odds import (
    BATCHES,
    MOST_SUMS,
    Imputations,
    Odds,
    kendall_changes,
    of_complete,
    prior_odds,
)
from raysamplers.families.mallows.reflections import FIRST, NEITHER, SECOND, reflections
from raysamplers.families.mallows.sampler import MallowsSampler, new_clusters
from raysamplers.families.mallows.state import Statistics
from raysamplers.families.mallows.summed.samplers import SummedSampler
from raysamplers.kernels.distances import KENDALL, distance_matrix
from raysamplers.kernels.rng import stream_key
from raysamplers.posterior.summaries import evenly

PROBABLE = math.log(0.02)  # odds against the central draw, which 400 independent draws would hardly miss
_FURTHER = 500  # reflections besides the swaps of neighbours, shortest first
_MOST_GROUPS = 20
_MOST_RANKS = 50_000_000
_SHARE = 0.05  # of the run's sweeps, roughly, that imputing for the check may cost
_SETTLING, _FIRST_BATCH = 30, 2
_SWAPS_COST, _REFLECTION_COST = 3.0, 0.7  # in sweeps, for one set of imputations
_EXACT_COST = 8.0  # in sweeps, for one order in a mixture of complete rankings


def check(job: Job, draws: Arrays, sweeps: int) -> list[str]:
    """A sentence for each cluster that fails, given the aligned draws after so many sweeps."""
    sampler, (chains, _, clusters, n) = job.sampler, draws["rho"].shape
    assert isinstance(sampler, MallowsSampler | SummedSampler)
    centre, found = _central(sampler, draws), []
    for c in range(clusters):
        ranks, rho = draws["rho"][:, :, c], centre["rho"][c]
        low, high = ranks.min((0, 1)) - 1, ranks.max((0, 1)) - 1
        sides, others = _unvisited(rho, sampler.spec.group, low, high)
        if not len(sides):
            continue
        if isinstance(sampler, SummedSampler):
            value = upper = sampler.log_odds(centre, others, c)
        else:
            value, upper, _ = _odds(
                sampler, job.rankers, centre, c, sides, others, _SHARE * chains * sweeps / clusters
            )
        if (upper <= PROBABLE).all():
            if (np.abs(others - rho).sum(axis=1) == 2).sum() >= _MOST_RANKS // n:
                found.append("Too many ranks never moved for all of them to be checked.")
            continue
        best = int(np.argmax(np.where(upper > PROBABLE, np.maximum(value, -1e300), -np.inf)))
        item = int(np.maximum(low - others[best], others[best] - high).argmax())
        order = f"an order with {job.rankers.items[item]!r} at rank {others[best, item] + 1}"
        order += f" in cluster {c + 1}" * (clusters > 1)
        if value[best] > PROBABLE:
            found.append(f"No chain visited {order}, although it is {_how_probable(value[best])}.")
        else:
            found.append(f"No chain visited {order}, and the run was too short to rule it out.")
    return found


def _odds(
    sampler: MallowsSampler,
    data: Rankings,
    centre: Arrays,
    c: int,
    sides: np.ndarray,
    others: np.ndarray,
    budget: float,
) -> Odds:
    """The odds of reflections of cluster c's consensus, within a `budget` of sweeps.

    Swaps of neighbours must be ruled out, and have an infinite bound until they are estimated. Longer reflections
    are tried as far as the budget goes, and count only if they seem probable.
    """
    sampler, rho = replace(sampler, seed=stream_key(sampler.seed, "odds")), centre["rho"][c]
    block = sampler.block(sampler.observe(data, 0), 0, centre)
    if block.fixed:
        totals = _total_distances(sampler.spec.metric, block.members.statistics, np.vstack([rho, others]))
        exact = prior_odds(sampler.spec, rho, others) + centre["alpha"][c] / len(rho) * (
            totals[0] - totals[1:]
        )
        return Odds(exact, exact)
    near = np.abs(others - rho).sum(axis=1) == 2
    value, upper = np.full(len(sides), -np.inf), np.where(near, np.inf, -np.inf)
    if is_complete(data).all():
        tried = near | (np.cumsum(~near) <= budget / _EXACT_COST)
        odds = of_complete(sampler.spec, block, centre, c, others[tried])
        value[tried] = upper[tried] = odds
        return Odds(value, upper)
    imputations = Imputations(sampler, block, centre, same_answers(data)[1])
    room = MOST_SUMS // len(imputations.rankers)
    if budget < 1 or room < len(rho):
        return Odds(value, upper)
    imputations.impute(_SETTLING)
    position = np.where(others != rho, rho, len(rho)).min(axis=1)
    left, size = budget, _FIRST_BATCH
    # One order that is probable beyond doubt settles the matter.
    while left > 0 and (upper > PROBABLE).any() and not (2 * value[near] - upper[near] > PROBABLE).any():
        open_ = upper > PROBABLE
        swaps = imputations.of_neighbours(c, size)
        value[open_], upper[open_] = swaps.value[position[open_]], swaps.upper[position[open_]]
        left, size = left - 2 * BATCHES * size * _SWAPS_COST, 4 * size
    affordable = min(budget / (BATCHES * _FIRST_BATCH * _REFLECTION_COST) / 4, room)
    far = np.flatnonzero(~near)[: max(int(affordable), 1)]
    for size in (_FIRST_BATCH, 8 * _FIRST_BATCH):
        if len(far) and not (upper[near] > PROBABLE).any():
            estimate = imputations.of_reflections(c, size, sides[far], others[far])
            value[far] = upper[far] = estimate.value
            far = far[estimate.value > PROBABLE - 2]
    return Odds(value, upper)


def _total_distances(metric: int, statistics: Statistics, rho: np.ndarray) -> np.ndarray:
    """The total distance of one cluster of complete rankings from each row of `rho`, up to a constant."""
    table = statistics.table[0].astype(np.float64)
    if not len(table):
        return distance_matrix(metric, rho, statistics.rankings) @ statistics.weights[0].astype(np.float64)
    if metric == KENDALL:
        return kendall_changes(table, rho)
    return assignment_costs(metric, table)[np.arange(rho.shape[1]), rho].sum(axis=1)


def _how_probable(log_odds: float) -> str:
    if log_odds > math.log(2):
        return "more probable than the consensus shown"
    return f"about {math.exp(log_odds):.2f} times as probable as the consensus shown"


def _central(sampler: MallowsSampler | SummedSampler, draws: Arrays) -> Arrays:
    """Parameters with the consensus of the draw nearest to the mean ranks, of those with the fewest records.

    Among hundreds of ranks the nearest draw often has one that is a record, and the next rank is then unvisited
    however well the chains mix.
    """
    pooled = {name: values.reshape(-1, *values.shape[2:]) for name, values in draws.items()}
    chosen = evenly(len(pooled["rho"]), 500)
    rho, alpha = pooled["rho"][chosen], pooled["alpha"][chosen]
    spread = np.abs(rho - rho.mean(axis=0, dtype=np.float32)).sum(axis=(1, 2))
    second = np.sort(rho, axis=0)[[min(1, len(rho) - 1), max(len(rho) - 2, 0)]]
    records = ((rho < second[0]) | (rho > second[1])).sum(axis=(1, 2))
    spread[records > records.min()] = np.inf
    # Alpha trades off against the weights and the mistakes, so all are taken from one draw, with a typical alpha.
    near = np.flatnonzero(spread == spread.min())
    at = chosen[near[np.abs(np.log(alpha[near] / np.median(alpha, axis=0))).sum(axis=1).argmin()]]
    mistake = pooled["mistake"][at] if sampler.spec.mistakes else 0.0
    return new_clusters(sampler.curve, pooled["rho"][at] - 1, pooled["alpha"][at], pooled["tau"][at], mistake)


def _unvisited(
    rho: np.ndarray, group: np.ndarray, best: np.ndarray, worst: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sides and images of the reflections of `rho` that take an item beyond its `best` or `worst` rank."""
    n = len(rho)
    # The first side runs from `low` up to `first_end`, and the second from `second_start` up to `high`.
    spans = (
        (low, low + first, low + second, low + length)
        for length in range(2, n + 1)
        for first, second in [(cut, cut) for cut in range(1, length)] + [(1, length - 1)] * (length > 2)
        for low in range(n - length + 1)
    )
    listed = np.array(list(itertools.islice(spans, n + _FURTHER)))
    # Where neighbours have traded places freely, nothing needs checking, and with many items that saves memory.
    order = np.argsort(rho)
    free = (worst[order[:-1]] > rho[order[:-1]]) & (best[order[1:]] < rho[order[1:]])
    listed = np.delete(listed, np.flatnonzero(free), axis=0)[: _MOST_RANKS // n]
    low, first_end, second_start, high = listed.T.astype(np.int16)[:, :, None]
    sides = np.full((len(listed), n), NEITHER, np.int16)
    sides[(rho >= low) & (rho < first_end)], sides[(rho >= second_start) & (rho < high)] = FIRST, SECOND
    if group.any():
        largest = np.argsort(-np.bincount(group), kind="stable")[:_MOST_GROUPS]
        sides = np.vstack([np.where(group == largest[:, None], FIRST, SECOND).astype(np.int16), sides])
    images = reflections(rho, sides)
    new = ((images < best) | (images > worst)).any(axis=1)
    return sides[new], images[new]
