"""Plots of the rankers: a row each if they are few, and their distribution if they are many."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from raysamplers.posterior.tables import Posterior
from raysamplers.posterior.words import share
from raysamplers.report import figures
from raysamplers.report.figures import COLOURS, THIN_ROW, Plot
from raysamplers.report.items import SHADES

_MOST_NAMED = 60
_COLUMNS = 400


def membership(fit: Posterior) -> Plot:
    """Each ranker's cluster probabilities, stacked. Rankers go by their most probable cluster."""
    shares, sizes, most = fit.results.shares(fit.data), fit.results.cluster_shares(fit.data), len(COLOURS)
    order = _by_cluster(fit)
    names = [f"Cluster {number}" for number in range(1, min(len(sizes), most) + 1)]
    if len(sizes) > most:
        names.append("Others")
        shares, sizes = (np.add.reduceat(values, range(most + 1), axis=-1) for values in (shares, sizes))
    colours = [*COLOURS, "#c5cad1"][: len(names)]
    named = len(order) <= _MOST_NAMED
    figure, (axes,) = figures.panels(
        "Cluster membership", 1, max(len(order) * THIN_ROW + 0.5, 2.2) if named else 3
    )
    if named:
        ends = shares[order].cumsum(axis=1)
        for own, end, colour in zip(shares[order].T, ends.T, colours, strict=True):
            axes.barh(range(len(order)), own, 0.8, left=end - own, color=colour)
        _name_rankers(axes, fit, order)
        axes.set(xlim=(0, 1), xlabel="Probability of belonging to each cluster")
    else:
        edges, means = _binned(shares[order], fit.data.entries.count[order])
        ends = means.cumsum(axis=1)
        for own, end, colour in zip(means.T, ends.T, colours, strict=True):
            axes.stairs(end, edges, baseline=end - own, fill=True, color=colour, linewidth=0)
        axes.set(xlim=(0, edges[-1]), ylim=(0, 1), ylabel="Probability of each cluster")
        axes.set_xlabel("Rankers, by their most probable cluster and then by its probability")
        axes.xaxis.set_major_formatter(figures.NUMBERS)
    keys = [Patch(color=c, label=f"{n}: {share(s)}") for c, n, s in zip(colours, names, sizes, strict=True)]
    axes.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0, handlelength=1)
    return figure


def quality(fit: Posterior, *, top: Any = None) -> Plot:
    """The rankers by quality, or its histogram if they are many and `top` is not given."""
    values = np.asarray(fit.results.quality, np.float64)
    known = np.flatnonzero(np.isfinite(values))
    text = "Quality (posterior mean); higher is more reliable"
    if top is None and len(known) > _MOST_NAMED:
        figure, (axes,) = figures.panels("Ranker quality", 1, 2.8)
        edges = _quality_edges(values[known])
        axes.hist(values[known], edges, weights=fit.data.entries.count[known], color=COLOURS[0], rwidth=0.9)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.yaxis.set_major_formatter(figures.NUMBERS)
        axes.set(xlabel=text, ylabel="Rankers")
        axes.grid(axis="y", linewidth=0.6)
        return figure
    rows = len(known) if top is None else figures.row_count(top, len(known))
    order = known[np.argsort(-values[known], kind="stable")][:rows]
    title = figures.titled("Ranker quality", (rows, len(values), "rankers"))
    figure, (axes,) = figures.panels(title, 1, rows * THIN_ROW + 0.5)
    drawn = axes.barh(range(rows), values[order], 0.68, color=COLOURS[0])
    axes.bar_label(drawn, fmt="%.2f", padding=3, fontsize=8, color=figures.GREY)
    _name_rankers(axes, fit, order)
    axes.margins(x=0.08)
    axes.set_xlabel(text)
    return figure


def cluster_counts(fit: Posterior) -> Plot:
    """The posterior of the number of clusters."""
    table = fit.tables["cluster_counts"]
    figure, (axes,) = figures.panels("Number of clusters", 1, 2.3)
    drawn = axes.bar(table["n_clusters"], table["probability"], 0.8, color=COLOURS[0])
    if table.height <= 20:
        axes.bar_label(drawn, fmt="%.2f", padding=2, fontsize=8, color=figures.GREY)
    least, most = min(table["n_clusters"]), max(table["n_clusters"])
    axes.set(xlim=(max(least - 1, 1) - 0.6, max(most + 1, least + 4) + 0.6), xlabel="Clusters of rankers")
    axes.set_ylabel("Posterior probability")
    axes.xaxis.set_major_locator(MaxNLocator(24, integer=True, steps=figures.STEPS))
    axes.margins(y=0.12)
    return figure


def coclustering(fit: Posterior) -> Plot:
    """For each two rankers, the probability that they share a cluster."""
    order = _by_cluster(fit)
    place = dict(zip(fit.data.labels.gather(order), range(len(order)), strict=True))
    table = fit.tables["coclustering"].with_columns(pl.col("ranker_a", "ranker_b").replace_strict(place))
    shares, a, b = np.eye(len(order)), table["ranker_a"].to_numpy(), table["ranker_b"].to_numpy()
    shares[a, b] = shares[b, a] = table["probability"].to_numpy()
    named = len(order) <= _MOST_NAMED
    height = max(len(order) * 0.15 + 0.5, 3) if named else 6
    figure, (axes,) = figures.panels("Probability that two rankers share a cluster", 1, height)
    image = axes.imshow(shares, SHADES, vmin=0, vmax=1, interpolation="nearest", aspect="auto")
    axes.set(xticks=[], yticks=[], xlabel="The same rankers, in the same order")
    if named:
        _name_rankers(axes, fit, order)
        axes.tick_params(labelsize=8)
    else:
        axes.set_ylabel("Rankers, by their most probable cluster")
    axes.spines[:].set_visible(False)
    scale = figure.colorbar(image, ax=axes, shrink=min(1, 3 / height), pad=0.02, anchor=(0, 1))
    scale.ax.spines["outline"].set_visible(False)
    return figure


def _by_cluster(fit: Posterior) -> np.ndarray:
    """The rows by cluster and certainty. Equals go by label, shorter first, so that numbers count up."""
    shares, labels = fit.results.shares(fit.data), fit.data.labels
    return np.lexsort(
        (
            labels.rank().to_numpy(),
            labels.str.len_chars().to_numpy(),
            -shares.max(axis=1),
            shares.argmax(axis=1),
        )
    )


def _name_rankers(axes: Axes, fit: Posterior, rows: np.ndarray) -> None:
    labels = fit.data.labels.gather(rows).to_list()
    short, counts = figures.shortened(labels, 32), fit.data.entries.count[rows]
    names = [short[x] + (f" ({n:,} rankers)" if n > 1 else "") for x, n in zip(labels, counts, strict=True)]
    figures.name_rows(axes, names)
    axes.set_ylabel("Ranker")


def _binned(shares: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Edges along the rankers, and the mean shares between them. A row counts for all its rankers."""
    ends = np.concatenate([[0], counts.cumsum()])
    edges = ends if len(counts) <= _COLUMNS else np.linspace(0, ends[-1], _COLUMNS + 1)
    totals = np.vstack([np.zeros(shares.shape[1]), (shares * counts[:, None]).cumsum(axis=0)])
    at_edges = np.column_stack([np.interp(edges, ends, total) for total in totals.T])
    return edges, np.diff(at_edges, axis=0) / np.diff(edges)[:, None]


def _quality_edges(values: np.ndarray) -> list[float]:
    """Bins that start at zero, so that a narrow spread looks narrow."""
    least, most = min(values.min(), 0), values.max()
    return list(np.linspace(least, most if most > least else least + 1, 41))
