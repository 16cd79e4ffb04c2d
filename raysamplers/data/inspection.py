"""What is worth knowing about data before a fit: labels that may be slips, and items that stand apart."""

import difflib
import re
import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np

from raysamplers.data import display, links, words
from raysamplers.data.pairs import find_cycles
from raysamplers.data.rankings import KINDS, Rankings
from raysamplers.data.readings import Account
from raysamplers.data.storage import Kind

_MOST_COMPARED = 1000  # labels are compared pair by pair up to this many


def describe(account: Account, first: int = 5) -> dict[str, Any]:
    """How a file was read and what it holds, as plain values."""
    data = account.data
    totals = np.bincount(data._kinds(), data.entries.count, len(KINDS))
    entries = data.entries
    blanks = (np.diff(entries.start) < data.n_items) | (entries.kind == Kind.PAIRS)
    cyclic, cycle = find_cycles(entries, data.n_items, data.tied)
    return {
        "layout": account.layout,
        "format": account.format,
        "encoding": account.encoding,
        "separator": account.separator,
        "columns": account.columns,
        "options": account.options,
        "n_rankers": data.n_rankers,
        "n_items": data.n_items,
        "items": data.items,
        "kinds": {kind: int(total) for kind, total in zip(KINDS, totals, strict=True) if total},
        "unranked": account.unranked if blanks.any() else None,
        "covariates": [] if data.covariates is None else data.covariates.columns[1:],
        "answer_covariates": data.answer_covariates,
        "ranker_covariates": [] if data.ranker_covariates is None else data.ranker_covariates.columns[1:],
        "ties": int(np.repeat(entries.count, np.diff(entries.start)) @ data.tied),
        "first_rankers": [
            {"ranker": ranker, "count": count, "answer": answer}
            for ranker, count, answer in display.first_answers(data, first)
        ],
        "near_duplicates": near_duplicates(data.items),
        "never_compared": never_compared(data),
        "rankers_with_cycles": int(entries.count[cyclic].sum()),
        "cycle": [data._items[item] for item in cycle],
        "notes": list(data.notes),
    }


def near_duplicates(labels: list[str]) -> list[list[str]]:
    """Sets of labels that differ only in case, accents or punctuation, or by about a letter."""
    alike: dict[str, list[str]] = defaultdict(list)
    for label in labels:
        bare = "".join(
            part for part in unicodedata.normalize("NFKD", label) if not unicodedata.combining(part)
        )
        alike[words.key(bare) or label].append(label)
    found = [group for group in alike.values() if len(group) > 1]
    # Labels with different numbers, such as `wine 11` and `wine 12`, are meant to differ.
    by_digits: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for key in alike:
        if 4 <= len(key) <= 100:
            by_digits[tuple(re.findall(r"\d+", key))].append(key)
    for keys in by_digits.values():
        for at, key in enumerate(keys if len(keys) <= _MOST_COMPARED else ()):
            for other in difflib.get_close_matches(key, keys[at + 1 :], cutoff=0.85):
                if not (
                    key[:-1] == other[:-1] and re.search(r"\W\w$", alike[key][0])
                ):  # `Option A`, `Option B`
                    found.append([alike[key][0], alike[other][0]])
    return found


def never_compared(data: Rankings) -> list[list[str]]:
    """The sets of items that no chain of answers links to the largest set."""
    return links.members(data.groups, data.items)[1:]
