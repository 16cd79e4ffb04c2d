"""Checks for the options of public functions."""

import difflib
import math
import numbers
import secrets
from collections.abc import Iterable

from raysamplers.errors import InputError

MOST_CLUSTERS = 1000
DISTANCES = ("footrule", "spearman", "hamming", "kendall", "cayley", "ulam")  # the kernels number them so


CHAINS, WARMUP, DRAWS, THIN, TIME_LIMIT = 4, 1000, 1000, 1, 600
WAIT = 600.0  # seconds, for a cluster's first CPU


def whole(name: str, value: object, minimum: int = 1) -> int:
    """A whole number that is at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def cluster_count(name: str, value: object, minimum: int = 1) -> int:
    """A number of clusters."""
    if whole(name, value, minimum) > MOST_CLUSTERS:
        raise InputError(f"{name} must be at most {MOST_CLUSTERS:,}, not {value:,}.")
    return whole(name, value)


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """A finite number above zero."""
    number = float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    if not (math.isfinite(number) and (number > 0 or (or_zero and number == 0))):
        bound = "of zero or more" if or_zero else "above zero"
        raise InputError(f"{name} must be a finite number {bound}, not {value!r}.")
    return number


def within(name: str, value: object, low: float, high: float) -> float:
    """A positive number from `low` to `high`."""
    if not low <= positive(name, value) <= high:
        bounds = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:,.0f}"
        raise InputError(f"{name} must be {bounds}, not {value:g}.")
    return positive(name, value)


def seconds(name: str, value: object) -> float:
    """A length of time. None is one without end."""
    if value is None:
        return math.inf
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) > 0:
        raise InputError(
            f"{name} must be a number of seconds above zero, or None for no limit, not {value!r}."
        )
    return float(value)


def flag(name: str, value: object) -> bool:
    """True or False, and nothing that merely converts to one."""
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def suggestion(value: object, known: Iterable[str]) -> str:
    """A sentence that proposes the nearest known word, or nothing if none is near."""
    spellings = {word.casefold(): word for word in known}
    near = difflib.get_close_matches(str(value).casefold(), spellings, n=1)
    return f" Did you mean {spellings[near[0]]!r}?" if near else ""


def choice(name: str, value: object, known: Iterable[str]) -> str:
    """One of the known words."""
    words = list(known)
    if value not in words:
        raise InputError(
            f"Unknown {name} {value!r}.{suggestion(value, words)} Choose from: {', '.join(words)}."
        )
    return str(value)


def seed_or_fresh(seed: object) -> int:
    """The given seed, or a fresh one that the result then records."""
    if seed is None:
        return secrets.randbits(31)
    number = whole("seed", seed, 0)
    if number >= 2**63:
        raise InputError(f"seed must be below 2**63, not {number}.")
    return number
