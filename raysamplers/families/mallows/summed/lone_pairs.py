"""The sampler for rankers who each state one pair.

Such an answer's probability depends only on alpha and the two consensus ranks, so one table serves all rankers,
and a sweep's cost follows the distinct pairs.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.mallows.summed.reordering import reorder
from raysamplers.families.mallows.summed.scales import Stretch
from raysamplers.kernels.casts import i64, u16, u32
from raysamplers.kernels.jit import inline, loop, routine

SPACING = 0.125  # of the knots in log rate


class Votes(NamedTuple):
    """Each compared pair, once from each side and sorted by item, and the table of upsets."""

    start: np.ndarray  # per item, and one more
    other: np.ndarray
    won: np.ndarray
    lost: np.ndarray
    total: float
    lowest: float  # the first knot
    upsets: np.ndarray  # (pair of ranks, knot): log probabilities, as `log_upsets` lists them


Answers = tuple[Votes, np.ndarray, np.ndarray]  # with room for `_tabulate`, and the consensus


@inline
def _weights(votes: Votes, x: float) -> tuple[int, float, float, float, float]:
    """A first knot, and the weights of four for a cubic through them. Beyond the knots the table is extended."""
    last = votes.upsets.shape[1] - 1
    place = min(max((x - votes.lowest) / SPACING, 0.0), float(last))
    knot = min(max(int(place) - 1, 0), last - 3)
    t = place - knot
    # At such rates the log of an upset's probability is in proportion to the rate.
    scale = math.exp(max(x - votes.lowest - SPACING * last, 0.0)) / 6.0
    near, far = scale * t * (t - 1.0), scale * (t - 2.0) * (t - 3.0)
    return knot, (1.0 - t) * far, 3.0 * t * far, 3.0 * (3.0 - t) * near, (t - 2.0) * near


@inline
def _log_chances(
    votes: Votes, weights: tuple[int, float, float, float, float], mistake: float, low: int, high: int
) -> tuple[float, float]:
    """The log probabilities of stating that rank `low` beats rank `high`, and the reverse."""
    knot, first, second, third, fourth = weights
    row = votes.upsets[high * (high - 1) // 2 + low, knot:]
    log_upset = min(first * row[0] + second * row[1] + third * row[2] + fourth * row[3], -math.log(2.0))
    upset = mistake + (1.0 - 2.0 * mistake) * math.exp(log_upset)
    return math.log1p(-upset), math.log(upset) if mistake > 0.0 else log_upset


@routine
def log_likelihood(answers: Answers, x: float, mistake: float) -> float:
    """The log-likelihood under a consensus."""
    votes, _, rho = answers
    weights, total = _weights(votes, x), 0.0
    for item in range(len(rho)):
        for arc in range(votes.start[item], votes.start[item + 1]):
            own, other = i64(rho[item]), i64(rho[votes.other[arc]])
            if own < other:
                expected, upset = _log_chances(votes, weights, mistake, own, other)
                total += votes.won[arc] * expected + votes.lost[arc] * upset
    return total


@routine
def _tabulate(answers: Answers, x: float, mistake: float) -> None:
    """(rank, rank): the log probability of stating that the first beats the second."""
    votes, beats, _ = answers
    weights = _weights(votes, x)
    for high in range(len(beats)):
        for low in range(high):
            beats[low, high], beats[high, low] = _log_chances(votes, weights, mistake, low, high)


@routine
def _gain(answers: Answers, proposed: np.ndarray) -> float:
    """The change in log-likelihood, from the pairs of the items that move."""
    (votes, beats, rho), gain = answers, 0.0
    for item in range(len(rho)):
        was, now = u16(rho[item]), u16(proposed[item])
        if was == now:
            continue
        for arc in range(votes.start[item], votes.start[item + 1]):
            other = u16(votes.other[u32(arc)])
            other_was, other_now = u16(rho[other]), u16(proposed[other])
            # A vote between two items that both move is met twice, and counted as the winner's.
            gain += votes.won[u32(arc)] * (beats[now, other_now] - beats[was, other_was])
            if other_was == other_now:
                gain += votes.lost[u32(arc)] * (beats[other_now, now] - beats[other_was, was])
    return gain


@routine
def _keep(answers: Answers) -> None:
    """The table does not depend on the consensus."""


@loop
def log_odds(answers: Answers, x: float, mistake: float, others: np.ndarray, out: np.ndarray) -> None:
    """Sets `out` to the log-likelihood of each of the `others`, less that of the consensus."""
    _tabulate(answers, x, mistake)
    for k in range(len(others)):
        out[k] = _gain(answers, others[k])


@loop
def run_sweeps(run: Stretch, votes: Votes, beats: np.ndarray) -> None:
    """See `reorder`."""
    reorder(log_likelihood, _tabulate, _gain, _keep, (votes, beats, run.clusters.rho[0]), votes.total, run)
