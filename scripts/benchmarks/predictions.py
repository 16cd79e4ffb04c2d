"""ESS/s of predictions on MovieLens, on one core. It uses only what every release has, so that any can be timed.

    python scripts/benchmarks/predictions.py [CHECKOUT ...]

Each checkout, such as a `git worktree` of an earlier release, is timed after this one.
"""

import os
import subprocess
import sys
from pathlib import Path

os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # before any library counts the cores

import numpy as np
from arviz_stats.base import array_stats
from common import QUIET, header, public, row, timed

import raysamplers as rs

PAIRS, SEEDS, SWEEPS = 200, (1, 2, 3), {"warmup": 1000, "draws": 2000}


def preferences(fit: rs.Fit) -> np.ndarray:
    """(chain, draw, pair): about the chance that a new user prefers one film to another. It ignores labels."""
    rho, alpha, tau = (fit.draws[name] for name in ("rho", "alpha", "tau"))
    first, second = np.random.default_rng(0).permuted(np.tile(np.arange(fit.data.n_items), (2, 1)), axis=1)[
        :, :PAIRS
    ]
    lead = alpha[..., None] / fit.data.n_items * (rho[..., second] - rho[..., first])
    return (tau[..., None] / (1 + np.exp(-lead))).sum(axis=2)[:, :, first != second]


def measure() -> None:
    data, model = rs.read(public("ml-latest-small"), top_items=200), rs.Mallows(clusters=5, alpha_rate=0.1)
    model.fit(data, chains=1, warmup=100, draws=100, **QUIET)
    found = []
    for seed in SEEDS:
        fit, seconds = timed(lambda: model.fit(data, chains=1, **SWEEPS, **QUIET | {"seed": seed}))  # noqa: B023
        ess = array_stats.ess(preferences(fit), chain_axis=0, draw_axis=1)
        found.append([seconds, np.median(ess), np.median(ess) / seconds, np.quantile(ess, 0.1) / seconds])
    row(Path(rs.__file__).parents[1].name, *map(float, np.mean(found, axis=0)))


if __name__ == "__main__":
    if sys.argv[1:] == ["--alone"]:
        measure()
    else:
        header("Checkout", "Seconds", "Median ESS", "Median ESS/s", "Lowest tenth's ESS/s")
        for checkout in (Path(__file__).parents[2], *sys.argv[1:]):
            subprocess.run(
                [sys.executable, __file__, "--alone"],
                env=os.environ | {"PYTHONPATH": str(checkout)},
                check=True,
            )
