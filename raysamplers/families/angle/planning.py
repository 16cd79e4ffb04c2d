"""Decides whether incomplete answers are summed out or imputed, and along which lines eta moves.

Imputed rankings echo theta and hold it in place, the more so the stronger the data. Summing them out cures that,
but its cost doubles with each item. The decision rests on the data and the seed, never on a clock.
"""

from collections import Counter

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.workers import Chains
from raysamplers.families.angle.exact_moves import Plan
from raysamplers.families.angle.hamiltonian import MOST_EXACT_SLOPES
from raysamplers.families.angle.normalizer import on_sphere
from raysamplers.families.angle.sampler import AngleSampler, pass_seconds
from raysamplers.families.shared.answer_graph import Answer, Graph, build_graph, distinct_answers, no_graph

MOST_EDGES = 400_000
_EDGE_SECONDS = 1.5e-9
_EVALUATIONS = 7  # of the graph in one pass, per item
_OVERHEAD = 200  # of an evaluation, in edges
_MOST_PASSES = 3
_FEW_ITEMS = 8  # for which slice steps in every sweep are cheap
_MOST_REGROUPED = 1000  # rankers
_DRIFTING_SECONDS = 1e-5  # what an ordinary pass would cost for the rankers who drift in one sweep
PILOT_CHAINS, _PILOT_WARMUP, _PILOT_DRAWS = 4, 40, 80
_QUICK = 3.0  # the longest autocorrelation time in the pilot with which a first round tends to converge


def plain_plan(n: int, normalizer: str, tuning: int) -> Plan:
    """The plan that sums nothing out. Only the exact normaliser's moves read it."""
    items = np.eye(n) if normalizer == "exact" and n > 2 else np.zeros((0, n))
    return Plan(no_graph(), on_sphere(items), 1, tuning)


def for_mixture(plan: Plan, data: Rankings, *, swept: bool) -> Plan:
    """The labels are the slow part, so most sweeps should be cheap for the clusters, and move labels in more ways."""
    n, rankers = data.n_items, data.n_rankers
    plan = plan._replace(period=1 if n <= _FEW_ITEMS else n if n <= MOST_EXACT_SLOPES else 4 * n)
    if not swept or n < 4 or not 1 < rankers <= _MOST_REGROUPED:
        return plan
    return plan._replace(regroupings=1.0, drifting=min(0.5, _DRIFTING_SECONDS / pass_seconds(data, 1).sum()))


def summing_plan(imputing: AngleSampler, rankers: Rankings) -> Plan | None:
    """A plan that sums out the incomplete answers of one cluster, if that should beat the `imputing` sampler."""
    n, answers = rankers.n_items, distinct_answers(rankers)
    # The size of graph at which a pass costs as much as a sweep that imputes.
    even = imputing.seconds(rankers).sum() / (_EVALUATIONS * n * _EDGE_SECONDS) + 0.7 * (n << n - 1)
    graph = build_graph(answers, n, min(even + _OVERHEAD, MOST_EDGES))
    if graph is None and even < MOST_EDGES:
        # A short pilot understates a long autocorrelation, hence the square.
        slowness = (_autocorrelation_time(imputing, rankers) / _QUICK) ** 2
        graph = (
            build_graph(answers, n, min((even + _OVERHEAD) * slowness, MOST_EDGES)) if slowness > 1 else None
        )
    if graph is None:
        return None
    shifts = np.vstack([imputing.plan.shifts, on_sphere(_groups(answers, n))])
    return Plan(graph, shifts, _passes(graph, even), imputing.plan.tuning)


def _passes(graph: Graph, even: float) -> int:
    return int(np.clip(even / (len(graph.cell) + _OVERHEAD), 1, _MOST_PASSES))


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
