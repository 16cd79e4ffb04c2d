"""Default fits on answers that mostly or wholly agree: they must converge, and be right."""

import numpy as np
import polars as pl
import pytest
from scipy import special

import raysamplers as rs
from raysamplers.data.rows import with_counts
from tests.checks import assert_mean
from tests.thurstone import strong_oracle
from tests.thurstone.conftest import cases, grouped, pairs
from tests.thurstone.oracle import ITEMS, with_covariate

FIRST, SECOND = np.triu_indices(4, 1)


def repeated(data, times=50):
    return with_counts(data, times * data.entries.count)


def converged(data, model=None):
    """A default fit, which may take two rounds."""
    fit = (model or rs.Thurstone()).fit(data, seed=1, progress=False)
    assert fit.verdict.startswith("Converged"), fit.verdict
    assert fit.settings["thin"] <= (8 if fit.model.mixture else 2)
    return fit


def symmetric():
    """Answers of every kind that agree on everything but the order of b and c, in which they are symmetric."""
    orders, gap = rs.Rankings.from_orders, np.nan
    ratings = pl.DataFrame({"ranker": list("111222"), "item": list("abdacd"), "rating": [5, 3, 3, 5, 3, 3]})
    return {
        "complete": orders([list("abcd"), list("acbd")], ITEMS),
        "top": orders([["a"]], ITEMS),
        "ties": orders([["a", {"b", "c"}, "d"]], ITEMS),
        "gaps": rs.Rankings.from_ranks(np.array([[gap, gap, gap, 3], [4, gap, gap, gap]]), ITEMS),
        "subsets": orders([list("abd"), list("acd")], ITEMS, "unseen"),
        "grouped": grouped("ab cd", "ac bd"),
        "ratings": rs.Rankings.from_ratings(ratings, ITEMS),
        "pairs": pairs("1ab", "1ac", "1bd", "1cd"),
        "leagues": pairs("1ad", "2bc", "3cb"),
        "mixed": rs.Rankings.concat([orders({"p": ["a"]}, ITEMS), pairs("1bd", "2cd"), grouped("ad")]),
    }


def assert_matches_quadrature(fit):
    exact = strong_oracle.posterior(fit.data, fit.model.item_prior(fit.data)[1], fit.model.weights)
    score = fit.draws["score"][:, :, 0]
    # The differences have heavy tails, so bounded functions of them are compared.
    for bounded in (np.sign, lambda x: np.arctan(x / 3), lambda x: np.arctan(x / 3) ** 2):
        expected = exact.mass @ bounded(exact.score[:, FIRST] - exact.score[:, SECOND])
        assert_mean(bounded(score[..., FIRST] - score[..., SECOND]), expected, "differences")
    assert_mean(np.log(fit.draws["item_sd"]), exact.log_item_sd, "item_sd")


@pytest.mark.parametrize("case", cases())
def test_answers_repeated_50_times_match_quadrature(case):
    assert_matches_quadrature(converged(repeated(cases()[case])))


@pytest.mark.parametrize("case", symmetric())
def test_symmetric_items_come_in_either_order(case):
    fit = converged(repeated(symmetric()[case]))
    assert_mean(fit.draws["rho"][:, :, 0, 1] < fit.draws["rho"][:, :, 0, 2], 0.5)
    assert_matches_quadrature(fit)


@pytest.mark.parametrize(
    ("case", "weights", "covariate"),
    [("complete", True, False), ("ties", False, True), ("leagues", False, True), ("subsets", True, True)],
)
def test_weights_and_covariates_match_quadrature(case, weights, covariate):
    data = repeated(symmetric()[case])
    assert_matches_quadrature(converged(with_covariate(data) if covariate else data, rs.Thurstone(weights)))


def test_one_dissenter_among_hundreds_matches_quadrature():
    data = rs.Rankings.from_orders([list("abcd"), list("bacd"), list("abdc")], counts=[300, 1, 6])
    assert_matches_quadrature(converged(data))


@pytest.mark.parametrize("gap", [3, 50])
def test_a_long_chain_of_items_is_its_own_mirror_image(gap):
    ranks = rs.Thurstone().simulate(30, 24, seed=1, score=-gap * np.arange(24)).rankings
    fit = converged(rs.Rankings.from_ranks(np.vstack([ranks, 25 - ranks[:, ::-1]])))
    score = fit.draws["score"][:, :, 0] / fit.draws["item_sd"][..., None]
    assert_mean(score + score[..., ::-1], 0)


@pytest.mark.parametrize("name", ["two_leagues", "noisy_pairs", "ten_votes"])
def test_votes_that_mostly_agree_converge(name):
    votes = {
        "two_leagues": {"ab": 60, "cd": 40},
        "noisy_pairs": {"ab": 95, "ba": 5, "ac": 95, "ca": 5},
        "ten_votes": {"ab": 5, "ac": 5},
    }[name]
    table = pl.DataFrame(
        [tuple(pair) for pair in votes for _ in range(votes[pair])], ["winner", "loser"], orient="row"
    )
    assert converged(rs.Rankings.from_pairs(table)).warnings == []


def test_a_mixture_on_unanimous_answers_matches_the_sum_over_partitions():
    fit = converged(rs.Rankings.from_orders([list("ab")], counts=[30]), rs.Thurstone(mixture=True))
    chances, log_item_sd = strong_oracle.unanimous_mixture(30)
    assert_mean(fit.draws["n_clusters"][..., None] == np.arange(1, len(chances) + 1), chances, "count")
    assert_mean(np.log(fit.draws["item_sd"]), log_item_sd, "item_sd")


def test_a_mixture_on_symmetric_answers_gives_either_order():
    fit = converged(repeated(symmetric()["ties"], 30), rs.Thurstone(mixture=True))
    assert_mean(fit.draws["rho"][..., 1] < fit.draws["rho"][..., 2], 0.5)


def test_every_clusters_scores_are_monitored():
    data = rs.Rankings.from_orders([ITEMS, ITEMS[::-1]], counts=[20, 10])
    fit = rs.Thurstone(mixture=True).fit(data, warmup=200, draws=50, seed=1, progress=False)
    scores = fit.diagnostics().filter(parameter="score").drop_nulls("r_hat")
    assert sorted(scores.select("cluster", "label").rows()) == [(c, item) for c in (1, 2) for item in ITEMS]


def test_chains_start_on_both_sides_of_the_posterior():
    data = rs.Rankings.from_orders([list("ab"), list("ba")], counts=[980, 20])
    score = rs.Thurstone().fit(data, warmup=0, draws=1, seed=1, progress=False).draws["score"][:, 0, 0]
    gap, exact = score[:, 0] - score[:, 1], 2**0.5 * special.ndtri(0.98)  # its standard deviation is 0.13
    assert gap.min() < exact - 0.5
    assert gap.max() > exact + 0.5
