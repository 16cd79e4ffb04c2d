"""How the Mallows sampler scales in rankers, and to large inputs.

    python scripts/benchmarks/scale.py [recovery] [growth] [large]

Each size runs in a process of its own, whose peak memory is reported.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from common import QUIET, header, row

import raysamplers as rs
from raysamplers.families.shared.labels import match

MIXTURE = rs.Mallows(clusters=5)


def ratings(users: int) -> rs.Simulation:
    """The paper's MovieLens shape: 200 films, 30 ratings each, five clusters."""
    return MIXTURE.simulate(users, 200, kind="ratings", size=30, alpha=3, seed=1)


def recovery() -> None:
    made = ratings(6004)
    fit = MIXTURE.fit(made.data, warmup=80, draws=40, shards=2, **QUIET | {"backend": "ray"})
    planted, means = made.parameters["rho"], fit.draws["rho"].mean(axis=(0, 1))
    order = match(means[None], planted)[0]
    found = np.argsort(order)[fit.rankers()["cluster"].to_numpy() - 1] + 1
    likeness = min(np.corrcoef(true, mean)[0, 1] for true, mean in zip(planted, means[order], strict=True))
    print(
        f"\nOn two threads of a Ray actor, {(found == made.clusters).mean():.1%} of users are in their planted cluster."
    )
    print(f"Each consensus has a rank correlation of at least {likeness:.3f} with the planted one.")


def measure(case: str, argument: str, draws: int) -> None:
    """Runs in the child process."""
    began = time.perf_counter()
    model, chains = MIXTURE, 1
    if case == "file":
        data, chains = rs.read(argument, top_items=200), 4
    else:
        data = rs.Rankings.from_ratings(pl.read_parquet(argument)) if case == "ratings" else rs.read(argument)
        model = MIXTURE if case in ("ratings", "complete") else rs.Mallows()
    fit = model.fit(data, chains=chains, warmup=draws, draws=draws, **QUIET)
    # getrusage would report the parent's peak, if that was higher.
    peak = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1e6
    sweep = fit.details["seconds"]["sweeps"] / fit.details["sweeps"] * 1e3
    print(json.dumps([sweep, time.perf_counter() - began, peak]))


def child(*arguments: object) -> list[float]:
    command = [sys.executable, __file__, "measure", *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def ratings_file(users: int, file: Path) -> Path:
    ratings(users).data.to_polars().select("ranker", "item", rating=-pl.col("rank")).write_parquet(file)
    return file


def growth() -> None:
    header("Ratings, five clusters, one chain", "ms a sweep", "s in all", "Peak GB")
    with tempfile.TemporaryDirectory() as folder:
        small, big = (ratings_file(users, Path(folder, f"{users}.parquet")) for users in (2000, 20_000))
        child("ratings", small, 1)
        for name, file, draws in (("2,000", small, 20), ("20,000", big, 20), ("2,000", small, 200)):
            row(f"{name} users, {draws} draws", *child("ratings", file, draws))


def large() -> None:
    header("Large inputs, read from a file", "ms a sweep", "s in all", "Peak GB")
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "data.csv")
        # 160,000 users rate 156 or 157 films each, at steps that make some films far more popular than others.
        user = np.arange(25_000_000) * 160_000 // 25_000_000
        nth = np.arange(len(user)) - np.searchsorted(user, user)
        film = nth**2 // 8 + nth * 3 + (rng.random(len(user)) * (nth // 4 + 3)).astype(int)
        pl.DataFrame({"ranker": user, "item": film, "rating": rng.integers(1, 11, len(user)) / 2}).write_csv(
            file
        )
        del user, nth, film
        row(
            "25 million ratings by 160,000 users; 200 films, five clusters, four chains of 4 sweeps",
            *child("file", file, 2),
        )
        made = MIXTURE.simulate(1_000_000, 10, seed=1)
        pl.DataFrame(made.rankings, made.data.items, orient="row").write_csv(file)
        row("One million complete rankings of 10, five clusters, 200 sweeps", *child("complete", file, 100))
        lists = rs.Mallows().simulate(20, 2000, kind="top", size=100, alpha=10, seed=1).data
        table = np.full((20, 2000), np.nan)
        table[np.repeat(np.arange(20), 100), lists.entries.item] = lists.entries.place + 1
        pl.DataFrame(table, lists.items, orient="row").fill_nan(None).write_csv(file)
        row("20 top-100 lists of 2,000 items, 1,000 sweeps", *child("lists", file, 500))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (recovery, growth, large)}
    if sys.argv[1:2] == ["measure"]:
        measure(sys.argv[2], sys.argv[3], int(sys.argv[4]))
    else:
        for part in sys.argv[1:] or parts:
            parts[part]()
