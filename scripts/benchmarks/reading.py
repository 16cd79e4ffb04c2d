"""Times `read` on large simulated files, beside a bare `polars.read_csv` of the same file.

    python scripts/benchmarks/reading.py [--scale 0.1] [--only ranks] [--folder DIR]

Each reading runs in a process of its own, so that its peak memory can be measured. At full scale the files
take 1.2 GB of disk.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import raysamplers as rs

# What to read, the CSV file in it, and top_items.
CASES = {
    "movielens": ("ml", "ml/ratings.csv", 200),
    "ratings": ("ratings.csv", "ratings.csv", 200),
    "ranks": ("ranks.csv", "ranks.csv", None),
    "orders": ("orders.csv", "orders.csv", None),
}
FILMS = 59_000


def simulate_ratings(folder: Path, scale: float) -> None:
    """160,000 users and 25 million ratings, of which the 200 most rated films have about a quarter."""
    random = np.random.default_rng(1)
    users, rows = int(160_000 * scale), int(25_000_000 * scale)
    popularity = 1 / (np.arange(FILMS) + 250.0) ** 1.5
    film = random.choice(FILMS, int(rows * 1.15), p=popularity / popularity.sum())
    pairs = pl.Series(random.integers(0, users, len(film)) * FILMS + film).sort().unique(maintain_order=True)
    pairs = pairs.sample(rows, seed=1).sort()
    ratings = pl.DataFrame(
        {
            "userId": pairs // FILMS + 1,
            "movieId": pairs % FILMS + 1,
            "rating": random.integers(1, 11, rows) / 2,
            "timestamp": random.integers(800_000_000, 1_600_000_000, rows),
        }
    )
    (folder / "ml").mkdir(exist_ok=True)
    ratings.write_csv(folder / "ml/ratings.csv")
    ratings.select(ranker="userId", item="movieId", rating="rating").write_csv(folder / "ratings.csv")
    films = pl.DataFrame({"movieId": np.arange(1, FILMS + 1)})
    films.with_columns(title=pl.format("Film {}, The (1999)", "movieId"), genres=pl.lit("Drama")).write_csv(
        folder / "ml/movies.csv"
    )


def simulate_rankings(folder: Path, scale: float) -> None:
    """A million complete rankings of 10 items, as ranks and as orders."""
    orders = np.random.default_rng(1).random((int(1_000_000 * scale), 10)).argsort(axis=1)
    items = pl.Series([f"item {letter}" for letter in "abcdefghij"])
    pl.DataFrame(orders.argsort(axis=1) + 1, items.to_list(), orient="row").write_csv(folder / "ranks.csv")
    pl.DataFrame({f"rank_{at + 1}": items.gather(orders[:, at]) for at in range(10)}).write_csv(
        folder / "orders.csv"
    )


def measure(folder: Path, case: str, reader: str) -> dict[str, float]:
    """The seconds and peak memory of one reading in this process."""
    path, table, top_items = CASES[case]
    read = rs.read
    wall, cpu = time.perf_counter(), time.process_time()
    read(folder / path, top_items=top_items) if reader == "read" else pl.read_csv(folder / table)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu, "peak": peak / 1e9}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--scale", type=float, default=1.0, help="the share of the full sizes")
    parser.add_argument("--only", choices=CASES, action="append")
    parser.add_argument("--folder", type=Path, help="keep the files here, and reuse them")
    parser.add_argument("--step", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.step:
        case, step = options.step
        if step == "simulate":
            (simulate_ratings if CASES[case][2] else simulate_rankings)(options.folder, options.scale)
        print(json.dumps({} if step == "simulate" else measure(options.folder, case, step)))
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)

        def run(case: str, step: str) -> dict[str, float]:
            command = [sys.executable, __file__, "--folder", str(folder), "--scale", str(options.scale)]
            return json.loads(subprocess.check_output([*command, "--step", case, step]))

        print(
            "| file | seconds | CPU seconds | peak GB | CPU time over polars.read_csv's "
            "|\n|---|---|---|---|---|"
        )
        for case in options.only or CASES:
            if not (folder / CASES[case][0]).exists():
                run(case, "simulate")
            ours, bare = run(case, "read"), run(case, "polars")
            print(
                f"| {case} | {ours['wall']:.1f} | {ours['cpu']:.1f} | {ours['peak']:.2f} | "
                f"{ours['cpu'] / bare['cpu']:.1f} |"
            )


if __name__ == "__main__":
    main()
