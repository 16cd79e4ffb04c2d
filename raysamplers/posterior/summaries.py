"""Tables computed from draws. `rho` is (draw, cluster, item) here, with ranks from 1."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from raysamplers.data.limits import MAX_ITEMS, check_memory
from raysamplers.posterior.results import Results, spaced

_TAILS = [0.025, 0.975]
RESAMPLED = "resampled_"
FDR = 0.05  # at which pages cut the table of relevance


def leading(table: pl.DataFrame) -> pl.DataFrame:
    """A table as pages show it: with any resampled figures in place of the model's own."""
    names = [name for name in table.columns if name.startswith(RESAMPLED)]
    own = {name.removeprefix(RESAMPLED): name for name in names}
    table = table.with_columns(**{name: pl.coalesce(other, name) for name, other in own.items()}).drop(names)
    return with_fdr(table) if names and "fdr" in table.columns else table


def evenly(total: int, most: int) -> np.ndarray:
    """Up to `most` evenly spaced indices below `total`."""
    return spaced(total, min(total, most))


def rank_type(n: int) -> type[np.signedinteger]:
    """Only ratings can have too many items for 16 bits."""
    return np.int16 if n <= MAX_ITEMS else np.int32


def ranks_of(score: np.ndarray) -> np.ndarray:
    """Ranks from 1 along the last axis, with the highest score first."""
    ranks = np.empty(score.shape, rank_type(score.shape[-1]))
    places = np.arange(1, score.shape[-1] + 1, dtype=ranks.dtype)
    np.put_along_axis(ranks, np.argsort(-score, axis=-1, kind="stable"), places, axis=-1)
    return ranks


def cumulative_order(ranks: np.ndarray) -> np.ndarray:
    """The CP order: at each rank, the remaining item that most often has that rank or a better one."""
    n = ranks.shape[1]
    at_rank = np.argsort(ranks, axis=1).T
    # Equal counts go to the better mean rank.
    score, order = -ranks.mean(axis=0) / (n + 1), np.empty(n, np.int64)
    for rank in range(n):
        score += np.bincount(at_rank[rank], minlength=n)
        order[rank] = np.argmax(score)
        score[order[rank]] = -np.inf
    return order


def modal_order(ranks: np.ndarray) -> np.ndarray:
    """The most frequent order; of equally frequent ones, the nearest to the mean ranks."""
    distinct, counts = np.unique(ranks, axis=0, return_counts=True)
    modes = distinct[counts == counts.max()]
    return np.argsort(modes[np.abs(modes - ranks.mean(axis=0)).sum(axis=1).argmin()])


def mean_order(ranks: np.ndarray) -> np.ndarray:
    """By mean rank. Unlike the CP order, it does not put an item first for being little known."""
    return np.argsort(ranks.mean(axis=0), kind="stable")


ORDERS = {"cp": cumulative_order, "map": modal_order, "mean": mean_order}


def consensus(
    rho: np.ndarray, items: list[str], method: str, level: float, resampled: np.ndarray | None = None
) -> pl.DataFrame:
    """Each cluster's order, with an equal-tailed interval for every rank."""
    tables, rank, tails = [], np.arange(1, len(items) + 1), [(1 - level) / 2, (1 + level) / 2]
    for cluster in range(rho.shape[1]):
        order = ORDERS[method](rho[:, cluster])
        columns = {
            "cluster": np.full(len(items), cluster + 1),
            "rank": rank,
            "item": [items[at] for at in order],
        }
        for prefix, draws in (("", rho), (RESAMPLED, resampled)):
            if draws is not None:
                ranks = draws[:, cluster][:, order]
                lower, upper = np.quantile(ranks, tails, axis=0, method="inverted_cdf").astype(np.int64)
                columns |= {f"{prefix}lower": lower, f"{prefix}upper": upper}
                columns |= {} if prefix else {"mean_rank": ranks.mean(axis=0)}
                columns[f"{prefix}probability"] = (ranks <= rank).mean(axis=0)
        tables.append(pl.DataFrame(columns))
    return pl.concat(tables)


def grid(values: np.ndarray, name: str, **axes: list[str] | range | pl.Series) -> pl.DataFrame:
    """An array as a long table, with one labelled column per axis."""
    indices = np.indices(values.shape, np.int32).reshape(values.ndim, -1)
    labels = [
        pl.Series(axis, values_).gather(at) for (axis, values_), at in zip(axes.items(), indices, strict=True)
    ]
    return pl.DataFrame([*labels, pl.Series(name, values.ravel())])


def intervals(values: np.ndarray, **axes: list[str] | range) -> pl.DataFrame:
    """The labelled axes of draws (draw, ...), with their mean, and the lower and upper end of a 95% interval."""
    lower, upper = np.quantile(values, _TAILS, axis=0).reshape(2, -1)
    return grid(values.mean(axis=0), "mean", **axes).with_columns(lower=lower, upper=upper)


def effects(values: np.ndarray, **axes: list[str] | range) -> pl.DataFrame:
    """`intervals`, and the probability of being positive."""
    return intervals(values, **axes).with_columns(probability_positive=(values > 0).mean(axis=0).ravel())


def with_fdr(relevance: pl.DataFrame) -> pl.DataFrame:
    """Adds the expected share of false ones among the items that are at least as probable."""
    probability = relevance["probability"].to_numpy()
    falling = np.sort(-probability)
    taken = np.searchsorted(falling, -probability, "right")
    return relevance.with_columns(fdr=np.cumsum(1 + falling)[taken - 1] / taken)


def overall_order(score: np.ndarray, ranks: np.ndarray, items: list[str]) -> pl.DataFrame:
    """The items by falling mean score (draw, item), with a 95% interval for each rank."""
    mean = score.mean(axis=0)
    lower, upper = np.quantile(ranks, _TAILS, axis=0, method="inverted_cdf").astype(np.int64)
    columns = {"item": items, "lower": lower, "upper": upper, "mean_rank": ranks.mean(axis=0), "score": mean}
    return pl.DataFrame({"rank": ranks_of(mean).astype(np.int64), **columns}).sort("rank")


def rank_counts(rho: np.ndarray) -> np.ndarray:
    """(cluster, item, rank) counts."""
    _, clusters, n = rho.shape
    check_memory(80.0 * clusters * n * n, "A table of every item and rank", "Use consensus() or top_k().")
    cells = np.arange(n) * n - 1
    counts = [np.bincount((rho[:, cluster] + cells).ravel(), minlength=n * n) for cluster in range(clusters)]
    return np.reshape(counts, (clusters, n, n))


def precedence(rho: np.ndarray) -> np.ndarray:
    """(cluster, a, b): the share of draws in which a comes before b."""
    _, clusters, n = rho.shape
    check_memory(80.0 * clusters * n * n, "A table of every pair of items", "Ask for one pair at a time.")
    return np.stack([(rho[:, :, [a]] < rho).mean(axis=0) for a in range(n)], axis=1)


def series(
    results: Results, names: list[str], labels: dict[str, list[str]]
) -> Iterator[tuple[pl.DataFrame, np.ndarray]]:
    """For each name, a table (parameter, cluster, label) and its draws as (chain, draw, row of that table)."""
    for name in names:
        values, dims = results.draws[name], results.dims[name]
        cells = list(np.ndindex(values.shape[2:]))
        named = [axis for axis, dim in enumerate(dims) if dim != "cluster"]
        label = [
            ", ".join(labels[dims[a]][cell[a]] if dims[a] in labels else str(cell[a] + 1) for a in named)
            or None
            for cell in cells
        ]
        cluster = [cell[dims.index("cluster")] + 1 if "cluster" in dims else None for cell in cells]
        keys = {"parameter": [name] * len(cells), "cluster": cluster, "label": label}
        schema = {"parameter": pl.String, "cluster": pl.Int64, "label": pl.String}
        yield pl.DataFrame(keys, schema), values.reshape(*values.shape[:2], -1)


def moments(keys: pl.DataFrame, values: np.ndarray, level: float) -> pl.DataFrame:
    """Mean, standard deviation and an equal-tailed interval beside the keys."""
    pooled = values.reshape(values.shape[0] * values.shape[1], -1).astype(np.float64)
    lower, upper = np.quantile(pooled, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return keys.with_columns(mean=pooled.mean(axis=0), sd=pooled.std(axis=0), lower=lower, upper=upper)
