"""Forecasts from dated results, beside kickscore: python -m scripts.studies.drift [nfl] [football] [size].

For `nfl`, install kickscore. Its kernels are set by hand, and ours has no options.
"""

import sys
import time
from datetime import date, timedelta

import numpy as np
import polars as pl

import raysamplers as rs
from scripts.benchmarks.common import QUIET, header, public, row
from scripts.benchmarks.peer import kickscore_chances


def games(name: str) -> pl.DataFrame:
    return pl.read_csv(public(name), try_parse_dates=True)


def chances(fit: rs.Fit, later: pl.DataFrame) -> np.ndarray:
    """(game, outcome): of a home win, a draw and an away win."""
    asked = later.select(
        item_a="home_team", item_b="away_team", time="date", home=1 - pl.col("neutral").cast(int)
    )
    found = fit.predict(asked)
    tie = found["tie"].to_numpy() if "tie" in found.columns else np.zeros(later.height)
    return np.column_stack([found["probability"] - tie / 2, tie, 1 - found["probability"] - tie / 2])


def known(later: pl.DataFrame, earlier: pl.DataFrame) -> pl.DataFrame:
    teams = pl.concat([earlier["home_team"], earlier["away_team"]]).implode()
    return later.filter(pl.col("home_team").is_in(teams), pl.col("away_team").is_in(teams))


def nfl() -> None:
    """On 1 November of each odd year, fit the ten years before, and predict the wins of the next 120 days."""
    header("Year", "Games", "Log loss", "kickscore's", "With home", "Seconds", "kickscore's", "Verdict")
    every, losses = games("nfl_1975_1999.csv"), []
    for year in range(1985, 2000, 2):
        now = date(year, 11, 1)
        earlier = every.filter(pl.col("date").is_between(now.replace(year - 10), now, "left"))
        later = known(every.filter(pl.col("date").is_between(now, now + timedelta(120), "left")), earlier)
        later = later.filter(pl.col("home_score") != pl.col("away_score"))
        fit, began = rs.fit(rs.read(earlier), **QUIET), time.perf_counter()
        theirs, seconds = kickscore_chances(earlier, later, False), time.perf_counter() - began
        ours = chances(fit, later)
        home = np.array([ours[:, 0] / (1 - ours[:, 1]), theirs, kickscore_chances(earlier, later, True)])
        losses.append(-np.log(np.where(later["home_score"] > later["away_score"], home, 1 - home)))
        row(
            year,
            later.height,
            *losses[-1].mean(axis=1),
            fit.details["seconds"]["total"],
            seconds,
            fit.verdict,
        )
    print(
        f"\nOver {np.hstack(losses).shape[1]:,} games, in that order: {np.hstack(losses).mean(axis=1).round(4)}"
    )


def football() -> None:
    """Fit up to 2024, and predict the three outcomes of 2025."""
    header("Model", "Log loss", "Seconds", "Verdict", "Fewest games in the top ten")
    every = games("football.csv")
    earlier = every.filter(pl.col("date").dt.year() < 2025)
    later = known(every.filter(pl.col("date").dt.year() == 2025), earlier)
    outcome = 1 - np.sign((later["home_score"] - later["away_score"]).to_numpy())
    for fit in (
        rs.Thurstone().fit(rs.read(earlier), **QUIET),
        *(rs.fit(rs.read(own), **QUIET) for own in (earlier, every)),
    ):
        loss = -np.log(chances(fit, later)[np.arange(later.height), outcome]).mean()
        name = f"{fit.model!r}, {fit.data.n_rankers:,} games"
        row(
            name,
            f"{loss:.4f}",
            fit.details["seconds"]["total"],
            fit.verdict,
            fit.tables["leaderboard"]["games"][:10].min(),
        )


def size() -> None:
    """A league with ten times the games, by more players or over more weeks."""
    header("Games", "Players", "Milliseconds a sweep")
    for count, players in ((5000, 100), (50_000, 1000), (50_000, 100)):
        rng, strength = (
            np.random.default_rng(1),
            np.random.default_rng(2).normal(0, 0.1, (100, players)).cumsum(axis=0),
        )
        week, a = rng.integers(100, size=count), rng.integers(players, size=count)
        b = (a + rng.integers(1, players, count)) % players
        won = rng.normal(strength[week, a] - strength[week, b], np.sqrt(2)) > 0
        data = rs.read(
            pl.DataFrame({"week": week, "winner": np.where(won, a, b), "loser": np.where(won, b, a)})
        )
        fit = rs.Thurstone(drift=True).fit(data, 1, 200, 200, **QUIET)
        row(count, players, fit.details["seconds"]["sweeps"] / 0.4)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("nfl", "football", "size"):
        {"nfl": nfl, "football": football, "size": size}[name]()
