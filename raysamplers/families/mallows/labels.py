"""Cluster labels for complete rankings, drawn for a chunk of rankers at a time so that the loops vectorise.

A label's full conditional is proportional to tau * exp(-alpha / n * distance) / Z (the paper's section 4.3).
"""

from typing import NamedTuple

import numpy as np

from raysamplers.families.mallows.state import Clusters, Scratch, Spec, offset_of, rate_of
from raysamplers.families.mallows.units import Units
from raysamplers.kernels.casts import f32, i16, i32
from raysamplers.kernels.distances import FOOTRULE, KENDALL, SPEARMAN, between
from raysamplers.kernels.jit import routine
from raysamplers.kernels.lanes import exp32
from raysamplers.kernels.rng import subkey, to_uniform
from raysamplers.kernels.vectors import aligned

CHUNK = 1024


class Chunk(NamedTuple):
    """Work space with a lane per ranker."""

    # float32 (cluster + 2, lane): distances, then logits, then cumulative weights; the largest; the target
    weights: np.ndarray
    partial: np.ndarray  # int16
    drawn: np.ndarray  # int32
    changed: np.ndarray  # uint32


def new_chunk(clusters: int) -> Chunk:
    """Work space for `draw_labels`."""
    # The padding keeps the rows from falling on the same cache sets.
    weights, drawn = aligned(clusters + 2, CHUNK + 16, np.float32), aligned(1, CHUNK, np.int32)[0]
    return Chunk(weights, aligned(1, CHUNK, np.int16)[0], drawn, np.zeros(CHUNK + 1, np.uint32))


@routine
def draw_labels(
    spec: Spec, units: Units, begin: int, size: int, clusters: Clusters, key: int, chunk: Chunk, work: Scratch
) -> None:
    """Sets `chunk.drawn` for `size` singles from `begin` on."""
    count, metric = len(clusters.rho), spec.metric
    top, target, drawn = chunk.weights[count], chunk.weights[count + 1], chunk.drawn
    for k in range(size):
        top[k], target[k], drawn[k] = -np.inf, 0.0, 0
    for c in range(count):
        logits, rate = chunk.weights[c], f32(rate_of(spec, clusters, c))
        base = f32(offset_of(spec, clusters, c) - offset_of(spec, clusters, 0))
        _distances(
            metric, units, begin, clusters.rho[c], work.orders[c], logits[:size], chunk.partial, work.spare
        )
        for k in range(size):
            logit, largest = base - rate * logits[k], top[k]
            logits[k], top[k] = logit, logit if logit > largest else largest
    for c in range(count):
        weights = chunk.weights[c]
        for k in range(size):
            weights[k] = target[k] = target[k] + exp32(weights[k] - top[k])
    rows = units.single_row[begin:]
    for k in range(size):
        target[k] *= f32(to_uniform(subkey(key, units.first + rows[k])))
    for c in range(count - 1):
        cumulative = chunk.weights[c]
        for k in range(size):
            drawn[k] = i32(drawn[k] + (cumulative[k] < target[k]))


@routine
def _distances(
    metric: int,
    units: Units,
    begin: int,
    rho: np.ndarray,
    order: np.ndarray,
    out: np.ndarray,
    partial: np.ndarray,
    spare: np.ndarray,
) -> None:
    size, n = len(out), len(rho)
    if metric > KENDALL:
        for k in range(size):
            out[k] = between(metric, units.known[begin + k], rho, spare)
        return
    for k in range(size):
        out[k], partial[k] = 0.0, 0
    # Sums run in 16 bits, for twice the lanes, and are carried over before they can overflow.
    room = max(1, 32767 // n)
    for p in range(n):
        ranks, own = units.columns[order[p], begin:], i16(p)
        if metric == FOOTRULE:
            for k in range(size):
                partial[k] = i16(partial[k] + i16(max(ranks[k], own) - min(ranks[k], own)))
        elif metric == SPEARMAN:
            for k in range(size):
                out[k] += f32(i32(ranks[k] - own)) * f32(i32(ranks[k] - own))
        elif metric == KENDALL:
            for q in range(p + 1, n):
                later = units.columns[order[q], begin:]
                for k in range(size):
                    partial[k] = i16(partial[k] + (ranks[k] > later[k]))
        else:
            for k in range(size):
                partial[k] = i16(partial[k] + (ranks[k] != own))
        if p == n - 1 or (p + 1) % room == 0:
            for k in range(size):
                out[k], partial[k] = out[k] + f32(partial[k]), 0
