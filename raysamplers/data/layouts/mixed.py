"""A long table in which some rankers rank and others compare pairs, as `Rankings.to_polars` writes it."""

import numpy as np
import polars as pl

from raysamplers.data.answers import Answers
from raysamplers.data.files.cells import Cells
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import long, pairs
from raysamplers.data.layouts.labels import index_items
from raysamplers.data.layouts.plan import Plan, filled, located, roles, shared_rankers, with_counts
from raysamplers.data.ranks import placed
from raysamplers.data.request import hint
from raysamplers.data.storage import Kind
from raysamplers.errors import InputError

_NAMES = ["ranker", "item", "rank", "winner", "loser"]


def plan(table: Table) -> Plan | None:
    """The plan for a table with the columns ranker, item, rank, winner and loser."""
    found, request = table.called(_NAMES), table.request
    if len(found) != len(_NAMES) or len({table.names[at].casefold() for at in found}) != len(_NAMES):
        return None
    if request.top_items is not None:
        raise InputError(f"{hint('top_items')} does not apply to a mix of ranks and pairs. Leave it out.")
    ranker, item, rank, winner, loser = found
    group, count = table.role("group"), table.role("count")

    def build(cells: Cells) -> Answers:
        cells, counts = with_counts(cells, count)
        notes = list(cells.notes)
        who, row = shared_rankers(cells, ranker, counts, count, notes)
        is_pair = cells.column(winner) > 0
        compares = np.bincount(row, is_pair, who.height) > 0
        cells.select([item]).check(
            compares[row] & (~is_pair | (cells.column(item) > 0)),
            "this ranker has both ranks and pairs. Give each ranker one kind of data.",
        )
        ranked, paired = cells.keep(~is_pair), cells.keep(is_pair)
        sides = np.stack([paired.column(winner), filled(paired, loser, "a loser")], axis=1).ravel()
        codes = np.concatenate([filled(ranked, item, "an item"), sides])
        labels, index = index_items(
            cells.texts, codes, np.concatenate([row[~is_pair], row[is_pair].repeat(2)]), request, notes
        )
        own, compared = np.split(index, [len(ranked)])
        answers = Answers(
            who, long.entries_of(ranked, row[~is_pair], own, rank, "rank", group, notes), labels, notes
        )
        with located(ranked.select([rank]), answers, row[~is_pair], own[:, None]):
            placed(answers, request.unranked or "below")
        parts = [answers.entries, pairs.entries_of(paired.select([loser]), row[is_pair], compared, notes)]
        entries = pl.concat(parts, how="diagonal").sort("row", maintain_order=True)
        answers.entries = entries.with_columns(pl.col("^group$").fill_null(0))
        kinds = np.where(compares, Kind.PAIRS, answers.rankers["kind"].to_numpy()).astype(np.int8)
        answers.rankers = answers.rankers.with_columns(kind=pl.Series(kinds))
        return answers

    columns = roles(**dict(zip(_NAMES, found, strict=True)), group=group, count=count)
    cells = table.cells([at for (at,) in columns.values()])
    return Plan("mixed", cells, build, columns, "below", {"first_rank"}, skips_by=ranker)
