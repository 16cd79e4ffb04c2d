"""The Mallows posterior by brute force: sums over all rankings, and quadrature over the real parameters."""

from collections import Counter

import numpy as np
from scipy import stats
from scipy.ndimage import minimum_filter
from scipy.special import expit, softmax

from raysamplers import Mallows, Rankings
from raysamplers.data.rows import with_counts
from raysamplers.data.storage import Kind
from raysamplers.families.mallows import setup
from tests import naive
from tests.checks import assert_mean, errors_off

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


def cyclic():
    """Pairs that need the mistakes model, beside an answer that cannot hold a mistake."""
    cyclic = [
        ("u", "a", "b"),
        ("u", "b", "c"),
        ("u", "c", "a"),
        ("u", "a", "d"),
        ("v", "a", "b"),
        ("v", "a", "b"),
    ]
    cyclic += [("v", "b", "a"), ("v", "c", "d"), ("w", "b", "d"), ("w", "a", "c")]
    return Rankings.concat(
        [Rankings.from_pairs(cyclic), Rankings.from_orders({"x": ["a", "c"]}, list("abcd"), "unseen")]
    )


def always_impute(monkeypatch):
    """Makes fits of few items take the sampler that fits of many items must."""
    monkeypatch.setattr(setup, "ROUTES", setup.ROUTES[-1:])


def legendre(low, high, points):
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return low + (nodes + 1) * (high - low) / 2, weights * (high - low) / 2


def alpha_grid(model, points, n):
    shape, rate = model.alpha_prior(n)
    prior = stats.gamma(shape, scale=1 / rate)
    roots, weights = legendre(0, np.sqrt(prior.isf(1e-10)), points)
    return roots**2, weights * 2 * roots * prior.pdf(roots**2)


def ranking_law(model, n, alphas):
    """(alpha, consensus, ranking) probabilities."""
    weights = np.exp(-np.asarray(alphas)[:, None, None] / n * naive.all_distances(n, model.distance))
    return weights / weights.sum(axis=2, keepdims=True)


def answer_law(data, mistake=0.0):
    """(ranking, row): the probability of each row's answers, given the ranker's complete ranking."""
    columns, sizes = [], np.diff(data.entries.start)
    for row, kind in enumerate(data.entries.kind):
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
    alphas, alpha_weights = alpha_grid(model, 80, data.n_items)
    mistakes, mistake_weights = legendre(0, 0.5, 24) if model.mistakes else (np.zeros(1), np.ones(1))
    law = ranking_law(model, data.n_items, alphas)
    posterior = np.array([((law @ answer_law(data, m)) ** data.entries.count).prod(axis=2) for m in mistakes])
    posterior *= (
        mistake_weights[:, None, None] * alpha_weights[:, None] * consensus_prior(model, data.n_items)
    )
    return posterior / posterior.sum(), mistakes, alphas


def repeated(data, times):
    """The data with every answer given `times` as often."""
    return with_counts(data, data.entries.count * times)


def sharp_posterior(model, data):
    """Each consensus's probability, and the means of alpha and mistake, on grids that close in on a narrow peak."""
    n, counts = data.n_items, Counter()
    for row, count in enumerate(data.entries.count):
        lenient = model.mistakes and data.entries.kind[row] == Kind.PAIRS
        wrong = naive.violations(data, row)
        stated = np.diff(data.entries.start[row : row + 2])[0] * lenient
        counts[stated, tuple(wrong if lenient else np.where(wrong > 0, -1, 0))] += count
    stated, wrong = (np.array(part) for part in zip(*counts, strict=True))
    rankers, slips = np.array(list(counts.values())), np.arange(max(wrong.max(), 0) + 1)
    fits = (wrong.T[:, :, None] == slips).reshape(len(wrong.T), -1).astype(np.float32)
    distances, prior = naive.all_distances(n, model.distance), np.log(consensus_prior(model, n))
    levels, sizes = np.unique(distances[0], return_counts=True)

    def on_grid(ways, box, points):
        """x is log alpha, and y the log odds of twice the probability of a mistake."""
        x, y = np.linspace(*box[0], points), np.linspace(*box[1], points // 2 if model.mistakes else 1)
        mistake, law = expit(y) / 2 * model.mistakes, np.exp(-np.outer(np.exp(x) / n, levels))
        chances = ((law / (law @ sizes)[:, None]) @ ways).reshape(-1, len(slips))
        chances = (chances @ (mistake / (1 - mistake)) ** slips[:, None]).reshape(
            len(x), len(rankers), len(y)
        )
        density = rankers @ np.log(np.maximum(chances, 1e-308)) + rankers @ stated * np.log1p(-mistake)
        density += np.dot(model.alpha_prior(n), [x, -np.exp(x)])[:, None]
        return x, y, density + np.log(expit(y) * expit(-y)) * model.mistakes

    def ceiling(density):
        """No point of a hump is higher than a grid point beside it plus that point's rise over its neighbour."""
        return 2 * density - minimum_filter(density, 3, mode="nearest")

    def integrate(order, best):
        ways = (distances[order] == levels[:, None]).astype(np.float32) @ fits
        box, points = [(-16, 7), (-16, 16)], 24
        while True:
            x, y, density = on_grid(ways, box, points)
            density += prior[order]
            at, hope = (
                np.argwhere(density > density.max() - 16),
                ceiling(density)[density == density.max()].max(),
            )
            if hope < best - 25:
                return -np.inf, 0.0, 0.0, -np.inf
            weight, cell = np.exp(density - density.max()), (x[1] - x[0]) * (y[1] - y[0] if len(y) > 1 else 1)
            halves = (
                weight[::2].sum() / weight.sum(),
                weight[:, ::2].sum() / weight.sum() if len(y) > 1 else 0.5,
            )
            if points > 24 and np.abs(np.subtract(halves, 0.5)).max() < 0.01:
                means = weight.sum(axis=1) @ np.exp(x), weight.sum(axis=0) @ expit(y) / 2
                return density.max() + np.log(weight.sum() * cell), *(means / weight.sum()), density.max()
            box = [
                axis[np.clip([own.min() - 2, own.max() + 2], 0, len(axis) - 1)]
                for axis, own in zip((x, y), at.T, strict=True)
            ]
            points += points // 2

    found, best = np.zeros((len(distances), 3)), -np.inf
    nearness = np.array([(wrong[:, order] != 0) @ rankers for order in range(len(distances))])
    for order in np.argsort(nearness):
        *found[order], height = integrate(order, best)
        best = max(best, height)
    chance = softmax(found[:, 0])
    return chance, chance @ found[:, 1], chance @ found[:, 2]


def errors_off_truth(fit, truth=None):
    """The most Monte Carlo errors by which a fit of one cluster misses a rank, a pair's order, alpha or mistake."""
    chance, alpha, mistake = truth or sharp_posterior(fit.model, fit.data)
    rho, every = fit.draws["rho"][:, :, 0] - 1, naive.permutations(fit.data.n_items)
    found = [errors_off(fit.draws["alpha"], alpha)]
    for event in (lambda r: r[..., None] == np.arange(r.shape[-1]), lambda r: r[..., None] < r[..., None, :]):
        found.append(errors_off(event(rho), np.tensordot(chance, event(every), 1)))
    return max(*found, errors_off(fit.draws["mistake"], mistake) if fit.model.mistakes else 0)


def two_clusters(model, data, points):
    """Posterior means that no labelling affects: of tau . alpha, tau . tau, and tau . (item has rank)."""
    n, every = data.n_items, naive.permutations(data.n_items)
    (alphas, alpha_weights), (taus, tau_weights) = alpha_grid(model, points, n), legendre(0, 1, 30)
    rows = (ranking_law(model, n, alphas) @ answer_law(data)).reshape(-1, data.n_rows)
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
        for row, count in enumerate(data.entries.count):
            joint *= (tau * rows[:, None, row] + (1 - tau) * rows[:, row]) ** count
        total, squares = total + joint.sum(), squares + joint.sum() * (tau**2 + (1 - tau) ** 2)
        means = means + (tau * joint.sum(axis=1) + (1 - tau) * joint.sum(axis=0)) @ features
    return means[0] / total, squares / total, means[1:].reshape(n, n) / total


def three_camps():
    """A model and data. Two clusters must merge two camps, and each choice of those is a mode with its own mass."""
    data = Rankings.from_orders([list("abcd"), list("cdab"), list("badc")], counts=[62, 60, 60])
    return Mallows(clusters=2, alpha_shape=8.0, alpha_rate=1.5), data


def check_two_clusters(fit, points=44):
    alpha, squares, ranks = two_clusters(fit.model, fit.data, points)
    tau, has_rank = fit.draws["tau"], fit.draws["rho"][..., None] == np.arange(len(ranks)) + 1
    assert_mean((tau * fit.draws["alpha"]).sum(axis=2), alpha, "alpha")
    assert_mean((tau**2).sum(axis=2), squares, "weights")
    assert_mean((tau[..., None, None] * has_rank).sum(axis=2), ranks, "ranks")
