"""The signs that labels from a table's cells are no items: then the table has been misread."""

import re

import numpy as np
import polars as pl

from raysamplers.data import words
from raysamplers.data.answers import Answers
from raysamplers.data.files.cells import Cells
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import shapes
from raysamplers.data.layouts.plan import Plan
from raysamplers.data.request import hint
from raysamplers.errors import InputError

_JOINS = "=|;,>/"


def check(cells: Cells, answers: Answers) -> None:
    """Refuses lists of items, read from `cells`, that show such a sign."""
    request, items = cells.request, pl.Series(answers.items, dtype=pl.String)
    if request.exact_labels:
        return
    keep = f"If it is an item, pass {hint('exact_labels', True)}."
    dates = items.filter(items.str.contains(words.DATE))
    if 0 < len(dates) < len(items) / 2 or (len(dates) < len(items) and _all_apart(answers, dates)):
        raise InputError(
            f"{_place(cells, dates[0])}: this is a date, and other items are not. Name the answers' columns "
            f"with {hint('columns')}, or correct the cell if a spreadsheet made a date of it. {keep}"
        )
    index = {item: at for at, item in enumerate(answers.items)}
    for label in items.filter(items.str.contains(f".[{_JOINS}].")):
        if parts := _joined(label, index, answers.entries, cells.separator):
            raise InputError(
                f"{_place(cells, label)}: {label[:60]!r} joins the items {parts[0]!r} and {parts[1]!r}. Give "
                f"each its own place, or if that is an overvote, pass {hint('layout', 'ballots')}. {keep}"
            )
    stated = answers.entries.height
    if (
        not (request.layout or request.universe)
        and answers.rankers.height > 2
        and stated >= 20
        and len(items) > 0.9 * stated
    ):
        raise InputError(
            f"{cells.file}: {stated:,} cells name {len(items):,} different items, so hardly any is ranked "
            f"twice. Name the answers' columns with {hint('columns')}, or if they are right, pass "
            f"{hint('layout', 'orders')}."
        )


def check_explained(table: Table, plan: Plan) -> None:
    """Refuses a reading that takes outcomes for items, or leaves them aside."""
    if "item_a" in plan.columns and not {"outcome", "winner", "score_a", "wins_a"} & table.roles.keys():
        _check_result(table, plan.columns)
    answers = plan.columns.get("items") or plan.columns.get("positions") or plan.columns.get("rankers")
    if table.request.is_proposed and not shapes.share_a_scale(table, plan.columns.get("items", [])):
        raise InputError(f"{table.file}: these columns hold different quantities.")
    if not answers or plan.layout not in ("ranks", "orders") or "question" in plan.takes or table.chosen:
        return
    outcomes = [(a, b) for stem, a, b in shapes.twins(table) if {*stem} & (words.SCORES | words.WINS)]
    outcomes += [(a, b) for _, a, b in shapes.twins(table, shapes.BEST_AND_WORST[:3])]
    for a, b in outcomes if table.request.layout is None else ():
        are_flags = {*table.values(a), *table.values(b)} <= {"0", "1"} and "1" in table.values(a)
        are_flags &= a in answers or abs(table.values(a).count("1") - table.values(b).count("1")) < 2
        if (plan.layout == "orders" and a not in answers) or are_flags:
            raise InputError(
                f"{table.file}: {table.listing([a, b])} hold outcomes, and a ranking under "
                f"{table.listing(answers, 4)} would not explain them. A contest takes one item on each side, and no "
                f"teams. Give the columns their roles with {hint('columns')}."
            )


def _check_result(table: Table, columns: dict[str, list[int]]) -> None:
    """Unless its name says that it is the result, a column must not be contradicted by another."""
    (a,), (b,), outcome = columns["item_a"], columns["item_b"], columns.get("outcome")
    if "flags" in columns or (outcome and shapes.says(table, outcome[0], words.RESULTS | words.SCORES)):
        return
    own = [
        at for role in ("outcome", "score_a", "score_b", "wins_a", "wins_b") for at in columns.get(role, [])
    ]
    leads = shapes.leads(table, own) * (-1 if table.request.better == "lower" else 1)
    others = [at for at in table.free if at not in (a, b, *own)]
    # Beside scores a column may name the favourite or who served, who often loses.
    of_names = 0.9 if "score_a" in columns else 0.25
    rivals = [([at], shapes.sides_named(table, at, a, b), of_names) for at in others]
    if not outcome and not any(shapes.says(table, at, frozenset(["score", "scores"])) for at in own):
        scores = [pair for stem, *pair in shapes.twins(table) if {*stem} & words.SCORES and pair != own]
        scores += [[at] for at in others if shapes.holds_scores(table, at)]
        rivals += [(some, shapes.leads(table, some), 0.25) for some in scores]
    for rival, theirs, most in rivals:
        agreement = (leads * theirs)[leads * theirs != 0]
        if len(agreement) >= 5 and (agreement < 0).mean() > most:
            choices = [hint("ignore", ",".join(map(table.spelled, some))) for some in (own, rival)]
            raise InputError(
                f"{table.file}: {table.listing(own)} and {table.listing(rival)} disagree on who won. "
                f"Pass {hint('better', 'lower') if most > 0.5 else ' or '.join(choices)}."
            )


def _place(cells: Cells, label: str) -> str:
    found = np.argwhere(cells.texts.str.contains(label, literal=True).to_numpy()[cells.codes])
    return cells.place(*found[0]) if len(found) else cells.file


def _all_apart(answers: Answers, labels: pl.Series) -> bool:
    """Whether there are such labels, and no ranker names two of them: a column of times, say."""
    if labels.is_empty():
        return False
    is_one = pl.Series(answers.items).is_in(labels.implode()).to_numpy()
    return not answers.entries.filter(is_one[answers.entries["item"]])["row"].is_duplicated().any()


def _joined(label: str, index: dict[str, int], entries: pl.DataFrame, separator: str | None) -> list[str]:
    """The items that a label joins. One that somebody ranks beside them, such as `Gin/Tonic`, joins none."""
    pieces = [piece.strip() for piece in re.split(f"[{_JOINS}]", label)]
    parts = [piece for piece in dict.fromkeys(pieces) if piece in index]
    if len(parts) < 2 or (len(parts) < len(pieces) and not (separator and separator in label)):
        return []
    rows = entries.filter(pl.col("item") == index[label])["row"]
    beside = entries.filter(pl.col("row").is_in(rows.implode()))["item"]
    return [] if "|" not in label and beside.is_in([index[part] for part in parts]).any() else parts
