"""The plot of scores over time."""

from typing import Any

import polars as pl

from raysamplers.errors import InputError
from raysamplers.options import choice, whole
from raysamplers.posterior.tables import Posterior
from raysamplers.report import figures
from raysamplers.report.figures import COLOURS, GREY, Plot

_SHOWN, _MOST = 8, 40


def history(fit: Posterior, *, top: Any = None, items: Any = None) -> Plot:
    """A panel for each of today's leaders, or of some `items`, with its path in a band."""
    today = fit.tables["history"].unique("item", keep="last").sort("mean", "item", descending=True)
    names = today["item"][: _SHOWN if top is None else whole("top", top)].to_list()
    if items is not None:
        names = [
            choice("items", str(item), fit.data.items)
            for item in ([items] if isinstance(items, str) else items)
        ]
    if not 0 < len(names) <= _MOST:
        raise InputError(f"The plot 'history' shows from 1 to {_MOST} items. Ask for so many.")
    table, short = fit.tables["history"].filter(pl.col("item").is_in(names)), figures.shortened(names, 30)
    figure, every = figures.panels(
        figures.titled("Scores over time", (len(names), fit.data.n_items, "items")), len(names), 1.7
    )
    first, last = table["time"].min(), fit.tables["history"]["time"].max()
    for axes, name in zip(every, names, strict=True):
        own = table.filter(item=name)
        axes.fill_between(own["time"], own["lower"], own["upper"], color=COLOURS[0], alpha=0.25, linewidth=0)
        axes.plot(own["time"], own["mean"], color=COLOURS[0], marker="o" * (own.height == 1) or None)
        axes.axhline(0, color=GREY, linewidth=0.6)
        if first != last:
            axes.set(xlim=(first, last))
        axes.set(ylim=(table["lower"].min(), table["upper"].max()))
        axes.set_title(short[name], fontsize=9)
        axes.tick_params("x", labelrotation=30, labelsize=7)
    figures.explain(figure, every, "Score, with a 95% band; 0 is today's average")
    return figure
