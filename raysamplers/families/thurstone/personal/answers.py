"""Turns rank data into the cells of `state.Answers`."""

import numpy as np
from scipy.sparse import csr_array

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import rated_rows, ratings_of
from raysamplers.data.storage import Kind
from raysamplers.errors import InputError
from raysamplers.families.thurstone.layout import make_layout
from raysamplers.families.thurstone.personal.patterns import Pattern
from raysamplers.families.thurstone.personal.state import PAIRED, RANKED, RATED, Answers

MOST_LEVELS = 21


def levels_of(data: Rankings) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ratings, rising, and how often each is given. Both are empty if they are too many to cut."""
    import polars as pl

    rated = np.repeat(_has_ratings(data), np.diff(data.entries.start))
    values = ratings_of(data)
    tally = pl.Series("level", values if rated.all() else values[rated]).value_counts().sort("level")
    tally = tally if 2 <= tally.height <= MOST_LEVELS else tally.clear()
    return tally["level"].to_numpy(), tally["count"].to_numpy()


def _has_ratings(data: Rankings) -> np.ndarray:
    """Ratings within groups are on no one scale, so only their order counts."""
    entries, rated = data.entries, rated_rows(data)
    if len(entries.group):
        rated[rated] &= entries.group[entries.start[1:][rated] - 1] == 0
    return rated


def forms_of(data: Rankings, levels: np.ndarray) -> np.ndarray:
    """Each row's form. If the ratings have levels, a ranker without answers is a rater."""
    rated = (_has_ratings(data) | (np.diff(data.entries.start) == 0)) & bool(len(levels))
    return np.select([rated, data.entries.kind == Kind.PAIRS], [RATED, PAIRED], RANKED).astype(np.int8)


def who_rated(data: Rankings, levels: np.ndarray) -> csr_array:
    """(row, item): 1 for each rating."""
    entries, rated = data.entries, forms_of(data, levels) == RATED
    sizes = np.diff(entries.start)
    item = entries.item if rated.all() else entries.item[np.repeat(rated, sizes)]
    start = np.concatenate([[0], np.cumsum(sizes * rated)]).astype(
        np.int32 if len(item) < 2**31 else np.int64
    )
    return csr_array((np.ones(len(item)), item, start), shape=(data.n_rows, data.n_items))


def make_answers(data: Rankings, levels: np.ndarray, pattern: Pattern) -> Answers:
    """The cells of these rows."""
    entries, form = data.entries, forms_of(data, levels)
    stated, ranked = np.diff(entries.start), form == RANKED
    layout = make_layout(data.take(np.flatnonzero(ranked)))
    sizes = np.where(form == PAIRED, 2 * stated, stated)
    sizes[ranked] = np.diff(layout.start)
    of_entry, of_cell = np.repeat(form, stated), np.repeat(form, sizes)
    item, level = np.zeros(len(of_cell), np.int16), np.zeros(len(of_cell), np.int8)
    item[of_cell == RANKED] = layout.item[: layout.start[-1]]
    item[of_cell == RATED] = entries.item[of_entry == RATED]
    item[of_cell == PAIRED] = np.column_stack(
        [own[of_entry == PAIRED] for own in (entries.item, entries.place)]
    ).ravel()
    if len(levels):
        level[of_cell == RATED] = _level_numbers(ratings_of(data)[of_entry == RATED], levels)
    features = np.column_stack([np.ones(data.n_rows), pattern.of_rankers(who_rated(data, levels))])
    start = np.concatenate([[0], np.cumsum(sizes)])
    return Answers(form, start, item, level, np.ascontiguousarray(features), layout, np.cumsum(ranked) - 1)


def _level_numbers(ratings: np.ndarray, levels: np.ndarray) -> np.ndarray:
    numbers = np.zeros(len(ratings), np.int8)
    for level in levels[1:]:
        numbers += ratings >= level
    if len(odd := ratings[levels[numbers] != ratings]):
        raise InputError(
            f"The fit knows the ratings {', '.join(f'{level:g}' for level in levels)}, and not {odd[0]:g}. "
            "Give new rankers' ratings on that scale."
        )
    return numbers
