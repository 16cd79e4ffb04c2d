"""Ties, best-worst tasks and covariates on public data, with default settings.

python scripts/reproductions/contests.py
"""

import os
from pathlib import Path

import numpy as np
import polars as pl

import raysamplers as rs

DATA = Path(os.environ["RAYSAMPLERS_DATA"])
QUIET = {"seed": 1, "progress": False, "resamples": 0}


def fitted(title: str, data: rs.Rankings, model: rs.Model | None = None) -> rs.Fit:
    fit = (model or rs.Thurstone()).fit(data, **QUIET)
    order = fit.consensus().filter(cluster=1)["item"].to_list()
    print(f"\n{title}: {fit.verdict}; {fit.details['seconds']['total']:.0f} s\n  {order[:3]} ... {order[-1]}")
    for name in fit.draws.keys() & {"margin", "answer_effect"}:
        print(f"  {name} {fit.draws[name].mean():.3f} (sd {fit.draws[name].std():.3f})")
    return fit


def log_loss(fit: rs.Fit, games: rs.Rankings) -> float:
    """Over the three outcomes, for the games between items of the fit."""
    table = games.to_polars().drop("ranker").rename({"winner": "item_a", "loser": "item_b", "tie": "drawn"})
    table = table.filter(pl.all_horizontal(pl.col("item_a", "item_b").is_in(fit.data.items)))
    found = fit.predict(table)
    chance = np.where(found["drawn"], found["tie"], found["probability"] - found["tie"] / 2)
    return float(np.average(-np.log(chance), weights=found["count"] if "count" in found.columns else None))


def contests() -> None:
    for both_bad in ("keep", "drop"):
        votes = rs.read(DATA / "arena_2024.csv", both_bad=both_bad)
        print(f"  log loss {log_loss(fitted(f'Arena, {both_bad} both bad', votes), votes):.4f}")
    fitted("Football", rs.read(DATA / "football.csv"))
    fitted("Gaming", rs.read(DATA / "gaming.csv", answer_covariates=["own"]))
    for factors in (0, 5):
        fitted(
            f"Issues, {factors} factors",
            rs.read(DATA / "issues_best_worst.csv"),
            rs.Thurstone(factors=factors),
        )


def genres() -> None:
    data = rs.read(DATA / "genres.csv")
    people = pl.read_csv(DATA / "genres_rankers.csv", infer_schema_length=None)
    data = data.with_ranker_covariates(people.select("ranker", "Gender", decades=pl.col("Age") / 10))
    effects = fitted("Genres", data).tables["ranker_effects"]
    with pl.Config(tbl_rows=40, float_precision=2):
        print(effects.sort("covariate", "mean"))


if __name__ == "__main__":
    contests()
    genres()
