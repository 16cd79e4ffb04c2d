"""Answers as lists of items, so that the same questions can be answered again with other likings.

A *list* is one ranking, one group of a ranker's tiers, or one pair. A ranking mentions its blank items too.
"""

from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Kind


class Mentions(NamedTuple):
    """An element for each item of each list. Lists are consecutive, and each runs from its best item to its worst."""

    row: np.ndarray
    item: np.ndarray
    number: np.ndarray  # of the list
    entry: np.ndarray  # the one that states it; -1 for a blank, and for a pair's loser
    paired: np.ndarray  # the first mention of each pair
    lead: np.ndarray  # the share of its list that it beats, less the share that beats it
    first: np.ndarray  # 1 for a first choice, which tied items share

    def answered(self, liking: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`lead` and `first`, had each list been sorted by `liking` and kept its pattern of ties and blanks.

        A pair is a tie if its two likings are equal.
        """
        order = np.argsort(self.number * (2.0 * np.ptp(liking) + 1) - liking, kind="stable")
        lead, first = np.empty((2, len(order)))
        lead[order], first[order] = self.lead, self.first
        won = np.sign(liking[self.paired] - liking[self.paired + 1])
        for side, own in ((self.paired, won), (self.paired + 1, -won)):
            lead[side], first[side] = own / 2, (1 + own) / 2
        return lead, first


def mentions_of(data: Rankings) -> Mentions:
    """Every row's, with the rows in order. A row with a count stands once."""
    entries, n = data.entries, data.n_items
    row, at = np.repeat(np.arange(data.n_rows), np.diff(entries.start)), np.arange(len(entries.item))
    pair = entries.kind[row] == Kind.PAIRS
    group = np.where(pair, at, entries.group if len(entries.group) else 0)
    blank = (
        np.zeros((data.n_rows, n), bool) if (entries.kind == Kind.POSITIONS).any() else np.zeros((0, n), bool)
    )
    if len(blank):
        blank[(entries.kind == Kind.POSITIONS) & (np.diff(entries.start) > 0)] = True
    free, stated = blank.copy(), ~pair & (entries.kind[row] == Kind.POSITIONS)
    position = np.where(pair, 0, entries.place + at - _run_starts(row, group, entries.place))
    blank[row[stated], entries.item[stated]] = free[row[stated], position[stated]] = False
    (blank_row, blank_item), none = np.nonzero(blank), np.full(blank.sum(), -1)
    columns = np.hstack(
        [
            [row, group, position, entries.item, np.where(pair, 0, entries.place), at],
            [
                row[pair],
                at[pair],
                position[pair] + 1,
                entries.place[pair],
                ~data.tied[pair],
                position[pair] - 1,
            ],
            [blank_row, none + 1, np.nonzero(free)[1], blank_item, none, none],
        ]
    )
    row, group, position, item, tier, entry = columns[:, np.lexsort(columns[2::-1])]
    number = np.cumsum(position == 0) - 1
    tie = np.unique(number * (n + 1) + tier, return_inverse=True)[1]
    size, sharing = np.bincount(number)[number], np.bincount(tie)[tie]
    lead = (size - 1 - 2 * np.bincount(tie, position)[tie] / sharing) / size
    paired = np.flatnonzero((entries.kind[row] == Kind.PAIRS) & (position == 0))
    return Mentions(row, item, number, entry, paired, lead, (tier == 0) / sharing)


def _run_starts(*keys: np.ndarray) -> np.ndarray:
    """For each element, the first of its run of equal keys."""
    changed = np.any([np.diff(key, prepend=-1) != 0 for key in keys], axis=0)
    return np.maximum.accumulate(np.arange(len(changed)) * changed)
