"""The options of `read`, checked, and the words in which messages name them."""

import codecs
import json
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from raysamplers.data.provenance import KnownItems
from raysamplers.errors import InputError
from raysamplers.options import choice, flag, whole

UNRANKED = ("below", "unseen")
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass
class Request:
    """How the user asked for a file to be read. None leaves a matter to detection."""

    layout: str | None = None
    unranked: str | None = None
    top_items: int | None = None
    columns: list[str] = field(default_factory=list)
    ignore: list[str] = field(default_factory=list)
    question: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: bool | None = None
    rankers_in: str | None = None
    blank: list[str] = field(default_factory=list)
    first_rank: int | None = None
    exact_labels: bool = False
    skip_invalid: bool = False
    ties: str | None = None
    both_bad: str | None = None
    outcomes: list[str] = field(default_factory=list)
    better: str | None = None
    repeats: str | None = None
    universe: int | None = None
    answer_covariates: list[str] = field(default_factory=list)
    ranker_covariates: list[str] = field(default_factory=list)  # columns of the file itself

    is_proposed: bool = False  # by us, to be offered if it works
    weight: str | None = None  # a column of sampling weights that was noticed, and not named
    found: dict[str, Any] = field(default_factory=dict)  # see `settle`
    # For further answers: the options that are the run's and not the user's, what was found then, and its items.
    carried: set[str] = field(default_factory=set)
    earlier: Mapping[str, Any] = field(default_factory=dict)
    known: KnownItems | None = None

    @classmethod
    def checked(cls, **options: Any) -> "Request":
        """A request from the options that a user gave."""
        return cls(**{key: _CHECKS[key](key, value) for key, value in options.items() if value is not None})

    def refuse(self, subject: str, *options: str) -> None:
        """Raises if one of the `options`, which mean nothing for `subject`, was given. A run's own is dropped."""
        for option in options:
            if option in self.carried:
                setattr(self, option, getattr(Request(), option))
            elif getattr(self, option) not in (None, []):
                raise InputError(f"{hint(option)} does not apply to {subject}. Leave it out.")

    def settle(self, matter: str, detect: Callable[[], Any]) -> Any:
        """Decides what the user left open, as it was decided for the run if there is one, and records that."""
        self.found[matter] = self.earlier[matter] if matter in self.earlier else detect()
        return self.found[matter]

    @property
    def kept(self) -> int | KnownItems | None:
        """Which items to keep: a run's, so many of the most ranked, or all."""
        return self.known or self.top_items


def hint(option: str, value: object = None) -> str:
    """An option as Python and the command line spell it: `layout="ranks" (--layout ranks)`."""
    dashed = option.replace("_", "-")
    if value is None:
        return f"{option} (--{dashed})"
    if isinstance(value, bool):
        return f"{option}={value} (--{'' if value else 'no-'}{dashed})"
    return f"{option}={json.dumps(value)} (--{dashed} {value})"


def _texts(name: str, value: Any) -> list[str]:
    if isinstance(value, Mapping):
        return [f"{role}={column}" for role, column in value.items()]
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return [str(part) for part in value] if several else [str(value)]


def _outcomes(name: str, value: Any) -> list[str]:
    pairs = [
        pair
        for text in _texts(name, value)
        for pair in re.split(r"(?<=[=](?:a|b)),|(?<==tie),|(?<==skip),", text)
    ]
    for pair in pairs:
        choice(f"The meaning of the outcome {pair!r}", pair.rpartition("=")[2], ("a", "b", "tie", "skip"))
    return pairs


def _encoding(name: str, value: Any) -> str:
    try:
        "".encode(value)
        return codecs.lookup(value).name
    except (LookupError, TypeError, ValueError):
        raise InputError(f"Unknown encoding {value!r}. Examples are utf-8, utf-16 and cp1252.") from None


def _separator(name: str, value: Any) -> str:
    character = _SEPARATORS.get(str(value), str(value))
    if len(character) != 1 or not character.isascii() or character in '"\r\n\0':
        raise InputError(f"separator must be one character, such as ';', or 'tab' or 'space', not {value!r}.")
    return character


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "layout": lambda name, value: str(value),
    "unranked": lambda name, value: choice(name, value, UNRANKED),
    "top_items": lambda name, value: whole(name, value, 2),
    "columns": _texts,
    "ignore": _texts,
    "question": lambda name, value: str(value),
    "sheet": lambda name, value: str(value),
    "encoding": _encoding,
    "separator": _separator,
    "decimal": lambda name, value: choice(name, value, (".", ",")),
    "header": flag,
    "rankers_in": lambda name, value: choice(name, value, ("rows", "columns")),
    "blank": _texts,
    "first_rank": lambda name, value: int(choice(name, str(value), ("0", "1"))),
    "exact_labels": flag,
    "skip_invalid": flag,
    "ties": lambda name, value: choice(name, value, ("keep", "drop")),
    "both_bad": lambda name, value: choice(name, value, ("keep", "drop")),
    "universe": lambda name, value: whole(name, value, 2),
    "outcomes": _outcomes,
    "better": lambda name, value: choice(name, value, ("higher", "lower")),
    "repeats": lambda name, value: choice(name, value, ("latest", "first")),
    "answer_covariates": _texts,
    "ranker_covariates": _texts,
}
