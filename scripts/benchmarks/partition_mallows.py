"""Times a Partition-Mallows sweep beside an iteration of the R package PAMA, in CPU time on one core each.

    python scripts/benchmarks/partition_mallows.py

R must be able to load PAMA; set R_LIBS if it is in a library of its own. Both sides get the same complete
rankings, and neither is charged for its start-up. The two log-likelihoods are compared as well.
"""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import raysamplers as rs
from raysamplers.engine.session import local_session
from raysamplers.engine.workers import Chains

# Items, rankers, relevant items, and the iterations that the peer is timed over.
CASES = [(30, 10, 16, 40), (100, 10, 10, 10), (100, 20, 10, 6), (300, 10, 10, 2)]
SWEEPS = 1000
PEER = """
suppressMessages(library(PAMA))
given <- commandArgs(TRUE)
ranks <- unname(as.matrix(read.table(given[1]))); relevant <- as.integer(given[2]); more <- as.integer(given[3])
state <- scan(given[4], quiet = TRUE); n <- nrow(ranks)
seconds <- function(iter) sum(system.time(PAMA.B(ranks, relevant, iter = iter, init = "mean"))[1:2])
set.seed(1); invisible(seconds(1))
each <- sapply(seq_len(ncol(ranks)), function(k) PAMAlike(ranks[, k], state[1:n], state[n + 1], state[n + 1 + k]))
cat("\\n", (seconds(1 + more) - seconds(1)) / more, format(sum(each), digits = 12))
"""


def ours(data: rs.Rankings, relevant: int) -> tuple[float, float, np.ndarray]:
    """Seconds per sweep after warm-up; the last log-likelihood; and its state in the peer's terms."""
    with local_session(1, 1) as session:
        sampler = rs.PartitionMallows(relevant, spam=0).prepare(data, SWEEPS, session, 4).sampler
    chains = Chains(sampler, data, 0, {0: sampler.start(0)})
    chains.advance(0, np.full(SWEEPS, -1))
    began = time.process_time()
    chains.advance(SWEEPS, np.arange(SWEEPS))
    seconds, last = (time.process_time() - began) / SWEEPS, chains.current()[0]
    return seconds, last["log_likelihood"][0], np.concatenate([last["role"] + 1, last["phi"], last["gamma"]])


def peer(rankings: np.ndarray, relevant: int, iterations: int, state: np.ndarray) -> list[float] | None:
    """Seconds per iteration and the state's log-likelihood, or None if R cannot load the package."""
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(PAMA)"], capture_output=True).returncode
    ):
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, ranks, values = (Path(folder, name) for name in ("peer.R", "ranks.txt", "state.txt"))
        script.write_text(PEER)
        np.savetxt(ranks, rankings.T, "%d")
        np.savetxt(values, state)
        command = ["Rscript", script, ranks, str(relevant), str(iterations), values]
        printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return [float(word) for word in printed.split()[-2:]]


if __name__ == "__main__":
    for items, rankers, relevant, iterations in CASES:
        gamma = np.where(np.arange(rankers) < rankers / 2, 0.1, np.linspace(1.5, 3.5, rankers))
        truth = rs.PartitionMallows(relevant, spam=0).simulate(rankers, items, seed=1, gamma=gamma, phi=0.6)
        seconds, value, state = ours(truth.data, relevant)
        found = peer(truth.rankings, relevant, iterations, state)
        text = f"{items} items, {rankers} rankers, {relevant} relevant: {seconds * 1e6:,.0f} us a sweep"
        if found is None:
            print(f"{text}; R cannot load PAMA, so there is no ratio")
        else:
            print(
                f"{text}; PAMA {found[0] * 1e3:,.0f} ms; {found[0] / seconds:,.0f}x. "
                f"Log-likelihood {value:.4f}; PAMA {found[1]:.4f}",
                flush=True,
            )
