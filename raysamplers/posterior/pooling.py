"""Joins the pooled results of resamples to those of the fit."""

from dataclasses import replace

import numpy as np
import polars as pl

from raysamplers.posterior.results import Results
from raysamplers.posterior.summaries import RESAMPLED, evenly, intervals

_KEPT = 1600  # pooled draws beside the posterior's
_KEYS = ("cluster", "item", "covariate", "place")


def profiles(results: Results) -> np.ndarray:
    """(cluster, feature): the mean ranks, and the weight, which tells apart clusters of one order."""
    ranks = results.pooled_rho.mean(axis=0)
    tau = results.draws["tau"].mean(axis=(0, 1)) if "tau" in results.draws else np.ones(1)
    return np.column_stack([ranks / ranks.shape[1], tau])


def matched(own: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """For each reference cluster, one of `own`. Two get the same one only if there are too few."""
    distance = np.square(reference[:, None] - own).sum(axis=2)
    order = distance.argmin(axis=1)
    if len(set(order)) < len(order):
        from scipy.optimize import linear_sum_assignment

        rows, columns = linear_sum_assignment(distance)
        order[rows] = columns
    return np.asarray(order)


def joined(results: Results, pooled: Results, more: dict[str, pl.DataFrame], weighted: bool) -> Results:
    """`results` with the resampled figures beside its own or, if `weighted`, in their place too.

    `more` are resampled tables whose clusters already have the numbers of the fit's.
    """
    pooled = _numbered(pooled, matched(profiles(pooled), profiles(results)))
    pooled.tables |= more
    shape = results.draws["rho"].shape[:2]
    draws = {
        name: values
        for name, values in pooled.draws.items()
        if name in results.draws and values.shape == results.draws[name].shape
    }
    if "sorted_weights" in results.tables:
        tau = draws["tau"].reshape(-1, draws["tau"].shape[2])
        pooled.tables["sorted_weights"] = intervals(-np.sort(-tau), place=results.clusters)
    if weighted:
        tables = {name: table for name, table in results.tables.items() if name != "groupings"}
        arrays = results.arrays | pooled.arrays
        results = replace(results, draws=results.draws | draws, tables=tables | pooled.tables, arrays=arrays)
    at = np.divmod(evenly(shape[0] * shape[1], shape[0] * shape[1] if weighted else _KEPT), shape[1])
    tables = {name: beside(table, pooled.tables.get(name)) for name, table in results.tables.items()}
    return replace(results, tables=tables, resampled={name: values[at] for name, values in draws.items()})


def beside(table: pl.DataFrame, other: pl.DataFrame | None) -> pl.DataFrame:
    """A table of items, clusters or covariates, with the intervals or probabilities of the `other` in new columns."""
    keys = [name for name in _KEYS if name in table.columns]
    figures = [
        name for name in ("lower", "upper", "probability", "probability_positive") if name in table.columns
    ]
    if other is None or not keys or not figures or other.select(keys).is_duplicated().any():
        return table
    more = other.select(*keys, pl.col(figures).name.prefix(RESAMPLED))
    return table.join(more, keys, "left", maintain_order="left")


def _numbered(pooled: Results, order: np.ndarray) -> Results:
    """With its clusters in that order."""
    draws = {
        name: values[:, :, order] if pooled.dims[name][:1] == ["cluster"] else values
        for name, values in pooled.draws.items()
    }
    if "tau" in draws:
        draws["tau"] = draws["tau"] / np.bincount(order)[order]
        draws["tau"] /= np.maximum(draws["tau"].sum(axis=2, keepdims=True), 1e-300)
    tables = {
        name: pl.concat(
            table.filter(cluster=own + 1).with_columns(cluster=pl.lit(number, table["cluster"].dtype))
            for number, own in enumerate(order, 1)
        )
        if "cluster" in table.columns and "ranker" not in table.columns
        else table
        for name, table in pooled.tables.items()
    }
    return replace(pooled, draws=draws, tables=tables)
