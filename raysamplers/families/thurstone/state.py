"""The arrays that the compiled Thurstone sampler works on.

Ranker j gives item i the latent score z = score[i] + noise, with noise of variance 1 / weight. An item's
score is its covariates times the effects, plus a part of its own. A *unit* is one ranker: a row of the data
has as many as its count.
"""

from typing import NamedTuple

import numpy as np

from raysamplers.kernels.jit import inline
from raysamplers.kernels.rng import new_stream

WEIGHTS = (0.5, 1.0, 2.0)  # by level
FIXED_POINT = 2.0**24  # sums of reals are integers in this unit, so their order does not matter


class Spec(NamedTuple):
    """What is fixed during a run."""

    design: np.ndarray  # (item, covariate), rotated so that its columns are orthogonal
    component: np.ndarray  # per item; no answer compares items of different components
    weights: bool
    mixture: bool
    item_scale: float
    item_df: float
    effect_scale: float
    effect_df: float
    concentration_shape: float
    concentration_rate: float
    warmup: int
    passes: int  # of reflections in a sweep; odd, since two reflections of an unconstrained score cancel
    relaxation: float  # the scores' correlation with their last values, about their conditional mean
    expand: bool  # whether to make the moves that scale and shift latent scores
    joint: bool  # whether to move scores together with their latent scores, as strong answers need
    carries: int  # how often a sweep that carries the latent scores does so


class Clusters(NamedTuple):
    """The parameters. A cluster of size 0 is unused."""

    score: np.ndarray  # (cluster, item)
    effect: np.ndarray  # (cluster, covariate), for the rotated design
    size: np.ndarray  # (cluster,)
    variance: np.ndarray  # of the items' own parts, and of the effects
    concentration: np.ndarray  # (1,)
    # The cluster half cannot reach the latent scores, so it leaves them warp(z) * stretch + shift to catch
    # up on. The warp is linear between `knots`, and takes them to their `images`.
    warped: np.ndarray  # (cluster,): false if the warp is to be left out
    knots: np.ndarray  # (cluster, item), ascending
    images: np.ndarray  # (cluster, item)
    slopes: np.ndarray  # (cluster, item + 1): below each knot, and above the last
    stretch: np.ndarray  # (cluster,)
    shift: np.ndarray  # (cluster, item)
    witnessed: np.ndarray  # the labels of some units, by which results recognise a cluster in each draw
    splits: np.ndarray  # splits and merges after warm-up: tried, and accepted


class Units(NamedTuple):
    """A shard's rankers in one chain."""

    key: int
    first: int  # the shard's first row in the data
    row: np.ndarray  # per unit
    start: np.ndarray  # per unit, and one more: where its z and item begin
    z: np.ndarray
    item: np.ndarray
    label: np.ndarray  # per unit
    level: np.ndarray  # per unit: the index of its weight
    levels: np.ndarray  # (row, level): visits after warm-up
    snapshots: np.ndarray  # (unit, slot): a mixture's labels at some sweeps


class Statistics(NamedTuple):
    """Weighted sums over each cluster's units, in fixed point. A residual is z minus the score."""

    weight: np.ndarray  # (cluster, item)
    residual: np.ndarray  # (cluster, item)
    square: np.ndarray  # (cluster,): of squared residuals
    slots: np.ndarray  # (cluster,): a plain count
    # The rest is empty without `Spec.joint`. The cluster's scores cut the line into intervals; see `warping`.
    inside: np.ndarray  # (cluster, interval): a plain count of latent scores
    depth: np.ndarray  # (cluster, item, interval, power): how far they reach into it, to the powers 0 to 2
    slack: np.ndarray  # (cluster, item, item): not a sum but a least value; see `carrying`


class Choices(NamedTuple):
    """The clusters that a unit may be in."""

    score: np.ndarray  # (cluster, item)
    log_mass: np.ndarray  # (cluster,): the prior, with minus infinity for those left out
    spread: np.ndarray  # (cluster,): the variance of scores that are integrated out; usually 0


class Work(NamedTuple):
    """Scratch space for one thread."""

    rng: np.ndarray
    items: np.ndarray  # (8, item)
    matrix: np.ndarray  # (covariate, covariate)
    vectors: np.ndarray  # (2, covariate)
    options: np.ndarray  # (3, cluster * level)
    indices: np.ndarray  # (3, item)
    # The rest is empty without `Spec.joint`.
    pairs: np.ndarray  # (item * item, 2)
    knots: np.ndarray  # (cluster, item)
    cover: np.ndarray  # (item, interval)
    form: np.ndarray  # (interval, interval)
    gaps: np.ndarray  # (interval,)


def new_work(n: int, covariates: int, clusters: int, joint: bool = False) -> Work:
    """Scratch space for this many items, covariates and clusters."""
    m = n * joint
    return Work(
        new_stream(),
        np.zeros((8, n)),
        np.zeros((covariates, covariates)),
        np.zeros((2, covariates)),
        np.zeros((3, clusters * len(WEIGHTS))),
        np.zeros((3, n), np.int16),
        np.zeros((m * m, 2), np.uint16),
        np.zeros((clusters, m)),
        np.zeros((m, m + 1)),
        np.zeros((m + 1, m + 1)),
        np.zeros(m + 1),
    )


def new_statistics(clusters: int, n: int, joint: bool) -> Statistics:
    """Empty sums."""
    m = n * joint
    return Statistics(
        weight=np.zeros((clusters, n), np.int64),
        residual=np.zeros((clusters, n), np.int64),
        square=np.zeros(clusters, np.int64),
        slots=np.zeros(clusters, np.int64),
        inside=np.zeros((clusters, m + 1), np.int64),
        depth=np.zeros((clusters, m, m + 1, 3), np.int64),
        slack=np.zeros((clusters, m, m)),
    )


@inline
def warps(spec: Spec, sweep: int) -> bool:
    """Whether a sweep warps the latent scores. Warping spoils the statistics for carrying, so they take turns."""
    return spec.joint and sweep % 2 == 1


@inline
def witness(k: int, witnesses: int, units: int) -> int:
    """The k-th unit in `Clusters.witnessed`. Golden-ratio steps cannot keep time with a pattern in the rows."""
    return k if witnesses == units else int(k * 0.6180339887498949 % 1.0 * units)
