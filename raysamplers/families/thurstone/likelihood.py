"""The log-likelihood, by path sampling.

The probability of a ranker's answers is a normal integral with no closed form. With all scores at zero it is
the share of rankings that agree with the answers. As the scores grow from there, t * score, its logarithm
changes at the rate E[(z - t * score) . score], which the sampler estimates at quadrature points. A weight w
is the same as t = sqrt(w), so one path serves all three.
"""

import math

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import merge_identical
from raysamplers.data.storage import Entries
from raysamplers.families.thurstone.latent import neutral_scores
from raysamplers.families.thurstone.layout import Layout, make_layout
from raysamplers.families.thurstone.ranker_moves import centred_sums, wander
from raysamplers.families.thurstone.state import WEIGHTS, Choices, MoveWork, new_move_work
from raysamplers.kernels.casts import boolean, i64
from raysamplers.kernels.constraints import PAIRS, Classes, new_classes, random_compatible_ranking
from raysamplers.kernels.jit import kernel
from raysamplers.kernels.rng import new_stream, restart

_POINTS = 12, 3  # on the path's first leg, and on each later one
_SETTLING = 6
_COUNTING = 64  # random rankings per walk, to count those that agree with a ranker's pairs


def log_likelihood(
    data: Rankings, score: np.ndarray, tau: np.ndarray, weights: bool, budget: float, walks: int, key: int
) -> tuple[float, float]:
    """The log-likelihood of clusters (cluster, item) with shares `tau`, and its Monte Carlo error.

    About `budget` latent scores are drawn, if that gives a reasonable number per ranker. The error comes from
    the spread of independent `walks`, and is given as zero if there is only one.
    """
    from scipy.special import logsumexp

    data, n = merge_identical(data)[0], data.n_items
    layout, counts = make_layout(data), data.entries.count
    points, quadrature = _path(weights)
    visits = walks * len(points) * len(score) * (layout.start[-1] + 10 * data.n_rows)
    # A row's error counts once for each of its rankers.
    steps = np.clip(budget / visits * counts / counts.mean(), 4, 2000).astype(np.int64)
    logs, work = np.zeros((walks, data.n_rows, len(score), len(quadrature))), new_move_work(n, 1)
    scaled = np.ascontiguousarray(score[:, None] * points[:, None])
    for repeat in range(walks):
        shares, rates = np.zeros(data.n_rows), np.zeros((data.n_rows, len(score), len(points)))
        buffers = np.zeros(n, np.int16), new_classes(n), np.zeros((3, n), np.int32)
        _log_shares(data.entries, key, repeat, new_stream(), *buffers, shares)
        _rates(layout, scaled, steps, key, walks + repeat, work, rates)
        logs[repeat] = shares[:, None, None] + (rates / points) @ quadrature.T
    joint = logs.mean(axis=0) + np.log(tau)[:, None] - math.log(len(quadrature))
    by_row = logsumexp(joint, axis=(1, 2))
    errors = (logs * np.exp(joint - by_row[:, None, None])).sum(axis=(2, 3)).var(axis=0) / max(walks - 1, 1)
    return float(by_row @ counts), math.sqrt(errors @ counts.astype(np.float64) ** 2)


def _path(weights: bool) -> tuple[np.ndarray, np.ndarray]:
    """Values of t, and (level, point) quadrature weights for the integral from 0 to each level's t."""
    ends = np.sqrt([0.0, *WEIGHTS] if weights else [0.0, 1.0])
    points, lengths, legs = [], [], []
    for leg in range(len(ends) - 1):
        x, w = np.polynomial.legendre.leggauss(_POINTS[leg > 0])
        # The rate changes fastest near zero, so the points are even in the root of t.
        low, high = np.sqrt(ends[leg : leg + 2])
        root = low + (high - low) * (x + 1) / 2
        points += list(root**2)
        lengths += list(w * (high - low) * root)
        legs += [leg] * len(x)
    return np.array(points), np.array(lengths) * (np.array(legs) <= np.arange(len(ends) - 1)[:, None])


@kernel
def _log_shares(
    entries: Entries,
    key: int,
    repeat: int,
    rng: np.ndarray,
    ranking: np.ndarray,
    classes: Classes,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """The log share of rankings that agree with each row: exact, or for pairs by importance sampling."""
    for row in range(len(out)):
        restart(rng, key, repeat, row)
        tries, total = _COUNTING if entries.kind[row] == PAIRS else 1, -math.inf
        for _ in range(tries):
            total = np.logaddexp(total, random_compatible_ranking(entries, row, rng, ranking, classes, work))
        out[row] = total - math.log(tries) - math.lgamma(len(ranking) + 1.0)


@kernel
def _rates(
    layout: Layout,
    scaled: np.ndarray,
    steps: np.ndarray,
    key: int,
    repeat: int,
    work: MoveWork,
    out: np.ndarray,
) -> None:
    """Fills (row, cluster, point) with E[(z - s) . s] for the scores s in `scaled` (cluster, point, item)."""
    all_z, all_items, zero = np.zeros(scaled.shape[2]), np.zeros(scaled.shape[2], np.int16), np.zeros(1)
    label, level, fixed = i64(0), i64(1), boolean(False)
    for row in range(len(out)):
        restart(work.rng, key, repeat, row)
        size, group_end = layout.start[row + 1] - layout.start[row], layout.group_end[layout.start[row] :]
        z, item = all_z[:size], all_items[:size]
        for c in range(len(scaled)):
            neutral_scores(layout, row, z, item)
            for point in range(scaled.shape[1]):
                choices, settling = (
                    Choices(scaled[c, point : point + 1], zero, zero),
                    _SETTLING + steps[row] // 4,
                )
                wander(layout, row, z, item, choices, label, level, fixed, settling, work)
                for _ in range(steps[row]):
                    wander(layout, row, z, item, choices, label, level, fixed, i64(1), work)
                    zz, zs, ss, df = centred_sums(group_end, z, item, scaled[c, point])
                    # Since z can be stretched freely, (z - s) . z has mean df: a control variate.
                    out[row, c, point] += (zs - ss - ss / max(ss + df, 1.0) * (zz - zs - df)) / steps[row]
