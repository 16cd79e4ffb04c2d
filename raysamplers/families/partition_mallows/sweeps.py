"""A sweep: each ranker's moves, and then those of the shared parameters."""

import math

import numpy as np

from raysamplers.families.partition_mallows.draw_or_maximize import draw_or_maximize
from raysamplers.families.partition_mallows.jumps import jump
from raysamplers.families.partition_mallows.partition import redraw_ordered, redraw_unordered, swap_everywhere
from raysamplers.families.partition_mallows.probability import (
    count_anchors,
    fill_sums,
    log_list,
    log_list_afresh,
    log_mallows,
    log_random,
    summarise,
)
from raysamplers.families.partition_mallows.rankers import update_ranker
from raysamplers.families.partition_mallows.state import (
    AHEAD,
    BOUND,
    DISTANCE,
    Chain,
    Given,
    Law,
    Lists,
    Parameters,
    Spec,
    Trace,
)
from raysamplers.kernels.casts import i64
from raysamplers.kernels.jit import inline, kernel, routine
from raysamplers.kernels.rng import restart, uniform


@kernel
def run_sweeps(
    chain: Chain, parameters: Parameters, key: int, first: int, slots: np.ndarray, trace: Trace
) -> None:
    """Runs one sweep per slot, and records it if its slot is not -1."""
    law, spec, lists = chain.law, chain.spec, chain.lists
    for step in range(len(slots)):
        sweep = first + step
        restart(chain.work.rng, key, sweep, i64(0))
        update_effects(spec, parameters, chain.tables.eta, chain.work.rng)
        if len(spec.contenders) and spec.heat == 1.0:
            jump(chain, parameters, sweep)
        _update_rankers(chain, parameters, sweep)
        for k in range(len(lists.row)):
            fill_sums(law, lists.gamma[k], law.n if law.bard else spec.relevant, chain.tables.sums[k])
        if law.bard:
            redraw_unordered(chain, parameters, sweep)
        else:
            redraw_ordered(chain, parameters, sweep)
        _evaluate(chain, parameters)
        if spec.has_latents and not spec.greedy:
            swap_everywhere(chain, parameters, sweep)
            _evaluate(chain, parameters)
        if not law.bard:
            _update_phi(chain, parameters)
            if not (spec.greedy and spec.hierarchical):
                _rescale(chain, parameters)
        _update_population(spec, lists, parameters, chain.work.rng)
        if slots[step] >= 0:
            record(parameters, trace, slots[step])


@routine
def record(parameters: Parameters, trace: Trace, at: int) -> None:
    """Keeps the parameters as a draw."""
    for item in range(len(parameters.role)):
        trace.role[at, item] = parameters.role[item]
    for column in range(len(parameters.effects)):
        trace.effects[at, column] = parameters.effects[column]
    trace.phi[at, 0], trace.rate[at, 0] = parameters.phi[0], parameters.rate[0]
    trace.mean_gamma[at, 0] = parameters.mean_gamma[0]
    trace.log_likelihood[at, 0] = parameters.log_likelihood[0]


@routine
def _update_rankers(chain: Chain, parameters: Parameters, sweep: int) -> None:
    spec, lists, work = chain.spec, chain.lists, chain.work
    # In a hierarchical search gamma is missing data, so it is still sampled.
    greedy = spec.greedy and not spec.hierarchical
    given = Given(parameters.role, parameters.phi[0], parameters.rate[0], spec.spam, greedy, spec.heat)
    for k in range(len(lists.row)):
        if lists.number[k] % lists.span[k] == 0:
            update_ranker(chain.law, chain.entries, lists, k, given, chain.tables.summary, work)
        if sweep >= spec.warmup:
            for power in range(lists.moments.shape[1]):
                lists.moments[k, power] += lists.trust[k] * lists.gamma[k] ** power


@inline
def _weighted(law: Law, lists: Lists, k: int, value: float) -> float:
    """A list's share of the log-likelihood, if `value` is what it has when trusted."""
    random = log_random(law, lists.length[k])
    return float(lists.weight[k] * (random + lists.trust[k] * (value - random)))


@routine
def _evaluate(chain: Chain, parameters: Parameters) -> None:
    """Brings every list's summary and log-likelihood up to date."""
    law, lists, tables, role = chain.law, chain.lists, chain.tables, parameters.role
    anchors, total = count_anchors(law.bard, role), 0.0
    for k in range(len(lists.row)):
        summarise(law, lists.order[k], lists.length[k], role, anchors, chain.work.seen, tables.summary[k])
        tables.value[k] = log_list(
            law, tables.summary[k], anchors, lists.gamma[k], parameters.phi[0], tables.sums[k]
        )
        total += _weighted(law, lists, k, tables.value[k])
    parameters.log_likelihood[0] = total


@routine
def _update_phi(chain: Chain, parameters: Parameters) -> None:
    """Phi | roles, gammas, lists (equation 28)."""
    given, phi = (chain.lists, chain.tables.summary, chain.spec.relevant), parameters.phi
    phi[0] = draw_or_maximize(_log_phi, given, phi[0], (0.0, BOUND), chain.spec.greedy, chain.work.rng)


@routine
def _log_phi(given: tuple[Lists, np.ndarray, int], phi: float) -> float:
    (lists, summary, size), value = given, 0.0
    for k in range(len(lists.row)):
        theta, weight = phi * lists.gamma[k], lists.weight[k] * lists.trust[k]
        value += weight * log_mallows(theta, summary[k, DISTANCE], size, int(summary[k, AHEAD]))
    return value


@routine
def _rescale(chain: Chain, parameters: Parameters) -> None:
    """Phi, gammas | their products (equation 26): multiplies every gamma by a factor and divides phi by it.

    The factor is drawn on the log scale, where the Jacobian is its power: the number of rankers less one.
    Rankers who answer at random are left out here and below, since their gamma is next drawn from its prior.
    """
    spec, lists, work, phi = chain.spec, chain.lists, chain.work, parameters.phi[0]
    largest, count, trusted = 1e-300, len(lists.row), 0.0
    for k in range(count):
        largest, trusted = max(largest, lists.gamma[k] * (lists.trust[k] > 0)), trusted + lists.trust[k]
    width = 8.0 / math.sqrt(count)
    low = -width * (0.5 if spec.greedy else uniform(work.rng))
    bounds = max(low, math.log(phi / BOUND)), min(low + width, math.log(BOUND / largest))
    given = chain.law, spec, lists, chain.tables.summary, work.sums, parameters, trusted
    factor = math.exp(draw_or_maximize(_log_factor, given, 0.0, bounds, spec.greedy, work.rng))
    parameters.phi[0] = phi / factor
    for k in range(count):
        lists.gamma[k] = min(lists.gamma[k] * factor, BOUND)


@routine
def _log_factor(given: tuple, log_factor: float) -> float:
    """Also notes the lists' log-likelihood, since a slice step ends at the last point that it tries."""
    law, spec, lists, summary, sums, parameters, trusted = given
    factor, total, prior = math.exp(log_factor), 0.0, (trusted - 1) * log_factor
    for k in range(len(lists.row)):
        gamma = min(lists.gamma[k] * factor, BOUND)
        value = log_list_afresh(law, summary[k], spec.relevant, gamma, parameters.phi[0] / factor, sums)
        total += _weighted(law, lists, k, value)
        prior -= parameters.rate[0] * gamma * lists.trust[k]
    parameters.log_likelihood[0] = total
    return total if spec.greedy else total + prior


@routine
def _update_population(spec: Spec, lists: Lists, parameters: Parameters, rng: np.ndarray) -> None:
    """The mean quality, and rate | gammas (equation 30), drawn as rate / (1 + rate). Its prior is exponential."""
    total = rankers = everyone = 0.0
    for k in range(len(lists.row)):
        weight = lists.weight[k] / spec.heat * lists.trust[k]
        total, rankers = total + weight * lists.gamma[k], rankers + weight
        everyone += lists.weight[k] / spec.heat
    parameters.mean_gamma[0] = total / everyone
    if spec.hierarchical:
        share = parameters.rate[0] / (1.0 + parameters.rate[0])
        share = draw_or_maximize(
            _log_rate, (rankers, total, spec.greedy), share, (0.0, 1.0), spec.greedy, rng
        )
        parameters.rate[0] = share / (1.0 - share)


@routine
def _log_rate(given: tuple[float, float, bool], share: float) -> float:
    (rankers, total, greedy), rate = given, share / (1.0 - share)
    value = rankers * math.log(rate / -math.expm1(-rate * BOUND)) - rate * total
    return value if greedy else value - rate + 2.0 * math.log1p(rate)


@routine
def update_effects(spec: Spec, parameters: Parameters, eta: np.ndarray, rng: np.ndarray) -> None:
    """Effects | roles (equation 32), one at a time. Leaves each item's log-odds in `eta`."""
    effects, n, width = parameters.effects, len(eta), 8.0 * spec.effect_scale
    for item in range(n):
        eta[item] = math.log(spec.relevant / (n - spec.relevant))
        for column in range(len(effects)):
            eta[item] += spec.design[column, item] * effects[column]
    for column in range(len(effects)):
        old, values = effects[column], spec.design[column]
        low = old - width * (0.5 if spec.greedy else uniform(rng))
        given = spec.effect_scale, parameters.role, eta, values, old
        effects[column] = draw_or_maximize(_log_effect, given, old, (low, low + width), spec.greedy, rng)
        for item in range(n):
            eta[item] += (effects[column] - old) * values[item]


@routine
def _log_effect(given: tuple, effect: float) -> float:
    scale, role, eta, values, old = given
    value = -0.5 * (effect / scale) ** 2
    for item in range(len(eta)):
        against = (eta[item] + (effect - old) * values[item]) * (1.0 if role[item] < 0 else -1.0)
        value -= max(against, 0.0) + math.log(1.0 + math.exp(-abs(against)))
    return value
