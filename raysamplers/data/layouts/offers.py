"""Offers, as covariates, the columns that were set aside and could serve. It judges by a table's first rows."""

import re
import shlex

from raysamplers.data import words
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import asides
from raysamplers.data.layouts.plan import Plan

_MOST_NAMED, _MOST_CATEGORIES = 8, 12
_BOOKKEEPING = re.compile(r"id$|^(timestamp|duration|progress|finished|status|seed|lastpage|location|goals)")


def notes(table: Table, plan: Plan, aside: list[int], by_row: bool) -> list[str]:
    """`by_row` says that each row is a ranker."""
    named = [at for at in aside if table.named and _could_explain(table, at)]
    ranker = next(iter(plan.columns.get("ranker", [])), None)
    of_rankers = [at for at in named if by_row or (ranker is not None and goes_with(table, at, [ranker]))]
    numbers = [at for at in named if "answer_covariates" in plan.takes and _is_quantity(table, at)]
    if plan.columns.get("item"):
        of_answers = [table.names[at] for at in numbers if at not in of_rankers]
    else:
        sides = [at for some in list(plan.columns.values())[:2] for at in some]
        stems = [
            re.sub(r"(?i)^(home|winner)[\W_]*|[\W_]*(a|1|home|winner)$", "", table.names[at])
            for at in numbers
        ]
        both = {stem: asides.per_side(table, stem, sides) for stem in stems if not words.role(stem)}
        of_answers = [stem for stem, own in both.items() if own and set(own) <= set(numbers)]
        of_rankers = [at for at in of_rankers if not any(at in own for own in both.values())]
    offers = {"ranker": [table.names[at] for at in of_rankers if not plan.of_contests], "answer": of_answers}
    return [
        f"Columns that could describe each {whose} are used if you pass {whose}_covariates "
        f"(--{whose}-covariates {shlex.quote(','.join(names[:_MOST_NAMED]))})."
        for whose, names in offers.items()
        if names
    ]


def _could_explain(table: Table, at: int) -> bool:
    """Whether it varies, and holds numbers or a few categories: no ids, dates, remarks or outcomes."""
    name, values = table.names[at], table.values(at)
    if (
        len(name) > 40
        or "," in name
        or words.is_telling(name)
        or _BOOKKEEPING.search(words.key(name) or "id")
    ):
        return False
    if len(set(values)) < 2 or re.match(words.SUMMARY, name) or re.search(words.TIME, values[0]):
        return False
    return all(map(words.is_number, values)) or len(set(values)) <= min(_MOST_CATEGORIES, len(values) / 2)


def goes_with(table: Table, at: int, by: list[int]) -> bool:
    """Whether a column has one value for each ranker, whom the columns `by` name."""
    stated = {(tuple(row[own] for own in by), row[at]) for row in table.head if row[at]}
    return len(stated) == len(dict(stated))


def _is_quantity(table: Table, at: int) -> bool:
    return all(words.is_number(row[at]) or row[at].lower() in asides.YES + asides.NO for row in table.head)
