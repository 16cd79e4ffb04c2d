"""CSV and its relatives: the separator, the quotes, and a lazy scan by Polars."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice

import polars as pl

from raysamplers.data import limits
from raysamplers.data.files.cells import tidy_rows
from raysamplers.data.files.decoding import Text
from raysamplers.data.files.header import Row, extent, find_header
from raysamplers.data.files.table import Table
from raysamplers.data.request import Request
from raysamplers.errors import InputError

HEAD_ROWS = 200
_HEAD_CHARACTERS = 200_000
_QUOTED = re.compile(r'(?<![^\t;,|\n ])"(?:[^"]++|"")*+"(?![^\t;,|\r\n ])')
_END = "\uf8ff"


def read_delimited(text: Text, request: Request) -> Table:
    """The table in a text file."""
    name = text.source.name
    lines = _first_lines(text)
    declared = re.fullmatch(r'"?sep=([,;\t|])"?\s*', lines[0]) if lines else None
    with _long_fields():
        separator = request.separator or (declared[1] if declared else _sniff(lines))
        limits.check_table(name, 0, max((len(row) for row in _rows(lines, separator)), default=0))
        # Polars takes a file that starts with these two letters for zlib data.
        if (
            separator == " "
            or text.start(2) == "x^"
            or (text.has_quotes and _has_odd_quotes(text, separator))
        ):
            text = _requoted(text, separator)
            lines = _first_lines(text)
        head = tidy_rows(list(_rows(lines, separator)))
    if declared:
        head[0] = []
    header = find_header(name, head, request)
    body = head[header.start :]
    if header.names is None:
        width = _most_cells(text, separator) if text.lines > len(head) else 0
        names = [str(at + 1) for at in range(max(width, *map(extent, body)))]
    else:
        # Cells past the last name are a column if most rows have them, and otherwise a broken row.
        lengths = sorted(map(extent, body)) or [0]
        names = header.names[: max(extent(header.names), lengths[len(lengths) // 2])]
    limits.check_table(name, 0, len(names))
    scan = scan_text(text, separator, max(len(names), *map(extent, body), 0) + 1, header.start)
    table = Table(name, request, scan, text.lines, names, body, header.names is not None, header.start + 1)
    table.encoding, table.separator, table.notes = text.encoding, separator, [*text.notes, *header.notes]
    table.questions = header.questions
    return table


def scan_text(text: Text, separator: str, width: int, skip: int = 0) -> pl.LazyFrame:
    """The first `width` columns as text, with a row for each row of the file, empty ones included."""
    return pl.scan_csv(
        text.source.path,
        has_header=False,
        separator=separator,
        schema={f"column_{at + 1}": pl.String for at in range(width)},
        skip_rows=skip,
        missing_columns="insert",
        extra_columns="ignore",
        truncate_ragged_lines=True,
        raise_if_empty=False,
        glob=False,
    )


def _first_lines(text: Text) -> list[str]:
    """Lines from the start, ending outside quotes where that is near."""
    lines: list[str] = []
    size = quotes = 0
    with text.source.path.open(encoding="utf-8", newline="") as stream:
        for line in iter(lambda: stream.readline(limits.MAX_LINE_BYTES + 2), ""):
            lines.append(line)
            size, quotes = size + len(line), quotes + line.count('"')
            enough = len(lines) >= HEAD_ROWS or (size > _HEAD_CHARACTERS and len(lines) > 7)
            if (enough and quotes % 2 == 0) or size > limits.MAX_LINE_BYTES or len(lines) > 10 * HEAD_ROWS:
                break
    return lines


@contextmanager
def _long_fields() -> Iterator[None]:
    before = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _sniff(lines: list[str]) -> str:
    """The separator that splits the most rows, and splits them most alike."""

    def widths(separator: str) -> list[int]:
        return [len(row) for row in _rows(lines, separator) if row and not row[0].startswith("# ")]

    def score(separator: str) -> int:
        split = [width for width in widths(separator) if width > 1]
        return len(split) + max(Counter(split).values(), default=0)

    # What stands in quotes, such as lines of code, says nothing of the separator.
    lines = [line for line in _QUOTED.sub(_emptied, "".join(lines)).split("\n") if line.strip()]
    best = max("\t;,|", key=score)
    if score(best) > 2 or any(">" in line for line in lines):
        return best
    below_header = set(islice(widths(" "), 1, None))
    return " " if len(below_header) == 1 and below_header != {1} and score(" ") > score(best) + 1 else best


def _emptied(cell: re.Match[str]) -> str:
    return '">"' if ">" in cell[0] else '"x"'


def _has_odd_quotes(text: Text, separator: str) -> bool:
    """Whether some line is not a plain series of bare and quoted cells."""
    mark = f"\\x{ord(separator):02x}"
    cell = f'(?:"(?:[^"]|"")*"|[^"{mark}]*)'
    odd = ~pl.first().str.contains(f"^{cell}(?:{mark}{cell})*\r?$")
    return bool(
        pl.scan_lines(text.source.path, glob=False).select(odd.any()).collect(engine="streaming").item()
    )


def _most_cells(text: Text, separator: str) -> int:
    separators = pl.first().str.replace_all('"[^"]*"', "").str.count_matches(separator, literal=True)
    scan = pl.scan_lines(text.source.path, glob=False)
    return int(scan.select(separators.max()).collect(engine="streaming").item() or 0) + 1


def _requoted(text: Text, separator: str) -> Text:
    """A copy with one row to a line and every cell quoted. Stray quotes are read as in a spreadsheet."""
    copy, number, row = text.source.fresh(), 0, [_END]
    with (
        text.source.path.open(encoding="utf-8", newline="") as lines,
        copy.path.open("w", encoding="utf-8", newline="") as out,
    ):
        writer = csv.writer(out, delimiter=separator, lineterminator="\n", quoting=csv.QUOTE_ALL)
        for row in _rows(chain(lines, [_END]), separator):
            number += 1
            if row != [_END]:
                writer.writerow([cell.replace("\r", " ").replace("\n", " ") for cell in row])
    if row != [_END]:
        raise InputError(
            f"{text.source.name}, row {number}, column {len(row)}: a quote opens at {row[-1][:20]!r} "
            "and never closes. Close it or remove it."
        )
    return replace(text, source=copy, lines=number)
