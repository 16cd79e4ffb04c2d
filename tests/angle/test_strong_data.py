"""Default fits on strong data: right where they say "Converged", and honest where they cannot be."""

import numpy as np
import pytest
from scipy.special import softmax

import raysamplers as rs
from raysamplers.data.rows import with_counts
from tests.angle import naive
from tests.angle.naive import ITEMS, QUIET, features
from tests.checks import assert_mean


def repeated(data, times=50):
    return with_counts(data, times * data.entries.count)


def orders(lists, unranked="below"):
    return rs.Rankings.from_orders([list(order) for order in lists], ITEMS, unranked)


def votes(counts):
    winners, losers = zip(*(pair for pair, count in counts.items() for _ in range(count)), strict=True)
    return rs.Rankings.from_pairs({"winner": winners, "loser": losers}, sorted({*winners, *losers}))


def converged(data):
    fit = rs.Angle().fit(data, **QUIET)
    assert fit.verdict.startswith("Converged"), fit.verdict
    assert fit.settings["thin"] <= 2
    return fit


def before(fit, first, second):
    ranks = fit.draws["rho"][:, :, 0]
    return ranks[..., fit.data.items.index(first)] < ranks[..., fit.data.items.index(second)]


def assert_matches_quadrature(fit):
    assert_mean(features(fit.draws["kappa"], fit.draws["theta"])[:, :, 0], naive.quadrature(fit.data))


# Each is symmetric in b and c.
SYMMETRIC = {
    "complete": orders(["abcd", "acbd"]),
    "top": orders(["a"]),
    "gaps": orders([[None, "a"]]),
    "subsets": orders(["abd", "acd"], "unseen"),
    "ties": orders([["a", {"b", "c"}, "d"]]),
    "groups": rs.Rankings.from_ranks(
        {
            "ranker": [1] * 4 + [2] * 4,
            "group": [1, 1, 2, 2] * 2,
            "item": list("abcdacbd"),
            "rank": [1, 2] * 4,
        },
        ITEMS,
        "unseen",
    ),
    "ratings": rs.Rankings.from_ratings({"ranker": [1] * 3, "item": list("abc"), "rating": [5, 2, 2]}, ITEMS),
    "pairs": rs.Rankings.from_pairs({"ranker": [1] * 3, "winner": list("aad"), "loser": list("bca")}, ITEMS),
    "counts": rs.Rankings.from_orders([list("ad"), list("da")], ITEMS, counts=[39, 1]),
    "mixed": rs.Rankings.concat([orders(["a"]), orders(["bd", "cd"], "unseen")]),
}


@pytest.mark.parametrize("kind", SYMMETRIC)
def test_symmetric_answers_repeated_50_times(kind):
    fit = converged(repeated(SYMMETRIC[kind]))
    assert_mean(before(fit, "b", "c"), 0.5)
    assert_matches_quadrature(fit)


KNOWN = {
    "three items": rs.Angle().simulate(20, 3, kappa=2, seed=3).data,
    "four items": rs.Angle().simulate(20, 4, kappa=2, seed=4).data,
    "every kind": naive.mixed_answers(),
    "unanimous": repeated(orders(["badc"]), 40),
}


@pytest.mark.parametrize("case", KNOWN)
def test_known_answers_repeated_50_times(case):
    assert_matches_quadrature(converged(repeated(KNOWN[case])))


@pytest.mark.parametrize(
    "counts",
    [
        {"ab": 5, "ac": 5},
        {"ab": 47, "ac": 47, "bd": 47, "cd": 47, "ba": 3, "ca": 3, "db": 3, "dc": 3, "bc": 25, "cb": 25},
    ],
    ids=["ten votes", "noisy pairs"],
)
def test_lone_votes(counts):
    fit = converged(votes(counts))
    assert_mean(before(fit, "b", "c"), 0.5)
    assert_matches_quadrature(fit)


def test_two_leagues_match_weighted_draws_from_the_prior():
    data, rng = votes({"ab": 25, "ac": 25, "bc": 25, "de": 25}), np.random.default_rng(0)
    theta = rng.normal(size=(200_000, 5))
    theta -= theta.mean(axis=1, keepdims=True)
    theta /= np.linalg.norm(theta, axis=1, keepdims=True)
    # The prior is symmetric, so sorting within the leagues only drops draws of next to no weight.
    theta = np.hstack([np.sort(theta[:, :3]), np.sort(theta[:, 3:])])
    kappa = rng.exponential(100, len(theta))
    weight = softmax(naive.likelihood_of(data)(kappa[:, None] * theta))
    assert 1 / (weight**2).sum() > 40_000  # well above the chains' effective size
    fit = converged(data)
    assert_mean(before(fit, "a", "d"), weight @ (theta[:, 0] < theta[:, 3]))
    assert_mean(features(fit.draws["kappa"], fit.draws["theta"])[:, :, 0], weight @ features(kappa, theta))


def test_two_like_leagues_are_level():
    league = {"ab": 300, "ba": 100, "bc": 400}
    other = {pair.translate(str.maketrans("abc", "def")): count for pair, count in league.items()}
    fit = converged(votes(league | other))
    assert_mean(np.stack([before(fit, *pair) for pair in ("ad", "be", "cf")], axis=-1), 0.5)


def test_close_agreement_on_nine_items_gets_the_exact_normaliser():
    fit = converged(rs.Rankings.from_orders([list("abcdefghi"), list("abcedfghi")], counts=[100, 100]))
    assert fit.details["normalizer"]["method"] == "exact"
    assert_mean(before(fit, "d", "e"), 0.5)


@pytest.mark.parametrize(
    ("items", "kind", "kappa", "times", "normalizer"),
    [
        (12, "complete", 3, 1, "exact"),
        (13, "complete", 3, 1, "saddlepoint"),
        (13, "complete", 60, 1, "saddlepoint"),
        (13, "complete", 60, 1000, "exact"),
        (13, "complete", 600, 1, "exact"),
        (13, "top", 20, 1, "saddlepoint"),
        (13, "top", 600, 1, "exact"),
        (24, "complete", 400, 1, "saddlepoint"),
        (24, "complete", 2400, 100, "corrected"),
        (41, "complete", 41, 1, "saddlepoint"),
        (41, "complete", 200, 1000, "refined"),
    ],
)
def test_auto_is_the_cheapest_normaliser_that_is_close(items, kind, kappa, times, normalizer):
    data = rs.Angle().simulate(100, items, kind=kind, kappa=kappa, seed=1).data
    fit = rs.Angle().fit(repeated(data, times), 1, 100, 8, **QUIET)
    assert fit.details["normalizer"]["method"] == normalizer
    assert not any("distorts" in text for text in fit.warnings)


@pytest.mark.parametrize(
    ("items", "rankers", "strength", "normalizer"), [(24, 5000, 100, "corrected"), (320, 100, 80, "fine")]
)
def test_a_strong_planted_kappa_is_recovered(items, rankers, strength, normalizer):
    model = rs.Angle(kappa_rate=1e-5)
    data = model.simulate(rankers, items, kappa=strength * items, seed=1).data
    fit = model.fit(data, 1, 80, 80, **QUIET)
    assert fit.details["normalizer"]["method"] == normalizer
    assert abs(fit.draws["kappa"].mean() - strength * items) < 3.5 * fit.draws["kappa"].std()


def test_data_that_no_normaliser_suits_is_refused():
    data = repeated(rs.Angle().simulate(100, 320, kappa=3200, seed=1).data, 200_000)
    with pytest.raises(rs.InputError, match="Mallows or Thurstone"):
        rs.Angle().fit(data, **QUIET)


@pytest.mark.parametrize("items", [17, 45])
def test_chains_that_start_far_off_reach_many_rankers_under_the_saddlepoint(items):
    data = rs.Angle().simulate(5000, items, kappa=5 * items, seed=1).data
    fit = rs.Angle(normalizer="saddlepoint").fit(data, **QUIET)
    assert fit.verdict.startswith("Converged") and fit.settings["thin"] <= 2
    assert abs(fit.draws["kappa"].mean() - 5 * items) < 5 * fit.draws["kappa"].std()


def test_chains_start_apart():
    data = rs.Angle().simulate(200, 14, kind="top", size=2, kappa=14, seed=1).data
    first = rs.Angle().fit(data, warmup=0, draws=1, **QUIET).draws
    theta = first["theta"][:, 0, 0]
    assert (theta @ theta.T)[np.triu_indices(4, 1)].mean() < 0.5
    assert first["kappa"].max() > 3 * first["kappa"].min()


@pytest.mark.parametrize("method", ["variational", "gibbs"])
@pytest.mark.parametrize("seed", range(3))
def test_a_mixture_with_mirror_image_modes_is_not_converged(method, seed):
    camp = rs.Angle().simulate(150, 6, kappa=12, seed=1)
    three_camps = np.vstack([np.roll(camp.rankings, shift, axis=1) for shift in (0, 2, 4)])
    data = rs.Rankings.from_ranks(three_camps, camp.data.items)
    fit = rs.Angle(2, method=method).fit(data, warmup=100, draws=500, seed=seed, progress=False)
    assert fit.verdict.startswith("Chains disagree")


@pytest.mark.parametrize("lists", [["abcd"], ["abcd", "bacd"]], ids=["unanimous", "two camps"])
def test_a_variational_mixture_whose_clusters_coincide_is_not_converged(lists):
    fit = rs.Angle(2, method="variational").fit(repeated(orders(lists)), **QUIET)
    assert not fit.verdict.startswith("Converged")
    assert any("two are the same" in text for text in fit.warnings)
