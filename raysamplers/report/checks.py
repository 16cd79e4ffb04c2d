"""The plot of `Fit.check`: what was seen, against what the model expects."""

from typing import Any

import polars as pl

from raysamplers.posterior import checking
from raysamplers.posterior.tables import Posterior
from raysamplers.report import figures
from raysamplers.report.figures import COLOURS, GREY, INK, ROW, Plot

_ROWS = 10
_TITLES = {
    checking.FIRST: "Share of first choices",
    checking.PAIR: "Share who prefer the first of two items",
    checking.DISTANCE: "Distance between two rankers, from 0 to 1",
}


def check(fit: Posterior, *, top: Any = None) -> Plot:
    """A panel for each statistic, with its `top` most surprising comparisons."""
    table, most = checking.usual(fit).table, figures.row_count(_ROWS if top is None else top, 2**62)
    miss = (pl.col("observed") - (pl.col("lower") + pl.col("upper")) / 2).abs()
    parts = table.partition_by("statistic")
    shown = [own.sort(~pl.col("flagged"), "p_value", -miss, maintain_order=True).head(most) for own in parts]
    heights = [own.height * ROW + 0.25 for own in shown]
    title = figures.titled("Seen and expected", (sum(map(len, shown)), table.height, "comparisons"))
    figure = figures.blank(title, sum(heights) + 0.5 * len(shown) + 0.25)
    every = list(figure.subplots(len(shown), squeeze=False, height_ratios=heights).ravel())
    for axes, own in zip(every, shown, strict=True):
        own = own.sort("observed", descending=True, maintain_order=True)
        short, rows = figures.shortened(own["label"].to_list()), range(own.height)
        axes.hlines(rows, own["lower"], own["upper"], colors=GREY, linewidth=7, alpha=0.35, capstyle="round")
        for flagged, marker, colour in ((False, "o", INK), (True, "X", COLOURS[3])):
            at = (own["flagged"] == flagged).arg_true()
            axes.scatter(
                own["observed"][at], at, s=22 + 30 * flagged, c=colour, marker=marker, linewidths=0, zorder=3
            )
        figures.name_rows(axes, [short[label] for label in own["label"]])
        axes.grid(linewidth=0.6)
        axes.set_title(_TITLES[own["statistic"][0]])
    figures.explain(figure, every, "Dot: seen. Bar: 95% of the simulated data sets. Red cross: misfit")
    return figure
