"""Exports of Qualtrics, Google Forms and LimeSurvey, which spread a question over several columns."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from raysamplers.data import words
from raysamplers.data.files.cells import Cells
from raysamplers.data.files.numbers import guess_numbers, is_blank
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import orders, ranks, scale
from raysamplers.data.layouts.plan import Plan, RowRankers
from raysamplers.data.layouts.questions import Question, choose, in_sequence
from raysamplers.data.request import hint
from raysamplers.errors import InputError
from raysamplers.text import counted

_BRACKETS = re.compile(r"(.*?)( ?)\[((?:[^\[\]]|\[[^\[\]]*\])+)\]")


def is_qualtrics(table: Table) -> bool:
    """Whether the header goes on: codes such as `Q1_2`, then `Question - Item`, then perhaps a row of JSON."""
    if not table.named or not table.head:
        return False
    repeated = {
        words.key(name)
        for name, text in zip(table.names, table.head[0], strict=True)
        if words.key(name) == words.key(text) and name != text
    }
    return _has_import_ids(table) or bool(repeated & {"responseid", "startdate"})


def _has_import_ids(table: Table) -> bool:
    return len(table.head) > 1 and any(cell.casefold().startswith('{"importid"') for cell in table.head[1])


def qualtrics(table: Table) -> Plan | None:
    """Columns named `Q1_1`, `Q1_2`, whose items are in the header's second row."""
    if not is_qualtrics(table):
        return None
    texts = table.head[0]
    table = table.below(1 + _has_import_ids(table), "-99")
    groups: dict[str, list[int]] = defaultdict(list)
    for at in table.chosen or table.free:
        found = re.fullmatch(r"(.+)_[0-9]+", table.names[at])
        if table.chosen or (found and not found[1].upper().endswith("_DO")):  # DO is the order of display
            groups[found[1] if found else ""].append(at)
    questions = []
    for code, columns in groups.items():
        start = _common_start([texts[at] for at in columns])
        text, dash, _ = start.rpartition(" - " if " - " in start else "-")
        labels = [texts[at][len(text + dash) :].removesuffix(" - Rank") for at in columns]
        if len(columns) > 1:
            questions.append(Question(code, text or code, columns, labels))
    result = _plan(table, questions, numbered_positions=False)
    if result is None:
        raise InputError(
            f"{table.file} is a Qualtrics export, but no question in it looks like a ranking. "
            f"Name one with {hint('question')}, or its columns with {hint('columns')}."
        )
    for at in table.called(["status"]):
        status = table.cells([at])
        if previews := int(status.among(["survey preview", "survey test", "spam"])[status.codes].sum()):
            result.notes.append(
                f"{counted(previews, 'response')} marked as preview, test or spam, and read like the rest."
            )
    return replace(result, layout="qualtrics")


def _common_start(texts: list[str]) -> str:
    first, last = min(texts), max(texts)
    return next((first[:at] for at, letter in enumerate(first) if letter != last[at]), first)


def google_forms(table: Table) -> Plan | None:
    """Columns named `Question [row]`, whose rows are items or positions."""
    result = _plan(table, _bracketed(table, " "), numbered_positions=False)
    return result and replace(result, layout="google-forms")


def limesurvey(table: Table) -> Plan | None:
    """Columns named `Code[1]`, `Code[2]`, one for each position."""
    result = _plan(table, _bracketed(table, ""), numbered_positions=True)
    return result and replace(result, layout="limesurvey")


def _bracketed(table: Table, space: str) -> list[Question]:
    groups: dict[str, Question] = {}
    for at in (table.chosen or table.free) if table.named else ():
        name = table.names[at]
        found = _BRACKETS.fullmatch(name) if name.endswith("]") and len(name) < 2000 else None
        if found and (found[2] == space or (space and not found[1])):
            question = groups.setdefault(found[1], Question(found[1], found[1], [], []))
            question.columns.append(at)
            question.labels.append(found[3].strip())
    questions = [question for question in groups.values() if len(question.columns) > 1]
    # An export has a time or an id. Without one, brackets in some names are just part of those names.
    is_export = any(words.is_aside(name) for name in table.names) or table.request.question or table.chosen
    return (
        questions
        if is_export or sum(len(question.columns) for question in questions) == len(table.free)
        else []
    )


def _plan(table: Table, questions: list[Question], numbered_positions: bool) -> Plan | None:
    if not questions:
        return None
    cells = table.cells([*table.asides(), *(at for question in questions for at in question.columns)])
    kinds = [
        _kind(table, cells.select(question.columns), question, numbered_positions) for question in questions
    ]
    rankings = [question for question, kind in zip(questions, kinds, strict=True) if kind]
    if not rankings and table.request.question is None and len(questions) > 1:
        choose(table, questions, rankings)
    if not rankings and table.request.question is None and table.request.layout is None:
        return None
    question = choose(table, questions, rankings or questions)
    layout = table.request.layout
    kind = layout if layout in ("ranks", "ratings", "orders", "ballots") else kinds[questions.index(question)]
    if kind in ("unclear", None):
        raise InputError(
            f"{table.file}: cannot tell what the answers to {str(question)!r} are. Pass "
            f"{hint('layout', 'ranks')} if they are each item's rank, {hint('layout', 'orders')} if "
            f"they list items best first, or {hint('layout', 'ratings')} if higher is better."
        )
    rankers = RowRankers.find(table, cells, question.columns)
    if kind in ("ranks", "ratings"):
        result = ranks.by_columns(table, cells, question.columns, question.labels, rankers)
    else:
        places = _positions(question) or list(range(len(question.columns)))
        result = orders.by_positions(table, cells, in_sequence(table, question.columns, places), rankers)
    if len(questions) > 1 and table.request.question is None:
        result.notes.append(f"Question {str(question)!r} is read; no other looks like a ranking.")
    result.takes.add("question")
    return result


def _positions(question: Question) -> list[int] | None:
    """The positions that the labels name, if all do."""
    found = [words.position(f"rank {label}" if label.isdecimal() else label) for label in question.labels]
    places = [position[1] for position in found if position]
    return places if len(places) == len(found) and min(places) < 2 else None


def _kind(table: Table, cells: Cells, question: Question, numbered_positions: bool) -> str | None:
    """`ranks`, `orders`, `unclear`, or None for answers that are no ranking."""
    answered = ~is_blank(cells)[cells.codes]
    cells = cells.keep(answered.any(axis=1)).sample()
    values, answered = guess_numbers(cells)[cells.codes], ~is_blank(cells)[cells.codes]
    are_numbers = 2 * np.isfinite(values).sum() > answered.sum()
    if _positions(question):
        if scale.share(scale.have_ties(np.where(answered & (values != 0), cells.codes, np.nan))) > 0.5:
            return None
        if not are_numbers or numbered_positions or not all(map(str.isdecimal, question.labels)):
            return "orders"
        return (
            "ranks" if (cells.used() & cells.texts.str.contains("[a-zA-Z]").to_numpy()).any() else "unclear"
        )
    untied = scale.share(scale.have_ties(np.where(values == 0, np.nan, values))) <= 0.5
    several = np.isfinite(values).sum(axis=1).max(initial=0) > 1
    is_ranking = (
        scale.fit(values) >= 0.5 if untied else scale.fit(values, dense=True) >= 0.9 and np.nanmax(values) > 1
    )
    return "ranks" if are_numbers and several and is_ranking else None
