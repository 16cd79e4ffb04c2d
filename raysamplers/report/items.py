"""Plots of the items: their ranks, scores and relevance, and the effects of their covariates."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.colors import LinearSegmentedColormap, PowerNorm

from raysamplers.options import whole
from raysamplers.posterior.summaries import leading
from raysamplers.posterior.tables import Posterior
from raysamplers.posterior.words import share
from raysamplers.report import figures
from raysamplers.report.figures import COLOURS, GREY, INK, ROW, Plot

SHADES = LinearSegmentedColormap.from_list("raysamplers", ["#ffffff", "#92bddf", COLOURS[0], "#0b2a50"])


def consensus(
    fit: Posterior, *, cluster: Any = None, top: Any = None, level: float = 0.95, method: str | None = None
) -> Plot:
    """Each cluster's best items, with an interval for each rank."""
    table = leading(fit.consensus(method, level=level))
    figure, parts = figures.cluster_panels(fit, table, "Consensus", cluster, top)
    _ranks(figure, parts, level)
    return figure


def overall(fit: Posterior, *, top: Any = None) -> Plot:
    """The consensus over all clusters."""
    figure, axes, rows = _single(
        leading(fit.tables["overall"]).sort("rank"), "Consensus over all clusters", top
    )
    _ranks(figure, [(axes, rows, COLOURS[0])], 0.95)
    return figure


def rank_probabilities(fit: Posterior, *, cluster: Any = None, top: Any = None) -> Plot:
    """A heat map of items against ranks."""
    position = {item: at for at, item in enumerate(fit.data.items)}
    table = fit.consensus().with_columns(position=pl.col("item").replace_strict(position))
    figure, parts = figures.cluster_panels(fit, table, "Probability of each rank", cluster, top)
    last, n = _last_rank(parts), fit.data.n_items
    grids = []
    for _, rows, _ in parts:
        ranks = fit.results.leading_rho[:, rows["cluster"][0] - 1, rows["position"].to_numpy()]
        grids.append(np.array([np.bincount(own - 1, minlength=n)[:last] for own in ranks.T]) / len(ranks))
    darkest = min(limit for limit in (0.04, 0.2, 1) if limit >= np.max(grids))
    # The square root keeps small probabilities visible.
    norm = PowerNorm(0.5, 0, darkest)
    for (axes, rows, _), shares in zip(parts, grids, strict=True):
        image = axes.imshow(
            shares, SHADES, norm, aspect="auto", extent=(0.5, last + 0.5, rows.height - 0.5, -0.5)
        )
        image.set_interpolation("nearest")
        figures.name_rows(axes, rows["item"].to_list())
        figures.rank_axis(axes, last, len(parts) == 1)
    every = [axes for axes, _, _ in parts]
    height = figure.get_figheight()
    scale = figure.colorbar(image, ax=every, shrink=min(1, 3 / height), pad=0.02, anchor=(0, 1))
    scale.set_ticks([darkest * part for part in (0, 0.05, 0.25, 0.5, 1)])
    scale.ax.spines["outline"].set_visible(False)
    figures.explain(figure, every, "Rank (1 is best)")
    return figure


def top_k(fit: Posterior, *, k: Any = None, cluster: Any = None, top: Any = None) -> Plot:
    """Each item's probability of being among the best `k`."""
    n = fit.data.n_items
    k = min(whole("k", k), n) if k is not None else 1 if n <= 5 else 3 if n <= 12 else 5 if n <= 20 else 10
    table = leading(fit.top_k(k)).join(fit.consensus().select("cluster", "item", "rank"), ["cluster", "item"])
    table, count = (
        table.sort(-pl.col("probability"), "rank"),
        len(figures.chosen_clusters(fit, cluster, ordered=True)),
    )
    if top is None:
        contenders = table.filter(pl.col("probability") >= 0.005)["cluster"].unique_counts().to_numpy()
        top = min(int(contenders.max(initial=k)) + 2, max(figures.row_count(None, n, count), k + 5))
    title = "Probability of being first" if k == 1 else f"Probability of being in the top {k}"
    figure, parts = figures.cluster_panels(fit, table, title, cluster, top)
    for axes, rows, colour in parts:
        figures.bars(axes, rows["item"].to_list(), rows["probability"], colour)
    figures.explain(figure, [axes for axes, _, _ in parts], "Posterior probability")
    return figure


def profiles(fit: Posterior, *, cluster: Any = None, top: Any = None) -> Plot:
    """The clusters side by side: each one's rank of the items that some cluster likes best."""
    clusters, shares = (
        figures.chosen_clusters(fit, cluster, ordered=True),
        fit.results.cluster_shares(fit.data),
    )
    n = fit.data.n_items
    table = leading(fit.consensus()).sort("cluster", "item")
    names, at = table["item"][:n].to_list(), np.array(clusters) - 1
    ranks = table["rank"].to_numpy().reshape(-1, n)[at]
    mean = shares[at] @ ranks
    liked = np.lexsort((mean, ranks.min(axis=0)))[: figures.row_count(top, n)]
    liked = liked[np.argsort(mean[liked], kind="stable")]
    title = figures.titled(
        "How the clusters differ", (len(liked), n, "items"), (len(clusters), len(shares), "clusters")
    )
    figure, (axes,) = figures.panels(title, 1, len(liked) * ROW * 1.15 + 0.7)
    depth = 1 - np.log(ranks.T[liked]) / np.log(n) if n > 20 else 1 - (ranks.T[liked] - 1) / (n - 1)
    edges = np.arange(len(clusters) + 1) - 0.5, np.arange(len(liked) + 1) - 0.5
    axes.pcolormesh(*edges, depth, cmap=SHADES, vmin=-0.06, vmax=1.25, edgecolors="white", linewidth=1)
    for (row, column), rank in np.ndenumerate(ranks.T[liked]):
        ink = "white" if depth[row, column] > 0.6 else INK
        axes.text(
            column, row, rank, ha="center", va="center_baseline", color=ink, fontsize=8, in_layout=False
        )
    short = figures.shortened(names, 44 if len(clusters) <= 6 else 32)
    figures.name_rows(axes, [short[names[item]] for item in liked])
    word = "Cluster " if len(clusters) <= 6 else ""
    axes.set_xticks(range(len(clusters)), [f"{word}{c}\n{share(shares[c - 1])}" for c in clusters])
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    axes.set_xlabel("Rank in each cluster (1 is best), under its share of the rankers")
    return figure


def scores(fit: Posterior, *, cluster: Any = None, top: Any = None) -> Plot:
    """The items' scores, highest first."""
    table = leading(fit.tables["scores"]).sort("mean", descending=True, maintain_order=True)
    figure, parts = figures.cluster_panels(fit, table, "Item scores", cluster, top)
    for axes, rows, colour in parts:
        figures.intervals(axes, rows["item"].to_list(), rows["mean", "lower", "upper"], colour)
        axes.locator_params("x", nbins=8 if len(parts) == 1 else 4, steps=figures.STEPS)
    figures.explain(figure, [axes for axes, _, _ in parts], "Score; higher is better (mean and 95% interval)")
    return figure


def effects(fit: Posterior, *, cluster: Any = None, top: Any = None) -> Plot:
    """The covariates' effects, largest first. Those whose interval holds zero are grey."""
    table = leading(fit.tables["effects"]).sort(-pl.col("mean").abs(), maintain_order=True)
    figure, parts = figures.cluster_panels(fit, table, "Covariate effects", cluster, top, "covariate")
    for axes, rows, colour in parts:
        rows = rows.sort("mean", descending=True)
        colours = [colour if clear else GREY for clear in (rows["lower"] > 0) | (rows["upper"] < 0)]
        figures.intervals(axes, rows["covariate"].to_list(), rows["mean", "lower", "upper"], colours)
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.locator_params("x", nbins=8 if len(parts) == 1 else 4, steps=figures.STEPS)
    text = "Effect of one standard deviation (mean and 95% interval; grey if that includes 0)"
    figures.explain(figure, [axes for axes, _, _ in parts], text)
    return figure


def relevance(fit: Posterior, *, top: Any = None) -> Plot:
    """Each item's probability of being relevant, highest first."""
    table = leading(fit.tables["relevance"]).sort("probability", descending=True, maintain_order=True)
    figure, axes, rows = _single(table, "Probability of being relevant", top)
    figures.bars(axes, rows["item"].to_list(), rows["probability"], COLOURS[0])
    axes.set_xlabel("Posterior probability")
    return figure


def _single(table: pl.DataFrame, title: str, top: Any) -> tuple[Plot, Any, pl.DataFrame]:
    rows, short = figures.row_count(top, table.height), figures.shortened(table["item"].to_list())
    figure, (axes,) = figures.panels(
        figures.titled(title, (rows, table.height, "items")), 1, rows * ROW + 0.5
    )
    return figure, axes, table.head(rows).with_columns(pl.col("item").replace_strict(short))


def _last_rank(parts: list[tuple[Any, pl.DataFrame, str]]) -> int:
    return max(max(*rows["upper"], rows.height) for _, rows, _ in parts)


def _ranks(figure: Plot, parts: list[tuple[Any, pl.DataFrame, str]], level: float) -> None:
    last = max(_last_rank(parts), *(int(np.ceil(max(rows["mean_rank"]))) for _, rows, _ in parts))
    for axes, rows, colour in parts:
        figures.intervals(axes, rows["item"].to_list(), rows["mean_rank", "lower", "upper"], colour)
        figures.rank_axis(axes, last, len(parts) == 1)
    text = f"Rank; 1 is best (mean and {100 * level:g}% interval)"
    figures.explain(figure, [axes for axes, _, _ in parts], text)
