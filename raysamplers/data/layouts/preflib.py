"""PrefLib's ordinal formats, soc, soi, toc and toi, under the current header or the legacy one."""

import re
from dataclasses import dataclass, field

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

_TYPES = ("soc", "soi", "toc", "toi")
_CODE = r"[0-9]{1,9}"
_TIER = re.compile(rf"\{{([^{{}}]*)\}}|({_CODE})")
_ORDER = re.compile(rf"(?:(?:{_CODE}|\{{(?:{_CODE}(?:,{_CODE})*+)?\}})(?:,|$))*+")
_CURRENT = re.compile(
    r"(?im)^\s*#\s*(?:ALTERNATIVE NAME|NUMBER ALTERNATIVES)|\A\s*[0-9]+: [0-9{][0-9{}, ]*\r?$"
)
_LEGACY = re.compile(r"\s*[0-9]+\s*\n[01], ?[^\d\s].*\n[12], ?[^\d\s]")


@dataclass
class _File:
    name: str
    facts: dict[str, str] = field(default_factory=dict)
    names: dict[int, str] = field(default_factory=dict)
    lines: list[tuple[int, str]] = field(default_factory=list)
    mark: str = ":"  # between a count and its order

    def number(self, fact: str) -> int | None:
        value = self.facts.get(fact)
        if value is not None and not re.fullmatch("[0-9]{1,30}", value):
            raise InputError(
                f"{self.name}: {fact} is {value[:40]!r}, which is not a whole number. Correct it."
            )
        return None if value is None else int(value)


def matches(text: Text) -> bool:
    """Whether the file has PrefLib's header, or its extension."""
    start = text.start(20_000)
    return bool(
        re.search(r"(?i)\.(so|to)[ci](\.\w+)?$", text.source.name)
        or _CURRENT.search(start)
        or _LEGACY.match(start)
    )


def read(text: Text, request: Request) -> Answers:
    """The file's orders, each with its count."""
    limits.check_memory(
        60 * text.source.path.stat().st_size, f"Reading {text.source.name}", "Split the file."
    )
    file, notes = _split(text), list(text.notes)
    kind = file.facts.get("DATA TYPE", "soi").lower()
    if kind not in _TYPES:
        raise InputError(
            f"{file.name} holds PrefLib data of type {kind[:20]!r}. Only {', '.join(_TYPES)} are rankings."
        )
    declared = max(file.number("NUMBER ALTERNATIVES") or 0, len(file.names))
    if declared > limits.MAX_ITEMS:
        raise InputError(f"{file.name} declares {declared:,} items and the limit is {limits.MAX_ITEMS:,}.")
    parsed = [_order(line, file.mark) for _, line in file.lines]
    used = {code for order in parsed if order for tier in order[1] for code in tier}
    names = _names(file, declared, used, notes)
    index = {code: at for at, code in enumerate(names)}
    counts: list[int] = []
    rows, entries, faults = [], [], []
    for at, ((number, line), order) in enumerate(zip(file.lines, parsed, strict=True)):
        if problem := _problem(order, index):
            faults.append(f"{file.name}, line {number}, value {line[:60]!r}: {problem}")
        elif order and order[0]:
            entries += [
                (len(counts), index[code], rank + 1.0) for rank, tier in enumerate(order[1]) for code in tier
            ]
            counts.append(order[0])
            rows.append(at)
    if faults and not (request.skip_invalid and counts):
        raise InputError(faults[0]) if request.skip_invalid else BadRows(faults[0])
    if faults:
        notes.append(f"Skipped {counted(len(faults), 'invalid line')}. The first: {faults[0]}")
    if unused := len(parsed) - len(faults) - len(counts):
        notes.append(f"{counted(unused, 'order')} with a count of 0 set aside.")
    voters = file.number("NUMBER VOTERS")
    if voters not in (None, sum(counts)) and not faults:
        notes.append(
            f"The header declares {voters:,} voters, but the orders add up to {sum(counts):,}. Is the "
            "file whole?"
        )
    rankers = pl.DataFrame(
        {"ranker": numbered(len(parsed)).gather(rows), "count": np.array(counts, np.int64)}
    )
    frame = pl.DataFrame(
        entries, schema={"row": pl.Int32, "item": pl.Int32, "rank": pl.Float64}, orient="row"
    )
    answers = Answers(rankers, frame, list(distinct_names(names).values()), notes)
    return placed(answers, request.unranked or "below", request.top_items)


def _split(text: Text) -> _File:
    file = _File(text.source.name)
    content = text.source.path.read_text(encoding="utf-8").split("\n")
    for number, line in enumerate(map(str.strip, content), start=1):
        if line.startswith("#"):
            fact, _, value = (part.strip() for part in line[1:].partition(":"))
            if named := re.fullmatch(rf"ALTERNATIVE NAME ({_CODE})", fact.upper()):
                file.names[int(named[1])] = value
            else:
                file.facts[fact.upper()] = value
        elif line:
            file.lines.append((number, line))
    if file.lines and re.fullmatch("[0-9]{1,30}", file.lines[0][1]):
        _take_legacy_header(file)
    return file


def _take_legacy_header(file: _File) -> None:
    """The number of items, a line for each, and a line of totals."""
    n = int(file.lines[0][1])
    if len(file.lines) < n + 2:
        raise InputError(
            f"{file.name} declares {n:,} items, and ends before it has named them. Is the file whole?"
        )
    for number, line in file.lines[1 : n + 1]:
        named = re.fullmatch(rf"({_CODE})\s*,(.*)", line)
        if not named:
            raise InputError(
                f"{file.name}, line {number}, value {line[:60]!r}: expected an item, as in '1,Name'."
            )
        file.names[int(named[1])] = named[2].strip()
    file.facts |= {"NUMBER ALTERNATIVES": str(n), "NUMBER VOTERS": file.lines[n + 1][1].split(",")[0].strip()}
    file.lines, file.mark = file.lines[n + 2 :], ","


def _order(line: str, mark: str) -> tuple[int, list[list[int]]] | None:
    """A line's count and tiers, or None if it is malformed."""
    count, found, order = re.sub(r"\s*([,:{}])\s*", r"\1", " ".join(line.split())).partition(mark)
    if not (re.fullmatch("[0-9]{1,30}", count) and (found or mark == ",") and _ORDER.fullmatch(order)):
        return None
    tiers = [tied or single for tied, single in _TIER.findall(order)]
    return int(count), [[int(code) for code in tier.split(",")] for tier in tiers if tier]


def _names(file: _File, declared: int, used: set[int], notes: list[str]) -> dict[int, str]:
    """Each item's name under the number that the orders give it."""
    if not declared:
        return {code: str(code) for code in sorted(used)}
    first = 0 if 0 in file.names or (0 in used and not file.names and declared not in used) else 1
    names = file.names
    if len(names) < declared:
        names = {code: str(code) for code in range(first, first + declared)} | names
    if 0 in used and sorted(names) == list(range(1, declared + 1)) and declared not in used:
        notes.append(
            "The header numbers the items from 1 and the orders from 0, so item 0 is the first named."
        )
        return {code - 1: name for code, name in sorted(names.items())}
    return dict(sorted(names.items()))


def _problem(order: tuple[int, list[list[int]]] | None, index: dict[int, int]) -> str | None:
    if order is None:
        return "expected a count and an order, as in '5: 2,{1,4},3'. Correct the line."
    codes = [code for tier in order[1] for code in tier]
    if order[0] > limits.MAX_RANKERS:
        return f"the count is past the limit of {limits.MAX_RANKERS:,} rankers."
    if unknown := [code for code in codes if code not in index]:
        return f"the header declares no item {unknown[0]}. Correct the line or the header."
    return "the order names an item twice. Keep one." if len(set(codes)) < len(codes) else None
