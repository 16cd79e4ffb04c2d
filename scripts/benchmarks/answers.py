"""The seconds from a file to a converged answer, beside a peer's (`pip install choix evalica kickscore myfm`).

    python scripts/benchmarks/answers.py [survey] [election] [genes] [league] [votes] [ratings]

Ours is `rs.fit(rs.read(file))` on two cores, once compiled, with its diagnostics and resamples. A peer is charged only
for its fitting.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import contests
import numpy as np
import peer
import polars as pl
import ratings
from arviz_stats.base import array_stats
from common import QUIET, header, public, row, timed

import raysamplers as rs

CHAINS, ESS, R_HAT = 4, 400, 1.01
LONGEST = 30.0  # seconds: no further round of BayesMallows follows one that took so long


def bayesmallows(distance: str, leap: int, alpha_sd: float, data: rs.Rankings) -> tuple[str, float, str]:
    """Four chains, two at a time, doubled until they pass our test. Only the last round is charged."""
    table = data.to_polars().pivot("item", index="ranker", values="rank").select(data.items)
    table = table[np.repeat(np.arange(table.height), data.entries.count)]
    settings = {"n": data.n_items, "distance": distance, "clusters": 1, "alpha_rate": 1 / data.n_items}
    settings |= {"proposal": "ls", "leap": leap, "alpha_sd": alpha_sd}

    def chain(thin: int, seed: int) -> tuple[dict[str, float], np.ndarray]:
        return peer.run("sample", {"data": table}, iterations=500 * thin, thin=thin, seed=seed, **settings)

    for doubling in range(20):
        with ThreadPoolExecutor(2) as pool:
            runs = list(pool.map(partial(chain, 2**doubling), range(CHAINS)))
        seconds = sum(own["sampling"] for own, _ in runs) / 2
        series = np.stack([own[100:] for _, own in runs]).astype(float)
        series = series[..., series.std(axis=(0, 1)) > 0]
        axes = {"chain_axis": 0, "draw_axis": 1}
        r_hat, ess = np.nanmax(array_stats.rhat(series, **axes)), np.nanmin(array_stats.ess(series, **axes))
        if (passed := r_hat <= R_HAT and ess >= ESS) or seconds > LONGEST:
            break
    return (
        "BayesMallows",
        seconds,
        f"{'Converged' if passed else 'Not converged'} (R-hat {r_hat:.2f}, ESS {ess:.0f})",
    )


def kickscore(_: rs.Rankings) -> tuple[str, float, str]:
    games = pl.read_csv(public("nfl_1975_1999.csv"), try_parse_dates=True)
    peer.kickscore_chances(games.head(100), games.head(0), True)  # compiles
    return (
        "kickscore",
        timed(lambda: peer.kickscore_chances(games, games.head(0), True))[1],
        "Kernels set by hand",
    )


def bootstrap(_: rs.Rankings) -> tuple[str, float, str]:
    name, each = min(contests.peers().items(), key=lambda own: own[1])
    return name, ESS * each / 2, f"{ESS} bootstrap replicates, as if on two cores"


def myfm(_: rs.Rankings) -> tuple[str, float, str]:
    return "myfm", ratings.peers(ratings.movielens(), 0, 300)[1], "One chain of 300 sweeps, without a verdict"


JOBS = {
    "survey": ("sushi.csv", partial(bayesmallows, "kendall", 1, 0.028)),
    "election": ("dublin_west.soi", partial(bayesmallows, "kendall", 1, 0.015)),
    "genes": ("prostate_genes.csv", partial(bayesmallows, "kendall", 40, 0.95)),
    "league": ("nfl_1975_1999.csv", kickscore),
    "votes": ("arena_2024.csv", bootstrap),
    "ratings": ("ml-latest-small", myfm),
}


def answer(file: str, **options: float) -> rs.Fit:
    return rs.fit(rs.read(public(file)), **QUIET, **options)


if __name__ == "__main__":
    header("Job", "Model", "Seconds", "Verdict", "Peer", "Seconds", "Its answer")
    for job in sys.argv[1:] or JOBS:
        file, rival = JOBS[job]
        answer(file, time_limit=10)  # compiles
        fit, seconds = timed(partial(answer, file))
        row(job, repr(fit.model), seconds, fit.verdict, *rival(fit.data))
