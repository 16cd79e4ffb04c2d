"""A row per ranker: tells ranks from orders, by the header and then by the cells."""

from collections import defaultdict

import numpy as np

from raysamplers.data import words
from raysamplers.data.files.cells import Cells
from raysamplers.data.files.numbers import guess_numbers, is_blank
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import order_block, orders, ranks, scale
from raysamplers.data.layouts.blocks import ENOUGH, MOST, Block
from raysamplers.data.layouts.plan import Plan, RowRankers
from raysamplers.data.layouts.questions import Question, choose, in_sequence
from raysamplers.errors import InputError

_ORDERS = ("orders", "ballots")


def plan(table: Table) -> Plan:
    """The plan for a table that no other layout claims."""
    layout = table.request.layout
    may_be_turned = table.request.rankers_in == "columns" or 0 in table.called(["item"])
    if layout in (None, *_ORDERS) and not may_be_turned and (named := _by_header(table)):
        return named
    cells = table.cells()
    sample = cells.sample()
    values = guess_numbers(sample)[sample.codes]
    numbers, answers = np.isfinite(values).sum(axis=0), (~is_blank(sample))[sample.codes].sum(axis=0)
    unnamed = [
        k for k, at in enumerate(sample.columns) if table.named and not table.names[at] and numbers[k] and k
    ]
    if (
        len(unnamed) > 1
        and not table.chosen
        and scale.fit(values[:, unnamed[0] - 1 : unnamed[-1] + 1]) >= MOST
    ):
        raise InputError(
            f"{table.file}: the ranks under {table.title(sample.columns[unnamed[0] - 1])[:80]!r} have no names for "
            "their items. Give each of those columns its item's name."
        )
    pool = set(table.chosen or table.free)
    columns = {at: k for k, at in enumerate(sample.columns.tolist()) if at in pool and answers[k]}
    numeric = [at for at, k in columns.items() if 2 * numbers[k] >= answers[k]]
    plain = [at for at in columns if not (table.named and words.is_aside(table.names[at]))]
    counted = [columns[at] for at in sorted(set(plain) & set(numeric))]
    texts = len(set(plain[1:] if numeric else plain) - set(numeric))  # a first column of text names the rows
    are_numbers = len(counted) > texts or (len(counted) > 1 and scale.fit(values[:, counted]) >= 0.5)
    are_numbers = are_numbers or bool(numeric and not texts)
    if layout is None and texts and len(numeric) > 1 and not table.chosen:
        are_numbers = _by_values(
            table, cells, numeric, [at for at in plain if at not in numeric], are_numbers
        )
    if layout in ("ranks", "ratings") or (layout is None and are_numbers):
        return ranks.plan(table, cells, numeric)
    return orders.plan(table, cells, numeric)


def _by_values(table: Table, cells: Cells, numeric: list[int], texts: list[int], otherwise: bool) -> bool:
    """Whether the numbers hold the answers, and not the texts."""
    of_ranks = ranks.block_of(table, cells, numeric)
    of_orders = order_block.find(cells.select(texts), ENOUGH, MOST) if len(texts) > 1 else None
    if of_ranks and of_orders and (len(of_orders.columns) > 2 or not otherwise):
        Block(of_ranks.columns, of_orders.columns).settled(table)
    return bool(of_ranks) or (otherwise and not of_orders)


def _by_header(table: Table) -> Plan | None:
    """Orders under names such as `rank_1` and `2nd choice`."""
    found: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for at in (table.chosen or table.free) if table.named else ():
        if position := words.position(table.names[at]):
            found[position[0]].append((position[1], at))
    others = [at for at in table.chosen or table.free if not words.is_aside(table.names[at])]
    questions = [
        Question(stem, stem, [at for _, at in places], [str(place) for place, _ in places])
        for stem, places in found.items()
        if (len(places) > 1 and (min(places)[0] < 2 or len(places) == len(others))) or len(others) == 1
    ]
    if not questions or (
        table.chosen and sum(len(question.columns) for question in questions) < len(table.chosen)
    ):
        return None
    question = choose(table, questions, questions)
    positions = in_sequence(table, question.columns, [int(label) for label in question.labels])
    first = next((at for at in table.free if at < positions[0] and table.values(at)), None)
    if first is not None and (words.is_aside(table.names[first]) or words.position(table.names[first])):
        first = None
    cells = table.cells([*positions, *table.asides(), *([] if first is None else [first])])
    result = orders.by_positions(table, cells, positions, RowRankers.find(table, cells, positions, first))
    result.takes |= {"question", "rankers_in"}
    return result
