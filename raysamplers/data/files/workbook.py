"""One sheet of an xlsx workbook."""

import re
from typing import Any

import polars as pl

from raysamplers.data import limits
from raysamplers.data.files.cells import tidy_rows
from raysamplers.data.files.delimited import HEAD_ROWS
from raysamplers.data.files.header import find_header
from raysamplers.data.files.source import CHUNK, Source, check_unpacked, unreadable
from raysamplers.data.files.table import Table
from raysamplers.data.request import Request, hint
from raysamplers.errors import InputError
from raysamplers.options import suggestion
from raysamplers.text import listed


def read_workbook(source: Source, request: Request) -> Table:
    """The table on the chosen sheet, or on the only sheet that holds one."""
    import fastexcel

    _check_size(source)
    try:
        book = fastexcel.read_excel(source.path.read_bytes())
        sheet, notes = _choose(book, source.name, request.sheet)
        frame = _cells(_load(book, sheet))
    except fastexcel.FastExcelError as error:
        raise unreadable(source.name, error) from None
    name = f"{source.name}, sheet {sheet!r}" if len(book.sheet_names) > 1 else source.name
    head = tidy_rows([list(row) for row in frame.head(HEAD_ROWS).iter_rows()])
    header = find_header(name, head, request)
    names = header.names or [str(at + 1) for at in range(frame.width)]
    scan, body, named = frame.lazy().slice(header.start), head[header.start :], header.names is not None
    notes += header.notes
    table = Table(
        name, request, scan, frame.height, names, body, named, header.start + 1, "xlsx", notes=notes
    )
    table.questions = header.questions
    return table


def _load(book: Any, sheet: str) -> Any:
    return book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string")


def _cells(sheet: Any) -> pl.DataFrame:
    """The sheet as text. A formula that failed keeps a text, so that it is not taken for a blank."""
    batch, errors = sheet.to_arrow_with_errors()
    columns = pl.DataFrame(batch).get_columns()
    for error in errors.errors if errors else ():
        row, column = error.offset_position
        columns[column] = columns[column].scatter(row, "#N/A" if "(NA)" in error.detail else "#ERROR!")
    return pl.DataFrame(columns)


def _choose(book: Any, name: str, wanted: str | None) -> tuple[str, list[str]]:
    sheets: list[str] = book.sheet_names
    if wanted is not None:
        for sheet in sorted(sheets, key=lambda sheet: sheet != wanted):
            if sheet.casefold() == wanted.casefold():
                return sheet, []
        if wanted in [str(at + 1) for at in range(len(sheets))]:
            return sheets[int(wanted) - 1], []
        raise InputError(
            f"{name} has no sheet {wanted!r}.{suggestion(wanted, sheets)} It has {listed(sheets, 20)}."
        )
    if len(sheets) == 1:
        return sheets[0], []
    loaded = (_load(book, sheet) for sheet in sheets)
    found = [
        sheet.name for sheet in loaded if sheet.visible == "visible" and min(sheet.width, sheet.height) > 1
    ]
    if len(found) != 1:
        raise InputError(f"{name} has the sheets {listed(sheets, 20)}. Choose one with {hint('sheet')}.")
    return found[0], [f"Sheet {found[0]!r} is read; no other visible sheet holds a table."]


def _check_size(source: Source) -> None:
    """The reader allocates the rectangle around a sheet's cells, so measure that first."""
    with source.archive() as archive:
        check_unpacked(source, sum(part.file_size for part in archive.infolist()))
        for part in archive.namelist():
            letters, rows = {b"A"}, 0
            with archive.open(part) as stream:
                while part.endswith(".xml") and (chunk := stream.read(CHUNK)):
                    chunk += _rest_of_tag(stream)
                    cells = re.findall(
                        rb"""<(?:\w+:)?c\s(?:[^<>]*?\s)?r=["']([A-Za-z]{1,7})([0-9]{1,10})[^<>]*(?<!/)>""",
                        chunk,
                    )
                    letters.update(letter.upper() for letter, _ in cells)
                    rows = max([rows, *(int(row) for _, row in cells)])
            last = max(letters, key=lambda letter: (len(letter), letter))
            columns = sum((letter - 64) * 26**at for at, letter in enumerate(reversed(last)))
            limits.check_table(source.name, rows, columns)
            limits.check_memory(64 * rows * columns, f"Reading {source.name}", "Save the sheet as CSV.")


def _rest_of_tag(stream: Any) -> bytes:
    rest = b""
    while len(rest) < 1000 and not rest.endswith(b">") and (byte := stream.read(1)):
        rest += byte
    return rest
