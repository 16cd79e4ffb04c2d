"""What all plots share: the figure, its style, and labels that fit."""

import functools
import io
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.ticker import MaxNLocator
from rich.cells import cell_len

from raysamplers.errors import InputError
from raysamplers.options import whole
from raysamplers.posterior.tables import Posterior
from raysamplers.posterior.words import cluster_name
from raysamplers.text import printable

WIDTH, ROW, THIN_ROW = 8.6, 0.215, 0.18  # inches
INK, GREY, PALE = "#22272e", "#68717d", "#e4e7eb"
COLOURS = [
    "#2166ac", "#e0821a", "#1b9470", "#c8433b", "#7d5bb0", "#8c6239", "#d470ad", "#4fb0d8", "#a3a524", "#4a5560",
]  # fmt: skip
STEPS = [1, 2, 5, 10]  # between ticks
NUMBERS = "{x:,.10g}"  # a tick with thousands marked

# Fonts with the scripts that matplotlib's own lacks. Those that are installed fill its gaps.
_FALLBACKS = (
    "Noto Sans CJK SC", "Noto Sans CJK JP", "Source Han Sans", "WenQuanYi Zen Hei", "Droid Sans Fallback",
    "Arial Unicode MS", "Hiragino Sans", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI",
    "Leelawadee UI", "Noto Sans Devanagari", "Noto Sans Bengali", "Noto Sans Tamil", "Noto Sans Thai",
)  # fmt: skip


@functools.cache
def _style() -> dict[Any, Any]:
    installed = {font.name for font in fontManager.ttflist}
    return {
        "font.family": ["sans-serif", *(name for name in _FALLBACKS if name in installed)],
        "font.sans-serif": ["DejaVu Sans", "Verdana"],
        "font.size": 9,
        "text.parse_math": False,
        "text.usetex": False,
        "text.color": INK,
        "axes.formatter.use_mathtext": False,
        "axes.formatter.useoffset": False,
        "axes.formatter.limits": (-5, 9),
        "axes.axisbelow": True,
        "axes.edgecolor": "#b8bec6",
        "axes.labelcolor": GREY,
        "axes.spines.right": False,
        "axes.spines.top": False,
        "axes.titlelocation": "left",
        "axes.titlesize": 9.5,
        "figure.constrained_layout.hspace": 0.04,
        "figure.constrained_layout.wspace": 0.04,
        "grid.color": PALE,
        "legend.frameon": False,
        "savefig.facecolor": "auto",
        "xtick.color": "#b8bec6",
        "ytick.color": "#b8bec6",
        "xtick.labelcolor": INK,
        "ytick.labelcolor": INK,
    }


@contextmanager
def styled() -> Iterator[None]:
    """Our style for the length of the block, and no warning about a character that no font has."""
    with matplotlib.rc_context(_style()), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support")
        yield


class Plot(Figure):
    """A figure that needs no pyplot. Matplotlib makes ticks and finds glyphs late, so drawing is styled too."""

    def draw(self, renderer: Any) -> None:
        with styled():
            super().draw(renderer)

    def get_tightbbox(self, *args: Any, **options: Any) -> Any:
        with styled():
            return super().get_tightbbox(*args, **options)

    def savefig(self, *args: Any, **options: Any) -> None:
        with styled():
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def blank(title: str, height: float) -> Plot:
    """A figure with a title and `height` inches below it."""
    figure = Plot((WIDTH, height + 0.35), dpi=110, layout="constrained")
    figure.suptitle(title, x=0.008, ha="left", fontsize=11.5, fontweight="bold")
    return figure


def panels(title: str, count: int, height: float, columns: int = 2) -> tuple[Plot, list[Axes]]:
    """A figure with `count` panels, each `height` inches high with its labels."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = blank(title, rows * height + 0.25)
    axes = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def explain(figure: Plot, axes: list[Axes], text: str) -> None:
    """The label of the x axis, once for all panels."""
    if len(axes) == 1:
        axes[0].set_xlabel(text)
    else:
        figure.supxlabel(text, fontsize=9, color=GREY)


def colour(cluster: int) -> str:
    """A cluster's colour, which is the same in every plot."""
    return COLOURS[cluster - 1] if cluster <= len(COLOURS) else GREY


def name_rows(axes: Axes, labels: Sequence[str]) -> None:
    """Rows 0, 1, ... from the top, with their labels."""
    axes.set_yticks(range(len(labels)), labels, parse_math=False, usetex=False)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)


def intervals(axes: Axes, labels: Sequence[str], spans: pl.DataFrame, colours: Any) -> None:
    """A row for each label, with a dot and a bar. The columns of `spans` are the centre and the two ends."""
    rows, (centre, lower, upper) = np.arange(len(labels)), spans.to_numpy().T
    axes.hlines(rows, lower, upper, colors=colours, linewidth=6, alpha=0.35, capstyle="round")
    axes.scatter(centre, rows, s=22, c=colours, linewidths=0, zorder=3)
    name_rows(axes, labels)
    axes.grid(linewidth=0.6)
    axes.spines["left"].set_visible(False)


def bars(axes: Axes, labels: Sequence[str], probabilities: Any, fill: str) -> None:
    """A row for each label, with a bar from 0 to its probability."""
    drawn = axes.barh(range(len(labels)), probabilities, 0.68, color=fill)
    axes.bar_label(drawn, fmt="%.2f", padding=3, fontsize=8, color=GREY)
    name_rows(axes, labels)
    axes.set(xlim=(0, 1.16))
    axes.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
    axes.spines["bottom"].set_bounds(0, 1)


def rank_axis(axes: Axes, last: int, alone: bool) -> None:
    """Ranks from 1 to `last` along x. A panel that is `alone` has room for more ticks."""
    ticks = last if last <= (24 if alone else 10) else 10 if alone else 4
    marks = np.asarray(MaxNLocator(ticks, integer=True, steps=STEPS).tick_values(0, last))
    axes.set_xticks(np.union1d(marks[(marks >= 1) & (marks <= last)], [1]).astype(int))
    margin = max(0.5, last / 60)
    axes.set_xlim(1 - margin, last + margin)


def chosen_clusters(fit: Posterior, cluster: Any, *, ordered: bool = False) -> list[int]:
    """The clusters that the option `cluster` asks for: one, several, or by default the heaviest ten.

    A plot of their orders passes over those that have none, unless that is all of them.
    """
    known = fit.results.clusters
    if cluster is None:
        shown = [number for number in known if not (ordered and number in fit.results.orderless)]
        return list(shown or known)[: len(COLOURS)]
    asked = list(cluster) if isinstance(cluster, Iterable) and not isinstance(cluster, str) else [cluster]
    if not asked or max(whole("cluster", number) for number in asked) > len(known):
        raise InputError(f"cluster must be one or more numbers from 1 to {len(known)}, not {cluster!r}.")
    return [int(number) for number in dict.fromkeys(asked)]


def row_count(top: Any, available: int, panel_count: int = 1) -> int:
    """The rows that the option `top` asks for. By default a plot with more panels has fewer in each."""
    default = 32 if panel_count == 1 else 25 if panel_count == 2 else 15 if panel_count <= 4 else 10
    if top is None:
        return available if available <= 1.25 * default else default
    return min(whole("top", top), available)


def titled(title: str, *parts: tuple[int, int, str]) -> str:
    """The title, and what is left out: each part is (shown, available, noun)."""
    cuts = [f"{shown:,} of {available:,} {noun}" for shown, available, noun in parts if shown < available]
    return f"{title} ({'; '.join(cuts)})" if cuts else title


def cluster_panels(
    fit: Posterior, table: pl.DataFrame, title: str, cluster: Any, top: Any, column: str = "item"
) -> tuple[Plot, list[tuple[Axes, pl.DataFrame, str]]]:
    """A panel per cluster, with the cluster's first rows of `table` (labels shortened) and its colour."""
    clusters = chosen_clusters(fit, cluster, ordered=column == "item")
    names = table[column].unique(maintain_order=True).to_list()
    rows = row_count(top, len(names), len(clusters))
    short = shortened(names, 44 if len(clusters) == 1 else 27)
    title = titled(
        title, (rows, len(names), f"{column}s"), (len(clusters), len(fit.results.clusters), "clusters")
    )
    narrow = len(clusters) in (3, 5, 6, 9) and max(map(cell_len, short.values())) <= 12
    figure, axes = panels(title, len(clusters), rows * ROW + 0.7, 3 if narrow else 2)
    found = []
    for own, number in zip(axes, clusters, strict=True):
        if len(fit.results.clusters) > 1:
            own.set_title(cluster_name(fit, number), color=colour(number), fontweight="bold", fontsize=8.5)
        first = table.filter(pl.col("cluster") == number).head(rows)
        found.append((own, first.with_columns(pl.col(column).replace_strict(short)), colour(number)))
    return figure, found


def shortened(labels: Sequence[str], width: int = 44) -> dict[str, str]:
    """For each label, printable text of about `width` characters at most. Different labels stay different."""
    labels = list(dict.fromkeys(labels))
    # The last two code points of the plane may not appear in SVG.
    texts = [printable(label).translate({0xFFFE: "\ufffd", 0xFFFF: "\ufffd"}) for label in labels]
    if len(texts) > 1 and max(map(cell_len, texts)) > width:
        # Survey columns often repeat their question, and only the end tells them apart.
        shared = os.path.commonprefix([text[:-1] for text in texts])  # noqa: RUF071
        question = re.match(r".*(?: - |[:?] )", shared)
        repeated = question.end() if question else shared[:-8].rfind(" ") + 1
        texts = [f"…{text[repeated:]}" for text in texts] if repeated > 8 else texts
    texts = [_elided(text, width) for text in texts]
    uses, seen = Counter(texts), Counter[str]()
    for at, text in enumerate(texts):
        if uses[text] > 1:
            seen[text] += 1
            texts[at] = f"{_elided(text, width - 4)} #{seen[text]}"
    return dict(zip(labels, texts, strict=True))


def _elided(text: str, width: int) -> str:
    short, keep = text, width
    while cell_len(short) > width or len(short) > 2 * width:
        keep -= 1
        head, tail = text[: keep - keep // 3], text[len(text) - keep // 3 :]
        # The end starts at a word, if it holds one.
        short = f"{head.rstrip()}…{tail.rstrip().split(' ', 1)[-1]}"
    return short
