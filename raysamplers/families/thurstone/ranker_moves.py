"""Moves that change all of one ranker's latent scores at once, with its weight and cluster."""

import math

import numpy as np

from raysamplers.families.thurstone.latent import Cells, update_scores
from raysamplers.families.thurstone.state import USUAL, WEIGHTS, Choices, MoveWork
from raysamplers.kernels.casts import i64, u16, u64
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import accept, categorical, normal


@inline
def centred_sums(
    group_end: np.ndarray, z: np.ndarray, item: np.ndarray, score: np.ndarray
) -> tuple[float, float, float, int]:
    """z.z, z.score and score.score after centring each group, and the dimensions that are left."""
    zz, zs, ss, df, first = 0.0, 0.0, 0.0, 0, 0
    while first < len(z):
        end, z_sum, s_sum = i64(group_end[first]), 0.0, 0.0
        z_origin, s_origin = z[first], score[item[first]]
        for k in range(u64(first), u64(end)):
            x, s = z[k] - z_origin, score[u16(item[k])] - s_origin
            z_sum, s_sum, zz, zs, ss = z_sum + x, s_sum + s, zz + x * x, zs + x * s, ss + s * s
        share = 1.0 / (end - first)
        zz, zs, ss = zz - z_sum * z_sum * share, zs - z_sum * s_sum * share, ss - s_sum * s_sum * share
        df, first = df + end - first - 1, end
    return zz, zs, ss, df


@inline
def best_stretch(square: float, linear: float, df: float) -> float:
    """The mode of log stretch, as a stretch, if its log density is df log(x) + linear x - square x**2 / 2."""
    root = math.sqrt(linear * linear + 4.0 * square * df)
    return (linear + root) / (2.0 * square) if linear > 0.0 else 2.0 * df / (root - linear)


@inline
def excess(offset: float, curvature: float, df: int) -> float:
    """The log density of log stretch, at this offset from its mode, less that of its normal approximation."""
    grown = math.exp(offset) - 1.0
    return df * (offset - grown) - 0.5 * (curvature - df) * grown * grown + 0.5 * curvature * offset * offset


@routine
def move_whole(
    cells: Cells, choices: Choices, label: int, level: int, weights: bool, work: MoveWork
) -> tuple[int, int]:
    """Updates a ranker's cluster and weight level together with the scale and location of its latent scores.

    The paper draws each given `z` (Sections 4.2 and 4.3), where the old ones nearly always fit best, since `z`
    was drawn under them. But any stretch of `z`, and any shift of a group, keeps the answers true. So the shifts are
    integrated out and drawn again, and the stretch is proposed from its Laplace approximation under each choice.
    """
    group_end, z, item = cells.layout.group_end[cells.layout.start[cells.row] :], cells.z, cells.item
    rng, logits, stretches, curvatures = work.rng, work.logits, work.stretches, work.curvatures
    lowest, levels = (0, len(WEIGHTS)) if weights else (USUAL, 1)
    count, df = len(choices.log_mass) * levels, 0
    for c in range(len(choices.log_mass)):
        zz, zs, ss = 0.0, 0.0, 0.0
        if choices.log_mass[c] > -math.inf:
            zz, zs, ss, df = centred_sums(group_end, z, item, choices.score[c])
        for k in range(c * levels, (c + 1) * levels):
            logits[k] = choices.log_mass[c]
            if zz > 0.0:
                precision = 1.0 / (choices.spread[c] + 1.0 / WEIGHTS[lowest + k - c * levels])
                best = best_stretch(zz, zs, df / precision)
                stretches[k], curvatures[k] = best, precision * zz * best * best + df
                if count > 1:
                    logits[k] += 0.5 * (
                        df * math.log(precision * best * best)
                        - precision * (zz * best * best - 2.0 * zs * best + ss)
                        - math.log(curvatures[k])
                    )
    now, stretch = label * levels + level - lowest, 1.0
    chosen = categorical(rng, logits[:count]) if count > 1 else now
    if df > 0:
        offset = normal(rng) / math.sqrt(curvatures[chosen])
        before = excess(-math.log(stretches[now]), curvatures[now], df)
        if accept(rng, before - excess(offset, curvatures[chosen], df)):
            stretch = stretches[chosen] * math.exp(offset)
        else:
            chosen = now
    label, level = chosen // levels, lowest + chosen % levels
    variance, score, first = choices.spread[label] + 1.0 / WEIGHTS[level], choices.score[label], 0
    while first < len(z):
        end, gap = i64(group_end[first]), 0.0
        for k in range(u64(first), u64(end)):
            gap += score[u16(item[k])] - stretch * z[k]
        shift = gap / (end - first) + normal(rng) * math.sqrt(variance / (end - first))
        for k in range(u64(first), u64(end)):
            z[k] = stretch * z[k] + shift
        first = end
    return label, level


@routine
def sort_by_score(cells: np.ndarray, item: np.ndarray, score: np.ndarray) -> None:
    """Shell sort, which needs no memory."""
    gap = len(cells)
    while gap > 1:
        gap = gap // 3 | 1
        for k in range(gap, len(cells)):
            moving, at = cells[k], k
            while at >= gap and score[item[cells[at - gap]]] > score[item[moving]]:
                cells[at], at = cells[at - gap], at - gap
            cells[at] = moving


@routine
def hand_over(cells: Cells, choices: Choices, label: int, level: int, work: MoveWork) -> int:
    """Proposes another cluster for a ranker with ties or unranked items. `move_whole` must follow.

    The latent scores within a tier were drawn in the current cluster, and would hold the ranker there. So the k-th best
    item of a tier in the old cluster hands its latent score to the k-th best in the new one. That is a
    bijection which keeps the answers true. Shifts are integrated out, as in `move_whole`.
    """
    layout, row, z, item = cells
    at, logits, tied = layout.start[row], work.logits[: len(choices.log_mass)], False
    for k in range(len(z)):
        tied |= layout.tier_end[at + k] > k + 1
    if layout.paired[row] or not tied or len(logits) == 1:
        return label
    for c in range(len(logits)):
        logits[c] = choices.log_mass[c]
    other = categorical(work.rng, logits)
    if other == label or choices.spread[other] > 0.0 or choices.spread[label] > 0.0:
        return label
    givers, takers, traded, first = work.givers, work.takers, work.traded, 0
    while first < len(z):
        end = i64(layout.tier_end[at + first])
        for k in range(first, end):
            givers[k], takers[k] = k, k
        sort_by_score(givers[first:end], item, choices.score[label])
        sort_by_score(takers[first:end], item, choices.score[other])
        for k in range(first, end):
            traded[givers[k]] = item[takers[k]]
        first = end
    _, old_zs, old_ss, _ = centred_sums(layout.group_end[at:], z, item, choices.score[label])
    _, new_zs, new_ss, _ = centred_sums(layout.group_end[at:], z, traded, choices.score[other])
    if not accept(work.rng, WEIGHTS[level] * (0.5 * (new_ss - old_ss) - new_zs + old_zs)):
        return label
    for k in range(len(z)):
        item[k] = traded[k]
    return other


@routine
def wander(
    cells: Cells, choices: Choices, label: int, level: int, weights: bool, steps: int, work: MoveWork
) -> tuple[int, int]:
    """Steps of a Markov chain for one ranker under fixed clusters. Returns its new cluster and weight level."""
    for _ in range(steps):
        label = hand_over(cells, choices, label, level, work)
        label, level = move_whole(cells, choices, label, level, weights, work)
        update_scores(cells, choices.score[label], 1.0 / WEIGHTS[level], i64(1), i64(1), work.rng)
    return label, level
