"""Makes a cluster's number mean the same in every chain of a finite mixture."""

import numpy as np


def match(reference: np.ndarray, profiles: np.ndarray) -> np.ndarray:
    """The order of `profiles` (cluster, feature) that brings them nearest to `reference`."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(np.abs(reference[:, None] - profiles[None]).sum(axis=2))[1]


def align_chains(profiles: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(chain, cluster): which of each chain's clusters comes first, second, ..., with the heaviest first.

    `profiles` is (chain, cluster, feature), such as mean ranks, and `weights` is (chain, cluster).
    """
    orders = np.array([match(profiles[0], chain) for chain in profiles])
    heaviest = np.argsort(-np.take_along_axis(weights, orders, 1).mean(axis=0), kind="stable")
    return orders[:, heaviest]
