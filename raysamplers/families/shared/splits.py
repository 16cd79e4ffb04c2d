"""The point partition of many rankers with few distinct answers.

Moving each ranker to its usual company favours large groups. Where clusters overlap, a sampled partition is so noisy a
start that one group may swallow the rest, by chance. So here equal answers move together, and each group is then split
along the main axis of its answers' company (Shi and Malik, 2000). A split stays if both parts keep their members.
"""

import numpy as np
from scipy.sparse import csr_array, hstack

from raysamplers.data.rankings import Rankings
from raysamplers.families.shared.partitions import Partition, ranker_tables

_ROUNDS = 50
# Between companions along an axis. Without any, two equal halves could last by chance.
_LEAST_CORRELATION = 0.05


def refine(partition: Partition, snapshots: np.ndarray, answer: np.ndarray, data: Rankings) -> Partition:
    """The partition with every split that lasts. `answer` is each ranker's distinct answer."""
    counts, width = np.bincount(answer), int(snapshots.max()) + 1
    tables = (np.bincount(answer * width + own, minlength=len(counts) * width) for own in snapshots)
    seated = hstack([csr_array(table.reshape(-1, width)) for table in tables], "csr", np.float64)
    shares, group = _settle(seated, partition.labels[np.unique(answer, return_index=True)[1]]), 0
    while group < shares.shape[1]:
        labels = shares.argmax(axis=1)
        members = np.flatnonzero(labels == group)
        labels[members[_axis(seated[members]) > 0]] = shares.shape[1]
        split = _settle(seated, labels)
        shares, group = (split, group) if split.shape[1] > shares.shape[1] else (shares, group + 1)
    shares = shares[:, np.argsort(-counts @ shares, kind="stable")]
    first = np.cumsum(data.entries.count) - data.entries.count
    membership = shares[answer[first]]
    return Partition(
        shares.argmax(axis=1)[answer], membership, ranker_tables(snapshots, first, membership, data)
    )


def _settle(seated: csr_array, labels: np.ndarray) -> np.ndarray:
    """(answer, group): how often its companions come mainly from that group, once no answer would move.

    `seated` counts each answer's rankers in each cluster of each snapshot.
    """
    for _ in range(_ROUNDS):
        labels = np.unique(labels, return_inverse=True)[1]
        groups = np.eye(labels.max() + 1)
        visits = seated @ groups[(seated.T @ groups[labels]).argmax(axis=1)]
        before, labels = labels, visits.argmax(axis=1)
        if np.array_equal(before, labels):
            break
    return np.asarray(visits / visits.sum(axis=1, keepdims=True))


def _axis(seated: csr_array) -> np.ndarray:
    """The second eigenvector of the walk from an answer to a companion's, by power iteration; zeros if it is weak."""
    sizes, seats = np.maximum(seated.sum(axis=0), 1), seated.sum(axis=1)
    axis = np.random.default_rng(0).normal(size=len(seats))
    for _ in range(_ROUNDS):
        axis = seated @ (seated.T @ axis / sizes) / seats
        axis -= seats @ axis / max(seats.sum(), 1)
        correlation = np.abs(axis).max(initial=1e-300)
        axis /= correlation
    return axis * (correlation > _LEAST_CORRELATION)
