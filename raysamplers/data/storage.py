"""The Arrow table behind `Rankings`, and its flat NumPy view.

The table has one row per ranker: `ranker`, `count`, `kind`, and lists of equal length with one element
per *entry*. What an entry means depends on the ranker's kind:

| kind      | `item`     | `place`                                                                      |
|-----------|------------|------------------------------------------------------------------------------|
| POSITIONS | an item    | its position, from 0; m tied items share the first of their m positions      |
| TIERS     | an item    | how many items of its `group` the ranker prefers to it                       |
| PAIRS     | the winner | the loser                                                                    |

Under POSITIONS the items without an entry fill the free positions in an unknown order. Under TIERS and
PAIRS they may lie anywhere. Entries are sorted by group, place and item; pairs keep their input order.
The lists `group`, `rating` and `tie` are present only when some ranker has them. A pair whose `tie` is 1 has no winner.
Dated answers have a list `date`, in days since 1970, or `time`, in the user's own numbers.

A list `answer:NAME` holds a covariate of each entry; for a pair, the lead of its `item` over the other. A column
`ranker:NAME` holds a covariate of each ranker, `weight` its sampling weight, and `person` the label of whoever did
a task that has been made a ranker of its own.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa


class Kind(IntEnum):
    """What a ranker's entries state."""

    POSITIONS = 0
    TIERS = 1
    PAIRS = 2


class Entries(NamedTuple):
    """Flat, read-only arrays. Ranker j owns the entries from `start[j]` up to `start[j + 1]`."""

    count: np.ndarray  # type: ignore[assignment]  # int64 per ranker
    kind: np.ndarray  # int8 per ranker
    start: np.ndarray  # int64 per ranker, and one more
    item: np.ndarray  # int32 per entry
    place: np.ndarray  # int32 per entry
    group: np.ndarray  # int32 per entry, from 0; empty when no ranker has groups


LIST_TYPES = {
    "item": pa.int32(),
    "place": pa.int32(),
    "group": pa.int32(),
    "rating": pa.float64(),
    "tie": pa.int8(),
    "date": pa.float64(),
    "time": pa.float64(),
}
TIMES = ("date", "time")
ANSWER, RANKER = "answer:", "ranker:"
WEIGHT, PERSON = "weight", "person"


def pack(rankers: pl.DataFrame, entries: pl.DataFrame) -> pa.Table:
    """The table for `rankers` (ranker, count, kind) and their `entries`, which are sorted by `row`."""
    sizes = np.bincount(entries["row"].to_numpy(), minlength=rankers.height)
    start = as_array(np.concatenate([[0], np.cumsum(sizes)]), pa.int64())
    columns = {
        "ranker": rankers["ranker"].to_arrow().cast(pa.large_string()),
        "count": as_array(rankers["count"].to_numpy(), pa.int64()),
        "kind": as_array(rankers["kind"].to_numpy(), pa.int8()),
    }
    for name in lists_among(entries.columns):
        values = entries[name].fill_null(0) if name == "tie" or name.startswith(ANSWER) else entries[name]
        if name != "tie" or values.sum():
            element = LIST_TYPES.get(name, pa.float64())
            columns[name] = pa.LargeListArray.from_arrays(start, as_array(values.to_numpy(), element))
    own = [name for name in rankers.columns if name.startswith(RANKER) or name in (WEIGHT, PERSON)]
    return pa.table(columns | {name: as_column(rankers[name]) for name in own})


def as_array(values: np.ndarray, element: pa.DataType) -> pa.Array:
    """Numbers as Arrow holds them. `pa.array` would import pandas, which takes longer than a small fit."""
    return pl.Series(values).to_arrow().cast(element)


def as_column(values: pl.Series) -> pa.Array:
    """A ranker covariate as the table holds it."""
    return values.to_arrow().cast(pa.large_string() if values.dtype == pl.String else pa.float64())


def time_series(name: str, times: np.ndarray) -> pl.Series:
    """The values of one of the `TIMES` as users see them. Those over a few months or more are whole dates."""
    if name == "time":
        return pl.Series("time", times)
    moments = pl.Series("time", np.rint(times * 86_400_000)).cast(pl.Int64).cast(pl.Datetime("ms"))
    return moments.dt.date() if not (times % 1).any() or np.ptp(times) > 120 else moments


def lists_among(names: list[str]) -> list[str]:
    """Those names that belong to entries."""
    return [name for name in LIST_TYPES if name in names] + [
        name for name in names if name.startswith(ANSWER)
    ]


def rankers_of(table: pa.Table) -> pl.DataFrame:
    """The columns that belong to rankers."""
    return pl.DataFrame(table.drop_columns(lists_among(table.column_names)))


def flat(table: pa.Table, name: str) -> np.ndarray:
    """One column as a read-only array, with lists joined end to end."""
    chunks = table[name]
    column = chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
    return _frozen(pl.Series(column.flatten() if lists_among([name]) else column).to_numpy())


def entries_of(table: pa.Table) -> Entries:
    """The flat view of a table. It shares the table's memory."""
    sizes = pl.Series(table["item"]).list.len().to_numpy()
    start = np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)]).astype(np.int64)
    group = flat(table, "group") if "group" in table.column_names else _frozen(np.empty(0, np.int32))
    count, kind, item, place = (flat(table, name) for name in ("count", "kind", "item", "place"))
    return Entries(count, kind, _frozen(start), item, place, group)


def unpack(table: pa.Table) -> pl.DataFrame:
    """One row per entry: `row`, `kind`, and the table's list columns."""
    entries = entries_of(table)
    row = np.repeat(np.arange(table.num_rows, dtype=np.int32), np.diff(entries.start))
    lists = {name: flat(table, name) for name in lists_among(table.column_names)}
    return pl.DataFrame({"row": row, "kind": entries.kind[row], **lists})


def _frozen(values: np.ndarray) -> np.ndarray:
    # Compiled code sees writable and read-only arrays as different types; one type means one compilation.
    values.flags.writeable = False
    return values
