"""Finds the header among a table's first rows, below any title."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

from raysamplers.data import words
from raysamplers.data.request import Request, hint
from raysamplers.errors import InputError
from raysamplers.text import counted, listed

Row = list[str]
_LEGEND = re.compile(r"[0-9] ?= ?[^\W\d]{2}")  # 1 = best
_NO_VALUE = words.BLANKS | {""}
_RANGE = re.compile(r"(?<![0-9-])[0-9]+ ?(-|\u2013|to) ?[0-9]+(?![0-9-])")  # 1-5, but not a date


@dataclass
class Header:
    """The columns' names, or None if the file has none, and how many rows come before the data."""

    names: Row | None
    start: int
    notes: list[str] = field(default_factory=list)
    questions: Row = field(default_factory=list)  # each column's, if the header has a row of them


def find_header(name: str, head: list[Row], request: Request) -> Header:
    """The header of a table that begins with the rows `head`."""
    filled = [at for at, row in enumerate(head) if any(row)]
    if not filled:
        raise InputError(f"{name} is empty.")
    titles = []
    while True:
        first, body = head[filled[0]], [head[at] for at in filled[1:]]
        stacked = (
            _stacked(first, body[0], body[1:]) if len(body) > 1 and request.header is not False else None
        )
        if stacked or not (body and _is_title(first, body)):
            break
        titles.append(" ".join(filter(None, head[filled.pop(0)]))[:60])
    notes = [f"{counted(len(titles), 'row')} above the table set aside: {listed(titles, 3)}."] * bool(titles)
    if stacked:
        return Header(stacked[1], filled[1] + 1, notes, stacked[0])
    named = _is_header(name, first, body, request) if request.header is None else request.header
    if not named:
        if request.header is None:
            notes.append(
                f"The first row is read as data. If it names the columns, pass {hint('header', True)}."
            )
        return Header(None, filled[0], notes)
    names = [first[0].removeprefix("# "), *first[1:]]
    labels = {row[0] for row in body}
    if body and len(labels) == len(body) and all(len(row) == extent(row) == len(names) + 1 for row in body):
        names = ["", *names]  # R's write.table gives row names no header
        notes.append("The header is one name short, so the first column is read as the names of the rows.")
    return Header(names, filled[0] + 1, notes)


def _stacked(upper: Row, lower: Row, body: list[Row]) -> tuple[Row, Row] | None:
    """Each column's question and name, if a question stands once above its columns, as in SurveyMonkey."""
    width = max(extent(upper), extent(lower))
    upper, lower, *body = ((row + [""] * width)[:width] for row in (upper, lower, *body))
    upper = ["" if re.fullmatch("Unnamed: [0-9]+", cell) else cell for cell in upper]  # saved again by pandas
    starts = [at for at, cell in enumerate(upper) if cell]
    spans = [
        range(start, end) for start, end in pairwise([*starts, width]) if end - start > 1 and lower[start + 1]
    ]
    if not spans or _has_numbers(upper) or not any(not lower[at] and body[0][at] for at in starts):
        return None
    questions, names = [""] * width, [above or below for above, below in zip(upper, lower, strict=True)]
    for span in spans:
        labels = [lower[at] for at in span]
        cells = [row[at] for row in body for at in span if row[at] != lower[at]]  # a tick repeats its label
        if not labels[0] or _texts(labels) & _texts(cells):
            return None
        for at in filter(lower.__getitem__, span):
            questions[at], names[at] = upper[span[0]], lower[at]
    return (questions, names) if any(_texts([lower[at] for at in span]) for span in spans) else None


def is_description(row: Row, below: list[Row]) -> bool:
    """Whether the row under a header gives units or explanations: words of its own, above numbers."""
    texts = _texts(row)
    if len(below) < 2 or _has_numbers(row) or row in below:
        return False
    if any(map(_may_be_value, texts)) or _recurring(_pieces(row), list(map(_pieces, below))):
        return False
    columns = (
        [cell for cell in column if cell.casefold() not in _NO_VALUE] for column in zip(*below, strict=True)
    )
    numeric = [at for at, cells in enumerate(columns) if 2 * sum(map(words.is_number, cells)) > len(cells)]
    return any(_texts([row[at]]) or any(map(_LEGEND.search, texts)) for at in numeric)


def _pieces(row: Row) -> Row:
    """The cells, with lists taken apart."""
    return [piece.strip(" '\"[]") for cell in row for piece in re.split("[>;|,]", cell)]


def _may_be_value(text: str) -> bool:
    if _LEGEND.search(text) or _RANGE.search(text):
        return False
    return bool(re.search(r"\d", text)) or text.split()[0] in [*words.ORDINALS, "none"]


def extent(row: Row) -> int:
    """The length of a row without its trailing blanks."""
    return next((at for at in range(len(row), 0, -1) if row[at - 1]), 0)


def _texts(row: Row) -> set[str]:
    return {cell.casefold() for cell in row if cell and not words.is_number(cell)} - words.BLANKS


def _recurring(row: Row, below: list[Row]) -> set[str]:
    """The words of a row that other rows use too, as items do and names of columns do not."""
    return _texts(row) & {cell.casefold() for other in below if other != row for cell in other}


def _has_numbers(row: Row) -> bool:
    return any(map(words.is_number, row))


def _is_title(row: Row, below: list[Row]) -> bool:
    cells = [cell for cell in row if cell]
    widest = max(map(extent, below))
    if cells[0].startswith("# "):
        return len(cells) == 1 or extent(row) != extent(below[0]) or not _has_numbers(below[0])
    if len(cells) == 1 and not _texts(row):  # a year, perhaps
        return len(_texts(below[0])) > 1 and not _recurring(below[0], below[1:])
    if not _texts(row) or len(_recurring(row, below)) > len(_texts(row)) / 2:
        return False
    if len(cells) == 1:
        return any(sum(map(bool, other)) > 1 for other in below) and ">" not in cells[0]
    telling = sum(map(words.is_telling, cells))
    if telling > 1 or (telling and extent(row) >= widest):
        return False
    for at, other in enumerate(below[:10]):
        if extent(other) == widest and not _has_numbers(other) and not _recurring(other, below[at + 1 :]):
            above_numbers = any(map(_has_numbers, below[at + 1 : at + 2]))
            has_roles = len(set(map(words.role, other)) - {None}) > 1
            if has_roles or (extent(row) < widest and (above_numbers or any(map(words.is_telling, other)))):
                return True
    return False


def _is_header(name: str, row: Row, body: list[Row], request: Request) -> bool:
    texts = _texts(row)
    recurring = _recurring(row, body)
    if "responseid" in texts or any(words.is_telling(cell) for cell in texts - recurring):
        return True
    if any(">" in cell for cell in texts) and any(">" in cell for other in body for cell in other):
        return False
    numbers = [cell for cell in row if words.is_number(cell)]
    if len(numbers) < len(texts) / 2 and any(map(_has_numbers, body)):
        under = [
            other[at] for other in body[:5] for at, cell in enumerate(row[: len(other)]) if _texts([cell])
        ]
        if sum(map(words.is_number, under)) > len(under) / 3:
            return True
    if recurring or (not body and request.layout == "orders"):
        return False
    if not numbers:
        return bool(texts) and not (body and all(other == row for other in body))
    if len(texts) > 1:
        return not (len(numbers) == 1 and all(sum(map(words.is_number, other)) == 1 for other in body))
    return _numbers_are_names(name, row, numbers, body, request)


def _numbers_are_names(name: str, row: Row, numbers: Row, body: list[Row], request: Request) -> bool:
    """Whether a first row of numbers, perhaps after one label, names the columns."""
    labelled = [other[0] for other in body if other[0] and not words.is_number(other[0])]
    if body and len(labelled) == len(body) and not row[0]:
        return True
    seen = {cell.removesuffix(".0") for other in body for cell in other}
    if numbers == [str(at) for at in range(len(numbers))] and len(numbers) > 1 and body and "0" not in seen:
        return True
    is_small = all(float(cell.replace(",", ".")) <= len(row) for cell in seen if words.is_number(cell))
    may_be_ranks = request.layout in (None, "ranks", "ratings")
    if body and may_be_ranks and is_small and not seen & {cell.removesuffix(".0") for cell in numbers}:
        return True
    counts_up = numbers == [str(at + 1) for at in range(len(numbers))]
    if counts_up and len(numbers) > 4 and body and row not in body and request.layout is not None:
        raise InputError(
            f"{name}: the first row, 1 to {len(numbers)}, may name the columns or be an answer. "
            f"Pass {hint('header', True)} or {hint('header', False)}."
        )
    return False
