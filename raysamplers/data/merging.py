"""Adds new answers to a data set: those of new rankers, and further ones of known rankers."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from raysamplers.data import repeats, storage
from raysamplers.data.answers import numbered
from raysamplers.data.newcomers import over_fitted_items
from raysamplers.data.rankings import Rankings
from raysamplers.data.ranks import tiered
from raysamplers.data.rows import has_row_numbers, has_several_pairs, rated_rows, unpacked, without_ties
from raysamplers.data.storage import Kind
from raysamplers.errors import InputError
from raysamplers.options import suggestion
from raysamplers.text import counted, listed

WHO = ("auto", "new", "same")
_OTHERS = 'If these are other people, pass rankers="new" (--rankers new).'


class Merged(NamedTuple):
    """All of the data, and what changed in it."""

    data: Rankings
    changes: Rankings  # the answers that were added, and then those that they replace
    signs: np.ndarray  # for each of those, 1 or -1


def merge(
    old: Rankings, new: Rankings, who: str, usable: Callable[[Rankings], Rankings] = lambda data: data
) -> Merged:
    """Known rankers keep their rows, and new ones follow. `who` says what a label that `old` has too means.

    `usable` is the model's: see `Family.usable`.
    """
    if (unknown := sorted(set(new.items) - set(old.items))) and "top_items" not in old._provenance.given:
        raise InputError(
            f"The fit has no item {listed(unknown)}.{suggestion(unknown[0], old.items)} An update cannot add items. "
            "Correct the label, or put all answers in one file and fit that."
        )
    if set(new.answer_covariates) != set(old.answer_covariates):
        raise InputError(
            f"Read the new data with the fit's answer covariates: {listed(old.answer_covariates) or 'none'}."
        )
    only_numbered = has_row_numbers(new) and not has_several_pairs(old)  # before any row is set aside
    new = replace(new, notes=tuple(note for note in new.notes if note not in old.notes))
    if old._provenance.setting("ties") == "drop" and "ties" not in new._provenance.given:
        new = without_ties(new, "as the fit's were")
    new = usable(new)
    notes, read = list(new.notes), new._provenance
    new = replace(over_fitted_items(new, old), covariates=None)
    batches = repeats.batches_in(old)
    if who != "new":
        repeats.refuse_repeats(batches, new, only_numbered)
    provenance = old._provenance.extended(read, (*batches, repeats.batch_of(new)))
    row = new.labels.replace_strict(
        old.labels, range(old.n_rows), default=-1, return_dtype=pl.Int64
    ).to_numpy()
    if (row >= 0).any() and (who == "new" or (who == "auto" and only_numbered)):
        new, row = _relabelled(new, old), np.full(new.n_rows, -1)
        notes.append(
            f"The new rankers' labels were in use, so they are now {listed(new.rankers, 2)}. "
            'If they are the same people, update the earlier fit with rankers="same" (--rankers same).'
        )
    known, fresh = np.flatnonzero(row >= 0), new.take(np.flatnonzero(row < 0))
    before = old.take(row[known])
    added = [_joined(before, new.take(known))] if len(known) else []
    added += [fresh] * bool(fresh.n_rows)
    order = np.append(np.arange(old.n_rows), old.n_rows + len(known) + np.arange(fresh.n_rows))
    order[row[known]] = old.n_rows + np.arange(len(known))
    notes.append(
        f"An update added {counted(fresh.n_rankers if fresh.n_rows else 0, 'ranker')}"
        + f", and further answers of {counted(len(known), 'known ranker')}" * bool(len(known))
        + "."
    )
    whole = _stacked([old, *added]).take(order)
    whole = replace(whole, covariates=old.covariates, notes=(*old.notes, *notes), _provenance=provenance)
    changes = _stacked(added + [before] * bool(len(known)))
    return Merged(whole, changes, np.repeat([1, -1], [new.n_rows, len(known)]))


def _relabelled(new: Rankings, old: Rankings) -> Rankings:
    """Numbers go on from the old ones. Other labels get the number of their batch, as in `2/Ann`."""
    last, batch = old.labels.cast(pl.Int64, strict=False).max(), 2
    while old.labels.str.starts_with(f"{batch}/").any():
        batch += 1
    labels = f"{batch}/" + new.labels
    if isinstance(last, int) and 0 <= last < 2**62 and new.labels.equals(numbered(new.n_rows)):
        labels = (new.labels.cast(pl.Int64) + last).cast(pl.String)
    table = new._table.set_column(0, "ranker", storage.as_column(labels))
    if (at := table.schema.get_field_index(storage.PERSON)) >= 0:
        table = table.set_column(at, storage.PERSON, storage.as_column(f"{batch}/" + pl.Series(table[at])))
    return replace(new, _table=table)


def _stacked(parts: list[Rankings]) -> Rankings:
    """Like `Rankings.concat`, but labels may repeat."""
    labels = pl.concat(part.labels for part in parts)
    parts = [
        replace(part, _table=part._table.set_column(0, "ranker", storage.as_column(numbered(part.n_rows))))
        for part in parts
    ]
    whole = Rankings.concat(parts)
    return replace(whole, _table=whole._table.set_column(0, "ranker", storage.as_column(labels)))


def _joined(old: Rankings, new: Rankings) -> Rankings:
    """Row by row, the two answers of one ranker as one."""
    both, size = _stacked([old, new]), old.n_rows
    rated, sizes, kind, count = (
        own.reshape(2, size) for own in (rated_rows(both), np.diff(both.entries.start), *both.entries[1::-1])
    )
    sort, twice = np.where(rated, -1, kind), (sizes > 0).all(axis=0)
    _refuse(
        old, twice & (sort[0] != sort[1]), "gave another kind of answer before, and the two cannot be joined"
    )
    _refuse(old, count[0] != count[1], "had another count before")
    sort = np.where(sizes[0] > 0, sort[0], sort[1])
    entries = unpacked(both).with_columns(later=pl.col("row") >= size, row=pl.col("row") % size)
    entries = entries.with_columns(sort=sort[entries["row"].to_numpy()]).drop("kind")
    entries = entries if "group" in entries.columns else entries.with_columns(group=pl.lit(0, pl.Int32))
    stated = ["row", "group", "item"]
    ratings, positions, tiers, pairs = (entries.filter(sort=own) for own in (-1, *map(int, Kind)))
    if ratings.height:
        ratings = ratings.unique([*stated, "rating"], maintain_order=True)
        _refuse(
            old,
            ratings.filter(pl.struct(stated).is_duplicated())["row"],
            "gave an item another rating before",
        )
        ratings = tiered(ratings.drop("place"), "rating", descending=True)
    positions = positions.unique([*stated, "place"], maintain_order=True).sort("row", "place", "item")
    crowded = pl.col("place") + pl.len().over("row", "place") > pl.col("place").shift(-1).over("row")
    crowded &= pl.col("place") != pl.col("place").shift(-1).over("row")
    mixed = pl.col("later").n_unique().over("row", "place") > 1
    clashes = positions.filter(pl.struct(stated).is_duplicated() | crowded | mixed)
    _refuse(old, clashes["row"], "gave other ranks before")
    parts = [ratings, positions, _further_groups(tiers), pairs]
    entries = pl.concat(parts, how="diagonal_relaxed").sort("row", maintain_order=True)
    whole = np.bincount(entries["row"].to_numpy(), entries["group"].to_numpy() == 0, size) == old.n_items
    kinds = np.where(sort < 0, Kind.TIERS, sort)
    kinds[
        whole
        & (kinds == Kind.TIERS)
        & (np.bincount(entries["row"].to_numpy(), minlength=size) == old.n_items)
    ] = Kind.POSITIONS
    rankers = storage.rankers_of(old._table).with_columns(kind=pl.Series(kinds))
    return Rankings(
        storage.pack(rankers, entries if entries["group"].max() else entries.drop("group")), old._items
    )


def _further_groups(entries: pl.DataFrame) -> pl.DataFrame:
    """A ranking of a subset replaces one that it extends. Otherwise it is a further group, such as another task."""
    was, now = entries.filter(~pl.col("later")), entries.filter("later")
    again = was.join(now.select("row", "group", "item", then="place"), ["row", "group", "item"], "left")
    owner = ["row", "group"]
    agrees = pl.col("place").rank("min").over(owner).eq_missing(pl.col("then").rank("min").over(owner))
    kept = (
        again.with_columns(agrees=agrees).group_by("row").agg(pl.col("agrees").all(), "group", size=pl.len())
    )
    kept = kept.join(now.group_by("row").len(), "row").with_columns(pl.col("group").list.max() + 1)
    extended = pl.col("agrees") & (pl.col("len") > pl.col("size")) & (pl.col("group") == 1)
    offsets = kept.filter(~extended)
    now = now.with_columns(
        pl.col("group")
        + pl.col("row").replace_strict(offsets["row"], offsets["group"], default=0, return_dtype=pl.Int32)
    )
    return pl.concat([was.join(kept.filter(extended), "row", "anti", maintain_order="left"), now])


def _refuse(data: Rankings, rows: np.ndarray | pl.Series, problem: str) -> None:
    rows = np.flatnonzero(rows) if isinstance(rows, np.ndarray) else rows.to_numpy()
    if len(rows):
        raise InputError(
            f"Ranker {data.labels[int(rows[0])]!r} {problem}. An update only adds to answers; to change them, fit "
            f"the corrected data. {_OTHERS}"
        )
