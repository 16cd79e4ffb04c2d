"""Finds each cluster of a mixture's point partition among the clusters of every draw."""

import numpy as np

from raysamplers.engine.contract import Arrays
from raysamplers.families.shared.labels import representatives
from raysamplers.families.thurstone.state import witness

MOST_WITNESSES = 1000
_BATCH = 200  # draws whose profiles are in memory together

Ends = list[tuple[np.ndarray, np.ndarray]]  # each chain's last scores and labels


def match(raw: Arrays, labels: np.ndarray, ends: Ends) -> tuple[np.ndarray, ...]:
    """The `representatives` of the point partition `labels`, by the witnesses. `raw` has all draws on one axis."""
    size, seen, clusters = raw["size"], raw["witnessed"], np.arange(labels.max() + 1)
    witnesses = [witness(k, seen.shape[1], len(labels)) for k in range(seen.shape[1])]
    reference = clusters[:, None] == labels[witnesses]
    for c in clusters[~reference.any(axis=1)]:
        seen = np.column_stack([seen, _nearest(raw, labels == c, ends)])
        reference = np.column_stack([reference, 0.5 * (clusters == c)])
    own = np.arange(np.flatnonzero(size.any(axis=0))[-1] + 1)[:, None]
    parts = (slice(at, at + _BATCH) for at in range(0, len(size), _BATCH))
    found = [representatives(seen[at, None] == own, size[at, : len(own)], reference) for at in parts]
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def _nearest(raw: Arrays, members: np.ndarray, ends: Ends) -> np.ndarray:
    """For a cluster too small to have a witness: each draw's cluster nearest to its members' last scores."""
    last = np.mean([score[label[members]].mean(axis=0) for score, label in ends], axis=0)
    distance = np.stack([(score - last).var(axis=1) for score in raw["score"].swapaxes(0, 1)], axis=1)
    return np.where(raw["size"] > 0, distance, np.inf).argmin(axis=1)
