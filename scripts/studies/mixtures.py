"""Default fits of hard cases: python -m scripts.studies.mixtures [occupations sushi dublin meath films films-5]."""

import sys

import numpy as np

import raysamplers as rs
from scripts.benchmarks.common import QUIET, header, public, row, timed

PRIORS = {"alpha_rate": 0.1, "psi": 10}
LENGTH = {"resamples": 0, "time_limit": 1200}  # one core then does as much as two do by default


def occupations() -> None:
    """Values that ignore labels, from a tempered run, and the evidence."""
    data = rs.read(public("occupations.csv"))
    fit = rs.Mallows(clusters=3, **PRIORS).fit(data, temperatures=8, **LENGTH, **QUIET)
    seconds = fit.details["seconds"]["total"]
    tau, (evidence, more) = fit.draws["tau"], timed(lambda: fit.log_evidence(progress=False))
    header("Verdict", "Sum of tau^2", "Sum of tau x alpha", "Seconds", "Evidence", "Seconds")
    squares, scale = ((tau * own).sum(axis=2).mean() for own in (tau, fit.draws["alpha"]))
    row(fit.verdict, f"{squares:.4f}", f"{scale:.3f}", seconds, str(evidence), more)


def seeds(data: rs.Rankings, clusters: int, count: int, distance: str = "footrule") -> None:
    """A row for each seed, and how far their weights are apart."""
    header("Seed", "Verdict", "Predictions", "Rounds", "Weights", "Seconds")
    weights = []
    for seed in range(1, count + 1):
        fit = rs.Mallows(distance, clusters, **PRIORS).fit(data, **LENGTH, **QUIET | {"seed": seed})
        weights.append(fit.draws["tau"].mean(axis=(0, 1)))
        predictions = fit.verdicts().row(-1)[1:]
        row(
            seed,
            fit.verdict,
            str(predictions),
            len(fit.details["rounds"]),
            str(weights[-1].round(3)),
            fit.details["seconds"]["total"],
        )
    print(f"\nThe weights agree within {np.ptp(weights, axis=0).max():.4f}.")


def meath() -> None:
    """One cluster and four under Kendall, with the log-likelihood of `map`."""
    data = rs.read(public("meath.soi"))
    for clusters in (1, 4):
        seeds(data, clusters, 3, "kendall")
        best, seconds = timed(
            lambda clusters=clusters: rs.Mallows("kendall", clusters, **PRIORS).map(data, **QUIET)
        )
        print(f"map: {best.log_likelihood:,.1f}, in {seconds:.0f} s.")


STUDIES = {
    "occupations": occupations,
    "sushi": lambda: seeds(rs.read(public("sushi.csv")), 6, 10),
    "dublin": lambda: seeds(rs.read(public("dublin_west.soi")), 4, 3),
    "meath": meath,
    "films": lambda: seeds(rs.read(public("ml-latest-small"), top_items=200), 1, 1),
    "films-5": lambda: seeds(rs.read(public("ml-latest-small"), top_items=200), 5, 3),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or STUDIES:
        STUDIES[name]()
