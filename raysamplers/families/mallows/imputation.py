"""Posterior predictive rankings: each asked ranker is imputed again under the stored draws."""

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import refuse_cycles
from raysamplers.data.storage import Entries
from raysamplers.engine.session import local_session
from raysamplers.families.mallows.latent import set_orders, update_latent
from raysamplers.families.mallows.normalizers.automatic import for_model
from raysamplers.families.mallows.normalizers.curves import evaluate
from raysamplers.families.mallows.options import MallowsOptions
from raysamplers.families.mallows.setup import make_spec
from raysamplers.families.mallows.state import Arcs, Clusters, Scratch, Spec, new_scratch
from raysamplers.families.mallows.units import make_arcs
from raysamplers.kernels.constraints import compatible_ranking
from raysamplers.kernels.jit import kernel
from raysamplers.kernels.rng import restart, stream_key
from raysamplers.posterior.family import Impute
from raysamplers.posterior.results import Selection
from raysamplers.posterior.summaries import spaced_draws

_PER_DRAW = 4  # samples under one draw
_SETTLING = 2  # sweeps after a change of draw
_BURN_IN = 40  # sweeps after a change of chain, or a forced change of cluster
# With more items than this a short run visits clusters unevenly, so fitted rankers keep the fit's shares.
_MIXES_QUICKLY = 30


def imputer(model: MallowsOptions, selection: Selection, fitted: bool) -> Impute:
    """See `Family.imputer`."""
    samples, seed = selection.size, selection.seed
    spec, (chains, draws, count, n) = (
        make_spec(model, selection.data, 0),
        selection.results.draws["rho"].shape,
    )
    used = min(chains * draws, -(-samples // _PER_DRAW))
    chain, draw = spaced_draws(chains, draws, used)
    alpha = selection.results.draws["alpha"][chain, draw]
    with local_session(seed) as session:
        log_z = (
            evaluate(for_model(spec.metric, n, model.normalizer, session).curve, alpha / n)
            if count > 1
            else np.zeros_like(alpha)
        )
    rho, log_tau = (
        selection.results.draws["rho"][chain, draw] - 1,
        np.log(np.maximum(selection.results.draws["tau"][chain, draw], 1e-300)),
    )
    mistake = (
        selection.results.draws["mistake"][chain, draw][:, None] if spec.mistakes else np.zeros((used, 1))
    )
    draw_of = np.arange(samples) * used // samples

    def impute(rankers: Rankings, rows: np.ndarray) -> np.ndarray:
        if not (fitted or spec.mistakes):
            refuse_cycles(rankers, "Fit with mistakes=True (--mistakes), or remove a pair.")
        labels = np.full((len(rows), samples), -1, np.int16)
        for own in range(chains if fitted and count > 1 and n > _MIXES_QUICKLY else 0):
            at = np.flatnonzero(chain[draw_of] == own)
            limits = np.cumsum(selection.results.arrays["membership"][own, rows, :-1], axis=1)
            labels[:, at] = (limits[:, :, None] < (np.arange(len(at)) + 0.5) / max(len(at), 1)).sum(axis=1)
        rankings, entries = np.empty((len(rows), samples, n), np.int16), rankers.entries
        stacked = rho, alpha, log_z, log_tau, mistake, chain, draw_of
        work, key = new_scratch(n, count, spec.exact_up_to), stream_key(seed, "predict")
        _impute(
            spec, entries, make_arcs(entries), np.array(rows, np.int64), stacked, labels, key, work, rankings
        )
        return rankings

    return impute


@kernel
def _impute(
    spec: Spec,
    entries: Entries,
    arcs: Arcs,
    ids: np.ndarray,
    stacked: tuple[np.ndarray, ...],
    labels: np.ndarray,
    key: int,
    work: Scratch,
    rankings: np.ndarray,
) -> None:
    """Fills (row, sample, item). A label of -1 lets the ranker move between clusters."""
    rho, alpha, log_z, log_tau, mistake, chain, draw_of = stacked
    label = np.zeros(len(ids), np.int64)
    reach, moves = np.zeros((0, 2)), np.zeros((0, 2, 2), np.int64)
    for sample in range(len(draw_of)):
        d, before = draw_of[sample], draw_of[max(sample - 1, 0)]
        # Only the first five fields are read here.
        clusters = Clusters(
            rho[d], alpha[d], log_z[d], log_tau[d], mistake[d], alpha[d], rho[d], rho[d], reach, moves
        )
        set_orders(clusters.rho, work)
        for row in range(len(ids)):
            ranking, forced = rankings[row, sample], labels[row, sample]
            restart(work.rng, key, sample, ids[row])
            sweeps = 1 if d == before else 1 + _SETTLING
            if sample == 0 or chain[d] != chain[before] or (forced >= 0 and forced != label[row]):
                label[row], sweeps = (
                    forced if forced >= 0 else (chain[d] + ids[row]) % spec.n_clusters,
                    _BURN_IN,
                )
                compatible_ranking(
                    entries, row, work.orders[label[row]], ranking, work.classes, work.integers
                )
            else:
                for item in range(len(ranking)):
                    ranking[item] = rankings[row, sample - 1, item]
            free = forced < 0 and spec.n_clusters > 1
            for _ in range(sweeps):
                label[row] = update_latent(
                    spec, entries, arcs, row, ranking, label[row], free, spec.passes, clusters, work
                )
