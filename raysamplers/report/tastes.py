"""The map of the items, along the directions in which tastes differ."""

from typing import Any

import numpy as np

from raysamplers.errors import InputError
from raysamplers.options import whole
from raysamplers.posterior.tables import Posterior
from raysamplers.report import figures
from raysamplers.report.figures import COLOURS, GREY, PALE, Plot

_DOTS, _LABELS, _LONGEST = 400, 36, 30
_LETTER, _LINE = 0.0082, 0.03  # shares of the axes that a label takes


def item_map(fit: Posterior, *, directions: Any = None, top: Any = None) -> Plot:
    """The `top` most answered items along two `directions`. With only one, the other axis is the score."""
    table = fit.tables["item_map"]
    shares = dict(fit.tables["directions"].select("direction", "share").rows())
    asked = list(shares)[:2] if directions is None else list(np.ravel(directions).tolist())
    if not 1 <= len(asked) <= 2 or not set(asked) <= set(shares):
        raise InputError(
            f"directions must be one or two numbers from 1 to {len(shares)}, not {directions!r}."
        )
    shown = table.head(_DOTS if top is None else whole("top", top))
    columns = [*(f"direction_{int(k)}" for k in asked), "score"][:2]
    titles = [*(f"Direction {k} ({shares[k]:.0%} of the differences in taste)" for k in asked), "Score"]
    figure, (axes,) = figures.panels(
        figures.titled("Map of the items", (shown.height, table.height, "items")), 1, 6.2
    )
    points, answers = shown.select(columns).to_numpy(), shown["answers"].to_numpy()
    weight = np.sqrt((answers + 1) / (answers.max() + 1))
    axes.axhline(0, color=PALE, zorder=0)
    axes.axvline(0, color=PALE, zorder=0)
    axes.scatter(points[:, 0], points[:, 1], s=6 + 40 * weight**2, c=COLOURS[0], alpha=0.45, linewidths=0)
    axes.margins(0.08)
    axes.set(xlabel=titles[0], ylabel=titles[1])
    _label(axes, points, weight, list(figures.shortened(shown["item"].to_list(), _LONGEST).values()))
    return figure


def _label(axes: Any, points: np.ndarray, weight: np.ndarray, labels: list[str]) -> None:
    """Names well-known, outlying items wherever there is room."""
    corners = np.array([axes.get_xlim(), axes.get_ylim()]).T
    places, taken = (points - corners[0]) / (corners[1] - corners[0]), list[tuple[float, float, float]]()
    for at in np.argsort(-np.hypot(*(places - np.median(places, axis=0)).T) * weight, kind="stable"):
        (x, y), half = places[at], _LETTER * len(labels[at]) / 2
        x = min(max(x, half), 1 - half)
        if len(taken) < _LABELS and all(abs(y - v) > _LINE or abs(x - u) > half + w for u, v, w in taken):
            taken.append((x, y, half))
            axes.text(
                x, y + 0.01, labels[at], transform=axes.transAxes, ha="center", fontsize=7.5, in_layout=False
            )
            axes.scatter(
                *points[at], s=6 + 40 * weight[at] ** 2, c=COLOURS[0], edgecolors=GREY, linewidths=0.4
            )
