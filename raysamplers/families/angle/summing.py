"""The angle-based likelihood of incomplete answers, summed over their `Graph`."""

import math

import numpy as np

from raysamplers.families.angle.normalizer import Table, fill_factors, rank_length
from raysamplers.families.shared.answer_graph import TRUSTED, Graph, add_up, add_up_logs
from raysamplers.kernels.jit import routine


@routine
def log_likelihood(graph: Graph, eta: np.ndarray, size: float, table: Table, floor: float) -> float:
    """The answers' log-likelihood, less `size` times log Z. Below `floor`, it may return an upper bound."""
    best, weight = fill_factors(1.0, eta, table), graph.weight
    add_up(graph, table.factor.flat, weight)
    share, last = 1.0 / weight[graph.root[0]], len(graph.root) - 1
    value, product, trusted = -size * (best - math.log(share)), 1.0, True
    for k in range(1, last + 1):
        trusted &= weight[graph.root[k]] >= TRUSTED
        product *= share * max(weight[graph.root[k]], TRUSTED)
        # One logarithm serves a run of answers with the same count.
        if k == last or graph.rankers[k + 1] != graph.rankers[k] or product < TRUSTED:
            value, product = value + graph.rankers[k] * math.log(product), 1.0
    if trusted or value < floor:
        return value
    n = len(eta)
    for rank in range(n):
        for item in range(n):
            table.factor[rank, item] = eta[item] * (rank - 0.5 * (n - 1)) / rank_length(n)
    value = add_up_logs(graph, table.factor.flat, weight)
    for count in graph.rankers:
        size += count
    return value - size * weight[graph.root[0]]
