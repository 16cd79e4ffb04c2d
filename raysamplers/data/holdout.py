"""Hides some of the rankers' answers, as questions of the form "which of these two items comes first?"."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from raysamplers.data import storage, weights
from raysamplers.data.answers import numbered
from raysamplers.data.rankings import Rankings
from raysamplers.data.ranks import tiered
from raysamplers.data.rows import rated_rows, with_counts
from raysamplers.data.storage import Kind
from raysamplers.data.tasks import repeating
from raysamplers.data.times import FEWEST_TIMES, as_series, is_dated, times_of
from raysamplers.errors import InputError

_MOST_TESTED = 5000
MOST_HIDDEN, _PARTNERS = 4, 5
_ENOUGH_QUESTIONS = 2000  # with few rankers, each positional one is asked more


@dataclass(frozen=True)
class Split:
    """`questions` has ranker, item_a (which the ranker prefers), item_b, its `sampling_weight`, whether it is `new`,
    and whether `both` items are hidden from a list that otherwise stays.

    New rankers are in `newcomers` and not in `training`. With ratings there is also the `baseline`'s score, and
    with answer covariates item_a's lead in each.
    """

    training: Rankings
    newcomers: Rankings
    questions: pl.DataFrame
    origin: np.ndarray | None = None
    """For each row of `training`, the row of the data that it came from, if it has been given a new label."""


def split(data: Rankings, share: float, seed: int, most: int = MOST_HIDDEN) -> Split:
    """Ratings and subsets lose a quarter of their items, from one to `most`, pairs one pair, and best-worst tasks
    one task. All those rankers stay in the training data.

    Hiding one item of a positional answer would leave a gap that gives it away. So a `share` of those rankers,
    and of rankers with a single comparison, leave the training data, and reveal only a random top part.
    Of dated data, the latest `share` leaves.
    """
    rng, entries = np.random.default_rng([seed, 2]), data.entries
    sizes, rated = np.diff(entries.start), rated_rows(data)
    stays = np.where(
        entries.kind == Kind.PAIRS, sizes > 1, ((entries.kind == Kind.TIERS) | rated) & (sizes > 2)
    )
    leaves, future = ~stays & ~rated & (sizes > (entries.kind == Kind.TIERS)), _future(data, share)
    if future.any():
        stays, leaves, share = stays & False, future & (sizes > (entries.kind == Kind.TIERS)), 1
    pool = entries.count * leaves
    leaving = rng.multivariate_hypergeometric(
        _capped(pool), min(int(np.ceil(share * pool.sum())), _MOST_TESTED)
    )
    pool = _capped(entries.count * stays)
    tested = leaving + rng.multivariate_hypergeometric(pool, min(int(pool.sum()), _MOST_TESTED))
    rows = np.repeat(np.arange(data.n_rows), tested)
    part = with_counts(data.take(rows), np.ones(len(rows)))
    shown, questions = _hide(part, stays[rows], most, rng)
    kinds = np.where(stays[rows] & rated[rows], Kind.TIERS, entries.kind[rows])
    revealed = _rebuilt(part, shown, kinds, "test")
    left = np.flatnonzero((entries.count > tested) & ~future)
    rest = with_counts(data.take(left), (entries.count - tested)[left])
    parts = [
        _rebuilt(rest, storage.unpack(rest._table), rest.entries.kind, "rest"),
        revealed.take(np.flatnonzero(stays[rows])),
    ]
    parts = [part for part in parts if part.n_rows]
    if questions.is_empty() or not parts:
        raise InputError(
            "The data is too small to hold any comparisons out. It needs more rankers or answers."
        )
    training, names = (
        replace(Rankings.concat(parts), covariates=data.covariates, _provenance=data._provenance),
        pl.Series(data.items),
    )
    table = pl.DataFrame(
        {
            "ranker": revealed.labels.gather(questions["row"]),
            "item_a": names.gather(questions["a"]),
            "item_b": names.gather(questions["b"]),
            "new": ~stays[rows][questions["row"].to_numpy()],
            "both": questions["both"].fill_null(False),
            "sampling_weight": weights.of_each(data)[rows][questions["row"].to_numpy()],
        }
    )
    table = table.with_columns(
        questions[storage.ANSWER + name].fill_null(0).alias(name) for name in data.answer_covariates
    )
    if future.any():
        table = table.with_columns(
            as_series(data, times_of(part)[part.entries.start[questions["row"].to_numpy()]])
        )
    if rated[rows].all() and stays[rows].any():
        table = table.with_columns(baseline=_baseline(training, shown, questions))
    return Split(
        training, revealed.take(np.flatnonzero(~stays[rows])), table, np.append(left, rows[stays[rows]])
    )


def _future(data: Rankings, share: float) -> np.ndarray:
    """The rows of dated data that end after all but a `share` of its rankers. It has none unless some times remain."""
    if not is_dated(data):
        return np.zeros(data.n_rows, bool)
    times, ends = times_of(data), np.full(data.n_rows, -np.inf)
    np.maximum.at(ends, np.arange(data.n_rows).repeat(np.diff(data.entries.start)), times)
    grid, cut = (
        np.unique(times),
        np.quantile(ends, 1 - share, weights=data.entries.count, method="inverted_cdf"),
    )
    return np.asarray(ends > max(min(cut, grid[-2]), grid[FEWEST_TIMES - 1]))


def _capped(counts: np.ndarray) -> np.ndarray:
    """NumPy draws without replacement from fewer than a billion."""
    return counts if counts.sum() < 10**9 else -(-counts // 4)


def _rebuilt(data: Rankings, entries: pl.DataFrame, kinds: np.ndarray, prefix: str) -> Rankings:
    labels = prefix + numbered(data.n_rows)
    rankers = storage.rankers_of(data._table).with_columns(ranker=labels, kind=pl.Series(kinds))
    return Rankings(storage.pack(rankers, entries), data._items)


def _hide(
    part: Rankings, stays: np.ndarray, most: int, rng: np.random.Generator
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The entries that remain, and the questions as row, a, b and the two ratings."""
    entries, (_, kind, start, *_) = storage.unpack(part._table), part.entries
    row, sizes = entries["row"].to_numpy(), np.diff(start)
    for name, absent in (("group", pl.lit(0, pl.Int32)), ("rating", pl.lit(np.nan))):
        entries = entries if name in entries.columns else entries.with_columns(absent.alias(name))
    positional = (kind == Kind.POSITIONS) & ~stays
    pick = start[:-1] + rng.integers(np.minimum(sizes, np.where(positional, part.n_items - 1, sizes)))
    place = entries["place"].to_numpy()
    hidden = np.where(positional[row], place >= place[pick][row], np.arange(len(row)) == pick[row])
    tasks, group = repeating(part), entries["group"].to_numpy()
    hidden |= tasks[row] & (group == group[pick][row])
    further = np.where(stays & (kind != Kind.PAIRS) & ~tasks, np.minimum(sizes // 4, most) - 1, 0)
    if (further > 0).any():
        lots = pl.DataFrame({"row": row, "lot": rng.random(len(row)) + hidden})
        hidden |= (
            lots.select(pl.col("lot").rank("ordinal").over("row")).to_series().to_numpy() <= further[row]
        )
    entries = entries.with_columns(hidden=hidden, positional=positional[row])
    is_pair, gone = pl.col("kind") == Kind.PAIRS, entries.filter("hidden")
    values = [name for name in entries.columns if name.startswith(storage.ANSWER)]
    decided = gone.filter(pl.col("tie") == 0) if "tie" in gone.columns else gone
    pairs = decided.filter(is_pair).select("row", *values, a="item", b="place")
    others = entries.filter(~is_pair, ~pl.col("positional"))
    near = others.filter("hidden").join(
        others, on=["row", "group"], suffix="_known", maintain_order="left_right"
    )
    near = near.filter(pl.col("place") != pl.col("place_known"))
    wins, both = pl.col("place") < pl.col("place_known"), pl.col("hidden_known")
    near = near.with_columns(lot=both + pl.Series(rng.random(near.height))).filter(
        pl.when(both).then(wins).otherwise(pl.col("lot").rank().over("row") <= _PARTNERS)
    )
    near = near.select(
        "row",
        "rating_known",
        a=pl.when(wins).then("item").otherwise("item_known"),
        b=pl.when(wins).then("item_known").otherwise("item"),
        hidden="item",
        both=both & pl.Series(~tasks[near["row"].to_numpy()]),
        **{name: (pl.col(name) - pl.col(f"{name}_known")) * (2 * wins.cast(pl.Int8) - 1) for name in values},
    )
    questions = pl.concat(
        [pairs, near, _below_the_cut(part, gone.filter("positional"), rng)], how="diagonal_relaxed"
    )
    kept = entries.filter(~pl.col("hidden"))
    keeps_place = is_pair | pl.col("positional")
    retiered = tiered(kept.filter(~keeps_place).rename({"place": "was"}), "was")
    shown = pl.concat([kept.filter(keeps_place), retiered], how="diagonal").sort("row", maintain_order=True)
    return shown.select("row", *storage.lists_among(part._table.column_names)), questions


def _below_the_cut(part: Rankings, hidden: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """Random pairs, among the items that a positional ranker does not reveal, whose order the answer gives."""
    rows, n = hidden["row"].unique().sort().to_numpy(), part.n_items
    listed = storage.unpack(part.take(rows)._table)
    last = listed.group_by("row").agg(top=pl.col("place").max() < pl.len()).sort("row")["top"].to_numpy()
    # Blanks come after a top list, and at unknown places otherwise. Revealed items are out of the question.
    place = np.repeat(np.where(last, n, -1).astype(np.int16)[:, None], n, axis=1)
    place[listed["row"].to_numpy(), listed["item"].to_numpy()] = -1
    place[np.searchsorted(rows, hidden["row"].to_numpy()), hidden["item"].to_numpy()] = hidden[
        "place"
    ].to_numpy()
    at = np.repeat(np.arange(len(rows)), max(_PARTNERS, _ENOUGH_QUESTIONS // max(len(rows), 1)))
    open_first, size = np.argsort(place < 0, axis=1, kind="stable"), (place >= 0).sum(axis=1)
    a, b = (open_first[at, rng.integers(size[at])] for _ in range(2))
    a, b = np.where(place[at, a] < place[at, b], [a, b], [b, a])
    asked = pl.DataFrame({"row": rows[at], "a": a, "b": b}).filter(place[at, a] != place[at, b])
    return asked.unique(maintain_order=True)


def _baseline(training: Rankings, shown: pl.DataFrame, questions: pl.DataFrame) -> pl.Series:
    """Whether the ranker's mean rating plus the hidden item's mean offset falls on the right side of the known
    rating, or of the same guess for another hidden item; 1/2 if equal."""
    offset = pl.col("rating") - pl.col("rating").mean().over("row")
    offsets = storage.unpack(training._table).drop_nans("rating").with_columns(offset=offset)
    offsets = offsets.group_by(hidden="item").agg(pl.col("offset").mean())
    table = questions.join(
        shown.group_by("row").agg(mean=pl.col("rating").mean()), "row", "left", maintain_order="left"
    )
    table = table.join(offsets, "hidden", "left", maintain_order="left")
    table = table.join(offsets.rename({"hidden": "b", "offset": "other"}), "b", "left", maintain_order="left")
    other = pl.when("both").then(pl.col("mean") + pl.col("other").fill_null(0)).otherwise("rating_known")
    margin = pl.col("mean") + pl.col("offset").fill_null(0) - other
    return table.select(
        (pl.when(pl.col("hidden") == pl.col("a")).then(margin).otherwise(-margin).sign() + 1) / 2
    ).to_series()
