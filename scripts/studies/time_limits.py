"""Whether large inputs keep to a time limit: python -m scripts.studies.time_limits [--limit 20] [CASE ...].

Each case is fitted and then reported on. Seconds leave out compiling.
"""

import argparse
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import raysamplers as rs
from raysamplers.engine import clock
from scripts.benchmarks.common import QUIET, header, public, row


def league(games: int, players: int) -> rs.Rankings:
    """Random pairings. The players' strengths are standard normal."""
    rng = np.random.default_rng(1)
    strength, a = rng.normal(size=players), rng.integers(players, size=games)
    b = (a + rng.integers(1, players, games)) % players
    won = strength[a] - strength[b] > rng.normal(0, np.sqrt(2), games)
    return rs.Rankings.from_pairs(
        {"winner": np.where(won, a, b), "loser": np.where(won, b, a)}, range(players)
    )


def genes(lists: int, items: int) -> rs.Rankings:
    """Noisy copies of one order."""
    noise = np.random.default_rng(1).normal(np.arange(items), items / 3, (lists, items))
    return rs.Rankings.from_orders(noise.argsort(axis=1).astype(str).tolist())


CASES: dict[str, tuple[rs.Model, Callable[[], rs.Rankings]]] = {
    "games": (rs.Thurstone(), lambda: league(300_000, 3000)),
    "genes": (rs.Mallows(), lambda: genes(10, 5000)),
    "films": (rs.Mallows(), lambda: rs.read(public("ml-latest-small"))),
    "ballots": (rs.Wand(), lambda: rs.read(public("meath.soi"))),
    "ratings": (rs.Thurstone(factors=10), lambda: rs.read(public("ml-latest-small"))),
    "groups": (rs.Mallows("kendall", 4), lambda: rs.read(public("meath.soi"))),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--limit", type=float, default=20)
    asked = parser.parse_args()
    warnings.simplefilter("ignore", rs.ConvergenceWarning)
    header("Case", "Model", "Seconds", "Warm-up", "Draws", "Verdict", "Seconds for the report")
    for name in asked.cases:
        model, data = CASES[name][0], CASES[name][1]()
        began = clock.now()
        fit = model.fit(data, time_limit=asked.limit, **QUIET)
        fitted = clock.now()
        with tempfile.TemporaryDirectory() as folder:
            fit.report(Path(folder, "report.html"))
        length = fit.settings["warmup"], fit.settings["draws"]
        row(name, repr(model), fitted - began, *length, fit.verdict.split(" (")[0], clock.now() - fitted)


if __name__ == "__main__":
    main()
