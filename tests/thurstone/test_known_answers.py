"""Every variant against the exact posterior, and the kernels against slow twins."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import special, stats

import raysamplers as rs
from raysamplers.engine.workers import Chains
from raysamplers.families.thurstone import regression
from raysamplers.families.thurstone.latent import slide
from raysamplers.families.thurstone.sampler import ThurstoneSampler, make_spec
from raysamplers.families.thurstone.state import new_work
from raysamplers.kernels.rng import new_stream
from tests import naive
from tests.checks import assert_mean
from tests.thurstone import oracle
from tests.thurstone.conftest import cases

RUN = {"chains": 1, "warmup": 200, "draws": 10_000, "thin": 3, "seed": 1, "progress": False}


def fit_of(data, weights=False, mixture=False, **options):
    model = rs.Thurstone(weights, mixture, **oracle.PRIORS, **oracle.CONCENTRATION, **options)
    return model.fit(data, **RUN)


def assert_quality(fit, exact):
    # A weight's standard deviation is at most 0.75; thinned draws are about independent.
    first = np.cumsum(fit.data.entries.count) - 1
    np.testing.assert_allclose(
        fit.rankers()["quality"], exact.quality[first], atol=5 * 0.75 / RUN["draws"] ** 0.5
    )


def test_the_oracle_sums_to_one_and_knows_a_pair():
    score = np.array([[1.0, -0.5, 0.2, 2.0]])
    chances, ranks = oracle.ranking_chances(score)[0], naive.permutations(4)
    assert chances.sum() == pytest.approx(1, abs=1e-4)
    assert chances[ranks[:, 0] < ranks[:, 1]].sum() == pytest.approx(special.ndtr(1.5 / 2**0.5), abs=1e-4)


@pytest.mark.parametrize("weights", [False, True])
@pytest.mark.parametrize("case", [*cases(), "no covariates"])
def test_one_cluster_matches_quadrature(tiny, case, weights):
    data = tiny.get(case, cases()["grouped"])
    fit, exact = fit_of(data, weights), oracle.posterior(data, weights)
    assert_mean(fit.draws["score"][:, :, 0], exact.score, "score")
    assert_mean(fit.draws["score"][:, :, 0] ** 2, exact.square, "square")
    assert_mean(fit.draws["item_sd"], exact.item_sd, "item_sd")
    if data.covariates is not None:
        assert_mean(fit.draws["effect"], exact.effect, "effect")
    if weights:
        assert_quality(fit, exact)


@pytest.mark.parametrize(
    ("case", "weights", "most"),
    [
        ("complete", False, 30),
        ("complete", True, 2),
        ("mixed", True, 30),
        ("top and ties", False, 30),
        ("ratings", True, 30),
        ("subsets", False, 3),
        ("grouped", True, 30),
        ("no covariates", False, 30),
    ],
)
def test_mixture_matches_enumeration(tiny, case, weights, most):
    data = tiny.get(case, cases()["complete"])
    fit, exact = fit_of(data, weights, True, max_clusters=most), oracle.posterior(data, weights, True, most)
    assert_mean(
        fit.draws["n_clusters"][..., None] == np.arange(1, data.n_rankers + 1), exact.n_clusters, "count"
    )
    assert_mean(fit.draws["concentration"], exact.concentration, "concentration")
    assert_mean(fit.draws["item_sd"], exact.item_sd, "item_sd")
    raw = fit._checkpoint[0].draws
    labels, shares = raw["witnessed"], raw["size"][..., None] / data.n_rankers
    centred = raw["score"] - raw["score"].mean(axis=3, keepdims=True)
    assert_mean(labels[..., None] == labels[:, :, None], exact.together, "together")
    assert_mean((shares * centred).sum(axis=2), exact.score, "score")
    assert_mean((shares * centred**2).sum(axis=2), exact.square, "square")
    overall = fit.tables["overall"].sort("item")["score"]
    np.testing.assert_allclose(overall, (shares * centred).sum(axis=2).mean(axis=(0, 1)))
    assert fit.acceptance["split or merge"] > 0.1
    if weights:
        assert_quality(fit, exact)


@pytest.mark.parametrize("changes", [{}, {"expand": False, "relaxation": 0.0}])
def test_sweeps_without_the_joint_moves_have_the_same_posterior(tiny, changes):
    spec = make_spec(rs.Thurstone(**oracle.PRIORS), tiny["mixed"], 0)[0]
    sampler = ThurstoneSampler(spec._replace(**changes), 1)
    score = Chains(sampler, tiny["mixed"], 0, {0: sampler.start(0)}).advance(0, np.arange(40_000))[0]["score"]
    assert_mean((score[:, 0] - score.mean(axis=2))[None] ** 2, oracle.posterior(tiny["mixed"]).square)


@pytest.mark.parametrize("weights", [False, True])
def test_predictions_match_quadrature(tiny, weights):
    data, ranks, samples = tiny["mixed"], naive.permutations(4), 10_000
    fit, exact = fit_of(data, weights), oracle.posterior(data, weights)
    a, b = np.triu_indices(4, 1)
    asked = pl.DataFrame({"item_a": np.array(data.items)[a], "item_b": np.array(data.items)[b]})
    asked = pl.DataFrame({"ranker": data.rankers}).join(asked, how="cross", maintain_order="left_right")
    expected = (exact.rankings @ (ranks[:, a] < ranks[:, b])).ravel()
    for given in (None, replace(data, covariates=None)):
        found = fit.predict(asked, data=given, samples=samples)["probability"].to_numpy()
        np.testing.assert_allclose(found, expected, atol=5 * 0.5 / samples**0.5)
        assert (found[expected == 0] == 0).all()


@pytest.mark.parametrize(("low", "high"), [(-0.3, 1.5), (40.0, np.inf), (-1000.002, -1000.0)])
def test_slices_sample_a_truncated_normal_far_into_the_tails(low, high):
    exact, rng = stats.truncnorm(low, high), new_stream(1)
    before = exact.rvs(1500, random_state=1)
    for reflect in (False, True):
        with np.errstate(over="ignore"):
            after = [
                (slide(rng, 2 * z + 3, 3.0, 4.0, 2 * low + 3, 2 * high + 3, reflect) - 3) / 2 for z in before
            ]
        assert stats.kstest(after, exact.cdf).pvalue > 0.001
        assert np.corrcoef(before, after)[0, 1] < 0.7


def test_regression_matches_the_dense_formulas():
    rng, variance, work = np.random.default_rng(1), np.array([0.8, 3.0]), new_work(7, 3, 1)
    design, weight, mean = rng.normal(size=(7, 3)), rng.uniform(0.5, 9, 7), rng.normal(size=7)
    prior = 0.8 * np.eye(7) + 3 * design @ design.T
    form = regression.regress(design, variance, weight, mean, work.regression)
    assert form == pytest.approx(mean @ np.linalg.solve(prior + np.diag(1 / weight), mean))
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.diag(weight))
    volume = 0.5 * np.log(np.linalg.det(covariance) / np.linalg.det(prior))
    assert regression.log_volume(variance, weight, work.regression) == pytest.approx(volume)
    draws, solved = np.zeros((1, 2000, 7)), work.regression.solved.copy()
    with np.errstate(over="ignore"):
        for score in draws[0]:
            work.regression.solved[:] = solved
            regression.draw_scores(design, variance, weight, mean, 1.0, 0.0, score, work.regression, work.rng)
    departure = draws - covariance @ (weight * mean)
    assert_mean(departure, 0)
    assert_mean(departure[..., None] * departure[:, :, None], covariance)
