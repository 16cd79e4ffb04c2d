"""Ballots that spell out their candidates, a line each: ABIF, Condorcet's cvotes, and Debian's tally sheets."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby

from raysamplers.data.answers import Answers
from raysamplers.data.files.cells import tidy_rows
from raysamplers.data.files.decoding import Text
from raysamplers.data.layouts import tallies
from raysamplers.data.layouts.tallies import Line
from raysamplers.data.request import Request

Ballot = tuple[int, list[list[str]]]  # a count, and tiers of candidates
Parsed = Iterator[
    tuple[int, str, Ballot | None]
]  # each ballot's line number and text; None if it is malformed

_QUOTED = r'\[[^\]]*\]|"[^"]*"'
_CANDIDATE = rf'\s*({_QUOTED}|[^\[\]">=,/#]+?)\s*(?:/\s*(-?[0-9.]{{1,20}})\s*)?([>=,]|$)'
_VOTE = re.compile(r"(?:.*\|\|)?([^^*<|]*)(?:\^ ?([0-9]{1,18}))? ?(?:\* ?([0-9]{1,18}))?")


@dataclass(frozen=True)
class Format:
    """`parse` fills in the declared candidates by their tokens, and may set what a blank means."""

    extension: str
    sign: str  # a pattern that the start of such a file has
    example: str
    parse: Callable[[list[tuple[int, str]], dict[str, str], dict[str, str]], Parsed]

    def matches(self, text: Text) -> bool:
        """By the file's extension, or by its first lines."""
        named = re.search(rf"(?i)\.{self.extension}(\.\w+)?$", text.source.name)
        return bool(named or re.search(self.sign, text.start(5000)))

    def read(self, text: Text, request: Request) -> Answers:
        """The ballots, each with its count."""
        numbers, texts = zip(*tallies.lines_of(text), strict=True) if text.start().strip() else ((), ())
        names, settings, codes, lines = dict[str, str](), dict[str, str](), dict[str, int](), []
        parsed = list(
            self.parse(list(zip(numbers, tidy_rows([list(texts)])[0], strict=True)), names, settings)
        )
        codes.update((name, at) for at, name in enumerate(dict.fromkeys(names.values())))
        for number, line, ballot in parsed:
            count, tiers = ballot or (0, [])
            coded = tuple(
                [codes.setdefault(names.get(one, one), len(codes)) for one in tier] for tier in tiers if tier
            )
            fault = None if ballot else f"expected a ballot such as {self.example!r}. Correct the line."
            lines.append(Line(number, line, count, coded, fault))
        request = replace(request, unranked=request.unranked or settings.get("unranked"))
        return tallies.answers_of(text.source.name, lines, dict(enumerate(codes)), request, list(text.notes))


def _abif(lines: list[tuple[int, str]], names: dict[str, str], settings: dict[str, str]) -> Parsed:
    for number, whole in lines:
        line = re.sub(rf"({_QUOTED})|#.*|:\s*\{{.*", lambda found: found[1] or "", whole).strip()
        if not line or line[0] in "{@":
            continue
        if declared := re.fullmatch(rf"=\s*([^:]+?)\s*:\s*({_QUOTED}|.+)", line):
            names[declared[1].strip('[]"')] = declared[2].strip('[]"')
        elif declared := re.fullmatch(r"\[(.*)\]\s*:\s*(\S+)", line):
            names[declared[2]] = declared[1]
        else:
            found = re.fullmatch(r"([0-9]{1,18})\s*[:*](.*)", line)
            tiers = found and _tiers(found[2].strip())
            yield number, whole, None if found is None or tiers is None else (int(found[1]), tiers)


def _tiers(ballot: str) -> list[list[str]] | None:
    """By the marks between the candidates, or by their scores where there are only commas."""
    found = list(re.finditer(_CANDIDATE, ballot))
    if sum(len(one[0]) for one in found) < len(ballot):
        return None
    levels: list[float] = [sum(earlier[3] == ">" for earlier in found[:at]) for at in range(len(found))]
    if not any(levels) and all(one[2] for one in found):
        levels = [-float(one[2]) for one in found]
    ordered = sorted(
        zip(levels, (one[1].strip('[]"') for one in found), strict=True), key=lambda pair: pair[0]
    )
    return [[name for _, name in tier] for _, tier in groupby(ordered, lambda pair: pair[0])]


def _cvotes(lines: list[tuple[int, str]], names: dict[str, str], settings: dict[str, str]) -> Parsed:
    """A vote's weight multiplies its count. Candidates whom the file does not declare are left out."""
    for number, whole in lines:
        key, _, value = whole.partition(":")
        if whole.startswith("#/"):
            settings[key[2:].strip().lower()] = value.strip().lower()
            if key.lower() == "#/candidates":
                names.update((name.strip(), name.strip()) for name in value.split(";") if name.strip())
        elif line := whole.partition("#")[0].strip():
            if not (found := _VOTE.fullmatch(line)):
                yield number, whole, None
                continue
            tiers = [[name.strip() for name in tier.split("=")] for tier in found[1].split(">")]
            tiers = [
                [name for name in tier if name in (names or tier) and name[:1] not in "/"] for tier in tiers
            ]
            weight = int(found[2] or 1) if settings.get("weight allowed") == "true" else 1
            yield number, whole, (weight * int(found[3] or 1), tiers)
    settings["unranked"] = "unseen" if settings.get("implicit ranking") == "false" else "below"


def _debian(lines: list[tuple[int, str]], names: dict[str, str], settings: dict[str, str]) -> Parsed:
    """A vote has a character for each option: its rank, or a dash."""
    for number, line in lines:
        if option := re.search(r"Option \w+-*>: ?(.+)", line):
            names[str(len(names))] = option[1]
        elif line.startswith("V:"):
            vote = [*line.split(), ""][1].upper()
            tiers = [
                [str(at) for at, own in enumerate(vote) if own == rank] for rank in sorted(set(vote) - {"-"})
            ]
            yield number, line, (1, tiers) if len(vote) == len(names) else None


FORMATS = {
    "abif": Format(
        "abif", r"\A(\s*([#{=\[@].*)\n)*\s*[0-9]+ ?: ?[^\s\d:,][^\n,]*[>/]", "12: Ash > Elm = Fir", _abif
    ),
    "cvotes": Format(
        "cvotes",
        r"(?im)^#/candidates:|\A(#.*\n|\s)*[^\n,]*>[^\n,]*\* ?[0-9]+\s*$",
        "Ash > Elm = Fir * 12",
        _cvotes,
    ),
    "debian": Format("tally", r"Option 1-*>:[\s\S]*\nV: ", "V: 12-3", _debian),
}
