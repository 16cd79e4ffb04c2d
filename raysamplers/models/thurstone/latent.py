"""One ranker's latent scores `z`, weight and cluster, given the clusters' scores."""

import math

import numpy as np

from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import accept, below, categorical, exponential, normal, uniform
from raysamplers.models.thurstone.layout import Layout
from raysamplers.models.thurstone.state import WEIGHTS, Choices, Work


@inline
def neutral_scores(layout: Layout, row: int, z: np.ndarray, item: np.ndarray) -> None:
    """Latent scores that satisfy a row's answers, spaced roughly as normal noise alone would space them."""
    at, first = layout.start[row], 0
    for k in range(len(z)):
        end = layout.group_end[at + k]
        z[k], item[k] = 0.6 * math.log((end - k - 0.5) / (k - first + 0.5)), layout.item[at + k]
        first = end if k + 1 == end else first


@inline
def slide(
    rng: np.ndarray, z: float, mean: float, variance: float, low: float, high: float, reflect: bool
) -> float:
    """A slice-sampling step for a normal truncated to (low, high), which holds `z`.

    The slice is an interval known in closed form, so the step is exact however far into a tail it is.
    Reflecting `z` in the slice, in place of drawing from it, lets changes cross a ranking as a wave and not
    as a random walk (Neal's over-relaxation).
    """
    radius = math.sqrt((z - mean) * (z - mean) + 2.0 * variance * exponential(rng))
    left, right = max(low, mean - radius), min(high, mean + radius)
    moved = left + (right - z) if reflect else left + uniform(rng) * (right - left)
    return min(max(moved, left), right)


@routine
def update_scores(
    layout: Layout,
    row: int,
    z: np.ndarray,
    item: np.ndarray,
    score: np.ndarray,
    variance: float,
    draws: int,
    reflections: int,
    rng: np.ndarray,
) -> None:
    """Passes over the slots that draw from their slices, and then passes that reflect in them."""
    at = layout.start[row]
    _trade_loose(layout.loose[at : at + layout.n_loose[row]], z, item, score, variance, rng)
    for turn in range(draws + reflections):
        if layout.paired[row]:
            _pass_over_arcs(layout.arc_start[at:], layout.arcs, z, item, score, variance, turn >= draws, rng)
        else:
            _pass_over_tiers(
                layout.tier_end[at:], layout.group_end[at:], z, item, score, variance, turn >= draws, rng
            )


@inline
def _pass_over_tiers(
    tier_end: np.ndarray,
    group_end: np.ndarray,
    z: np.ndarray,
    item: np.ndarray,
    score: np.ndarray,
    variance: float,
    reflect: bool,
    rng: np.ndarray,
) -> None:
    # Unsigned indices spare the hot loop its checks for negative ones.
    one, first, high = np.uint64(1), np.uint64(0), math.inf
    while first < np.uint64(len(z)):
        end, low, lowest = np.uint64(tier_end[first]), -math.inf, math.inf
        last_tier = tier_end[first] == group_end[first]
        k, stop = end, end if last_tier else np.uint64(tier_end[end])
        while k < stop:
            low, k = max(low, z[k]), k + one
        while first < end:
            moved = slide(rng, z[first], score[np.uint16(item[first])], variance, low, high, reflect)
            z[first], lowest, first = moved, min(lowest, moved), first + one
        high = math.inf if last_tier else lowest


@inline
def _pass_over_arcs(
    arc_start: np.ndarray,
    arcs: np.ndarray,
    z: np.ndarray,
    item: np.ndarray,
    score: np.ndarray,
    variance: float,
    reflect: bool,
    rng: np.ndarray,
) -> None:
    for k in range(len(z)):
        low, high = -math.inf, math.inf
        for arc in range(arc_start[k], arc_start[k + 1]):
            if arcs[arc] >= 0:
                high = min(high, z[arcs[arc]])
            else:
                low = max(low, z[-1 - arcs[arc]])
        z[k] = slide(rng, z[k], score[item[k]], variance, low, high, reflect)


@inline
def _trade_loose(
    loose: np.ndarray, z: np.ndarray, item: np.ndarray, score: np.ndarray, variance: float, rng: np.ndarray
) -> None:
    """Metropolis swaps of the unranked items that fill a ranking's gaps."""
    for k in range(len(loose)):
        a, b = loose[k], loose[below(rng, len(loose))]
        if accept(rng, (z[a] - z[b]) * (score[item[a]] - score[item[b]]) / variance):
            item[a], item[b] = item[b], item[a]


@inline
def centred_sums(
    group_end: np.ndarray, z: np.ndarray, item: np.ndarray, score: np.ndarray
) -> tuple[float, float, float, int]:
    """z.z, z.score and score.score after centring each group, and the dimensions that are left."""
    zz, zs, ss, df, first = 0.0, 0.0, 0.0, 0, 0
    while first < len(z):
        end, z_sum, s_sum = np.int64(group_end[first]), 0.0, 0.0
        z_origin, s_origin = z[first], score[item[first]]
        for k in range(np.uint64(first), np.uint64(end)):
            x, s = z[k] - z_origin, score[np.uint16(item[k])] - s_origin
            z_sum, s_sum, zz, zs, ss = z_sum + x, s_sum + s, zz + x * x, zs + x * s, ss + s * s
        share = 1.0 / (end - first)
        zz, zs, ss = zz - z_sum * z_sum * share, zs - z_sum * s_sum * share, ss - s_sum * s_sum * share
        df, first = df + end - first - 1, end
    return zz, zs, ss, df


@inline
def _excess(offset: float, curvature: float, df: int) -> float:
    """The log density of log stretch, at this offset from its mode, less that of its normal approximation."""
    grown = math.exp(offset) - 1.0
    return df * (offset - grown) - 0.5 * (curvature - df) * grown * grown + 0.5 * curvature * offset * offset


@routine
def move_whole(
    group_end: np.ndarray,
    z: np.ndarray,
    item: np.ndarray,
    choices: Choices,
    label: int,
    level: int,
    weights: bool,
    work: Work,
) -> tuple[int, int]:
    """Updates a unit's cluster and weight level together with the scale and location of its latent scores.

    Given `z`, the old cluster and weight nearly always fit best, since `z` was drawn under them. But any
    stretch of `z`, and any shift of a group, keeps the answers true. So the shifts are integrated out and
    drawn again, and the stretch is proposed from its Laplace approximation under each choice.
    """
    rng, logits, stretches, curvatures = work.rng, work.options[0], work.options[1], work.options[2]
    lowest, levels = (0, 3) if weights else (1, 1)
    count, df = len(choices.log_mass) * levels, 0
    for c in range(len(choices.log_mass)):
        zz, zs, ss = 0.0, 0.0, 0.0
        if choices.log_mass[c] > -math.inf:
            zz, zs, ss, df = centred_sums(group_end, z, item, choices.score[c])
        for k in range(c * levels, (c + 1) * levels):
            logits[k] = choices.log_mass[c]
            if zz > 0.0:
                precision = 1.0 / (choices.spread[c] + 1.0 / WEIGHTS[lowest + k - c * levels])
                root = math.sqrt(zs * zs + 4.0 * zz * df / precision)
                best = (zs + root) / (2.0 * zz) if zs > 0.0 else 2.0 * df / (precision * (root - zs))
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
        before = _excess(-math.log(stretches[now]), curvatures[now], df)
        if accept(rng, before - _excess(offset, curvatures[chosen], df)):
            stretch = stretches[chosen] * math.exp(offset)
        else:
            chosen = now
    label, level = chosen // levels, lowest + chosen % levels
    variance, score, first = choices.spread[label] + 1.0 / WEIGHTS[level], choices.score[label], 0
    while first < len(z):
        end, gap = np.int64(group_end[first]), 0.0
        for k in range(np.uint64(first), np.uint64(end)):
            gap += score[np.uint16(item[k])] - stretch * z[k]
        shift = gap / (end - first) + normal(rng) * math.sqrt(variance / (end - first))
        for k in range(np.uint64(first), np.uint64(end)):
            z[k] = stretch * z[k] + shift
        first = end
    return label, level


@routine
def wander(
    layout: Layout,
    row: int,
    z: np.ndarray,
    item: np.ndarray,
    choices: Choices,
    label: int,
    level: int,
    weights: bool,
    steps: int,
    work: Work,
) -> tuple[int, int]:
    """Steps of a Markov chain for one ranker under fixed clusters. Returns its new cluster and weight level."""
    group_end, once = layout.group_end[layout.start[row] :], np.int64(1)
    for _ in range(steps):
        label, level = move_whole(group_end, z, item, choices, label, level, weights, work)
        update_scores(layout, row, z, item, choices.score[label], 1.0 / WEIGHTS[level], once, once, work.rng)
    return label, level
