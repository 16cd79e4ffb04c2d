"""Runs the peers that several scripts share: BayesMallows, if R has it, and kickscore."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import raysamplers as rs


@functools.cache
def version() -> str | None:
    """The installed version, or None."""
    if not shutil.which("Rscript"):
        return None
    asked = ["Rscript", "-e", 'cat(as.character(packageVersion("BayesMallows")))']
    return subprocess.run(asked, capture_output=True, text=True).stdout or None


def as_table(data: rs.Rankings) -> pl.DataFrame:
    """Ranks by item, or numbered pairs, as the package takes them."""
    table, number = data.to_polars(), {item: at + 1 for at, item in enumerate(data.items)}
    if table.height == data.n_items * data.n_rankers and "rank" in table.columns:
        return table.pivot("item", index="ranker", values="rank").select(data.items)
    if "rank" in table.columns:
        table = table.join(table, on="ranker", maintain_order="left").filter(
            pl.col("rank") < pl.col("rank_right")
        )
        table = table.select("ranker", winner="item", loser="item_right")
    rankers = table["ranker"].unique(maintain_order=True)
    return table.select(
        assessor=pl.col("ranker").replace_strict(rankers, np.arange(1, len(rankers) + 1)),
        bottom_item=pl.col("loser").replace_strict(number),
        top_item=pl.col("winner").replace_strict(number),
    )


def run(job: str, files: dict[str, pl.DataFrame], **settings: object) -> tuple[dict[str, float], np.ndarray]:
    """The job's seconds and its result."""
    with tempfile.TemporaryDirectory() as folder:
        for name, table in files.items():
            table.write_csv(Path(folder, f"{name}.csv"))
        script = Path(__file__).with_name("bayesmallows.R")
        options = [f"{name}={value}" for name, value in settings.items()]
        subprocess.run(["Rscript", script, job, folder, *options], check=True)
        result = Path(folder, "result.csv")
        values = pl.read_csv(result, infer_schema_length=None).to_numpy() if result.exists() else np.empty(0)
        return pl.read_csv(Path(folder, "seconds.csv")).row(0, named=True), values


def kickscore_chances(earlier: pl.DataFrame, later: pl.DataFrame, at_home: bool) -> list[float]:
    """A constant of variance 0.03, an exponential kernel of 0.13 and two years, and perhaps a home advantage."""
    import kickscore as ks

    def sides(game: dict) -> tuple[list[str], list[str], float]:
        return (
            [game["home_team"], *["home"] * (at_home and not game["neutral"])],
            [game["away_team"]],
            game["date"].toordinal(),
        )

    model = ks.BinaryModel()
    model.add_item("home", ks.kernel.Constant(1.0))
    for team in {*earlier["home_team"], *earlier["away_team"]}:
        model.add_item(team, ks.kernel.Constant(0.03) + ks.kernel.Exponential(0.13, 730.5))
    for game in earlier.filter(pl.col("home_score") != pl.col("away_score")).rows(named=True):
        home, away, day = sides(game)
        model.observe(*((home, away) if game["home_score"] > game["away_score"] else (away, home)), t=day)
    model.fit()
    return [model.probabilities(*sides(game))[0] for game in later.rows(named=True)]
