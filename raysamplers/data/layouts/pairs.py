"""A row per comparison: a winner and a loser, or two sides and an outcome, as arena battles have."""

from collections.abc import Callable

import numpy as np
import polars as pl

from raysamplers.data import words
from raysamplers.data.answers import Answers, numbered
from raysamplers.data.files.cells import Cells
from raysamplers.data.files.table import Table
from raysamplers.data.layouts.labels import index_items
from raysamplers.data.layouts.plan import Plan, filled, roles, shared_rankers, with_counts
from raysamplers.data.pairs import paired
from raysamplers.data.request import hint
from raysamplers.errors import InputError
from raysamplers.text import counted

_NOUNS = ["model", "item", "player", "team", "option", "stimulus", "candidate", ""]
_SIDES = [(noun + a, noun + b) for noun in _NOUNS for a, b in ("ab", "12")]
_SIDES += [("left", "right"), ("home", "away"), ("hometeam", "awayteam"), ("first", "second")]
_TIES = ["tie", "tied", "draw", "equal", "tie (bothbad)", "both_bad", "bothbad", "both bad"]
_YES, _NO = ["1", "1.0", "true", "yes", "y"], ["", "0", "0.0", "false", "no", "n"]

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
    if not outcome and len(flags) < 3:
        scores = [key.removesuffix("team") + noun for key in keys for noun in ("score", "goals", "points")]
        if len(table.called(scores)) == 2 and not table.chosen:
            raise InputError(
                f"{table.file} has the scores {table.listing(table.called(scores))} and names no winner. Add a "
                "column 'winner' that holds the winning item, or 'tie'."
            )
        return None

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


def _plan(
    layout: str, table: Table, ranker: int | None, columns: dict[str, list[int]], outcomes: Outcomes
) -> Plan:
    request = table.request
    if request.unranked == "below":
        raise InputError(
            f"Pairs say nothing of the items that they leave out, so {hint('unranked', 'below')} does "
            "not apply."
        )
    sides = [at for (at,) in list(columns.values())[:2]]
    if ranker is None:
        ids = [
            at for at in table.called(["id", "name"]) if len(set(table.values(at))) < len(table.values(at))
        ]
        ranker = next(iter(ids), None)
    count = table.role("count")
    columns |= roles(ranker=ranker, count=count)

    def build(cells: Cells) -> Answers:
        cells, counts = with_counts(cells, count)
        tie, second_won = outcomes(cells)
        if tie.all():
            raise InputError(f"{table.file} holds only ties. The models need comparisons with a winner.")
        notes = list(cells.notes)
        if tie.any():
            notes.append(
                f"{counted(int(tie.sum()), 'tie')} set aside, of {len(tie):,} rows: the models need a winner."
            )
            cells, counts, second_won = cells.keep(~tie), counts[~tie], second_won[~tie]
        if ranker is None:
            notes.append("The pairs name no ranker, so each is read as the answer of a different one.")
            who = pl.DataFrame({"ranker": numbered(len(cells)), "count": np.ascontiguousarray(counts)})
            row = np.arange(len(cells), dtype=np.int32)
        else:
            who, row = shared_rankers(cells, ranker, counts, count, notes)
        codes = np.stack([filled(cells, at, "two items") for at in sides], axis=1)
        codes = np.where(second_won[:, None], codes[:, ::-1], codes)
        labels, item = index_items(cells.texts, codes.ravel(), np.arange(codes.size) // 2, request, notes)
        return paired(
            Answers(who, entries_of(cells.select(sides[1:]), row, item, notes), labels, notes),
            request.top_items,
        )

    return Plan(
        layout, table.cells([at for some in columns.values() for at in some]), build, columns, "unseen"
    )


def entries_of(losers: Cells, row: np.ndarray, item: np.ndarray, notes: list[str]) -> pl.DataFrame:
    """Entries from `item`, which holds each row's winner and loser in turn."""
    losers.check(item[::2] == item[1::2], "an item is compared with itself. Correct or remove the row.")
    entries = pl.DataFrame({"row": row, "item": item[::2], "place": item[1::2]})
    if repeats := entries.height - entries.n_unique():
        notes.append(f"{counted(repeats, 'pair')} given again by the same ranker, and kept.")
    return entries
