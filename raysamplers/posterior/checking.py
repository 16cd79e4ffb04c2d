"""Posterior predictive checks (Gelman, Meng and Stern 1996): does the model make data like those that were seen?"""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import polars as pl

from raysamplers.data.mentions import Mentions
from raysamplers.errors import InputError
from raysamplers.options import seed_or_fresh, whole
from raysamplers.posterior import replicates
from raysamplers.posterior.results import Selection
from raysamplers.posterior.summaries import evenly
from raysamplers.posterior.tables import Posterior

FIRST, PAIR, DISTANCE = "first choice", "pair preference", "distance between rankers"
_SPREAD = "standard deviation"
SAMPLES, _FEWEST_SAMPLES = 400, 100
_FALSE_ALARMS = 0.05  # the chance that anything at all is flagged under a right model
_COMPARED, _SPANNED = 20, 60  # the items whose choices and pairs are checked, and over which distances run
_PRODUCTS = 4e6  # rankers x items^2, for the distances of one replicate


class Check(NamedTuple):
    """The table of `Fit.check`, and what it means."""

    table: pl.DataFrame
    rankers: int  # that were simulated
    findings: list[str]  # one for each statistic that has a flag
    advice: str  # empty without findings

    def by_surprise(self) -> pl.DataFrame:
        """The table with its flagged rows first, and then by p-value."""
        return self.table.sort(~pl.col("flagged"), "p_value", maintain_order=True)

    def verdict(self) -> str:
        """One sentence."""
        total, flagged = self.table.height, int(self.table["flagged"].sum())
        found = f"{flagged:,} of {total:,} comparisons" if flagged else f"None of {total:,} comparisons"
        return f"{found} with simulated answers of {self.rankers:,} rankers show{'s' * (flagged < 2)} misfit."


def check(fit: Posterior, samples: int = SAMPLES, seed: int | None = None) -> Check:
    """See `Fit.check`."""
    if not fit.model.checkable:
        raise InputError(
            f"{fit.model!r} has no check, since its replicates would need the items that nobody listed."
        )
    seed = fit.settings["seed"] if seed is None else seed_or_fresh(seed)
    draws = Selection(fit.data, fit.results, whole("samples", samples, _FEWEST_SAMPLES), seed)
    asked = replicates.sample(fit.data, seed, whole_rankings=fit.model.scorer(draws, True) is None)
    mentions = asked.mentions
    gauge = Gauge(mentions, fit.draws["rho"].mean(axis=(0, 1)).min(axis=0), fit.data.items)
    made = [gauge.read(*mentions.answered(liking)) for liking in fit.model.replicate(draws, asked)]
    parts = [
        _compared(np.array(values), gauge.steps[statistic]).select(
            pl.lit(statistic).alias("statistic"),
            pl.Series("label", gauge.labels[statistic], pl.String),
            pl.all(),
        )
        for statistic, *values in zip(
            gauge.labels, gauge.read(mentions.lead, mentions.first), *made, strict=True
        )
        if gauge.labels[statistic]
    ]
    table = pl.concat(parts)
    if fit.results.quality is not None:
        # A few answers say little of one ranker's quality, so replicates spread more than rankers who are all alike.
        narrow = (
            (pl.col("statistic") == DISTANCE)
            & (pl.col("label") == _SPREAD)
            & (pl.col("observed") < pl.col("upper"))
        )
        table = table.with_columns(pl.col("flagged") & ~narrow)
    worst = table.filter("flagged").sort("surprise", descending=True, maintain_order=True)
    findings = [_finding(row) for row in worst.unique("statistic", maintain_order=True).rows(named=True)]
    return Check(table.drop("surprise"), len(asked.rows), findings, _advice(fit, worst) if findings else "")


_USUAL: "WeakKeyDictionary[Posterior, Check]" = WeakKeyDictionary()


def usual(fit: Posterior) -> Check:
    """The check with default options, which a fit's plots and pages share."""
    if fit not in _USUAL:
        _USUAL[fit] = check(fit)
    return _USUAL[fit]


class Gauge:
    """The statistics of one pattern of answers. They cover the most mentioned items; of equals, the best."""

    def __init__(self, mentions: Mentions, mean_rank: np.ndarray, items: list[str]) -> None:
        self.mentions, shown = mentions, np.bincount(mentions.item, minlength=len(items))
        chosen = np.lexsort((mean_rank, -shown))[: min(_SPANNED, np.count_nonzero(shown))]
        self.items, self.span = sorted(chosen[:_COMPARED], key=mean_rank.__getitem__), len(chosen)
        column = np.full(len(items), -1)
        column[chosen], column[self.items] = np.arange(self.span), np.arange(len(self.items))
        frame = pl.DataFrame({"number": mentions.number, "column": column[mentions.item]}).with_row_index(
            "at"
        )
        frame = frame.filter(pl.col("column").is_between(0, len(self.items) - 1))
        pairs = frame.join(frame, "number", maintain_order="left").filter(
            pl.col("column") < pl.col("column_right")
        )
        keys, self.pair = np.unique(pairs["column"] * _COMPARED + pairs["column_right"], return_inverse=True)
        self.sides = pairs["at", "at_right"].to_numpy().T.astype(np.intp, order="C")
        rows = evenly(mentions.row[-1] + 1, int(_PRODUCTS / self.span**2))
        self.spanned = np.flatnonzero((column[mentions.item] >= 0) & np.isin(mentions.row, rows))
        self.cells = (
            np.searchsorted(rows, mentions.row[self.spanned]) * self.span
            + column[mentions.item[self.spanned]]
        )
        self.rankers, names = len(rows), [items[item] for item in self.items]
        self.steps = {
            FIRST: 1 / shown[self.items],
            PAIR: 1 / np.bincount(self.pair),
            DISTANCE: np.full(2, 1e-6),
        }
        """What one answer changes."""
        self.labels = {
            FIRST: names,
            PAIR: [f"{names[key // _COMPARED]} > {names[key % _COMPARED]}" for key in keys],
            DISTANCE: ["mean", _SPREAD] * (self.rankers > 2),
        }

    def read(self, lead: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The shares of first choices and of pair preferences, and the distances' mean and standard deviation."""
        won = np.bincount(self.pair, np.sign(lead[self.sides[0]] - lead[self.sides[1]]))
        firsts = np.bincount(self.mentions.item, first)[self.items]
        return firsts * self.steps[FIRST], (1 + won * self.steps[PAIR]) / 2, self._distances(lead)

    def _distances(self, lead: np.ndarray) -> np.ndarray:
        """Half of one less the cosine of two rankers' leads. On complete rankings it is Spearman's, from 0 to 1."""
        leads = np.bincount(self.cells, lead[self.spanned], self.rankers * self.span).reshape(-1, self.span)
        leads = leads / np.maximum(np.linalg.norm(leads, axis=1, keepdims=True), 1e-9)
        selves, pairs = np.square(leads).sum(), max(self.rankers * (self.rankers - 1), 1)
        mean, square = (
            (np.square(sums).sum() - selves) / pairs for sums in (leads.sum(axis=0), leads.T @ leads)
        )
        return np.array([1 - mean, np.sqrt(max(square - mean**2, 0))]) / 2


def _compared(values: np.ndarray, step: np.ndarray) -> pl.DataFrame:
    """`values` (data set, comparison) has the observed data first.

    A comparison is flagged if it is more surprising than the worst of nearly every replicate (Westfall and Young 1993).
    That allows for their number and their overlap. The `step` keeps rare events from drowning the others.
    """
    values = values.round(10)
    surprise = np.abs(values - values.mean(axis=0)) / np.sqrt(values.var(axis=0) + step**2)
    as_bad = (surprise.max(axis=1, keepdims=True) >= surprise[0]).mean(axis=0)
    tail = np.minimum((values >= values[0]).mean(axis=0), (values <= values[0]).mean(axis=0))
    lower, upper = np.quantile(values[1:], [0.025, 0.975], axis=0)
    columns = {"observed": values[0], "lower": lower, "upper": upper, "p_value": np.minimum(2 * tail, 1)}
    return pl.DataFrame(columns | {"flagged": as_bad <= _FALSE_ALARMS / 3, "surprise": surprise[0]})


def _finding(row: dict[str, Any]) -> str:
    label, form = row["label"], ".3f" if row["statistic"] == DISTANCE else ".1%"
    seen, lower, upper = (format(row[name], form) for name in ("observed", "lower", "upper"))
    opening = {
        FIRST: f"{label!r} comes first in {seen} of its answers",
        PAIR: f"{label!r} holds in {seen} of the answers",
        DISTANCE: f"The distance between two rankers has a {label} of {seen}",
    }
    return f"{opening[row['statistic']]}, where the model expects {lower} to {upper}."


def _advice(fit: Posterior, flagged: pl.DataFrame) -> str:
    options, ideas = fit.model.options(), []
    spread = flagged.filter(statistic=DISTANCE, label=_SPREAD)
    grouped = bool((spread["observed"] > spread["upper"]).any())
    if "clusters" in options:
        ideas.append(f"more clusters (clusters={options['clusters'] + 1})")
    elif options.get("factors"):
        ideas.append("more factors")
    elif "n_clusters" not in fit.draws:
        ideas.append("a model with groups, such as Mallows(clusters=2) or Wand()")
    ideas += ["hierarchical=True"] * (options.get("hierarchical") is False)
    ideas += ["another distance"] * ("distance" in options) + ["another family"]
    words = [
        "Some rankers are more alike, and others less, than the model allows: they may form groups."
    ] * grouped
    words.append(
        f"Try {', or '.join(ideas if grouped else ideas[::-1])}; `compare` says which predicts best."
    )
    return " ".join(["The fit has not converged, which may be the cause."] * bool(fit.warnings) + words)
