"""Plots of the rankers' covariates: how they move the items, and who is in each cluster."""

from typing import Any

import polars as pl

from raysamplers.posterior.summaries import leading
from raysamplers.posterior.tables import Posterior
from raysamplers.posterior.words import CLEAREST
from raysamplers.report import figures
from raysamplers.report.figures import COLOURS, GREY, INK, ROW, Plot

_MOST_PANELS = 12


def ranker_effects(fit: Posterior, *, top: Any = None) -> Plot:
    """For each covariate, the items that it most clearly moves."""
    table = leading(fit.tables["ranker_effects"]).with_columns(label="item", overall=0.0)
    title, text = (
        "How rankers differ",
        "Change in score for one unit (mean and 95% interval; grey if that includes 0)",
    )
    return _panels(table.sort(CLEAREST, maintain_order=True), title, text, top)


def cluster_covariates(fit: Posterior, *, top: Any = None) -> Plot:
    """Each covariate's mean, or each value's share, in each cluster."""
    table = leading(fit.tables["cluster_covariates"]).with_columns(label=pl.format("Cluster {}", "cluster"))
    return _panels(
        table, "Who is in each cluster", "Mean or share (95% interval); the line is for all rankers", top
    )


def _panels(table: pl.DataFrame, title: str, text: str, top: Any) -> Plot:
    names, labels = (
        table["covariate"].unique(maintain_order=True).to_list(),
        table["label"].unique().to_list(),
    )
    shown = sorted(names[:_MOST_PANELS])
    rows, short = figures.row_count(top, len(labels), len(shown)), figures.shortened([*labels, *shown], 34)
    title = figures.titled(title, (len(shown), len(names), "covariates"), (rows, len(labels), "rows"))
    figure, every = figures.panels(title, len(shown), rows * ROW + 0.7)
    for axes, name in zip(every, shown, strict=True):
        own = table.filter(covariate=name).head(rows)
        own, usual = own if "cluster" in own.columns else own.sort("mean", descending=True), own["overall"][0]
        colours = [COLOURS[0] if clear else GREY for clear in (own["lower"] > usual) | (own["upper"] < usual)]
        figures.intervals(
            axes, [short[label] for label in own["label"]], own["mean", "lower", "upper"], colours
        )
        axes.axvline(usual, color=INK, linewidth=0.8)
        axes.set_title(short[name])
        axes.locator_params("x", nbins=5, steps=figures.STEPS)
    figures.explain(figure, every, text)
    return figure
