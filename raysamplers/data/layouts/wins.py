"""A square table that says how often each row's item beat each column's."""

import numpy as np
import polars as pl

from raysamplers.data.answers import Answers, numbered
from raysamplers.data.files.cells import Cells
from raysamplers.data.files.numbers import guess_numbers, numbers
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import scale
from raysamplers.data.layouts.blocks import MOST
from raysamplers.data.layouts.plan import Plan, roles
from raysamplers.data.limits import MAX_RANKERS
from raysamplers.data.pairs import paired
from raysamplers.data.request import hint
from raysamplers.errors import InputError


def plan(table: Table) -> Plan | None:
    """The plan for a table whose rows and columns name the same items, and in which none meets itself."""
    request = table.request
    filled = [at for at in table.free[:3] + table.free[-1:] if table.values(at)]
    label = max(filled, key=lambda at: table.values(at)[0][0].isalpha(), default=None)
    column_of = {table.names[at].casefold(): at for at in table.chosen or table.free if at != label}
    if label is None or not table.named or table.height > 2 * len(table.names) + 20:
        return None
    if 2 * sum(item.casefold() in column_of for item in table.values(label)) <= len(table.values(label)):
        return None
    cells = table.cells()
    items = cells.texts.gather(cells.column(label)).to_list()
    known = np.array([item.casefold() in column_of for item in items])
    columns = [column_of[item.casefold()] for item in items if item.casefold() in column_of]
    if not 1 < len(columns) == len(set(columns)):
        return None
    if request.layout is None and (
        request.rankers_in or not _are_wins(table, cells.keep(known).select(columns))
    ):
        return None
    if not known.all():
        raise InputError(
            f"{cells.select([label]).place(int(known.argmin()), 0)}: this looks like a table of wins, but no "
            f"column has this row's name. Correct it, or pass {hint('layout', 'ranks')}."
        )
    if request.unranked == "below":
        request.refuse("pairs, which say nothing of the items that they leave out", "unranked")
    row_item = dict(zip(cells.rows.tolist(), range(len(items)), strict=True))

    def build(cells: Cells) -> Answers:
        winner = np.array([row_item[row] for row in cells.rows.tolist()], np.int32)
        block = cells.select(columns)
        is_own = winner[:, None] == np.arange(len(items))
        block = block.blanked(is_own)
        wins = np.nan_to_num(numbers(block, "a number of wins", whole=True)[block.codes])
        block.check(
            (wins < 0) | (wins > MAX_RANKERS) | (wins % 1 > 0),
            f"a number of wins is whole, from 0 to {MAX_RANKERS:,}. Leave draws out of it.",
        )
        row, loser = np.nonzero(wins)
        who = pl.DataFrame({"ranker": numbered(len(row)), "count": wins[row, loser].astype(np.int64)})
        pairs = {"row": np.arange(len(row)), "item": winner[row], "place": loser}
        entries = pl.DataFrame(pairs).cast(pl.Int32)
        return paired(Answers(who, entries, items, list(cells.notes)), request.kept)

    note = "Each cell is read as the number of times that its row's item beat its column's."
    return Plan("wins", cells, build, roles(item=label, opponents=columns), "unseen", notes=[note])


def _are_wins(table: Table, cells: Cells) -> bool:
    """Not if people rank one another, which gives the same shape."""
    values = guess_numbers(cells)[cells.codes]
    if (np.nan_to_num(values.diagonal()) != 0).any() or np.isfinite(values).sum() < len(values) - 1:
        return False
    np.fill_diagonal(values, np.nan)
    ranks = np.where(values == 0, np.nan, values)
    if max(scale.share(scale.are_rankings(side)) for side in (ranks, ranks.T)) >= MOST:
        return False
    may_be_ranks = np.nanmax(values, initial=0) < len(values) and (
        not scale.have_ties(ranks).any() or scale.share(scale.are_rankings(ranks, dense=True)) >= MOST
    )
    if may_be_ranks or np.array_equal(values, values.T, equal_nan=True):
        raise InputError(
            f"{table.file} has the same names in its rows and columns. If a cell counts the wins of its row "
            f"over its column, pass {hint('layout', 'wins')}; if a row ranks or rates the others, pass "
            f"{hint('layout', 'ranks')} or {hint('layout', 'ratings')}."
        )
    return True
