"""Checks and rearrangements of a data set's rows, for the code outside this package."""

import hashlib
import json
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from raysamplers.data import storage
from raysamplers.data.pairs import find_cycles
from raysamplers.data.provenance import Provenance
from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Entries, Kind
from raysamplers.errors import InputError
from raysamplers.text import counted

_MISTAKES = (
    "No ranking satisfies that. Remove a pair, or use Mallows(mistakes=True) (--model mallows --mistakes)."
)


def checked(data: Any) -> Rankings:
    """The argument, if it is rank data in which somebody compares something."""
    if not isinstance(data, Rankings):
        raise InputError(
            f"data must be Rankings, not {type(data).__name__}. Use raysamplers.read(path), or a "
            "constructor such as Rankings.from_ranks(table)."
        )
    if not len(data.entries.item):
        raise InputError("No ranker in the data has answered anything, so there is nothing to fit.")
    if data.groups.max() + 1 == data.n_items:
        raise InputError(
            "No ranker puts one item before another, so nothing is compared: every answer holds one item, or "
            "only ties. Ratings are compared within a ranker, never between rankers. Check that the answers of "
            "one ranker share a name, or pass --unranked below if the stated items beat the blank ones."
        )
    return data


def refuse_cycles(data: Rankings, remedy: str = _MISTAKES) -> None:
    """Refuses pairs that no ranking can satisfy, showing one cycle."""
    rows, cycle = find_cycles(data.entries, data.n_items, data.tied)
    if len(rows):
        others = f", and so do those of {len(rows) - 1:,} more rankers" if len(rows) > 1 else ""
        shown = " > ".join(data.items[item] for item in cycle)
        raise InputError(
            f"The pairs of ranker {data.labels[int(rows[0])]!r} hold the cycle {shown}{others}. {remedy}"
        )


def without_ties(data: Rankings, why: str, *, keep_rankers: bool = False) -> Rankings:
    """The data without the pairs that have no winner, which a note counts. Whoever gave only those goes too."""
    if not data.tied.any():
        return data
    sizes = np.diff(data.entries.start)
    note = f"{counted(int(np.repeat(data.entries.count, sizes) @ data.tied), 'tie')} set aside, {why}."
    table = storage.pack(storage.rankers_of(data._table), unpacked(data).filter(~data.tied))
    data = replace(data, _table=table, notes=(*data.notes, note))
    kept = (np.diff(data.entries.start) > 0) | (sizes == 0)
    return data if keep_rankers or kept.all() or not kept.any() else data.take(np.flatnonzero(kept))


def refuse_too_many_clusters(clusters: int, data: Rankings) -> None:
    """Refuses a mixture with more clusters than rankers."""
    if clusters > data.n_rankers:
        raise InputError(
            f"clusters is {clusters}, but the data has only {counted(data.n_rankers, 'ranker')}. Use fewer."
        )


def is_complete(data: Rankings) -> np.ndarray:
    """Which rows fix every item's position. One blank, or none, and no tie leaves only one possibility."""
    entries, sizes = data.entries, np.diff(data.entries.start)
    complete = (entries.kind == Kind.POSITIONS) & (sizes >= data.n_items - 1)
    if complete.any():
        tied = np.flatnonzero(entries.place[1:] == entries.place[:-1])
        rows = np.searchsorted(entries.start, tied, side="right") - 1
        complete[rows[tied + 1 < entries.start[rows + 1]]] = False
    return complete


def are_top_lists(entries: Entries) -> np.ndarray:
    """Which rows list items from the top down, with no tie and no gap. Complete rankings do."""
    sizes = np.diff(entries.start)
    astray = entries.place != np.arange(len(entries.place)) - np.repeat(entries.start[:-1], sizes)
    return (entries.kind == Kind.POSITIONS) & (
        np.bincount(np.repeat(np.arange(len(sizes)), sizes), astray, len(sizes)) == 0
    )


def has_gaps(data: Rankings) -> bool:
    """Whether any ranking skips a rank."""
    entries, sizes = data.entries, np.diff(data.entries.start)
    skips = entries.place > np.arange(len(entries.place)) - np.repeat(entries.start[:-1], sizes)
    return bool((skips & np.repeat(entries.kind == Kind.POSITIONS, sizes)).any())


def says_nothing(data: Rankings) -> np.ndarray:
    """Which rows put no item before another. Every ranking agrees with them, so they tell a model nothing."""
    entries, sizes = data.entries, np.diff(data.entries.start)
    later = np.bincount(np.repeat(np.arange(data.n_rows), sizes), entries.place > 0, data.n_rows) > 0
    return (sizes == 0) | ~later & (
        (entries.kind == Kind.TIERS) | (entries.kind == Kind.POSITIONS) & (sizes == data.n_items)
    )


def games_of(data: Rankings) -> np.ndarray:
    """How many answers name each item."""
    entries, sizes = data.entries, np.diff(data.entries.start)
    weight = np.repeat(entries.count, sizes) if data.n_rankers > data.n_rows else None
    found = np.bincount(entries.item, weight, data.n_items)
    if (entries.kind == Kind.PAIRS).any():
        paired = np.repeat(entries.kind == Kind.PAIRS, sizes)
        found += np.bincount(entries.place[paired], None if weight is None else weight[paired], data.n_items)
    return found.astype(np.int64)


def ratings_of(data: Rankings) -> np.ndarray:
    """Each entry's rating, or NaN."""
    if "rating" in data._table.column_names:
        return storage.flat(data._table, "rating")
    return np.broadcast_to(np.nan, len(data.entries.item))


def answer_values(data: Rankings, names: list[str]) -> np.ndarray:
    """(entry, name): the answers' covariates."""
    values = np.empty((len(data.entries.item), len(names)))
    for at, name in enumerate(names if len(values) else ()):
        if name not in data.answer_covariates:
            raise InputError(f"These answers lack the covariate {name!r}. Read them with answer_covariates.")
        values[:, at] = storage.flat(data._table, storage.ANSWER + name)
    return values


def rated_rows(data: Rankings) -> np.ndarray:
    """Which rows hold ratings, other than those read as top lists."""
    entries, rated = data.entries, np.zeros(data.n_rows, bool)
    sizes = np.diff(entries.start)
    rated[sizes > 0] = ~np.isnan(ratings_of(data)[entries.start[:-1][sizes > 0]])
    return rated & ((entries.kind == Kind.TIERS) | (sizes == data.n_items))


def has_row_numbers(data: Rankings) -> bool:
    """Whether the labels look like row numbers, on answers that need no ranker column. Rows may have been skipped."""
    numbers = data.labels.cast(pl.Int64, strict=False)
    if numbers.null_count() or not numbers.is_sorted() or numbers[-1] > 2 * data.n_rows - 1:
        return False
    sparse = rated_rows(data) & (data.entries.kind == Kind.TIERS)
    return not (has_several_pairs(data) or sparse.any() or len(data.entries.group))


def is_mostly_pairs(data: Rankings) -> bool:
    """Whether most of the rankers who said anything gave pairs."""
    if not (pairs := data.entries.kind == Kind.PAIRS).any():
        return False
    answered = data.entries.count * ~says_nothing(data)
    return bool(2 * answered @ pairs > answered.sum())


def has_several_pairs(data: Rankings) -> bool:
    """Whether any ranker compared more than one pair."""
    return bool(np.diff(data.entries.start)[data.entries.kind == Kind.PAIRS].max(initial=0) > 1)


def merge_identical(data: Rankings, fewest: int = 2) -> tuple[Rankings, np.ndarray]:
    """The data with `fewest` or more identical positional answers merged into a count, and each row's new row."""
    positional = data.entries.kind == Kind.POSITIONS
    if not positional.any():
        return data, np.arange(data.n_rows)
    frame = pl.DataFrame(data._table.select(["item", "place"])).with_row_index("row")
    first = np.arange(data.n_rows)
    first[positional] = frame.filter(positional).select(pl.col("row").min().over("item", "place")).to_series()
    rare = np.bincount(first)[first] < fewest
    first[rare] = np.flatnonzero(rare)
    kept, merged_row = np.unique(first, return_inverse=True)
    if len(kept) == data.n_rows:
        return data, merged_row
    return with_counts(data.take(kept), np.bincount(merged_row, data.entries.count)), merged_row


def same_answers(data: Rankings) -> tuple[np.ndarray, np.ndarray]:
    """The first row with each distinct answer of any kind, and for each row the number of its answer."""
    names = [name for name in ("kind", "item", "place", "group") if name in data._table.column_names]
    names += data._extras().column_names
    frame = pl.DataFrame(data._table.select(names)).with_row_index("row")
    return np.unique(
        frame.select(pl.col("row").min().over(names)).to_series().to_numpy(), return_inverse=True
    )


def with_counts(data: Rankings, counts: np.ndarray) -> Rankings:
    """The same answers with other counts."""
    column = data._table.column_names.index("count")
    return replace(data, _table=data._table.set_column(column, "count", storage.as_array(counts, pa.int64())))


def at_most(data: Rankings, rankers: int, rng: np.random.Generator) -> Rankings:
    """The data or, if it has more rankers, so many drawn from it with replacement."""
    if data.n_rankers <= rankers:
        return data
    counts = rng.multinomial(rankers, data.entries.count / data.n_rankers)
    return with_counts(data.take(np.flatnonzero(counts)), counts[counts > 0])


def with_answer_values(data: Rankings, values: dict[str, np.ndarray]) -> Rankings:
    """The same answers with these covariates, which have a value for each entry."""
    entries = unpacked(data).with_columns(
        pl.Series(storage.ANSWER + name, own) for name, own in values.items()
    )
    return replace(data, _table=storage.pack(storage.rankers_of(data._table), entries))


def unpacked(data: Rankings) -> pl.DataFrame:
    """A row per entry: see `storage.unpack`."""
    return storage.unpack(data._table)


def arrow_table(data: Rankings) -> pa.Table:
    """The table from which the constructor of `Rankings` makes the same answers."""
    return data._table


def provenance_of(data: Rankings) -> Provenance:
    """How the data was read."""
    return data._provenance


def universe_of(data: Rankings) -> int | None:
    """How many items there are, with those that nobody listed, if the user has said."""
    size = data._provenance.given.get("universe")
    return None if size is None else max(int(size), data.n_items)


def with_provenance(data: Rankings, provenance: Provenance) -> Rankings:
    """The same answers, on record as read so."""
    return replace(data, _provenance=provenance)


def fingerprint(data: Rankings) -> str:
    """A digest of all that a model can read."""
    digest = hashlib.sha256(json.dumps([data.items, data.rankers]).encode())
    for array in data.entries:
        digest.update(np.ascontiguousarray(array).data)
    if data.covariates is not None:
        digest.update(json.dumps([data.covariates.columns, data.covariates.rows()], default=str).encode())
    for name in data._extras().column_names:
        digest.update(name.encode())
        if name.startswith(storage.RANKER):
            digest.update(json.dumps(data._table[name].to_pylist()).encode())
        else:
            digest.update(np.ascontiguousarray(storage.flat(data._table, name)).data)
    return digest.hexdigest()
