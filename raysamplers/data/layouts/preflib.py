"""PrefLib's formats soc, soi, toc, toi and cat, under the current header or the legacy one."""

import re
from dataclasses import dataclass, field, replace

from raysamplers.data.answers import Answers
from raysamplers.data.files.decoding import Text
from raysamplers.data.layouts import tallies
from raysamplers.data.layouts.tallies import Line
from raysamplers.data.request import Request, hint
from raysamplers.errors import InputError
from raysamplers.text import counted, listed

_TYPES = ("soc", "soi", "toc", "toi", "cat")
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
        re.search(r"(?i)\.((so|to)[ci]|cat)(\.\w+)?$", text.source.name)
        or _CURRENT.search(start)
        or _LEGACY.match(start)
    )


def read(text: Text, request: Request) -> Answers:
    """The file's orders, each with its count."""
    file, notes = _split(text), list(text.notes)
    kind = file.facts.get("DATA TYPE", "cat" if "NUMBER CATEGORIES" in file.facts else "soi").lower()
    if kind not in _TYPES:
        raise InputError(
            f"{file.name} holds PrefLib data of type {kind[:20]!r}. Only {', '.join(_TYPES)} are rankings."
        )
    declared = max(file.number("NUMBER ALTERNATIVES") or 0, len(file.names))
    tallies.check_declared(file.name, declared)
    lines = [_order(number, line, file.mark) for number, line in file.lines]
    names = _names(file, declared, {code for line in lines for tier in line.tiers for code in tier}, notes)
    if kind == "cat":
        categories = [value for fact, value in file.facts.items() if fact.startswith("CATEGORY NAME")]
        notes.append(f"The categories are read as tiers, best first: {listed(categories) or 'as numbered'}.")
        request = replace(request, unranked=request.unranked or "unseen")
    _check_counts(file, lines, request, notes)
    if lines and not lines[-1].fault:
        lines[-1] = _last(file, lines, len(names), tallies.ends_in_a_line(text), notes)
    return tallies.answers_of(file.name, lines, names, request, notes)


def _check_counts(file: _File, lines: list[Line], request: Request, notes: list[str]) -> None:
    """Refuses a file that holds less than its header declares, unless the user asked for what is there."""
    noun, declared, held = "voter", file.number("NUMBER VOTERS"), sum(line.rankers for line in lines)
    if declared is None:
        noun, held = "order", len(lines)
        declared = file.number("NUMBER UNIQUE ORDERS") or file.number("NUMBER UNIQUE PREFERENCES") or held
    # An invalid line has an error of its own, and a count that is unknown.
    if declared == held or any(line.fault for line in lines[:-1]):
        return
    finding = f"header declares {counted(declared, noun)}, but the file holds {held:,}."
    if declared > held and not (request.skip_invalid and held):
        remedy = f" To read what is there, pass {hint('skip_invalid', True)}." * bool(held)
        raise InputError(f"{file.name} seems to be cut off: its {finding} Copy or download it again.{remedy}")
    notes.append(f"The {finding}")


def _last(file: _File, lines: list[Line], n: int, unended: bool, notes: list[str]) -> Line:
    """The last line, with a fault if it is surely cut short. The counts cannot show that."""
    last, (*earlier, size) = lines[-1], (sum(map(len, line.tiers)) for line in lines)
    if size >= n:
        return last
    complete = re.search(r"(?i)(^|\.)[st]oc(\.\w+)?$", file.facts.get("DATA TYPE", file.name))
    if (complete and min(earlier, default=n) == n) or (unended and last.text.endswith((",", ":"))):
        return last._replace(fault="the last order stops short, so the file seems to be cut off.")
    if unended:
        notes.append("The last line has no line end, so its order may be cut short. Is the file whole?")
    return last


def _split(text: Text) -> _File:
    file = _File(text.source.name)
    for number, line in tallies.lines_of(text):
        if line.startswith("#"):
            fact, _, value = (part.strip() for part in line[1:].partition(":"))
            if named := re.fullmatch(rf"ALTERNATIVE NAME ({_CODE})", fact.upper()):
                file.names[int(named[1])] = value
            else:
                file.facts[fact.upper()] = value
        else:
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
    totals = file.lines[n + 1][1].rstrip(", ").split(",")  # voters, the sum of the counts, orders
    file.facts |= {"NUMBER ALTERNATIVES": str(n), "NUMBER VOTERS": totals[:2][-1].strip()}
    file.lines, file.mark = file.lines[n + 2 :], ","


def _order(number: int, line: str, mark: str) -> Line:
    count, found, order = re.sub(r"\s*([,:{}])\s*", r"\1", " ".join(line.split())).partition(mark)
    if not (re.fullmatch("[0-9]{1,30}", count) and (found or mark == ",") and _ORDER.fullmatch(order)):
        return Line(
            number, line, fault="expected a count and an order, as in '5: 2,{1,4},3'. Correct the line."
        )
    tiers = [tied or single for tied, single in _TIER.findall(order)]
    return Line(
        number, line, int(count), tuple([int(code) for code in tier.split(",")] for tier in tiers if tier)
    )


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
