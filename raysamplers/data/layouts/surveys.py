"""Exports of Qualtrics, SurveyMonkey, Google Forms and LimeSurvey, which spread a question over several columns."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import NoReturn

import numpy as np

from raysamplers.data import words
from raysamplers.data.files.cells import Cells
from raysamplers.data.files.numbers import guess_numbers, is_blank
from raysamplers.data.files.table import Table
from raysamplers.data.layouts import orders, ranks, scale
from raysamplers.data.layouts.blocks import MOST
from raysamplers.data.layouts.plan import Plan, RowRankers
from raysamplers.data.layouts.questions import Question, choose, in_sequence
from raysamplers.data.request import hint
from raysamplers.errors import InputError

_BRACKETS = re.compile(r"(.*?)( ?)\[((?:[^\[\]]|\[[^\[\]]*\])+)\]")
_CODE_AND_TEXT = re.compile(r"([A-Za-z][A-Za-z0-9]*)\[(\w+)\][^\[]")  # LimeSurvey's `Q1[1]. Text [Rank 1]`
# `x` marks a choice that is carried forward, and `_RANK` one that is picked, grouped and ranked.
_QUALTRICS = re.compile(r"(?i)(.+)_x*[0-9]+(?:_rank)?")
_NO_RESPONSES = ["survey preview", "survey test", "spam", "survey preview spam"]
_NO_RESPONSES += ["imported spam", "offline survey preview"]
_NO_RESPONSES += ["1", "2", "8", "9", "12", "17"]  # the same, as `Status` codes them


def is_qualtrics(table: Table) -> bool:
    """Whether the header goes on: codes such as `Q1_2`, then `Question - Item`, then perhaps a row of JSON."""
    if not table.named or not table.head:
        return False
    repeated = {
        words.key(text)
        for name, text in zip(table.names, table.head[0], strict=True)
        if (words.key(name) == words.key(text) and name != text) or re.fullmatch("V[0-9]+", name)
    }
    return _has_import_ids(table) or bool(repeated & {"responseid", "startdate"})


def _has_import_ids(table: Table) -> bool:
    return len(table.head) > 1 and any(
        re.match(r"""(?i)\{['"]importid['"]""", cell) for cell in table.head[1]
    )


def qualtrics(table: Table) -> Plan | None:
    """Columns named `Q1_1`, `Q1_2`, whose items are in the header's second row."""
    if not is_qualtrics(table):
        return None
    texts = table.head[0]
    names = [
        text if re.fullmatch("V[0-9]+", name) else name for name, text in zip(table.names, texts, strict=True)
    ]
    table = replace(table.below(1 + _has_import_ids(table), "-99"), names=names, aliases=table.names)
    groups: dict[str, list[int]] = defaultdict(list)
    for at in table.chosen or table.free:
        found = _QUALTRICS.fullmatch(table.names[at])
        if table.chosen or (found and not found[1].upper().endswith("_DO")):  # DO is the order of display
            groups[found[1] if found else ""].append(at)
    questions = []
    for code, columns in groups.items():
        start = _common_start([texts[at] for at in columns])
        text, dash, _ = start.rpartition(" - " if " - " in start else "-")
        labels = [texts[at][len(text + dash) :].removesuffix(" - Rank") for at in columns]
        if len(columns) > 1:
            questions.append(Question(code, text or code, columns, labels))
    picks = [own for own in questions if re.search(r"(?i)\b(most|best)\b.*\b(least|worst)\b", own.text)]
    picks = [
        own
        for own in picks
        if len(own.columns) > 2 and {cell for at in own.columns for cell in table.values(at)} == {"1", "2"}
    ]
    questions = [own for own in questions if own not in picks]
    result = (
        _plan(table, questions, "qualtrics") if questions or not picks else _refuse_picks(table, picks[0])
    )
    if result is None:
        raise InputError(
            f"{table.file} is a Qualtrics export, but no question in it looks like a ranking. "
            f"Name one with {hint('question')}, or its columns with {hint('columns')}."
        )
    for at in table.called(["status"]):
        status = table.beside([at], result.cells.rows)
        result.cells = result.cells.without(
            status.among(_NO_RESPONSES)[status.codes[:, 0]], "preview, test or spam response"
        )
    return result


def _refuse_picks(table: Table, question: Question) -> NoReturn:
    raise InputError(
        f"{table.file}: {str(question)!r} is a MaxDiff task, with a best and a worst pick. Save the tasks with a row "
        "each: the items shown as item1, item2 and so on, and the picks as best and worst."
    )


def _common_start(texts: list[str]) -> str:
    first, last = min(texts), max(texts)
    return next((first[:at] for at, letter in enumerate(first) if letter != last[at]), first)


def surveymonkey(table: Table) -> Plan | None:
    """Columns that the file groups by question, in a row above their names or in their labels."""
    groups: dict[str, Question] = {}
    for at in table.chosen or table.free:
        if table.questions and (text := table.questions[at]):
            groups.setdefault(text, Question(text, text, [], [])).add(at, table.names[at])
    questions = [question for question in groups.values() if len(question.columns) > 1]
    return _plan(table, questions, "surveymonkey" if table.format in ("text", "xlsx") else None)


def bracketed(table: Table) -> Plan | None:
    """Google Forms' `Question [row]`, whose rows are items or positions, and LimeSurvey's `Code[1]`."""
    groups: dict[tuple[str, bool], Question] = {}
    for at in (table.chosen or table.free) if table.named else ():
        name = table.names[at][:2000]
        found, coded = _BRACKETS.fullmatch(name) if name.endswith("]") else None, _CODE_AND_TEXT.match(name)
        if found:
            code = coded[1] if coded else found[1]
            is_coded = bool(coded or (found[1] and not found[2]))
            label = coded[2] if coded and coded[2].isdecimal() else found[3].strip()
            groups.setdefault((code, is_coded), Question(code, found[1], [], [], is_coded)).add(at, label)
    questions = [question for question in groups.values() if len(question.columns) > 1]
    is_export = any(map(words.is_aside, table.names)) or table.request.question or table.chosen
    if not is_export and not _stand_alone(table, questions):
        return None
    is_coded = table.request.layout == "limesurvey" or all(question.is_coded for question in questions)
    return _plan(table, questions, "limesurvey" if is_coded else "google-forms")


def _stand_alone(table: Table, questions: list[Question]) -> bool:
    """Whether these are questions, and not some items of a wider table, such as `Emma [1996]` and `Emma [2020]`."""
    asked = {at for question in questions for at in question.columns}
    if not asked or len(asked) == len(table.free):
        return bool(asked)
    cells = table.cells().sample()
    for question in questions:
        if _kind(cells.select(question.columns), question):
            beside = {question.columns[0] - 1, question.columns[-1] + 1} & set(table.free) - asked
            wider = (cells.select([*question.columns, at]) for at in beside if table.values(at))
            values = (guess_numbers(block)[block.codes] for block in wider)
            return not any(np.isfinite(block[:, -1]).any() and scale.fit(block) >= MOST for block in values)
    return False


def _plan(table: Table, questions: list[Question], tool: str | None) -> Plan | None:
    if not questions:
        return None
    cells = table.cells([*table.asides(), *(at for question in questions for at in question.columns)])
    kinds = [_kind(cells.select(question.columns), question) for question in questions]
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
        places = _positions(question) or _numbers(question) or list(range(len(question.columns)))
        result = orders.by_positions(table, cells, in_sequence(table, question.columns, places), rankers)
    if len(questions) > 1 and table.request.question is None:
        result.notes.append(f"Question {str(question)!r} is read; no other looks like a ranking.")
    result.takes.add("question")
    return replace(result, layout=tool or result.layout)


def _positions(question: Question) -> list[int] | None:
    """The positions that the labels name, if all do."""
    found = [words.position(f"rank {label}" if label.isdecimal() else label) for label in question.labels]
    places = [position[1] for position in found if position]
    return places if len(places) == len(found) and min(places) < 2 else None


def _numbers(question: Question) -> list[int] | None:
    """The numbers of labels that count up under any word. Above items, they are positions."""
    numbers = words.numbered(question.labels)
    return numbers if numbers and min(numbers) < 2 else None


def _kind(cells: Cells, question: Question) -> str | None:
    """`ranks`, `orders`, `unclear`, or None for answers that are no ranking."""
    answered = ~is_blank(cells)[cells.codes]
    cells = cells.keep(answered.any(axis=1)).sample()
    values, answered = guess_numbers(cells)[cells.codes], ~is_blank(cells)[cells.codes]
    are_numbers = 2 * np.isfinite(values).sum() > answered.sum()
    if _positions(question) or (_numbers(question) and not are_numbers):
        if scale.share(scale.have_ties(np.where(answered & (values != 0), cells.codes, np.nan))) > 0.5:
            return None
        if not are_numbers or question.is_coded or not all(map(str.isdecimal, question.labels)):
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
