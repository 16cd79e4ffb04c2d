"""Summaries of label snapshots (sample, ranker), whose labels are small integers from 0.

A label need not mean the same in two snapshots. Time and memory are linear in the rankers.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from raysamplers.data.rankings import Rankings
from raysamplers.posterior.results import Caveat, Results
from raysamplers.posterior.summaries import evenly, grid

MOST_LEAVES = 200
_CANDIDATES, _JUDGES, _JUDGED_RANKERS = 40, 60, 2000
_ROUNDS = 5


@dataclass(frozen=True)
class Partition:
    """A point partition. Its clusters count from 0, heaviest first."""

    labels: np.ndarray
    """Each ranker's cluster."""
    membership: np.ndarray
    """(row of the data, cluster): how often the ranker's companions come mainly from that cluster."""
    tables: dict[str, pl.DataFrame]
    """`ranker_tree`, `ranker_tree_leaves` and, for few rankers, `coclustering`."""


def summarise(snapshots: np.ndarray, data: Rankings) -> Partition:
    """The point partition and all that refers to it. A row of the data has as many columns as its count."""
    labels = central(snapshots)
    # A snapshot has stray members and passing clusters; moving each ranker to its usual company removes them.
    shares = _company(snapshots, labels)
    for _ in range(_ROUNDS):
        moved = _heaviest_first(shares.argmax(axis=1))
        if np.array_equal(moved, labels):
            break
        labels, shares = moved, _company(snapshots, moved)
    order = np.argsort(-shares.sum(axis=0), kind="stable")
    labels, shares, counts = np.argsort(order)[labels], shares[:, order], data.entries.count
    first = np.cumsum(counts) - counts
    membership = np.add.reduceat(shares, first) / counts[:, None]
    return Partition(labels, membership, ranker_tables(snapshots, first, membership, data))


def cluster_counts(n_clusters: np.ndarray) -> pl.DataFrame:
    """n_clusters, probability: from the smallest number drawn to the largest."""
    least = int(n_clusters.min())
    shares = np.bincount(n_clusters.ravel() - least) / n_clusters.size
    return pl.DataFrame({"n_clusters": least + np.arange(len(shares)), "probability": shares})


def remark(found: Results, n_clusters: np.ndarray, shown: int, max_clusters: int, rankers: int) -> None:
    """Adds a note on the number of clusters, `shown` of which are summarised, and a warning if the limit binds."""
    modal, full = int(np.bincount(n_clusters).argmax()), (n_clusters == max_clusters).mean()
    summarised = (
        f"The summaries are for the {shown} groups that the same rankers keep forming."
        if shown > 1
        else "No group of rankers keeps apart from the rest, so the summaries are for one."
    )
    share = (n_clusters == modal).mean()
    found.notes.append(
        f"The most probable number of clusters is {modal} (probability {share:.2f}). {summarised}"
    )
    if max_clusters < rankers and full > 0.01:
        text = f"{full:.0%} of the draws have max_clusters={max_clusters} clusters, so that limit shapes the result."
        found.warnings.append(Caveat(f"{text} Raise it."))


def together(snapshots: np.ndarray) -> np.ndarray:
    """(member, member): the share of snapshots in which two have the same label."""
    columns = np.ascontiguousarray(snapshots.T)
    return np.array([(column == columns).mean(axis=1) for column in columns])


def tree(shares: np.ndarray) -> pl.DataFrame:
    """left, right, height, size: SciPy's complete linkage on the probability of being apart."""
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import squareform

    merges = (
        linkage(squareform(1 - shares, checks=False), "complete") if len(shares) > 1 else np.empty((0, 4))
    )
    table = pl.DataFrame(dict(zip(("left", "right", "height", "size"), merges.T, strict=True)))
    return table.with_columns(pl.exclude("height").cast(pl.Int64))


def central(snapshots: np.ndarray) -> np.ndarray:
    """Of some evenly spaced snapshots, the one with the least mean variation of information to the others."""
    few = snapshots[:, evenly(snapshots.shape[1], _JUDGED_RANKERS)]
    judges, candidates = few[evenly(len(few), _JUDGES)].astype(np.int64), evenly(len(few), _CANDIDATES)
    width = int(few.max()) + 1
    cells = (judges + width * np.arange(len(judges))[:, None]) * width

    def loss(labels: np.ndarray) -> float:
        own, joint = np.bincount(labels), np.bincount((cells + labels).ravel())
        own, joint = own[own > 0], joint[joint > 0]
        return float((own * np.log(own)).sum() - 2 * (joint * np.log(joint)).sum() / len(judges))

    return _heaviest_first(snapshots[min(candidates, key=lambda sample: loss(few[sample]))])


def _heaviest_first(labels: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def _company(snapshots: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """(ranker, cluster): the share of snapshots in which its companions come mainly from that cluster."""
    count, width = int(labels.max()) + 1, int(snapshots.max()) + 1
    visits = np.zeros(len(labels) * count, np.int32)
    own, cells = np.arange(len(labels)) * count, labels * width
    for snapshot in snapshots:
        overlap = np.bincount(cells + snapshot, minlength=count * width).reshape(count, width)
        visits[own + overlap.argmax(axis=0)[snapshot]] += 1
    return visits.reshape(-1, count) / len(snapshots)


def ranker_tables(
    snapshots: np.ndarray, first: np.ndarray, membership: np.ndarray, data: Rankings
) -> dict[str, pl.DataFrame]:
    """See `Partition.tables`. `first` is each row's first column in the snapshots."""
    leaves, sizes = _leaves(membership, data.entries.count)
    shares, names = together(snapshots[:, first[leaves]]), data.labels.gather(leaves)
    tables = {
        "ranker_tree": tree(shares),
        "ranker_tree_leaves": pl.DataFrame({"leaf": np.arange(len(leaves)), "ranker": names, "size": sizes}),
    }
    if len(leaves) == data.n_rows:
        tables["coclustering"] = grid(shares, "probability", ranker_a=names, ranker_b=names)
    return tables


def _leaves(membership: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that stand for the others, and for how many: runs of one cluster with a like probability."""
    rows = len(membership)
    if rows <= MOST_LEAVES:
        return np.arange(rows), np.array(counts)
    cluster = membership.argmax(axis=1)
    order = np.lexsort((-membership.max(axis=1), cluster))
    borders = np.flatnonzero(np.diff(cluster[order])) + 1
    runs = max(MOST_LEAVES - len(borders), 1)
    starts = np.union1d(np.arange(runs) * rows // runs, borders)
    return order[(starts + np.append(starts[1:], rows)) // 2], np.add.reduceat(counts[order], starts)
