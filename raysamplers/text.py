"""Keeps users' labels as plain text wherever they are shown."""

import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """The text with control characters written as escapes, so that a terminal shows them and obeys none."""
    return _CONTROL.sub(lambda found: found.group().encode("unicode_escape").decode(), text)


def counted(number: int, noun: str) -> str:
    """`1 ranker`, `5,000 rankers`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(labels: list[str], most: int = 5) -> str:
    """The first few labels, quoted, and how many more there are."""
    shown = ", ".join(repr(label) for label in labels[:most])
    return shown if len(labels) <= most else f"{shown} and {len(labels) - most:,} more"


def duration(seconds: float) -> str:
    """`40 s`, `12 min` or `3.5 h`."""
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"
