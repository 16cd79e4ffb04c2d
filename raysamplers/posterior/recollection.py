"""How a run's data was read, for a folder that does not record it: as far as its answers and notes tell."""

import re
from typing import Any

import numpy as np

from raysamplers.data import blanks
from raysamplers.data.provenance import UNKNOWN, Batch, Provenance
from raysamplers.data.rankings import Rankings
from raysamplers.data.repeats import batch_of

# The words are those that such folders hold, whatever today's notes say.
_SIGNS = [
    (r"[\d,]+ ties? set aside", "ties", "drop"),
    (r"Votes for 'both bad' .* set aside", "both_bad", "drop"),
    (r"A rank of 0 is read as a blank", "first_rank", 1),
    (r"Ranks are read as starting at 0", "first_rank", 0),
    (r"[\d,]+ ballots? with", "ballots", True),
]
_TRIMMED, _ADDED = r"Kept the [\d,]+ most", r"An update added ([\d,]+) rankers?\."


def inferred(data: Rankings) -> Provenance:
    """Blanks, where there are any, show their own meaning."""
    found: dict[str, Any] = {"unranked": UNKNOWN}
    found |= {name: value for sign, name, value in _SIGNS if any(re.match(sign, note) for note in data.notes)}
    found |= {"ties": "keep"} if data.tied.any() else {}
    given: dict[str, Any] = {"layout": "ratings"} if blanks.has_ratings(data) else {}
    if any(re.match(_TRIMMED, note) for note in data.notes):
        given["top_items"] = data.n_items
    if len({item.lower() for item in data.items}) < data.n_items:
        given["exact_labels"] = True
    if (people := data.ranker_covariates) is not None:
        given["ranker_covariates"] = people.columns[1:]
    return Provenance(given, found, _batches(data))


def _batches(data: Rankings) -> tuple[Batch, ...]:
    """Each update put its rankers at the end."""
    added = [int(found[1].replace(",", "")) for note in data.notes if (found := re.match(_ADDED, note))]
    if not added:
        return ()
    cuts = np.searchsorted(np.cumsum(data.entries.count), data.n_rankers - np.cumsum(added[::-1]), "right")
    parts = np.split(np.arange(data.n_rows), cuts[::-1])
    return tuple(batch_of(data.take(rows)) for rows in parts if len(rows))
