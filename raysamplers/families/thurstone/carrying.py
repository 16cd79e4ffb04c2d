"""Moves that carry the latent scores along with the scores, so that every ranker's noise stays as it is.

Given the latent scores, a score is known to within 1 / sqrt(rankers), even if the answers bound it on one side
only. Given the noise, it follows its prior for as far as every answer stays true. That range depends only on the
*slack* of each pair of items: the least lead that the first has over the second, among the rankers who say so.
The paper has no such moves.
"""

import math

import numpy as np

from raysamplers.families.thurstone.latent import slide
from raysamplers.families.thurstone.layout import beaten, cell_at
from raysamplers.families.thurstone.regression import explained, prior_along
from raysamplers.families.thurstone.state import (
    EFFECTS,
    OWN,
    Clusters,
    Members,
    Spec,
    Statistics,
    Work,
    latent_of,
)
from raysamplers.kernels.casts import u16
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.rng import exponential, uniform
from raysamplers.kernels.slices import slice_within

_SLICES = 3  # slice steps along a line, which make about one independent draw
_TIGHT = 0.5  # the mean of the random width below which two items count as bound together
_CHECKS = 20_000  # a cluster may look at this many pairs in a sweep, and at `_CHECKS_A_CELL` more per cell
_CHECKS_A_CELL = 8
_LONGEST = 3.0  # the width, in log scale, of the bracket around a rescaling


@routine
def collect_slack(members: Members, size: np.ndarray, slack: np.ndarray) -> None:
    """Fills `slack` (cluster, item, item) for the clusters in use. It is infinite where no answer binds."""
    for c in range(len(size)):
        if size[c] > 0:
            for a in range(slack.shape[1]):
                for b in range(slack.shape[2]):
                    slack[c, a, b] = math.inf
    for ranker in range(len(members.row)):
        row, least = members.row[ranker], slack[members.label[ranker]]
        z, item = latent_of(members, ranker)
        for k in range(len(z)):
            first, end = beaten(members.layout, row, k)
            for other in range(first, end):
                lower = cell_at(members.layout, row, other)
                if lower >= 0:
                    pair = u16(item[k]), u16(item[lower])
                    least[pair] = min(least[pair], z[k] - z[lower])


@routine
def carry(spec: Spec, statistics: Statistics, clusters: Clusters, c: int, work: Work) -> None:
    """One cluster's scores along lines, given the noise: their prior (Section 2.3), cut off by the answers.

    The effects are integrated out. A line shifts all items above a gap, shifts a block of tightly bound items, or
    follows a covariate.
    """
    slack, score, direction, n = statistics.slack[c], clusters.score[c], work.direction, len(spec.design)
    bound = work.pairs[: _list_bound(slack, work.pairs)]
    block = work.block
    _find_blocks(slack, bound, _TIGHT * exponential(work.rng) / clusters.stretch[c], block)
    share = (_CHECKS + _CHECKS_A_CELL * statistics.cells[c]) / (2.0 * n * (len(bound) + n))
    for line in range(2 * n + spec.design.shape[1]):
        if uniform(work.rng) > share:
            continue
        least = -math.inf
        if line < n:
            least = _above_gap(spec.component, score, line, direction)
            if least == -math.inf:
                continue
        elif line < 2 * n:
            if block[line - n] != line - n:
                continue
            for i in range(n):
                direction[i] = block[i] == line - n
        else:
            for i in range(n):
                direction[i] = spec.design[i, line - 2 * n]
        precision, slope = prior_along(spec.design, clusters.variance, score, direction)
        if precision > 0.0:
            low, high = _room(slack, bound, clusters, c, direction)
            step, low = 0.0, max(low, least)
            for _ in range(_SLICES):
                step = slide(work.rng, step, -slope / precision, 1.0 / precision, low, high, False)
            _displace(clusters, c, direction, step)


@routine
def rescale(
    spec: Spec, statistics: Statistics, clusters: Clusters, own: bool, effects: bool, work: Work
) -> None:
    """Multiplies the items' own parts, the effects or both by one factor, together with their priors' scales.

    Relative to those scales nothing changes, so only the scales' own priors and the answers have a say.
    """
    direction, low, high, variance = work.direction, -1.0, math.inf, clusters.variance
    for c in range(len(clusters.size)):
        if clusters.size[c] > 0:
            _parts(spec.design, clusters, c, own, effects, direction)
            bound = work.pairs[: _list_bound(statistics.slack[c], work.pairs)]
            least, most = _room(statistics.slack[c], bound, clusters, c, direction)
            low, high = max(low, least), min(high, most)
    df = own * spec.item_df + effects * spec.effect_df
    pull = own * spec.item_df * spec.item_scale**2 / variance[OWN]
    pull += effects * spec.effect_df * spec.effect_scale**2 / variance[EFFECTS]
    x, lowest, highest = 0.0, math.log1p(low), math.log1p(high)
    for _ in range(_SLICES):
        # A bracket placed at random is valid, and stays so when it is cut to where the density is positive.
        left = x - _LONGEST * uniform(work.rng)
        x = slice_within(
            _log_density, (df, pull), x, max(left, lowest), min(left + _LONGEST, highest), work.rng
        )
    factor = math.exp(x)
    for c in range(len(clusters.size)):
        if clusters.size[c] > 0:
            _parts(spec.design, clusters, c, own, effects, direction)
            _displace(clusters, c, direction, factor - 1.0)
            if effects:
                for a in range(spec.design.shape[1]):
                    clusters.effect[c, a] *= factor
    if own:
        variance[OWN] *= factor * factor
    if effects:
        variance[EFFECTS] *= factor * factor


@routine
def _log_density(prior: tuple[float, float], x: float) -> float:
    """Of the log factor: the variances' scaled inverse chi-squared priors (Section 2.3)."""
    df, pull = prior
    return -df * x - 0.5 * pull * math.exp(-2.0 * x)


@routine
def _parts(design: np.ndarray, clusters: Clusters, c: int, own: bool, effects: bool, out: np.ndarray) -> None:
    for i in range(len(out)):
        given = explained(design, i, clusters.effect[c])
        out[i] = own * (clusters.score[c, i] - given) + effects * given


@routine
def _list_bound(slack: np.ndarray, pairs: np.ndarray) -> int:
    """Lists the pairs that some answer binds, and returns their number."""
    count = 0
    for a in range(len(slack)):
        for b in range(len(slack)):
            pairs[count, 0], pairs[count, 1] = a, b
            count += slack[a, b] < math.inf
    return count


@routine
def _room(
    slack: np.ndarray, bound: np.ndarray, clusters: Clusters, c: int, direction: np.ndarray
) -> tuple[float, float]:
    """The steps along `direction` that keep the answers true, after what the latent scores have yet to do."""
    low, high, shift, stretch = -math.inf, math.inf, clusters.shift[c], clusters.stretch[c]
    for k in range(len(bound)):
        a, b = bound[k, 0], bound[k, 1]
        rate = direction[a] - direction[b]
        if rate != 0.0:
            step = -max(stretch * slack[a, b] + shift[a] - shift[b], 0.0) / rate
            low, high = (max(low, step), high) if rate > 0.0 else (low, min(high, step))
    return low, high


@inline
def _displace(clusters: Clusters, c: int, direction: np.ndarray, step: float) -> None:
    for i in range(len(direction)):
        clusters.score[c, i] += step * direction[i]
        clusters.shift[c, i] += step * direction[i]


@inline
def _above_gap(component: np.ndarray, score: np.ndarray, item: int, direction: np.ndarray) -> float:
    """Marks an item and those above it in its component. Returns the step at which the gap below it closes.

    A step that leaves the gap open leaves the same items marked, so the move can be reversed.
    """
    least = -math.inf
    for i in range(len(score)):
        linked = component[i] == component[item]
        direction[i] = linked and score[i] >= score[item]
        if linked and score[i] < score[item]:
            least = max(least, score[i] - score[item])
    return least


@inline
def _find_blocks(slack: np.ndarray, bound: np.ndarray, width: float, block: np.ndarray) -> None:
    """Joins items whose difference has less than `width` to move in. A block is named after one of its items.

    Carrying adds to a pair's slack one way what it takes the other way, so it does not change the blocks.
    """
    for i in range(len(block)):
        block[i] = i
    for k in range(len(bound)):
        a, b = bound[k, 0], bound[k, 1]
        kept, joined = block[a], block[b]
        if kept != joined and slack[a, b] + slack[b, a] < width:
            for i in range(len(block)):
                block[i] = kept if block[i] == joined else block[i]
