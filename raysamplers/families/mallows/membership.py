"""What tells a mixture's clusters apart, and who is in each."""

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays, Snapshot
from raysamplers.families.mallows.normalizers.curves import evaluate, mean_distance
from raysamplers.families.mallows.sampler import MallowsSampler
from raysamplers.families.mallows.state import LARGEST_WALK, Curve
from raysamplers.families.mallows.units import Units, sort_rows
from raysamplers.families.shared.snapshots import kept_steps
from raysamplers.kernels.distances import FOOTRULE, KENDALL, distance_matrix
from raysamplers.posterior.summaries import evenly

_TERMS = 1_000_000  # for one chain: draws x rankings x clusters
_FEWEST_DRAWS = 10
_SEALING = 40.0  # the divergence between two alphas' laws above which imputed ranks all but forbid a move


def profiles(curve: Curve, rho: np.ndarray, alpha: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """(..., cluster, feature): roughly the members' mean ranks, so that a vague cluster's order counts for little."""
    n = rho.shape[-1]
    distance = mean_distance(curve, np.append(alpha / n, 0))
    firmness = (1 - distance[:-1] / distance[-1]).reshape(*alpha.shape, 1).astype(np.float32)
    centred = (rho - np.float32((n - 1) / 2)) / np.float32(np.sqrt((n**3 - n) / 12))
    return np.concatenate([firmness * centred, tau[..., None] / 2], axis=-1, dtype=np.float32)


def memberships(
    sampler: MallowsSampler, data: Rankings, draws: Arrays, order: np.ndarray, snapshot: Snapshot
) -> np.ndarray:
    """(chain, row, cluster) probabilities, given the raw `draws` after they have been put in this `order`."""
    units, (chains, kept, count) = sampler.observe(data, 0), order.shape
    counted = min((snapshot.sweep - sampler.spec.draws_from) // sampler.spec.thin, kept)
    shares = np.zeros((chains, data.n_rows, count))
    used = evenly(kept, max(_TERMS // max(len(units.known) * count, 1), _FEWEST_DRAWS))
    for chain, state in enumerate(snapshot.rankers or []):
        if len(units.known):
            own = {name: values[chain, used] for name, values in draws.items()}
            shares[chain, np.append(units.single_row, units.tally_row)] = _expected(sampler, units, own)
        for number, labels in _snapshots(state, counted):
            renamed = np.argsort(order[chain, kept - counted + number])[labels]
            cells = np.bincount(units.latent_row * count + renamed, minlength=data.n_rows * count)
            shares[chain] += cells.reshape(-1, count)
    return shares / shares.sum(axis=2, keepdims=True)


def sealed(
    sampler: MallowsSampler, data: Rankings, alpha: np.ndarray, shares: np.ndarray, snapshot: Snapshot
) -> list[str]:
    """A warning if no ranker moved between unlike clusters. All chains would then be wrong alike."""
    from scipy.sparse.csgraph import connected_components

    spec, n = sampler.spec, data.n_items
    sparse = (2 * np.diff(data.entries.start) <= n) & ~sort_rows(data)[1]
    if not sparse.any() or spec.metric == KENDALL or (spec.metric == FOOTRULE and n <= LARGEST_WALK):
        return []
    moved = np.array([chain["switches"] > 0 for chain in snapshot.rankers or []]) | (data.entries.count == 1)
    visited = (shares[moved & sparse] > 0).astype(float)
    reach, rates = connected_components(visited.T @ visited, directed=False)[1], alpha / n
    mean = mean_distance(sampler.curve, rates)
    apart = np.abs((rates[:, None] - rates) * (mean[:, None] - mean)) * (reach[:, None] != reach)
    if apart.max() < _SEALING:
        return []
    a, b = np.argwhere(apart == apart.max())[0] + 1
    return [
        f"No ranker with a short answer moved between clusters {a} and {b}, whose alphas differ, so weights, alphas "
        "and memberships may be wrong. Such moves are far quicker under the footrule and Kendall distances."
    ]


def _expected(sampler: MallowsSampler, units: Units, draws: Arrays) -> np.ndarray:
    """(single or tally, cluster): the full conditional of the label, added up over the draws."""
    count, n = draws["rho"].shape[1:]
    rates, starts = draws["alpha"] / n, np.append(np.arange(len(units.single_row)), units.tally_start)
    offsets, total = draws["log_weight"] - evaluate(sampler.curve, rates), np.zeros((count, len(starts) - 1))
    for part in np.array_split(
        np.arange(len(rates)), min(len(rates), 1 + rates.size * len(units.known) // _TERMS)
    ):
        distances = distance_matrix(sampler.spec.metric, draws["rho"][part].reshape(-1, n), units.known)
        logits = offsets[part, :, None] - rates[part, :, None] * distances.reshape(len(part), count, -1)
        if len(starts) <= len(units.known):
            logits = np.logaddexp.reduceat(logits, starts[:-1], axis=2)
        weights = np.exp(logits - logits.max(axis=1, keepdims=True))
        total += (weights / weights.sum(axis=1, keepdims=True)).sum(axis=0)
    return total.T


def _snapshots(state: Arrays, kept: int) -> list[tuple[int, np.ndarray]]:
    """The draws at which the latents' labels were kept, with those labels."""
    held = state["snapshots"]
    if not len(held):
        return []
    columns = np.ascontiguousarray(held.T)
    found = [(int(draw), columns[draw % len(columns)] - 1) for draw in kept_steps(kept, len(columns))]
    # A run that another sampler began lacks the earlier ones, and may lack all.
    return [(draw, labels) for draw, labels in found if labels[0] >= 0] or [(kept - 1, state["latent_label"])]
