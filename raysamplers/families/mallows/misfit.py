"""The paper's misfit: how many of a ranker's preferences, stated or implied, a consensus reverses."""

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Entries
from raysamplers.kernels.constraints import PAIRS, POSITIONS, Classes, classify, new_classes
from raysamplers.kernels.jit import kernel, routine
from raysamplers.posterior.results import Results

_DRAWS = 5  # per chain


def mean_misfit(data: Rankings, results: Results, *, transitive: bool) -> float:
    """The rankers' total misfit to their own clusters, averaged over a few draws of each chain."""
    rho, entries, totals = results.draws["rho"], data.entries, []
    for chain, draws in enumerate(rho):
        chosen = draws[np.linspace(0, len(draws) - 1, _DRAWS).astype(int)] - 1
        counts = misfits(entries, np.concatenate(chosen), transitive, new_classes(rho.shape[3]))
        shares = results.arrays["membership"][chain] if rho.shape[2] > 1 else 1.0
        totals.append(
            entries.count @ (counts.reshape(len(counts), _DRAWS, -1).mean(axis=1) * shares).sum(axis=1)
        )
    return float(np.mean(totals))


@kernel
def misfits(entries: Entries, rho: np.ndarray, transitive: bool, classes: Classes) -> np.ndarray:
    """(row, consensus) counts. Without `transitive`, pairs count as stated, which suits those with cycles."""
    counts = np.zeros((len(entries.kind), len(rho)), np.int64)
    for row in range(len(counts)):
        first, end = entries.start[row], entries.start[row + 1]
        if entries.kind[row] != PAIRS:
            for k in range(len(rho)):
                counts[row, k] = _reversed_in_tiers(entries, row, rho[k])
        elif transitive:
            size = classify(entries, row, classes)
            beats, item_of = np.zeros((size, size), np.uint8), np.zeros(size, np.int64)
            for e in range(first, end):
                winner, loser = classes.of_item[entries.item[e]], classes.of_item[entries.place[e]]
                beats[winner, loser], item_of[winner], item_of[loser] = 1, entries.item[e], entries.place[e]
            _close(beats)
            for a in range(size):
                for b in range(size):
                    if beats[a, b]:
                        for k in range(len(rho)):
                            counts[row, k] += rho[k, item_of[a]] > rho[k, item_of[b]]
        else:
            for e in range(first, end):
                for k in range(len(rho)):
                    counts[row, k] += rho[k, entries.item[e]] > rho[k, entries.place[e]]
    return counts


@routine
def _close(beats: np.ndarray) -> None:
    for via in range(len(beats)):
        for a in range(len(beats)):
            if beats[a, via]:
                for b in range(len(beats)):
                    beats[a, b] |= beats[via, b]


@routine
def _reversed_in_tiers(entries: Entries, row: int, rho: np.ndarray) -> int:
    first, end, total, blanks_before = entries.start[row], entries.start[row + 1], 0, 0
    for e in range(first, end):
        own = rho[entries.item[e]]
        blanks_before += own
        for later in range(e + 1, end):
            related = len(entries.group) == 0 or entries.group[e] == entries.group[later]
            total += related and entries.place[later] > entries.place[e] and rho[entries.item[later]] < own
    size = end - first
    if entries.kind[row] == POSITIONS and size > 0 and entries.place[end - 1] < size:
        # A top-k list also prefers each of its items to every blank one.
        total += blanks_before - size * (size - 1) // 2
    return total
