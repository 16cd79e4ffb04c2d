"""Whether rows of numbers look like ranks, and where those ranks start."""

import numpy as np

from raysamplers.data import words
from raysamplers.data.files.cells import Cells
from raysamplers.data.files.numbers import guess_numbers, numbers
from raysamplers.data.request import hint
from raysamplers.errors import InputError


def are_rankings(values: np.ndarray, *, dense: bool = False) -> np.ndarray:
    """For each row that is not all NaN, whether it counts from 1 without a gap.

    Ties may be written 1,2,2,4 or 1,2.5,2.5,4 or 1,3,3,4, and with `dense` also 1,2,2,3.
    """
    ranks = np.sort(values[~np.isnan(values).all(axis=1)], axis=1)
    at, blank = np.arange(1, ranks.shape[1] + 1), np.isnan(ranks)
    starts, ends = np.ones((2, *ranks.shape), bool)
    starts[:, 1:] = ends[:, :-1] = ranks[:, 1:] != ranks[:, :-1]
    first = np.maximum.accumulate(np.where(starts, at, 0), axis=1)
    last = np.minimum.accumulate(np.where(ends, at, len(at))[:, ::-1], axis=1)[:, ::-1]
    spellings = [first, last, (first + last) / 2] + ([starts.cumsum(axis=1)] if dense else [])
    return np.any([((ranks == spelling) | blank).all(axis=1) for spelling in spellings], axis=0)


def have_ties(values: np.ndarray) -> np.ndarray:
    """For each row that is not all NaN, whether it holds a number twice."""
    ranks = np.sort(values[~np.isnan(values).all(axis=1)], axis=1)
    return (ranks[:, 1:] == ranks[:, :-1]).any(axis=1)


def share(rows: np.ndarray) -> float:
    """The share of True, which is 0 of nothing."""
    return float(rows.mean()) if len(rows) else 0.0


def readings(values: np.ndarray) -> list[np.ndarray]:
    """The values as ranks from 1: as they are, with 0 for a blank, or counting from 0."""
    return [values, np.where(values == 0, np.nan, values), values + 1] if (values == 0).any() else [values]


def fit(values: np.ndarray, *, dense: bool = False) -> float:
    """The share of rows that are rankings, under the best of the `readings`."""
    return max(share(are_rankings(reading, dense=dense)) for reading in readings(values))


def ranks_in(cells: Cells, notes: list[str], owner: np.ndarray | None = None) -> np.ndarray:
    """The cells as ranks from 1, NaN for a blank. In a long table `owner` says which rows belong together."""
    values = numbers(cells, "a rank", ordinals=True)
    cells.check(
        (values < 0)[cells.codes],
        f"a rank cannot be negative. Correct it, or if it stands for a blank, pass it as {hint('blank')}.",
    )
    worst = (values == 1) & cells.texts.str.contains(words.ONE_IS_WORST).to_numpy()
    if worst.any():
        raise InputError(
            f"{cells.place(*np.argwhere(worst[cells.codes])[0])}: among ranks 1 is best. If higher is better, "
            "leave only the numbers in the cells, and then read them with --layout ratings."
        )
    first = cells.request.first_rank
    if first is None and (values == 0).any():
        ranks = values[cells.codes]
        ranks = ranks if owner is None else side_by_side(ranks[:, 0], owner)
        first = cells.request.settle("first_rank", lambda: _first_rank(cells, ranks))
        notes.append(
            f"A rank of 0 is read as a blank. If ranks start at 0, pass {hint('first_rank', 0)}."
            if first
            else f"Ranks are read as starting at 0, the best. If 0 is a blank, pass {hint('first_rank', 1)}."
        )
    return (values + 1 if first == 0 else np.where(values == 0, np.nan, values))[cells.codes]


def _first_rank(cells: Cells, ranks: np.ndarray) -> int:
    ranks = ranks[: max(2_000_000 // ranks.shape[1], 10)]
    zeros = (ranks == 0).sum(axis=1)[~np.isnan(ranks).all(axis=1)]
    if share(are_rankings(ranks + 1, dense=share(zeros == 1) >= 0.75)) >= 0.9:
        return 0
    # Tied zeros in every row might also be shared first places, written 0,0,1.
    may_be_dense = share(are_rankings(ranks + 1, dense=True)) >= 0.9 and share(zeros == 1) > 0
    without = np.where(ranks == 0, np.nan, ranks)
    if share(are_rankings(without, dense=True)) >= 0.5 and not (may_be_dense and have_ties(without).any()):
        return 1
    row, column = np.argwhere((guess_numbers(cells) == 0)[cells.codes])[0]
    raise InputError(
        f"{cells.place(row, column)}: 0 may be the best rank or a blank. "
        f"Pass {hint('first_rank', 0)} or {hint('first_rank', 1)}."
    )


def side_by_side(ranks: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """The ranks of the first few owners, one owner to a row."""
    _, owner, sizes = np.unique(owner, return_inverse=True, return_counts=True)
    rows = min(len(sizes), max(2_000_000 // int(sizes.max()), 1))
    table = np.full((rows, sizes.max()), np.nan)
    table[np.arange(sizes.max()) < sizes[:rows, None]] = ranks[np.argsort(owner, kind="stable")][
        : sizes[:rows].sum()
    ]
    return table
