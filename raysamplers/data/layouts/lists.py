"""A whole order in one cell: `A;B;C;` from Microsoft Forms, `A > B = C`, or a JSON or Parquet list."""

import numpy as np
import polars as pl

from raysamplers.data import tables, words
from raysamplers.data.answers import Answers
from raysamplers.data.files.cells import LIST_SEPARATOR, Cells
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import doubts
from raysamplers.data.layouts.labels import index_items
from raysamplers.data.layouts.plan import Plan, RowRankers, located, roles
from raysamplers.data.layouts.questions import Question, choose
from raysamplers.data.ranks import placed

_BRACKETED = r"^(?:\[([^\[\]]*)\]|c?\(([^()]*)\))$"  # as Python, JSON and R write lists
_NUMBERED = r"^([0-9]{1,5})[.):] "
_QUOTED = r"""^(?:'(.*)'|"(.*)")$"""


def plan(table: Table) -> Plan | None:
    """The plan for a table with a column of lists."""
    request = table.request
    pool = [at for at in table.chosen or table.free if table.values(at)]
    answers = [at for at in pool if table.chosen or not words.is_aside(table.names[at])]
    marks = {at: mark for at in answers if (mark := _mark(table.values(at)))}
    questions = [Question(table.title(at), table.title(at), [at], []) for at in marks]
    is_form = len(table.called(["starttime", "completiontime"])) == 2
    alone = len(answers) == 1 and not is_form
    rankings = [
        question
        for question, (at, mark) in zip(questions, marks.items(), strict=True)
        if alone or _is_ranking(pl.Series(table.values(at)), mark)
    ]
    if not questions or not (rankings or is_form or request.question or request.layout == "lists"):
        return None
    column = choose(table, questions, rankings).columns[0]
    first = [
        at
        for at in pool[:1]
        if at != column and at not in marks and words.key(table.names[at]) not in words.METADATA
    ]
    cells = table.cells([column, *table.asides(), *first])
    rankers = RowRankers.find(table, cells, [column], next(iter(first), None))

    def build(cells: Cells) -> Answers:
        cells, who = rankers.of(cells)
        block, notes = cells.select([column]), list(cells.notes)
        block.check_flat(lists=True)
        pieces = _pieces(block, marks[column])
        rows = pl.DataFrame({"code": block.codes[:, 0]}).with_row_index("row").cast(pl.Int32)
        entries = rows.join(pieces, on="code", maintain_order="left_right")
        texts, codes = tables.encode(entries["label"])
        labels, item = index_items(texts, codes.to_numpy(), entries["row"].to_numpy(), request, notes)
        answers = Answers(who, entries.select("row", item=pl.Series(item), rank="rank"), labels, notes)
        doubts.check(block, answers)
        with located(block, answers, np.arange(len(block)), np.array(-1)):
            return placed(answers, request.unranked or "below", request.kept)

    columns = rankers.roles() | roles(order=column)
    notes = [f"Each cell of {table.title(column)!r} is read as a list of items, best first."]
    return Plan("lists", cells, build, columns, "below", {"question"}, notes)


def _mark(values: list[str]) -> str | None:
    """What separates the items in these cells, if they are lists: the mark that gives the most recurring pieces."""

    def variety(mark: str) -> tuple[bool, float]:
        pieces = [piece.strip() for value in values for piece in value.split(mark) if piece.strip()]
        return not all(value.endswith(mark) for value in values), len(set(pieces)) / max(len(pieces), 1)

    def is_common(mark: str) -> bool:
        return sum(mark in value and not words.is_number(value) for value in values) >= max(
            len(values) / 4, 1
        )

    marks = list(filter(is_common, (LIST_SEPARATOR, ">", ";", "|", ",")))
    rivals = [mark for mark in marks[1:] if all(mark in value for value in values if marks[0] in value)]
    return min(marks[:1] + rivals, key=variety, default=None)


def _is_ranking(values: pl.Series, mark: str) -> bool:
    """Tick boxes are saved as lists too. A ranking has the same items in every row, in varying order."""
    pieces = _split(pl.DataFrame({"label": values.str.to_lowercase()}).with_row_index("code"), mark)
    sizes = np.bincount(pieces["code"].to_numpy(), minlength=len(values))
    n_items = pieces["label"].n_unique()
    if mark in (">", LIST_SEPARATOR):
        in_lists = pieces["label"].filter(sizes[pieces["code"].to_numpy()] > 1)
        are_items = (
            pieces["label"].is_in(in_lists.implode()).sum() >= 0.9 * pieces.height
        )  # or stray comments
        return bool(n_items <= 0.75 * pieces.height and are_items)
    complete = n_items > 1 and bool((sizes == n_items).mean() >= 0.9)
    return complete and (values.n_unique() > 1 or values[0].endswith(";"))


def _pieces(cells: Cells, mark: str) -> pl.DataFrame:
    """For each distinct cell, its `code` and the `label` and `rank` of each item."""
    used = cells.used() & ~cells.among(words.BLANKS)
    frame = pl.DataFrame({"code": np.flatnonzero(used).astype(np.int32), "label": cells.texts.filter(used)})
    return _split(frame, mark)


def _split(frame: pl.DataFrame, mark: str) -> pl.DataFrame:
    """A row for each item of the lists in `label`, without their brackets, quotes, arrows or numbering."""
    label = pl.col("label")
    is_code = mark == "," and frame["label"].str.contains(_BRACKETED).all()
    if is_code:
        frame = frame.with_columns(label.str.replace(_BRACKETED, "${1}${2}"))
    elif mark == ">" and not frame["label"].str.contains("[^-]>").any():
        frame = frame.with_columns(label.str.replace_all("-+>", ">"))
    frame = frame.with_columns(label.str.split(mark))
    frame = frame.with_columns(rank=pl.int_ranges(1, label.list.len() + 1)).explode("label", "rank")
    if mark == ">":
        frame = frame.with_columns(label.str.split("=")).explode("label")
    frame = frame.with_columns(label.str.strip_chars()).filter(label != "")
    if is_code:
        frame = frame.with_columns(label.str.replace(_QUOTED, "${1}${2}"))
    numbers = frame["label"].str.extract(_NUMBERED).cast(pl.Int64)
    if numbers.eq_missing(frame["rank"]).all():
        frame = frame.with_columns(label.str.replace(_NUMBERED, ""))
    return frame.with_columns(pl.col("rank").cast(pl.Float64))
