"""The Arena votes, beside bootstrapped Bradley-Terry fits (`pip install choix evalica`), and large leagues.

    python scripts/benchmarks/contests.py

An interval from so many effective draws is as precise as one from so many bootstrap replicates, so the peers are timed
on some replicates and charged for as many as our smallest ESS. They resample the counts, which is their quickest way.
"""

import json
import resource
import subprocess
import sys
import time

import numpy as np
from common import QUIET, header, public, row, simulated_league

import raysamplers as rs
from raysamplers.data.rows import with_counts

REPLICATES = 100


def votes() -> rs.Rankings:
    return rs.read(public("arena_2024.csv"))


def ours(times: int) -> None:
    data = votes()
    data = with_counts(data, times * data.entries.count)
    rs.Thurstone().fit(data, 1, 1, 8, **QUIET)  # loads the kernels
    began, used = time.perf_counter(), time.process_time()
    fit = rs.Thurstone().fit(data, **QUIET)
    seconds, peak = (
        (time.perf_counter() - began, time.process_time() - used),
        resource.getrusage(resource.RUSAGE_SELF),
    )
    ess = fit.diagnostics().filter(parameter="score")["ess"].min()
    print(
        json.dumps([f"{data.n_rankers:,}", fit.verdict.split(" (")[0], ess, *seconds, peak.ru_maxrss / 1e6])
    )


def peers() -> dict[str, float]:
    """CPU seconds a replicate. A tie is half a win for each side."""
    import choix
    import evalica

    data, rng = votes(), np.random.default_rng(1)
    (counts, _, _, first, second, _), n, tied = data.entries, data.n_items, data.tied
    sides, outcomes = (
        (first.tolist(), second.tolist()),
        [evalica.Winner.Draw if own else evalica.Winner.X for own in tied],
    )

    def by_choix(weights: np.ndarray) -> None:
        wins = np.zeros((n, n))
        np.add.at(wins, (first, second), weights * (1 - tied / 2))
        np.add.at(wins, (second, first), weights * tied / 2)
        choix.ilsr_pairwise_dense(wins)

    def by_evalica(weights: np.ndarray) -> None:
        evalica.bradley_terry(*sides, outcomes, weights=weights.tolist(), limit=1000)

    found = {}
    for name, fit in (("choix", by_choix), ("evalica", by_evalica)):
        began = time.process_time()
        for _ in range(REPLICATES):
            fit(rng.multinomial(data.n_rankers, counts / data.n_rankers).astype(float))
        found[name] = (time.process_time() - began) / REPLICATES
    return found


def league(games: int, players: int) -> None:
    """A default fit, and how often its intervals cover the planted strengths."""
    data, strength = simulated_league(games, players)
    fit, truth = rs.Thurstone().fit(data, **QUIET), strength - strength.mean()
    lower, upper = np.quantile(fit.draws["score"][:, :, 0], [0.025, 0.975], axis=(0, 1))
    seconds, cover = fit.details["seconds"], ((lower < truth) & (truth < upper)).mean()
    row(games, players, fit.verdict, seconds["total"], 1e3 * seconds["sweeps"] / fit.details["sweeps"], cover)


if __name__ == "__main__" and len(sys.argv) > 1:
    ours(int(sys.argv[1]))
elif __name__ == "__main__":
    header("Votes", "Verdict", "Smallest ESS of a score", "Seconds", "CPU s", "Peak GB")
    scripts = ([sys.executable, __file__, times] for times in ("1", "100"))
    runs = [
        json.loads(subprocess.run(own, capture_output=True, text=True, check=True).stdout) for own in scripts
    ]
    for run in runs:
        row(*run)
    header("Peer", "CPU s for as many replicates", "Over ours")
    for name, each in peers().items():
        row(name, each * runs[0][2], each * runs[0][2] / runs[0][4])
    header("Games", "Players", "Verdict", "Seconds", "ms a sweep", "Cover of 95% intervals")
    league(30_000, 300)
    league(300_000, 3000)
