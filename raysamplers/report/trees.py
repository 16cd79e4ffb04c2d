"""Dendrograms of rankers and of items. Where there are too many leaves, the closest ones share a row."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from scipy.cluster.hierarchy import dendrogram

from raysamplers.options import whole
from raysamplers.posterior.tables import Posterior
from raysamplers.posterior.words import cluster_name
from raysamplers.report import figures
from raysamplers.report.figures import COLOURS, GREY, ROW, THIN_ROW, Plot

_RANKER_ROWS = 50


def ranker_tree(fit: Posterior, *, rows: Any = None) -> Plot:
    """The rankers, joined at the probability that they are in different clusters."""
    rankers = fit.rankers().select("ranker", "probability", group="cluster")
    leaves = fit.tables["ranker_tree_leaves"].sort("leaf").join(rankers, "ranker", maintain_order="left")
    leaves = leaves.select("size", "group", label="ranker", key=pl.col("group") - pl.col("probability"))
    count = min(_RANKER_ROWS if rows is None else whole("rows", rows, 2), leaves.height)
    figure, (axes,) = figures.panels("Rankers who cluster together", 1, max(count * THIN_ROW + 0.5, 2))
    _draw(axes, fit.tables["ranker_tree"], leaves, count, 32)
    axes.set(xlabel="Probability of being in different clusters", ylabel="Ranker")
    if len(groups := sorted(set(leaves["group"]))[: len(COLOURS)]) > 1:
        keys = [
            Line2D([], [], color=figures.colour(c), marker="o", ls="", label=f"Cluster {c}") for c in groups
        ]
        axes.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0, handlelength=1)
    return figure


def item_tree(fit: Posterior, *, cluster: Any = None, rows: Any = None) -> Plot:
    """Each cluster's items, joined at the probability that they are in different tiers."""
    clusters, n, consensus = (
        figures.chosen_clusters(fit, cluster, ordered=True),
        fit.data.n_items,
        fit.consensus(),
    )
    count = figures.row_count(None if rows is None else whole("rows", rows, 2), n, len(clusters))
    title = figures.titled("Items of equal merit", (len(clusters), len(fit.results.clusters), "clusters"))
    figure, every = figures.panels(title, len(clusters), count * ROW + 0.65)
    for axes, number in zip(every, clusters, strict=True):
        own = pl.col("cluster") == number
        leaves = pl.DataFrame({"item": fit.data.items})
        leaves = leaves.join(consensus.filter(own), "item", maintain_order="left").with_columns(tier=1)
        if "tiers" in fit.tables:
            leaves = leaves.drop("tier").join(fit.tables["tiers"].filter(own), "item", maintain_order="left")
        leaves = leaves.select(label="item", size=1, group="tier", key="mean_rank")
        _draw(axes, fit.tables["item_tree"].filter(own), leaves, count, 44 if len(clusters) == 1 else 29)
        if len(fit.results.clusters) > 1:
            axes.set_title(cluster_name(fit, number), fontweight="bold", fontsize=8.5)
    figures.explain(figure, every, "Probability of being in different tiers (a colour for each tier)")
    return figure


def _draw(axes: Axes, tree: pl.DataFrame, leaves: pl.DataFrame, rows: int, width: int) -> None:
    """`leaves` has label, size, group (for the colour) and key; the branch with the lowest key goes on top."""
    merges = tree.select("left", "right", "height", "size").to_numpy().astype(float)
    key = leaves["key"].to_numpy()
    members = [[leaf] for leaf in range(leaves.height)]
    for merge in merges:
        merge[:2] = sorted(merge[:2], key=lambda node: key[members[int(node)]].min())
        members.append(members[int(merge[0])] + members[int(merge[1])])
    nodes = [0]
    if len(merges):
        layout = dendrogram(merges, rows, "lastp", no_plot=True)
        # SciPy puts its leaves at 5, 15, 25, ...
        links = np.stack([layout["dcoord"], (np.array(layout["icoord"]) - 5) / 10], axis=-1)
        axes.add_collection(LineCollection(list(links), colors=GREY, linewidths=1))
        nodes = layout["leaves"]
    firsts = [min(members[node], key=lambda leaf: key[leaf]) for node in nodes]
    others = [int(leaves["size"].gather(members[node]).sum()) - 1 for node in nodes]
    names = leaves["label"].to_list()
    full, brief = figures.shortened(names, width), figures.shortened(names, width - 7)
    labels = [
        f"{brief[names[leaf]]} (+{more:,})" if more else full[names[leaf]]
        for leaf, more in zip(firsts, others, strict=True)
    ]
    groups = [leaves["group"].gather(members[node]).unique() for node in nodes]
    colours = [figures.colour(group[0]) if len(group) == 1 else "white" for group in groups]
    axes.scatter([0] * len(nodes), range(len(nodes)), 26, colours, edgecolors=GREY, linewidths=0.5, zorder=3)
    figures.name_rows(axes, labels)
    axes.set_xlim(-0.025, max(1.0, merges[:, 2].max(initial=0)) + 0.01)
    axes.spines["left"].set_visible(False)
