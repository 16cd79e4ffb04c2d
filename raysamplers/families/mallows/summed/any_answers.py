"""The sampler for any answers on up to about a dozen items, through their `Graph`.

Under an additive distance, putting an item at the next rank costs what its offset does. Under Kendall it costs one
for each item still to be placed that the consensus prefers. Either way an edge's factor is a cell of one table.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.mallows.clusters import log_z
from raysamplers.families.mallows.state import Curve
from raysamplers.families.mallows.summed.reordering import reorder
from raysamplers.families.mallows.summed.scales import Stretch
from raysamplers.families.shared.answer_graph import TRUSTED, Graph, add_up, add_up_logs
from raysamplers.kernels.distances import KENDALL, penalty
from raysamplers.kernels.jit import loop, routine

_HOPELESS = 60.0  # a proposal that loses more than this needs no exact value
_ROOT = 1024.0  # no factor underflows at this root


class Work(NamedTuple):
    """Work space for one chain."""

    # By the edge's cell. For Kendall, the set of items left, as bits, takes the place of the rank.
    factor: np.ndarray
    weight: np.ndarray  # per node
    at: np.ndarray  # (2,): the log rate and the probability of a mistake, for proposals
    value: np.ndarray  # (2,): the log-likelihood as it is, and as proposed


class Summed(NamedTuple):
    """The answers' graph, with what it takes to read it."""

    metric: int
    graph: Graph
    stated: float  # pairs that may be mistaken, over all rankers


Answers = tuple[Summed, Work, Curve, np.ndarray]


def keyed_by_sets(graph: Graph, n: int) -> Graph:
    """The graph with the cells that Kendall needs."""
    item, node = graph.cell % n, np.repeat(np.arange(len(graph.weight)), np.diff(graph.start))
    left = np.zeros(len(graph.weight), np.uint32)
    for _ in range(n):
        left[node] = left[graph.child] | 1 << item
    return graph._replace(cell=((graph.cell // n**2 << n) + left[node]) * n + item)


def new_work(summed: Summed, n: int) -> Work:
    """Room for a graph over n items."""
    table, graph = n << n if summed.metric == KENDALL else n * n, summed.graph
    factor = np.zeros((int(graph.cell.max()) // table + 1) * table)
    return Work(factor, np.zeros(len(graph.weight)), np.zeros(2), np.zeros(2))


@routine
def _fill_factors(metric: int, rho: np.ndarray, rate: float, factor: np.ndarray) -> None:
    n, step = len(rho), math.exp(-rate)
    if metric != KENDALL:
        for rank in range(n):
            for item in range(n):
                factor[rank * n + item] = math.exp(-rate * penalty(metric, rank - rho[item]))
        return
    for item in range(n):
        factor[item] = 1.0
    for other in range(n):  # the sets that have `other` as their last item, from those without it
        for cell in range(0, n << other, n):
            for item in range(n):
                factor[cell + (n << other) + item] = factor[cell + item] * (
                    step if rho[other] < rho[item] else 1.0
                )


@routine
def _fill_table(metric: int, rho: np.ndarray, rate: float, odds: float, factor: np.ndarray) -> None:
    """Fills the factors for edges that reverse no pair, and from those the others."""
    _fill_factors(metric, rho, rate, factor)
    table = len(rho) << len(rho) if metric == KENDALL else len(rho) ** 2
    for cell in range(table, len(factor)):
        factor[cell] = factor[cell - table] * odds


@routine
def _under(answers: Answers, rho: np.ndarray, x: float, mistake: float, floor: float) -> float:
    """The log-likelihood. Below `floor`, it may be an upper bound."""
    (metric, graph, stated), work, curve, _ = answers
    factor, weight, rate, odds = work.factor, work.weight, math.exp(x), mistake / (1.0 - mistake)
    _fill_table(metric, rho, rate, odds, factor)
    add_up(graph, factor, weight)
    base, value, trusted, normaliser = stated * math.log1p(-mistake), 0.0, True, log_z(curve, x, rate)
    for k in range(1, len(graph.root)):
        trusted &= weight[graph.root[k]] >= TRUSTED
        base -= graph.rankers[k] * normaliser
        value += graph.rankers[k] * math.log(max(weight[graph.root[k]], TRUSTED))
    if trusted or base + value < floor:
        return base + value
    _fill_table(metric, rho, rate / _ROOT, odds ** (1.0 / _ROOT), factor)
    for cell in range(len(factor)):
        factor[cell] = _ROOT * math.log(factor[cell])
    return base + add_up_logs(graph, factor, weight)


@routine
def log_likelihood(answers: Answers, x: float, mistake: float) -> float:
    """The log-likelihood under a consensus. It is kept for `_gain`."""
    _, work, _, rho = answers
    work.at[0], work.at[1], work.value[0] = x, mistake, _under(answers, rho, x, mistake, -math.inf)
    return work.value[0]


@routine
def _gain(answers: Answers, proposed: np.ndarray) -> float:
    work = answers[1]
    work.value[1] = _under(answers, proposed, work.at[0], work.at[1], work.value[0] - _HOPELESS)
    return work.value[1] - work.value[0]


@routine
def _keep(answers: Answers) -> None:
    work = answers[1]
    work.value[0] = work.value[1]


@loop
def log_odds(answers: Answers, x: float, mistake: float, others: np.ndarray, out: np.ndarray) -> None:
    """Sets `out` to the log-likelihood of each of the `others`, less that of the consensus."""
    log_likelihood(answers, x, mistake)
    for k in range(len(others)):
        out[k] = _gain(answers, others[k])


@loop
def run_sweeps(run: Stretch, summed: Summed, work: Work, rankers: float) -> None:
    """See `reorder`."""
    answers = summed, work, run.curve, run.clusters.rho[0]
    reorder(log_likelihood, log_likelihood, _gain, _keep, answers, rankers, run)
