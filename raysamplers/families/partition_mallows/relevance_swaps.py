"""A move for two items that contend for a place: it changes the relevant set and every gamma together.

A ranker who agrees with the relevant set has a high gamma, and a high gamma holds that set in place. This
move swaps two items, or flips one in BARD, and carries each gamma to the matching point of its new
conditional distribution. The map is affine in logit(gamma / BOUND), from a parabola through the log density's
peak. Making the same swap again undoes it, so the move is valid however rough the parabola is.

Tuning tries random pairs and keeps those that come closest to being accepted. Then the pairs are fixed.
"""

import math

import numpy as np

from raysamplers.families.partition_mallows.partition import count_move, list_relevant
from raysamplers.families.partition_mallows.probability import count_anchors, fill_sums, log_list, summarise
from raysamplers.families.partition_mallows.state import BOUND, SWAP_WITH_GAMMAS, Chain, Law, Parameters
from raysamplers.kernels.casts import boolean, i64
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import accept, below, categorical

_PROPOSALS = 6
_FIRST, _SPACING = -6.0, 0.6  # of the grid on which peaks are found
_CURRENT, _PROPOSED = range(2)  # the sides of `Tables.carried`
_GAMMA, _PEAK, _SHARPNESS = range(3)  # and its columns
_LEFT, _MIDDLE, _RIGHT = range(3)  # the points under a parabola


@inline
def _gamma(logit: float) -> float:
    return BOUND / (1.0 + math.exp(-logit))


@routine
def _density(
    law: Law, summary: np.ndarray, anchors: int, gamma: float, phi: float, rate: float, sums: np.ndarray
) -> float:
    value = log_list(law, summary, anchors, gamma, phi, sums)
    return value - rate * gamma + math.log(gamma * (BOUND - gamma))


@routine
def _carry(chain: Chain, parameters: Parameters, side: int) -> float:
    """Finds each list's peak for the present roles, and on the proposed side the gamma that matches the current.

    Returns the log density of the standardised gammas, which includes the map's Jacobian.
    """
    law, lists, grid, work, role = chain.law, chain.lists, chain.tables.grid_sums, chain.work, parameters.role
    anchors, phi, rate = count_anchors(law.bard, role), parameters.phi[0], parameters.rate[0]
    total, carried, summary, values = 0.0, chain.tables.carried, work.summary, work.weights
    for k in range(len(lists.row)):
        gamma = carried[side, k, _GAMMA] = lists.gamma[k]
        if not lists.trust[k]:
            continue
        summarise(law, lists.order[k], lists.length[k], role, anchors, work.seen, summary)
        at, missing = len(grid) // 2, range(_LEFT, _RIGHT + 1)
        while True:  # uphill along the grid
            for j in missing:
                point = at + j - _MIDDLE
                node = _gamma(_FIRST + _SPACING * point)
                values[j] = _density(law, summary, anchors, node, phi, rate, grid[point])
            left, middle, right = values[_LEFT], values[_MIDDLE], values[_RIGHT]
            if right > middle and at + 2 < len(grid):
                at, values[_LEFT], values[_MIDDLE], missing = at + 1, middle, right, range(_RIGHT, _RIGHT + 1)
            elif left > middle > right and at > 1:
                at, values[_MIDDLE], values[_RIGHT], missing = at - 1, left, middle, range(_LEFT, _LEFT + 1)
            else:
                break
        bend = max(2.0 * middle - left - right, 0.02)
        peak = _FIRST + _SPACING * (at + min(max((right - left) / (2.0 * bend), -1.0), 1.0))
        carried[side, k, _PEAK], carried[side, k, _SHARPNESS] = peak, math.sqrt(bend)
        if side == _PROPOSED:
            offset = (math.log(gamma / (BOUND - gamma)) - carried[_CURRENT, k, _PEAK]) * carried[
                _CURRENT, k, _SHARPNESS
            ]
            gamma = carried[_PROPOSED, k, _GAMMA] = _gamma(peak + offset / math.sqrt(bend))
        fill_sums(law, gamma, anchors, work.sums)
        total += _density(law, summary, anchors, gamma, phi, rate, work.sums) - 0.5 * math.log(bend)
    return total


@routine
def swap_with_gammas(chain: Chain, parameters: Parameters, sweep: int) -> None:
    """Roles, gammas | phi, lists (equation 26). The lists' summaries and sums are left out of date."""
    law, spec, tables, rng, role = chain.law, chain.spec, chain.tables, chain.work.rng, parameters.role
    n, pairs, closeness = len(role), parameters.close_pairs, parameters.closeness
    for point in range(len(tables.grid_sums)):
        gamma = _gamma(_FIRST + _SPACING * point)
        fill_sums(law, gamma, n if law.bard else spec.relevant, tables.grid_sums[point])
    current = _carry(chain, parameters, i64(_CURRENT))
    for step in range(_PROPOSALS):
        size = list_relevant(boolean(False), role, tables.top)
        if sweep < spec.tuning and step:
            a, b = tables.top[below(rng, size)], below(rng, n)
            a = b if law.bard and step == 1 else a
        else:
            for j in range(len(pairs)):
                chain.work.weights[j] = closeness[j] / 2.0
            j = categorical(rng, chain.work.weights[: len(pairs)])
            a, b = pairs[j, 0], pairs[j, 1]
        was_a, was_b, grown = role[a], role[b], 0
        if a == b and law.bard:
            grown = 1 if was_a < 0 else -1
            if not 0 < size + grown < n:
                continue
            role[a] = -1 - was_a
            prior = grown * (tables.eta[a] - (size + grown / 2 - spec.relevant) / spec.relevant_sd**2)
        elif (was_a < 0) != (was_b < 0):
            role[a], role[b] = was_b, was_a
            prior = (tables.eta[a] - tables.eta[b]) * (1 if was_a < 0 else -1)
        else:
            continue
        proposed = _carry(chain, parameters, i64(_PROPOSED))
        cost = current - proposed - prior
        accepted = accept(rng, cost)
        if accepted:
            current = proposed
            for k in range(len(chain.lists.row)):
                chain.lists.gamma[k] = tables.carried[_PROPOSED, k, _GAMMA]
                for column in (_PEAK, _SHARPNESS):
                    tables.carried[_CURRENT, k, column] = tables.carried[_PROPOSED, k, column]
        else:
            role[a], role[b] = was_a, was_b
        count_move(chain, parameters, SWAP_WITH_GAMMAS, sweep, accepted)
        if sweep < min(spec.tuning, spec.warmup) and math.isfinite(cost):
            _remember(pairs, closeness, min(a, b), max(a, b), -abs(cost))


@inline
def _remember(pairs: np.ndarray, closeness: np.ndarray, a: int, b: int, score: float) -> None:
    worst = 0
    for j in range(len(pairs)):
        if pairs[j, 0] == a and pairs[j, 1] == b:
            closeness[j] = score if closeness[j] < -1e6 else closeness[j] + 0.2 * (score - closeness[j])
            return
        worst = j if closeness[j] < closeness[worst] else worst
    if score > closeness[worst]:
        pairs[worst, 0], pairs[worst, 1], closeness[worst] = a, b, score
