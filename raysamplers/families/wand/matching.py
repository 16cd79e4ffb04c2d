"""Finds each cluster of the point partition among the recorded clusters of every draw."""

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays
from raysamplers.families.shared.labels import representatives
from raysamplers.families.wand.contests import Contests, make_contests
from raysamplers.families.wand.plackett_luce import memberships
from raysamplers.kernels.jit import kernel

_DELEGATES = 48  # members by which a cluster of the point partition is recognised in each draw
_BATCH = 200  # draws whose profiles are in memory together


def match(data: Rankings, priors: np.ndarray, membership: np.ndarray, raw: Arrays) -> tuple[np.ndarray, ...]:
    """The `representatives`. Labels are kept for some sweeps only, so profiles are probabilities given the skills."""
    mass = np.cumsum(membership.T * data.entries.count, axis=1)
    middles = np.arange(_DELEGATES) + 0.5
    picked = np.array([own.searchsorted(middles * own[-1] / _DELEGATES) for own in mass])
    rows, skill = np.unique(picked), raw["kept_skill"]
    reference = (picked[:, :, None] == rows).mean(axis=1) * mass[:, -1:]
    contests = make_contests(data.take(rows), np.broadcast_to(priors, data.n_rows)[rows])
    size = raw["kept_size"][:, : np.count_nonzero(raw["kept_size"], axis=1).max()].astype(np.float64)
    parts = (slice(at, at + _BATCH) for at in range(0, len(size), _BATCH))
    found = [
        representatives(_profiles(contests, skill[at].copy(), size[at]), size[at], reference) for at in parts
    ]
    return tuple(map(np.concatenate, zip(*found, strict=True)))


@kernel
def _profiles(contests: Contests, skill: np.ndarray, size: np.ndarray) -> np.ndarray:
    profiles = np.zeros((len(size), len(contests.rankers), size.shape[1]))
    for draw in range(len(size)):
        for row in range(len(contests.rankers)):
            memberships(contests, row, skill[draw], size[draw], 0.0, profiles[draw, row])
    return profiles.transpose(0, 2, 1)
