"""Answers as Plackett-Luce contests.

A contest is a set of items from which winners are taken one by one. A ranking, a top-M list, an unrelated
group of items or one pair is one contest. Its entries run from worst to best, so that the entries up to a
winner are exactly those that it was chosen from.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from raysamplers.data.limits import check_memory
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import unpacked
from raysamplers.data.storage import Kind
from raysamplers.errors import InputError

OPENS, UNRANKED = 0, -1


class Contests(NamedTuple):
    """Row j owns the entries from `start[j]` up to `start[j + 1]`."""

    start: np.ndarray
    item: np.ndarray  # per entry
    beaten: np.ndarray  # per entry: OPENS a contest, is UNRANKED, or beat this many earlier entries
    single: np.ndarray  # per row: whether it has at most one contest
    rankers: np.ndarray  # per row: its count
    reliability: np.ndarray  # per row: the prior probability of being informative
    log_uniform: np.ndarray  # per row: the log probability of the answers if they are not
    first: int  # the first row's number over all shards
    heat: float = 1.0  # the power on an informative ranker's likelihood, relative to chance

    def heated(self, heat: float) -> "Contests":
        """Under a power, even a single contest's marginal likelihood is unknown."""
        return self if heat == 1 else self._replace(heat=heat, single=np.zeros_like(self.single))


def sizes(data: Rankings) -> np.ndarray:
    """How many entries each row has as contests."""
    entries = data.entries
    stated = np.diff(entries.start)
    listed = (entries.kind == Kind.POSITIONS) & (stated > 0)
    return np.where(listed, data.n_items, stated * (1 + (entries.kind == Kind.PAIRS)))


def refuse_unusable(data: Rankings) -> None:
    """Refuses ties above a ranker's last tier, and ranks that are skipped."""
    place, last = pl.col("place"), pl.col("last")
    tied = (place == place.shift(-1)) & ~pl.col("opens").shift(-1)
    positional = pl.col("kind") == Kind.POSITIONS
    # A tie at the end of a list with blanks lies above those blanks.
    closed = (place == last) & (~positional | (pl.col("stated") == data.n_items))
    skipped = positional & (pl.col("opens") | (place != place.shift(1))) & (place != pl.col("index"))
    lists = _lists(unpacked(data))
    for fault, what in ((tied & ~closed, "ties items above the last place"), (skipped, "skips a rank")):
        found = lists.filter(fault)
        if found.height:
            more = found["row"].n_unique() - 1
            raise InputError(
                f"Ranker {data.labels[found['row'][0]]!r} {what} (at {data.items[found['item'][0]]!r})"
                + (f", like {more:,} more" if more else "")
                + ". WAND takes orders of all or some items, top-k lists and pairs. "
                "For ties, ratings and gaps, use Mallows (--model mallows)."
            )


def make_contests(data: Rankings, reliability: np.ndarray, first: int = 0) -> Contests:
    """The contests of rows that `refuse_unusable` accepts."""
    entries, n = data.entries, data.n_items
    start = np.concatenate([[0], np.cumsum(sizes(data))])
    check_memory(30.0 * start[-1], "Listing the rankers' choices", "Use fewer rankers or items.")
    item, beaten = np.zeros(start[-1], np.uint16), np.full(start[-1], UNRANKED, np.int16)
    table = unpacked(data).with_row_index("entry")

    pairs = table.filter(pl.col("kind") == Kind.PAIRS)
    row = pairs["row"].to_numpy()
    at = start[row] + 2 * (pairs["entry"].to_numpy() - entries.start[row])
    item[at], beaten[at], item[at + 1], beaten[at + 1] = pairs["place"], OPENS, pairs["item"], 1

    lists = _lists(table)
    row, index, stated = (lists[name].to_numpy() for name in ("row", "index", "stated"))
    size = np.where(entries.kind[row] == Kind.POSITIONS, n, stated)
    opening = start[row] + lists["entry"].to_numpy() - entries.start[row] - index
    below = size - 1 - index
    won = (lists["place"] < lists["last"]).to_numpy() | (size > stated)
    item[opening + below], beaten[opening + below] = lists["item"], np.where(won, below, UNRANKED)
    beaten[opening] = OPENS

    # The blanks of a top-k list come before its stated items.
    short = size > stated
    owners, owner = np.unique(row[short], return_inverse=True)
    blank = np.ones((len(owners), n), bool)
    blank[owner, lists["item"].to_numpy()[short]] = False
    blanks = blank.sum(axis=1)
    at = np.repeat(start[owners] - np.cumsum(blanks) + blanks, blanks) + np.arange(blanks.sum())
    item[at] = np.flatnonzero(blank) % n

    def by_row(values: np.ndarray) -> np.ndarray:
        totals, answered = np.zeros(data.n_rows), np.diff(start) > 0
        totals[answered] = np.add.reduceat(values, start[:-1][answered], dtype=np.float64)
        return totals

    single, log_uniform = by_row(beaten == OPENS) <= 1, -by_row(np.log(np.maximum(beaten, 0) + 1.0))
    return Contests(
        start, item, beaten, single, np.array(entries.count), np.array(reliability), log_uniform, first
    )


def _lists(entries: pl.DataFrame) -> pl.DataFrame:
    """The entries other than pairs, each with its `index` in its list, and the list's length and last place."""
    lists = entries.filter(pl.col("kind") != Kind.PAIRS)
    opens = np.zeros(lists.height, bool)
    for key in {"row", "group"} & set(lists.columns):
        opens |= np.diff(lists[key].to_numpy(), prepend=-1) != 0
    firsts = np.flatnonzero(opens)
    stated = np.diff(firsts, append=lists.height)
    return lists.with_columns(
        opens=opens,
        index=np.arange(lists.height) - np.repeat(firsts, stated),
        stated=np.repeat(stated, stated),
        last=np.repeat(lists["place"].to_numpy()[firsts + stated - 1], stated),
    )
