"""Rankers' answers written out for people: `A > B = C`."""

from html import escape
from itertools import groupby
from typing import Protocol

import numpy as np
import polars as pl

from raysamplers.data.storage import Entries, Kind
from raysamplers.text import printable

MOST_RANKERS, MOST_ENTRIES = 5, 10


class Shown(Protocol):
    """What is read of `Rankings`, which imports this module."""

    @property
    def entries(self) -> Entries: ...
    @property
    def tied(self) -> np.ndarray: ...
    @property
    def items(self) -> list[str]: ...
    @property
    def labels(self) -> pl.Series: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    def headline(self) -> str: ...


def answer(data: Shown, row: int, most: int = MOST_ENTRIES) -> str:
    """One answer. `=` is a tie, `?` a skipped rank, `|` parts groups and `,` parts pairs."""
    entries, names = data.entries, data.items
    start, stop = entries.start[row : row + 2]
    shown = range(start, min(stop, start + most))
    rest = f" ... ({stop - start - most:,} more)" if stop - start > most else ""
    if not shown:
        return "(no answer)"
    if entries.kind[row] == Kind.PAIRS:
        pairs = (
            f"{names[entries.item[at]]} {'>='[int(data.tied[at])]} {names[entries.place[at]]}" for at in shown
        )
        return ", ".join(pairs) + rest
    groups = []
    for _, members in groupby(shown, lambda at: entries.group[at] if len(entries.group) else 0):
        tiers, filled = [], 0
        for place, tied in groupby(members, lambda at: int(entries.place[at])):
            labels = [names[entries.item[at]] for at in tied]
            tiers += ["?"] * (place - filled) if place - filled < 4 else [f"? ({place - filled:,} ranks)"]
            tiers.append(" = ".join(labels))
            filled = place + len(labels)
        groups.append(" > ".join(tiers))
    return " | ".join(groups) + rest


def first_answers(data: Shown, most: int = MOST_RANKERS) -> list[tuple[str, int, str]]:
    """The label, count and answer of the first rankers."""
    labels = data.labels[:most].to_list()
    return [(label, int(data.entries.count[row]), answer(data, row)) for row, label in enumerate(labels)]


def as_text(data: Shown) -> str:
    """The headline, the first rankers and the notes, safe for a terminal."""
    lines = [f"Rankings: {data.headline()}", *(f"  {who}: {said}" for who, said in _rows(data))]
    return "\n".join(map(printable, [*lines, *(f"Note: {note}" for note in data.notes)]))


def as_html(data: Shown) -> str:
    """The same for a notebook."""

    def safe(text: str) -> str:
        return escape(printable(text))

    left = 'style="text-align:left"'
    rows = "".join(f"<tr><th>{safe(who)}</th><td {left}>{safe(said)}</td></tr>" for who, said in _rows(data))
    notes = "".join(f"<li>{safe(note)}</li>" for note in data.notes)
    # The classes keep notebooks from reading dollar signs in labels as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>Rankings</b>: {safe(data.headline())}</p>'
        f"<table>{rows}</table>{f'<ul>{notes}</ul>' if notes else ''}</div>"
    )


def _rows(data: Shown) -> list[tuple[str, str]]:
    rows = [
        (f"{who} ({count:,} times)" if count > 1 else who, said) for who, count, said in first_answers(data)
    ]
    more = int(data.entries.count[MOST_RANKERS:].sum())
    return [*rows, ("...", f"{more:,} more")] if more else rows
