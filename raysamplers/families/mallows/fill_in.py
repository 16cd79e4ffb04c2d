"""Exact sums and draws over the matchings of some items to some free positions, under the footrule.

Walk through the items (at their consensus ranks) and the free positions in order. Each arrival either stays
open or closes one open arrival of the other sort, and every step forward costs exp(-rate) per open arrival.
With k open items and l open positions, k - l is fixed by what has arrived, so the state is s = min(k, l).
Weights are stored times s!, which keeps those that matter within floating-point range.
"""

import math

import numpy as np

from raysamplers.kernels.casts import i64
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import below, uniform

_CHECKED = 8  # arrivals between two looks at the range


@inline
def _ways(state: int, lead: int) -> tuple[int, float, float]:
    """How `state` is reached when the arriving sort had `lead` more open than the other.

    Returns the other state that it can come from, the factor from there, and the factor from itself.
    """
    if lead >= 0:
        return state + 1, 1.0, 1.0
    return max(state - 1, 0), float(state), float(state - lead)


@inline
def _arrive(now: np.ndarray, lead: int, top: int, out: np.ndarray) -> None:
    """The weights after one arrival, by `_ways`, in loops that vectorise."""
    if lead >= 0:
        above = now[1:]
        for state in range(top + 1):
            out[state] = above[state] + now[state]
        return
    out[0], above, raised = now[0] * -lead, now[1:], out[1:]
    for state in range(top):
        raised[state] = now[state] * (state + 1) + above[state] * (state + 1 - lead)


@inline
def _rescale(weights: np.ndarray) -> float:
    """Divides weights that are near the end of the range by their sum, and returns the log of the divisor."""
    total = 0.0
    for weight in weights:
        total += weight
    if 1e-100 < total < 1e100:
        return 0.0
    for state in range(len(weights)):
        weights[state] /= total
    return math.log(total)


@routine
def log_matchings(values: np.ndarray, places: np.ndarray, rate: float, walk: np.ndarray) -> float:
    """log of the sum, over matchings of two sorted arrays, of exp(-rate * total displacement). Fills `walk`."""
    m, step = len(values), math.exp(-2.0 * rate)
    items = arrived = top = 0
    log_scale, previous = 0.0, min(i64(values[0]), i64(places[0]))
    decay = walk[2 * m]  # the last row is free until the end
    walk[0, 0] = decay[0] = 1.0
    for state in range(m // 2):
        decay[state + 1] = decay[state] * step
    for event in range(2 * m):
        is_item = arrived == m or (items < m and values[items] <= places[arrived])
        here, now = i64(values[items] if is_item else places[arrived]), walk[event]
        log_scale -= rate * (here - previous) * abs(items - arrived)
        for _ in range((here - previous) * (top > 0)):
            for state in range(top + 1):
                now[state] *= decay[state]
        if event % _CHECKED == _CHECKED - 1:
            log_scale += _rescale(now[: top + 1])
        now[top + 1] = 0.0
        lead = items - arrived if is_item else arrived - items
        items, arrived, previous = items + is_item, arrived + (not is_item), here
        top = min(top + (lead < 0), m - max(items, arrived))
        _arrive(now, lead, top, walk[event + 1])
    return log_scale + math.log(walk[2 * m, 0])


@routine
def draw_matching(
    values: np.ndarray,
    places: np.ndarray,
    walk: np.ndarray,
    rng: np.ndarray,
    relative: np.ndarray,
    waiting: np.ndarray,
) -> None:
    """Walks back through a filled `walk`, and sets `relative[place] = value` for an exact draw."""
    items = arrived = len(values)
    state = closing_items = closing_places = 0
    for event in range(2 * len(values) - 1, -1, -1):
        is_item = arrived == 0 or (items > 0 and values[items - 1] > places[arrived - 1])
        items, arrived = items - is_item, arrived - (not is_item)
        lead = items - arrived if is_item else arrived - items
        source, across, along = _ways(state, lead)
        across *= walk[event, source]
        crossed = uniform(rng) * (across + along * walk[event, state]) < across
        state = source if crossed else state
        closes = crossed == (lead >= 0)
        # An arrival that stayed open is closed by one of the later closers of the other sort, all equally.
        if closes and is_item:
            waiting[0, closing_items], closing_items = values[items], closing_items + 1
        elif closes:
            waiting[1, closing_places], closing_places = places[arrived], closing_places + 1
        elif is_item:
            pick, closing_places = below(rng, closing_places), closing_places - 1
            relative[waiting[1, pick]], waiting[1, pick] = values[items], waiting[1, closing_places]
        else:
            pick, closing_items = below(rng, closing_items), closing_items - 1
            relative[places[arrived]], waiting[0, pick] = waiting[0, pick], waiting[0, closing_items]
