"""Findings about a mixture's relabelled draws: clusters that overlap, and rival ways to group the rankers."""

import itertools

import numpy as np
import polars as pl

from raysamplers.posterior.results import Results
from raysamplers.posterior.summaries import evenly, intervals

_DRAWS, _VALUES, _FEWEST_DRAWS = 1000, 1_000_000, 100
_RAREST, _MOST_GROUPINGS, _DIRECTIONS = 0.02, 5, 3
_FEWEST_ENTRIES = 2
_CONFUSED = 0.1  # of the draws; relabelling leaves about a quarter of those of two equal clusters
_APART = (
    4.0  # standard deviations between two groupings; halving one normal law gives 2.7, and a flat one 3.5
)
_MATERIAL = 0.03  # in the units of `_features`: this much weight, or a few ranks of one item in ten


def remark(results: Results, items: list[str]) -> None:
    """Adds the tables `sorted_weights` and, where there are rivals, `groupings`, with notes."""
    rho = results.pooled_rho
    if rho.shape[1] == 1 or "tau" not in results.draws:
        return
    tau = results.draws["tau"].reshape(rho.shape[:2])
    results.tables["sorted_weights"] = intervals(-np.sort(-tau), place=results.clusters)
    results.notes += [
        f"Cluster {cluster} has no order: its members agree no more than chance would have it, or are too few to "
        "tell. The order of its rows in tables means nothing."
        for cluster in results.orderless
    ]
    used = evenly(len(rho), min(_DRAWS, max(_VALUES // rho[0].size, _FEWEST_DRAWS)))
    if len(used) < _FEWEST_DRAWS:
        return
    rho, tau = rho[used].astype(np.float32), tau[used]
    groups = _separate(_features(rho, tau))
    if pairs := _overlapping(rho[groups[0]]):
        results.notes.append(
            f"Clusters {'; '.join(f'{a} and {b}' for a, b in pairs[:5])}{' (and more)' * (len(pairs) > 5)} overlap: "
            "their orders differ by little more than each is uncertain, so the data cannot tell them apart. "
            "Predictions, the likelihood and the table sorted_weights ignore labels, and are not affected."
        )
    if len(groups) > 1:
        weighed = _are_crossed(groups, used // results.draws["rho"].shape[1])
        results.tables["groupings"] = pl.concat(
            _table(number, len(own) / len(used) if weighed else None, rho[own], tau[own], items)
            for number, own in enumerate(groups, 1)
        )
        results.notes.append(
            f"There are {len(groups)} rival ways to group the rankers, and the clusters' summaries blend them."
            + " The chains seldom crossed between them, so their probabilities are not known." * (not weighed)
        )


def _are_crossed(groups: list[np.ndarray], chain: np.ndarray) -> bool:
    """Whether each chain entered each grouping several times. Otherwise shares of the draws reflect the starts."""
    for own in groups:
        inside = np.isin(np.arange(len(chain)), own)
        entered = inside[1:] & ~inside[:-1] & (chain[1:] == chain[:-1])
        if np.bincount(chain[1:], entered).min() < _FEWEST_ENTRIES:
            return False
    return True


def _overlapping(rho: np.ndarray) -> list[tuple[int, int]]:
    """The pairs of clusters whose draws often lie nearer to the other's mean ranks than to their own."""
    mean = rho.mean(axis=0)
    nearness = rho @ mean.T - np.square(mean).sum(axis=1) / 2
    astray = (nearness >= np.einsum("dcc->dc", nearness)[:, :, None]).mean(axis=0)
    pairs = itertools.combinations(range(len(mean)), 2)
    return [(a + 1, b + 1) for a, b in pairs if astray[a, b] + astray[b, a] > 2 * _CONFUSED]


def _features(rho: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """(draw, feature): each cluster's weight, and its ranks as a vector of that length."""
    n = rho.shape[2]
    unit = (rho - (n + 1) / 2) / np.sqrt((n**3 - n) / 12)
    return np.hstack([tau, (unit * tau.mean(axis=0)[:, None] / 2).reshape(len(tau), -1)])


def _separate(features: np.ndarray) -> list[np.ndarray]:
    """The draws of each grouping, most probable first."""
    waiting, found = [np.arange(len(features))], list[np.ndarray]()
    while waiting:
        own = waiting.pop(0)
        room = len(waiting) + len(found) + 1 < _MOST_GROUPINGS
        side = _cut(features[own], int(_RAREST * len(features))) if room else None
        waiting += [] if side is None else [own[side], own[~side]]
        found += [own] if side is None else []
    return sorted(found, key=len, reverse=True)


def _cut(features: np.ndarray, fewest: int) -> np.ndarray | None:
    """One side of a wide gap along a principal direction, if there is one."""
    size, centred = len(features), features - features.mean(axis=0)
    if size < 2 * fewest + 1:
        return None
    left, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    below = np.arange(fewest, size - fewest)
    for along in (left * lengths).T[:_DIRECTIONS]:
        ordered = np.sort(along)
        sums = np.cumsum(ordered)[below - 1]
        at = below[np.argmax(sums**2 / (below * (size - below)))]  # the cut that leaves the least spread
        low, high = ordered[:at], ordered[at:]
        distance = high.mean() - low.mean()
        if distance > max(_APART * np.sqrt((low.var() + high.var()) / 2), 2 * _MATERIAL):
            return np.asarray(along < ordered[at])
    return None


def _table(
    number: int, probability: float | None, rho: np.ndarray, tau: np.ndarray, items: list[str]
) -> pl.DataFrame:
    """grouping, probability, cluster, weight, rank, item."""
    clusters, n = rho.shape[1:]
    order = np.argsort(rho.mean(axis=0), axis=1, kind="stable")
    return pl.DataFrame(
        {
            "grouping": np.full(order.size, number),
            "probability": pl.Series([probability] * order.size, dtype=pl.Float64),
            "cluster": np.repeat(np.arange(1, clusters + 1), n),
            "weight": np.repeat(tau.mean(axis=0), n),
            "rank": np.tile(np.arange(1, n + 1), clusters),
            "item": pl.Series(items).gather(order.ravel()),
        }
    )


def in_brief(groupings: pl.DataFrame, top: int = 5) -> pl.DataFrame:
    """A row for each cluster of each grouping, with its first items."""
    keys = "grouping", "probability", "cluster", "weight"
    return groupings.group_by(keys, maintain_order=True).agg(
        pl.col("item").head(top).str.join(", ").alias("first items")
    )
