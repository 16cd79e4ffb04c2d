"""Plots of a `Comparison`."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from raysamplers.report import figures
from raysamplers.report.figures import COLOURS, GREY, INK, ROW, Plot

_FEWEST_QUESTIONS = 20
_MEASURES = {
    "log_loss": "Held-out log loss",
    "distance": "Within-cluster distance",
    "misfit": "Reversed preferences",
}


class Comparison(Protocol):
    """What is read of the result of `compare`."""

    @property
    def models(self) -> list[Any]: ...
    def scores(self) -> pl.DataFrame: ...
    def calibration(self) -> pl.DataFrame: ...


def scores(comparison: Comparison) -> Plot:
    """Each model's held-out loss and, for a model tried with several numbers of clusters, its curves."""
    table = comparison.scores().with_columns(
        family=pl.Series([_family(model) for model in comparison.models]),
        error=2 * pl.col("standard_error"),
        trusted=pl.col("verdict") == "Converged",
    )
    swept = table.filter(pl.col("clusters").n_unique().over("family") > 1)
    listed = swept.is_empty() or table["family"].n_unique() > 1
    heights = [table.height * ROW * 1.2 + 0.9] * listed + [2.9] * (not swept.is_empty())
    figure = figures.blank("Model comparison" if listed else "Number of clusters", sum(heights))
    parts = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights).ravel()
    if listed:
        _rows(parts[0].subplots(), table.sort("log_loss", maintain_order=True))
    if not swept.is_empty():
        measures = [name for name in _MEASURES if swept[name].fill_null(0).abs().sum()]
        every = parts[-1].subplots(1, len(measures), squeeze=False).ravel()
        for axes, measure in zip(every, measures, strict=True):
            _curves(axes, swept, measure)
        if swept["family"].n_unique() > 1:
            keys = every[0].get_legend_handles_labels()
            parts[-1].legend(*keys, loc="outside upper center", ncols=3, fontsize=8)
    text = "Lower is better. Bars: two standard errors of the difference from the best."
    parts[-1].supxlabel(
        text + ("" if table["trusted"].all() else " Hollow: the fit has warnings."), size=9, color=GREY
    )
    return figure


def calibration(comparison: Comparison) -> Plot:
    """How often predictions of each confidence were right, for the ten best models."""
    table = comparison.calibration()
    names = comparison.scores().sort("log_loss", maintain_order=True)["model"].unique(maintain_order=True)
    best, short = names[: len(COLOURS)], figures.shortened(names.to_list())
    figure, (axes,) = figures.panels(figures.titled("Calibration", (len(best), len(names), "models")), 1, 4.4)
    axes.plot([0.5, 1], [0.5, 1], color=INK, linewidth=0.8, linestyle="--", label="Perfectly calibrated")
    for name, colour in zip(best, COLOURS, strict=False):
        own = _pooled(table.filter(pl.col("model") == name).sort("predicted"))
        area = 6 + 90 * own["questions"].to_numpy() / max(own["questions"])
        axes.plot(own["predicted"], own["observed"], color=colour, linewidth=1.2, label=short[name])
        axes.scatter(own["predicted"], own["observed"], area, colour, alpha=0.8, linewidths=0, zorder=3)
    axes.set(
        xlabel="Predicted probability (a larger dot has more comparisons)", ylabel="Share that were right"
    )
    axes.grid(linewidth=0.6)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0, fontsize=8)
    return figure


def _pooled(bands: pl.DataFrame) -> pl.DataFrame:
    """The bands, with neighbours merged until each has enough comparisons to say something."""
    groups, group, size, left = [], 0, 0, bands["questions"].sum()
    for count in bands["questions"]:
        if size >= _FEWEST_QUESTIONS and left >= _FEWEST_QUESTIONS:
            group, size = group + 1, 0
        groups.append(group)
        size, left = size + count, left - count
    weight = pl.col("questions")
    means = (pl.col("predicted", "observed") * weight).sum() / weight.sum()
    return bands.group_by(pl.Series("group", groups), maintain_order=True).agg(means, weight.sum())


def _family(model: Any) -> str:
    return repr(replace(model, clusters=1) if hasattr(model, "clusters") else model).replace("clusters=1", "")


def _rows(axes: Axes, table: pl.DataFrame) -> None:
    short, loss = figures.shortened(table["model"].to_list(), 52), table["log_loss"]
    labels = [short[name] for name in table["model"]]
    spans = table.select("log_loss", lower=loss - table["error"], upper=loss + table["error"])
    figures.intervals(axes, labels, spans, COLOURS[0])
    doubtful = np.flatnonzero(~table["trusted"].to_numpy())
    axes.scatter(loss.gather(doubtful), doubtful, 26, "white", edgecolors=COLOURS[0], zorder=4)
    axes.axvline(loss[0], color=INK, linewidth=0.8, linestyle="--")
    axes.locator_params("x", nbins=6)
    axes.set_xlabel(_MEASURES["log_loss"])


def _curves(axes: Axes, table: pl.DataFrame, measure: str) -> None:
    short = figures.shortened(table["family"].to_list(), 32)
    for at, (family, label) in enumerate(short.items()):
        own = table.filter(pl.col("family") == family).drop_nulls(measure).sort("clusters")
        colour = COLOURS[at % len(COLOURS)]
        # Several models' bars stand side by side.
        shift = (at - (len(short) - 1) / 2) * 0.25 / len(short) if measure == "log_loss" else 0
        own = own.with_columns(pl.col("clusters") + shift)
        axes.plot(own["clusters"], own[measure], color=colour, linewidth=1.4, label=label)
        if measure == "log_loss":
            lower, upper = own[measure] - own["error"], own[measure] + own["error"]
            axes.vlines(own["clusters"], lower, upper, colour, linewidth=6, alpha=0.3, capstyle="round")
        faces = [colour if trusted else "white" for trusted in own["trusted"]]
        axes.scatter(own["clusters"], own[measure], 24, faces, edgecolors=colour, zorder=3)
    if measure != "log_loss":
        axes.yaxis.set_major_formatter(figures.NUMBERS)
    axes.xaxis.set_major_locator(MaxNLocator(11, integer=True, steps=figures.STEPS))
    axes.set(title=_MEASURES[measure], xlabel="Clusters")
    axes.grid(axis="y", linewidth=0.6)
