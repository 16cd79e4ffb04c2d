"""Takes a few like rankers from one cluster to another, by small steps. It may found a cluster, or end one.

Latent scores fit the cluster that they were drawn in, and its scores fit them, so a jump to another is nearly always
refused. Here the party's mean slides from the one cluster's scores to the other's, while both clusters' scores and
latent scores keep adjusting. The work done on the way decides. The paper has no such move.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.families.shared.companions import KINDS, LARGEST, choose_party, companions_of, take_note
from raysamplers.families.thurstone.latent import Cells, reflect_scores
from raysamplers.families.thurstone.layout import total_cells
from raysamplers.families.thurstone.regression import draw_prior_effects, explained
from raysamplers.families.thurstone.state import OWN, WEIGHTS, Clusters, Members, Spec, latent_of
from raysamplers.kernels.casts import boolean, i64, u16
from raysamplers.kernels.jit import inline, part, routine
from raysamplers.kernels.rng import accept, below, normal, uniform

_FROM, _TO, _PARTY = range(3)  # the sides: who stays in the one cluster, who is in the other, and who moves
_CROSS = _PARTY  # in `Journey.factor`
_MOST_RANKERS = 1000  # with more, a few of them matter little, and finding companions takes long
_MOVES = 3  # in a sweep, at most
_STEPS_A_CELL, _MOST_STEPS = 1.5, 400  # a journey's, for each of the party's latent scores
_PERIOD, _MOST_ADJUSTING = (
    4,
    16,
)  # those who stay adjust in one step of so many, unless they are too many to notice


class Parties(NamedTuple):
    """Who may move together, and how often."""

    companions: np.ndarray  # see `companions_of`
    rate: float  # moves in a sweep
    tuning: int  # the sweeps in which the choice of parties is tuned


class Journey(NamedTuple):
    """Work space."""

    parties: Parties
    party: np.ndarray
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


NO_PARTIES = Parties(np.zeros((0, 0), np.int64), 0.0, 0)


def parties_of(data: Rankings, tuning: int) -> Parties:
    """For a mixture. The moves may cost about twice as much as the rest of a sweep."""
    if not 1 < data.n_rankers <= _MOST_RANKERS:
        return NO_PARTIES
    cells, n = total_cells(data), data.n_items
    each = cells / data.n_rankers + 1
    cost = min(_STEPS_A_CELL * each, _MOST_STEPS) * (2 * each + n) + cells
    return Parties(companions_of(data), min(2 * (3 * cells + 5 * min(n, 50) ** 2) / cost, _MOVES), tuning)


def new_journey(parties: Parties, members: Members, n: int) -> Journey:
    """Work space for n items."""
    rankers, cells = len(members.row), len(members.z) * (parties.rate > 0)
    whole = (np.zeros(shape, np.int64) for shape in (LARGEST, rankers, (3, len(parties.companions)), 3))
    return Journey(parties, *whole, *np.zeros((7, 3, n)), np.zeros(cells))  # type: ignore[call-arg]


@part
def migrate(
    spec: Spec, members: Members, clusters: Clusters, journey: Journey, sweep: int, rng: np.ndarray
) -> None:
    """A sweep's moves, given the effects."""
    parties, party = journey.parties, journey.party
    for _ in range(int(parties.rate + uniform(rng))):
        listed, kind = choose_party(parties.companions, clusters.record, rng, party)
        source, target = _choose(members.label, clusters.size, party[:listed], KINDS[kind][2], rng)
        gain = -math.inf
        if target >= 0:
            _take_sides(members.label, party[:listed], source, target, journey)
            gain = _move(spec, members, clusters, source, target, journey, rng)
        if sweep < parties.tuning:
            take_note(clusters.record, party[0], kind, gain)


@inline
def _choose(
    label: np.ndarray, size: np.ndarray, party: np.ndarray, fewest: int, rng: np.ndarray
) -> tuple[int, int]:
    """The leader's cluster, and another. That is -1 if it holds some of the party, whom the way back would take too.

    Those who move may be in any cluster with `fewest` others or more, and all such count alike. One may be vacant.
    """
    source, target, moving, options = i64(label[party[0]]), -1, 0, 0
    for ranker in party:
        moving += label[ranker] == source
    vacancy = size[source] > moving and fewest == 0
    for c in range(len(size)):
        if c != source and min(size[c], size[source] - moving) >= fewest and (size[c] > 0 or vacancy):
            vacancy, options = vacancy and size[c] > 0, options + 1
            target = c if below(rng, options) == 0 else target
    for ranker in party:
        target = -1 if label[ranker] == target else target
    return source, target


@inline
def _take_sides(label: np.ndarray, party: np.ndarray, source: int, target: int, journey: Journey) -> None:
    count = journey.sizes
    count[_FROM] = count[_TO] = count[_PARTY] = 0
    for ranker in range(len(label)):
        if label[ranker] == source or label[ranker] == target:
            side = _FROM if label[ranker] == source else _TO
            for other in party:
                side = _PARTY if other == ranker else side
            journey.rankers[side, count[side]] = ranker
            count[side] += 1


@inline
def _move(
    spec: Spec,
    members: Members,
    clusters: Clusters,
    source: int,
    target: int,
    journey: Journey,
    rng: np.ndarray,
) -> float:
    """One Metropolis step. Returns its log ratio."""
    count, precision, cells = journey.sizes, 1.0 / clusters.variance[OWN], 0
    if count[_TO] == 0:
        draw_prior_effects(clusters.variance, clusters.effect[target], rng)
    for i in range(len(spec.design)):
        for side, c in ((_FROM, source), (_TO, target)):
            journey.prior[side, i] = precision * explained(spec.design, i, clusters.effect[c])
            journey.noise[side, i] = normal(rng)
    for side in range(_PARTY + 1):
        _add_up(members, journey, side, precision)
        cells = _copy(members, journey, side, boolean(True))
    gain = _log_seating(count[_TO], count[_PARTY], clusters.concentration[0])
    gain -= _log_seating(count[_FROM], count[_PARTY], clusters.concentration[0])
    gain += _travel(members, journey, min(int(_STEPS_A_CELL * cells) + 1, _MOST_STEPS), precision, rng)
    if not accept(rng, -gain):
        for side in range(_PARTY + 1):
            _copy(members, journey, side, boolean(False))
        return gain
    _find_scores(journey, 1.0)
    for ranker in journey.rankers[_PARTY, : count[_PARTY]]:
        members.label[ranker] = target
    clusters.size[source], clusters.size[target] = count[_FROM], count[_TO] + count[_PARTY]
    for i in range(len(spec.design)):
        clusters.score[source, i], clusters.score[target, i] = journey.score[_FROM, i], journey.score[_TO, i]
    return gain


@inline
def _log_seating(others: int, party: int, concentration: float) -> float:
    """The party's factor in the partition's prior, in a cluster with so many others."""
    return math.lgamma(others + party) + (-math.lgamma(others) if others else math.log(concentration))


@routine
def _copy(members: Members, journey: Journey, side: int, saving: bool) -> int:
    """Saves a side's latent scores, or puts them back. Returns their number."""
    origin, copy = (members.z, journey.saved) if saving else (journey.saved, members.z)
    cells = 0
    for ranker in journey.rankers[side, : journey.sizes[side]]:
        for k in range(members.start[ranker], members.start[ranker + 1]):
            copy[k], cells = origin[k], cells + 1
    return cells


@routine
def _add_up(members: Members, journey: Journey, side: int, precision: float) -> None:
    weight, total = journey.weight[side], journey.total[side]
    for i in range(len(weight)):
        weight[i], total[i] = precision * (side != _PARTY), journey.prior[side, i]
    for ranker in journey.rankers[side, : journey.sizes[side]]:
        (z, item), own = latent_of(members, ranker), WEIGHTS[members.level[ranker]]
        for k in range(len(z)):
            weight[u16(item[k])] += own
            total[u16(item[k])] += own * z[k]


@routine
def _travel(members: Members, journey: Journey, steps: int, precision: float, rng: np.ndarray) -> float:
    """The log weight of the journey. Read backwards, it is a journey with `backward` the other way."""
    backward, steps = uniform(rng) < 0.5, steps + -steps % _PERIOD
    _factorise(journey, 0.0)
    gain = -_log_volume(journey) - _fit(journey, 0.0)
    for step in range(1, steps):
        _factorise(journey, step / steps)
        gain += _fit(journey, step / steps)
        _find_scores(journey, step / steps)
        for side in range(_PARTY + 1):
            if side == _PARTY or (step % _PERIOD == 0 and journey.sizes[side] <= _MOST_ADJUSTING):
                _adjust(members, journey, side, backward, rng)
                _add_up(members, journey, side, precision)
        gain -= _fit(journey, step / steps)
        _reflect_noise(journey)
    _factorise(journey, 1.0)
    return gain + _log_volume(journey) + _fit(journey, 1.0)


@inline
def _adjust(members: Members, journey: Journey, side: int, backward: bool, rng: np.ndarray) -> None:
    for ranker in journey.rankers[side, : journey.sizes[side]]:
        (z, item), variance = latent_of(members, ranker), 1.0 / WEIGHTS[members.level[ranker]]
        cells = Cells(members.layout, members.row[ranker], z, item)
        reflect_scores(cells, journey.score[side], variance, backward, rng)


@routine
def _factorise(journey: Journey, share: float) -> None:
    """The Cholesky factor of the precision of each item's two scores, `share` of the way along."""
    weight, factor, rest = journey.weight, journey.factor, 1.0 - share
    for i in range(weight.shape[1]):
        first = factor[_FROM, i] = 1.0 / math.sqrt(weight[_FROM, i] + rest * rest * weight[_PARTY, i])
        cross = factor[_CROSS, i] = rest * share * weight[_PARTY, i] * first
        factor[_TO, i] = 1.0 / math.sqrt(weight[_TO, i] + share * share * weight[_PARTY, i] - cross * cross)


@routine
def _log_volume(journey: Journey) -> float:
    """With `_fit`, the latent scores' log density with the scores integrated out, up to a constant."""
    value = 0.0
    for i in range(journey.factor.shape[1]):
        value += math.log(journey.factor[_FROM, i] * journey.factor[_TO, i])
    return value


@routine
def _fit(journey: Journey, share: float) -> float:
    """Fills `mean`, and returns half of its squared length."""
    total, factor, mean, value = journey.total, journey.factor, journey.mean, 0.0
    for i in range(total.shape[1]):
        x = mean[_FROM, i] = (total[_FROM, i] + (1.0 - share) * total[_PARTY, i]) * factor[_FROM, i]
        y = mean[_TO, i] = (total[_TO, i] + share * total[_PARTY, i] - factor[_CROSS, i] * x) * factor[_TO, i]
        value += x * x + y * y
    return 0.5 * value


@routine
def _find_scores(journey: Journey, share: float) -> None:
    score, noise, factor, mean = journey.score, journey.noise, journey.factor, journey.mean
    for i in range(score.shape[1]):
        there = (mean[_TO, i] + noise[_TO, i]) * factor[_TO, i]
        here = (mean[_FROM, i] + noise[_FROM, i] - factor[_CROSS, i] * there) * factor[_FROM, i]
        score[_FROM, i], score[_TO, i], score[_PARTY, i] = here, there, here + share * (there - here)


@inline
def _reflect_noise(journey: Journey) -> None:
    """Standardises the scores under the new latent scores, and reflects them in their mean."""
    score, noise, factor, mean = journey.score, journey.noise, journey.factor, journey.mean
    for i in range(score.shape[1]):
        noise[_FROM, i] = (
            mean[_FROM, i] - score[_FROM, i] / factor[_FROM, i] - factor[_CROSS, i] * score[_TO, i]
        )
        noise[_TO, i] = mean[_TO, i] - score[_TO, i] / factor[_TO, i]
