"""Ballots as they were cast: skipped ranks, overvotes, and a candidate marked twice."""

import numpy as np
import polars as pl

from raysamplers.data import words
from raysamplers.data.files.cells import Cells
from raysamplers.data.files.numbers import guess_numbers
from raysamplers.text import counted


def are_marked(candidates: Cells) -> bool:
    """Whether a cell has a mark such as `overvote`, here or in the run that these answers join."""
    request = candidates.request
    return not request.exact_labels and bool(
        request.earlier.get("ballots") or (candidates.used() & candidates.among(words.BALLOT_MARKS)).any()
    )


def valid_codes(cells: Cells, codes: np.ndarray, notes: list[str]) -> np.ndarray:
    """With a row per ballot: blanks for the skipped ranks, and for a ballot's ranks from its first overvote on."""
    spoilt = np.logical_or.accumulate(_are_overvotes(cells)[codes], axis=1)
    _note_overvotes(int(spoilt[:, -1].sum()), notes)
    return np.where(spoilt | cells.among(words.SKIPPED)[codes], 0, codes)


def valid_rows(cells: Cells, item: int, rank: int, ballot: np.ndarray, notes: list[str]) -> np.ndarray:
    """Likewise with a row per mark, as a mask. Two candidates at one rank are an overvote."""
    place, end = guess_numbers(cells)[cells.column(rank)], np.full(ballot.max() + 1, np.inf)
    over, skipped = (cells.among(marks)[cells.column(item)] for marks in (words.OVERVOTE, words.SKIPPED))
    votes = pl.DataFrame({"ballot": ballot, "rank": place, "item": cells.column(item)})
    over |= votes.select(pl.col("item").n_unique().over("ballot", "rank") > 1).to_series().to_numpy()
    np.fmin.at(end, ballot[over], place[over])
    _note_overvotes(int(np.isfinite(end).sum()), notes)
    return ~(over | (place >= end[ballot]) | skipped)


def _note_overvotes(ballots: int, notes: list[str]) -> None:
    if ballots:
        notes.append(f"{counted(ballots, 'ballot')} with an overvote: only the choices before it count.")


def _are_overvotes(cells: Cells) -> np.ndarray:
    """A mask of the texts that mark an overvote, or name its candidates, as `Ash=Elm` does."""
    marks, used = cells.among(words.OVERVOTE), cells.used()
    if cells.request.exact_labels:
        return marks
    pieces = cells.texts.str.replace_all(r" ?[=|] ?", "=").str.split("=")
    named = pieces.list.eval(pl.element().is_in(cells.texts.filter(used).implode())).list.any()
    return marks | (used & ((pieces.list.len() > 1) & named).to_numpy())


def closed_up(entries: pl.DataFrame, notes: list[str]) -> pl.DataFrame:
    """Each ballot's candidates at their first mention, in consecutive ranks."""
    place = pl.int_range(pl.len()).over("row") + 1.0
    first = pl.struct("row", "item").is_first_distinct()
    for what, wrong in (
        ("with a skipped rank: later choices move up", pl.col("rank") != place),
        ("with a candidate twice: the higher rank counts", ~first),
    ):
        if ballots := entries.filter(wrong)["row"].n_unique():
            notes.append(f"{counted(ballots, 'ballot')} {what}.")
    return entries.filter(first).with_columns(rank=place)
