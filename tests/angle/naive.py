"""The angle-based model by enumeration."""

import numpy as np
from scipy.linalg import null_space
from scipy.special import logsumexp, softmax

import raysamplers as rs
from tests import naive

QUIET = {"seed": 1, "progress": False}
ITEMS = list("abcd")


def points(n):
    """Every ranking, centred and scaled to length one."""
    centred = naive.permutations(n) - (n - 1) / 2
    return centred / np.linalg.norm(centred[0])


def unit(scores):
    centred = np.array(scores, float) - np.mean(scores)
    return centred / np.linalg.norm(centred)


def log_z(eta):
    return logsumexp(eta @ points(eta.shape[-1]).T, axis=-1)


def chances(kappa, theta, tau):
    """(..., cluster, ranking): the probability of each cluster and ranking."""
    eta = kappa[..., None] * theta
    return tau[..., None] * np.exp(eta @ points(eta.shape[-1]).T - log_z(eta)[..., None])


def agreeing(data):
    """(row, ranking): whether the ranking agrees with the row's answers."""
    return np.array([naive.violations(data, row) == 0 for row in range(data.n_rows)], float)


def every_ranking(n):
    return rs.Rankings.from_ranks(naive.permutations(n) + 1, [f"item_{k + 1}" for k in range(n)])


def sphere(n, size):
    """Evenly spread values of theta for three or four items."""
    k = np.arange(size) + 0.5
    if n == 3:
        grid = np.column_stack([np.cos(2 * np.pi * k / size), np.sin(2 * np.pi * k / size)])
    else:
        height, turn = 1 - 2 * k / size, np.pi * (1 + 5**0.5) * k
        grid = np.column_stack([height, *(np.sqrt(1 - height**2) * f(turn) for f in (np.cos, np.sin))])
    return grid @ null_space(np.ones((1, n))).T


def features(kappa, theta):
    kappa = kappa[..., None]
    return np.concatenate([kappa, kappa**2, theta, theta**2, kappa * theta], axis=-1)


def likelihood_of(data):
    """The function that gives the log-likelihood of each row of eta."""
    answers, row = np.unique(agreeing(data), axis=0, return_inverse=True)
    counts, every = np.bincount(row, data.entries.count), points(data.n_items)
    return lambda eta: np.log(softmax(eta @ every.T, axis=-1) @ answers.T + 1e-300) @ counts


def quadrature(data):
    """The posterior means of `features` under the default prior.

    Each order of the items has a grid over its gaps g, even in log(1 + 3 g), which closes in on the mass.
    """
    n, log_likelihood, boxes = data.n_items, likelihood_of(data), {}

    def grid(order, low, high, size):
        steps = np.indices([size] * (n - 1)).reshape(n - 1, -1).T
        at = low + (steps + 0.5) * (high - low) / size
        eta = np.pad(np.expm1(at).cumsum(axis=1) / 3, [(0, 0), (1, 0)])[:, order]
        eta -= eta.mean(axis=1, keepdims=True)
        kappa = np.linalg.norm(eta, axis=1)
        logs = log_likelihood(eta) - 0.01 * kappa - (n - 2) * np.log(kappa)
        return at, logs + at.sum(axis=1) + np.log((high - low) / size).sum(), kappa, eta / kappa[:, None]

    for order in naive.permutations(n):
        low, high = np.zeros(n - 1), np.full(n - 1, 9.0)
        for _ in range(3):
            at, logs, *_ = grid(order, low, high, 12)
            held, cell = at[logs > logs.max() - 20], (high - low) / 12
            low, high = np.maximum(held.min(axis=0) - 1.5 * cell, 0), held.max(axis=0) + 1.5 * cell
        boxes[logsumexp(logs), tuple(order)] = order, low, high
    grids = [grid(*box, 36)[1:] for (mass, _), box in boxes.items() if mass > max(boxes)[0] - 20]
    logs, kappa, theta = map(np.concatenate, zip(*grids, strict=True))
    return softmax(logs) @ features(kappa, theta)


def mixed_answers():
    """Complete, top-k, tied, subset, rated and paired answers, some with counts."""
    parts = [
        rs.Rankings.from_orders(
            [list("abcd"), list("dcab"), ["a"], ["b", "a"], [{"a", "c"}, "b"], []],
            ITEMS,
            counts=[3, 2, 2, 1, 1, 1],
        ),
        rs.Rankings.from_orders([list("ad"), list("cbd"), [{"a", "b"}, "c"]], ITEMS, "unseen"),
        rs.Rankings.from_pairs(
            {"ranker": [1, 1, 2, 2], "winner": list("abdd"), "loser": list("cdca")}, ITEMS
        ),
    ]
    return rs.Rankings.concat(parts)
