"""BLT, the ballot file of OpenSTV and of many election counts."""

import csv
import re

from raysamplers.data.answers import Answers
from raysamplers.data.files.cells import tidy_rows
from raysamplers.data.files.decoding import Text
from raysamplers.data.layouts import tallies
from raysamplers.data.layouts.tallies import Line
from raysamplers.data.request import Request
from raysamplers.errors import InputError
from raysamplers.text import counted, listed

_NAME = re.compile(r'"((?:[^"]|"")*)"|(#.*)')
_BALLOT = re.compile(r"(?:\([^()]*\) ?)?([0-9]{1,30})(?:\.0*)?((?: (?:-|[0-9]{1,9}(?:=[0-9]{1,9})*+))*+)")
_START = re.compile(r"[0-9]+ [0-9]+\n(-[0-9 -]+\n)*(\(.*\) ?)?[0-9][0-9 =.-]* 0\n")


def matches(text: Text) -> bool:
    """Whether the file starts with its two numbers and a ballot, and has a line that ends the ballots.

    One that was cut off before that line is known by the 0 that ends each ballot.
    """
    if re.search(r"(?i)\.blt(\.\w+)?$", text.source.name):
        return True
    if re.match(r"[0-9]+,[0-9]+,*\s+[0-9,]+\s", text.start(200)) and re.search(
        rb'\n"?Candidate [0-9]+"?,', text.source.end(5000)
    ):
        return True
    lines = list(filter(None, map(_bare, text.start(20_000).splitlines())))
    if not _START.match("\n".join(lines)):
        return False
    ballots = [line for line in lines[1:-1] if not line.startswith("-")]
    return all(line.endswith(" 0") for line in ballots) or any(
        line == "0" for _, line in tallies.lines_of(text)
    )


def read(text: Text, request: Request) -> Answers:
    """The ballots, each with its count, and without the withdrawn candidates."""
    file, notes = text.source.name, list(text.notes)
    lines = [(number, line) for number, line in tallies.lines_of(text) if not line.startswith("#")]
    if lines and "," in lines[0][1]:
        lines = _from_csv(lines)
    bare = [_bare(line) for _, line in lines]
    start = re.fullmatch("([0-9]{1,30}) [0-9]+", bare[0]) if bare else None
    if not start or "0" not in bare:
        raise InputError(
            f"{file} is not a whole BLT file. That starts with the numbers of candidates and seats, as in "
            "'4 1', and has a line '0' between the ballots and the names."
        )
    tallies.check_declared(file, int(start[1]))
    end, first = bare.index("0"), 1
    withdrawn: set[int] = set()
    while re.fullmatch("(-[0-9]{1,9} ?)+", bare[first]):
        withdrawn.update(map(int, re.findall("[0-9]+", bare[first])))
        first += 1
    names = _names(file, [line for _, line in lines[end + 1 :]], int(start[1]))
    if (
        len(lines) - end - 1 == len(names)
        and not lines[-1][1].startswith('"')
        and tallies.ends_in_a_line(text)
    ):
        notes.append("The last line has no line end, so the last name may be cut short. Is the file whole?")
    if gone := [names.pop(code) for code in sorted(withdrawn) if code in names]:
        notes.append(f"{counted(len(gone), 'withdrawn candidate')} left out: {listed(gone)}.")
    ballots = [_ballot(lines[at][0], bare[at], withdrawn) for at in range(first, end)]
    if repeats := sum(ballot.rankers for ballot, repeat in ballots if repeat):
        notes.append(f"{counted(repeats, 'ballot')} with a candidate twice: the higher rank counts.")
    return tallies.answers_of(file, [ballot for ballot, _ in ballots], names, request, notes)


def _from_csv(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """The lines of BLT for its variant with commas, whose names are in rows such as `Candidate 1,Ann,Party`."""
    end = next((at for at, (_, line) in enumerate(lines) if not line[0].isdecimal()), len(lines))
    names = [(number, "".join(next(csv.reader([line]))[1:2])) for number, line in lines[end:]]
    return [*((number, line.replace(",", " ")) for number, line in lines[:end]), (0, "0"), *names]


def _bare(line: str) -> str:
    return " ".join(line.partition("#")[0].split())


def _ballot(number: int, text: str, withdrawn: set[int]) -> tuple[Line, bool]:
    """A ballot, and whether it names a candidate twice. `0` and `-` skip a rank, and later choices move up."""
    found = _BALLOT.fullmatch(text)
    if not found:
        fault = "expected a whole number of ballots and their choices, as in '3 1 2=4 0'. Correct the line."
        return Line(number, text, fault=fault), False
    seen: set[int] = set()
    tiers, repeats = [], False
    for choice in found[2].replace("-", "0").split():
        codes = [
            code for code in dict.fromkeys(map(int, choice.split("="))) if code and code not in withdrawn
        ]
        repeats |= not seen.isdisjoint(codes)
        tiers.append([code for code in codes if code not in seen])
        seen.update(codes)
    return Line(number, text, int(found[1]), tuple(filter(None, tiers))), repeats


def _names(file: str, lines: list[str], n: int) -> dict[int, str]:
    """The candidates by number. Names are quoted, or have a line each and perhaps a party. The title follows."""
    found = [
        [name.replace('""', '"') for name, comment in _NAME.findall(line) if not comment]
        if line[:1] == '"'
        else [line]
        for line in lines
    ]
    has_parties = len(found) >= n and sum(map(len, found)) > n + 1
    names = [name for own in found for name in own[: 1 if has_parties else None]]
    if all(re.fullmatch(r'[^"]+ "[^"]*"', name) for name in names[:n]):
        names = [name.partition(' "')[0] for name in names]
    if len(names) < n:
        raise InputError(f"{file} declares {n:,} candidates and names {len(names):,}. Is the file whole?")
    return dict(enumerate(tidy_rows([names[:n]])[0], start=1))
