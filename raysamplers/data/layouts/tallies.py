"""Text files with a line for each order: the checks and the steps that their readers share."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from raysamplers.data import limits
from raysamplers.data.answers import Answers, numbered
from raysamplers.data.files.cells import BadRows
from raysamplers.data.files.decoding import Text
from raysamplers.data.layouts.labels import distinct_names
from raysamplers.data.ranks import placed
from raysamplers.data.request import Request
from raysamplers.errors import InputError
from raysamplers.text import counted


class Line(NamedTuple):
    """A line, how many rankers gave its order, and its tiers of numbered items. `fault` says what is wrong."""

    number: int
    text: str
    rankers: int = 0
    tiers: tuple[list[int], ...] = ()
    fault: str | None = None


def lines_of(text: Text) -> Iterator[tuple[int, str]]:
    """The lines that are not empty, with their numbers."""
    limits.check_memory(
        60 * text.source.path.stat().st_size, f"Reading {text.source.name}", "Split the file."
    )
    content = text.source.path.read_text(encoding="utf-8").split("\n")
    return ((number, line) for number, line in enumerate(map(str.strip, content), start=1) if line)


def ends_in_a_line(text: Text) -> bool:
    """Whether the file lacks its last line end, as one that was cut off mostly does."""
    return text.source.end(1) not in b"\r\n"


def check_declared(file: str, n_items: int) -> None:
    """Refuses a header that declares too many items."""
    if n_items > limits.MAX_ITEMS:
        raise InputError(f"{file} declares {n_items:,} items and the limit is {limits.MAX_ITEMS:,}.")


def skip_or_refuse(faults: list[str], any_valid: bool, request: Request, notes: list[str]) -> None:
    """Raises the first of the `faults`, or notes them if the user asked to skip invalid lines."""
    if faults and not (request.skip_invalid and any_valid):
        raise InputError(faults[0]) if request.skip_invalid else BadRows(faults[0])
    if faults:
        notes.append(f"Skipped {counted(len(faults), 'invalid line')}. The first: {faults[0]}")


def answers_of(
    file: str,
    lines: list[Line],
    names: dict[int, str],
    request: Request,
    notes: list[str],
    rankers: list[str] | None = None,
) -> Answers:
    """The orders of the valid lines. Without `rankers` to name them, the lines are numbered."""
    index = {code: at for at, code in enumerate(names)}
    rows: list[int] = []
    entries, faults = [], []
    for at, line in enumerate(lines):
        if problem := line.fault or _problem(line, index):
            faults.append(f"{file}, line {line.number}, value {line.text[:60]!r}: {problem}")
        elif line.rankers:
            entries += [
                (len(rows), index[code], rank + 1.0) for rank, tier in enumerate(line.tiers) for code in tier
            ]
            rows.append(at)
    skip_or_refuse(faults, bool(rows), request, notes)
    if unused := len(lines) - len(faults) - len(rows):
        notes.append(f"{counted(unused, 'order')} with a count of 0 set aside.")
    labels = numbered(len(lines)) if rankers is None else pl.Series(rankers, dtype=pl.String)
    who = pl.DataFrame(
        {"ranker": labels.gather(rows), "count": np.array([lines[at].rankers for at in rows], np.int64)}
    )
    frame = pl.DataFrame(
        entries, schema={"row": pl.Int32, "item": pl.Int32, "rank": pl.Float64}, orient="row"
    )
    answers = Answers(who, frame, list(distinct_names(names).values()), notes)
    return placed(answers, request.unranked or "below", request.kept)


def _problem(line: Line, index: dict[int, int]) -> str | None:
    codes = [code for tier in line.tiers for code in tier]
    if line.rankers > limits.MAX_RANKERS:
        return f"the count is past the limit of {limits.MAX_RANKERS:,} rankers."
    if unknown := [code for code in codes if code not in index]:
        return f"the header declares no item {unknown[0]}. Correct the line or the header."
    return "the order names an item twice. Keep one." if len(set(codes)) < len(codes) else None
