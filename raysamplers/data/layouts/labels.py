"""Item labels as people type them: in varying case, and among marks for a blank."""

from collections import Counter
from typing import Any

import numpy as np
import polars as pl

from raysamplers.data import tables, words
from raysamplers.data.files.cells import Cells
from raysamplers.data.layouts.plan import in_order
from raysamplers.data.request import Request, hint
from raysamplers.text import listed


def index_items(
    texts: pl.Series, codes: np.ndarray, owner: np.ndarray, request: Request, notes: list[str]
) -> tuple[list[str], np.ndarray]:
    """The items in order of appearance, and the item of each code.

    Spellings that differ only in case are one item, unless some `owner` (one answer) tells two apart.
    """
    distinct, item = in_order(codes, len(texts))
    labels = texts.gather(distinct)
    if request.exact_labels or labels.is_empty():
        return labels.to_list(), item
    _note_near_misses(labels, notes)
    odd = labels.filter(labels.str.to_lowercase().is_in(list(words.BLANKS))).to_list()
    if odd:
        notes.append(
            f"{listed(odd)} is read as an item. If it stands for a blank, pass it as {hint('blank')}."
        )
    if labels.str.contains(r"^[0-9]+(\.0)?$").all():
        labels = labels.str.strip_suffix(".0")  # pandas writes a column with blanks as floats
    folded, index = tables.encode(labels.str.to_lowercase())
    if len(folded) == len(labels):
        return labels.to_list(), item
    merged = index.to_numpy()
    varies = np.bincount(merged)[merged] > 1
    chosen = varies[item]
    uses = pl.DataFrame(
        {"owner": owner[chosen], "spelling": item[chosen], "item": merged[item[chosen]]}
    ).unique()
    spellings = labels.filter(varies).unique(maintain_order=True)
    shown = listed(sorted(spellings, key=str.lower), 6)
    if uses.select("owner", "item").is_duplicated().any() and labels.n_unique() == len(labels):
        notes.append(f"Labels that differ only in case are different items, as one answer has both: {shown}.")
        return labels.to_list(), item
    if labels.n_unique() > len(folded):
        notes.append(
            f"Labels that differ only in case are read as one item: {shown}. "
            f"To keep them apart, pass {hint('exact_labels', True)}."
        )
    by_use = np.argsort(-np.bincount(item), kind="stable")
    commonest = by_use[np.unique(merged[by_use], return_index=True)[1]]
    return labels.gather(commonest).to_list(), merged[item]


def _note_near_misses(labels: pl.Series, notes: list[str]) -> None:
    """Labels that differ only in accents, spaces or full stops may be slips, and may be meant."""
    spellings = labels.filter(labels.str.to_lowercase().is_first_distinct())
    bare = spellings.str.normalize("NFKD").str.to_lowercase().str.replace_all(r"[\p{Mn}\s.,'_-]", "")
    alike = spellings.filter(bare.is_duplicated() & bare.str.contains(r"\pL"))
    if len(alike):
        notes.append(
            f"Labels that look alike are read as different items: {listed(alike.sort().to_list(), 6)}."
        )


def without_padding(cells: Cells, notes: list[str]) -> np.ndarray:
    """The codes of a table of orders, with marks such as `0` and `NA` blanked where they name no item."""
    codes, used = cells.codes, cells.used()
    zero = cells.among(["0", "0.0"]) & used
    marks = cells.among(words.BLANKS) & used
    if cells.request.exact_labels or not (zero | marks).any():
        return codes
    others = cells.texts.filter(used & ~zero & ~marks)
    is_named = (used & ~zero & ~marks)[codes]
    later = np.logical_or.accumulate(is_named[:, ::-1], axis=1)[:, ::-1]
    too_few = others.str.to_lowercase().str.strip_suffix(".0").n_unique() < codes.shape[1]

    def is_item(mark: np.ndarray, zero: bool) -> bool:
        found = mark[codes]
        if found.sum(axis=1).max() != 1:
            return False
        before_an_item = bool((found & later).any())
        if not zero:
            return before_an_item and too_few
        return bool(others.str.contains(r"^[0-9.]+$").all()) and (
            before_an_item or too_few or not codes.all()
        )

    blank = marks | zero
    for mark, is_zero in ((zero, True), (cells.among(["na"]) & used, False)):
        if is_item(mark, is_zero):
            blank &= ~mark
    if (zero & ~blank).any():
        notes.append(f"'0' is read as an item. If it stands for a blank, pass {hint('blank', '0')}.")
    if blank.any():
        notes.append(
            f"{listed(cells.texts.filter(blank).sort().to_list())} is read as a blank. "
            f"If it names an item, pass {hint('exact_labels', True)}."
        )
    return np.where(blank[codes], 0, codes)


def distinct_names(names: dict[Any, str]) -> dict[Any, str]:
    """Names by id, with the id added to each name that several share."""
    times = Counter(names.values())
    result = {
        key: name if name and times[name] == 1 else f"{name} [{key}]".lstrip() for key, name in names.items()
    }
    return (
        result
        if len(set(result.values())) == len(result)
        else {key: f"{name} [{key}]" for key, name in names.items()}
    )
