"""A row per ranker and item, with a rank or a rating."""

import numpy as np
import polars as pl

from raysamplers.data import words
from raysamplers.data.answers import Answers
from raysamplers.data.files.cells import BadRows, Cells
from raysamplers.data.files.numbers import numbers
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import asides, ballots, long_columns, scale
from raysamplers.data.layouts.labels import index_items
from raysamplers.data.layouts.plan import Plan, filled, in_order, located, roles, shared_rankers, with_counts
from raysamplers.data.provenance import KnownItems
from raysamplers.data.ranks import placed
from raysamplers.data.ratings import rated
from raysamplers.data.request import hint
from raysamplers.data.tables import RankerError
from raysamplers.errors import InputError
from raysamplers.text import counted


def plan(table: Table) -> Plan | None:
    """The plan for a table with columns for the ranker, the item and what was said of it."""
    request, found = table.request, long_columns.find(table)
    if found is None:
        if request.layout == "long" or {"rank", "rating"} & set(table.roles):
            raise long_columns.unclear(table)
        return None
    ranker, item, value, said = found
    group = table.role("group")
    count = table.roles.get("count", next(iter(table.called(["count", "frequency", "freq"])), None))
    group, count = (None if at in (ranker, item, value) else at for at in (group, count))
    if said == "rank" and ranker is not None and group is None:
        long_columns.refuse_unnamed_group(table, ranker, item, value)
    columns = roles(ranker=ranker, group=group, item=item, count=count, **{said: value})
    loaded = table.cells([at for (at,) in columns.values()])
    is_race = said == "rank" and (
        (ranker is not None and words.key(table.names[ranker]) in words.CONTESTS)
        or (loaded.select([value]).used() & loaded.among(words.UNFINISHED + words.ABSENT)).any()
    )
    unranked = "below" if said == "rank" and not is_race else "unseen"
    are_ballots = said == "rank" and group is None and ballots.are_marked(loaded.select([item]))
    if are_ballots:
        loaded.request.found["ballots"] = True

    def build(cells: Cells) -> Answers:
        if ranker is not None:
            cells = _without_own(cells, ranker, item, value)
        if request.repeats:
            cells = _once_each(table, cells, [at for at in (ranker, group, item) if at is not None])
        cells, counts = with_counts(cells, count)
        notes = list(cells.notes)
        who, row = shared_rankers(cells, ranker, counts, count, notes)
        if are_ballots:
            valid = ballots.valid_rows(cells, item, value, row, notes)
            cells, row = cells.keep(valid), row[valid]
        labels, index = index_items(cells.texts, filled(cells, item, "an item"), row, request, notes)
        entries = entries_of(cells, row, index, value, said, group, notes, asides.of_items(table, cells.rows))
        if are_ballots:
            entries = ballots.closed_up(entries.sort("row", "rank"), notes)
        elif request.better == "lower" and said == "rating":
            entries = entries.with_columns(-pl.col("rating"))
        answers = Answers(who, entries, labels, notes)
        try:
            with located(cells.select([value]), answers, row, index[:, None]):
                return _finished(answers, said, request.unranked or unranked, request.kept)
        except BadRows as error:
            if "more than once" not in error.fault or request.skip_invalid:
                raise
            keep = f"Pass {hint('repeats', 'latest')} or {hint('repeats', 'first')}."
            raise InputError(f"{error.fault} {keep}") from None

    layout, takes = "long" if said == "rank" else "ratings", {"answer_covariates", "repeats"}
    result = Plan(layout, loaded, build, columns, unranked, takes, of_contests=bool(is_race))
    if said == "rank":
        result.takes, result.skips_by = result.takes | {"first_rank"}, ranker
    else:
        result.takes.add("better")
        if words.key(table.names[value]) != "rating" and not request.better:
            result.notes.append(f"In {table.title(value)!r}, higher is read as better.")
    if ranker is None:
        result.notes.append("No column names a ranker, so the table is read as one ranker's answer.")
    return result


def _without_own(cells: Cells, ranker: int, item: int, value: int) -> Cells:
    """Where the items rate one another, a table may fill in a 0 for each one's rating of itself."""
    own = cells.column(ranker) == cells.column(item)
    is_filler = own.sum() > 1 and not words.is_number(cells.texts[int(cells.column(item)[own.argmax()])])
    is_filler = is_filler and cells.among(["", "0", "0.0"])[cells.column(value)[own]].all()
    return cells.without(own, "empty rating of oneself") if is_filler else cells


def _once_each(table: Table, cells: Cells, key: list[int]) -> Cells:
    """The latest or the first of the rows that agree in the `key`."""
    column = (
        next(iter(table.called(["timestamp", "time", "datetime", "date"])), None)
        if table.time is None
        else table.time
    )
    time = np.zeros(len(cells)) if column is None else asides.times(table.beside([column], cells.rows))[0]
    order = np.argsort(time, kind="stable")[:: -1 if table.request.repeats == "latest" else 1]
    repeated = np.empty(len(cells), bool)
    repeated[order] = ~pl.DataFrame(cells.select(key).codes[order]).to_struct().is_first_distinct().to_numpy()
    return cells.without(repeated, "repeated answer")


def entries_of(
    cells: Cells,
    row: np.ndarray,
    item: np.ndarray,
    value: int,
    said: str,
    group: int | None,
    notes: list[str],
    covariates: dict[str, np.ndarray] | None = None,
) -> pl.DataFrame:
    """The rows that have a value, as entries."""
    block, entries = cells.select([value]), {"row": row, "item": item, **(covariates or {})}
    owner = row
    if group is not None and cells.column(group).any():
        entries["group"] = in_order(filled(cells, group, "a group"), len(cells.texts))[1]
        owner = row * np.int64(len(cells.texts)) + entries["group"]
    values = _ranks(block, owner, notes) if said == "rank" else numbers(block, "a rating")[block.codes]
    frame = pl.DataFrame({**entries, said: values[:, 0]})
    blank = np.isnan(values[:, 0])
    if not blank.any():
        return frame
    if said == "rating":
        notes.append(f"{counted(int(blank.sum()), 'row')} without a rating set aside.")
    return frame.filter(~blank)


def _ranks(block: Cells, owner: np.ndarray, notes: list[str]) -> np.ndarray:
    """In a race, those who did not finish share the place after the last who did."""
    out, absent = (block.among(marks)[block.codes] for marks in (words.UNFINISHED, words.ABSENT))
    if not (out | absent).any():
        return scale.ranks_in(block, notes, owner)
    ranks = scale.ranks_in(block.blanked(out | absent), notes, owner)
    last = pl.DataFrame({"owner": owner, "rank": np.nan_to_num(ranks[:, 0])}).select(
        pl.max("rank").over("owner")
    )
    notes.append(
        f"{counted(int(out.sum()), 'result')} such as DNF or DSQ read as a tie behind the finishers, and "
        f"{int(absent.sum()):,} such as DNS as a blank."
    )
    return np.where(out, last.to_numpy() + 1, ranks)


def _finished(answers: Answers, said: str, unranked: str, kept: int | KnownItems | None) -> Answers:
    finish = placed if said == "rank" else rated
    try:
        return finish(answers, unranked, kept)
    except RankerError:
        distinct = answers.entries.unique(maintain_order=True)
        if distinct.height == answers.entries.height:
            raise
    answers.notes.append(f"{counted(answers.entries.height - distinct.height, 'repeated row')} set aside.")
    answers.entries = distinct
    return finish(answers, unranked, kept)
