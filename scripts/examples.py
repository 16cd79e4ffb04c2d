"""Writes the simulated files that the manual's recipes use: `python -m scripts.examples`."""

from datetime import date, timedelta
from itertools import permutations
from pathlib import Path

import numpy as np
import polars as pl

from scripts.studies.handover import gene_lists

EXAMPLES = Path(__file__).parent.parent / "examples"
TREES = ["Alder", "Ash", "Beech", "Birch", "Cedar", "Elm", "Fir", "Larch", "Oak", "Yew"]
FEATURES = ["price", "battery", "camera", "screen", "weight", "storage", "repairs", "speed"]


def league(rng: np.random.Generator) -> pl.DataFrame:
    """Four double round robins, in which Yew rises from last to first."""
    games, strength = [], np.linspace(0.5, -0.5, len(TREES))
    for season in range(4):
        for at, (home, away) in enumerate(rng.permutation([*permutations(range(len(TREES)), 2)])):
            strength[-1] += 1.6 / 360
            lead, day = strength[home] - strength[away], date(2021 + season, 3, 1) + timedelta(at // 5 * 14)
            goals = rng.poisson(np.exp([0.4 + lead / 2, 0.1 - lead / 2]))
            games.append((day, TREES[home], TREES[away], *map(int, goals)))
    return pl.DataFrame(games, ["date", "home_team", "away_team", "home_score", "away_score"], orient="row")


def maxdiff(rng: np.random.Generator) -> pl.DataFrame:
    """80 people do six tasks of four. Those at work want other things than those at home."""
    camp, shown = rng.integers(2, size=80), rng.random((80, 3, len(FEATURES))).argsort().reshape(80, 6, 4)
    scores = rng.normal(rng.normal(0, 1, (2, len(FEATURES)))[camp], 0.4)
    liking = rng.normal(np.take_along_axis(scores[:, None], shown, 2))
    value = 1 * (liking == liking.max(axis=2, keepdims=True)) - (liking == liking.min(axis=2, keepdims=True))
    person, task, _ = np.indices(shown.shape).reshape(3, -1)
    columns = {"id": person + 1, "task": task + 1, "item": np.take(FEATURES, shown.ravel())}
    return pl.DataFrame(columns | {"value": value.ravel(), "use": np.take(["home", "work"], camp[person])})


def ballots(rng: np.random.Generator) -> pl.DataFrame:
    """600 voters of two parties rank up to three of five candidates."""
    liking = rng.normal(
        np.array([[1.5, 1, 0.6, -1, -1], [-1, -1, 0.6, 1.5, 1]])[1 * (rng.random(600) < 0.45)]
    )
    names = np.take(TREES, np.argsort(-liking)[:, :3]).astype("U7")
    names[np.arange(3) > rng.choice(3, (600, 1), p=[0.1, 0.2, 0.7])] = "skipped"
    return pl.DataFrame(names, ["rank1", "rank2", "rank3"])


def votes(rng: np.random.Generator) -> pl.DataFrame:
    """500 votes between six models, by voters who favour the longer answer."""
    sides = rng.random((500, 6)).argsort()[:, :2]
    length = rng.poisson(np.array([4, 7, 3, 5, 8, 4])[sides])
    lead = rng.normal(-0.25 * sides + 0.1 * length) @ [1, -1]
    winner = np.where(np.abs(lead) < 0.4, "tie", np.where(lead > 0, "model_a", "model_b"))
    table = pl.DataFrame(np.char.lower(np.take(TREES, sides)), ["model_a", "model_b"])
    return table.with_columns(winner=winner, length_a=length[:, 0], length_b=length[:, 1])


if __name__ == "__main__":
    for make in (league, maxdiff, ballots, votes):
        make(np.random.default_rng(1)).write_csv(EXAMPLES / f"{make.__name__}.csv")
    genes = gene_lists(1, true=20, total=2000, listed=50, studies=4)
    genes.select(
        ranker=pl.format("study {}", pl.col("ranker") + 1), item=pl.format("G{}", "item"), rank="rank"
    ).write_csv(EXAMPLES / "genes.csv")
