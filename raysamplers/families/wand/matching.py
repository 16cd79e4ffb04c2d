"""Finds each cluster of the point partition among the recorded clusters of every draw."""

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays
from raysamplers.families.shared.partitions import representatives
from raysamplers.families.wand.contests import Contests
from raysamplers.families.wand.plackett_luce import compare_clusters
from raysamplers.families.wand.sampler import WandSampler
from raysamplers.kernels.jit import kernel

_DELEGATES = 48  # members by which a cluster of the point partition is recognised in each draw


def match(
    data: Rankings, sampler: WandSampler, membership: np.ndarray, raw: Arrays
) -> tuple[np.ndarray, np.ndarray]:
    """The `representatives` of the point partition's clusters.

    Labels are kept for some sweeps only, so the overlaps are expected values given each draw's skills.
    """
    contests, size = sampler.observe(data, 0), raw["kept_size"]
    overlap = np.zeros((membership.shape[1], *size.shape))
    for cluster, shares in enumerate(membership.T):
        mass = np.cumsum(shares * data.entries.count)
        picked = np.searchsorted(mass, (np.arange(_DELEGATES) + 0.5) * mass[-1] / _DELEGATES)
        rows, times = np.unique(picked, return_counts=True)
        weights = times * mass[-1] / _DELEGATES
        _overlap(contests, rows, weights, np.array(raw["kept_skill"]), np.array(size), overlap[cluster])
    return representatives(overlap, size)


@kernel
def _overlap(
    contests: Contests,
    rows: np.ndarray,
    weights: np.ndarray,
    skill: np.ndarray,
    size: np.ndarray,
    out: np.ndarray,
) -> None:
    """Adds to (draw, recorded cluster) each row's probability of being an informative member."""
    informed = np.zeros(size.shape[1])
    for draw in range(len(size)):
        used = int(np.count_nonzero(size[draw]))
        for k in range(len(rows)):
            chance = compare_clusters(contests, rows[k], skill[draw], size[draw, :used], informed)
            total = 1e-300
            for c in range(used):
                total += size[draw, c] * (informed[c] + (1.0 - contests.reliability[rows[k]]) * chance)
            for c in range(used):
                out[draw, c] += weights[k] * (size[draw, c] * informed[c] / total)
