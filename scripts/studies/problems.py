"""Small problems drawn at random: 3 to 6 items, 5 to 2,000 rankers, weak to unanimous, of every kind of data."""

import itertools
from dataclasses import dataclass

import numpy as np
import polars as pl

import raysamplers as rs

KINDS = (
    "complete",
    "top",
    "gaps",
    "ties",
    "counts",
    "subset",
    "groups",
    "ratings",
    "pairs",
    "votes",
    "mixed",
)
DISTANCES = ("footrule", "spearman", "hamming", "kendall", "cayley", "ulam")
NOISES = (0.0, 0.0, 0.25, 0.5, 1.0, 3.0, 10.0)  # in units of the gap between two neighbouring items' scores
_PAIRED = ("pairs", "votes", "mixed")


@dataclass(frozen=True)
class Problem:
    """A data set, and the Mallows options to fit it with."""

    data: rs.Rankings
    kind: str
    noise: float
    distance: str
    mistakes: bool
    twins: tuple[int, int] | None
    """Two items in which the data is symmetric."""

    def __str__(self) -> str:
        options = self.distance + ", mistakes" * self.mistakes + ", symmetric" * bool(self.twins)
        return f"{self.data.n_rankers} x {self.data.n_items} {self.kind}, noise {self.noise:g}, {options}"


def draw(seed: int, *, symmetric: bool = False, mistakes: bool = True) -> Problem:
    """The problem with this number. With `mistakes`, half of those that have pairs allow for mistakes in them."""
    rng = np.random.default_rng([seed, symmetric])
    kind, n = KINDS[seed % len(KINDS)], int(rng.integers(3, 7))
    rankers, noise = round(5 * 400 ** rng.random()), float(rng.choice(NOISES))
    distance, lenient = str(rng.choice(DISTANCES)), bool(rng.random() < 0.5) and mistakes and kind in _PAIRED
    items = [f"item_{number + 1}" for number in range(n)]
    size = -(-rankers // 2) if symmetric else rankers
    ranks = (rng.permutation(n) + noise * rng.normal(size=(size, n))).argsort(axis=1).argsort(axis=1)
    # A quarter of the problems have two leagues, and nobody who chooses what to compare crosses between them.
    league = rng.permutation(n) % 2 if n > 3 and rng.random() < 0.25 else np.zeros(n, int)
    slip = float(rng.choice([0.0, 0.05, 0.2])) * lenient
    kinds = ["pairs", *rng.choice(["complete", "top", "subset", "ratings"], 2, False)] * (kind == "mixed")
    kinds = kinds or [kind]
    tables = {}
    for part, (own, rows) in enumerate(zip(kinds, np.array_split(ranks, len(kinds)), strict=True)):
        depth = int(rng.integers(1, n - 1))
        answers = [
            {"ranker": f"{part}-{ranker}", **entry}
            for ranker, ranking in enumerate(rows)
            for entry in _answer(own, ranking, depth, league, slip, rng)
        ]
        tables[own] = pl.DataFrame(answers)
    twins = tuple(int(item) for item in rng.choice(n, 2, False)) if symmetric else None
    parts = [_data(own, _mirrored(table, twins), items) for own, table in tables.items()]
    return Problem(rs.Rankings.concat(parts), kind, noise, distance, lenient, twins)


def _answer(kind, ranking, depth, league, slip, rng) -> list[dict]:
    """What one ranker reveals. `depth`, from 1 to n - 2, says how much."""
    n, everything = len(ranking), range(len(ranking))
    own = rng.permutation(np.flatnonzero(league == rng.choice(league)))
    if kind in ("pairs", "votes"):
        pairs = rng.permutation(list(itertools.combinations(own, 2)))[: 1 if kind == "votes" else depth + 1]
        stated = [(a, b) if (ranking[a] < ranking[b]) != (rng.random() < slip) else (b, a) for a, b in pairs]
        return [{"winner": int(a), "loser": int(b)} for a, b in stated]
    if kind in ("subset", "groups", "ratings"):
        seen = own[: depth + 1] if kind == "subset" else own[: depth + 2]
        if kind == "groups":
            return [
                {"group": k // 2, "item": int(item), "rank": int(ranking[item]) + 1}
                for k, item in enumerate(seen)
            ]
        if kind == "subset":
            return [{"item": int(item), "rank": int(ranking[item]) + 1} for item in seen]
        places = ranking[seen].argsort().argsort()
        stars = 3 - places * min(3, len(seen)) // len(seen)
        return [{"item": int(item), "rating": int(star)} for item, star in zip(seen, stars, strict=True)]
    if kind == "ties":
        tier = ranking * (depth + 1) // n
        return [{"item": item, "rank": int((tier < tier[item]).sum()) + 1} for item in everything]
    shown = {"top": ranking < depth, "counts": ranking <= depth, "gaps": rng.permutation(n) < depth}
    return [
        {"item": item, "rank": int(ranking[item]) + 1}
        for item in everything
        if kind == "complete" or shown[kind][item]
    ]


def _mirrored(table: pl.DataFrame, twins: tuple[int, int] | None) -> pl.DataFrame:
    """The answers, each followed by its image with the twins exchanged."""
    if twins is None:
        return table
    named = pl.col("^(item|winner|loser)$").replace(list(twins), list(twins[::-1]))
    return pl.concat([table, table.with_columns(named, pl.col("ranker") + "'")])


def _data(kind: str, table: pl.DataFrame, items: list[str]) -> rs.Rankings:
    table = table.with_columns(pl.col("^(item|winner|loser)$").replace_strict(range(len(items)), items))
    if kind in ("pairs", "votes"):
        return rs.Rankings.from_pairs(table, items)
    if kind == "ratings":
        return rs.Rankings.from_ratings(table, items)
    if kind == "counts":
        orders = table.sort("rank").group_by("ranker", maintain_order=True).agg("item")
        counted = orders.group_by("item", maintain_order=True).len()
        return rs.Rankings.from_orders(counted["item"].to_list(), items, counts=counted["len"].to_list())
    return rs.Rankings.from_ranks(table, items, "unseen" if kind in ("subset", "groups") else "below")
