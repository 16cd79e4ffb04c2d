"""The arrays that the compiled Thurstone sampler works on.

Ranker j gives item i the latent score z = score[i] + noise, with noise of variance 1 / weight. An item's
score is its covariates times the effects, plus a part of its own. A row of the data stands for as many
rankers as its count. Sections and steps in these modules are those of Li, Yi and Liu; A2 is in their supplement.
"""

import math
from typing import NamedTuple

import numpy as np

from raysamplers.families.thurstone.layout import Layout
from raysamplers.kernels.jit import inline, spliced
from raysamplers.kernels.rng import new_stream

WEIGHTS = (0.5, 1.0, 2.0)  # by level
USUAL = 1  # the level of weight 1, which every ranker has without `weights`
OWN, EFFECTS = range(2)  # `Clusters.variance`
TRIED, ACCEPTED = range(2)  # `Clusters.splits`
STAYING, LEAVING, WHOLE = range(3)  # `Work.weight` and `Work.mean`: the sides of a split, and a whole cluster
PSI = 1.0  # a finite mixture's weights are Dirichlet with this parameter, so uniform
FIXED_POINT = 2.0**24  # sums of reals are integers on this scale, so their order does not matter


class Spec(NamedTuple):
    """What is fixed during a run."""

    design: np.ndarray  # (item, covariate), rotated so that its columns are orthogonal
    component: np.ndarray  # per item; no answer compares items of different components
    weights: bool
    mixture: bool  # whether labels move
    psi: float  # `PSI` in a finite mixture, and otherwise 0; see `log_seating`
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
    heat: float = 1.0  # see `heating`


class Clusters(NamedTuple):
    """The parameters. A cluster of size 0 is unused."""

    score: np.ndarray  # (cluster, item)
    effect: np.ndarray  # (cluster, covariate), for the rotated design
    size: np.ndarray  # (cluster,)
    variance: np.ndarray  # of the items' own parts, and of the effects
    concentration: np.ndarray  # (1,); in a finite mixture it is `psi` times the number of clusters
    # The cluster half cannot reach the latent scores, so it leaves them warp(z) * stretch + shift to catch
    # up on. The warp is linear between `knots`, and takes them to their `images`.
    warped: np.ndarray  # (cluster,): false if the warp is to be left out
    knots: np.ndarray  # (cluster, item), ascending
    images: np.ndarray  # (cluster, item)
    slopes: np.ndarray  # (cluster, item + 1): below each knot, and above the last
    stretch: np.ndarray  # (cluster,)
    shift: np.ndarray  # (cluster, item)
    witnessed: np.ndarray  # the labels of some rankers, by which results recognise a cluster in each draw
    splits: np.ndarray  # splits and merges after warm-up
    record: np.ndarray  # how the blocks of `annealed_blocks` fared while tuning


class Members(NamedTuple):
    """A shard's rankers in one chain."""

    key: int
    layout: Layout
    first: int  # the shard's first row in the data
    row: np.ndarray  # per ranker
    start: np.ndarray  # per ranker, and one more: where its z and item begin
    z: np.ndarray
    item: np.ndarray
    label: np.ndarray  # per ranker
    level: np.ndarray  # per ranker: the index of its weight
    levels: np.ndarray  # (row, level): visits after warm-up
    snapshots: np.ndarray  # (ranker, snapshot): a mixture's labels at some sweeps


class Statistics(NamedTuple):
    """Weighted sums over each cluster's rankers, in fixed point. A residual is z minus the score."""

    weight: np.ndarray  # (cluster, item)
    residual: np.ndarray  # (cluster, item)
    square: np.ndarray  # (cluster,): of squared residuals
    cells: np.ndarray  # (cluster,): a plain count of latent scores
    # The rest is empty without `Spec.joint`. The cluster's scores cut the line into intervals; see `warping`.
    inside: np.ndarray  # (cluster, interval): a plain count of latent scores
    depth: np.ndarray  # (cluster, item, interval, power): how far they reach into it, to the powers 0 to 2
    slack: np.ndarray  # (cluster, item, item): not a sum but a least value; see `carrying`


class Choices(NamedTuple):
    """The clusters that a ranker may be in."""

    score: np.ndarray  # (cluster, item)
    log_mass: np.ndarray  # (cluster,): the prior, with minus infinity for those left out
    spread: np.ndarray  # (cluster,): the variance of scores that are integrated out; usually 0


class MoveWork(NamedTuple):
    """Scratch space for the moves of one ranker. An option is a cluster with a weight level."""

    rng: np.ndarray
    logits: np.ndarray  # per option
    stretches: np.ndarray  # per option
    curvatures: np.ndarray  # per option
    givers: np.ndarray  # per cell
    takers: np.ndarray  # per cell
    traded: np.ndarray  # per cell


class Regression(NamedTuple):
    """What `regress` leaves for the draw of a cluster's scores."""

    factor: np.ndarray  # the Cholesky factor of the effects' precision
    solved: np.ndarray  # per covariate: back-solving turns it into the effects' mean
    noise: np.ndarray  # per covariate


class Work(NamedTuple):
    """Scratch space for one thread."""

    rng: np.ndarray
    moves: MoveWork  # with the same stream
    regression: Regression
    weight: np.ndarray  # (side, item): of the latent scores
    mean: np.ndarray  # (side, item)
    direction: np.ndarray  # per item: a change of the scores
    linked: np.ndarray  # per component: how many items it has
    order: np.ndarray  # the items, by rising score
    items: np.ndarray  # 0, 1, 2, ...
    block: np.ndarray  # per item
    # The rest is empty without `Spec.joint`.
    pairs: np.ndarray  # (item * item, 2)
    knots: np.ndarray  # (cluster, item)
    cover: np.ndarray  # (item, interval)
    form: np.ndarray  # (interval, interval)
    gaps: np.ndarray  # (interval,)


def new_move_work(n: int, clusters: int) -> MoveWork:
    """Scratch space for this many cells of one ranker, and clusters."""
    return MoveWork(new_stream(), *np.zeros((3, clusters * len(WEIGHTS))), *np.zeros((3, n), np.int16))


def new_work(n: int, covariates: int, clusters: int, joint: bool = False, cells: int = 0) -> Work:
    """Scratch space for this many items, covariates and clusters, and `cells` of one ranker if those are more."""
    moves, m = new_move_work(max(n, cells), clusters), n if joint else 0
    return Work(
        rng=moves.rng,
        moves=moves,
        regression=Regression(np.zeros((covariates, covariates)), np.zeros(covariates), np.zeros(covariates)),
        weight=np.zeros((3, n)),
        mean=np.zeros((3, n)),
        direction=np.zeros(n),
        linked=np.zeros(n),
        order=np.zeros(n, np.int16),
        items=np.arange(n, dtype=np.int16),
        block=np.zeros(n, np.int16),
        pairs=np.zeros((m * m, 2), np.uint16),
        knots=np.zeros((clusters, m)),
        cover=np.zeros((m, m + 1)),
        form=np.zeros((m + 1, m + 1)),
        gaps=np.zeros(m + 1),
    )


def new_statistics(clusters: int, n: int, joint: bool) -> Statistics:
    """Empty sums."""
    m = n if joint else 0
    return Statistics(
        weight=np.zeros((clusters, n), np.int64),
        residual=np.zeros((clusters, n), np.int64),
        square=np.zeros(clusters, np.int64),
        cells=np.zeros(clusters, np.int64),
        inside=np.zeros((clusters, m + 1), np.int64),
        depth=np.zeros((clusters, m, m + 1, 3), np.int64),
        slack=np.zeros((clusters, m, m)),
    )


@spliced
def latent_of(members: Members, ranker: int) -> tuple[np.ndarray, np.ndarray]:
    """One ranker's latent scores, and their items."""
    own = slice(members.start[ranker], members.start[ranker + 1])
    return members.z[own], members.item[own]


@inline
def in_use(size: np.ndarray) -> int:
    """The number of clusters that have rankers."""
    used = 0
    for c in range(len(size)):
        used += size[c] > 0
    return used


@inline
def log_seating(spec: Spec, clusters: Clusters, joining: int, others: int, used: int) -> float:
    """The factor in the partition's prior for rankers who join so many `others`, or open a cluster beside those `used`.

    This is the Pitman-Yor process with a discount of minus `psi`. At 0 it is the Dirichlet process, and otherwise a
    finite mixture with its weights and its empty clusters integrated out.
    """
    opening = 1.0 if others else clusters.concentration[0] - spec.psi * used
    return (
        math.log(opening) + math.lgamma(others + joining + spec.psi) - math.lgamma(max(others, 1) + spec.psi)
    )


@inline
def warps(spec: Spec, sweep: int) -> bool:
    """Whether a sweep warps the latent scores. Warping spoils the statistics for carrying, so they take turns."""
    return spec.joint and sweep % 2 == 1


@inline
def witness(k: int, witnesses: int, rankers: int) -> int:
    """The k-th ranker in `Clusters.witnessed`. Golden-ratio steps cannot keep time with a pattern in the rows."""
    return k if witnesses == rankers else int(k * 0.6180339887498949 % 1.0 * rankers)
