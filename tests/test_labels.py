"""Matching cluster labels after a run."""

import itertools

import numpy as np

from raysamplers.families.shared import labels


def test_a_match_has_the_least_squares():
    rng = np.random.default_rng(1)
    profiles, reference = rng.normal(size=(200, 4, 3)).astype(np.float32), rng.normal(size=(4, 3))
    for own, order in zip(profiles, labels.match(profiles, reference), strict=True):
        best = min(itertools.permutations(range(4)), key=lambda p: np.square(own[list(p)] - reference).sum())
        assert tuple(order) == best


def test_switches_within_and_between_chains_are_undone():
    rng, shape = np.random.default_rng(2), (3, 100, 4)
    true = np.broadcast_to(np.arange(4), shape)
    stored = rng.permuted(true, axis=2)
    profiles = np.eye(4)[stored] + rng.normal(0, 0.1, (*shape, 4))
    order = labels.relabel(profiles, np.array([0.4, 0.3, 0.2, 0.1])[stored])
    np.testing.assert_array_equal(labels.reordered({"who": stored}, order)["who"], true)


def test_a_merged_cluster_represents_both_and_counts_once():
    reference = np.array([[1, 1, 1, 0, 0], [0, 0, 0, 1, 1]])
    split, merged = [[0, 0, 0, 1, 1], [1, 1, 0, 0, 0], [0, 0, 1, 0, 0]], [[0] * 5, [1] * 5, [0] * 5]
    profiles = np.array([split, merged], np.float32)
    nearest, shares = labels.representatives(profiles, profiles.sum(axis=2), reference)
    assert nearest.tolist() == [[1, 0], [1, 1]]
    np.testing.assert_allclose(shares, [[0.6, 0.4], [1, 0]])
