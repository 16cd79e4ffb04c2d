"""The sampler for top-k lists under Kendall, of any length and on any number of items.

Let V be the number of pairs that a list decides against the consensus, and Z(m) the normaliser for m items. The
unlisted items sum out to Z(n - k), so the list's probability is exp(-rate V) Z(n - k) / Z(n). All rankers together are
then a table of who beat whom, on which the consensus moves as for complete rankings, and a curve of their own.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Entries
from raysamplers.families.mallows.clusters import log_z, update_alpha
from raysamplers.families.mallows.consensus import Tables, update_consensus
from raysamplers.families.mallows.normalizers.curves import log_rate_range, tabulate, through
from raysamplers.families.mallows.state import Curve, Statistics, record
from raysamplers.families.mallows.summed.scales import Stretch, warming
from raysamplers.kernels.casts import i64
from raysamplers.kernels.distances import KENDALL
from raysamplers.kernels.jit import kernel, loop
from raysamplers.kernels.rng import restart

MOST_ITEMS = 4000  # the table takes 8 bytes a pair
_NUDGE = 0.01


class Margins(NamedTuple):
    """All that the lists say."""

    lead: np.ndarray  # (a, b): the rankers who put a before b, less those who put b before a
    rankers: int
    undecided: float  # pairs of two unlisted items, over all rankers
    curve: Curve  # log Z(n) - log Z(n - k), averaged over the rankers


def log_factorials(n: int, rates: np.ndarray) -> np.ndarray:
    """(..., m): log Z(m) at each rate, for m from 0 to n."""
    rates = np.maximum(rates, 1e-100)[..., None]
    logs = np.log(np.expm1(-rates * np.maximum(np.arange(n + 1), 1)) / np.expm1(-rates))
    return np.asarray(logs.cumsum(axis=-1))


def make_margins(data: Rankings) -> Margins:
    """For data that are all top-k lists."""
    n, entries = data.n_items, data.entries
    unlisted = n - np.diff(entries.start)
    share = np.bincount(unlisted, entries.count, n + 1) / data.n_rankers

    def mean(rates: np.ndarray) -> np.ndarray:
        logs = log_factorials(n, rates)
        return np.asarray(((logs[:, -1:] - logs) * share).sum(axis=1))

    curve = through(*tabulate(mean, *log_rate_range(KENDALL, n)), n)._replace(
        at_zero=float(mean(np.zeros(1))[0])
    )
    wins = _wins(entries, n)
    return Margins(
        wins - wins.T, data.n_rankers, float(entries.count @ (unlisted * (unlisted - 1) / 2)), curve
    )


@kernel
def _wins(entries: Entries, n: int) -> np.ndarray:
    """A listed item beats every item but those listed before it."""
    wins, listed = np.zeros((n, n)), np.zeros(n)
    for row in range(len(entries.count)):
        for e in range(entries.start[row], entries.start[row + 1]):
            listed[entries.item[e]] += entries.count[row]
            for earlier in range(entries.start[row], e):
                wins[entries.item[e], entries.item[earlier]] -= entries.count[row]
    for a in range(n):
        for b in range(n):
            wins[a, b] += listed[a]
    return wins


def against(margins: Margins, rho: np.ndarray) -> float:
    """The rankers' total V."""
    n, agreement = len(rho), float(margins.lead.sum(where=rho[:, None] < rho))
    return (margins.rankers * (n * (n - 1) / 2) - margins.undecided - agreement) / 2


@loop
def run_sweeps(run: Stretch, margins: Margins, statistics: Statistics, tables: Tables) -> None:
    """`tables.cost` is `margins.lead`, in which an undecided pair counts half for either side."""
    spec, clusters, rankers = run.spec, run.clusters, float(margins.rankers)
    n = clusters.rho.shape[1]
    for step in range(len(run.slots)):
        sweep, alpha = run.first + step, clusters.alpha[0]
        restart(tables.rng, run.key, sweep, 0)
        clusters.alpha[0] *= warming(spec, rankers, sweep)
        update_consensus(spec, statistics, clusters, i64(0), sweep, tables)
        clusters.alpha[0], clusters.distance[0] = alpha, clusters.distance[0] - margins.undecided / 2
        update_alpha(spec, margins.curve, clusters, i64(0), rankers, tables.rng)
        # The unlisted items' expected distance is minus the slope of log Z(n - k).
        x = max(math.log(clusters.alpha[0] / n), run.curve.knots[0] + 1.0)
        for side in (-1.0, 1.0):
            at = x + side * _NUDGE
            rest = log_z(run.curve, at, math.exp(at)) - log_z(margins.curve, at, math.exp(at))
            clusters.distance[0] -= side * rankers * rest / (2.0 * math.exp(x) * math.sinh(_NUDGE))
        record(clusters, run.slots[step], run.trace)
