"""Complete rankings, as races: every item takes an exponential time whose rate is its skill."""

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.families.wand.contests import Contests, make_contests, refuse_unusable
from raysamplers.families.wand.options import WandOptions
from raysamplers.families.wand.plackett_luce import compare_clusters
from raysamplers.families.wand.setup import reliabilities
from raysamplers.families.wand.skills import pick
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.rng import exponential, new_stream, restart, stream_key
from raysamplers.posterior.family import Impute
from raysamplers.posterior.results import Selection
from raysamplers.posterior.summaries import evenly


def imputer(model: WandOptions, selection: Selection, fitted: bool) -> Impute:
    """See `Family.imputer`."""
    samples, seed = selection.size, selection.seed
    stored, data = selection.results.arrays, selection.data
    used = evenly(len(stored["size"]), samples)
    skill, size = stored["skill"][used], stored["size"][used]
    # Clusters that were too small to record, or that nobody has opened yet, favour no item.
    unknown = data.n_rankers - size.sum(axis=1, dtype=np.float64)
    unknown += selection.results.draws["concentration"].ravel()[used] if model.cluster_rankers else 0
    weights = np.column_stack([size, unknown])
    if fitted:
        # The sizes count a fitted ranker too. Given weights drawn from them, its label is a plain Gibbs draw.
        weights = np.random.default_rng(stream_key(seed, "weights")).gamma(weights)
    priors = np.broadcast_to(reliabilities(model, data), data.n_rows)
    typical = np.average(priors, weights=data.entries.count)

    def impute(rankers: Rankings, rows: np.ndarray) -> np.ndarray:
        if not fitted:
            refuse_unusable(rankers)
        contests = make_contests(rankers, priors[rows] if fitted else np.full(len(rows), typical))
        rankings, key = np.empty((len(rows), samples, data.n_items), np.int16), stream_key(seed, "predict")
        times, rng = np.empty(rankings.shape[1:]), new_stream()
        for row, number in enumerate(rows):
            _race(contests, row, int(number), skill, size, weights, key, rng, times)
            np.put_along_axis(
                rankings[row], times.argsort(axis=1), np.arange(data.n_items, dtype=np.int16), 1
            )
        return rankings

    return impute


@kernel
def _race(
    contests: Contests,
    row: int,
    number: int,
    skill: np.ndarray,
    size: np.ndarray,
    weights: np.ndarray,
    key: int,
    rng: np.ndarray,
    times: np.ndarray,
) -> None:
    """Fills (sample, item) for one row."""
    informed, cumulative = np.zeros(size.shape[1]), np.zeros(size.shape[1] + 1)
    equal = np.ones(times.shape[1], np.float32)
    pools, doubt = np.zeros(times.shape[1]), 1.0 - contests.reliability[row]
    for sample in range(len(times)):
        draw = sample * len(size) // len(times)
        restart(rng, key, sample, number)
        used, total, everyone = int(np.count_nonzero(size[draw])), 0.0, 0.0
        chance = compare_clusters(contests, row, skill[draw], size[draw, :used], informed)
        for c in range(used):
            total, everyone = total + weights[draw, c] * informed[c], everyone + weights[draw, c]
            cumulative[c] = total
        cumulative[used] = total + chance * (doubt * everyone + weights[draw, size.shape[1]])
        c = pick(rng, cumulative, used + 1)
        _run(contests, row, equal if c == used else skill[draw, c], rng, pools, times[sample])


@routine
def _run(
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
