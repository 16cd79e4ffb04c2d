"""The Mallows posterior by brute force: sums over all rankings, and quadrature over the real parameters."""

import numpy as np
from scipy import stats

from raysamplers import Rankings
from raysamplers.data.storage import Kind
from tests import naive

ITEMS = list("abcde")


def samples(n):
    """A small data set of each kind, over the first n (4 or 5) items."""
    items, rest = ITEMS[:n], ITEMS[4:n]

    def orders(lists, unranked="below", **more):
        return Rankings.from_orders([list(order) for order in lists], items, unranked, **more)

    grouped = {
        "ranker": list("uuuuvvvv"),
        "group": [1, 1, 2, 2] * 2,
        "item": list("abcdcadb"),
        "rank": [1, 2] * 4,
    }
    rated = [
        ("u", "a", 5),
        ("u", "b", 3),
        ("u", "c", 3),
        ("v", "d", 4),
        ("v", "a", 4),
        ("v", "b", 1),
        ("w", "c", 2),
    ]
    paired = [
        ("u", "a", "b"),
        ("u", "b", "c"),
        ("u", "a", "d"),
        ("v", "d", "c"),
        ("v", "a", "b"),
        ("w", "b", "d"),
    ]
    kinds = {
        "complete": orders([[*order, *rest] for order in ("abcd", "bacd", "acdb", "adbc")]),
        "top-k": orders(["ab", "a", "bac", "ca", ""]),
        "gaps": orders([["a", None, "c"], [None, "b", None, "d"], [None, None, "a"]]),
        "subset": orders(["abc", "bd", "adc", "ca"], "unseen"),
        "ties": orders(
            [[{"a", "b"}, {"c", "d"}], ["a", {"b", "c", "d"}], [{"c", "a"}], ["b", None, {"a", "d"}]]
        ),
        "groups": Rankings.from_ranks(grouped, items),
        "ratings": Rankings.from_ratings(rated, items),
        "pairs": Rankings.from_pairs(paired, items),
        "counts": orders([[*"abcd", *rest], "ba", "cab", [*"dbca", *rest]], counts=[3, 17, 2, 9]),
    }
    kinds["mixed"] = Rankings.concat(
        [
            Rankings.from_orders({"x": [*"bacd", *rest], "y": ["c"]}, items),
            Rankings.from_ratings(rated[:3], items),
            Rankings.from_pairs(
                {"ranker": ["z", "z"], "winner": ["a", "d"], "loser": ["d", "b"], "count": [2, 2]}, items
            ),
        ]
    )
    return kinds


def legendre(low, high, points):
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return low + (nodes + 1) * (high - low) / 2, weights * (high - low) / 2


def alpha_grid(model, points):
    prior = stats.gamma(model.alpha_shape, scale=1 / model.alpha_rate)
    roots, weights = legendre(0, np.sqrt(prior.isf(1e-10)), points)
    return roots**2, weights * 2 * roots * prior.pdf(roots**2)


def ranking_law(model, n, alphas):
    """(alpha, consensus, ranking) probabilities."""
    weights = np.exp(-np.asarray(alphas)[:, None, None] / n * naive.all_distances(n, model.distance))
    return weights / weights.sum(axis=2, keepdims=True)


def answer_law(data, mistake=0.0):
    """(ranking, row): the probability of each row's answers, given the ranker's complete ranking."""
    columns, sizes = [], np.diff(data._entries.start)
    for row, kind in enumerate(data._entries.kind):
        wrong = naive.violations(data, row)
        lenient = mistake and kind == Kind.PAIRS
        columns.append(mistake**wrong * (1 - mistake) ** (sizes[row] - wrong) if lenient else wrong == 0)
    return np.array(columns, float).T


def consensus_prior(model, n):
    if model.prior_order is None:
        return np.ones(len(naive.permutations(n)))
    centre = [model.prior_order.index(item) for item in ITEMS[:n]]
    return np.exp(
        [-model.prior_alpha / n * naive.distance(r, centre, model.distance) for r in naive.permutations(n)]
    )


def one_cluster(model, data):
    """The posterior over (mistake, alpha, consensus), with the first two grids."""
    alphas, alpha_weights = alpha_grid(model, 80)
    mistakes, mistake_weights = legendre(0, 0.5, 24) if model.mistakes else (np.zeros(1), np.ones(1))
    law = ranking_law(model, data.n_items, alphas)
    posterior = np.array(
        [((law @ answer_law(data, m)) ** data._entries.count).prod(axis=2) for m in mistakes]
    )
    posterior *= (
        mistake_weights[:, None, None] * alpha_weights[:, None] * consensus_prior(model, data.n_items)
    )
    return posterior / posterior.sum(), mistakes, alphas


def two_clusters(model, data):
    """Posterior means that no labelling affects: of tau . alpha, tau . tau, and tau . (item has rank)."""
    (alphas, alpha_weights), (taus, tau_weights) = alpha_grid(model, 28), legendre(0, 1, 30)
    n, every = data.n_items, naive.permutations(data.n_items)
    rows = (ranking_law(model, n, alphas) @ answer_law(data)).reshape(-1, data._rows)
    prior = np.repeat(alpha_weights, len(every))
    features = np.column_stack(
        [
            np.repeat(alphas, len(every)),
            np.tile((every[:, :, None] == np.arange(n)).reshape(-1, n * n), (len(alphas), 1)),
        ]
    )
    total, squares, means = 0.0, 0.0, 0.0
    for tau, weight in zip(taus, tau_weights * stats.beta(model.psi, model.psi).pdf(taus), strict=True):
        joint = weight * np.outer(prior, prior)
        for row, count in enumerate(data._entries.count):
            joint *= (tau * rows[:, None, row] + (1 - tau) * rows[:, row]) ** count
        total, squares = total + joint.sum(), squares + joint.sum() * (tau**2 + (1 - tau) ** 2)
        means = means + (tau * joint.sum(axis=1) + (1 - tau) * joint.sum(axis=0)) @ features
    return means[0] / total, squares / total, means[1:].reshape(n, n) / total
