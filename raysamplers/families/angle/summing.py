"""The angle-based likelihood of incomplete answers, summed over their `Graph`."""

import math

import numpy as np

from raysamplers.families.angle.normalizer import NEGLIGIBLE, Table, fill_factors, rank_length
from raysamplers.families.shared.answer_graph import Graph
from raysamplers.kernels.jit import routine

_TRUSTED = 1e-110  # a weight this large loses no digit to the terms that were dropped as negligible


@routine
def fill_weights(graph: Graph, kappa: float, theta: np.ndarray, table: Table) -> float:
    """Writes each node's sum over the modal ranking's weight, and returns the log of that weight."""
    best, weight = fill_factors(kappa, theta, table), graph.weight
    factor = table.factor.flat
    weight[0] = 1.0
    for node in range(1, len(weight)):
        total = 0.0
        for edge in range(graph.start[node], graph.start[node + 1]):
            total += factor[graph.cell[edge]] * weight[graph.child[edge]]
        weight[node] = total if total > NEGLIGIBLE else 0.0
    return best


@routine
def log_likelihood(graph: Graph, eta: np.ndarray, size: float, table: Table, floor: float) -> float:
    """The answers' log-likelihood, less `size` times log Z. Below `floor`, it may return an upper bound."""
    best, weight = fill_weights(graph, 1.0, eta, table), graph.weight
    share, last = 1.0 / weight[graph.root[0]], len(graph.root) - 1
    value, product, trusted = -size * (best - math.log(share)), 1.0, True
    for k in range(1, last + 1):
        trusted &= weight[graph.root[k]] >= _TRUSTED
        product *= share * max(weight[graph.root[k]], _TRUSTED)
        # One logarithm serves a run of answers with the same count.
        if k == last or graph.rankers[k + 1] != graph.rankers[k] or product < _TRUSTED:
            value, product = value + graph.rankers[k] * math.log(product), 1.0
    return value if trusted or value < floor else _in_logs(graph, eta, size)


@routine
def _in_logs(graph: Graph, eta: np.ndarray, size: float) -> float:
    """The same sum, slowly, for an answer so improbable that its weight underflows."""
    n, weight = len(eta), graph.weight
    weight[0] = 0.0
    for node in range(1, len(weight)):
        total = -math.inf
        for edge in range(graph.start[node], graph.start[node + 1]):
            rank, item = graph.cell[edge] // n, graph.cell[edge] % n
            term = eta[item] * (rank - 0.5 * (n - 1)) / rank_length(n) + weight[graph.child[edge]]
            total = max(total, term) + math.log1p(math.exp(-abs(total - term)))
        weight[node] = total
    value = -size * weight[graph.root[0]]
    for k in range(1, len(graph.root)):
        value += graph.rankers[k] * (weight[graph.root[k]] - weight[graph.root[0]])
    return value
