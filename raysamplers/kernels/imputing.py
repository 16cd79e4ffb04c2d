"""The walk behind every prediction: a ranker's complete ranking follows a fit's draws, a few sweeps at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from raysamplers.kernels.casts import i64
from raysamplers.kernels.jit import inline
from raysamplers.kernels.rng import below, restart

FREE = -1
"""In place of a label: the ranker moves between clusters."""


class Walk(NamedTuple):
    """Where some rankers go, and room for the result."""

    key: int
    clusters: int
    burn_in: int  # sweeps after a fresh start
    draw: np.ndarray  # per sample
    sweeps: np.ndarray  # per sample: those that lead to it from the last one, or 0 for a fresh start
    ids: np.ndarray  # per row: keys its streams
    labels: np.ndarray  # int16 (row, sample): the cluster in which the ranker is held, or FREE
    rankings: np.ndarray  # int16 (row, sample, item), with ranks from 0


@inline
def follow(
    begin: Callable[..., None], move: Callable[..., int], given: Any, walk: Walk, rng: np.ndarray
) -> None:
    """Fills `walk.rankings`, one ranker after another. A family supplies two routines, which use `rng`.

    `begin(given, row, draw, label, ranking)` starts a ranker afresh, in agreement with its answers.
    `move(given, row, draw, label, free, sweeps, ranking)` updates it and returns its label, which may change only
    if it is `free`. `ranking` holds the last result; any other latent state belongs in `given`.
    """
    for row in range(len(walk.ids)):
        label = i64(0)
        for sample in range(len(walk.draw)):
            restart(rng, walk.key, sample, walk.ids[row])
            draw, sweeps, held = walk.draw[sample], walk.sweeps[sample], i64(walk.labels[row, sample])
            ranking = walk.rankings[row, sample]
            if sweeps == 0 or (held != FREE and held != label):
                label, sweeps = below(rng, walk.clusters) if held == FREE else held, walk.burn_in
                begin(given, row, draw, label, ranking)
            else:
                for item in range(len(ranking)):
                    ranking[item] = walk.rankings[row, sample - 1, item]
            label = move(given, row, draw, label, held == FREE and walk.clusters > 1, sweeps, ranking)
