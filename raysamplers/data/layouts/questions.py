"""Picks the ranking question among those of a survey."""

from dataclasses import dataclass

from raysamplers.data import words
from raysamplers.data.files.table import Table
from raysamplers.data.request import hint
from raysamplers.errors import InputError
from raysamplers.options import suggestion
from raysamplers.text import listed


@dataclass
class Question:
    """The columns of one question. `labels` name its items, or its positions."""

    code: str
    text: str
    columns: list[int]
    labels: list[str]
    is_coded: bool = False  # as in LimeSurvey, where labels that are numbers are positions

    def add(self, column: int, label: str) -> None:
        """Takes one more column."""
        self.columns.append(column)
        self.labels.append(label)

    def __str__(self) -> str:
        return self.code[:80] if self.code == self.text else f"{self.code}: {self.text[:80]}"


def choose(table: Table, questions: list[Question], rankings: list[Question]) -> Question:
    """The question that the user named, or the only one of `rankings`, which look like rankings."""
    wanted = table.request.question
    if wanted is None:
        found = rankings
    else:
        key = words.key(wanted)
        found = [
            question for question in questions if key in (words.key(question.code), words.key(question.text))
        ]
        found = found or [
            question for question in questions if key in words.key(str(question) + question.text)
        ]
    if len(found) == 1:
        return found[0]
    if wanted is None:
        problem = f"has {len(found) or 'no'} questions that look like rankings"
    else:
        problem = f"has {len(found) or 'no'} questions that match {wanted!r}"
    near = "" if found or wanted is None else suggestion(wanted, [question.code for question in questions])
    raise InputError(
        f"{table.file} {problem}.{near} Pass {hint('question')} with the code or some words of one of: "
        f"{listed([str(question) for question in found or questions], 20) or 'none'}."
    )


def in_sequence(table: Table, columns: list[int], positions: list[int]) -> list[int]:
    """The columns sorted by their `positions`, which must count up from 1 or 0."""
    ordered = sorted(zip(positions, columns, strict=True))
    for expected, (position, column) in enumerate(ordered, start=min(ordered[0][0], 1)):
        if position != expected:
            problem = f"no column for position {expected}" if position > expected else "a position twice"
            raise InputError(
                f"{table.file}, column {table.title(column)!r}: the header has {problem}. Correct it, or if "
                f"these columns name items, pass {hint('layout', 'ranks')}."
            )
    return [column for _, column in ordered]
