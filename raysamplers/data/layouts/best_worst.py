"""Best-worst (MaxDiff) tasks: some items are shown, and the best and the worst are picked."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import product, takewhile
from string import ascii_lowercase

import numpy as np
import polars as pl

from raysamplers.data import words
from raysamplers.data.answers import Answers, numbered
from raysamplers.data.files.cells import Cells
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import asides, shapes
from raysamplers.data.layouts.labels import index_items
from raysamplers.data.layouts.plan import Plan, filled, roles, shared_rankers, with_counts
from raysamplers.data.ranks import numbered_groups, tiered, with_kinds
from raysamplers.data.request import hint
from raysamplers.data.storage import Kind
from raysamplers.errors import InputError

_BEST, _WORST = ["best", "most", "b", "m"], ["worst", "least", "w", "l"]
_ONE, _MINUS_ONE = ["1", "+1", "1.0"], ["-1", "-1.0", "\u22121", "\u20131"]
_NEITHER = ["0", "0.0", "-", "x", "shown", "neither"]
_TASKS = [
    noun + end for noun in ("task", "set", "block", "question", "trial", "screen") for end in ("", "id", "no")
]
_OPTION = re.compile(r"(?:item|option|alternative|alt|concept|choice|shown)(?:[0-9]+|[a-z])")

Shown = tuple[np.ndarray, np.ndarray, np.ndarray]
"""For each item shown: its row among the cells, the code of its label, and its tier: 0 best, 1 neither, 2 worst."""


def plan(table: Table) -> Plan | None:
    """The plan for a row per task or a row per item shown."""
    if not table.named:
        return None
    task = table.role("group")
    task = next(iter(table.called(_TASKS)), None) if task is None else task
    ranker = table.role("ranker")
    ranker = next(iter(table.called(["id"])), None) if ranker is None else ranker
    count = table.roles.get("count", next(iter(table.called(["count"])), None))
    rest = [at for at in table.chosen or table.free if at not in (ranker, task, count) and table.values(at)]
    picks = _picks(table)
    found = _long(table, rest, ranker, task, picks[0] if picks else []) or _wide(table, rest, picks)
    found = found or _lettered(
        table, [at for at in table.chosen or table.free if at not in (ranker, task, count)]
    )
    if found is None:
        return None
    columns, shown = found
    if table.request.unranked == "below":
        table.request.refuse(
            "best-worst tasks, which say nothing of the items that are not shown", "unranked"
        )
    is_long, columns = "item" in columns, columns | roles(ranker=ranker, group=task, count=count)

    def build(cells: Cells) -> Answers:
        cells, counts = with_counts(cells, count)
        notes, (line, code, tier) = list(cells.notes), shown(cells)
        names = pl.Series([table.title(at) for at in columns.get("items", [])], dtype=pl.String)
        unit = (
            filled(cells, task, "a task")
            if is_long and task is not None
            else np.arange(len(cells)) * (not is_long)
        )
        if ranker is None:
            notes.append("The tasks name no ranker, so each is read as the answer of a different one.")
            _, first, row = np.unique(unit, return_index=True, return_inverse=True)
            who = pl.DataFrame(
                {"ranker": numbered(len(first)), "count": counts[first], "line": cells.rows[first]}
            )
        else:
            who, row = shared_rankers(cells, ranker, counts, count, notes)
        labels, item = index_items(names if len(names) else cells.texts, code, line, table.request, notes)
        entries = pl.DataFrame(
            {"row": row[line].astype(np.int32), "item": item, "tier": tier, "group": unit[line]}
        )
        entries = (
            entries.with_columns(first=line)
            .with_columns(group=pl.min("first").over("row", "group"))
            .drop("first")
        )
        _check(cells, entries, line)
        entries = entries.with_columns(**asides.of_items(table, cells.rows[line]) if is_long else {})
        answers = Answers(who, entries, labels, notes)
        answers.keep_top(answers.room_for(table.request.kept), "shown", "showings")
        answers.check_size()
        answers.entries = tiered(numbered_groups(answers.entries), "tier")
        return with_kinds(answers, Kind.TIERS)

    cells = table.cells([at for some in columns.values() for at in some])
    result = Plan("best-worst", cells, build, columns, "unseen")
    return replace(result, takes={"answer_covariates"}, skips_by=ranker) if is_long else result


def _picks(table: Table) -> list[list[int]]:
    """Each column for a best item, with its own for the worst. Of a trial's traits, the overall one stands alone."""
    if "best" in table.roles and "worst" in table.roles:
        return [[table.roles["best"], table.roles["worst"]]]
    found = shapes.twins(table, shapes.BEST_AND_WORST)
    plain = [own for own in found if {*own[0]} <= {"item", "option", "choice"} or "overall" in own[0]]
    return [[best, worst] for _, best, worst in plain[:1] or found]


def _check(cells: Cells, entries: pl.DataFrame, line: np.ndarray) -> None:
    task, tier = ("row", "group"), pl.col("tier")
    for wrong, problem in (
        (pl.len().over(*task, "item") > 1, "this task shows an item twice. Correct it."),
        (
            pl.max_horizontal((tier == end).sum().over(task) for end in (0, 2)) > 1,
            "this task has two best items, or two worst. Keep one of each.",
        ),
    ):
        bad = line[entries.select(wrong).to_series().to_numpy()]
        cells.check(np.isin(np.arange(len(cells)), bad), problem)


def _wide(
    table: Table, rest: list[int], traits: list[list[int]]
) -> tuple[dict[str, list[int]], Callable[[Cells], Shown]] | None:
    """Columns for the items shown, and two that name the picks by label or by position."""
    options = [at for at in rest if table.chosen or _OPTION.fullmatch(words.key(table.names[at]))]
    options = [at for at in options if not any(at in own for own in traits)]
    if traits and len(options) < 2:
        options = _labelled_in_turn(table, rest)
    if (
        len(traits) > 2
        and not options
        and all(shapes.holds_numbers(table, at) for own in traits for at in own)
    ):
        raise InputError(
            f"{table.file} has the best and worst picks of MaxDiff tasks, under {table.listing(traits[0])} and the "
            "like, but not the items that each task showed. Join it with the design, to a row for each task."
        )
    if not traits or len(options) < 2 or not _are_picks(table, traits[0], options):
        return None
    if len(traits) > 1:
        hints = (hint("columns", f"best={table.spelled(a)},worst={table.spelled(b)}") for a, b in traits[:6])
        raise InputError(
            f"{table.file} has a best and a worst pick for several traits. Pass {' or '.join(hints)}."
        )
    picks = traits[0]

    def shown(cells: Cells) -> Shown:
        folded = cells.texts.str.to_lowercase().rank("dense").to_numpy()
        block, picked = cells.select(options), cells.select(picks)
        there = (block.codes > 0) & ~block.among(words.BLANKS)[block.codes]
        named = (picked.codes > 0) & ~picked.among(words.BLANKS)[picked.codes]
        hits = (folded[block.codes][:, None] == folded[picked.codes][:, :, None]) & there[:, None]
        lettered = cells.texts.str.to_lowercase().replace(list(ascii_lowercase), list(map(str, range(1, 27))))
        place = lettered.cast(pl.Float64, strict=False).to_numpy()[picked.codes]
        placed = (place[:, :, None] == np.arange(1, len(options) + 1)) & there[:, None]
        hits = max(hits, placed, key=lambda own: own.any(axis=2).sum())
        picked.check(named & ~hits.any(axis=2), "this is not among the items shown. Correct it.")
        picked.check(hits.all(axis=1).any(axis=1), "one item is both the best and the worst. Correct it.")
        return np.nonzero(there)[0], block.codes[there], (1 - hits[:, 0] + hits[:, 1])[there]

    return roles(shown=options, best=picks[0], worst=picks[1]), shown


def _labelled_in_turn(table: Table, rest: list[int]) -> list[int]:
    """The first columns whose names end in a, b, c or in 1, 2, 3, and are otherwise alike."""
    names = {words.tokens(table.names[at]): at for at in rest}
    for name, marks in product(names, (ascii_lowercase, list(map(str, range(1, 27))))):
        run = list(takewhile(names.__contains__, ((*name[:-1], mark) for mark in marks)))
        if len(run) > 2 and len(name) > 1 and shapes.are_opponents(table, names[run[0]], names[run[1]]):
            return [names[own] for own in run]
    return []


def _are_picks(table: Table, picks: list[int], options: list[int]) -> bool:
    """Whether they mostly name one of the options or its place, or are plainly meant to."""
    if "best" in table.roles or len(words.tokens(table.names[picks[0]])) == 1:
        return True
    rows = [row for row in table.head if row[picks[0]]]
    return 2 * sum(
        len(row[picks[0]]) == 1 or row[picks[0]] in (row[at] for at in options) for row in rows
    ) > len(rows)


def _lettered(table: Table, rest: list[int]) -> tuple[dict[str, list[int]], Callable[[Cells], Shown]] | None:
    """A column per item, with a mark for the best, the worst and the others shown."""
    asked = table.request.layout == "best-worst"
    best, worst = _BEST + _ONE * asked, _WORST + _MINUS_ONE * asked
    items = [at for at in rest if {cell.lower() for cell in table.values(at)} <= {*best, *worst, *_NEITHER}]
    marks = [[row[at].lower() for at in items] for row in table.head]
    regular = [[sum(cell in own for cell in row) for own in (best, worst)] == [1, 1] for row in marks]
    if len(items) < 3 or not (asked or sum(regular) > 0.7 * len(marks)):
        return None

    def shown(cells: Cells) -> Shown:
        block = cells.select(items)
        there, tier = block.codes > 0, _tiers(block, best, worst)
        return *np.nonzero(there), tier[there]  # type: ignore[return-value]

    return roles(items=items), shown


def _long(
    table: Table, rest: list[int], ranker: int | None, task: int | None, flags: list[int]
) -> tuple[dict[str, list[int]], Callable[[Cells], Shown]] | None:
    """A row per item shown, with one column of marks, or two of yes and no."""
    best, worst, asked = _BEST + _ONE, _WORST + _MINUS_ONE, table.request.layout == "best-worst"
    owners = [at for at in (ranker, task) if at is not None]
    tasks = [tuple(row[at] for at in owners) for row in table.head]
    if not owners or (task is None and not asked) or len(set(tasks)) > len(tasks) / 2:
        return None

    def holds(column: int, allowed: list[str]) -> bool:
        return {cell.lower() for cell in table.values(column)} <= {*allowed}

    def picks_once(column: int, marks: list[str]) -> bool:
        picked = [own for own, row in zip(tasks, table.head, strict=True) if row[column].lower() in marks]
        return len(picked) >= len(set(picked)) >= max(0.7 * len(set(tasks)) - 1, 0.7 * len(picked), 1)

    if len(flags) < 2 or not all(holds(at, asides.YES + asides.NO) for at in flags):
        marked = [at for at in [*rest, *table.roles.values()] if holds(at, best + worst + _NEITHER)]
        flags = [at for at in marked if picks_once(at, best) and picks_once(at, worst)][:1]
    item, others = table.role("item"), [at for at in rest if at not in flags]
    distinct = [
        at
        for at in others
        if len({(own, row[at]) for own, row in zip(tasks, table.head, strict=True)}) == len(tasks)
    ]
    if not flags or (item is None and not distinct):
        return None
    if item is None and len(distinct) > 1:
        raise InputError(
            f"{table.file} holds best-worst tasks, and {table.listing(distinct)} may each name the item. "
            f"Pass {hint('columns', f'item={distinct[0] + 1}')}, or the like."
        )
    column = distinct[0] if item is None else item

    def shown(cells: Cells) -> Shown:
        block = cells.select(flags)
        if len(flags) == 1:
            tier = _tiers(block, best, worst)[:, 0]
        else:
            yes = block.among(asides.YES)[block.codes]
            block.check(~(yes | block.among(["", *asides.NO])[block.codes]), "this should be 1 or 0.")
            block.check(yes.all(axis=1), "one item is both the best and the worst. Correct it.")
            tier = 1 - yes[:, 0] + yes[:, 1]
        return np.arange(len(cells)), filled(cells, column, "an item"), tier

    return roles(
        item=column, **dict(zip(("best", "worst") if len(flags) > 1 else ("outcome",), flags, strict=True))
    ), shown


def _tiers(block: Cells, best: list[str], worst: list[str]) -> np.ndarray:
    block.check(
        ~block.among(["", *best, *worst, *_NEITHER])[block.codes],
        "a best-worst mark is B or 1 for the best, W or -1 for the worst, and - or 0 for the others shown.",
    )
    return (1 - block.among(best) + block.among(worst))[block.codes]
