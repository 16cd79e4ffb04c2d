"""Tells a file's format from its content, and opens the formats that name their columns."""

import json
import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from raysamplers.data import limits
from raysamplers.data.files import rdata, stats
from raysamplers.data.files.cells import LIST_SEPARATOR, NOT_TEXT
from raysamplers.data.files.decoding import Text, decoded
from raysamplers.data.files.delimited import read_delimited
from raysamplers.data.files.source import Source, is_workbook, only_file
from raysamplers.data.files.table import Table
from raysamplers.data.files.typed import typed_table
from raysamplers.data.files.workbook import read_workbook
from raysamplers.data.request import Request
from raysamplers.errors import InputError


def load(source: Source, request: Request) -> Table | Text:
    """The table in a binary file, or the text of any other."""
    source = only_file(source)
    start = source.start(32)
    if is_workbook(source.members()):
        request.refuse(f"the format of {source.name}", "encoding", "separator")
        return read_workbook(source, request)
    if re.match(rdata.RDA, start) or re.match(rdata.RDS, start):
        request.refuse(f"the format of {source.name}", "separator", "header")
        return rdata.read_r(source, request)
    request.refuse(f"the format of {source.name}", "sheet")
    for format, magic in (("SPSS", stats.SPSS), ("Stata", stats.STATA)):
        if re.match(magic, start):
            request.refuse(f"the format of {source.name}", "separator", "header")
            return stats.read_labelled(source, format, request)
    notes = []
    if start.startswith(b"PAR1"):
        scan, format = pl.scan_parquet(source.path, glob=False, hive_partitioning=False), "Parquet"
    elif start.startswith(b"ARROW1"):
        scan, format = pl.scan_ipc(source.path, glob=False, hive_partitioning=False), "Arrow"
    elif start.startswith(b"\xff\xff\xff\xff"):
        scan, format = pl.read_ipc_stream(source.path).lazy(), "Arrow"
        if source.end(8) != b"\xff\xff\xff\xff\0\0\0\0":  # which a writer may leave out
            notes.append("The Arrow stream has no end marker. Is the file whole?")
    elif start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source.name} is an old or password-protected workbook. Save it as xlsx or CSV.")
    else:
        return decoded(source, request.encoding)
    request.refuse(f"the format of {source.name}", "encoding", "separator", "header")
    table = typed_table(source.name, scan, format, request)
    table.notes = [*notes, *table.notes]
    return table


def as_table(content: Table | Text, request: Request) -> Table:
    """The table in a file that `load` opened."""
    if isinstance(content, Table):
        return content
    if not re.match(r'\s*(\{\s*"|\[\s*[{\[]|\[\s*("|\d+\s*,))', content.start(1000)):
        return read_delimited(content, request)
    request.refuse(f"the format of {content.source.name}", "separator", "header")
    table = typed_table(content.source.name, _json_frame(content).lazy(), "JSON", request)
    table.encoding, table.notes = content.encoding, list(content.notes)
    return table


def _json_frame(text: Text) -> pl.DataFrame:
    """Records as columns of text. Numbers keep their spelling, and keys may differ between records."""
    name = text.source.name
    limits.check_memory(6 * text.source.path.stat().st_size, f"Reading {name}", "Save it as Parquet or CSV.")
    columns: dict[str, tuple[list[int], list[str | None]]] = {}
    height = 0
    for height, record in enumerate(_records(text), start=1):
        for key, value in (record if isinstance(record, dict) else {"order": record}).items():
            if key not in columns:
                columns[key] = [], []
                if len(columns) > limits.MAX_COLUMNS:
                    limits.check_table(name, height, len(columns))
            columns[key][0].append(height - 1)
            columns[key][1].append(_json_cell(value))
    limits.check_table(name, height, len(columns))
    blank = pl.repeat(None, height, dtype=pl.String, eager=True)
    try:
        return pl.DataFrame(
            blank.alias(key).scatter(rows, pl.Series(cells, dtype=pl.String))
            for key, (rows, cells) in columns.items()
        )
    except (UnicodeError, TypeError):
        raise InputError(f"{name} holds an escape that is not a character. Save it again as UTF-8.") from None


def _records(text: Text) -> Iterator[Any]:
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    content, at = text.source.path.read_text(encoding="utf-8"), 0
    space = re.compile(r"\s*")
    try:
        while (at := space.match(content, at).end()) < len(content):  # type: ignore[union-attr]
            value, at = decoder.raw_decode(content, at)
            is_table = isinstance(value, list) and all(isinstance(part, dict | list) for part in value)
            yield from value if is_table and value else [value]
    except json.JSONDecodeError as error:
        raise InputError(
            f"{text.source.name}, line {error.lineno}, character {error.colno}: not valid JSON "
            f"({error.msg}). Correct it or save the file again."
        ) from None
    except RecursionError:
        raise InputError(f"{text.source.name} nests too deeply. Give it one flat record to a line.") from None


def _json_cell(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, list) and all(isinstance(part, str | None) for part in value):
        return "".join(f"{part or ''}{LIST_SEPARATOR}" for part in value)
    return str(value).lower() if isinstance(value, bool) else NOT_TEXT
