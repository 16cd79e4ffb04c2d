"""Best-worst tasks. A task is a group of three tiers, and one person's tasks may share items."""

from dataclasses import replace

import numpy as np
import polars as pl

from raysamplers.data import storage
from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Kind


def repeating(data: Rankings) -> np.ndarray:
    """Which rows have an item in several groups. No one ranking need satisfy those."""
    entries, found = data.entries, np.zeros(data.n_rows, bool)
    if len(entries.group):
        row = np.repeat(np.arange(data.n_rows), np.diff(entries.start))
        keys = np.sort((row * data.n_items + entries.item)[entries.kind[row] == Kind.TIERS])
        found[keys[1:][keys[1:] == keys[:-1]] // data.n_items] = True
    return found


def one_task_each(data: Rankings) -> Rankings:
    """The data with each such row's groups as rankers of their own, labelled `person/task`."""
    apart = repeating(data)
    if not apart.any():
        return data
    entries = storage.unpack(data._table)
    task = pl.Series(np.where(apart[entries["row"]], entries["group"] + 1, 0))
    entries = entries.with_columns(task=task, group=pl.col("group") * (task == 0))
    silent = pl.DataFrame({"row": np.flatnonzero(np.diff(data.entries.start) == 0), "task": 0})
    owners = pl.concat([entries["row", "task"].unique(), silent], how="vertical_relaxed").sort("row", "task")
    rankers = storage.rankers_of(data._table)[owners["row"]].with_columns(
        ranker=pl.when(owners["task"] > 0)
        .then(pl.format("{}/{}", "ranker", owners["task"]))
        .otherwise("ranker"),
        **{storage.PERSON: "ranker"},
    )
    entries = entries.cast({"row": pl.Int64}).join(
        owners.with_row_index("new"), ["row", "task"], maintain_order="left"
    )
    entries = entries.with_columns(row="new")
    note = (
        f"This model gives a ranker one ranking, which a person's tasks need not fit. So each task counts as a ranker, "
        f"such as {rankers['ranker'].filter(owners['task'] > 0)[0]!r}. "
        "Thurstone's clusters and factors keep them together."
    )
    table = storage.pack(rankers, entries if entries["group"].max() else entries.drop("group"))
    return replace(data, _table=table, notes=(*data.notes, note))
