"""Default fits of five models to eight real data sets: python -m scripts.studies.panel [--seeds 1 2 3]."""

import argparse
import statistics
from pathlib import Path

import polars as pl

import raysamplers as rs
from raysamplers.options import TIME_LIMIT
from scripts.benchmarks.common import QUIET, header, public, row

DATA = ("occupations", "genres", "gaming", "nba_2011", "nfl_rankings", "roskam", "beach", "nascar_2002")
# Further data, which run only when `--data` names them.
OTHERS = ("potato_visual", "lunch_survey", "orthodontics_rankings", "sushi-60", "sushi-300", "apa_1980")
MODELS = {
    "mallows": rs.Mallows(),
    "mallows-3": rs.Mallows(clusters=3),
    "thurstone": rs.Thurstone(mixture=True),
    "wand": rs.Wand(),
    "angle-3": rs.Angle(clusters=3),
}


def read(name: str) -> rs.Rankings:
    """One of the panel's data sets, or of the others."""
    if name.startswith("sushi-"):
        table = pl.read_csv(public("sushi.csv")).sample(int(name.removeprefix("sushi-")), seed=5)
        return rs.Rankings.from_ranks(table)
    file = f"{name}.soi" if name == "apa_1980" else f"{name}.csv"
    path = example if (example := Path("examples", file)).exists() else public(file)
    return rs.read(path, **({"unranked": "unseen"} if name == "nascar_2002" else {}))


def model_for(name: str, model: str) -> rs.Model:
    """WAND refuses to look for groups in the beach pairs, which were read off rankings."""
    return rs.Wand(cluster_rankers=False) if (name, model) == ("beach", "wand") else MODELS[model]


def main() -> None:
    """Prints a row for each fit, and a line for each seed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--data", nargs="+", choices=DATA + OTHERS, default=DATA)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--time-limit", type=float, default=TIME_LIMIT)
    asked = parser.parse_args()
    for seed in asked.seeds:
        header("Data", "Model", "Verdict", "Rounds", "Temperatures", "Seconds", "And to resample")
        results = [one(name, model, seed, asked.time_limit) for name in asked.data for model in asked.models]
        passed, seconds, resampling = zip(*results, strict=True)
        print(
            f"\nSeed {seed}: {sum(passed)} of {len(results)} converge, in {sum(seconds):,.0f} s, with a median of "
            f"{statistics.median(seconds):.1f} s. Resampling takes {sum(resampling):,.0f} s more."
        )


def one(name: str, model: str, seed: int, limit: float) -> tuple[bool, float, float]:
    """Whether the fit converges, the seconds until then, and those of resampling. Neither counts compiling."""
    fit = model_for(name, model).fit(read(name), time_limit=limit, **QUIET | {"seed": seed})
    resampling = fit.details["seconds"].get("resampling", 0.0)
    seconds = fit.details["seconds"]["total"] - resampling, resampling
    row(name, model, fit.verdict, len(fit.details["rounds"]), fit.settings.get("temperatures", 1), *seconds)
    return fit.verdict.startswith("Converged"), *seconds


if __name__ == "__main__":
    main()
