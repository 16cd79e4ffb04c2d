"""TREC runs: `query Q0 document rank score system` on each line."""

import re

import polars as pl

from raysamplers.data import limits, tables
from raysamplers.data.answers import Answers
from raysamplers.data.files.decoding import Text
from raysamplers.data.layouts import tallies
from raysamplers.data.ranks import placed
from raysamplers.data.request import Request, hint
from raysamplers.errors import InputError
from raysamplers.text import listed

_LINE = r"^\s*(?<query>\S+)\s+\S+\s+(?<item>\S+)\s+(?<rank>\S+)\s+(?<score>\S+)\s+(?<ranker>\S+)\s*$"
_LIST = ("ranker", "query")


def matches(text: Text) -> bool:
    """Whether the first line has the six fields, with `Q0` second unless the file has the extension."""
    second = r"\S+" if re.search(r"(?i)\.(trec|run)(\.\w+)?$", text.source.name) else "[Qq]0"
    return bool(
        re.match(rf"\s*\S+[ \t]+{second}[ \t]+\S+[ \t]+[0-9]+([ \t]+\S+){{2}}\s", text.start(2000) + "\n")
    )


def read(text: Text, request: Request) -> Answers:
    """Each system is a ranker, and each query a group."""
    notes = list(text.notes)
    lines = _lines(text, request, notes)
    if request.question is not None:
        queries = lines["query"].unique(maintain_order=True).to_list()
        if request.question not in queries:
            raise InputError(
                f"{text.source.name} has no query {request.question!r}. It has {listed(queries)}."
            )
        lines = lines.filter(query=request.question)
    if (lines.select("query", "item").n_unique()) > lines["item"].n_unique():
        lines = lines.with_columns(item=pl.concat_str("query", "item", separator="/"))
        notes.append("Some documents answer several queries, so each item is named query/document.")
    if lines["query"].n_unique() > 1:
        notes.append(f"Each query is a group. To read one alone, pass {hint('question')}.")
    # trec_eval orders by score. The ranks only break ties here, and only if they never contradict the scores.
    by_rank = lines.sort(*_LIST, "rank", "score", descending=[False, False, False, True])
    if by_rank.select(((pl.col("score").diff() > 0) | (pl.col("rank").diff() == 0)).over(_LIST).any()).item():
        notes.append("The ranks repeat or contradict the scores, so the scores give the order.")
        lines = lines.with_columns(rank=-pl.col("score"))
    (rankers, row), (items, item), (_, group) = (
        tables.encode(lines[name]) for name in ("ranker", "item", "query")
    )
    rank = lines.select(pl.col("rank").rank("min").over(_LIST).cast(pl.Float64)).to_series()
    entries = pl.DataFrame({"row": row, "item": item, "rank": rank, "group": group})
    who = pl.DataFrame({"ranker": rankers}).with_columns(count=pl.lit(1, pl.Int64))
    return placed(Answers(who, entries, items.to_list(), notes), request.unranked or "below", request.kept)


def _lines(text: Text, request: Request, notes: list[str]) -> pl.DataFrame:
    limits.check_table(text.source.name, text.lines, 6)
    lines = (
        pl.scan_lines(text.source.path, glob=False)
        .select(text=pl.first())
        .with_row_index("number", 1)
        .filter(pl.col("text").str.contains(r"^\s*[^\s#]"))
        .with_columns(pl.col("text").str.extract_groups(_LINE).struct.unnest())
        .with_columns(pl.col("rank", "score").cast(pl.Float64, strict=False).fill_nan(None))
        .collect()
    )
    malformed = pl.col("rank").is_null() | pl.col("score").is_null()
    fault = pl.when(malformed).then(
        pl.lit("expected 'query Q0 document rank score system'. Correct the line.")
    )
    faults_by_line = fault.when(~pl.struct(*_LIST, "item").is_first_distinct()).then(
        pl.lit("this system lists the document twice for the query. Keep one.")
    )
    lines = lines.with_columns(fault=faults_by_line)
    bad = lines.drop_nulls("fault").select("number", "text", "fault")
    faults = [
        f"{text.source.name}, line {at}, value {line[:60]!r}: {why}" for at, line, why in bad.iter_rows()
    ]
    tallies.skip_or_refuse(faults, bad.height < lines.height, request, notes)
    return lines.filter(pl.col("fault").is_null()).drop("number", "text", "fault")
