"""The arrays that the WAND kernels pass around. Sections and equations in these modules are Johnson et al.'s."""

from typing import NamedTuple

import numpy as np

from raysamplers.families.wand.contests import Contests
from raysamplers.kernels.rng import new_stream

WINS, COARSE, FINE = range(3)  # the last axis of `Statistics.items`
INFORMATIVE, LOG_LIKELIHOOD = range(2)  # `Statistics.totals`
COARSE_SCALE, FINE_SCALE = 2.0**16, 2.0**31


class Spec(NamedTuple):
    """The model's constants."""

    cluster_rankers: bool
    cluster_items: bool
    skill_shape: float
    concentration_shape: float
    concentration_rate: float
    item_concentration_shape: float
    item_concentration_rate: float
    tuning: int  # sweeps in which `Clusters.jumps` is measured
    warmup: int  # sweeps before the counters begin
    passes: int  # rounds of both halves in one sweep
    heat: float = 1.0  # as in `Contests`


class Clusters(NamedTuple):
    """The parameters. A cluster of size 0 is unused."""

    skill: np.ndarray  # (cluster, item)
    tier: np.ndarray  # (cluster, item): items of one tier share a skill
    size: np.ndarray  # per cluster
    item_concentration: np.ndarray  # per cluster
    concentration: np.ndarray  # one value
    jumps: np.ndarray  # how far the moves of `jumps.py` went while tuning, and how many there were


class Trace(NamedTuple):
    """What is recorded: the largest clusters, largest first, and some totals."""

    kept_skill: np.ndarray
    kept_size: np.ndarray
    kept_item_concentration: np.ndarray
    scalars: np.ndarray  # as in SCALARS


SCALARS = ("n_clusters", "concentration", "informative", "log_likelihood")


class Statistics(NamedTuple):
    """Integer sums over informative rankers.

    An item's *exposure* is the time that it spent in contests. Times its skill, it is a pure number of the
    order of its wins; that product is summed in fixed point, in two parts.
    """

    items: np.ndarray  # (cluster, item, 3)
    totals: np.ndarray


class Members(NamedTuple):
    """The rankers' state. Only a mixture has labels: one per ranker, so several for a row with a count."""

    key: int
    contests: Contests
    label: np.ndarray
    snapshots: np.ndarray  # (ranker, snapshot)
    quality: np.ndarray  # per row: the sum of the probabilities of being informative, after warm-up
    statistics: Statistics


class Answers(NamedTuple):
    """The distinct answers of all rankers, and how many moves they can pay for."""

    contests: Contests
    of_ranker: np.ndarray  # each ranker's row of `contests`; empty without a mixture
    group: np.ndarray  # per item: see `Rankings.groups`
    few: int
    many: int


class Trial(NamedTuple):
    """Scratch space: a cluster's answers, and a proposal for it."""

    rows: np.ndarray
    rankers: np.ndarray  # per row of `Answers.contests`
    skill: np.ndarray
    tier: np.ndarray
    chosen: np.ndarray  # per item: whether it moves
    members: np.ndarray  # (left or chosen, tier)


class Work(NamedTuple):
    """Scratch space, and what is only read."""

    rng: np.ndarray
    waits: np.ndarray  # per entry of one row
    informed: np.ndarray  # per cluster: see `compare_clusters`
    cumulative: np.ndarray  # per cluster
    tally: np.ndarray  # per cluster
    by_item: np.ndarray  # (2, item): `skills` names the rows
    by_tier: np.ndarray  # (6, tier): likewise
    log_gammas: np.ndarray  # log Gamma(skill_shape + j) for small j
    answers: Answers
    trial: Trial


def new_work(spec: Spec, answers: Answers, clusters: int, n: int, longest: int) -> Work:
    """Scratch space for rows of up to `longest` entries."""
    from scipy.special import gammaln

    rows, rankers = np.zeros((2, len(answers.contests.rankers)), np.int64)
    chosen, members = np.zeros(n, np.int64), np.zeros((2, n + 1), np.int64)
    return Work(
        new_stream(),
        np.zeros(longest),
        np.zeros(clusters),
        np.zeros(clusters),
        np.zeros(clusters, np.int64),
        np.zeros((2, n)),
        np.zeros((6, n + 1)),
        gammaln(spec.skill_shape + np.arange(4096)),
        answers,
        Trial(rows, rankers, np.zeros(n), np.zeros(n, np.int16), chosen, members),
    )
