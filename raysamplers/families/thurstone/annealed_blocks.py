"""An annealed block move: a few like rankers go to another cluster by small steps, which may found one or end one.

Latent scores fit the cluster that they were drawn in, and its scores fit them, so a jump to another is nearly always
refused. Here the block's mean slides from the one cluster's scores to the other's, while both clusters' scores and
latent scores keep adjusting. The path's weight decides. The paper has no such move.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.families.shared.blocks import KINDS, LARGEST, adapt, choose_block, nearest_neighbours
from raysamplers.families.thurstone.latent import Cells, reflect_scores
from raysamplers.families.thurstone.layout import total_cells
from raysamplers.families.thurstone.regression import draw_prior_effects, explained
from raysamplers.families.thurstone.state import (
    OWN,
    WEIGHTS,
    Clusters,
    Members,
    Spec,
    in_use,
    latent_of,
    log_seating,
)
from raysamplers.kernels.casts import boolean, i64, u16
from raysamplers.kernels.jit import inline, part, routine
from raysamplers.kernels.rng import accept, below, normal, uniform

_FROM, _TO, _BLOCK = range(3)  # the sides: who stays in the one cluster, who is in the other, and who moves
_CROSS = _BLOCK  # in `Annealing.factor`
_MOST_RANKERS = 1000  # with more, a few of them matter little, and finding neighbours takes long
_MOVES = 3  # in a sweep, at most
_STEPS_A_CELL, _MOST_STEPS = 1.5, 400  # an annealing's, for each of the block's latent scores
# Those who stay adjust in one step of so many, unless they are too many to notice.
_PERIOD, _MOST_ADJUSTING = 4, 16


class Blocks(NamedTuple):
    """Who may move together, and how often."""

    neighbours: np.ndarray  # see `nearest_neighbours`
    rate: float  # moves in a sweep
    tuning: int  # the sweeps in which the choice of blocks is tuned


class Annealing(NamedTuple):
    """Work space."""

    blocks: Blocks
    block: np.ndarray
    order: np.ndarray  # per ranker, for the other moves of many labels
    rankers: np.ndarray  # (side, ranker)
    sizes: np.ndarray  # per side
    weight: np.ndarray  # (side, item): of the latent scores and, for the two clusters, of the prior
    total: np.ndarray  # (side, item): their weighted sums
    prior: np.ndarray  # (side, item): the prior's part of `total`
    noise: np.ndarray  # (side, item): the two clusters' scores, standardised given the latent scores
    mean: np.ndarray  # (side, item): their mean, on that scale
    factor: np.ndarray  # (side, item): the inverse of that scale's diagonal; and the entry below it
    score: np.ndarray  # (side, item)
    saved: np.ndarray  # per latent score


NO_BLOCKS = Blocks(np.zeros((0, 0), np.int64), 0.0, 0)


def blocks_of(data: Rankings, tuning: int) -> Blocks:
    """For a mixture. The moves may cost about twice as much as the rest of a sweep."""
    if not 1 < data.n_rankers <= _MOST_RANKERS:
        return NO_BLOCKS
    cells, n = total_cells(data), data.n_items
    each = cells / data.n_rankers + 1
    cost = min(_STEPS_A_CELL * each, _MOST_STEPS) * (2 * each + n) + cells
    return Blocks(nearest_neighbours(data), min(2 * (3 * cells + 5 * min(n, 50) ** 2) / cost, _MOVES), tuning)


def new_annealing(blocks: Blocks, members: Members, n: int) -> Annealing:
    """Work space for n items."""
    rankers, cells = len(members.row), len(members.z) * (blocks.rate > 0)
    whole = (np.zeros(shape, np.int64) for shape in (LARGEST, rankers, (3, len(blocks.neighbours)), 3))
    return Annealing(blocks, *whole, *np.zeros((7, 3, n)), np.zeros(cells))  # type: ignore[call-arg]


@part
def move_blocks(
    spec: Spec, members: Members, clusters: Clusters, annealing: Annealing, sweep: int, rng: np.ndarray
) -> None:
    """A sweep's moves, given the effects."""
    blocks, block = annealing.blocks, annealing.block
    for _ in range(int(blocks.rate + uniform(rng))):
        listed, kind = choose_block(blocks.neighbours, clusters.record, rng, block)
        source, target = _choose(members.label, clusters.size, block[:listed], KINDS[kind][2], rng)
        gain = -math.inf
        if target >= 0:
            _take_sides(members.label, block[:listed], source, target, annealing)
            gain = _move(spec, members, clusters, source, target, annealing, rng)
        if sweep < blocks.tuning:
            adapt(clusters.record, block[0], kind, gain)


@inline
def _choose(
    label: np.ndarray, size: np.ndarray, block: np.ndarray, fewest: int, rng: np.ndarray
) -> tuple[int, int]:
    """The anchor's cluster, and another. That is -1 if it holds some of the block, whom the way back would take too.

    Those who move may be in any cluster with `fewest` others or more, and all such count alike. One may be vacant.
    """
    source, target, moving, options = i64(label[block[0]]), -1, 0, 0
    for ranker in block:
        moving += label[ranker] == source
    vacancy = size[source] > moving and fewest == 0
    for c in range(len(size)):
        if c != source and min(size[c], size[source] - moving) >= fewest and (size[c] > 0 or vacancy):
            vacancy, options = vacancy and size[c] > 0, options + 1
            target = c if below(rng, options) == 0 else target
    for ranker in block:
        target = -1 if label[ranker] == target else target
    return source, target


@inline
def _take_sides(label: np.ndarray, block: np.ndarray, source: int, target: int, annealing: Annealing) -> None:
    count = annealing.sizes
    count[_FROM] = count[_TO] = count[_BLOCK] = 0
    for ranker in range(len(label)):
        if label[ranker] == source or label[ranker] == target:
            side = _FROM if label[ranker] == source else _TO
            for other in block:
                side = _BLOCK if other == ranker else side
            annealing.rankers[side, count[side]] = ranker
            count[side] += 1


@inline
def _move(
    spec: Spec,
    members: Members,
    clusters: Clusters,
    source: int,
    target: int,
    annealing: Annealing,
    rng: np.ndarray,
) -> float:
    """One Metropolis step. Returns its log ratio."""
    count, precision, cells = annealing.sizes, 1.0 / clusters.variance[OWN], 0
    if count[_TO] == 0:
        draw_prior_effects(clusters.variance, clusters.effect[target], rng)
    for i in range(len(spec.design)):
        for side, c in ((_FROM, source), (_TO, target)):
            annealing.prior[side, i] = precision * explained(spec.design, i, clusters.effect[c])
            annealing.noise[side, i] = normal(rng)
    for side in range(_BLOCK + 1):
        _add_up(members, annealing, side, precision)
        cells = _copy(members, annealing, side, boolean(True))
    used = in_use(clusters.size) - (count[_FROM] == 0)
    gain = log_seating(spec, clusters, count[_BLOCK], count[_TO], used)
    gain -= log_seating(spec, clusters, count[_BLOCK], count[_FROM], used)
    gain += _anneal(members, annealing, min(int(_STEPS_A_CELL * cells) + 1, _MOST_STEPS), precision, rng)
    if not accept(rng, -gain):
        for side in range(_BLOCK + 1):
            _copy(members, annealing, side, boolean(False))
        return gain
    _find_scores(annealing, 1.0)
    for ranker in annealing.rankers[_BLOCK, : count[_BLOCK]]:
        members.label[ranker] = target
    clusters.size[source], clusters.size[target] = count[_FROM], count[_TO] + count[_BLOCK]
    for i in range(len(spec.design)):
        clusters.score[source, i], clusters.score[target, i] = (
            annealing.score[_FROM, i],
            annealing.score[_TO, i],
        )
    return gain


@routine
def _copy(members: Members, annealing: Annealing, side: int, saving: bool) -> int:
    """Saves a side's latent scores, or puts them back. Returns their number."""
    origin, copy = (members.z, annealing.saved) if saving else (annealing.saved, members.z)
    cells = 0
    for ranker in annealing.rankers[side, : annealing.sizes[side]]:
        for k in range(members.start[ranker], members.start[ranker + 1]):
            copy[k], cells = origin[k], cells + 1
    return cells


@routine
def _add_up(members: Members, annealing: Annealing, side: int, precision: float) -> None:
    weight, total = annealing.weight[side], annealing.total[side]
    for i in range(len(weight)):
        weight[i], total[i] = precision * (side != _BLOCK), annealing.prior[side, i]
    for ranker in annealing.rankers[side, : annealing.sizes[side]]:
        (z, item), own = latent_of(members, ranker), WEIGHTS[members.level[ranker]]
        for k in range(len(z)):
            weight[u16(item[k])] += own
            total[u16(item[k])] += own * z[k]


@routine
def _anneal(members: Members, annealing: Annealing, steps: int, precision: float, rng: np.ndarray) -> float:
    """The log weight of the path. Read backwards, it is a path with `backward` the other way."""
    backward, steps = uniform(rng) < 0.5, steps + -steps % _PERIOD
    _factorise(annealing, 0.0)
    gain = -_log_volume(annealing) - _fit(annealing, 0.0)
    for step in range(1, steps):
        _factorise(annealing, step / steps)
        gain += _fit(annealing, step / steps)
        _find_scores(annealing, step / steps)
        for side in range(_BLOCK + 1):
            if side == _BLOCK or (step % _PERIOD == 0 and annealing.sizes[side] <= _MOST_ADJUSTING):
                _adjust(members, annealing, side, backward, rng)
                _add_up(members, annealing, side, precision)
        gain -= _fit(annealing, step / steps)
        _reflect_noise(annealing)
    _factorise(annealing, 1.0)
    return gain + _log_volume(annealing) + _fit(annealing, 1.0)


@inline
def _adjust(members: Members, annealing: Annealing, side: int, backward: bool, rng: np.ndarray) -> None:
    for ranker in annealing.rankers[side, : annealing.sizes[side]]:
        (z, item), variance = latent_of(members, ranker), 1.0 / WEIGHTS[members.level[ranker]]
        cells = Cells(members.layout, members.row[ranker], z, item)
        reflect_scores(cells, annealing.score[side], variance, backward, rng)


@routine
def _factorise(annealing: Annealing, share: float) -> None:
    """The Cholesky factor of the precision of each item's two scores, `share` of the way along."""
    weight, factor, rest = annealing.weight, annealing.factor, 1.0 - share
    for i in range(weight.shape[1]):
        first = factor[_FROM, i] = 1.0 / math.sqrt(weight[_FROM, i] + rest * rest * weight[_BLOCK, i])
        cross = factor[_CROSS, i] = rest * share * weight[_BLOCK, i] * first
        factor[_TO, i] = 1.0 / math.sqrt(weight[_TO, i] + share * share * weight[_BLOCK, i] - cross * cross)


@routine
def _log_volume(annealing: Annealing) -> float:
    """With `_fit`, the latent scores' log density with the scores integrated out, up to a constant."""
    value = 0.0
    for i in range(annealing.factor.shape[1]):
        value += math.log(annealing.factor[_FROM, i] * annealing.factor[_TO, i])
    return value


@routine
def _fit(annealing: Annealing, share: float) -> float:
    """Fills `mean`, and returns half of its squared length."""
    total, factor, mean, value = annealing.total, annealing.factor, annealing.mean, 0.0
    for i in range(total.shape[1]):
        x = mean[_FROM, i] = (total[_FROM, i] + (1.0 - share) * total[_BLOCK, i]) * factor[_FROM, i]
        y = mean[_TO, i] = (total[_TO, i] + share * total[_BLOCK, i] - factor[_CROSS, i] * x) * factor[_TO, i]
        value += x * x + y * y
    return 0.5 * value


@routine
def _find_scores(annealing: Annealing, share: float) -> None:
    score, noise, factor, mean = annealing.score, annealing.noise, annealing.factor, annealing.mean
    for i in range(score.shape[1]):
        there = (mean[_TO, i] + noise[_TO, i]) * factor[_TO, i]
        here = (mean[_FROM, i] + noise[_FROM, i] - factor[_CROSS, i] * there) * factor[_FROM, i]
        score[_FROM, i], score[_TO, i], score[_BLOCK, i] = here, there, here + share * (there - here)


@inline
def _reflect_noise(annealing: Annealing) -> None:
    """Standardises the scores under the new latent scores, and reflects them in their mean."""
    score, noise, factor, mean = annealing.score, annealing.noise, annealing.factor, annealing.mean
    for i in range(score.shape[1]):
        noise[_FROM, i] = (
            mean[_FROM, i] - score[_FROM, i] / factor[_FROM, i] - factor[_CROSS, i] * score[_TO, i]
        )
        noise[_TO, i] = mean[_TO, i] - score[_TO, i] / factor[_TO, i]
