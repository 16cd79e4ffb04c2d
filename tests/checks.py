"""Comparisons of draws with known answers, within Monte Carlo error."""

import numpy as np

BATCHES = 40


def assert_mean(draws, expected, label=""):
    """`draws` is (chain, draw, ...). Each mean must lie within five standard errors, from batch means.

    One visit's worth is added to the error, because a rare event may not occur in any batch.
    """
    draws = np.asarray(draws, float)
    flat = draws.reshape(-1, *draws.shape[2:])
    batches = flat[: len(flat) // BATCHES * BATCHES].reshape(BATCHES, -1, *flat.shape[1:]).mean(axis=1)
    error = batches.std(axis=0, ddof=1) / np.sqrt(BATCHES) + 1 / len(flat)
    scores = np.abs(flat.mean(axis=0) - expected) / error
    assert scores.max() < 5, f"{label}: {flat.mean(axis=0)} is {scores.max():.1f} errors from {expected}"


def assert_same_draws(first, second):
    assert first.draws.keys() == second.draws.keys()
    for name, values in first.draws.items():
        np.testing.assert_array_equal(values, second.draws[name], err_msg=name)
    assert first.rankers().equals(second.rankers())
