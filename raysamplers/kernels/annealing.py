"""Annealed importance sampling (Neal 2001) of the sum of exp(value) over one ranker's latent states."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from raysamplers.kernels.jit import inline


class Annealing(NamedTuple):
    """The rows whose sums are wanted, and how they are estimated."""

    rows: np.ndarray
    ids: np.ndarray  # per row: with `key`, keys its streams
    key: int
    steps: int
    runs: Any  # one number, or one per row


def steps_and_runs(effort: int, steps: int) -> tuple[int, int]:
    """What an `effort` buys, where effort 1 has so many `steps`. Steps cannot mend an uneven start, so both grow."""
    return round(steps * math.sqrt(effort)), round(4 * math.sqrt(effort))


@inline
def anneal(
    begin: Callable[[Any], float],
    value: Callable[[Any], float],
    move: Callable[[Any, float], None],
    given: Any,
    steps: int,
    runs: int,
) -> tuple[float, float]:
    """The log of an unbiased estimate, and that log's standard error. A family supplies three routines.

    `begin(given)` draws a state, and returns the log of its weight under the measure that is summed over.
    `value(given)` is the state's value. `move(given, heat)` leaves that measure times exp(heat * value) invariant.
    """
    top, total, squares = -math.inf, 0.0, 0.0
    for _ in range(runs):
        log_weight, heat = begin(given), 0.0
        for step in range(1, steps + 1):
            if step > 1:
                move(given, heat)
            hotter = (step / steps) ** 2  # the value varies most while the heat is low
            log_weight, heat = log_weight + (hotter - heat) * value(given), hotter
        if log_weight > top:
            shrink, top = math.exp(top - log_weight), log_weight
            total, squares = total * shrink, squares * shrink * shrink
        if log_weight > -math.inf:
            weight = math.exp(log_weight - top)
            total, squares = total + weight, squares + weight * weight
    variance = (runs * squares / (total * total) - 1.0) / max(runs - 1, 1) if total else 0.0
    return top + math.log(total / runs) if total else top, math.sqrt(max(variance, 1e-24))
