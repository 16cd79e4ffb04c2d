"""Cast vote records with a column for each candidate at each rank, as Clear Ballot writes them."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import polars as pl

from raysamplers.data.files.table import Table
from raysamplers.data.layouts import asides, orders
from raysamplers.data.layouts.plan import Plan, RowRankers
from raysamplers.data.layouts.questions import Question, choose

_OVAL = re.compile(r"(?i)Choice.\d+.\d+:(?P<contest>.+?):(?P<rank>\d{1,3}):[^:]*:(?P<name>.+):[^:]*")


def plan(table: Table) -> Plan | None:
    """The plan for one contest. Two marks at one rank are an overvote."""
    ovals = {
        at: found for at in table.chosen or table.free if (found := _OVAL.fullmatch(table.names[at][:500]))
    }
    contests: dict[str, Question] = {}
    for at, oval in ovals.items():
        contests.setdefault(oval["contest"], Question(oval["contest"], oval["contest"], [], [])).add(
            at, oval["name"]
        )
    if not contests:
        return None
    ranked = [own for own in contests.values() if len({ovals[at]["rank"] for at in own.columns}) > 1]
    contest, ranks = choose(table, list(contests.values()), ranked), defaultdict(list)
    for at in contest.columns:
        ranks[int(ovals[at]["rank"])].append(at)
    cells = table.cells([*table.asides(), *contest.columns])
    block = cells.select(contest.columns)
    block.check(~block.among(["", *asides.YES, *asides.NO])[block.codes], "a mark is 1 or 0. Correct it.")
    added = [label for label in dict.fromkeys(["overvote", *contest.labels]) if label not in cells.texts]
    texts, codes, positions = pl.concat([cells.texts, pl.Series(added)]), cells.codes.copy(), []
    for _, columns in sorted(ranks.items()):
        marks = cells.among(asides.YES)[cells.select(columns).codes]
        names = np.array(
            [texts.index_of(label) for label in (*(ovals[at]["name"] for at in columns), "overvote")]
        )
        marked = names[np.where(marks.sum(axis=1) > 1, -1, marks.argmax(axis=1))] * marks.any(axis=1)
        codes[:, cells.columns == columns[0]] = marked[:, None]
        positions.append(columns[0])
    cells = replace(cells, texts=texts, codes=codes)
    result = orders.by_positions(
        table, cells, positions, RowRankers.find(table, cells, contest.columns), as_cast=True
    )
    result.columns["positions"] = contest.columns
    return replace(result, takes={"question"})
