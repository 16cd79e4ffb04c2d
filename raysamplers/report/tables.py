"""A fit's tables and settings, cut and rounded for a page."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import polars as pl

from raysamplers.posterior import display
from raysamplers.posterior.checking import Check
from raysamplers.posterior.groupings import in_brief
from raysamplers.posterior.summaries import leading
from raysamplers.posterior.tables import Posterior
from raysamplers.posterior.verdicts import Standing
from raysamplers.posterior.words import share
from raysamplers.report.anonymity import RANKER_COLUMNS
from raysamplers.report.handover import Handed

_MOST_ROWS, _MOST_RANKS, _MOST_COLUMNS, _LONGEST_VALUE = 200, 2000, 10, 400
_LEADING_ROWS = 20
_ONLY_DRAWN = ("ranker_tree", "ranker_tree_leaves", "item_tree", "coclustering", "history")
_HEADINGS = {"r_hat": "R-hat", "ess": "ESS"}


class Table(NamedTuple):
    """Text in rows. Each column is its heading and whether it holds numbers; `total` counts all rows."""

    title: str
    columns: list[tuple[str, bool]]
    rows: list[list[str]]
    total: int

    @classmethod
    def of(cls, title: str, frame: pl.DataFrame, most: int = _MOST_ROWS) -> "Table":
        """The frame's first rows."""
        columns = [
            (_HEADINGS.get(name, name.replace("_", " ")), dtype.is_numeric())
            for name, dtype in frame.schema.items()
        ]
        rows = [[display.cell(value) for value in row] for row in frame.head(most).iter_rows()]
        return cls(title, columns, rows, frame.height)


def leaders(fit: Posterior, most: int) -> Table:
    """The best items: with their intervals for one cluster, and side by side for several."""
    if not fit.model.ordered:
        return Table.of("Relevance", leading(fit.tables["relevance"]), 3 * most)
    if "leaderboard" in fit.tables:
        return Table.of("Leaderboard, on the Elo scale", display.leaderboard(fit), 3 * most)
    table = _ordered(fit)
    if len(fit.results.clusters) == 1:
        return Table.of("Consensus", _readable(table), 3 * most)
    columns = {
        f"cluster {number} ({share(size)})": table.filter(pl.col("cluster") == number)["item"]
        for number, size in enumerate(fit.results.cluster_shares(fit.data)[:_MOST_COLUMNS], 1)
        if number not in fit.results.orderless
    }
    return Table.of("Consensus", pl.DataFrame(columns).with_row_index("rank", 1), most)


def handed(own: Handed) -> Table:
    """The first rows, with shares as percentages."""
    if not (shown := {"mean", "reach"} & set(own.table.columns)):
        return Table.of(own.name, own.table, _LEADING_ROWS)
    table = own.table.with_columns((pl.col(pl.Float64) * 100).round(1).cast(pl.String) + "%")
    found = Table.of(
        own.name,
        table.rename({"mean": "share", "lower": "95% from", "upper": "to"}, strict=False),
        _LEADING_ROWS if "mean" in shown else 5,
    )
    return found._replace(columns=[(name, at > 0) for at, (name, _) in enumerate(found.columns)])


def appendix(fit: Posterior, check: Check | None, *, by_ranker: bool) -> list[Table]:
    """The consensus, the model's own tables, the rankers, the check and the diagnostics.

    Tables `by_ranker` follow the order of the data, which tells who is who even without their labels.
    """
    found = [Table.of("Consensus", _readable(_ordered(fit)), _MOST_RANKS)] if fit.model.ordered else []
    for name, frame in fit.tables.items():
        if name == "tiers":
            frame = frame.group_by("cluster", "tier", maintain_order=True).agg(
                items=pl.col("item").str.join("; ")
            )
        if name == "directions":
            frame = frame.group_by(pl.exclude("item"), maintain_order=True).agg(
                items=pl.col("item").str.join("; ")
            )
        if name == "groupings":
            name, frame = "rival_groupings", in_brief(frame, 10)
        if (
            name not in _ONLY_DRAWN
            and frame.height
            and (by_ranker or set(frame.columns).isdisjoint(RANKER_COLUMNS))
        ):
            found.append(Table.of(name.replace("_", " ").capitalize(), display.informative(leading(frame))))
    if by_ranker and len(fit.results.clusters) > 1:
        found.append(Table.of("Rankers", fit.rankers()))
    elif by_ranker and fit.results.quality is not None and "ranker_quality" not in fit.tables:
        found.append(Table.of("Rankers", fit.rankers().drop("cluster", "probability")))
    found += [] if check is None else [Table.of("Check, most surprising first", check.by_surprise())]
    checks = fit.diagnostics().sort("r_hat", descending=True, nulls_last=True, maintain_order=True)
    checks = checks.with_columns(pl.col("ess").round().cast(pl.Int64))
    return [*found, Table.of("Diagnostics, highest R-hat first", display.informative(checks))]


def settings(fit: Posterior) -> dict[str, list[tuple[str, str]]]:
    """Groups of names and values that say how the fit was made."""
    groups = {
        "Model": {"model": fit.model.name, **fit.model.options()},
        "Sampling": fit.settings,
        "Moves accepted": {name: f"{rate:.1%}" for name, rate in fit.acceptance.items()},
        "Run": {name: value for name, value in fit.details.items() if name != "rounds"},
        "Rounds": {
            f"round {number}": str(Standing(one["verdict"], one["r_hat"], one["ess"]))
            for number, one in enumerate(fit.details.get("rounds", []), 1)
        },
    }
    return {title: list(_flattened(values, "")) for title, values in groups.items() if values}


def _ordered(fit: Posterior) -> pl.DataFrame:
    return leading(fit.consensus()).filter(~pl.col("cluster").is_in(fit.results.orderless))


def _readable(consensus: pl.DataFrame) -> pl.DataFrame:
    names = {"lower": "95% from", "upper": "to", "probability": "P(this rank or better)"}
    return display.informative(consensus).rename(names)


def _flattened(values: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for name, value in values.items():
        if isinstance(value, dict) and len(value) <= _MOST_COLUMNS:
            yield from _flattened(value, f"{prefix}{name}: ")
        else:
            text = str(value)
            if isinstance(value, float) and len(text) > 8:
                text = f"{value:.3g}" if abs(value) < 100 else f"{value:,.1f}"
            yield f"{prefix}{name}", text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"
