"""Tries other readings of a file that detection could not explain, and takes one or offers those that work."""

import json
import re
import shlex
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from raysamplers.data import display
from raysamplers.data.files.cells import BadRows
from raysamplers.data.layouts.proposals import Proposal
from raysamplers.data.rankings import Rankings
from raysamplers.data.request import hint
from raysamplers.data.rows import says_nothing
from raysamplers.errors import InputError

_HINT = re.compile(r'\b([a-z_]+)=("(?:[^"\\]|\\.)*"|True|False|\d+) \(--')
_SENTENCE = re.compile(r"(?<=[.?]) (?=[A-Z])")
_MOST_TRIED, _MOST_OFFERED = 24, 6
_ROWS_TRIED = 3_000_000  # in all, so that an error about a large file is quick too
_SLIPS, _FEW = 0.25, 3  # more invalid rows than this share, and than so many, are no slips but a misreading


@dataclass(frozen=True)
class Account:
    """Data, and how it was read. `columns` lists the columns' names by their role, and `options` read it so."""

    data: Rankings
    layout: str
    unranked: str
    format: str
    encoding: str | None
    separator: str | None = None
    columns: dict[str, list[str]] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)


def flags(options: dict[str, Any]) -> str:
    """Options of `read` as they are typed on the command line."""
    words = []
    for name, value in options.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{'no-' * (not value)}{flag}")
            continue
        parts = [f"{key}={own}" for key, own in value.items()] if isinstance(value, dict) else value
        parts = [str(part) for part in parts] if isinstance(parts, list) else [str(parts)]
        for text in parts if any("," in part for part in parts) else [",".join(parts)]:
            words.append(f"--{flag}{'=' if text.startswith('-') else ' '}{shlex.quote(text)}")
    return " ".join(words)


def otherwise(
    error: InputError,
    proposals: Iterable[Proposal],
    attempt: Callable[[dict[str, Any]], Account],
    rows: int,
    free: bool,
) -> Account:
    """The one sure reading, if the user left the choice `free`. Otherwise the error, with advice that has been tried.

    The options that the error itself names are proposals too.
    """
    message, bad = str(error), len(error.rows) if isinstance(error, BadRows) else 0
    slips = isinstance(error, BadRows) and bad <= max(_SLIPS * rows, _FEW - 1)
    hinted = [Proposal(options) for options in _hinted(message)]
    proposed = (
        [] if slips and rows > _ROWS_TRIED // _MOST_TRIED else sorted(proposals, key=lambda own: not own.sure)
    )
    proposed = proposed[: _MOST_TRIED - len(hinted)]
    # Of two that read alike the first stays. Advice on a bad cell presumes the layout, which is what is in doubt.
    proposed = proposed + hinted if bad else sorted(hinted + proposed, key=lambda own: not own.sure)
    working: list[tuple[Proposal, Account]] = []
    for proposal in islice(proposed, max(_ROWS_TRIED // max(rows, 1), 2)):
        if "skip_invalid" in proposal.options and not (slips or (bad < rows / 2 and not working)):
            continue
        try:
            account = attempt(proposal.options)
        except InputError as further:
            if proposal.sure and isinstance(further, BadRows) and not bad:
                message = str(further)  # it has the place of the slip that hid the layout
            proposed += [
                Proposal(proposal.options | own) for own in _hinted(str(further)) if "repeats" in own
            ]
            continue
        if not says_nothing(account.data).all() and not any(account.data == own.data for _, own in working):
            working.append((proposal, account))
    # A reading that has a column for each item does not explain the column that names another's items.
    named = [own for _, own in working if not own.data.items[0].isdecimal()]
    items = {name for own in named for name in own.columns.get("item", [])}
    working = [
        (proposal, own)
        for proposal, own in working
        if "items" not in own.columns or items.isdisjoint(own.columns.get("set aside", []))
    ]
    if free and len(sure := [own for own in working if own[0].sure]) == 1:
        (options, _), account = sure[0]
        note = f"Read as with {flags(options)}."
        return replace(account, data=replace(account.data, notes=(note, *account.data.notes)))
    good, working = [proposal.options for proposal, _ in working], working[:_MOST_OFFERED]
    cause, *advice = _SENTENCE.split(message)
    message = " ".join([cause, *(one for one in advice if all(own in good for own in _hinted(one)))])
    if any("skip_invalid" not in options for options in good):
        message += f" {'These readings work' if len(working) > 1 else 'This reading works'}:" + "".join(
            f"\n  {flags(proposal.options)}\n    begins {_first_answer(account.data)}"
            for proposal, account in working
        )
    elif bad > max(rows / 2, _FEW) and "(--columns" not in message:
        message += f" As most rows fail, the layout may be another. Name the roles with {hint('columns')}."
    raise InputError(message, readings=[proposal.options for proposal, _ in working]) from None


def _hinted(text: str) -> list[dict[str, Any]]:
    """The options with values that `hint` has put into a text."""
    found = [
        {name: json.loads(value.lower() if value[0] != '"' else value)} for name, value in _HINT.findall(text)
    ]
    return [options for at, options in enumerate(found) if options not in found[:at]]


def _first_answer(data: Rankings) -> str:
    row = int(says_nothing(data).argmin())
    return f"{display.answer(data, row)[:100]} ({data.headline()})"
