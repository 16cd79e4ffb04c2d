"""The arrays that the Mallows kernels work on. Ranks and positions start at 0."""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.kernels.constraints import Classes, new_classes
from raysamplers.kernels.distances import FOOTRULE
from raysamplers.kernels.interleaving import new_sums
from raysamplers.kernels.jit import inline

SWAP, LEAP = range(2)  # the sorts of proposal for a consensus
TRIED, ACCEPTED = range(2)
REVERSED, STATED = range(2)  # pairs
LARGEST_WALK = 2000  # items; an exact sum over their matchings takes 8 n^2 bytes


class Curve(NamedTuple):
    """log Z as a cubic spline in log rate."""

    knots: np.ndarray
    coefficients: np.ndarray  # (interval, power), highest power first
    at_zero: float  # log n!


class Spec(NamedTuple):
    """The model, and the constants of its sampler."""

    metric: int
    n_clusters: int
    alpha_shape: float
    alpha_rate: float
    psi: float
    prior_rate: float  # of the Mallows prior on the consensus; 0 for the uniform prior
    prior_rho: np.ndarray
    mistakes: bool
    heat: float  # the power on the likelihood of the latent rankings and their answers; 1 but under tempering
    warmup: int
    tuning: int  # the sweeps in which proposals are tuned; no more than warmup
    stride: int  # sweeps in a step
    draws_from: int  # the sweeps before those that give draws
    thin: int  # sweeps for each draw
    snapshots: int  # the draws at which there is room to keep the latents' labels
    joint_period: int  # one sweep in so many makes a joint move; 0 for none
    reflection_period: int  # one joint move in so many is a reflection; 0 where all answers give positions
    group: np.ndarray  # per item; no answer compares items of different groups
    held: bool  # whether the parameters stay as they are, and sweeps only impute
    tabled: bool  # whether statistics are n x n tables, or the rankings themselves
    proposals: int  # the most consensus proposals per cluster and sweep
    passes: int  # over a ranker's latent ranking, per sweep
    scans: int  # passes of swaps between neighbours, where those apply; 0 turns them off
    exact_up_to: int  # the largest class whose footrule ranks are filled in exactly
    transfer_period: int  # one sweep in so many moves labels together with the scatter; see `transfers`


class Clusters(NamedTuple):
    """The parameters. Every array's first axis is the cluster."""

    rho: np.ndarray  # int16 (cluster, item)
    alpha: np.ndarray
    log_z: np.ndarray
    log_weight: np.ndarray  # the log of a gamma draw; normalised, these are the Dirichlet weights
    mistake: np.ndarray  # one value, which every cluster draws from the same stream
    distance: np.ndarray  # the members' total distance from the consensus
    # int16: the joint move that members have yet to follow. By (cluster, position) the gap of each accepted
    # swap, or by (cluster, item) the sides of an accepted reflection.
    swapped: np.ndarray
    reach: np.ndarray  # (cluster, SWAP or LEAP): how far a proposal goes
    moves: np.ndarray  # (cluster, SWAP or LEAP, TRIED or ACCEPTED), after warm-up


@inline
def at_draw(stacked: Clusters, d: int) -> Clusters:
    """One of several sets of parameters, whose arrays have the draw as first axis."""
    rho, alpha, log_z, log_weight, mistake, distance, swapped, reach, moves = stacked
    return Clusters(
        rho[d], alpha[d], log_z[d], log_weight[d], mistake[d], distance[d], swapped[d], reach[d], moves[d]
    )


class Trace(NamedTuple):
    """The recorded parameters, with the draw as first axis."""

    rho: np.ndarray
    alpha: np.ndarray
    log_weight: np.ndarray
    mistake: np.ndarray
    distance: np.ndarray


@inline
def record(clusters: Clusters, slot: int, trace: Trace) -> None:
    """Keeps the parameters as a draw, unless the slot is -1."""
    if slot < 0:
        return
    for c in range(len(clusters.alpha)):
        trace.alpha[slot, c], trace.log_weight[slot, c] = clusters.alpha[c], clusters.log_weight[c]
        trace.mistake[slot, c], trace.distance[slot, c] = clusters.mistake[c], clusters.distance[c]
        for item in range(clusters.rho.shape[1]):
            trace.rho[slot, c, item] = clusters.rho[c, item]


@inline
def rate_of(spec: Spec, clusters: Clusters, c: int) -> float:
    """What one unit of distance from cluster c's consensus costs."""
    return spec.heat * clusters.alpha[c] / clusters.rho.shape[1]


@inline
def offset_of(spec: Spec, clusters: Clusters, c: int) -> float:
    """The log weight of being in cluster c with its consensus as one's ranking."""
    return clusters.log_weight[c] - spec.heat * clusters.log_z[c]


@inline
def slip_of(spec: Spec, clusters: Clusters, c: int) -> float:
    """What a reversed pair costs."""
    return spec.heat * slip_cost(spec.mistakes, clusters.mistake[c]) if spec.mistakes else np.inf


@inline
def slip_cost(mistakes: bool, mistake: float) -> float:
    """The log odds against reversing a pair."""
    return math.log((1.0 - mistake) / mistake) if mistakes else np.inf


class Statistics(NamedTuple):
    """What rankers tell clusters. Either `table`, or `rankings` and `weights`, is in use."""

    size: np.ndarray  # int64 (cluster)
    mistakes: np.ndarray  # int64 (REVERSED or STATED)
    saved: np.ndarray  # int64 (cluster, position), for the joint moves; a reflection uses position 0
    slips: np.ndarray  # likewise
    table: np.ndarray  # int32 (cluster, item, position); for Kendall (cluster, item, item ranked later)
    rankings: np.ndarray  # int16 (unit, item)
    weights: np.ndarray  # int32 (cluster, unit): how many members have this ranking


def no_statistics(rankers: int) -> Statistics:
    """Those of one cluster whose costs are known already."""
    size, mistakes, sums = np.array([rankers]), np.zeros(2, np.int64), np.zeros((1, 1), np.int64)
    table, weights = np.zeros((1, 0, 0), np.int32), np.zeros((1, 0), np.int32)
    return Statistics(size, mistakes, sums, sums, table, np.zeros((0, 1), np.int16), weights)


class Arcs(NamedTuple):
    """Every stated pair, once from each side, sorted by ranker and item."""

    start: np.ndarray  # per row, and one more
    item: np.ndarray
    other: np.ndarray
    sign: np.ndarray  # 1 if `item` won, -1 if it lost


class Transfer(NamedTuple):
    """Work space for `transfers`."""

    tier: np.ndarray  # int16 per item
    quantile: np.ndarray  # per consensus position
    items: np.ndarray  # int16: those inserted so far, best first
    tiers: np.ndarray  # theirs
    listed_at: np.ndarray  # int16 per consensus rank: its place in the list by classes


class Scratch(NamedTuple):
    """Work space for one ranker at a time."""

    classes: Classes
    images: np.ndarray  # int16 (cluster, position): the ranker's relative permutation under each consensus
    orders: np.ndarray  # uint16 (cluster, position): each consensus as an order
    held: np.ndarray  # uint16 (2, n): positions, and consensus ranks, class by class
    class_of_rank: np.ndarray  # uint16, by consensus rank
    where: np.ndarray  # int16: the inverse of the relative permutation
    spare: np.ndarray  # int16 (2, n)
    integers: np.ndarray  # int32 (3, n + 3)
    logits: np.ndarray
    lanes: np.ndarray  # float32 (4, room): two halves of a class, as positions and values
    walk: np.ndarray  # (event, state) of the exact fill-in
    interleavings: np.ndarray  # this and the next are for `interleave`
    factors: np.ndarray
    transfer: Transfer
    rng: np.ndarray


def largest_sum(spec: Spec) -> int:
    """The largest class that is ever filled in exactly."""
    n = len(spec.group)
    return n if spec.transfer_period and spec.metric == FOOTRULE and n <= LARGEST_WALK else spec.exact_up_to


def new_scratch(n: int, clusters: int, largest_walk: int) -> Scratch:
    """Work space for n items."""
    return Scratch(
        new_classes(n),
        np.zeros((clusters, n), np.int16),
        np.zeros((clusters, n), np.uint16),
        np.zeros((2, n), np.uint16),
        np.zeros(n, np.uint16),
        np.zeros(n, np.int16),
        np.zeros((2, n), np.int16),
        np.zeros((3, n + 3), np.int32),
        np.zeros(max(n, clusters)),
        np.zeros((4, 2 * n + 64), np.float32),
        np.zeros((2 * largest_walk + 1, largest_walk // 2 + 3)),
        new_sums(n),
        np.zeros(5),
        Transfer(np.zeros(n, np.int16), np.zeros(n), *np.zeros((3, n), np.int16)),
        np.zeros(32, np.uint64)[16:17],
    )
