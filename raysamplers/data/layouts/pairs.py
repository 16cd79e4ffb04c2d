"""A row per comparison: a winner and a loser, or two sides with an outcome or with their scores."""

from collections.abc import Callable

import numpy as np
import polars as pl

from raysamplers.data import words
from raysamplers.data.answers import Answers, numbered
from raysamplers.data.files.cells import Cells
from raysamplers.data.files.numbers import is_blank, numbers
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import asides
from raysamplers.data.layouts.labels import index_items
from raysamplers.data.layouts.plan import Plan, filled, roles, shared_rankers, with_counts
from raysamplers.data.pairs import paired
from raysamplers.data.request import hint
from raysamplers.data.storage import ANSWER
from raysamplers.errors import InputError
from raysamplers.text import counted

_NOUNS = ["model", "item", "player", "team", "option", "stimulus", "candidate", ""]
_SIDES = [(noun + a, noun + b) for noun in _NOUNS for a, b in ("ab", "12")]
_SIDES += [("left", "right"), ("home", "away"), ("hometeam", "awayteam"), ("first", "second")]
_BOTH_BAD = ["tie (bothbad)", "both_bad", "bothbad", "both bad"]
_TIES = ["tie", "tied", "draw", "equal", *_BOTH_BAD]
_YES, _NO = asides.YES, ["", *asides.NO]

Outcomes = Callable[[Cells], tuple[np.ndarray, np.ndarray]]  # masks of the ties and of the second side's wins


def pairs(table: Table) -> Plan | None:
    """Columns for the winner and the loser, and perhaps one that marks ties."""
    winner, loser = table.role("winner"), table.role("loser")
    ranker = table.role("ranker")
    left = table.chosen or [at for at in table.free if table.values(at) and at != ranker]
    if winner is None or loser is None:
        if table.request.layout != "pairs" and "loser" not in table.roles:
            return None
        if winner is not None or loser is not None or len(left) not in ((2, 3) if ranker is None else (2,)):
            raise InputError(
                f"Cannot tell which columns of {table.file} hold the winner and the loser. Name them, as in "
                f"--columns winner=NAME,loser=NAME. The columns are {table.listing(table.columns)}."
            )
        ranker, winner, loser = [ranker, *left][-3:]
        assert winner is not None and loser is not None
    marks = table.called(["tie", "tied", "istie", "draw", "result", "outcome"])[:1]

    def outcomes(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        none = np.zeros(len(cells), bool)
        if not marks:
            return none, none
        is_flag = words.key(table.names[marks[0]]) not in words.OUTCOMES
        if is_flag:
            known = cells.among([*_TIES, *_YES, *_NO, *words.BLANKS])
            cells.select(marks).check(
                ~known[cells.column(marks[0])], "this should say whether the pair is a tie: 1 or 0."
            )
        return cells.among(_TIES + _YES * is_flag)[cells.column(marks[0])], none

    return _plan("pairs", table, ranker, roles(winner=winner, loser=loser, tie=marks or None), outcomes)


def arena(table: Table) -> Plan | None:
    """Columns for two sides, and an outcome that names a side or an item, or is spread over three flags."""
    named = [[table.called([name]) for name in names] for names in _SIDES]
    sides = next(([a[0], b[0]] for a, b in named if a and b), None)
    if "item_a" in table.roles and "item_b" in table.roles:
        sides = [table.roles["item_a"], table.roles["item_b"]]
    if sides is None or table.role("loser") is not None:
        return None
    keys = [words.key(table.names[at]) for at in sides]
    flags = table.called([f"winner{keys[0]}", f"winner{keys[1]}", "winnertie"])
    outcome = [table.roles["winner"]] if "winner" in table.roles else table.called(words.OUTCOMES)[:1]
    if (not outcome and len(flags) < 3) or table.request.layout == "scores":
        return None if table.chosen else _scores(table, sides)

    def by_flags(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        block = cells.select(flags)
        yes = block.among(_YES)[block.codes]
        block.check(yes.sum(axis=1) != 1, "exactly one of the three winner columns must be 1.")
        return yes[:, 2], yes[:, 1]

    def by_name(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        codes = cells.column(outcome[0])
        used = cells.select(outcome).used()
        spelled = np.full(len(used), "", object)
        spelled[used] = [words.key(text) for text in cells.texts.filter(used)]
        folded = cells.texts.str.to_lowercase().rank("dense").to_numpy()
        wins = [(folded[codes] == folded[cells.column(at)]) & (codes > 0) for at in sides]
        if not (wins[0] | wins[1] | cells.among(_TIES)[codes]).all():
            # The outcome names sides. Not by number: 1 may mean the first side, or that the second won.
            by_side = [np.isin(spelled, [key, letter])[codes] for key, letter in zip(keys, "ab", strict=True)]
            wins = [side | (win & ~by_side[0] & ~by_side[1]) for side, win in zip(by_side, wins, strict=True)]
        if (wins[0] & wins[1]).any():
            wins[1] &= codes != cells.column(sides[0])
        tie = cells.among(_TIES)[codes] & ~wins[0] & ~wins[1]
        a, b = (table.title(at) for at in sides)
        cells.select(outcome).check(
            ~(wins[0] | wins[1] | tie),
            f"the outcome must be {a!r}, {b!r}, 'tie', or the label of the item that won.",
        )
        return tie, wins[1]

    columns = roles(item_a=sides[0], item_b=sides[1], winner=outcome or flags)
    return _plan("arena", table, table.role("ranker"), columns, by_name if outcome else by_flags)


def _scores(table: Table, sides: list[int]) -> Plan | None:
    """Two sides and what each scored. Higher wins."""
    spellings = (asides.per_side(table, noun, sides) for noun in ("score", "goals", "points", "pts", "runs"))
    scores = next(filter(None, spellings), table.called(["fthg", "ftag"]) or table.called(["hg", "ag"]))
    if len(scores) != 2:
        return None
    at_home = words.key(table.names[sides[0]]).startswith("home")
    neutral = table.called(["neutral", "neutralsite", "neutralvenue"])[:1] * at_home

    def outcomes(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        first, second = numbers(cells.select(scores), "a score")[cells.select(scores).codes].T
        return first == second, first < second

    plan = _plan(
        "scores",
        table,
        table.role("ranker"),
        roles(item_a=sides[0], item_b=sides[1], scores=scores, neutral=neutral or None),
        outcomes,
        at_home,
    )
    where = f", unless {table.title(neutral[0])!r} says otherwise" if neutral else ""
    plan.notes += ["The higher score wins."] + [
        f"The first side plays at home, the covariate 'home'{where}."
    ] * at_home
    return plan


def _played(cells: Cells, scores: list[int]) -> Cells:
    block = cells.select(scores)
    blank = is_blank(block)[block.codes]
    block.check(blank & ~blank.all(axis=1, keepdims=True), "a result needs both scores. Fill it in.")
    return cells.without(blank.all(axis=1), "unplayed game")


def _dropped(cells: Cells, tie: np.ndarray, columns: dict[str, list[int]], notes: list[str]) -> np.ndarray:
    """The ties that are set aside."""
    request, rows = cells.request, f"of {len(tie):,} rows"
    if (request.ties or (tie.any() and request.settle("ties", lambda: "keep"))) == "drop":
        if request.both_bad == "keep" and "both_bad" not in request.carried:
            raise InputError(f"{hint('both_bad', 'keep')} needs {hint('ties', 'keep')}.")
        if tie.any():
            notes.append(f"{counted(int(tie.sum()), 'tie')} set aside, {rows}.")
        return tie
    marks = columns.get("tie") or columns.get("winner", [])
    bad = tie & cells.among(_BOTH_BAD)[cells.column(marks[0])] if marks else tie & False
    if not bad.any():
        return bad
    dropped = (request.both_bad or request.settle("both_bad", lambda: "keep")) == "drop"
    fate = "set aside" if dropped else f"count as ties, unless you pass {hint('both_bad', 'drop')}"
    notes.append(f"Votes for 'both bad' (in {int(bad.sum()):,} {rows}) {fate}.")
    return bad & dropped


def _plan(
    layout: str,
    table: Table,
    ranker: int | None,
    columns: dict[str, list[int]],
    outcomes: Outcomes,
    at_home: bool = False,
) -> Plan:
    request = table.request
    if request.unranked == "below":
        request.refuse("pairs, which say nothing of the items that they leave out", "unranked")
    sides = [at for (at,) in list(columns.values())[:2]]
    if ranker is None:
        ids = [
            at for at in table.called(["id", "name"]) if len(set(table.values(at))) < len(table.values(at))
        ]
        ranker = next(iter(ids), None)
    count = table.role("count")
    columns |= roles(ranker=ranker, count=count)

    def build(cells: Cells) -> Answers:
        cells, counts = with_counts(
            _played(cells, columns["scores"]) if "scores" in columns else cells, count
        )
        (tie, second_won), notes = outcomes(cells), list(cells.notes)
        if tie.all() and request.known is None:
            raise InputError(f"{table.file} holds only ties. The models need comparisons with a winner.")
        kept = ~_dropped(cells, tie, columns, notes)
        cells, counts, tie, second_won = cells.keep(kept), counts[kept], tie[kept], second_won[kept]
        leads = asides.of_pairs(table, cells.rows, sides, skip="home" if at_home else None)
        if at_home:
            neutral = sum(asides.quantities(cells.select([at])) != 0 for at in columns.get("neutral", []))
            leads = {ANSWER + "home": np.ones(len(cells)) - neutral} | leads
        if ranker is None:
            notes.append("The pairs name no ranker, so each is read as the answer of a different one.")
            who = pl.DataFrame(
                {"ranker": numbered(len(cells)), "count": np.ascontiguousarray(counts), "line": cells.rows}
            )
            row = np.arange(len(cells), dtype=np.int32)
        else:
            who, row = shared_rankers(cells, ranker, counts, count, notes)
        codes = np.stack([filled(cells, at, "two items") for at in sides], axis=1)
        codes = np.where(second_won[:, None], codes[:, ::-1], codes)
        labels, item = index_items(cells.texts, codes.ravel(), np.arange(codes.size) // 2, request, notes)
        entries = entries_of(cells.select(sides[1:]), row, item, notes).with_columns(
            tie=tie.astype(np.int8),
            **{name: np.where(second_won, -lead, lead) + 0.0 for name, lead in leads.items()},
        )
        return paired(Answers(who, entries, labels, notes), request.kept)

    cells = table.cells([at for some in columns.values() for at in some])
    named = [name for name in table.answer_names if not (at_home and name == "home")]
    columns |= roles(covariates=[at for name in named for at in asides.pair_columns(table, name, sides)])
    return Plan(layout, cells, build, columns, "unseen", {"ties", "both_bad", "answer_covariates"})


def entries_of(losers: Cells, row: np.ndarray, item: np.ndarray, notes: list[str]) -> pl.DataFrame:
    """Entries from `item`, which holds each row's winner and loser in turn."""
    losers.check(item[::2] == item[1::2], "an item is compared with itself. Correct or remove the row.")
    entries = pl.DataFrame({"row": row, "item": item[::2], "place": item[1::2]})
    if repeats := entries.height - entries.n_unique():
        notes.append(f"{counted(repeats, 'pair')} given again by the same ranker, and kept.")
    return entries
