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
    if not seen.shape[1]:
        return _by_scores(raw, [labels == c for c in clusters], ends)
    witnesses = [witness(k, seen.shape[1], len(labels)) for k in range(seen.shape[1])]
    reference = clusters[:, None] == labels[witnesses]
    for c in clusters[~reference.any(axis=1)]:
        seen = np.column_stack([seen, _distance(raw, labels == c, ends).argmin(axis=1)])
        reference = np.column_stack([reference, 0.5 * (clusters == c)])
    own = np.arange(np.flatnonzero(size.any(axis=0))[-1] + 1)[:, None]
    parts = (slice(at, at + _BATCH) for at in range(0, len(size), _BATCH))
    found = [representatives(seen[at, None] == own, size[at, : len(own)], reference) for at in parts]
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def _by_scores(raw: Arrays, members: list[np.ndarray], ends: Ends) -> tuple[np.ndarray, np.ndarray]:
    """Without witnesses, a draw's cluster belongs to the nearest, and the largest of those stands for them."""
    distance = np.stack([_distance(raw, own, ends) for own in members], axis=1)
    owned = (distance.argmin(axis=1)[:, None] == np.arange(len(members))[:, None]) * raw["size"][:, None]
    chosen = np.where(owned.any(axis=2), owned.argmax(axis=2), distance.argmin(axis=2))
    return chosen, owned.sum(axis=2) / raw["size"].sum(axis=1, keepdims=True)


def _distance(raw: Arrays, members: np.ndarray, ends: Ends) -> np.ndarray:
    """For a cluster without a witness: how far each draw's clusters are from its members' last scores."""
    last = np.mean([score[label[members]].mean(axis=0) for score, label in ends], axis=0)
    distance = np.stack([(score - last).var(axis=1) for score in raw["score"].swapaxes(0, 1)], axis=1)
    return np.where(raw["size"] > 0, distance, np.inf)
