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
    component: np.ndarray  # per item; see `layout.components`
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


class Clusters(NamedTuple):
    """The parameters. A cluster of size 0 is unused."""

    score: np.ndarray  # (cluster, item)
    effect: np.ndarray  # (cluster, covariate), for the rotated design
    size: np.ndarray  # (cluster,)
    variance: np.ndarray  # of the items' own parts, and of the effects
    concentration: np.ndarray  # (1,)
    # The cluster half cannot reach the latent scores, so it leaves them z * stretch + shift to catch up on.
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


def new_work(n: int, covariates: int, clusters: int) -> Work:
    """Scratch space for this many items, covariates and clusters."""
    return Work(
        new_stream(),
        np.zeros((8, n)),
        np.zeros((covariates, covariates)),
        np.zeros((2, covariates)),
        np.zeros((3, clusters * len(WEIGHTS))),
        np.zeros((3, n), np.int16),
    )


def new_statistics(clusters: int, n: int) -> Statistics:
    """Empty sums."""
    return Statistics(*np.zeros((2, clusters, n), np.int64), *np.zeros((2, clusters), np.int64))


@inline
def witness(k: int, witnesses: int, units: int) -> int:
    """The k-th unit in `Clusters.witnessed`. Golden-ratio steps cannot keep time with a pattern in the rows."""
    return k if witnesses == units else int(k * 0.6180339887498949 % 1.0 * units)
