"""Readings that a table's columns suggest, each as the options that a user could type. None has been tried."""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations, permutations
from typing import Any, NamedTuple

from raysamplers.data import words
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import asides
from raysamplers.data.layouts.shapes import (
    BEST_AND_WORST,
    MOST_COLUMNS,
    are_opponents,
    holds_measurements,
    holds_numbers,
    says,
    twins,
)

# The usual codes of an outcome: for the first side's win, the second's, and a tie.
_CODES = [
    ("1", "-1", "0"), ("1", "0", "0.5"), ("0", "1", "0.5"), ("1", "2", "0"), ("1", "2", "x"), ("1", "2", "3"),
    ("h", "a", "d"), ("w", "l", "d"), ("w1", "w2", "d"), ("win", "loss", "draw"), ("true", "false", "tie"),
    ("red", "blue", "draw"),
]  # fmt: skip


class Proposal(NamedTuple):
    """`sure` says that the columns' names bear out every role, and which way is better."""

    options: dict[str, Any]
    sure: bool = False


def proposals(table: Table) -> Iterator[Proposal]:
    """The likeliest first."""
    columns = [at for at in table.columns if table.values(at)]
    numeric = [at for at in columns[:MOST_COLUMNS] if holds_numbers(table, at)]
    measured = [at for at in numeric if holds_measurements(table, at)]
    if 1 < len(measured) < len(numeric) and measured == columns[-len(measured) :]:  # after numbered keys
        for way in ({}, {"better": "lower"}):
            yield Proposal({"layout": "ratings", "columns": list(map(table.spelled, measured))} | way)
    if len(columns) <= MOST_COLUMNS:
        filled = [
            at for at in columns if len(table.values(at)) >= 0.9 * len(table.head) and at not in measured
        ]
        keys = [at for at in filled if 1 < len(set(table.values(at))) < len(table.values(at))]
        yield from _tasks(table, columns, keys)
        yield from _contests(table, columns)
        if not twins(table, BEST_AND_WORST) and all(
            holds_numbers(table, a) and not {*stem} & words.SCORES for stem, a, _ in twins(table)
        ):
            yield from _long(table, columns, keys)
            if table.height > 2 * len(table.head):  # one ranker may fill the first rows
                yield from _long(table, columns, filled)
    # Lists may follow some fields of description, the last of which is the same in every row.
    same = [at for at in columns[:8] if len({row[at] for row in table.head}) == 1]
    if same and not table.named and same[-1] + 2 < len(table.names):
        yield Proposal({"layout": "orders", "columns": [f"{same[-1] + 2}..{len(table.names)}"]})
    if (
        len(numeric) > 1
        and columns[0] not in numeric
        and len(set(table.values(columns[0]))) == len(table.head)
    ):
        yield Proposal({"layout": "wins"})
        for rankers_in in ("columns",) if says(table, columns[0], words.ITEMS) else ():
            yield Proposal({"layout": "ratings", "rankers_in": rankers_in})
            yield Proposal({"layout": "ratings", "rankers_in": rankers_in, "better": "lower"})


def _named(table: Table, **roles: int | None) -> dict[str, Any]:
    return {
        "columns": {
            role: table.spelled(at)
            for role, at in roles.items()
            if at is not None and role not in table.roles
        }
    }


def _distinct(table: Table, *columns: int) -> int:
    return len({tuple(row[at] for at in columns) for row in table.head})


def _tasks(table: Table, columns: list[int], keys: list[int]) -> Iterator[Proposal]:
    """A row for each item shown, in runs that have one best and one worst."""
    flags = [at for at in columns if {cell.lower() for cell in table.values(at)} <= {*asides.YES, *asides.NO}]
    picks = [{"best": a, "worst": b} for _, a, b in twins(table, BEST_AND_WORST) if a in flags and b in flags]
    picks += [{"outcome": at} for at in columns if {"1", "-1"} <= set(table.values(at)) <= {"1", "0", "-1"}]
    for pick in picks[:3]:
        free, first = [at for at in keys if at not in pick.values()][:12], next(iter(pick.values()))
        bests = [row for row in table.head if row[first].lower() in asides.YES]
        for owner in [*combinations(free, 2), *combinations(free, 1)]:
            tasks = Counter(tuple(row[at] for at in owner) for row in bests)
            if not 1 < len(tasks) == len(bests) >= 0.9 * _distinct(table, *owner) - 1:
                continue
            items = [at for at in free if _distinct(table, *owner, at) == len(table.head)]
            items = [at for at in items if not holds_numbers(table, at)] or items
            ranker = owner[0] if len(owner) > 1 else None
            for item in items:
                roles = _named(table, ranker=ranker, task=owner[-1], item=item, **pick)
                yield Proposal({"layout": "best-worst"} | roles, len(items) == 1)
            break


def _contests(table: Table, columns: list[int]) -> Iterator[Proposal]:
    """Two columns of opponents, and a third that may say who won."""
    texts = [at for at in columns if not holds_numbers(table, at)]
    pairs = [own for own in combinations(texts[:20], 2) if are_opponents(table, *own)]
    pairs = pairs or [own for own in combinations(columns[:8], 2) if are_opponents(table, *own)]
    for a, b in pairs[:3]:
        for winner, loser in permutations((a, b)):
            if says(table, loser, words.LOSING) and says(table, winner, words.WINNING):
                yield Proposal(
                    _named(table, winner=winner, loser=loser), not says(table, winner, words.LOSING)
                )
        others = [at for at in columns if at not in (a, b)]
        for at in sorted(others, key=lambda at: not says(table, at, words.RESULTS)):
            cells, roles = (
                {cell.lower(): cell for cell in table.values(at)},
                _named(table, item_a=a, item_b=b, outcome=at),
            )
            if len(cells) > 1 and (says(table, at, words.RESULTS) or at in texts):
                yield Proposal(roles)
            if says(table, at, words.RESULTS) or (len(others) < 3 and len(cells) > 1):
                for codes in (codes for codes in _CODES if {*codes[:2]} <= cells.keys() <= {*codes}):
                    meaning = zip(codes, ("a", "b", "tie"), strict=True)
                    yield Proposal(
                        roles | {"outcomes": {cells[code]: side for code, side in meaning if code in cells}}
                    )
        numeric = [at for at in others if at not in texts and not words.is_aside(table.names[at])]
        scores = [own for stem, *own in twins(table) if {*stem} & words.SCORES]
        scores += [[a + 1, b + 1]] * ({a + 1, b + 1} <= {*numeric}) + [numeric] * (len(others) < 5)
        for own in (own for own in scores if len(own) == 2 and a in texts and len(pairs) == 1):
            yield Proposal(_named(table, item_a=a, item_b=b, score_a=own[0], score_b=own[1]))


def _is_long(table: Table, owner: tuple[int, ...], item: int) -> bool:
    """Whether hardly any owner has an item twice, and the names or a nearly full table show it is no accident."""
    rows, owners = len(table.head), _distinct(table, *owner)
    is_named = says(table, item, words.ITEMS) or any(says(table, at, words.RANKERS) for at in owner)
    is_full = rows >= 0.8 * (owners - 1) * _distinct(table, item)
    return _distinct(table, *owner, item) >= max(0.95 * rows, 2 * owners) and (is_named or is_full)


def _long(table: Table, columns: list[int], keys: list[int]) -> Iterator[Proposal]:
    """A row for each ranker and item, which occur together once, or once in each group."""
    values = [at for at in columns if holds_numbers(table, at) and len(set(table.values(at))) > 1]
    named = [at for at in values if says(table, at, words.HIGHER | words.LOWER | words.PLACINGS)]
    given = [table.roles[role] for role in ("rank", "rating") if role in table.roles]
    values = (
        given or named or [at for at in values if at in keys or not all(map(str.isdecimal, table.values(at)))]
    )
    for value in values[:4]:
        free = [at for at in keys if at != value and at not in named][:10]
        likely = [at for at in free if says(table, at, words.ITEMS)]
        likely = [at for at in likely if not holds_numbers(table, at)] or likely
        for item in likely or [at for at in free if not says(table, at, words.RANKERS)] or free:
            owners = [own for size in (1, 2) for own in combinations([at for at in free if at != item], size)]
            owners = [own for own in owners if _is_long(table, own, item)]
            owners.sort(
                key=lambda own: (
                    -_distinct(table, *own, item) * (not given),
                    len(own),
                    not any(says(table, at, words.RANKERS) for at in own),
                )
            )
            for owner in owners[:1]:
                ranker, *group = sorted(owner, key=lambda at: not says(table, at, words.RANKERS))
                roles = {"ranker": ranker, "group": next(iter(group), None), "item": item}
                higher, lower = (says(table, value, own) for own in (words.HIGHER, words.LOWER))
                sure = len(likely) == len(values) == 1 and says(table, ranker, words.RANKERS)
                if "rank" in table.roles or (says(table, value, words.PLACINGS) and not given):
                    yield Proposal(_named(table, **roles, rank=value))
                    continue
                if higher or not lower:
                    yield Proposal(_named(table, **roles, rating=value), sure and higher and not lower)
                if lower or not higher:
                    yield Proposal(
                        _named(table, **roles, rating=value) | {"better": "lower"}, sure and lower > higher
                    )
