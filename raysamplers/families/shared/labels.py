"""Makes a cluster's number mean the same in every draw of every chain, after the run.

A family describes each cluster of each draw by a *profile*: a vector of its parameters, or of the rankers in it.
Each draw's clusters are matched to reference profiles by least squares (Stephens 2000, with a quadratic loss).
All draws are treated alike, so labels may switch freely and R-hat still sees chains that differ in anything else.
"""

import numpy as np

from raysamplers.engine.contract import Arrays
from raysamplers.posterior.summaries import evenly

_FIRST_GUESSES, _JUDGES, _MOST_ROUNDS = 8, 200, 20


def relabel(profiles: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For a fixed number of clusters: (chain, draw, cluster) says which of a draw's own is first, second, ...

    `profiles` is (chain, draw, cluster, feature) and `weights` is (chain, draw, cluster). The heaviest comes first.
    """
    flat = profiles.reshape(-1, *profiles.shape[2:]).astype(np.float32)
    flat -= flat.mean(axis=(0, 1))
    few = flat[evenly(len(flat), _JUDGES)]
    # The best reference leaves the least spread around itself, and so is itself the longest.
    settled = [_settle(few, few[guess]) for guess in evenly(len(few), _FIRST_GUESSES)]
    order = match(flat, max(settled, key=lambda reference: float(np.square(reference).sum())))
    heaviest = np.argsort(
        -np.take_along_axis(weights.reshape(order.shape), order, 1).mean(axis=0), kind="stable"
    )
    return order[:, heaviest].reshape(weights.shape)


def reordered(draws: Arrays, order: np.ndarray) -> Arrays:
    """Draws (chain, draw, cluster, ...) with their clusters in that order."""
    at = np.arange(len(order))[:, None, None], np.arange(order.shape[1])[:, None]
    return {name: values[*at, order] for name, values in draws.items()}


def representatives(
    profiles: np.ndarray, size: np.ndarray, reference: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For a varying number: (draw, reference cluster) gives the draw's nearest cluster, and a share of the rankers.

    `profiles` is (draw, cluster, ranker): some rankers' membership, and `size` is (draw, cluster). Two reference
    clusters may share a representative, but each of a draw's clusters adds its size to the nearest reference alone.
    """
    affinity = _affinity(profiles, reference)
    owned = affinity.argmax(axis=1)[:, None] == np.arange(len(reference))[:, None]
    nearest = np.where(size[:, None] > 0, affinity, -np.inf).argmax(axis=2)
    return nearest, (owned * size[:, None]).sum(axis=2) / size.sum(axis=1, keepdims=True)


def _affinity(profiles: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """(draw, reference, cluster). The matching of least squares has the largest sum of these."""
    return (profiles @ reference.T.astype(np.float32)).swapaxes(1, 2)


def match(profiles: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """(draw, cluster): the order that brings each draw's `profiles` (draw, cluster, feature) nearest to `reference`."""
    from scipy.optimize import linear_sum_assignment

    affinity = _affinity(profiles, reference)
    order = (affinity - np.square(profiles).sum(axis=2)[:, None] / 2).argmax(axis=2)
    for draw in np.flatnonzero((np.diff(np.sort(order), axis=1) == 0).any(axis=1)):
        order[draw] = linear_sum_assignment(affinity[draw], maximize=True)[1]
    return order


def _settle(profiles: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Alternates between matching the draws and averaging them."""
    for _ in range(_MOST_ROUNDS):
        order = match(profiles, reference)
        before, reference = reference, np.take_along_axis(profiles, order[:, :, None], 1).mean(axis=0)
        if np.allclose(before, reference, rtol=1e-3, atol=1e-6):
            break
    return reference
