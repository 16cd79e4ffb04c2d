"""Each ranker's likelihood against quadrature, and LOO against refits."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special

import raysamplers as rs
from raysamplers.families.thurstone.likelihood import Mixtures, mixtures, weigh
from raysamplers.posterior.results import Selection
from tests import naive
from tests.checks import assert_mean
from tests.thurstone import oracle
from tests.thurstone.conftest import cases, pairs
from tests.thurstone.oracle import ITEMS

QUICK = {"chains": 2, "warmup": 50, "draws": 4, "seed": 1, "progress": False}
ESTIMATED = {"gaps": [0, 2], "pairs": [0, 1, 2], "mixed": [2, 3]}  # rows with several gaps, or several pairs


def ranking_chances(score):
    """(..., ranking) for scores (..., item), by Simpson's rule on one wide grid."""
    y, step = np.linspace(score.min(axis=-1) - 8, score.max(axis=-1) + 8, 2001, retstep=True, axis=-1)
    density, below = np.exp(-0.5 * (y[..., None, :] - score[..., None]) ** 2) / np.sqrt(2 * np.pi), {(): 1.0}
    for length in range(1, 5):
        for order in itertools.permutations(range(4), length):
            integrand = density[..., order[0], :] * below[order[1:]]
            below[order] = integrate.cumulative_simpson(integrand, initial=0) * step[..., None]
    return np.stack([below[tuple(order)][..., -1] for order in naive.permutations(4).argsort()], axis=-1)


def twin(data, found, weights, chances=ranking_chances):
    """(row, draw) log-likelihoods."""
    each = np.mean([chances(w**0.5 * found.score) for w in (oracle.WEIGHTS if weights else [1])], axis=0)
    allowed = np.array([naive.violations(data, row) == 0 for row in range(data.n_rows)])
    return np.log(allowed @ np.einsum("dc,dcr->rd", found.share, each))


def mixtures_of(fit):
    return mixtures(fit.model, Selection(fit.data, fit.results, fit.draws["item_sd"].size, 1))


def under(data, score, draws=1, effort=1):
    """(row, draw) values and errors under one set of scores, with other random numbers in each draw."""
    found = Mixtures(np.arange(draws), np.ones((draws, 1)), np.tile(np.array(score, float), (draws, 1, 1)))
    return weigh(data, np.arange(data.n_rows), found, False, 1, effort)


@pytest.mark.parametrize("mixture", [False, True])
@pytest.mark.parametrize("weights", [False, True])
def test_a_fit_matches_quadrature_on_every_kind_of_answer(weights, mixture):
    orders, rated = rs.Rankings.from_orders, {"ranker": ["rated"] * 4, "item": ITEMS, "rating": [5, 2, 2, 1]}
    parts = [
        cases()["mixed"],
        pairs("2dc"),
        orders({"top": ["c"], "tied": [{"a", "b"}, "d"], "one gap": ["a", None, None, "c"]}, ITEMS),
        orders({"subset": list("cab"), "silent": []}, ITEMS, "unseen"),
        rs.Rankings.from_ratings(rated, ITEMS),
    ]
    data = oracle.with_covariate(rs.Rankings.concat(parts))
    fit = rs.Thurstone(weights, mixture, **oracle.PRIORS).fit(data, **QUICK | {"draws": 2})
    values, errors = (own.reshape(-1, data.n_rows).T for own in fit.log_likelihood(errors=True))
    misses = values - twin(data, mixtures_of(fit), weights)
    estimated = np.isin(range(data.n_rows), ESTIMATED["mixed"])
    assert errors[~estimated].max() == 0
    assert np.abs(misses[~estimated]).max() < 1e-6
    assert errors[estimated].min() > 0 and errors.max() < 0.3
    assert np.abs(misses[estimated] / errors[estimated]).max() < 5


@pytest.mark.parametrize("strength", [0.3, 4])
@pytest.mark.parametrize("case", cases())
def test_weak_and_strong_scores_match_quadrature(case, strength):
    data, score = cases()[case], strength * np.array([1.0, 0.3, -0.5, -0.8])
    exact = twin(data, Mixtures(None, np.ones((1, 1)), score[None, None]), False)[:, 0]
    values, errors = under(data, score, 200 if case in ESTIMATED else 1)
    for own, error, expected in zip(values, errors, exact, strict=True):
        if not error.any():
            np.testing.assert_allclose(own, expected, rtol=0, atol=1e-6)
        else:
            assert_mean(np.exp(own - expected)[None], 1)
            assert 0.6 < np.sqrt(np.mean((own - expected) ** 2) / np.mean(error**2)) < 1.6


def test_annealing_agrees_with_the_grid_on_a_long_chain_of_pairs():
    items, score = list("abcdefghijkl"), np.linspace(-0.5, 0.5, 12)
    chain = rs.Rankings.from_pairs({"ranker": ["1"] * 11, "winner": items[:-1], "loser": items[1:]}, items)
    exact = under(rs.Rankings.from_orders([items]), score).values.item()
    assert_mean(np.exp(under(chain, score, 200, effort=4).values - exact), 1)


def test_many_equal_items_count_the_rankings_that_agree():
    items = [str(item) for item in range(200)]
    data = rs.Rankings.from_orders([items, items[:5], [set(items[:3]), set(items[3:7]), items[7]]], items)
    values, errors = under(data, np.zeros(200))
    expected = special.gammaln([1, 196, 193]) + np.log([1, 1, 6 * 24]) - special.gammaln(201)
    assert errors[:2].max() == 0 < errors[2, 0]  # a tie in the middle gets a coarser grid
    assert (np.abs(values[:, 0] - expected) < errors[:, 0] + 1e-6).all()
    values, errors = under(data, np.zeros(200), effort=64)
    assert not errors.any()
    np.testing.assert_allclose(values[:, 0], expected, rtol=0, atol=1e-6)


def test_scores_far_apart_leave_only_the_close_calls():
    score, close = [300, 0.5, 0, -200], special.log_ndtr(0.5 / 2**0.5)
    np.testing.assert_allclose(under(rs.Rankings.from_orders([ITEMS]), score).values, close, atol=1e-6)
    assert_mean(np.exp(under(pairs("1ab", "1bc", "1cd"), score, 100).values), np.exp(close))
    np.testing.assert_allclose(under(pairs("1da"), score).values, special.log_ndtr(-500 / 2**0.5))


def test_a_mixture_weighs_all_clusters_of_a_draw_and_the_unopened_ones(tiny):
    fit = rs.Thurstone(mixture=True, **oracle.PRIORS).fit(tiny["mixed"], **QUICK | {"draws": 500})
    found, raw = mixtures_of(fit), fit._checkpoint[0].draws
    assert fit.draws["n_clusters"].max() > fit.draws["score"].shape[2]
    total = fit.data.n_rankers + fit.draws["concentration"]
    opened = np.einsum("xdc,xdci->xdi", raw["size"], raw["score"]) / total[..., None]
    assert_mean(np.einsum("dc,dci->di", found.share, found.score).reshape(opened.shape) - opened, 0)
    assert_mean(found.share[:, -4:].sum(axis=1).reshape(total.shape) - fit.draws["concentration"] / total, 0)
    few = mixtures(fit.model, Selection(fit.data, fit.results, 10, 1))
    np.testing.assert_allclose(few.share[:, 0], found.share[few.ids, 0])


def test_a_run_without_all_clusters_uses_the_reported_ones(tiny):
    fit = rs.Thurstone(mixture=True, **oracle.PRIORS).fit(tiny["complete"], **QUICK)
    fit = replace(fit, results=replace(fit.results, arrays={}))
    found = mixtures_of(fit)
    np.testing.assert_array_equal(found.score[:, :-4].ravel(), fit.draws["score"].ravel())
    np.testing.assert_allclose(fit.log_likelihood().reshape(8, -1).T, twin(fit.data, found, False), atol=1e-6)


def test_map_reports_the_likelihood_at_its_scores(tiny):
    best = rs.Thurstone(True, **oracle.PRIORS).map(tiny["mixed"], starts=1, seed=1, progress=False)
    exact = twin(tiny["mixed"], Mixtures(None, np.ones((1, 1)), best.parameters["score"][None]), True).sum()
    assert abs(best.log_likelihood - exact) < 5 * best.standard_error < 0.2


@pytest.mark.parametrize("mixture", [False, True])
def test_loo_agrees_with_refits(mixture):
    data = rs.Rankings.from_orders(
        [list("abc"), list("ab"), list("bd"), list("acd"), list("ca")], ITEMS, "unseen"
    )
    model = rs.Thurstone(mixture=mixture, **oracle.PRIORS, **oracle.CONCENTRATION)
    run, expected = QUICK | {"draws": 1500}, []

    def chances(score):
        return oracle.ranking_chances(score.reshape(-1, 4), step=0.5).reshape(*score.shape[:2], -1)

    for row in range(data.n_rows):
        found = mixtures_of(model.fit(data.take(np.delete(np.arange(data.n_rows), row)), **run))
        expected.append(np.log(np.exp(twin(data, found, False, chances)[row]).mean()))
    fit = model.fit(data, **run)
    np.testing.assert_allclose(fit.loo().elpd_i, expected, atol=0.06)
    fitted = np.log(np.exp(fit.log_likelihood(300)).mean(axis=(0, 1)))
    assert (fitted - expected).max() > 0.15  # so leaving a ranker out does matter here
