"""Posterior predictive rankings: each asked ranker's latent scores are drawn again under the stored draws."""

import math

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import refuse_cycles
from raysamplers.families.thurstone.latent import neutral_scores
from raysamplers.families.thurstone.layout import Layout, make_layout
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.ranker_moves import wander
from raysamplers.families.thurstone.state import WEIGHTS, Choices, MoveWork, new_move_work
from raysamplers.kernels.casts import i64
from raysamplers.kernels.jit import kernel
from raysamplers.kernels.rng import categorical, normal, restart, stream_key
from raysamplers.posterior.family import Impute
from raysamplers.posterior.results import Selection
from raysamplers.posterior.summaries import spaced_draws

_STEPS = 3  # between samples
_BURN_IN = 30  # steps after a fresh start, or a forced change of cluster
_RUN = 50  # samples after which a ranker starts afresh, so that no cluster can trap it for long


def imputer(model: ThurstoneOptions, selection: Selection, fitted: bool) -> Impute:
    """See `Family.imputer`."""
    samples, seed = selection.size, selection.seed
    chains, draws, count, n = selection.results.draws["score"].shape
    chain, draw = spaced_draws(chains, draws, samples)
    score = selection.results.draws["score"][chain, draw].astype(np.float64)
    tau = selection.results.draws["tau"][chain, draw] if model.mixture else np.ones((samples, 1))
    log_mass, key = np.log(np.maximum(tau, 1e-300), dtype=np.float64), stream_key(seed, "predict")

    def impute(rankers: Rankings, rows: np.ndarray) -> np.ndarray:
        if not fitted:
            refuse_cycles(rankers, "No scores satisfy that. Remove one of those pairs.")
        labels = np.full((len(rows), samples), -1, np.int64)
        if fitted and count > 1:
            limits = np.cumsum(selection.results.shares(selection.data)[rows, :-1], axis=1)
            labels = (limits[:, :, None] < (np.arange(samples) + 0.5) / samples).sum(axis=1)
        latent, ids = np.empty((len(rows), samples, n)), np.array(rows, np.int64)
        work = new_move_work(n, count)
        _impute(make_layout(rankers), ids, score, log_mass, labels, model.weights, key, work, latent)
        rankings = np.empty(latent.shape, np.int16)
        np.put_along_axis(rankings, np.argsort(latent, axis=2), np.arange(n, dtype=np.int16)[::-1], axis=2)
        return rankings

    return impute


@kernel
def _impute(
    layout: Layout,
    ids: np.ndarray,
    score: np.ndarray,
    log_mass: np.ndarray,
    labels: np.ndarray,
    weights: bool,
    key: int,
    work: MoveWork,
    latent: np.ndarray,
) -> None:
    """Fills (row, sample, item) with latent scores. A label of -1 lets the ranker move between clusters."""
    (_, count, n), rng = score.shape, work.rng
    all_z, all_items, zeros, mass = np.zeros(n), np.zeros(n, np.int16), np.zeros(count), np.zeros(count)
    for row in range(len(ids)):
        size, label, level = layout.start[row + 1] - layout.start[row], i64(0), i64(1)
        z, item = all_z[:size], all_items[:size]
        for sample in range(len(score)):
            restart(rng, key, sample, ids[row])
            forced, steps = labels[row, sample], _STEPS
            for c in range(count):
                mass[c] = log_mass[sample, c] if forced < 0 or c == forced else -math.inf
                work.logits[c] = mass[c]
            if sample % _RUN == 0 or (forced >= 0 and forced != label):
                neutral_scores(layout, row, z, item)
                label, steps = categorical(rng, work.logits[:count]), _BURN_IN
            choices = Choices(score[sample], mass, zeros)
            label, level = wander(layout, row, z, item, choices, label, level, weights, steps, work)
            for i in range(n if size < n else 0):
                latent[row, sample, i] = score[sample, label, i] + normal(rng) / math.sqrt(WEIGHTS[level])
            for k in range(size):
                latent[row, sample, item[k]] = z[k]
