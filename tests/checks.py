"""Comparisons of draws with known answers, within Monte Carlo error."""

import numpy as np

BATCHES = 40


def assert_mean(draws, expected, label=""):
    """`draws` is (chain, draw, ...). Each mean must lie within five standard errors, from batch means.

    One visit's worth is added to the error, because a rare event may not occur in any batch. The error is
    at most that of 100 independent draws, so chains that hardly move cannot excuse themselves.
    """
    draws = np.asarray(draws, float)
    flat = draws.reshape(-1, *draws.shape[2:])
    error = np.minimum(_batch_error(flat), flat.std(axis=0) / np.sqrt(min(len(flat), 100)))
    scores = np.abs(flat.mean(axis=0) - expected) / (error + 1 / len(flat))
    assert scores.max() < 5, f"{label}: {flat.mean(axis=0)} is {scores.max():.1f} errors from {expected}"


def errors_off(draws, expected):
    """How many Monte Carlo errors the means of `draws` (chain, draw, ...) are from the truth, for a converged fit.

    The error comes from batch means, but is at most what 200 independent draws would have: a fit that says
    "Converged" claims twice as many. For events it is at least that of independent draws at the true probability.
    """
    events, draws = np.asarray(draws).dtype == bool, np.asarray(draws, float)
    flat = draws.reshape(-1, *draws.shape[2:])
    spread = (
        np.sqrt(np.maximum(np.multiply(expected, 1 - np.asarray(expected)), 0))
        if events
        else flat.std(axis=0)
    )
    error = np.clip(_batch_error(flat), spread / np.sqrt(len(flat)), spread / np.sqrt(200))
    return float(np.max(np.abs(flat.mean(axis=0) - expected) / (error + events / len(flat))))


def _batch_error(flat):
    batches = flat[: len(flat) // BATCHES * BATCHES].reshape(BATCHES, -1, *flat.shape[1:]).mean(axis=1)
    return batches.std(axis=0, ddof=1) / np.sqrt(BATCHES)


def assert_same_draws(first, second):
    assert first.draws.keys() == second.draws.keys()
    for name, values in first.draws.items():
        np.testing.assert_array_equal(values, second.draws[name], err_msg=name)
    assert first.rankers().equals(second.rankers())
