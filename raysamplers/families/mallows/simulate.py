"""Rankings drawn from the Mallows model.

Footrule, Kendall, Cayley and Hamming draws are exact. Spearman and Ulam draws each end a Markov chain of their
own. All are made as permutations around the identity, which right-invariance carries to any consensus.
"""

import math
from typing import Any

import numpy as np
from scipy.special import gammaln, softmax

from raysamplers.errors import InputError
from raysamplers.families.mallows.class_swaps import swap_within
from raysamplers.families.mallows.fill_in import draw_matching, log_matchings
from raysamplers.families.mallows.options import MallowsOptions
from raysamplers.families.mallows.state import Scratch, new_scratch
from raysamplers.families.shared.truth import given, given_rankings, given_weights
from raysamplers.kernels.casts import boolean, i64
from raysamplers.kernels.distances import CAYLEY, FOOTRULE, HAMMING, KENDALL, SPEARMAN, distance_after, leap
from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.rng import accept, below, new_stream, shuffle, stream_key, uniform
from raysamplers.options import DISTANCES
from raysamplers.posterior.family import Generated

_PASSES = 40


def simulate(model: MallowsOptions, rankers: int, n: int, seed: int, parameters: dict[str, Any]) -> Generated:
    """See `Family.generate`."""
    rng, count, metric = np.random.default_rng([seed, 0]), model.clusters, DISTANCES.index(model.distance)
    truth = {
        "alpha": given(parameters, "alpha", 3.0, (count,)),
        "tau": given_weights(parameters, count),
        "rho": given_rankings(parameters, count, n, rng),
    }
    if model.mistakes or "mistake" in parameters:
        truth["mistake"] = given(parameters, "mistake", 0.1, ())
    if (truth["alpha"] < 0).any() or not 0 <= truth.get("mistake", 0) < 0.5:
        raise InputError("alpha must be zero or more, and mistake from 0 up to but not including 0.5.")
    clusters, rankings = rng.choice(count, rankers, p=truth["tau"]), np.empty((rankers, n), np.int16)
    for c in range(count):
        around = np.empty((int((clusters == c).sum()), n), np.int16)
        rate, work = float(truth["alpha"][c]) / n, new_scratch(n, 1, n if metric == FOOTRULE else 0)
        work.logits[:] = _cumulative_pinned(rate, n)
        _draw(metric, rate, new_stream(stream_key(seed, "simulate", c)), work, around)
        rankings[clusters == c] = around[:, truth["rho"][c] - 1]
    return rankings, clusters, truth


@kernel
def _draw(metric: int, rate: float, rng: np.ndarray, work: Scratch, around: np.ndarray) -> None:
    n, everything = around.shape[1], work.held[0]
    for p in range(n):
        everything[p] = p
    if metric == FOOTRULE:
        log_matchings(everything, everything, rate, work.walk)
    for permutation in around:
        for p in range(n):
            permutation[p] = p
        if metric == FOOTRULE:
            draw_matching(everything, everything, work.walk, rng, permutation, work.spare)
        elif metric == SPEARMAN:
            swap_within(metric, permutation, everything, rate, i64(_PASSES), rng, work.lanes, work.spare[0])
        elif metric == HAMMING:
            _displace_some(rng, work.logits[:n], permutation, work.spare)
        elif metric == KENDALL or metric == CAYLEY:
            _insert_in_turn(metric, rate, rng, permutation)
        else:
            _leap_about(metric, rate, rng, permutation, work.spare[0])


@routine
def _insert_in_turn(metric: int, rate: float, rng: np.ndarray, permutation: np.ndarray) -> None:
    """Both distances are sums of independent terms, one for each item as it joins the earlier ones."""
    for p in range(1, len(permutation)):
        u = uniform(rng)
        if metric == KENDALL:
            passed = u * (p + 1) if rate == 0 else -math.log1p(u * math.expm1(-rate * (p + 1))) / rate
            leap(permutation, p, p - min(int(passed), p))
        elif u * (1.0 + p * math.exp(-rate)) > 1.0:
            other = below(rng, p)
            permutation[p], permutation[other] = permutation[other], permutation[p]


def _cumulative_pinned(rate: float, n: int) -> np.ndarray:
    """Hamming's Z is the sum over k of n!/k! (e^rate - 1)^k e^(-n rate): pin k items, and shuffle the rest freely."""
    k, log_odds = np.arange(n + 1), rate + math.log(max(-math.expm1(-rate), 1e-300))
    return np.cumsum(softmax(k * log_odds - gammaln(k + 1)))[:n]


@routine
def _displace_some(
    rng: np.ndarray, cumulative: np.ndarray, permutation: np.ndarray, spare: np.ndarray
) -> None:
    n, u, pinned = len(permutation), uniform(rng), 0
    for k in range(n):
        pinned += cumulative[k] < u
        spare[0, k] = k
    shuffle(rng, spare[0])
    for k in range(pinned + 1, n):
        i, j = spare[0, k], spare[0, pinned + below(rng, k - pinned + 1)]
        permutation[i], permutation[j] = permutation[j], permutation[i]


@routine
def _leap_about(
    metric: int, rate: float, rng: np.ndarray, permutation: np.ndarray, spare: np.ndarray
) -> None:
    n, now = len(permutation), 0
    for _ in range(_PASSES * n):
        i, j = below(rng, n), below(rng, n)
        after = distance_after(metric, permutation, now, i, j, boolean(True), spare)
        if accept(rng, rate * (after - now)):
            leap(permutation, i, j)
            now = after
