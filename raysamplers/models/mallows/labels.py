"""Cluster labels for complete rankings, drawn for a chunk of rankers at a time so that the loops vectorise."""

from typing import NamedTuple

import numpy as np

from raysamplers.kernels.distances import FOOTRULE, KENDALL, SPEARMAN, between
from raysamplers.kernels.jit import inline, routine
from raysamplers.kernels.lanes import exp32
from raysamplers.kernels.rng import subkey, to_uniform
from raysamplers.models.mallows.state import Clusters, Scratch
from raysamplers.models.mallows.units import Units

CHUNK = 512
f32, i32 = np.float32, np.int32


class Chunk(NamedTuple):
    """Work space with a lane per ranker."""

    logits: np.ndarray  # (cluster + 1, lane); the last row is the largest
    cumulative: np.ndarray  # float32 (cluster + 1, lane); the last row is the target
    partial: np.ndarray  # int32
    drawn: np.ndarray  # int32
    changed: np.ndarray  # uint32


def new_chunk(clusters: int) -> Chunk:
    """Work space for `draw_labels`."""
    rows = (clusters + 1, CHUNK)
    return Chunk(
        np.zeros(rows), np.zeros(rows, f32), *np.zeros((2, CHUNK), i32), np.zeros(CHUNK + 1, np.uint32)
    )


@routine
def draw_labels(
    metric: int,
    units: Units,
    begin: int,
    size: int,
    clusters: Clusters,
    key: int,
    chunk: Chunk,
    work: Scratch,
) -> None:
    """Sets `chunk.drawn` for `size` singles from `begin` on."""
    count, n = clusters.rho.shape
    top, target, drawn = chunk.logits[count], chunk.cumulative[count], chunk.drawn
    for k in range(size):
        top[k], target[k], drawn[k] = -np.inf, 0.0, 0
    for c in range(count):
        logits, base, rate = (
            chunk.logits[c],
            clusters.log_weight[c] - clusters.log_z[c],
            clusters.alpha[c] / n,
        )
        _distances(
            metric, units, begin, clusters.rho[c], work.orders[c], logits[:size], chunk.partial, work.spare
        )
        for k in range(size):
            logits[k] = base - rate * logits[k]
            top[k] = max(top[k], logits[k])
    for c in range(count):
        logits, cumulative = chunk.logits[c], chunk.cumulative[c]
        for k in range(size):
            target[k] += exp32(f32(logits[k] - top[k]))
            cumulative[k] = target[k]
    rows = units.single_row[begin:]
    for k in range(size):
        target[k] *= f32(to_uniform(subkey(key, units.first + rows[k])))
    for c in range(count - 1):
        cumulative = chunk.cumulative[c]
        for k in range(size):
            drawn[k] = i32(drawn[k] + (cumulative[k] < target[k]))


@inline
def _offset(rank: int, consensus: int) -> np.int16:
    return np.int16(abs(np.int16(rank - consensus)))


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
    for p in range(n):
        ranks, own = units.columns[order[p], begin:], np.int16(p)
        if metric == FOOTRULE:
            for k in range(size):
                partial[k] = i32(partial[k] + _offset(ranks[k], own))
        elif metric == SPEARMAN:  # too large for 32 bits
            for k in range(size):
                out[k] += float(_offset(ranks[k], own)) * float(_offset(ranks[k], own))
        elif metric == KENDALL:
            for q in range(p + 1, n):
                later = units.columns[order[q], begin:]
                for k in range(size):
                    partial[k] = i32(partial[k] + (ranks[k] > later[k]))
        else:
            for k in range(size):
                partial[k] = i32(partial[k] + (ranks[k] != own))
    for k in range(size):
        out[k] += partial[k]
