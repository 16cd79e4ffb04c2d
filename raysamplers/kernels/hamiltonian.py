"""Hamiltonian Monte Carlo (Neal, 2011): the leapfrog integrator, its Metropolis test, and a step size that adapts.

The momentum is a standard normal. A family supplies two routines, which hold its density and its geometry:

- `kick(given, momentum, time)` pushes the momentum for so long, by the gradient at the present position;
- `drift(given, momentum, time, last)` moves the position for so long, finds the gradient there, and returns the log
  density. Only the `last` one is tested, so the others need only be finite, unless the trajectory is to be given up.

Each must keep volume, and be undone by itself once the momentum is turned round. The gradient may be a rough one.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from raysamplers.kernels.jit import inline
from raysamplers.kernels.rng import accept, normal

_AIM = 0.85  # the share of trajectories to accept
TWO_STAGE = 0.2
"""Kicks so uneven keep the energy of a whitened normal far better (Blanes, Casas and Sanz-Serna, 2014). That allows
longer steps among thousands of coordinates, but shorter ones where a few stiff directions set the limit."""


class Phase(NamedTuple):
    """A point of phase space, and work space."""

    position: np.ndarray  # whatever `drift` changes and a rejection must restore
    momentum: np.ndarray
    saved: np.ndarray  # as long as the position
    rng: np.ndarray


@inline
def draw_momentum(phase: Phase) -> None:
    """Before each `transition`. On a curved space, the family then projects it on the tangent."""
    for k in range(len(phase.momentum)):
        phase.momentum[k] = normal(phase.rng)


@inline
def transition(
    kick: Callable[[Any, np.ndarray, float], None],
    drift: Callable[[Any, np.ndarray, float, bool], float],
    given: Any,
    phase: Phase,
    height: float,
    step: float,
    leaps: int,
    uneven: float = 0.0,
) -> float:
    """So many leapfrog steps from a position whose log density is `height`, and the test. Returns its chance.

    With an even number of them, the kicks may be `uneven`: in turn so much weaker and so much stronger.
    """
    (position, momentum, saved, rng), cost = phase, height
    for k in range(len(position)):
        saved[k] = position[k]
    for k in range(len(momentum)):
        cost -= 0.5 * momentum[k] ** 2
    for leap in range(leaps + 1):
        time = step * (1.0 + uneven if leap & 1 else 1.0 - uneven)
        kick(given, momentum, time if 0 < leap < leaps else 0.5 * time)
        if leap < leaps:
            height = drift(given, momentum, step, leap == leaps - 1)
            if not math.isfinite(height):
                break
    for k in range(len(momentum)):
        cost += 0.5 * momentum[k] ** 2
    cost = cost - height if math.isfinite(cost - height) else math.inf
    if not accept(rng, cost):
        for k in range(len(position)):
            position[k] = saved[k]
    return math.exp(-max(cost, 0.0))


@inline
def tuned(log_step: float, chance: float, sweep: int) -> float:
    """The log step size after a transition of the warm-up (Robbins and Monro). For a whitened density 0 is plenty."""
    return min(log_step + (chance - _AIM) * (sweep + 2.0) ** -0.6, 0.0)
