"""What a table's columns look like, by the words in their names and by their first rows."""

import re
from collections import defaultdict

import numpy as np

from raysamplers.data import words
from raysamplers.data.files.table import Table

MOST_COLUMNS = 80  # wider tables hold a column for each item
_CONTRASTS = [
    ("a", "b", "c"), ("1", "2", "3"), ("home", "away"), ("home", "visitor"), ("home", "visiting"), ("h", "a"),
    ("left", "right"), ("first", "second", "third"), ("white", "black"), ("red", "blue"), ("x", "y", "z"),
]  # fmt: skip
_START = re.compile(r"([01]?[0-9]|2[0-3]):[0-5][05]")
BEST_AND_WORST: list[tuple[str, ...]] = [("best", "worst"), ("most", "least"), ("pos", "neg"), ("b", "w")]


def twins(
    table: Table, contrasts: list[tuple[str, ...]] | None = None
) -> list[tuple[tuple[str, ...], int, int]]:
    """Two columns whose names differ as `home_goals` and `away_goals` do, and have no third; with their other words."""
    found: dict[tuple[tuple[str, ...], int, int], dict[str, int]] = defaultdict(dict)
    contrasts = contrasts or _CONTRASTS
    for at in table.free if table.named and len(table.free) <= 10 * MOST_COLUMNS else ():
        tokens = words.tokens(table.names[at])
        for place, token in enumerate(tokens):
            for number in (number for number, marks in enumerate(contrasts) if token in marks):
                found[tokens[:place] + tokens[place + 1 :], place, number].setdefault(token, at)
    return [
        (stem, own[contrasts[number][0]], own[contrasts[number][1]])
        for (stem, _, number), own in found.items()
        if own.keys() == set(contrasts[number][:2])
    ]


def holds_numbers(table: Table, column: int) -> bool:
    """Whether its cells, but for one slip in ten, are numbers or marks that stand for one."""
    marks = {*words.BLANKS, *words.UNFINISHED, *words.ABSENT}
    cells = table.values(column)
    return 10 * sum(not words.is_number(cell) and cell.lower() not in marks for cell in cells) <= len(cells)


def holds_measurements(table: Table, column: int) -> bool:
    """Whether it holds numbers with fractions, which name no ranker and no item."""
    return holds_numbers(table, column) and any(re.search("[.,]0*[1-9]", own) for own in table.values(column))


def are_opponents(table: Table, a: int, b: int) -> bool:
    """Whether two columns draw on one set of labels, and seldom hold the same one in a row."""
    first, second = set(table.values(a)), set(table.values(b))
    alike = sum(row[a] == row[b] for row in table.head)
    return len(first | second) > 2 and bool(first & second) and 20 * alike <= len(table.head)


def share_a_scale(table: Table, columns: list[int]) -> bool:
    """False if every number in one column is many times any in another."""
    values = [
        [abs(float(cell.replace(",", "."))) for cell in table.values(at) if words.is_number(cell)]
        for at in columns
    ]
    values = [own for own in values if len(own) >= 10]
    return not values or max(map(min, values)) <= 5 * max(min(map(max, values)), 1)


def says(table: Table, column: int, vocabulary: frozenset[str]) -> bool:
    """Whether one of these words is in the column's name."""
    name = table.names[column] if table.named else ""
    return not vocabulary.isdisjoint((*words.tokens(name), words.key(name)))


def leads(table: Table, columns: list[int]) -> np.ndarray:
    """In each of the first rows, the sign of the first side's lead: by two columns, or by one such as `2-0`."""
    signs = np.zeros(len(table.head))
    for number, row in enumerate(table.head):
        score = re.match(words.SCORE, row[columns[0]]) if len(columns) == 1 else None
        sides = [score[1], score[2]] if score else [row[at] for at in columns]
        if len(sides) == 2 and all(map(words.is_number, sides)):
            first, second = (float(side.replace(",", ".")) for side in sides)
            signs[number] = np.sign(first - second)
    return signs


def sides_named(table: Table, column: int, a: int, b: int) -> np.ndarray:
    """Likewise 1 where a column names the first side, and -1 for the second. It must mostly name one, and each."""
    is_coded = says(table, column, words.RESULTS) and {"1", "2"} <= {*table.values(column)} <= {"0", "1", "2"}
    sides = ([("1", "2") if is_coded else (row[a], row[b]), row[column]] for row in table.head)
    signs = np.array([(cell == first) - (cell == second) for (first, second), cell in sides])
    return signs * (min((signs > 0).mean(), (signs < 0).mean()) > 0.1 and (signs != 0).mean() > 0.5)


def holds_scores(table: Table, column: int) -> bool:
    """Whether most of its cells are like `2-0` or `1/2-1/2`. A start at `19:45` is no win."""
    cells = table.values(column)
    if words.is_metadata(table.names[column]) or all(map(_START.fullmatch, cells)):
        return False
    return 2 * sum(bool(re.match(words.SCORE, cell)) for cell in cells) > len(cells)
