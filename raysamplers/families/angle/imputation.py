"""Posterior predictive rankings: each asked ranker is imputed again under the stored draws."""

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import refuse_cycles
from raysamplers.data.storage import Entries
from raysamplers.families.angle import evidence
from raysamplers.families.angle.latent import Mixture, Work, new_work, update_ranker
from raysamplers.families.angle.options import AngleOptions
from raysamplers.kernels.casts import i64
from raysamplers.kernels.constraints import classify, compatible_ranking
from raysamplers.kernels.jit import kernel
from raysamplers.kernels.rng import categorical, restart, stream_key
from raysamplers.posterior.family import Impute
from raysamplers.posterior.results import Selection

NO_CYCLES = "No ranking satisfies that. Remove a pair, or use Mallows(mistakes=True)."
_BURN_IN = 60  # passes from a fresh start
_PASSES = 3  # between samples, each of which has a draw of its own
_RESTART = 100  # samples between fresh starts


def stacked_draws(selection: Selection) -> Mixture:
    """One draw for each sample; draws repeat if there are too few."""
    samples = selection.size
    stacked = evidence.mixtures(
        evidence.thinned(selection.results.draws, samples), selection.results.details["normalizer"]["method"]
    )
    at = np.arange(samples) * len(stacked.offset) // samples
    return Mixture(*(values[at] for values in stacked))


def imputer(model: AngleOptions, selection: Selection, fitted: bool) -> Impute:
    """See `Family.imputer`."""
    seed = selection.seed
    stacked = stacked_draws(selection)

    def impute(rankers: Rankings, rows: np.ndarray) -> np.ndarray:
        refuse_cycles(rankers, NO_CYCLES)
        return draw_rankings(
            rankers.entries, np.arange(len(rows)), rows, stacked, stream_key(seed, "predict")
        )

    return impute


def draw_rankings(
    entries: Entries, rows: np.ndarray, ids: np.ndarray, stacked: Mixture, key: int
) -> np.ndarray:
    """(row, draw, item): a ranking under each draw that agrees with the row's answers. `ids` key the streams."""
    draws, count, n = stacked.pull.shape
    rankings = np.empty((len(rows), draws, n), np.int16)
    _impute(entries, rows, np.array(ids, np.int64), stacked, key, new_work(n, count), rankings)
    return rankings


@kernel
def _impute(
    entries: Entries,
    rows: np.ndarray,
    ids: np.ndarray,
    stacked: Mixture,
    key: int,
    work: Work,
    out: np.ndarray,
) -> None:
    draws, count, n = stacked.pull.shape
    for k in range(len(rows)):
        row, label = rows[k], i64(0)
        n_classes = classify(entries, row, work.classes)
        for d in range(draws):
            mixture, ranking = Mixture(stacked.pull[d], stacked.order[d], stacked.offset[d]), out[k, d]
            restart(work.rng, key, d, ids[k])
            if d % _RESTART == 0:
                for c in range(count):
                    work.logits[c] = 0.0
                label = categorical(work.rng, work.logits)
                compatible_ranking(entries, row, mixture.order[label], ranking, work.classes, work.scratch)
            else:
                for item in range(n):
                    ranking[item] = out[k, d - 1, item]
            for _ in range(_PASSES if d % _RESTART else _BURN_IN):
                label = update_ranker(entries, row, n_classes, mixture, label, ranking, work)
