"""A row per comparison: a winner and a loser, or two sides with an outcome or with their scores."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NoReturn

import numpy as np
import polars as pl

from raysamplers.data import words
from raysamplers.data.answers import Answers, numbered
from raysamplers.data.files.cells import Cells
from raysamplers.data.files.numbers import is_blank, numbers
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import asides, shapes
from raysamplers.data.layouts.labels import index_items
from raysamplers.data.layouts.plan import Plan, filled, roles, shared_rankers, with_counts
from raysamplers.data.limits import MAX_RANKERS, check_memory
from raysamplers.data.pairs import paired
from raysamplers.data.request import hint
from raysamplers.data.storage import ANSWER
from raysamplers.errors import InputError
from raysamplers.text import counted

_NOUNS = ["model", "item", "player", "team", "option", "stimulus", "candidate", "system", "generator", ""]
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
        if (table.request.layout != "pairs" and "loser" not in table.roles) or "item_a" in table.roles:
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
    """Columns for two sides, and for who won: an outcome, a flag for each, their scores, or their numbers of wins."""
    sides, given = _sides(table), table.roles
    if sides is None or table.role("loser") is not None:
        return None
    keys = [words.key(table.names[at]) for at in sides]
    flags = table.called([f"winner{keys[0]}", f"winner{keys[1]}", "winnertie"])
    scores = _of_sides(table, sides, "score", words.SCORES)
    scores = scores or table.called(["fthg", "ftag"]) or table.called(["hg", "ag"])
    wins = _of_sides(table, sides, "wins", words.WINS)
    outcome = [given[role] for role in ("outcome", "winner") if role in given] or table.called(words.OUTCOMES)
    if not (outcome or scores or wins or len(flags) == 3):  # names go before looks
        outcome = [at for at in table.free if shapes.holds_scores(table, at) and at not in sides]
    if len(outcome) > 1 and shapes.holds_scores(table, outcome[0]):  # such as at half time and at full time
        final = [at for at in outcome if words.key(table.names[at]) in ("ft", "score", "result")]
        outcome = final or _unclear(table, outcome)
    is_named = outcome and (
        not scores or not shapes.holds_numbers(table, outcome[0]) or table.request.outcomes
    )
    if {"outcome", "winner"} & given.keys() or (
        is_named and not {"score_a", "wins_a"} & given.keys() and table.request.layout != "scores"
    ):
        columns, layout = roles(outcome=outcome[0]), "arena"
        outcomes = partial(_by_outcome, table, sides, outcome[0])
    elif len(flags) == 3 and not scores:
        columns, layout, outcomes = roles(flags=flags), "arena", partial(_by_flags, flags)
    elif len(scores) == 2 and "wins_a" not in given and not table.chosen:
        columns, layout = roles(score_a=scores[0], score_b=scores[1]), "scores"
        outcomes = partial(_by_scores, scores)
    elif wins and not table.chosen:
        draws = given.get("draws", table.called(["ties", "draws", "tie", "draw"])[:1] or None)
        columns, layout, outcomes = roles(wins_a=wins[0], wins_b=wins[1], draws=draws), "pairs", None
    else:
        return None
    at_home = _is_at_home(table, sides)
    neutral = table.called(["neutral", "neutralsite", "neutralvenue"])[:1] * at_home
    columns = roles(item_a=sides[0], item_b=sides[1]) | columns | roles(neutral=neutral or None)
    plan = _plan(layout, table, table.role("ranker"), columns, outcomes, at_home)
    where = f", unless {table.title(neutral[0])!r} says otherwise" if neutral else ""
    plan.notes += [f"The {table.request.better or 'higher'} score wins."] * (layout == "scores")
    plan.notes += [f"The first side plays at home, the covariate 'home'{where}."] * at_home
    plan.takes |= {"arena": {"outcomes"}, "scores": {"better"}}.get(layout, set())
    return plan


def _is_at_home(table: Table, sides: list[int]) -> bool:
    """By the first side's name, or as the user says. A run's further games have the covariate only if its own had."""
    request, name = table.request, table.names[sides[0]]
    if "home" in words.tokens(name) or words.key(name).startswith("home"):
        return request.known is None or "home" in table.answer_names
    has_column = table.called(["home"]) or "home" in table.names or asides.per_side(table, "home", sides)
    is_asked = "home" in table.answer_names and not has_column
    return is_asked and request.settle("home", lambda: request.known is None)


def _of_first_side(wins: int, losses: int) -> list[str]:
    """A note, if it wins more often than chance allows, and by enough to matter."""
    if wins - losses <= max(3 * (wins + losses) ** 0.5, 0.1 * (wins + losses)):
        return []
    return [
        f"The first side wins {wins:,} and loses {losses:,}. If it plays at home or moves first, pass "
        f"{hint('answer_covariates', 'home')} to allow for that."
    ]


def _unclear(table: Table, columns: list[int]) -> NoReturn:
    hints = " or ".join(hint("columns", f"outcome={table.spelled(at)}") for at in columns[:4])
    raise InputError(f"{table.file}: {table.listing(columns)} may each hold the result. Pass {hints}.")


def _sides(table: Table) -> list[int] | None:
    """Two columns with names such as `team_1` and `team_2`. Names go before ids."""
    if "item_a" in table.roles and "item_b" in table.roles:
        return [table.roles["item_a"], table.roles["item_b"]]
    found = [
        [a, b]
        for stem, a, b in sorted(
            shapes.twins(table), key=lambda own: (shapes.holds_numbers(table, own[1]), own[1])
        )
        if "".join(stem) in _NOUNS
        or (not {*stem} & (words.SCORES | words.WINS) and shapes.are_opponents(table, a, b))
    ]
    return next((own for own in found if not words.position(table.names[own[0]])), None) or (
        table.called(["hometeam", "awayteam"]) if len(table.called(["hometeam", "awayteam"])) == 2 else None
    )


def _of_sides(table: Table, sides: list[int], role: str, nouns: frozenset[str]) -> list[int]:
    """The columns of this role, one for each side."""
    if f"{role}_a" in table.roles and f"{role}_b" in table.roles:
        return [table.roles[f"{role}_a"], table.roles[f"{role}_b"]]
    found = [asides.per_side(table, noun, sides) for noun in sorted(nouns, reverse=True)]
    first, second = ({*words.tokens(table.names[at])} for at in sides)
    if min(len(first), len(second)) > 1 and len(first - second) == 1:
        found += [
            [a, b]
            for stem, a, b in shapes.twins(table)
            if {*stem} & nouns
            and {*stem} - first <= nouns
            and first - second <= {*words.tokens(table.names[a])}
        ]
    return next(filter(None, found), [])


def _by_flags(flags: list[int], cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    block = cells.select(flags)
    yes = block.among(_YES)[block.codes]
    block.check(yes.sum(axis=1) != 1, "exactly one of the three winner columns must be 1.")
    return yes[:, 2], yes[:, 1]


def _by_scores(scores: list[int], cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    first, second = numbers(cells.select(scores), "a score")[cells.select(scores).codes].T
    return first == second, first > second if cells.request.better == "lower" else first < second


def _by_outcome(table: Table, sides: list[int], outcome: int, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """By the user's codes, or as a score such as `2-0`, the winner's label, or its side."""
    codes, block = cells.column(outcome), cells.select([outcome])
    if table.request.outcomes:
        first, second, tie = (_coded(cells, side)[codes] for side in ("a", "b", "tie"))
        block.check(
            ~(first | second | tie), f"{hint('outcomes')} does not say what this outcome means. Add it."
        )
        return tie, second
    if shapes.holds_scores(table, outcome):
        halves = (
            cells.texts.str.extract(words.SCORE, side).str.replace("1/2|0,5|½", "0.5") for side in (1, 2)
        )
        first, second = (own.cast(pl.Float64).to_numpy()[codes] for own in halves)
        block.check(
            np.isnan(first),
            "this is no score such as 2-0. Correct it, or leave it blank for an unplayed game.",
        )
        return first == second, first < second
    used, folded = block.used(), cells.texts.str.to_lowercase().rank("dense").to_numpy()
    spelled = np.full(len(used), "", object)
    spelled[used] = [words.key(text) for text in cells.texts.filter(used)]
    wins = [(folded[codes] == folded[cells.column(at)]) & (codes > 0) for at in sides]
    if not (wins[0] | wins[1] | cells.among(_TIES)[codes]).all():
        # The outcome names sides. Not by number: 1 may mean the first side, or that the second won.
        own, other = ({*words.tokens(table.names[at])} for at in sides)
        marks = [
            [word for word in mine - theirs if len(word) > 2] for mine, theirs in ((own, other), (other, own))
        ]
        letters = [] if "home" in own else ["a", "b"]  # an A may stand for away
        by_side = [
            np.isin(spelled, [words.key(table.names[at]), *letters[side : side + 1], *marks[side]])[codes]
            for side, at in enumerate(sides)
        ]
        if "home" in own and {*spelled[used]} <= {"h", "a", "d"}:
            return (spelled == "d")[codes], (spelled == "a")[codes]
        wins = [side | (win & ~by_side[0] & ~by_side[1]) for side, win in zip(by_side, wins, strict=True)]
    if (wins[0] & wins[1]).any():
        wins[1] &= codes != cells.column(sides[0])
    tie = cells.among(_TIES)[codes] & ~wins[0] & ~wins[1]
    a, b = (table.title(at) for at in sides)
    block.check(
        ~(wins[0] | wins[1] | tie),
        f"the outcome must be {a!r}, {b!r}, 'tie', or the label of the item that won. Give the meaning of other "
        f"codes with {hint('outcomes')}.",
    )
    return tie, wins[1]


def _coded(cells: Cells, meaning: str) -> np.ndarray:
    """A mask of the texts to which the user gave this meaning."""
    pairs = (pair.rpartition("=") for pair in cells.request.outcomes)
    return cells.among(
        [code.strip().lower() + end for code, _, own in pairs if own == meaning for end in ("", ".0")]
    )


def _tallied(
    cells: Cells, counts: np.ndarray, columns: list[int]
) -> tuple[Cells, np.ndarray, np.ndarray, np.ndarray]:
    """A row for each side's wins and for the draws, with their counts, and what `Outcomes` gives."""
    block = cells.select(columns)
    times = np.nan_to_num(numbers(block, "a number of wins", whole=True)[block.codes])
    block.check(
        (times < 0) | (times > MAX_RANKERS) | (times % 1 > 0),
        "a number of wins is whole, from 0 up. Correct it.",
    )
    notes = cells.without(~times.any(axis=1), "pairing without a win").notes
    row, outcome = np.nonzero(times)
    each = counts[row] * times[row, outcome].astype(np.int64)
    return replace(cells.at_rows(cells.rows[row]), notes=notes), each, outcome == 2, outcome == 1


def _played(table: Table, cells: Cells, columns: dict[str, list[int]]) -> Cells:
    if "outcome" in columns:
        unplayed = cells.among(["*", *words.BLANKS, ""] * shapes.holds_scores(table, columns["outcome"][0]))
        return cells.without(
            (unplayed | _coded(cells, "skip"))[cells.column(columns["outcome"][0])], "unplayed game"
        )
    if "score_a" not in columns:
        return cells
    block = cells.select(columns["score_a"] + columns["score_b"])
    blank = is_blank(block)[block.codes]
    block.check(blank & ~blank.all(axis=1, keepdims=True), "a result needs both scores. Fill it in.")
    return cells.without(blank.all(axis=1), "unplayed game")


def _dropped(
    cells: Cells, tie: np.ndarray, counts: np.ndarray, marks: list[int], notes: list[str]
) -> np.ndarray:
    """The ties that are set aside."""
    request, votes = cells.request, f"of {counts.sum():,}"
    if (request.ties or (tie.any() and request.settle("ties", lambda: "keep"))) == "drop":
        if request.both_bad == "keep" and "both_bad" not in request.carried:
            raise InputError(f"{hint('both_bad', 'keep')} needs {hint('ties', 'keep')}.")
        if tie.any():
            notes.append(f"{counted(int(counts @ tie), 'tie')} set aside, {votes} comparisons.")
        return tie
    bad = tie & cells.among(_BOTH_BAD)[cells.column(marks[0])] if marks else tie & False
    if not bad.any():
        return bad
    dropped = (request.both_bad or request.settle("both_bad", lambda: "keep")) == "drop"
    fate = "set aside" if dropped else f"count as ties, unless you pass {hint('both_bad', 'drop')}"
    notes.append(f"Votes for 'both bad' ({int(counts @ bad):,} {votes}) {fate}.")
    return bad & dropped


def _plan(
    layout: str,
    table: Table,
    ranker: int | None,
    columns: dict[str, list[int]],
    outcomes: Outcomes | None,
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
        cells, counts = with_counts(_played(table, cells, columns), count)
        if outcomes is None:
            tallies = [at for role in ("wins_a", "wins_b", "draws") for at in columns.get(role, [])]
            cells, counts, tie, second_won = _tallied(cells, counts, tallies)
            if ranker is not None and count is None:  # a ranker's count is of all of its pairs
                remedy = f"Leave the ranker out, with {hint('ignore')}."
                check_memory(100.0 * counts.sum(), "A pair for each win", remedy)
                rows, tie, second_won = (own.repeat(counts) for own in (cells.rows, tie, second_won))
                cells = cells.at_rows(rows)
                counts = np.ones(len(cells), np.int64)
        else:
            tie, second_won = outcomes(cells)
        notes = list(cells.notes)
        if tie.all() and request.known is None:
            raise InputError(f"{table.file} holds only ties. The models need comparisons with a winner.")
        kept = ~_dropped(cells, tie, counts, columns.get("tie") or columns.get("outcome", []), notes)
        cells, counts, tie, second_won = cells.keep(kept), counts[kept], tie[kept], second_won[kept]
        leads = asides.of_pairs(table, cells.rows, sides, skip="home" if at_home else None)
        if at_home:
            neutral = sum(asides.quantities(cells.select([at])) != 0 for at in columns.get("neutral", []))
            leads = {ANSWER + "home": np.ones(len(cells)) - neutral} | leads
        elif layout != "pairs" and not leads and request.known is None:
            notes += _of_first_side(int(counts @ ~(tie | second_won)), int(counts @ (second_won & ~tie)))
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
            **asides.when(table, cells.rows),
            **{name: np.where(second_won, -lead, lead) + 0.0 for name, lead in leads.items()},
        )
        return paired(Answers(who, entries, labels, notes), request.kept)

    cells = table.cells([at for some in columns.values() for at in some])
    named = [name for name in table.answer_names if not (at_home and name == "home")]
    columns |= roles(covariates=[at for name in named for at in asides.pair_columns(table, name, sides)])
    takes = {"ties", "both_bad", "answer_covariates"}
    return Plan(layout, cells, build, columns, "unseen", takes, of_contests=ranker is None)


def entries_of(losers: Cells, row: np.ndarray, item: np.ndarray, notes: list[str]) -> pl.DataFrame:
    """Entries from `item`, which holds each row's winner and loser in turn."""
    losers.check(item[::2] == item[1::2], "an item is compared with itself. Correct or remove the row.")
    entries = pl.DataFrame({"row": row, "item": item[::2], "place": item[1::2]})
    if repeats := entries.height - entries.n_unique():
        notes.append(f"{counted(repeats, 'pair')} given again by the same ranker, and kept.")
    return entries
