"""Pairwise comparisons: their constructor, and the search for cycles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from raysamplers.data import tables
from raysamplers.data.answers import Answers, covariates_in, items_of, one_ranker_per_row, rankers_of
from raysamplers.data.provenance import KnownItems
from raysamplers.data.ranks import with_kinds
from raysamplers.data.storage import Entries, Kind
from raysamplers.text import counted


def from_pairs(table: Any, items: list[str] | None, ties: str | None, covariates: Sequence[str]) -> Answers:
    """Answers from a table with the columns winner, loser and, optionally, ranker and count."""
    two_wide = not tables.has_names(table) and len(table) > 0 and np.size(table[0]) == 2
    frame = tables.as_frame(table, ("winner", "loser") if two_wide else ("ranker", "winner", "loser"))
    tables.require(frame, "winner", "loser")
    notes, tie = [], None
    if ties or "tie" in frame.columns:
        tie = covariates_in(frame, ["tie"])[0] != 0
    if tie is not None and ties == "drop":
        notes.append(f"{counted(int(tie.sum()), 'tie')} set aside.")
        frame, tie = frame.filter(~tie), None
    if "ranker" in frame.columns:
        rankers, row = rankers_of(frame)
    else:
        rankers, row = one_ranker_per_row(frame), pl.int_range(frame.height, dtype=pl.Int32, eager=True)
        notes.append("The pairs name no ranker, so each is read as the answer of a different one.")
    sides = [labels.gather(index) for labels, index in map(tables.encode, (frame["winner"], frame["loser"]))]
    row_by_row = np.arange(2 * frame.height).reshape(2, -1).T.ravel()
    labels, item = items_of(pl.concat(sides).gather(row_by_row), items)
    entries = pl.DataFrame({"row": row, "item": item.gather_every(2), "place": item.gather_every(2, 1)})
    entries = entries.with_columns(covariates_in(frame, covariates))
    entries = entries if tie is None else entries.with_columns(tie=tie.cast(pl.Int8))
    return paired(Answers(rankers, entries, labels, notes))


def paired(answers: Answers, kept: int | KnownItems | None = None) -> Answers:
    """Checks entries whose `item` beat their `place`."""
    answers.entries = answers.entries.sort("row", maintain_order=True)
    sides = ("item", "place")
    answers.keep_top(answers.room_for(kept, sides), "compared", "pairs", sides)
    answers.check_size()
    bad = answers.entries.filter(pl.col("item") == pl.col("place"))
    if bad.height:
        answers.refuse(bad, "compares item {item} with itself. Remove that pair.")
    return with_kinds(answers, Kind.PAIRS)


def find_cycles(entries: Entries, n_items: int, tied: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The rankers whose wins hold a cycle, and the items of one shortest cycle of the first of them."""
    sizes = np.diff(entries.start)
    suspects = (entries.kind == Kind.PAIRS) & (sizes > 1)
    if not suspects.any():
        return np.empty(0, np.int64), []
    from scipy.sparse import csgraph, csr_array

    # One graph for all rankers, with a node for each (ranker, item) that occurs.
    chosen = np.repeat(suspects, sizes) & ~tied
    base = np.repeat(np.arange(len(sizes)), sizes)[chosen] * n_items
    ends = np.concatenate([base + entries.item[chosen], base + entries.place[chosen]])
    nodes, index = np.unique(ends, return_inverse=True)
    winner, loser = index.astype(np.int32).reshape(2, -1)
    graph = csr_array((np.ones(len(winner)), (winner, loser)), shape=(len(nodes), len(nodes)))
    component = csgraph.connected_components(graph, connection="strong")[1]
    inside = np.flatnonzero(component[winner] == component[loser])
    if not len(inside):
        return np.empty(0, np.int64), []
    before = csgraph.breadth_first_order(graph, loser[inside[0]])[1]
    path = [winner[inside[0]]]
    while path[-1] != loser[inside[0]]:
        path.append(before[path[-1]])
    return np.unique(base[inside] // n_items), [int(nodes[node] % n_items) for node in [path[0], *path[::-1]]]
