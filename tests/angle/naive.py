"""The angle-based model by enumeration."""

import numpy as np
from scipy.linalg import null_space
from scipy.special import logsumexp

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
    return np.array([naive.violations(data, row) == 0 for row in range(data._rows)], float)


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
