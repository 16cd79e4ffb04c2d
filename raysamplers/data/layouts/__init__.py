"""The layouts of tables. Each looks at a table and returns a plan for reading it, or None."""

from collections.abc import Callable
from typing import Any

from raysamplers.data.files.table import Table
from raysamplers.data.layouts import (
    ballot_lines,
    best_worst,
    blt,
    gmt,
    grid,
    lists,
    long,
    mixed,
    pairs,
    preflib,
    surveys,
    trec,
    wide,
    wins,
)
from raysamplers.data.layouts.plan import Plan
from raysamplers.errors import InputError

_WIDE = ("ranks", "orders", "ballots", "ratings")

# In the order in which they are tried, each with the values of the `layout` option that it serves.
_DETECTORS: list[tuple[Callable[[Table], Plan | None], tuple[str, ...]]] = [
    (surveys.qualtrics, ("qualtrics", *_WIDE)),
    (surveys.surveymonkey, ("surveymonkey", *_WIDE)),
    (surveys.bracketed, ("google-forms", "limesurvey", *_WIDE)),
    (grid.plan, ("ballots",)),
    (wins.plan, ("wins",)),
    (mixed.plan, ("mixed",)),
    (best_worst.plan, ("best-worst",)),
    (pairs.arena, ("arena", "scores", "pairs")),
    (pairs.pairs, ("pairs",)),
    (long.plan, ("long", "ratings")),
    (lists.plan, ("lists", "orders")),
    (wide.plan, _WIDE),
]
# Text files that are no tables. Each has `matches(text)` and `read(text, request)`.
DOCUMENTS: dict[str, Any] = {"preflib": preflib, "blt": blt, **ballot_lines.FORMATS, "gmt": gmt, "trec": trec}
LAYOUTS = (
    *("ranks", "orders", "lists", "ballots", "long", "ratings"),
    *("pairs", "arena", "mixed", "wins", "scores", "best-worst"),
    *("qualtrics", "surveymonkey", "google-forms", "limesurvey", *DOCUMENTS, "movielens"),
)


def detect(table: Table) -> Plan:
    """The plan of the first layout that claims the table."""
    layout = table.request.layout
    for detector, serves in _DETECTORS:
        if (layout is None or layout in serves) and (plan := detector(table)):
            return plan
    raise InputError(
        f"{table.file} does not have the layout {layout!r}. Its columns are {table.listing(table.columns)}. "
        "Leave the layout out to have it detected."
    )
