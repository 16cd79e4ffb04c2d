"""Whether large inputs keep to a time limit: python -m scripts.studies.time_limits [--limit 20] [CASE ...].

Seconds leave out compiling.
"""

import argparse
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import raysamplers as rs
from raysamplers.engine import clock
from scripts.benchmarks.common import QUIET, header, public, row, simulated_league, simulated_ratings


def genes(lists: int, items: int) -> rs.Rankings:
    """Noisy copies of one order."""
    noise = np.random.default_rng(1).normal(np.arange(items), items / 3, (lists, items))
    return rs.Rankings.from_orders(noise.argsort(axis=1).astype(str).tolist())


def votes(pairings: int, items: int, each: int) -> rs.Rankings:
    """A league with so many votes in every row."""
    entries = simulated_league(pairings, items)[0].entries
    table = {"winner": entries.item, "loser": entries.place, "count": np.full(pairings, each)}
    return rs.Rankings.from_pairs(table, range(items))


def simulated(rankers: int, items: int, kind: str, size: int | None = None) -> Callable[[], rs.Rankings]:
    return lambda: rs.Thurstone().simulate(rankers, items, kind=kind, size=size, seed=1).data


def file(name: str, **options: str) -> Callable[[], rs.Rankings]:
    return lambda: rs.read(public(name), **options)


FAMILIES = rs.Mallows(), rs.Thurstone(), rs.PartitionMallows(3), rs.Wand(), rs.Angle()
RATERS = *FAMILIES, rs.Thurstone(factors=10)
REPORTED = {
    "games": ([rs.Thurstone()], lambda: simulated_league(300_000, 3000)[0]),
    "genes": ([rs.Mallows()], lambda: genes(10, 5000)),
    "films": ([rs.Mallows(), rs.Thurstone(factors=10)], file("ml-latest-small")),
    "voters": ([rs.Wand(), rs.Mallows("kendall", 4)], file("meath.soi")),
}
# The largest public file of each kind, and simulated data of ten times its size.
CASES = REPORTED | {
    "complete": (FAMILIES, file("sushi.csv")),
    "complete-10": (FAMILIES, simulated(50_000, 10, "complete")),
    "ballots": (FAMILIES, file("meath.soi")),
    "ballots-10": (FAMILIES, simulated(640_000, 14, "top", 5)),
    "lists": (FAMILIES, file("prostate_genes.csv")),
    "lists-10": (FAMILIES, simulated(5, 890, "top", 250)),
    "races": (FAMILIES, file("nascar_2002.csv", unranked="unseen")),
    "races-10": (FAMILIES, simulated(360, 87, "subset", 43)),
    "tasks": (RATERS, file("issues_best_worst.csv")),
    "tasks-10": (RATERS, simulated(3500, 13, "best-worst", 13)),
    "pairs": (FAMILIES, file("arena_2024.csv")),
    "pairs-10": (FAMILIES, lambda: votes(80_000, 400, 200)),
    "ratings": (FAMILIES[1:], file("ml-latest-small")),
    "ratings-10": (RATERS, lambda: rs.Rankings.from_ratings(simulated_ratings(6700, 9000, 1_000_000))),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--limit", type=float, default=20)
    asked = parser.parse_args()
    warnings.simplefilter("ignore", rs.ConvergenceWarning)
    header("Case", "Model", "Seconds", "Warm-up", "Draws", "Verdict", "Seconds for the report")
    for name in asked.cases:
        models, data = CASES[name][0], CASES[name][1]()
        for model in models:
            row(name, repr(model), *measured(model, data, asked.limit, name in REPORTED))


def measured(model: rs.Model, data: rs.Rankings, limit: float, reporting: bool) -> list[object]:
    began = clock.now()
    try:
        fit = model.fit(data, time_limit=limit, **QUIET)
    except rs.InputError as error:
        return [clock.now() - began, "", "", f"Refused: {str(error)[:50]}"]
    fitted = clock.now()
    found = [fitted - began, fit.settings["warmup"], fit.settings["draws"], fit.verdict.split(" (")[0]]
    if reporting:
        with tempfile.TemporaryDirectory() as folder:
            fit.report(Path(folder, "report.html"))
        found.append(clock.now() - fitted)
    return found


if __name__ == "__main__":
    main()
