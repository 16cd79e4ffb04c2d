"""Stretches each gap between neighbouring scores, together with the latent scores that lie in it.

An increasing map of the line keeps every answer true. This one is linear between the scores, which cut the line
into *intervals*: interval r ends at the r-th lowest score, counting from 0. It disturbs only the noise near each
gap, so it can bend a long chain of well separated items, which updates given the latent scores do very slowly.

A residual's size is the sum of the lengths that it *covers* in each interval. So it is linear in the map's
slopes, and the latent scores' log density is a quadratic form in them. The paper has no such move.
"""

import math

import numpy as np

from raysamplers.families.thurstone.ranker_moves import best_stretch, excess, sort_by_score
from raysamplers.families.thurstone.regression import prior_along
from raysamplers.families.thurstone.state import (
    FIXED_POINT,
    WEIGHTS,
    Clusters,
    Members,
    Spec,
    Statistics,
    Work,
)
from raysamplers.kernels.casts import i64, u16, u64
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import accept, normal

_WEIGHT, _REACH, _SQUARE = range(3)  # the powers in `Statistics.depth`


@inline
def _interval(knots: np.ndarray, z: float) -> int:
    """How many knots are at most `z`, by a bisection without branches."""
    first, length = u64(0), u64(len(knots))
    while length > u64(1):
        half = length >> u64(1)
        first, length = first + half * u64(knots[first + half] <= z), length - half
    return i64(first) + (knots[first] <= z)


@routine
def follow_warp(knots: np.ndarray, images: np.ndarray, slopes: np.ndarray, z: np.ndarray) -> None:
    """Applies the map to one ranker's latent scores."""
    for k in range(len(z)):
        r = _interval(knots, z[k])
        anchor = u64(max(r - 1, 0))
        z[k] = images[anchor] + slopes[u64(r)] * (z[k] - knots[anchor])


@routine
def _sort(score: np.ndarray, knots: np.ndarray, work: Work) -> None:
    """Puts the scores in `knots` in ascending order, and their items in `work.order`."""
    order = work.order
    for i in range(len(score)):
        order[i] = i
    sort_by_score(order, work.items, score)
    for p in range(len(score)):
        knots[p] = score[order[p]]


@routine
def collect_depths(members: Members, clusters: Clusters, statistics: Statistics, work: Work) -> None:
    """Sums how far the residuals reach into the intervals in which they end, for the clusters in use."""
    n = clusters.score.shape[1]
    for c in range(len(clusters.size)):
        if clusters.size[c] > 0:
            _sort(clusters.score[c], work.knots[c], work)
            for r in range(n + 1):
                statistics.inside[c, r] = 0
                for i in range(n):
                    for power in range(3):
                        statistics.depth[c, i, r, power] = 0
    for ranker in range(len(members.row)):
        c, weight = members.label[ranker], WEIGHTS[members.level[ranker]] * FIXED_POINT
        score, knots = clusters.score[c], work.knots[c]
        inside, depth = statistics.inside[c], statistics.depth[c]
        for k in range(u64(members.start[ranker]), u64(members.start[ranker + 1])):
            item, z = u16(members.item[k]), members.z[k]
            end = u64(_interval(knots, z))
            reach = abs(z - knots[end - u64(z >= score[item])])
            inside[end] += 1
            depth[item, end, _WEIGHT] += i64(weight)
            depth[item, end, _REACH] += i64(weight * reach)
            depth[item, end, _SQUARE] += i64(weight * reach * reach)


@routine
def warp(spec: Spec, statistics: Statistics, clusters: Clusters, c: int, work: Work) -> None:
    """Each gap's slope given the others. Leaves the statistics as they will be once the latent scores follow."""
    score, knots, slopes, n = clusters.score[c], clusters.knots[c], clusters.slopes[c], len(spec.design)
    order, direction, gap = work.order, work.direction, work.gaps
    _sort(score, knots, work)
    for r in range(n + 1):
        gap[r], slopes[r] = knots[r] - knots[r - 1] if 0 < r < n else 0.0, 1.0
    _fill_cover(statistics.depth[c], order, gap, work)
    _fill_form(gap, work)
    for r in range(1, n):
        for p in range(n):
            direction[order[p]] = gap[r] if p >= r else 0.0
        precision, slope = prior_along(spec.design, clusters.variance, score, direction)
        if precision > 0.0:
            linear = precision - slope
            for other in range(n + 1):
                linear -= work.form[r, other] * slopes[other] if other != r else 0.0
            # The Jacobian counts the latent scores in the gap, and the gap itself.
            df = statistics.inside[c, r] + 1
            slopes[r] = _draw_slope(work.rng, work.form[r, r] + precision, linear, df, spec.relaxation)
            for i in range(n):
                score[i] += (slopes[r] - 1.0) * direction[i]
    for p in range(n):
        clusters.images[c, p] = score[order[p]]
    _restate(statistics, c, order, slopes, work)


@inline
def _draw_slope(rng: np.ndarray, square: float, linear: float, df: int, relaxation: float) -> float:
    """A Metropolis step from 1, whose over-relaxed proposal is reversible under the Laplace approximation."""
    best = best_stretch(square, linear, float(df))
    curvature, now = square * best * best + df, -math.log(best)
    offset = relaxation * now + normal(rng) * math.sqrt((1.0 - relaxation * relaxation) / curvature)
    accepted = accept(rng, excess(now, curvature, df) - excess(offset, curvature, df))
    return best * math.exp(offset) if accepted else 1.0


@inline
def _fill_cover(depth: np.ndarray, order: np.ndarray, gap: np.ndarray, work: Work) -> None:
    """The weighted length that each item's residuals cover in each interval, and the form's diagonal."""
    n = len(order)
    for r in range(n + 1):
        work.form[r, r] = 0.0
    for p in range(n):
        sums, beyond = depth[order[p]], 0.0
        # From the bottom of the line up to the item's score, and then from the top down to it.
        for turn in range(n + 1):
            r, beyond = turn if turn <= p else n + p + 1 - turn, 0.0 if turn == p + 1 else beyond
            work.cover[p, r] = (sums[r, _REACH] + gap[r] * beyond) / FIXED_POINT
            work.form[r, r] += (sums[r, _SQUARE] + gap[r] * gap[r] * beyond) / FIXED_POINT
            beyond += sums[r, _WEIGHT]


@inline
def _fill_form(gap: np.ndarray, work: Work) -> None:
    """The rest of the form. A residual that reaches two intervals covers all of the nearer one."""
    n = len(work.cover)
    for far in range(n + 1):
        rising = 0.0
        for near in range(far):
            work.form[near, far] = gap[near] * rising
            rising += work.cover[near, far]
    for far in range(n):
        falling = 0.0
        for near in range(n, far, -1):
            work.form[far, near] += gap[near] * falling
            work.form[near, far] = work.form[far, near]
            falling += work.cover[near - 1, far]


@inline
def _restate(statistics: Statistics, c: int, order: np.ndarray, slopes: np.ndarray, work: Work) -> None:
    square = 0.0
    for r in range(len(slopes)):
        for other in range(len(slopes)):
            square += slopes[r] * work.form[r, other] * slopes[other]
    statistics.square[c] = i64(square * FIXED_POINT)
    for p in range(len(order)):
        residual = 0.0
        for r in range(len(slopes)):
            residual += work.cover[p, r] * (slopes[r] if r > p else -slopes[r])
        statistics.residual[c, order[p]] = i64(residual * FIXED_POINT)
