"""A move for rival items: it changes the relevant set and every gamma together.

A ranker who agrees with the relevant set has a high gamma, and a high gamma holds that set in place. This
move swaps two items, or flips one in BARD, and carries each gamma to the matching point of its new
conditional distribution. The map is affine in logit(gamma / BOUND), from a parabola through the log density's
peak. Making the same swap again undoes it, so the move is valid however rough the parabola is.

Tuning tries random pairs and keeps those that come closest to being accepted. Then the pairs are fixed.
"""

import math

import numpy as np

from raysamplers.families.partition_mallows.likelihood import count_anchors, fill_sums, log_list, summarise
from raysamplers.families.partition_mallows.state import BOUND, Chain, Law, Parameters
from raysamplers.kernels.casts import i64
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import accept, below, categorical

_PROPOSALS = 6
_FIRST, _SPACING = -6.0, 0.6  # of the grid on which peaks are found
_GAMMA, _PEAK, _SHARPNESS = range(3)


@inline
def _gamma(logit: float) -> float:
    return BOUND / (1.0 + math.exp(-logit))


@routine
def _density(
    law: Law, summary: np.ndarray, anchors: int, gamma: float, phi: float, rate: float, sums: np.ndarray
) -> float:
    return (
        log_list(law, summary, anchors, gamma, phi, sums) - rate * gamma + math.log(gamma * (BOUND - gamma))
    )


@routine
def _carry(chain: Chain, parameters: Parameters, side: int) -> float:
    """Finds each list's peak for the present slots, and on side 1 the gamma that matches side 0's.

    Returns the log density of the standardised gammas, which includes the map's Jacobian.
    """
    law, lists, grid, work, slot = chain.law, chain.lists, chain.tables.grid_sums, chain.work, parameters.slot
    anchors, phi, rate, summary = (
        count_anchors(law.bard, slot),
        parameters.phi[0],
        parameters.rate[0],
        work.reals,
    )
    total, carried, values = 0.0, chain.tables.carried, work.line
    for k in range(len(lists.row)):
        gamma = carried[side, k, _GAMMA] = lists.gamma[k]
        if not lists.trust[k]:
            continue
        summarise(law, lists.order[k], lists.length[k], slot, anchors, work.integers[0], summary)
        at, first, last = len(grid) // 2, 0, 3
        while first < last:
            for j in range(first, last):
                point = at + j - 1
                values[j] = _density(
                    law, summary, anchors, _gamma(_FIRST + _SPACING * point), phi, rate, grid[point]
                )
            first = last = 0
            if values[2] > values[1] and at + 2 < len(grid):
                at, values[0], values[1], first, last = at + 1, values[1], values[2], 2, 3
            elif values[0] > values[1] > values[2] and at > 1:
                at, values[2], values[1], last = at - 1, values[1], values[0], 1
        bend = max(2.0 * values[1] - values[0] - values[2], 0.02)
        peak = _FIRST + _SPACING * (at + min(max((values[2] - values[0]) / (2.0 * bend), -1.0), 1.0))
        carried[side, k, _PEAK], carried[side, k, _SHARPNESS] = peak, math.sqrt(bend)
        if side:
            offset = (math.log(gamma / (BOUND - gamma)) - carried[0, k, _PEAK]) * carried[0, k, _SHARPNESS]
            gamma = carried[1, k, _GAMMA] = _gamma(peak + offset / math.sqrt(bend))
        fill_sums(law, gamma, anchors, work.sums)
        total += _density(law, summary, anchors, gamma, phi, rate, work.sums) - 0.5 * math.log(bend)
    return total


@routine
def swap_rivals(chain: Chain, parameters: Parameters, sweep: int) -> None:
    """Some proposals of the move. The lists' summaries and sums are left out of date."""
    law, spec, tables, rng, slot = chain.law, chain.spec, chain.tables, chain.work.rng, parameters.slot
    n, rivals, closeness = len(slot), parameters.rivals, parameters.closeness
    for point in range(len(tables.grid_sums)):
        fill_sums(
            law, _gamma(_FIRST + _SPACING * point), n if law.bard else spec.relevant, tables.grid_sums[point]
        )
    current = _carry(chain, parameters, i64(0))
    for step in range(_PROPOSALS):
        size = 0
        for item in range(n):
            tables.top[size] = item
            size += slot[item] >= 0
        if sweep < spec.tuning and step:
            a, b = tables.top[below(rng, size)], below(rng, n)
            a = b if law.bard and step == 1 else a
        else:
            for j in range(len(rivals)):
                chain.work.line[j] = closeness[j] / 2.0
            j = categorical(rng, chain.work.line[: len(rivals)])
            a, b = rivals[j, 0], rivals[j, 1]
        was_a, was_b, grown = slot[a], slot[b], 0
        if a == b and law.bard:
            grown = 1 if was_a < 0 else -1
            if not 0 < size + grown < n:
                continue
            slot[a] = -1 - was_a
            prior = grown * (tables.eta[a] - (size + grown / 2 - spec.relevant) / spec.relevant_sd**2)
        elif (was_a < 0) != (was_b < 0):
            slot[a], slot[b] = was_b, was_a
            prior = (tables.eta[a] - tables.eta[b]) * (1 if was_a < 0 else -1)
        else:
            continue
        proposed = _carry(chain, parameters, i64(1))
        cost = current - proposed - prior
        accepted = accept(rng, cost)
        if accepted:
            current = proposed
            for k in range(len(chain.lists.row)):
                chain.lists.gamma[k] = tables.carried[1, k, _GAMMA]
                for column in (_PEAK, _SHARPNESS):
                    tables.carried[0, k, column] = tables.carried[1, k, column]
        else:
            slot[a], slot[b] = was_a, was_b
        if sweep >= spec.warmup:
            parameters.moves[2, 0] += 1
            parameters.moves[2, 1] += accepted
        elif sweep < spec.tuning and math.isfinite(cost):
            _remember(rivals, closeness, min(a, b), max(a, b), -abs(cost))


@inline
def _remember(rivals: np.ndarray, closeness: np.ndarray, a: int, b: int, score: float) -> None:
    worst = 0
    for j in range(len(rivals)):
        if rivals[j, 0] == a and rivals[j, 1] == b:
            closeness[j] = score if closeness[j] < -1e6 else closeness[j] + 0.2 * (score - closeness[j])
            return
        worst = j if closeness[j] < closeness[worst] else worst
    if score > closeness[worst]:
        rivals[worst, 0], rivals[worst, 1], closeness[worst] = a, b, score
