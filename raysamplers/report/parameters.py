"""Plots of the draws themselves: traces, and the posterior of each parameter."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter1d

from raysamplers.errors import InputError
from raysamplers.options import choice, whole
from raysamplers.posterior.summaries import series
from raysamplers.posterior.tables import Posterior
from raysamplers.report import figures
from raysamplers.report.figures import COLOURS, GREY, Plot

_TRACES, _LABELLED_TRACES, _POINTS = 8, 2, 500
_MOST_BARS = 40


def scalars(fit: Posterior) -> list[str]:
    """The parameters with one value, or one per cluster. A lone cluster's weight says nothing."""
    names = [name for name in fit.draws if set(fit.results.dims[name]) <= {"cluster"}]
    return [name for name in names if name != "tau" or len(fit.results.clusters) > 1]


def traces(fit: Posterior, *, parameter: Any = None, cluster: Any = None, top: Any = None) -> Plot:
    """Each chain's path. Where there are more than `top` values, it shows those with the highest R-hat."""
    names = _names(parameter, list(fit.draws)) if parameter is not None else [*scalars(fit), "rho"]
    if parameter is None:
        checked = fit.results.diagnostics.filter(pl.col("r_hat").is_not_null())["parameter"].unique()
        names += [name for name in fit.draws if name in checked and name not in names]
    parts = list(series(fit.results, names, fit.results.labels(fit.data)))
    keys = pl.concat(own.with_row_index("column").with_columns(part=at) for at, (own, _) in enumerate(parts))
    keys = keys.join(fit.results.diagnostics, ["parameter", "cluster", "label"], "left", nulls_equal=True)
    if cluster is not None:
        keys = keys.filter(pl.col("cluster").is_in(figures.chosen_clusters(fit, cluster)).fill_null(True))
    available, count = keys.height, _TRACES if top is None else whole("top", top)
    keys = keys.sort(-pl.col("r_hat"), "part", "column", nulls_last=True)
    if parameter is None:
        # Values per item outnumber the others, and would leave them no panel.
        single, per_item = (keys.filter(pl.col("label").is_null() == flag) for flag in (True, False))
        room = max(min(_LABELLED_TRACES, count // 2), count - single.height)
        keys = pl.concat([per_item.head(room), single])
    keys = keys.head(count).sort(pl.col("label").is_not_null(), "part", "column")
    figure, every = figures.panels(
        figures.titled("Traces", (keys.height, available, "values")), keys.height, 1.6
    )
    short = figures.shortened([*fit.data.items, *keys["label"].drop_nulls()], 24)
    for axes, row in zip(every, keys.iter_rows(named=True), strict=True):
        _trace(axes, parts[row["part"]][1][:, :, row["column"]])
        name = "rank" if row["parameter"] == "rho" else row["parameter"]
        name += f" of {short[row['label']]}" if row["label"] else ""
        name += f", cluster {row['cluster']}" if row["cluster"] and len(fit.results.clusters) > 1 else ""
        axes.set_title(name, fontsize=9)
        if row["r_hat"] is not None:
            axes.set_ylabel(f"R-hat {row['r_hat']:.3f}" if row["r_hat"] < 10 else "R-hat > 10", fontsize=8)
    figure.align_ylabels()
    figures.explain(figure, every, "Draw (a colour for each chain)")
    return figure


def parameters(fit: Posterior, *, parameter: Any = None, cluster: Any = None) -> Plot:
    """The posterior of each parameter that has one value, or one per cluster."""
    names = scalars(fit) if parameter is None else _names(parameter, scalars(fit))
    clusters = figures.chosen_clusters(fit, cluster)
    title = f"Posterior of {names[0]}" if len(names) == 1 else "Posterior of the parameters"
    title = figures.titled(title, (len(clusters), len(fit.results.clusters), "clusters"))
    by_cluster = len(fit.results.clusters) > 1 and any(fit.results.dims[name] for name in names)
    figure, every = figures.panels(
        title, len(names), 2.4 if len(names) == 1 else 1.8, 2 if len(names) == 4 else 3
    )
    for axes, name in zip(every, names, strict=True):
        values = fit.results.resampled.get(name, fit.draws[name].reshape(-1, *fit.draws[name].shape[2:]))
        values = values.reshape(len(values), -1)
        if fit.results.dims[name]:
            _densities(axes, values[:, np.array(clusters) - 1], [figures.colour(c) for c in clusters])
        else:
            _densities(axes, values, [GREY if by_cluster else COLOURS[0]])
        axes.set(xlabel=name, yticks=[], ylim=(0, None))
        axes.xaxis.label.set_color(figures.INK)
        axes.spines["left"].set_visible(False)
    if by_cluster:
        keys = [Line2D([], [], color=figures.colour(c), label=f"Cluster {c}") for c in clusters]
        figure.legend(handles=keys, loc="outside lower center", ncols=min(len(keys), 5))
    return figure


def alpha(fit: Posterior, *, cluster: Any = None) -> Plot:
    """The posterior of the Mallows scale."""
    return parameters(fit, parameter="alpha", cluster=cluster)


def _names(parameter: Any, known: list[str]) -> list[str]:
    asked = list(parameter) if isinstance(parameter, list | tuple) else [parameter]
    if not asked:
        raise InputError(f"parameter needs one or more of: {', '.join(known)}.")
    return list(dict.fromkeys(choice("parameter", name, known) for name in asked))


def _trace(axes: Axes, chains: np.ndarray) -> None:
    draws = np.arange(0, chains.shape[1], -(-chains.shape[1] // _POINTS))
    marker = "." if len(draws) < 20 else ""
    for chain, values in enumerate(chains):
        colour = COLOURS[chain % len(COLOURS)]
        axes.plot(draws + 1, values[draws], color=colour, lw=0.6, alpha=0.65, marker=marker, rasterized=True)
    whole_numbers = np.issubdtype(chains.dtype, np.integer)
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=figures.STEPS, integer=whole_numbers, min_n_ticks=1))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1, steps=figures.STEPS))
    axes.tick_params(labelsize=8)
    axes.yaxis.set_major_formatter(figures.NUMBERS)
    axes.margins(x=0.01)


def _densities(axes: Axes, values: np.ndarray, colours: list[str]) -> None:
    """A curve for each column of (draw, column), or bars if only a few values ever occur."""
    whole_numbers = bool(np.issubdtype(values.dtype, np.integer))
    columns = [column[np.isfinite(column)].astype(np.float64).round(12) for column in values.T]
    seen = np.unique(np.concatenate(columns))
    gap = float(np.median(np.diff(seen))) if len(seen) > 1 else 1.0
    discrete = len(seen) <= _MOST_BARS and (whole_numbers or 1 < len(seen) <= values.size / 4)
    for at, (column, colour) in enumerate(zip(columns, colours, strict=True)):
        if discrete:
            own, times = np.unique(column, return_counts=True)
            width = 0.8 * gap / len(columns)
            axes.bar(own + (at + 0.5) * width - 0.4 * gap, times / len(column), width, color=colour)
        elif len(column):
            _curve(axes, column, gap, colour)
    if discrete and len(seen):
        axes.set_xlim(seen[0] - 1.5 * gap, seen[-1] + 1.5 * gap)
    ticks = 3 if np.abs(seen).max(initial=0) >= 1e4 else 6
    axes.xaxis.set_major_formatter(figures.NUMBERS)
    axes.xaxis.set_major_locator(
        MaxNLocator(ticks, steps=figures.STEPS, integer=whole_numbers, min_n_ticks=1)
    )
    axes.tick_params(labelsize=8)


def _curve(axes: Axes, values: np.ndarray, gap: float, colour: str) -> None:
    low, first, third, high = np.quantile(values, [0.001, 0.25, 0.75, 0.999], method="inverted_cdf")
    if high - low <= 1e-9 * abs(high):
        axes.axvline(high, color=colour, linewidth=2)
        return
    density, edges = np.histogram(values, 160, (low, high), density=True)
    # Silverman's bandwidth, widened to the `gap` between values that lie on a grid.
    bandwidth = max(0.9 * min(values.std(), (third - first) / 1.34) * len(values) ** -0.2, 0.7 * gap)
    # The filter reflects at the ends, which suits bounded parameters.
    density = gaussian_filter1d(density, float(np.clip(bandwidth / (edges[1] - edges[0]), 1, 40)))
    centres = (edges[1:] + edges[:-1]) / 2
    axes.fill_between(centres, density, color=colour, alpha=0.18, linewidth=0)
    axes.plot(centres, density, color=colour, linewidth=1.4)
