"""Notices answers that a run already has, such as a file that is given twice."""

import hashlib

import numpy as np

from raysamplers.data.provenance import Batch
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import ratings_of
from raysamplers.errors import InputError
from raysamplers.text import counted

# A longer export begins with the rows of the last. So might other people's answers, if those rows are very few.
_NO_ACCIDENT = 20


def batch_of(data: Rankings) -> Batch:
    """The digests of these answers."""
    count, _, start, item, place, group = data.entries
    answers, ratings = hashlib.sha256(), ratings_of(data)
    for array in (
        count,
        start,
        item,
        place,
        group[group > 0],
        np.flatnonzero(data.tied),
        ratings[ratings == ratings],
    ):
        answers.update(np.ascontiguousarray(array).data)
    labels = hashlib.sha256(data.labels.str.join("\n").item().encode())
    return Batch(data.n_rows, answers.hexdigest()[:16], labels.hexdigest()[:16])


def batches_in(data: Rankings) -> tuple[Batch, ...]:
    """The first data and each addition."""
    return data._provenance.batches or (batch_of(data),)


def refuse_repeats(batches: tuple[Batch, ...], new: Rankings, numbered: bool) -> None:
    """Refuses `new` if it is one of the batches. If its rankers are only `numbered`, nor may it begin with one."""
    sizes = {batch.rows for batch in batches if numbered and _NO_ACCIDENT <= batch.rows < new.n_rows}
    for own in (batch_of(new), *(batch_of(new.take(range(size))) for size in sizes)):
        if any(
            own.answers == batch.answers and (numbered or own.labels == batch.labels) for batch in batches
        ):
            which = (
                "these answers"
                if own.rows == new.n_rows
                else f"the first {counted(own.rows, 'answer')} of these"
            )
            raise InputError(
                f"The fit already has {which}, and would count them twice. Give only the new answers. "
                'If other people gave the same ones, pass rankers="new" (--rankers new).'
            )
