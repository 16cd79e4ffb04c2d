"""Decides whether incomplete answers are summed out or imputed, and along which lines eta moves.

Imputed rankings follow theta and hold it in place, the more so the stronger the data. Summing them out cures that,
but its cost doubles with each item. The decision rests on the data and the seed, never on a clock.
"""

from collections import Counter

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.workers import Chains
from raysamplers.families.angle.exact_moves import Plan
from raysamplers.families.angle.hamiltonian import MOST_EXACT_SLOPES
from raysamplers.families.angle.normalizer import on_sphere
from raysamplers.families.angle.sampler import AngleSampler
from raysamplers.families.angle.search import Problem
from raysamplers.families.shared.answer_graph import Answer, Graph, build_graph, no_graph

MOST_EDGES = 400_000
_EDGE_SECONDS = 1.5e-9
_EVALUATIONS = 7  # of the graph in one pass, per item
_OVERHEAD = 200  # of an evaluation, in edges
_MOST_PASSES = 3
_FEW_ITEMS, _FEW_FOR_ONE = 8, 16  # for slice steps in every sweep: of a mixture, and of one cluster
_MOST_SPLIT = 1000  # rankers
PILOT_CHAINS, _PILOT_WARMUP, _PILOT_DRAWS = 4, 40, 80
_QUICK = 3.0  # the longest autocorrelation time in the pilot with which a first round tends to converge


def plain_plan(problem: Problem, tuning: int, *, swept: bool) -> Plan:
    """The plan that sums nothing out. A mixture's labels are its slow part, so its clusters should be cheap."""
    n, exact, mixture = problem.data.n_items, problem.normalizer == "exact", problem.clusters > 1
    shifts = on_sphere(np.eye(n) if exact and n > 2 else np.zeros((0, n)))
    thorough = n <= _FEW_ITEMS if mixture else n <= _FEW_FOR_ONE or not exact
    period = 1 if thorough else n if n <= MOST_EXACT_SLOPES else 4 * n
    splitting = mixture and swept and n > 3 and 1 < problem.data.n_rankers <= _MOST_SPLIT
    return Plan(no_graph(), shifts, 1, tuning, period, int(splitting))


def _even(imputing: AngleSampler, rankers: Rankings) -> float:
    """The size of graph at which a pass costs as much as a sweep that imputes."""
    n = rankers.n_items
    slices = 0.7 * (n << n - 1) / imputing.plan.period
    return float(imputing.seconds(rankers).sum() / (_EVALUATIONS * n * _EDGE_SECONDS) + slices)


def graph_that_pays(imputing: AngleSampler, rankers: Rankings, answers: Counter[Answer]) -> Graph | None:
    """That of one cluster's incomplete answers, if summing over it should beat the `imputing` sampler."""
    even = _even(imputing, rankers) + _OVERHEAD
    graph = build_graph(answers, rankers.n_items, min(even, MOST_EDGES))
    if graph is not None or even >= MOST_EDGES:
        return graph
    # A short pilot understates a long autocorrelation, hence the square.
    slowness = (_autocorrelation_time(imputing, rankers) / _QUICK) ** 2
    return build_graph(answers, rankers.n_items, min(even * slowness, MOST_EDGES)) if slowness > 1 else None


def summing_plan(imputing: AngleSampler, rankers: Rankings, answers: Counter[Answer], graph: Graph) -> Plan:
    """The plan that sums over this graph."""
    shifts = np.vstack([imputing.plan.shifts, on_sphere(_groups(answers, rankers.n_items))])
    passes = int(np.clip(_even(imputing, rankers) / (len(graph.cell) + _OVERHEAD), 1, _MOST_PASSES))
    return Plan(graph, shifts, passes, imputing.plan.tuning)


def _autocorrelation_time(sampler: AngleSampler, rankers: Rankings) -> float:
    """Of the slowest score or order of two items, from the steps of short chains and their spread taken together."""
    chains = Chains(sampler, rankers, 0, {chain: sampler.start(chain) for chain in range(PILOT_CHAINS)})
    drawn = chains.advance(0, np.maximum(np.arange(-_PILOT_WARMUP, _PILOT_DRAWS), -1))
    eta = np.array([draws["kappa"] * draws["theta"][:, 0] for draws in drawn])
    first, second = np.triu_indices(eta.shape[2], 1)
    series = np.concatenate([eta, np.sign(eta[..., first] - eta[..., second])], axis=2)
    spread, steps = series.var(axis=(0, 1)), (np.diff(series, axis=1) ** 2).mean(axis=(0, 1))
    return float((4 * spread / (steps + 1e-9)).max() - 1)


def _groups(answers: Counter[Answer], n: int) -> np.ndarray:
    """(group, item): nested groups that the data ties together, most tightly where rankers dispute an order.

    Items that nobody compared with the rest are among them.
    """
    from scipy.cluster.hierarchy import linkage

    wins = np.zeros(n * n)
    for answer, count in answers.items():
        packed = np.frombuffer(answer.ahead.to_bytes(n * n // 8 + 1, "little"), np.uint8)
        wins += float(count) * np.unpackbits(packed, count=n * n, bitorder="little")
    table = wins.reshape(n, n)
    ties = np.minimum(table, table.T) + 0.01 * (table + table.T)
    groups = list(np.eye(n))
    for first, second, *_ in linkage(1 / (1 + ties[np.triu_indices(n, 1)]))[:-1] if wins.any() else ():
        groups.append(groups[int(first)] + groups[int(second)])
    return np.array([group for group in groups if 1 < group.sum() < n - 1]).reshape(-1, n)
