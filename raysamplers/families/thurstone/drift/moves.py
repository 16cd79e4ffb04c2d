"""One sweep: a Hamiltonian step on all coefficients and paths, and then the paths' spread and time scale.

Those two move with the whitened paths held fixed, which is nearly as if the paths were integrated out, whether the
data is weak or strong (Murray and Adams, 2010).
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.thurstone.contests import mass as static
from raysamplers.families.thurstone.contests.density import Contests, Point, evaluate
from raysamplers.families.thurstone.contests.mass import Mass
from raysamplers.families.thurstone.drift import lists, paths
from raysamplers.families.thurstone.drift.lists import Lists
from raysamplers.families.thurstone.drift.paths import Factor, Paths
from raysamplers.families.thurstone.normals import draw_sd
from raysamplers.kernels.casts import u32
from raysamplers.kernels.hamiltonian import TWO_STAGE, Phase, draw_momentum, transition, tuned
from raysamplers.kernels.jit import inline, loop, routine
from raysamplers.kernels.rng import accept, normal, restart, uniform

OWN, EFFECTS = range(2)  # the first of `Chain.sd`
DRIFT_SD = 0.5  # of the half-normal prior on the paths' spread
GAMES_SD = 0.5  # of the normal prior on the effect of the log of an item's number of games
_MOST_LEAPS, _TURNS = 64, 2
# In the logs of the spread and the time scale. Along the last, the paths change as fast as before.
_WAYS = np.array([[1.0, 0.0], [0.0, 1.0], [0.5, 1.0]])


class Setting(NamedTuple):
    """What is fixed during a run. The answers see the nodes' scores, and then the coefficients after the constants."""

    contests: Contests
    lists: Lists
    paths: Paths
    mass: Mass  # of the coefficients
    covariates: np.ndarray  # (item, covariate), with orthogonal columns. The last is the log of its games
    group: np.ndarray  # per coefficient: its place in `Chain.sd`
    priors: np.ndarray  # (group, 2): see `draw_sd`
    usual: np.ndarray  # per coefficient after the constants: the mean of its prior
    log_scale: float  # the mean of the time scale's log, whose standard deviation is 1
    tuning: int
    warmup: int


class Chain(NamedTuple):
    """The state."""

    position: np.ndarray  # the constants, the other coefficients, and the paths
    z: np.ndarray
    effect: np.ndarray
    sd: np.ndarray  # per group
    drift: np.ndarray  # the logs of the spread and the time scale
    log_step: np.ndarray  # of the trajectory, and of each of the `_WAYS`
    pull: np.ndarray  # per node: its weight times the score that the answers suggest
    moments: np.ndarray  # (3, node): the sums of each score's powers from 0 to 2


class Work(NamedTuple):
    """Room."""

    factor: Factor
    seen: Point  # without a prior
    vectors: np.ndarray  # (4, position): the gradient, a change, the momentum and a saved position
    between: np.ndarray
    mean: np.ndarray  # per cell


_Given = tuple[Setting, Chain, Work]


@loop
def run_sweeps(
    given: _Given, rng: np.ndarray, key: int, first: int, slots: np.ndarray, draws: np.ndarray
) -> None:
    """A draw is the coefficients, the effects, the spreads, `drift` and the last scores, end to end."""
    setting, chain, work = given
    size = len(setting.group)
    for step, slot in enumerate(slots):
        sweep = first + step
        restart(rng, key, sweep, 0)
        if len(chain.z):
            _see(setting, chain, work.seen.values)
            lists.update(setting.lists, chain.z, work.seen.values, work.mean, rng)
        logs = paths.factorise(setting.paths, work.factor, math.exp(chain.drift[0]), math.exp(chain.drift[1]))
        chance = _trajectory(given, rng)
        if sweep < setting.tuning:
            chain.log_step[0] = tuned(chain.log_step[0], chance, sweep)
        _update_drift(given, logs, sweep, rng)
        _update_priors(setting, chain, rng)
        _see(setting, chain, work.seen.values)
        if sweep >= setting.warmup:
            _count(chain, work.seen.values, len(setting.covariates))
        if slot >= 0:
            at = 0
            for part in (chain.position[:size], chain.effect, chain.sd, chain.drift):
                for value in part:
                    draws[slot, at], at = value, at + 1
            for i in range(len(setting.covariates)):
                draws[slot, at + i] = work.seen.values[setting.paths.start[i + 1] - 1]


@inline
def _count(chain: Chain, scores: np.ndarray, n: int) -> None:
    level = 0.0
    for i in range(n):
        level += chain.position[i] / n
    for k in range(chain.moments.shape[1]):
        chain.moments[0, k] += 1.0
        chain.moments[1, k] += scores[k] - level
        chain.moments[2, k] += (scores[k] - level) ** 2


@routine
def _see(setting: Setting, chain: Chain, values: np.ndarray) -> None:
    n, size, start = len(setting.covariates), len(setting.group), setting.paths.start
    path = chain.position[size:]
    for i in range(n):
        for k in range(u32(start[i]), u32(start[i + 1])):
            values[k] = chain.position[i] + path[k]
    for k in range(n, size):
        values[len(path) + k - n] = chain.position[k]


@inline
def _prior_mean(setting: Setting, chain: Chain, k: int) -> float:
    if k >= len(setting.covariates):
        return float(setting.usual[k - len(setting.covariates)])
    mean = 0.0
    for c in range(len(chain.effect)):
        mean += setting.covariates[k, c] * chain.effect[c]
    return mean


@routine
def _log_density(given: _Given) -> float:
    """Without the normalisers of the priors. Leaves the gradient in the first of the vectors."""
    setting, chain, work = given
    n, size, start, seen = len(setting.covariates), len(setting.group), setting.paths.start, work.seen
    gradient, path = work.vectors[0], chain.position[size:]
    _see(setting, chain, seen.values)
    total = evaluate(setting.contests, seen) + lists.log_density(
        setting.lists, chain.z, seen.values, seen.gradient
    )
    along = gradient[size:]
    for k in range(size):
        apart = chain.position[k] - _prior_mean(setting, chain, k)
        slope = -apart / chain.sd[setting.group[k]] ** 2
        total += 0.5 * slope * apart
        if k >= n:
            slope += seen.gradient[len(path) + k - n]
        else:
            for node in range(u32(start[k]), u32(start[k + 1])):
                along[node], slope = seen.gradient[node], slope + seen.gradient[node]
        gradient[k] = slope
    return float(total + paths.log_prior(setting.paths, work.factor, path, along))


@routine
def _trajectory(given: _Given, rng: np.ndarray) -> float:
    _, chain, work = given
    phase = Phase(chain.position, work.vectors[2], work.vectors[3], rng)
    step = math.exp(chain.log_step[0]) * (0.7 + 0.4 * uniform(rng))
    leaps = min(2 * int(1.0 + (0.5 + 0.6 * uniform(rng)) / step), _MOST_LEAPS)
    height = _log_density(given)
    draw_momentum(phase)
    return transition(_kick, _drift, given, phase, height, step, leaps, TWO_STAGE)


@inline
def _level_off(own: Paths, nodes: np.ndarray, constants: np.ndarray) -> None:
    """The transpose of `paths.move`: takes each constant's share off its nodes."""
    for i in range(len(own.total)):
        for k in range(u32(own.start[i]), u32(own.start[i + 1])):
            nodes[k] -= own.weight[k] * constants[i] / own.total[i]


@routine
def _kick(given: _Given, momentum: np.ndarray, time: float) -> None:
    setting, _, work = given
    gradient, size = work.vectors[0], len(setting.group)
    _level_off(setting.paths, gradient[size:], gradient)
    paths.whiten(setting.paths, work.factor, gradient[size:])
    static.whiten(setting.mass, gradient[:size], work.between)
    for k in range(len(momentum)):
        momentum[k] += time * gradient[k]


@routine
def _drift(given: _Given, momentum: np.ndarray, time: float, last: bool) -> float:
    setting, chain, work = given
    change, size = work.vectors[1], len(setting.group)
    for k in range(len(change)):
        change[k] = time * momentum[k]
    static.colour(setting.mass, change[:size], work.between)
    paths.colour(setting.paths, work.factor, change[size:])
    for k in range(size):
        chain.position[k] += change[k]
    paths.move(setting.paths, change[size:], chain.position[size:], chain.position)
    return _log_density(given)


@inline
def _log_hyperprior(setting: Setting, drift: np.ndarray) -> float:
    return float(
        drift[0] - 0.5 * math.exp(2.0 * drift[0]) / DRIFT_SD**2 - 0.5 * (drift[1] - setting.log_scale) ** 2
    )


@routine
def _whitened_mean(given: _Given, mean: np.ndarray) -> None:
    """Of the paths, as the nodes' weights and pulls would have it."""
    (setting, chain, work), own = given, given[0].paths
    totals = work.vectors[1]
    for i in range(len(own.total)):
        totals[i] = 0.0
        for k in range(u32(own.start[i]), u32(own.start[i + 1])):
            mean[k], totals[i] = chain.pull[k], totals[i] + chain.pull[k]
    _level_off(own, mean, totals)
    paths.whiten(setting.paths, work.factor, mean)


@routine
def _update_drift(given: _Given, logs: float, sweep: int, rng: np.ndarray) -> None:
    setting, chain, work = given
    size, own, position, drift = len(setting.group), setting.paths, chain.position, chain.drift
    path, change, white, saved = (
        position[size:],
        work.vectors[1][size:],
        work.vectors[2][size:],
        work.vectors[3],
    )
    height = _log_density(given) + logs + _log_hyperprior(setting, drift)
    # Latent scores give the pulls exactly. Those of pairs are averaged while tuning.
    gain = 1.0 if len(chain.z) else 2.0 / (sweep + 2.0) if sweep < setting.tuning else 0.0
    for k in range(len(path)):
        chain.pull[k] += gain * (own.weight[k] * work.seen.values[k] + work.seen.gradient[k] - chain.pull[k])
        white[k] = path[k]
    paths.uncolour(own, work.factor, white)
    _whitened_mean(given, change)
    for k in range(len(path)):
        white[k] -= change[k]
    for turn in range(_TURNS * len(_WAYS)):
        way = turn % len(_WAYS)
        before, step = (drift[0], drift[1]), math.exp(chain.log_step[1 + way]) * normal(rng)
        drift[0], drift[1] = drift[0] + step * _WAYS[way, 0], drift[1] + step * _WAYS[way, 1]
        logs = paths.factorise(own, work.factor, math.exp(drift[0]), math.exp(drift[1]))
        _whitened_mean(given, change)
        for k in range(len(path)):
            change[k] += white[k]
        paths.colour(own, work.factor, change)
        for k in range(len(path)):
            change[k] -= path[k]
        for k in range(len(position)):
            saved[k] = position[k]
        paths.move(own, change, path, position)
        proposed = _log_density(given) + logs + _log_hyperprior(setting, drift)
        if taken := math.isfinite(proposed) and accept(rng, height - proposed):
            height = proposed
        else:
            drift[0], drift[1] = before
            for k in range(len(position)):
                position[k] = saved[k]
        if sweep < setting.tuning:
            chain.log_step[1 + way] += (taken - 0.44) * (sweep + 2.0) ** -0.6


@routine
def _update_priors(setting: Setting, chain: Chain, rng: np.ndarray) -> None:
    sd, squares, last = chain.sd, 0.0, len(chain.effect) - 1
    for c in range(last + 1):
        precision, total = (sd[OWN] / (sd[EFFECTS] if c < last else GAMES_SD)) ** 2, 0.0
        for i in range(len(setting.covariates)):
            x = setting.covariates[i, c]
            precision, total = precision + x * x, total + x * chain.position[i]
        chain.effect[c] = total / precision + sd[OWN] * normal(rng) / math.sqrt(precision)
        squares += chain.effect[c] ** 2 * (c < last)
    sd[EFFECTS], first = draw_sd(setting.priors[EFFECTS], float(last), squares, rng), 0
    while first < len(setting.group):
        group, end, squares = setting.group[first], first, 0.0
        while end < len(setting.group) and setting.group[end] == group:
            squares, end = squares + (chain.position[end] - _prior_mean(setting, chain, end)) ** 2, end + 1
        sd[group], first = draw_sd(setting.priors[group], float(end - first), squares, rng), end
