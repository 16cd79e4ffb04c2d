"""The Mallows sampler beside BayesMallows, on one core each, with the same data, priors and ESS estimator.

    python scripts/benchmarks/mallows.py [compile] [ess] [sweep] [importance] [movielens]

Our times cover the whole fit but for diagnostics, the search for a start included. The peer's cover only its
compiled sampler, at the best of a few tunings. Without R's BayesMallows its column stays empty.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

CORES = sorted(os.sched_getaffinity(0))
os.sched_setaffinity(0, CORES[-1:])  # before any library counts the cores

import numpy as np
import peer
import polars as pl
from arviz_stats.base import array_stats
from common import QUIET, header, public, row, timed

import raysamplers as rs
from raysamplers.data import holdout
from raysamplers.workflow import comparison

PRIOR = {"alpha_rate": 0.1}
# The leap, proposal and step for alpha that did best among those tried on each data set.
TUNINGS = {
    "potato_visual": [("ls", 1, 0.15), ("swap", 2, 0.15), ("swap", 1, 0.15)],
    "beach": [("ls", 1, 0.1), ("ls", 2, 0.1)],
    "sushi": [("ls", 1, 0.028)],
}
NAN, TURNS = float("nan"), 3


def worst_ess(series: np.ndarray) -> float:
    """Over the columns that move in at least 1% of the draws; the ESS of a rarer move is mostly noise."""
    moving = [column for column in series.T if (column != np.median(column)).mean() >= 0.01]
    return min(float(array_stats.ess(column[None].astype(float))) for column in moving)


def peer_settings(
    data: rs.Rankings, distance: str, clusters: int, tuning: tuple[str, int, float]
) -> dict[str, object]:
    proposal, leap, alpha_sd = tuning
    model = {"n": data.n_items, "distance": distance, "clusters": clusters, **PRIOR}
    return model | {"proposal": proposal, "leap": leap, "alpha_sd": alpha_sd}


def compile_time() -> None:
    """On two cores, beside the bare imports in place of the peer."""

    def seconds(*words: object) -> float:
        command, two_cores = [sys.executable, *map(str, words)], lambda: os.sched_setaffinity(0, CORES[-2:])
        return timed(
            lambda: subprocess.run(command, env=caches, check=True, capture_output=True, preexec_fn=two_cores)
        )[1]

    fit = "-m", "raysamplers", "fit", Path(__file__).parents[2] / "examples/nfl_rankings.csv", "--seed", 1
    fit = *fit, "--model", "mallows"
    with tempfile.TemporaryDirectory() as empty:
        caches = {**os.environ, "NUMBA_CACHE_DIR": empty, "RAYSAMPLERS_CACHE": empty}
        first = seconds(*fit)
        turns = [(seconds(*fit), seconds("-c", "import numpy, numba, polars")) for _ in range(7)]
    later, unit = map(float, np.median(turns, axis=0))
    row(
        "The README's fit, with an empty cache",
        "s, beside the imports",
        first,
        unit,
        first / unit,
        "at most 45",
    )
    row("The same afterwards", "s, beside the imports", later, unit, later / unit, "at most 4.5")


def fitting_seconds(fit: rs.Fit) -> float:
    """The whole fit but for diagnostics."""
    return fit.details["seconds"]["total"] - fit.details["seconds"]["diagnostics"]


def in_turns(ours: Callable[[], float], theirs: Callable[[], float]) -> tuple[float, float]:
    """The median of each. The machine's speed drifts, so our short runs stand on both sides of the peer's."""
    own, other = [], []
    for _ in range(TURNS):
        own += [ours(), ours()]
        other.append(theirs() if peer.version() else NAN)
        own += [ours(), ours()]
    return float(np.median(own)), float(np.median(other))


def ess() -> None:
    for name, target in (("potato_visual", 500), ("beach", 400)):
        for distance in ("footrule", "kendall"):
            _ess(name, distance, slice(None), target)
    _ess("sushi", "footrule", slice(1), 1000)


def _ess(name: str, distance: str, columns: slice, target: int) -> None:
    data, model = rs.read(public(f"{name}.csv")), rs.Mallows(distance, **PRIOR)
    iterations, thin = {"potato_visual": (600_000, 5), "beach": (200_000, 5), "sushi": (10_000, 1)}[name]

    def our_rate() -> float:
        fit = model.fit(data, chains=1, draws=30_000 if name == "beach" else 300_000, **QUIET)
        series = np.column_stack([fit.draws["alpha"][0], fit.draws["rho"][0, :, 0]])
        return worst_ess(series[:, columns]) / fitting_seconds(fit)

    def their_rate(tuning: tuple[str, int, float]) -> float:
        settings = peer_settings(data, distance, 1, tuning)
        seconds, series = peer.run(
            "sample", {"data": peer.as_table(data)}, iterations=iterations, thin=thin, **settings
        )
        return worst_ess(series[len(series) // 50 :, columns]) / seconds["sampling"]

    our_rate()
    best = max(TUNINGS[name], key=their_rate) if peer.version() else TUNINGS[name][0]
    ours, theirs = in_turns(our_rate, partial(their_rate, best))
    what = "alpha" if name == "sushi" else "worst"
    row(f"{name.split('_')[0].title()}, {distance}", f"{what} ESS/s", ours, theirs, ours / theirs, target)


def sweep() -> None:
    data = rs.read(public("sushi.csv"))
    settings = peer_settings(data, "footrule", 6, TUNINGS["sushi"][0]) | {"iterations": 1500, "thin": 1}

    def our_seconds() -> float:
        details = rs.Mallows(clusters=6).fit(data, chains=1, warmup=200, draws=3000, **QUIET).details
        return details["seconds"]["sweeps"] / details["sweeps"]

    our_seconds()
    ours, theirs = in_turns(
        our_seconds,
        lambda: peer.run("sample", {"data": peer.as_table(data)}, **settings)[0]["sampling"] / 1500,
    )
    row("Sushi, six clusters", "µs a sweep", ours * 1e6, theirs * 1e6, theirs / ours, 100)


def importance() -> None:
    def our_seconds() -> float:
        with tempfile.TemporaryDirectory() as os.environ["RAYSAMPLERS_CACHE"]:
            seconds = timed(lambda: rs.log_partition(100, range(1, 12), method="importance", samples=32_768))[
                1
            ]
        del os.environ["RAYSAMPLERS_CACHE"]
        return seconds / 11 / 32_768

    our_seconds()
    ours, theirs = in_turns(
        our_seconds, lambda: peer.run("importance", {}, n=100, samples=1000)[0]["sampling"] / 11_000
    )
    row("Importance sampling, n = 100", "µs a sample", ours * 1e6, theirs * 1e6, theirs / ours, 100)


def movielens() -> None:
    split = holdout.split(rs.read(public("ml-latest-small"), top_items=200), 0.2, 0, most=1)
    model, goal, theirs = rs.Mallows(clusters=5, **PRIOR), 0.85, {"setup": NAN, "sampling": NAN}
    if peer.version():
        table, asked = peer.as_table(split.training), split.questions
        # The peer knows only rankers who state a preference; the others' questions are left out for both.
        stating = split.training.to_polars().filter(pl.col("rank") > 1)["ranker"].unique(maintain_order=True)
        split = holdout.Split(
            split.training, split.newcomers, asked.filter(pl.col("ranker").is_in(stating.implode()))
        )
        numbers = {
            "ranker": stating.to_list(),
            "item_a": split.training.items,
            "item_b": split.training.items,
        }
        asked = split.questions.select(
            pl.col(name).replace_strict(labels, range(1, len(labels) + 1)) for name, labels in numbers.items()
        )
        files = {
            "data": table,
            "questions": asked,
            "log_z": rs.log_partition(200, np.linspace(0.01, 20, 200)).to_polars(),
        }
        settings = peer_settings(split.training, "footrule", 5, ("ls", 20, 0.05))  # the paper's tuning
        theirs, chance = peer.run("predict", files, iterations=30_000, thin=100, **settings)
        goal = float(comparison.accuracy(chance[:, 0]))
    comparison.answer(model.fit(split.training, chains=1, warmup=100, draws=100, **QUIET), split, 4)
    for length in (2, 4, 8, 16, 32, 64, 128, 256):
        fit = model.fit(split.training, chains=1, warmup=length, draws=length, **QUIET)
        chance, predicting = timed(lambda: comparison.answer(fit, split, 4 * length))  # noqa: B023
        if comparison.accuracy(chance) >= goal:
            ours, name = (
                fitting_seconds(fit) + predicting,
                f"MovieLens, five clusters, to accuracy {goal:.3f}",
            )
            row(name, "s, with prediction", ours, theirs["sampling"], theirs["sampling"] / ours, 1000)
            row(
                "The same, with the peer's set-up",
                "s",
                ours,
                sum(theirs.values()),
                sum(theirs.values()) / ours,
                "",
            )
            return
    row(f"MovieLens, five clusters: accuracy {goal:.3f} not reached", "", "", "", "", 1000)


if __name__ == "__main__":
    parts = {
        "compile": compile_time,
        "ess": ess,
        "sweep": sweep,
        "importance": importance,
        "movielens": movielens,
    }
    header(
        "Work", "Measure", "raysamplers", f"BayesMallows {peer.version() or '(absent)'}", "Ratio", "Target"
    )
    for part in sys.argv[1:] or parts:
        parts[part]()
