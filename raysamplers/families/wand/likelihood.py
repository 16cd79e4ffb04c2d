"""The probability of a ranker's answers (equation 3), with its reliability and cluster summed out. It is exact."""

import math

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.families.wand import plackett_luce
from raysamplers.families.wand.contests import Contests, make_contests
from raysamplers.families.wand.options import WandOptions
from raysamplers.families.wand.setup import make_spec, reliabilities
from raysamplers.families.wand.skills import draw_from_prior
from raysamplers.families.wand.state import Spec
from raysamplers.kernels.jit import kernel
from raysamplers.kernels.rng import beta, gamma, restart, stream_key
from raysamplers.posterior.family import Weigh
from raysamplers.posterior.results import Selection

_UNOPENED = 4  # clusters that share what a Dirichlet process leaves to those that nobody is in


def likelihood(model: WandOptions, draws: Selection) -> Weigh:
    """See `Family.likelihood`."""
    share, skill = mixtures(model, draws)
    priors = np.broadcast_to(reliabilities(model, draws.data), draws.data.n_rows)

    def weigh(rankers: Rankings, rows: np.ndarray, effort: int) -> tuple[np.ndarray, np.ndarray]:
        values = _weigh(make_contests(rankers, priors[rows]), share, skill)
        return values, np.zeros(values.shape)

    return weigh


def mixtures(model: WandOptions, draws: Selection) -> tuple[np.ndarray, np.ndarray]:
    """For each draw, the distribution from which the rankers take their skills: (draw, cluster) shares, and skills.

    Given the partition, a Dirichlet process puts Dirichlet(sizes, concentration) shares on its clusters and on a
    remainder, which is again such a process. Given a draw of all that the rankers are independent, as LOO needs.
    """
    ids = np.ravel_multi_index(draws.at, draws.results.draws["rho"].shape[:2])
    size = draws.results.arrays["size"][ids]
    used = np.count_nonzero(size, axis=1).max()
    share = size[:, :used].astype(np.float64)
    skill = draws.results.arrays["skill"][ids, :used].astype(np.float64, order="C")
    if model.cluster_rankers:
        concentration = np.where(draws["n_clusters"] < model.max_clusters, draws["concentration"], 0.0)
        remainder = concentration + draws.data.n_rankers - share.sum(axis=1)  # with unrecorded clusters
        added = (0, 0), (0, _UNOPENED)
        share, skill = np.pad(share, added), np.pad(skill, (*added, (0, 0)))
        key = stream_key(draws.seed, "mixtures")
        _complete(make_spec(model), key, ids, remainder, share, skill)
    return share / share.sum(axis=1, keepdims=True), skill


@kernel
def _complete(
    spec: Spec, key: int, ids: np.ndarray, remainder: np.ndarray, share: np.ndarray, skill: np.ndarray
) -> None:
    """Turns sizes into gamma variables, and breaks the remainder's stick among the last clusters, from the prior."""
    clusters, tier, rng = share.shape[1], np.zeros(skill.shape[2], np.int16), np.empty(1, np.uint64)
    for draw in range(len(ids)):
        restart(rng, key, ids[draw], 0)
        for c in range(clusters - _UNOPENED):
            if share[draw, c] > 0.0:
                share[draw, c] = gamma(rng, share[draw, c])
        if remainder[draw] > 0.0:
            left = gamma(rng, remainder[draw])
            for c in range(clusters - _UNOPENED, clusters):
                share[draw, c] = left * beta(rng, 1.0, remainder[draw]) if c < clusters - 1 else left
                left -= share[draw, c]
                draw_from_prior(spec, skill[draw, c], tier, rng)


@kernel
def _weigh(contests: Contests, share: np.ndarray, skill: np.ndarray) -> np.ndarray:
    values = np.empty((len(contests.rankers), len(share)))
    for row in range(len(values)):
        for draw in range(len(share)):
            total = -math.inf
            for c in range(share.shape[1]):
                if share[draw, c] > 0.0:
                    log_ratio = plackett_luce.weigh(contests, row, skill[draw, c])[0]
                    total = np.logaddexp(total, math.log(share[draw, c]) + log_ratio)
            values[row, draw] = total + contests.log_uniform[row]
    return values
