"""A fit's tables as an Excel workbook."""

import os
import re
import secrets
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl
import xlsxwriter

from raysamplers.errors import InputError, RunError
from raysamplers.options import flag
from raysamplers.posterior import market, words
from raysamplers.posterior.tables import Posterior
from raysamplers.report import handover
from raysamplers.report.captions import TABLES
from raysamplers.report.handover import Handed

MOST_ROWS = 200_000  # of a sheet
_MOST_SCORED = 5000  # rankers


def write_workbook(fit: Posterior, path: str | Path, *, overwrite: bool) -> Path:
    """See `Fit.export`."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != ".xlsx":
        raise InputError(
            f"A workbook's name ends in .xlsx, as in 'results.xlsx', and {str(path)!r} does not."
        )
    target, overwrite = Path(os.path.realpath(path)), flag("overwrite", overwrite)

    def check() -> None:
        if target.exists() and not (overwrite and target.is_file()):
            raise InputError(f"{path} exists. Choose another name, or pass overwrite=True (--overwrite).")

    check()
    sheets, partial = list(_sheets(fit)), target.with_name(f".workbook-{secrets.token_hex(4)}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with open(partial, "xb") as file, xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
            _fill(book, fit, sheets)
        check()
        os.replace(partial, target)
    except (OSError, xlsxwriter.exceptions.FileCreateError) as error:
        raise RunError(f"Cannot write {path} ({error}). Make room, or choose another place.") from None
    finally:
        with suppress(OSError):
            partial.unlink()
    return Path(path)


def _sheets(fit: Posterior) -> Iterator[Handed]:
    yield from (own for own in handover.findings(fit, split=True) if own.name != "Leaderboard")
    tables = dict(fit.tables) | ({"consensus": fit.consensus()} if fit.model.ordered else {})
    if len(fit.results.clusters) > 1 or fit.results.quality is not None:
        tables["rankers"] = fit.rankers()
    if handover.is_survey(fit) and fit.data.n_rankers == fit.data.n_rows <= _MOST_SCORED:
        tables["personal_scores"] = market.personal_scores(fit, None)
    for name, table in (tables | {"parameters": fit.summary()}).items():
        yield Handed(
            name.replace("_", " ").capitalize(),
            TABLES.get(name, "See the model's page in the manual."),
            table,
        )


def _fill(book: Any, fit: Posterior, sheets: list[Handed]) -> None:
    names = ["About"]
    for sheet in sheets:
        name = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", sheet.name)[:28].strip()
        name = "Scores over time" if name == "History" else name  # Excel keeps that name for itself
        names.append(f"{name} {len(names)}" if name.lower() in map(str.lower, names) else name)
    findings, clusters = words.answer(fit)
    about = [
        *(("Finding", "".join(sentence)) for sentence in findings),
        *((words.cluster_name(fit, number), "".join(sentence)) for number, sentence in clusters),
        *(("Data", fit.data.headline()), ("Model", repr(fit.model)), ("Verdict", fit.verdict)),
        *(("Warning", text) for text in fit.warnings),
        *(
            (
                name,
                sheet.about
                + f" The first {MOST_ROWS:,} of {sheet.table.height:,} rows."
                * (sheet.table.height > MOST_ROWS),
            )
            for name, sheet in zip(names[1:], sheets, strict=True)
        ),
        *(("Note", text) for text in fit.notes),
    ]
    contents = pl.DataFrame(about, ["Sheet or subject", "What it says"], orient="row")
    for name, table in zip(names, [contents, *(sheet.table for sheet in sheets)], strict=True):
        _write(book, book.add_worksheet(name), table.head(MOST_ROWS))


def _write(book: Any, sheet: Any, table: pl.DataFrame) -> None:
    """Each cell is written by its column's type, so no label is taken for a formula, a number, a date or a link."""
    bold, writers = book.add_format({"bold": True, "bottom": 1}), []
    look: dict[str, Any]
    for at, column in enumerate(table):
        if column.dtype.is_numeric():
            write, look, width = (
                sheet.write_number,
                {"num_format": "0.000" if column.dtype.is_float() else "0"},
                10,
            )
        elif column.dtype.is_temporal():
            write, look, width = sheet.write_datetime, {"num_format": "yyyy-mm-dd"}, 12
        else:
            table = table.with_columns(text := column.cast(pl.String))
            longest = min(int(text.str.len_chars().fill_null(0).to_numpy().max(initial=0)), 90)
            write, look, width = (
                sheet.write_string,
                {"num_format": "@", "text_wrap": longest == 90, "valign": "top"},
                longest,
            )
        writers.append((write, book.add_format(look)))
        sheet.set_column(at, at, max(width, len(column.name)) + 2)
        sheet.write_string(0, at, column.name, bold)
    sheet.freeze_panes(1, 0)
    numbers = pl.col(pl.Float32, pl.Float64)
    for row, values in enumerate(
        table.with_columns(pl.when(numbers.is_finite()).then(numbers)).iter_rows(), 1
    ):
        for at, (value, (write, look)) in enumerate(zip(values, writers, strict=True)):
            if value is not None:
                write(row, at, value, look)
