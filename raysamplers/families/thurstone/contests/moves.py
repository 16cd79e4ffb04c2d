"""One sweep: a Hamiltonian step on all coefficients, slice steps where that is slow, and the priors' spreads."""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.thurstone.contests.density import (
    Contests,
    Point,
    Sparse,
    evaluate,
    lead_in,
    log_outcome,
    margin_of,
)
from raysamplers.families.thurstone.contests.mass import Mass, colour, whiten
from raysamplers.families.thurstone.normals import draw_sd
from raysamplers.kernels.casts import boolean
from raysamplers.kernels.hamiltonian import TWO_STAGE, Phase, draw_momentum, transition, tuned
from raysamplers.kernels.jit import inline, kernel, routine
from raysamplers.kernels.rng import normal, restart, uniform
from raysamplers.kernels.slices import slice_step

OWN, EFFECTS = range(2)  # the first of `Chain.sd`
_MOST_LEAPS = 40
_CONTESTS_A_SWEEP = 500  # that rescaling visits, on average


class Setting(NamedTuple):
    """What is fixed during a run."""

    contests: Contests
    mass: Mass
    covariates: np.ndarray  # (item, covariate), with orthogonal columns
    group: np.ndarray  # per coefficient: its place in `Chain.sd`
    priors: np.ndarray  # (group, 2): see `draw_sd`
    sets: Sparse  # (set, item): items whose scores the data may bound on one side only
    crossing: Sparse  # (set, contest): the change in lead when the set's scores rise by 1
    tuning: int


class Chain(NamedTuple):
    """The state."""

    point: Point
    effect: np.ndarray  # per item covariate
    sd: np.ndarray  # per group
    log_step: np.ndarray  # (1,)


_Given = tuple[Setting, Point, np.ndarray, np.ndarray]


class _Line(NamedTuple):
    """Leads that change in proportion along a line through the coefficients."""

    contests: Contests
    margin: float
    rows: np.ndarray
    lead: np.ndarray  # these two go with `rows`
    change: np.ndarray
    rescaling: bool
    a: float  # these two give the log prior along it; see `_on_line`
    b: float


@kernel
def run_sweeps(
    setting: Setting,
    chain: Chain,
    rng: np.ndarray,
    key: int,
    first: int,
    slots: np.ndarray,
    draws: np.ndarray,
) -> None:
    """A draw is the coefficients, the effects and the spreads, end to end."""
    point, size, rows = chain.point, len(chain.point.values), len(setting.contests.times)
    room, between = np.zeros((3, size)), np.zeros((2, setting.mass.aggregate.max() + 1))
    along, every = np.empty((2, rows)), np.arange(rows).astype(np.int32)
    for step, slot in enumerate(slots):
        restart(rng, key, first + step, 0)
        _set_prior(setting, chain)
        chance = _trajectory(setting, chain, room, between, rng)
        if first + step < setting.tuning:
            chain.log_step[0] = tuned(chain.log_step[0], chance, first + step)
        for k in range(len(setting.sets.start) - 1):
            _shift_set(setting, chain, k, along[0], rng)
        if (first + step) % (1 + rows // _CONTESTS_A_SWEEP) == 0:
            _rescale(setting, chain, room[0], every, along, rng)
        _update_priors(setting, chain, rng)
        at = 0
        for part in (point.values, chain.effect, chain.sd):
            for value in part:
                if slot >= 0:
                    draws[slot, at] = value
                at += 1


@routine
def _set_prior(setting: Setting, chain: Chain) -> None:
    for k in range(len(setting.group)):
        chain.point.precision[k] = chain.sd[setting.group[k]] ** -2
    for i in range(len(setting.covariates)):
        chain.point.mean[i] = 0.0
        for c in range(len(chain.effect)):
            chain.point.mean[i] += setting.covariates[i, c] * chain.effect[c]


@routine
def _trajectory(
    setting: Setting, chain: Chain, room: np.ndarray, between: np.ndarray, rng: np.ndarray
) -> float:
    """Hamiltonian Monte Carlo for about a quarter of an orbit, which forgets a normal. Returns its chance."""
    phase = Phase(chain.point.values, room[1], room[0], rng)
    step = math.exp(chain.log_step[0]) * (0.7 + 0.4 * uniform(rng))
    leaps = min(2 * int(1.0 + (0.35 + 0.4 * uniform(rng)) / step), _MOST_LEAPS)
    height = evaluate(setting.contests, chain.point)
    draw_momentum(phase)
    return transition(
        _kick, _drift, (setting, chain.point, room[2], between), phase, height, step, leaps, TWO_STAGE
    )


@inline
def _kick(given: _Given, momentum: np.ndarray, time: float) -> None:
    setting, point, _, between = given
    whiten(setting.mass, point.gradient, between)
    for k in range(len(momentum)):
        momentum[k] += time * point.gradient[k]


@inline
def _drift(given: _Given, momentum: np.ndarray, time: float, last: bool) -> float:
    setting, point, move, between = given
    for k in range(len(move)):
        move[k] = time * momentum[k]
    colour(setting.mass, move, between)
    for k in range(len(move)):
        point.values[k] += move[k]
    return evaluate(setting.contests, point)


@routine
def _on_line(line: _Line, place: float) -> float:
    if line.rescaling:
        distance, total = math.expm1(place), -line.a * place - line.b * math.exp(-2.0 * place)
    else:
        distance, total = place, -place * (line.a + 0.5 * line.b * place)
    for k, row in enumerate(line.rows):
        lead = line.lead[k] + distance * line.change[k]
        total += line.contests.times[row] * log_outcome(line.contests, row, lead, line.margin)[0]
    return total


@routine
def _slide(line: _Line, width: float, rng: np.ndarray) -> float:
    return slice_step(_on_line, line, 0.0, _on_line(line, 0.0), width, rng)[0]


@inline
def _shift_set(setting: Setting, chain: Chain, k: int, lead: np.ndarray, rng: np.ndarray) -> None:
    """An unbeaten set has a wall on one side and only the prior on the other, which no one step size suits."""
    point, contests, crossing = chain.point, setting.contests, setting.crossing
    items, slope = setting.sets.column[setting.sets.start[k] : setting.sets.start[k + 1]], 0.0
    own, weight = slice(crossing.start[k], crossing.start[k + 1]), chain.sd[OWN] ** -2
    for i in items:
        slope += weight * (point.values[i] - point.mean[i])
    margin, rows, change = margin_of(contests, point.values), crossing.column[own], crossing.value[own]
    for at, row in enumerate(rows):
        lead[at] = lead_in(contests, row, point.values)
    line = _Line(contests, margin, rows, lead, change, boolean(False), slope, weight * len(items))
    shift = _slide(line, 2.0 * chain.sd[OWN] / math.sqrt(len(items)), rng)
    for i in items:
        point.values[i] += shift


@inline
def _rescale(
    setting: Setting, chain: Chain, own: np.ndarray, rows: np.ndarray, along: np.ndarray, rng: np.ndarray
) -> None:
    """One factor on the items' own parts and on their spread, for when the data says little of that."""
    point, contests, n = chain.point, setting.contests, len(setting.covariates)
    for k in range(len(own)):
        own[k] = point.values[k] - point.mean[k] if k < n else 0.0
    for row in rows:
        along[0, row], along[1, row] = lead_in(contests, row, point.values), lead_in(contests, row, own)
    df, scale = setting.priors[OWN, 0], setting.priors[OWN, 1]
    margin, pull = margin_of(contests, point.values), 0.5 * df * (scale / chain.sd[OWN]) ** 2
    line = _Line(contests, margin, rows, along[0], along[1], boolean(True), df, pull)
    stretch = math.exp(_slide(line, 2.0 / math.sqrt(n), rng))
    chain.sd[OWN] *= stretch
    for i in range(n):
        point.values[i] += (stretch - 1.0) * own[i]


@routine
def _update_priors(setting: Setting, chain: Chain, rng: np.ndarray) -> None:
    point, sd, squares = chain.point, chain.sd, 0.0
    for c in range(len(chain.effect)):
        precision, total = (sd[OWN] / sd[EFFECTS]) ** 2, 0.0
        for i in range(len(setting.covariates)):
            x = setting.covariates[i, c]
            precision, total = precision + x * x, total + x * point.values[i]
        chain.effect[c] = total / precision + sd[OWN] * normal(rng) / math.sqrt(precision)
        squares += chain.effect[c] ** 2
    sd[EFFECTS], first = draw_sd(setting.priors[EFFECTS], float(len(chain.effect)), squares, rng), 0
    _set_prior(setting, chain)
    while first < len(setting.group):
        group, end, squares = setting.group[first], first, 0.0
        while end < len(setting.group) and setting.group[end] == group:
            squares, end = squares + (point.values[end] - point.mean[end]) ** 2, end + 1
        sd[group], first = draw_sd(setting.priors[group], float(end - first), squares, rng), end
