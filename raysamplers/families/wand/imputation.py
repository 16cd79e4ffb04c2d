"""Complete rankings, as races: every item takes an exponential time whose rate is its skill."""

from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.families.shared.walks import Pace, Walks
from raysamplers.families.wand.contests import Contests, make_contests, refuse_unusable
from raysamplers.families.wand.options import WandOptions
from raysamplers.families.wand.plackett_luce import memberships
from raysamplers.families.wand.setup import reliabilities
from raysamplers.kernels.distances import sort_items
from raysamplers.kernels.imputing import Walk, follow
from raysamplers.kernels.jit import loop, routine
from raysamplers.kernels.rng import exponential, new_stream, stream_key, uniform
from raysamplers.posterior.family import Impute
from raysamplers.posterior.results import Selection


class _Given(NamedTuple):
    contests: Contests
    skill: np.ndarray  # (draw, cluster, item)
    weight: np.ndarray  # (draw, cluster)
    unknown: np.ndarray  # per draw: the weight of clusters that were too small to record, or are unopened
    equal: np.ndarray  # the skills of an uninformative ranker
    member: np.ndarray  # per cluster
    pools: np.ndarray  # per entry of a contest
    times: np.ndarray  # per item
    order: np.ndarray  # of the items
    rng: np.ndarray


def imputer(model: WandOptions, asked: Selection, fitted: bool) -> Impute:
    """See `Family.imputer`."""
    walks, data = Walks(asked, Pace(burn_in=1, settling=1)), asked.data
    at = np.ravel_multi_index(walks.draws.at, asked.results.draws["rho"].shape[:2])
    skill, size = asked.results.arrays["skill"][at], asked.results.arrays["size"][at]
    weight = size[:, : np.count_nonzero(size, axis=1).max()].astype(np.float64)
    unopened = walks.draws["concentration"] if model.cluster_rankers else 0
    unknown = data.n_rankers - weight.sum(axis=1) + unopened
    if fitted:
        # The sizes count a fitted ranker too. Given weights drawn from them, its label is a plain Gibbs draw.
        rng = np.random.default_rng(stream_key(asked.seed, "weights"))
        weight, unknown = rng.gamma(weight), rng.gamma(unknown)
    shared = skill, weight, unknown, np.ones(data.n_items, np.float32)
    priors = np.broadcast_to(reliabilities(model, data), data.n_rows)
    typical = np.average(priors, weights=data.entries.count)

    def impute(rankers: Rankings, rows: np.ndarray) -> np.ndarray:
        if not fitted:
            refuse_unusable(rankers)
        contests = make_contests(rankers, priors[rows] if fitted else np.full(len(rows), typical))
        walk, n = walks.of(rows), walks.n
        work = np.zeros(weight.shape[1]), np.zeros(n), np.zeros(n), np.arange(n), new_stream()
        _impute(_Given(contests, *shared, *work), walk)
        return walk.rankings

    return impute


@loop
def _impute(given: _Given, walk: Walk) -> None:
    follow(_begin, _move, given, walk, given.rng)


@routine
def _begin(given: _Given, row: int, draw: int, label: int, ranking: np.ndarray) -> None:
    """Every sample is an exact draw, which needs no start."""


@routine
def _move(
    given: _Given, row: int, draw: int, label: int, free: bool, sweeps: int, ranking: np.ndarray
) -> int:
    """Draws a cluster, or none, and a race under it. The reported clusters, which `label` counts, play no part."""
    member, times, order = given.member, given.times, given.order
    memberships(given.contests, row, given.skill[draw], given.weight[draw], given.unknown[draw], member)
    c, left = 0, uniform(given.rng)
    while c < len(member) and left > member[c]:
        c, left = c + 1, left - member[c]
    skill = given.skill[draw, c] if c < len(member) else given.equal
    _race(given.contests, row, skill, given.rng, given.pools, times)
    sort_items(times, order)
    for k in range(len(order)):
        ranking[order[k]] = k
    return label


@routine
def _race(
    contests: Contests, row: int, skill: np.ndarray, rng: np.ndarray, pools: np.ndarray, times: np.ndarray
) -> None:
    """One race that agrees with a single contest. Several contests were separate races, and this is another."""
    for item in range(len(times)):
        times[item] = exponential(rng) / skill[item]
    if contests.single[row]:
        first, last, pool, now = contests.start[row], contests.start[row + 1] - 1, 0.0, 0.0
        for e in range(first, last + 1):
            pool += skill[contests.item[e]]
            pools[e - first] = pool
        for e in range(last, first - 1, -1):
            if contests.beaten[e] > 0:
                now += exponential(rng) / pools[e - first]
                times[contests.item[e]] = now
            else:
                times[contests.item[e]] += now
