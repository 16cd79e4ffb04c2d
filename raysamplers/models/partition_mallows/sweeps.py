"""A sweep: each ranker's moves, and then those of the shared parameters."""

import math

import numpy as np

from raysamplers.kernels.jit import kernel, routine
from raysamplers.kernels.rng import restart, subkey, uniform
from raysamplers.models.partition_mallows.likelihood import (
    AHEAD,
    DISTANCE,
    count_anchors,
    fill_sums,
    log_list,
    log_mallows,
    summarise,
)
from raysamplers.models.partition_mallows.line import AT, begin, probe
from raysamplers.models.partition_mallows.partition import (
    follow_swap,
    redraw_ordered,
    redraw_unordered,
    swap_everywhere,
)
from raysamplers.models.partition_mallows.rankers import draw_gamma, update_latent
from raysamplers.models.partition_mallows.state import BOUND, Chain, Parameters, Trace

RANKERS, SHARED, BOTH = 1, 2, 3


@kernel
def run_sweeps(
    chain: Chain,
    parameters: Parameters,
    halves: int,
    key: int,
    first_sweep: int,
    slots: np.ndarray,
    trace: Trace,
) -> None:
    """Runs one or both halves of a sweep per slot, and records it if its slot is not -1."""
    for step in range(len(slots)):
        if halves & RANKERS:
            _ranker_half(chain, parameters, subkey(key, 0), first_sweep + step)
        if halves & SHARED:
            _shared_half(chain, parameters, subkey(key, 1), first_sweep + step)
        if halves == BOTH:
            _clear_pending(parameters)
        at = slots[step]
        if at >= 0:
            for item in range(len(parameters.slot)):
                trace.slot[at, item] = parameters.slot[item]
            for column in range(len(parameters.effects)):
                trace.effects[at, column] = parameters.effects[column]
            trace.phi[at, 0], trace.rate[at, 0] = parameters.phi[0], parameters.rate[0]
            trace.mean_gamma[at, 0] = parameters.mean_gamma[0]
            trace.log_likelihood[at, 0] = parameters.log_likelihood[0]


@routine
def _clear_pending(parameters: Parameters) -> None:
    parameters.scale[0] = 1.0
    for step in range(len(parameters.swaps)):
        parameters.swaps[step, 0] = -1


@routine
def _ranker_half(chain: Chain, parameters: Parameters, key: int, sweep: int) -> None:
    law, spec, lists, work, summary = chain.law, chain.spec, chain.lists, chain.work, chain.tables.summary
    slot, phi, anchors = parameters.slot, parameters.phi[0], count_anchors(chain.law.bard, parameters.slot)
    for step in range(len(parameters.swaps)):
        if parameters.swaps[step, 0] >= 0:
            follow_swap(chain, parameters.swaps[step, 0], parameters.swaps[step, 1])
    # In a hierarchical search gamma is missing data, so it is still sampled.
    greedy, first = spec.greedy and not spec.hierarchical, 0
    while first < len(lists.row):
        row, last, gamma = (
            lists.row[first],
            first + lists.span[first],
            lists.gamma[first] * parameters.scale[0],
        )
        restart(work.rng, subkey(key, lists.number[first]), sweep, chain.first + row)
        for k in range(first, last):
            if lists.latent[k]:
                heat = np.float64(1.0)
                update_latent(
                    law, chain.entries, row, lists.order[k], lists.rank[k], slot, gamma, phi, heat, work
                )
            summarise(law, lists.order[k], lists.length[k], slot, anchors, work.integers[0], summary[k])
        gamma = draw_gamma(law, summary[first:last], anchors, gamma, phi, parameters.rate[0], greedy, work)
        for k in range(first, last):
            lists.gamma[k] = gamma
            if sweep >= spec.warmup:
                lists.moments[k, 0] += gamma
                lists.moments[k, 1] += gamma * gamma
        first = last


@routine
def _shared_half(chain: Chain, parameters: Parameters, key: int, sweep: int) -> None:
    law, spec, lists = chain.law, chain.spec, chain.lists
    restart(chain.work.rng, key, sweep, 0)
    _clear_pending(parameters)
    _update_effects(chain, parameters)
    for k in range(len(lists.row)):
        most = len(parameters.slot) if law.bard else spec.relevant
        fill_sums(law, lists.gamma[k], most, chain.tables.sums[k])
    if law.bard:
        redraw_unordered(chain, parameters, sweep)
    else:
        redraw_ordered(chain, parameters, sweep)
    _evaluate(chain, parameters)
    if len(parameters.swaps) and not spec.greedy:
        swap_everywhere(chain, parameters, sweep)
        _evaluate(chain, parameters)
    if not law.bard:
        _update_phi(chain, parameters)
        if not (spec.greedy and spec.hierarchical):
            _rescale(chain, parameters)
    total = rankers = 0.0
    for k in range(len(lists.row)):
        total, rankers = total + lists.weight[k] * lists.gamma[k], rankers + lists.weight[k]
    parameters.mean_gamma[0] = total / rankers
    if spec.hierarchical:
        _update_rate(chain, parameters, total, rankers)


@routine
def _evaluate(chain: Chain, parameters: Parameters) -> None:
    """Brings every list's summary and log-likelihood up to date."""
    law, lists, tables, slot = chain.law, chain.lists, chain.tables, parameters.slot
    anchors, total = count_anchors(law.bard, slot), 0.0
    for k in range(len(lists.row)):
        summarise(
            law, lists.order[k], lists.length[k], slot, anchors, chain.work.integers[0], tables.summary[k]
        )
        tables.value[0, k] = log_list(
            law, tables.summary[k], anchors, lists.gamma[k], parameters.phi[0], tables.sums[k]
        )
        total += lists.weight[k] * tables.value[0, k]
    parameters.log_likelihood[0] = total


@routine
def _update_phi(chain: Chain, parameters: Parameters) -> None:
    lists, summary, line, size = chain.lists, chain.tables.summary, chain.work.line, chain.spec.relevant
    begin(line, parameters.phi[0], 0.0, BOUND)
    while True:
        value = 0.0
        for k in range(len(lists.row)):
            theta = line[AT] * lists.gamma[k]
            value += lists.weight[k] * log_mallows(theta, summary[k, DISTANCE], size, int(summary[k, AHEAD]))
        if not probe(line, chain.work.rng, chain.spec.greedy, value):
            break
    parameters.phi[0] = line[AT]


@routine
def _rescale(chain: Chain, parameters: Parameters) -> None:
    """Multiplies every gamma by a factor and divides phi by it, along the ridge that their product leaves.

    The factor is drawn on the log scale, where the Jacobian is its power: the number of rankers less one.
    """
    law, spec, lists, work, phi = chain.law, chain.spec, chain.lists, chain.work, parameters.phi[0]
    largest, count = 1e-300, len(lists.row)
    for k in range(count):
        largest = max(largest, lists.gamma[k])
    width = 8.0 / math.sqrt(count)
    low = -width * (0.5 if spec.greedy else uniform(work.rng))
    begin(work.line, 0.0, max(low, math.log(phi / BOUND)), min(low + width, math.log(BOUND / largest)))
    while True:
        factor, total, prior = math.exp(work.line[AT]), 0.0, (count - 1) * work.line[AT]
        for k in range(count):
            gamma = lists.gamma[k] * factor
            fill_sums(law, gamma, spec.relevant, work.sums)
            total += lists.weight[k] * log_list(
                law, chain.tables.summary[k], spec.relevant, gamma, phi / factor, work.sums
            )
            prior -= parameters.rate[0] * gamma
        if not probe(work.line, work.rng, spec.greedy, total if spec.greedy else total + prior):
            break
    factor = math.exp(work.line[AT])
    parameters.phi[0], parameters.scale[0], parameters.log_likelihood[0] = phi / factor, factor, total
    for k in range(count):
        lists.gamma[k] *= factor


@routine
def _update_rate(chain: Chain, parameters: Parameters, total: float, rankers: float) -> None:
    """The rate of gamma's truncated exponential prior, itself standard exponential, as rate / (1 + rate)."""
    line, greedy = chain.work.line, chain.spec.greedy
    begin(line, parameters.rate[0] / (1.0 + parameters.rate[0]), 0.0, 1.0)
    while True:
        rate = line[AT] / (1.0 - line[AT])
        value = rankers * math.log(rate / -math.expm1(-rate * BOUND)) - rate * total
        if not probe(
            line, chain.work.rng, greedy, value if greedy else value - rate + 2.0 * math.log1p(rate)
        ):
            break
    parameters.rate[0] = line[AT] / (1.0 - line[AT])


@routine
def _update_effects(chain: Chain, parameters: Parameters) -> None:
    """The logistic coefficients, one at a time. Leaves each item's log-odds in `eta`."""
    spec, eta, line, effects = chain.spec, chain.tables.eta, chain.work.line, parameters.effects
    n, width = len(eta), 8.0 * spec.effect_sd
    for item in range(n):
        eta[item] = math.log(spec.relevant / (n - spec.relevant))
        for column in range(len(effects)):
            eta[item] += spec.design[column, item] * effects[column]
    for column in range(len(effects)):
        old, values = effects[column], spec.design[column]
        low = old - width * (0.5 if spec.greedy else uniform(chain.work.rng))
        begin(line, old, low, low + width)
        while True:
            value = -0.5 * (line[AT] / spec.effect_sd) ** 2
            for item in range(n):
                against = (eta[item] + (line[AT] - old) * values[item]) * (
                    1.0 if parameters.slot[item] < 0 else -1.0
                )
                value -= max(against, 0.0) + math.log(1.0 + math.exp(-abs(against)))
            if not probe(line, chain.work.rng, spec.greedy, value):
                break
        effects[column] = line[AT]
        for item in range(n):
            eta[item] += (line[AT] - old) * values[item]
