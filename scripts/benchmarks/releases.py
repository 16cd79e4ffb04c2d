"""This checkout beside an earlier one, such as a `git worktree` of a release, on one core.

    python scripts/benchmarks/releases.py CHECKOUT [WORK ...]

Each has a process of its own. They take turns at the same work, so that a drift in the machine's speed hits both.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # before any library counts the cores

import numpy as np
import polars as pl
from arviz_stats.base import array_stats
from common import QUIET, header, public, row, simulated_ratings, timed

import raysamplers as rs

TURNS = 5
FOLDER = tempfile.TemporaryDirectory()


@cache
def read(name: str) -> rs.Rankings:
    return rs.read(public(name), **{"top_items": 200} if name.startswith("ml-") else {})


@cache
def made(rankers: int, items: int, top: int | None = None) -> rs.Rankings:
    """Noisy copies of one order, alike in every release."""
    noise = np.random.default_rng(1).normal(np.arange(items), items / 3, (rankers, items))
    return rs.Rankings.from_orders(
        noise.argsort(axis=1)[:, :top].astype(str).tolist(), list(map(str, range(items)))
    )


def fit(model: Any, data: Callable[[], rs.Rankings], warmup: int, draws: int, seed: int) -> rs.Fit:
    return model.fit(data(), chains=1, warmup=warmup, draws=draws, **QUIET | {"seed": seed})


@cache
def million() -> rs.Rankings:
    return rs.Rankings.from_ratings(simulated_ratings(6040, 3700, 1_000_000))


def importance(seed: int) -> None:
    rs.log_partition(100, range(1, 12), method="importance", samples=16_384, seed=seed)


def reading(seed: int) -> None:
    if not (file := Path(FOLDER.name, "ranks.csv")).exists():
        ranks = np.random.default_rng(seed).random((500_000, 10)).argsort(axis=1) + 1
        pl.DataFrame(ranks, list("abcdefghij")).write_csv(file)
    rs.read(file)


WORK: dict[str, Callable[[int], object]] = {
    "potato": partial(fit, rs.Mallows(), partial(read, "potato_visual.csv"), 1000, 100_000),
    "beach": partial(fit, rs.Mallows(), partial(read, "beach.csv"), 1000, 5000),
    "sushi": partial(fit, rs.Mallows(), partial(read, "sushi.csv"), 1000, 100_000),
    "sushi-6": partial(fit, rs.Mallows(clusters=6), partial(read, "sushi.csv"), 200, 1000),
    "many-rankers": partial(fit, rs.Mallows(clusters=5), partial(made, 200_000, 10), 100, 100),
    "many-items": partial(fit, rs.Mallows(), partial(made, 20, 2000, 100), 200, 200),
    "importance": importance,
    "thurstone": partial(fit, rs.Thurstone(), partial(made, 100, 100), 1000, 1000),
    "partition-mallows": partial(fit, rs.PartitionMallows(10), partial(made, 20, 100), 1000, 1000),
    "wand": partial(fit, rs.Wand(), partial(made, 300, 10), 500, 500),
    "angle": partial(fit, rs.Angle(), partial(made, 20_000, 10), 1000, 1000),
    "angle-top": partial(fit, rs.Angle(), partial(made, 500, 10, 5), 500, 500),
    "reading": reading,
    "ratings-sweep": partial(fit, rs.Thurstone(factors=10), million, 10, 10),
    "movielens": partial(
        fit, rs.Mallows(clusters=5, alpha_rate=0.1), partial(read, "ml-latest-small"), 1000, 2000
    ),
}


def predictions_ess(fit: rs.Fit) -> float:
    """The median over pairs of items, of about the chance that a new ranker prefers one. That ignores labels."""
    rho, alpha, tau, n = *(fit.draws[name] for name in ("rho", "alpha", "tau")), fit.data.n_items
    order = np.random.default_rng(0).permutation(n)
    lead = alpha[..., None] / n * (rho[..., order[1:]] - rho[..., order[:-1]])
    chances = (tau[..., None] / (1 + np.exp(-lead))).sum(axis=2)
    return float(np.median(array_stats.ess(chances, chain_axis=0, draw_axis=1)))


def serve() -> None:
    for line in sys.stdin:
        name, seed = json.loads(line)
        result, seconds = timed(partial(WORK[name], seed))
        if name == "ratings-sweep":
            seconds = result.details["seconds"]["sweeps"] / result.details["sweeps"]
        print(json.dumps([seconds, predictions_ess(result) if name == "movielens" else 0]), flush=True)


def ask(server: subprocess.Popen, name: str, seed: int) -> list[float]:
    print(json.dumps([name, seed]), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def compare(earlier: str, names: list[str]) -> None:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    ours, theirs = (
        subprocess.Popen(
            [sys.executable, __file__],
            env=os.environ | {"PYTHONPATH": str(checkout), "RAYSAMPLERS_CACHE": f"{FOLDER.name}/{k}"},
            **pipes,
        )
        for k, checkout in enumerate([Path(__file__).parents[2], earlier])
    )
    header("Work", "Seconds", "Earlier", "Speed-up")
    with ours, theirs:
        for name in names:
            # The first turn compiles.
            turns = np.array([[ask(one, name, seed) for one in (ours, theirs)] for seed in range(TURNS + 1)])[
                1:
            ]
            seconds, ess = turns.transpose(2, 0, 1)
            row(
                name, *map(float, np.median(seconds, axis=0)), float(np.median(seconds[:, 1] / seconds[:, 0]))
            )
            if ess.any():
                now, before = map(float, ess.sum(axis=0) / seconds.sum(axis=0))
                row(f"{name}: ESS/s of predictions", now, before, now / before)


if __name__ == "__main__":
    if sys.argv[1:]:
        compare(sys.argv[1], sys.argv[2:] or list(WORK))
    else:
        serve()
