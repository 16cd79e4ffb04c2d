"""What the Mallows benchmarks share."""

import os
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import raysamplers as rs

warnings.simplefilter("ignore", rs.ConvergenceWarning)
QUIET = {"seed": 1, "progress": False, "backend": "threads"}


def public(name: str) -> Path:
    """A public data set."""
    if "RAYSAMPLERS_DATA" not in os.environ:
        sys.exit("Set RAYSAMPLERS_DATA to the folder of public data sets (docs/reproductions.md).")
    return Path(os.environ["RAYSAMPLERS_DATA"], name)


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the seconds that it took."""
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def row(*cells: object) -> None:
    """One row of a Markdown table."""
    print("| " + " | ".join(map(figure, cells)) + " |", flush=True)


def header(*names: str) -> None:
    """The head of a Markdown table."""
    print()
    row(*names)
    row(*["---"] * len(names))


def figure(value: object) -> str:
    """Three significant digits, or a dash for what was not measured."""
    if isinstance(value, float):
        return (
            "-"
            if value != value
            else f"{float(f'{value:.3g}'):,.0f}"
            if abs(value) >= 100
            else f"{value:.3g}"
        )
    return str(value)


def simulated_league(games: int, players: int) -> tuple[rs.Rankings, np.ndarray]:
    """Random pairings, and the players' strengths, which are standard normal."""
    rng = np.random.default_rng(1)
    strength, a = rng.normal(size=players), rng.integers(players, size=games)
    b = (a + rng.integers(1, players, games)) % players
    won = strength[a] - strength[b] > rng.normal(0, np.sqrt(2), games)
    table = {"winner": np.where(won, a, b), "loser": np.where(won, b, a)}
    return rs.Rankings.from_pairs(table, range(players)), strength


def simulated_ratings(users: int, films: int, ratings: int) -> pl.DataFrame:
    """Stars from twelve factors of falling weight. Users and films differ in activity as MovieLens's do."""
    rng, parts = np.random.default_rng(0), []
    traits = rng.normal(0, 0.3 / np.sqrt(np.arange(1, 13)), (films, 12))
    general, popularity = rng.normal(0, 0.55, films), np.cumsum(1 / (np.arange(films) + films / 30))
    sizes = rng.lognormal(0, 1, users)
    sizes = np.minimum(20 + sizes * (ratings / users - 20) / sizes.mean(), films // 2).round().astype(int)
    for user, size in enumerate(sizes):
        drawn = np.searchsorted(popularity, rng.random(4 * size) * popularity[-1])
        item = drawn[np.sort(np.unique(drawn, return_index=True)[1])[:size]]
        z = general[item] + traits[item] @ rng.normal(size=12) + rng.normal(size=len(item))
        cuts = np.array([-2.2, -1.3, -0.2, 1.0]) * rng.lognormal(0, 0.2) + rng.normal(0, 0.5)
        parts.append(np.array([np.full(len(item), user), item, 1 + np.searchsorted(cuts, z)], np.int32))
    return pl.DataFrame(dict(zip(("ranker", "item", "rating"), np.hstack(parts), strict=True)))
