"""The Thurstone sampler on one core: against BayesRankAnalysis, as the data grows, and without some moves.

The peer runs if R has it installed, or if BAYESRANKANALYSIS names its source folder.
"""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from arviz_stats.base import array_stats

import raysamplers as rs
from raysamplers.engine.workers import Chains
from raysamplers.families.thurstone.pilot import with_joint_moves
from raysamplers.families.thurstone.sampler import ThurstoneSampler, make_spec

PEER = """
arguments <- commandArgs(TRUE)
if (nzchar(Sys.getenv("BAYESRANKANALYSIS"))) {
  library(truncnorm); library(mvtnorm)
  for (file in Sys.glob(file.path(Sys.getenv("BAYESRANKANALYSIS"), "R", "*.R"))) source(file)
} else library(BayesRankAnalysis)
ranks <- as.matrix(read.table(arguments[1])); x <- scale(as.matrix(read.table(arguments[2])))
pairs <- array(NA, c(ncol(ranks), ncol(ranks), nrow(ranks)))
for (j in seq_len(nrow(ranks))) pairs[, , j] <- FullRankToPairComp(ranks[j, ])
seconds <- function(iterations) sum(system.time(
  BayesRankCovSimp(pairs, x, tau2.alpha = 1, tau2.beta = 100, iter.max = iterations, print.opt = 1e6))[1:2])
set.seed(1); invisible(seconds(3))
cat((seconds(33) - seconds(3)) / 30)
"""


def scenario(n: int, rankers: int, noise: float) -> tuple[rs.Rankings, np.ndarray, np.ndarray]:
    """The paper's second scenario, with its ranks and covariates as arrays too."""
    rng = np.random.default_rng(1)
    x = (
        rng.standard_normal((n, 3))
        @ np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(range(3), range(3)))).T
    )
    latent = x @ [3, 2, 1] + (x**2).sum(axis=1) + noise * rng.standard_normal((rankers, n))
    ranks = (-latent).argsort().argsort() + 1
    data = rs.Rankings.from_ranks(pl.from_numpy(ranks, orient="row"))
    return data.with_covariates(pl.DataFrame(x).with_columns(item=pl.Series(data.items))), ranks, x


def run(data: rs.Rankings, warmup: int, sweeps: int, **changes: Any) -> tuple[float, np.ndarray]:
    """CPU seconds per sweep, and the draws of the first effect."""
    spec, covariates = make_spec(rs.Thurstone(), data, warmup)
    sampler = ThurstoneSampler(spec._replace(**changes), 1)
    chain = Chains(sampler, data, 0, {0: sampler.start(0)})
    chain.advance(0, np.full(warmup, -1))
    began = time.thread_time()
    draws = chain.advance(warmup, np.arange(sweeps))[0]
    return (time.thread_time() - began) / sweeps, (draws["effect"][:, 0] @ covariates.rotation)[:, 0]


def peer(ranks: np.ndarray, x: np.ndarray) -> float | None:
    """CPU seconds per iteration of BayesRankAnalysis, if it runs."""
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, *tables = (Path(folder, name) for name in ("peer.R", "ranks", "x"))
        script.write_text(PEER)
        # The peer gives the best item the highest rank.
        for path, values in zip(tables, (ranks.shape[1] + 1 - ranks, x), strict=True):
            np.savetxt(path, values)
        one_core = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        done = subprocess.run(
            ["Rscript", script, *tables], capture_output=True, text=True, env=one_core, check=False
        )
    return None if done.returncode else float(done.stdout.split()[-1])


def strong_answers() -> None:
    """Sweeps per effective draw of the slowest score, without the joint moves and with them."""
    print("Sweeps per effective draw on strong answers, of 3,000: without the joint moves, and with them")
    for n, rankers, gap, kind in (
        (5, 1000, 20, "complete"),
        (30, 100, 20, "complete"),
        (30, 200, 3, "complete"),
        (6, 1000, 3, "pairs"),
    ):
        size, found = 1 if kind == "pairs" else None, []
        data = (
            rs.Thurstone().simulate(rankers, n, kind=kind, size=size, seed=1, score=-gap * np.arange(n)).data
        )
        plain = make_spec(rs.Thurstone(), data, 0)[0]
        for spec in (plain, with_joint_moves(plain)):
            sampler = ThurstoneSampler(spec, 1)
            chain = Chains(sampler, data, 0, {0: sampler.start(0)})
            score = chain.advance(0, np.arange(-400, 3000).clip(-1))[0]["score"][:, 0]
            centred = (score - score.mean(axis=1, keepdims=True)).T
            found.append(len(score) / min(array_stats.ess(own[None], method="bulk") for own in centred))
        print(f"  {n} items {gap} apart, {rankers:,} rankers, {kind}: {found[0]:,.0f} and {found[1]:.1f}")


def main() -> None:
    strong_answers()
    data, ranks, x = scenario(100, 100, 5)
    ours, theirs = run(data, 200, 3000)[0], peer(ranks, x)
    print(f"BARC, 100 items, 100 rankers, 3 covariates: {1e6 * ours:.0f} µs a sweep")
    if theirs is None:
        print(
            "  BayesRankAnalysis did not run. Install it in R, or set BAYESRANKANALYSIS to its source folder."
        )
    else:
        print(f"  BayesRankAnalysis: {1e3 * theirs:.0f} ms; ratio {theirs / ours:,.0f}")

    print("Cost per item and ranker, which is constant if a sweep is linear in both")
    for n, rankers in ((100, 100), (1000, 100), (3000, 100), (100, 1000), (100, 10_000)):
        seconds = run(scenario(n, rankers, 5)[0], 20, 30_000_000 // (n * rankers))[0]
        print(f"  {n:>6,} items, {rankers:>6,} rankers: {1e9 * seconds / (n * rankers):.1f} ns")

    print("Effective draws of the first effect per 1,000 sweeps; 50 items, 10 rankers")
    for noise in (5, 1, 0.1):
        data, found = scenario(50, 10, noise)[0], []
        for expand in (False, True):
            seconds, draws = run(data, 20_000, 60_000, expand=expand)
            found.append((1000 * array_stats.ess(draws[None], method="bulk") / len(draws), seconds))
        (plain, plain_cost), (expanded, cost) = found
        print(
            f"  noise {noise}: {expanded:.1f} with parameter expansion, {plain:.1f} without; "
            f"gain {expanded / plain:.1f}, or {expanded / cost * plain_cost / plain:.1f} per second"
        )


if __name__ == "__main__":
    main()
