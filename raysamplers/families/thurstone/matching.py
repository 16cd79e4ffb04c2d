"""Finds each cluster of a mixture's point partition among the clusters of every draw."""

import numpy as np

from raysamplers.engine.contract import Arrays, Snapshot
from raysamplers.families.shared.partitions import representatives
from raysamplers.families.thurstone.state import witness


def match(raw: Arrays, labels: np.ndarray, snapshot: Snapshot) -> tuple[np.ndarray, np.ndarray]:
    """The `representatives` of the point partition's clusters, judged by the witnesses' labels.

    `raw` has the draws of all chains on one axis, and `labels` is the point partition.
    """
    (draws, room), witnesses, count = raw["size"].shape, raw["witnessed"].shape[1], int(labels.max()) + 1
    own = labels[[witness(k, witnesses, len(labels)) for k in range(witnesses)]]
    overlap, cells = np.zeros((count, draws, room), np.float32), np.arange(draws)[:, None] * room
    for cluster in range(count):
        found = raw["witnessed"][:, own == cluster]
        overlap[cluster] = np.bincount((cells + found).ravel(), minlength=draws * room).reshape(draws, room)
        if not found.size:
            overlap[cluster, np.arange(draws), _nearest(raw, labels == cluster, snapshot)] = 0.5
    return representatives(overlap, raw["size"])


def _nearest(raw: Arrays, members: np.ndarray, snapshot: Snapshot) -> np.ndarray:
    """For a cluster too small to have a witness: each draw's cluster nearest to its members' last scores."""
    assert snapshot.rankers is not None
    chains = zip(snapshot.parameters, snapshot.rankers, strict=True)
    last = np.mean([chain["score"][state["label"][members]].mean(axis=0) for chain, state in chains], axis=0)
    distance = np.stack([(score - last).var(axis=1) for score in raw["score"].swapaxes(0, 1)], axis=1)
    return np.where(raw["size"] > 0, distance, np.inf).argmin(axis=1)
