"""What the blanks in a data set mean. Ranks and ratings each have their own meaning."""

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import ratings_of
from raysamplers.data.storage import Kind


def meaning(data: Rankings, rated: bool) -> str | None:
    """`unranked`, for the data's ratings or for its ranks. None if it has no such answers."""
    if len(found := shown(data, rated)) == 1:
        return found.pop()
    return data._provenance.setting("unranked") if _plain_rows(data, rated).any() else None


def shown(data: Rankings, rated: bool) -> set[str]:
    """The meanings among those answers that have blanks."""
    partial = _plain_rows(data, rated) & (np.diff(data.entries.start) < data.n_items)
    return {"below" if kind == Kind.POSITIONS else "unseen" for kind in np.unique(data.entries.kind[partial])}


def has_ratings(data: Rankings) -> bool:
    """Whether any answer is one of ratings."""
    return bool(_rated(data).any())


def _plain_rows(data: Rankings, rated: bool) -> np.ndarray:
    """The answers to which `unranked` applies. Pairs and groups say nothing of the items that they leave out."""
    entries = data.entries
    plain = (entries.kind != Kind.PAIRS) & (np.diff(entries.start) > 0) & (_rated(data) == rated)
    plain[np.searchsorted(entries.start, np.flatnonzero(entries.group), side="right") - 1] = False
    return plain


def _rated(data: Rankings) -> np.ndarray:
    start, rated = data.entries.start, np.zeros(data.n_rows, bool)
    rated[np.diff(start) > 0] = ~np.isnan(ratings_of(data)[start[:-1][np.diff(start) > 0]])
    return rated
