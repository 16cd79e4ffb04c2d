"""Runs BayesMallows, if R has it."""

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
