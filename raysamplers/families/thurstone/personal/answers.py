"""Turns rank data into the cells of `state.Answers`."""

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from raysamplers.data.limits import MAX_ITEMS
from raysamplers.data.rankings import Rankings
from raysamplers.data.request import hint
from raysamplers.data.rows import rated_rows, ratings_of
from raysamplers.data.storage import Kind
from raysamplers.errors import InputError
from raysamplers.families.thurstone.layout import make_layout
from raysamplers.families.thurstone.personal.patterns import Pattern
from raysamplers.families.thurstone.personal.state import PAIRED, RANKED, RATED, Answers
from raysamplers.families.thurstone.terms import Terms

MOST_LEVELS = 21


def levels_of(data: Rankings) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ratings, rising, and how often each is given. Both are empty if they are too many to cut."""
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


def is_all_rated(data: Rankings) -> bool:
    """Whether every answer is ratings between cut points."""
    return bool((forms_of(data, levels_of(data)[0]) == RATED).all())


def who_rated(data: Rankings, levels: np.ndarray) -> csr_array:
    """(row, item): 1 for each rating."""
    entries, rated = data.entries, forms_of(data, levels) == RATED
    sizes = np.diff(entries.start)
    item = entries.item if rated.all() else entries.item[np.repeat(rated, sizes)]
    start = np.concatenate([[0], np.cumsum(sizes * rated)]).astype(
        np.int32 if len(item) < 2**31 else np.int64
    )
    return csr_array((np.ones(len(item)), item, start), shape=(data.n_rows, data.n_items))


def make_answers(data: Rankings, levels: np.ndarray, pattern: Pattern, terms: Terms) -> Answers:
    """The cells of these rows."""
    entries, form = data.entries, forms_of(data, levels)
    stated, ranked = np.diff(entries.start), form == RANKED
    if stated[ranked].max(initial=0) > MAX_ITEMS:
        raise InputError(f"A ranker's tasks may show at most {MAX_ITEMS:,} items in all. Split them up.")
    layout = make_layout(data.take(np.flatnonzero(ranked)))
    sizes = np.where(form == PAIRED, 2 * stated, stated)
    sizes[ranked] = np.diff(layout.start)
    of_entry, of_cell = np.repeat(form, stated), np.repeat(form, sizes)
    item, level = (
        np.zeros(len(of_cell), np.uint32),
        np.zeros(len(of_cell), np.int8),
    )
    item[of_cell == RANKED] = layout.item[: layout.start[-1]]
    item[of_cell == RATED] = entries.item[of_entry == RATED]
    item[of_cell == PAIRED] = np.column_stack(
        [own[of_entry == PAIRED] for own in (entries.item, entries.place)]
    ).ravel()
    if len(levels):
        level[of_cell == RATED] = _level_numbers(ratings_of(data)[of_entry == RATED], levels)
    level[of_cell == PAIRED] = np.repeat(data.tied[of_entry == PAIRED], 2)
    values = _values(data, terms, form, sizes)
    features = np.column_stack(
        [np.ones(data.n_rows), terms.of_rows(data), pattern.of_rankers(who_rated(data, levels))]
    )
    start = np.concatenate([[0], np.cumsum(sizes)])
    occurs = np.zeros(data.n_items, bool)
    occurs[item] = True
    item = (np.cumsum(occurs) - 1).astype(np.uint32)[item]
    return Answers(
        form,
        start,
        np.flatnonzero(occurs),
        item,
        level,
        values,
        np.ascontiguousarray(features),
        layout,
        np.cumsum(ranked) - 1,
    )


def _values(data: Rankings, terms: Terms, form: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The cells' answer covariates. A pair's two cells share its lead."""
    entries, values = data.entries, terms.of_entries(data)
    if not terms.answers:
        return np.zeros((sizes.sum(), 0))
    stated = np.diff(entries.start)
    if len(short := np.flatnonzero((entries.kind == Kind.POSITIONS) & (sizes > stated))):
        raise InputError(
            f"Ranker {data.labels[int(short[0])]!r} leaves items blank, which count as ranked but have no "
            f"{terms.answers[0]!r}. Give those items rows with a shared last rank, or pass "
            f"{hint('unranked', 'unseen')}."
        )
    row = np.repeat(np.arange(data.n_rows), stated)
    lists = pl.DataFrame(
        {"row": row, "group": entries.group if len(entries.group) else 0, "place": entries.place}
    )
    compares = lists.select(pl.max("place").over("row", "group") > 0).to_series().to_numpy()
    copies = np.select(
        [form[row] == PAIRED, (form[row] == RATED) | (entries.kind[row] == Kind.POSITIONS)], [2, 1], compares
    )
    values, paired = np.repeat(values, copies, axis=0), np.repeat(form == PAIRED, sizes)
    values[paired] *= np.tile([0.5, -0.5], paired.sum() // 2)[:, None]
    return np.ascontiguousarray(values)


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
