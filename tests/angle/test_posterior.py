"""Every method against quadrature or enumeration."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import softmax

import raysamplers as rs
from raysamplers.families.angle.normalizer import log_normalizer
from raysamplers.families.shared.routes import forced
from tests.angle import naive
from tests.angle.naive import QUIET, features
from tests.checks import assert_mean

PRIOR = {"kappa_shape": 2.0, "kappa_rate": 0.7}


def quadrature(data, normalizer):
    """The posterior means of `features` for one cluster, from a grid over kappa and the sphere."""
    n = data.n_items
    directions, kappas = naive.sphere(n, 90 if n == 3 else 600), (np.arange(120) + 0.5) * 0.125
    kappa, theta = np.repeat(kappas, len(directions)), np.tile(directions, (len(kappas), 1))
    eta = kappa[:, None] * theta
    log_z = naive.log_z(eta) if normalizer == "exact" else log_normalizer(kappa, theta, normalizer)
    rows = np.log(np.exp(eta @ naive.points(n).T) @ naive.agreeing(data).T) - log_z[:, None]
    return softmax(rows @ data.entries.count + np.log(kappa) - 0.7 * kappa) @ features(kappa, theta)


@pytest.mark.parametrize("n", [3, 4])
@pytest.mark.parametrize(
    ("method", "normalizer"),
    [
        ("variational", "exact"),
        ("variational", "approximate"),
        ("variational", "saddlepoint"),
        ("sir", "exact"),
        ("sir", "approximate"),
        ("sir", "saddlepoint"),
    ],
)
def test_one_cluster_matches_quadrature(n, method, normalizer):
    data = rs.Angle().simulate(20, n, kappa=2, seed=n).data
    fit = rs.Angle(method=method, normalizer=normalizer, **PRIOR).fit(data, 2, 50, 2000, **QUIET)
    assert_mean(features(fit.draws["kappa"], fit.draws["theta"])[:, :, 0], quadrature(data, normalizer))
    assert (fit.details["method"], fit.details["normalizer"]["method"]) == (method, normalizer)


@pytest.mark.parametrize(("route", "way"), [("gibbs", "imputed"), ("summed", "summed out")])
def test_incomplete_answers_of_every_kind_match_quadrature(route, way):
    data = naive.mixed_answers()
    with forced(route):
        fit = rs.Angle(**PRIOR).fit(data, 2, 100, 20_000, **QUIET)
    assert_mean(features(fit.draws["kappa"], fit.draws["theta"])[:, :, 0], quadrature(data, "exact"))
    assert fit.details["method"] == "gibbs"
    assert any(way in note for note in fit.notes)


@pytest.mark.parametrize("few_items", [8, 0], ids=["slices", "mostly Hamiltonian"])
def test_a_gibbs_mixture_matches_weighted_draws_from_the_prior(few_items, monkeypatch):
    monkeypatch.setattr("raysamplers.families.angle.planning._FEW_ITEMS", few_items)
    subset = rs.Rankings.from_orders([list("dba")], naive.ITEMS, "unseen")
    lists = rs.Rankings.from_orders([list("abcd"), ["d"]], naive.ITEMS, counts=[2, 2])
    data, rng, size = rs.Rankings.concat([lists, subset]), np.random.default_rng(0), 300_000
    theta = naive.sphere(4, 5000)[rng.integers(0, 5000, (size, 2))]
    kappa, tau = rng.gamma(2, 1 / 0.7, (size, 2)), rng.dirichlet([1, 1], size)

    def unlabelled(kappa, theta, tau):
        extra = np.stack([kappa.sum(axis=-1), (kappa * tau).sum(axis=-1), (tau**2).sum(axis=-1)], axis=-1)
        return np.concatenate([naive.chances(kappa, theta, tau).sum(axis=-2), extra], axis=-1)

    prior = unlabelled(kappa, theta, tau)
    weight = softmax(np.log(prior[:, :24] @ naive.agreeing(data).T) @ data.entries.count)
    assert 1 / (weight**2).sum() > 10_000  # well above the chains' effective size
    draws = rs.Angle(2, **PRIOR).fit(data, 2, 100, 2500, **QUIET).draws
    assert_mean(unlabelled(draws["kappa"], draws["theta"], draws["tau"]), weight @ prior)


@pytest.mark.parametrize("normalizer", ["exact", "approximate"])
def test_the_variational_mixture_agrees_with_gibbs_when_clusters_are_apart(normalizer):
    rho = [[1, 2, 3, 4, 5, 6, 7], [7, 6, 5, 4, 3, 2, 1]]
    simulated = rs.Angle(2).simulate(300, 7, kappa=[14, 10], tau=[0.7, 0.3], rho=rho, seed=1)
    quick, full = (
        rs.Angle(2, method=method, normalizer=normalizer).fit(simulated.data, 2, 100, 1000, **QUIET)
        for method in ("variational", "gibbs")
    )
    for name in ("kappa", "tau", "theta"):
        ours, theirs = quick.draws[name], full.draws[name]
        assert (abs(ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) < 0.3 * theirs.std(axis=(0, 1))).all()
        np.testing.assert_allclose(ours.std(axis=(0, 1)), theirs.std(axis=(0, 1)), rtol=0.2)
    assert (quick.rankers()["cluster"].to_numpy() == simulated.clusters).mean() > 0.98
    assert quick.consensus()["item"].to_list() == simulated.data.items + simulated.data.items[::-1]


def test_the_dic_counts_the_parameters_and_finds_the_clusters():
    data = rs.Angle(2).simulate(600, 6, kappa=8, rho=[range(1, 7), range(6, 0, -1)], seed=1).data
    one, two = (rs.Angle(clusters).fit(data, 2, 50, 500, **QUIET).details for clusters in (1, 2))
    assert two["effective_parameters"] == pytest.approx(2 * 5 + 1, abs=1.5)
    assert two["dic"] == pytest.approx(-2 * rs.Angle(2).map(data, **QUIET).log_likelihood + 22, abs=3)
    assert two["dic"] < one["dic"] - 100


def test_map_on_incomplete_answers_reaches_the_enumerated_maximum():
    data = naive.mixed_answers()
    agreeing, counts = naive.agreeing(data), data.entries.count

    def log_likelihood(eta):
        return counts @ np.log(agreeing @ softmax(naive.points(4) @ eta))

    best = rs.Angle().map(data, **QUIET)
    reached = log_likelihood(best.parameters["kappa"][0] * best.parameters["theta"][0])
    assert reached > -minimize(lambda eta: -log_likelihood(eta), np.zeros(4)).fun - 0.01
    assert best.standard_error == 0 and best.log_likelihood == pytest.approx(reached, abs=1e-8)
    assert not best.optimal


def test_kappa_is_recovered_from_top_lists_of_many_items():
    data = rs.Angle().simulate(300, 24, kind="top", size=8, kappa=24, seed=2).data
    fit = rs.Angle().fit(data, 1, 300, 700, **QUIET)
    assert fit.details["normalizer"]["method"] == "saddlepoint"
    assert abs(fit.draws["kappa"].mean() - 24) < 3 * fit.draws["kappa"].std() < 4
    paper = rs.Angle(normalizer="approximate").fit(data, 1, 100, 50, **QUIET)
    assert any("distorts kappa" in text for text in paper.warnings)


def test_sushi(public_data):
    data = rs.read(public_data / "sushi.csv")
    for normalizer, kappa in (("approximate", 4.716), ("auto", 4.907)):
        best = rs.Angle(normalizer=normalizer).map(data, **QUIET)
        assert best.parameters["kappa"][0] == pytest.approx(kappa, abs=5e-4)
    assert not rs.Angle().fit(data, **QUIET).warnings


def test_apa(public_data):
    data = rs.read(public_data / "apa_1980_complete.soc")
    assert rs.Angle().map(data, **QUIET).log_likelihood == pytest.approx(-27_395.0, abs=0.1)
    best = rs.Angle(3).map(data, **QUIET)
    chances = naive.chances(*(best.parameters[name] for name in ("kappa", "theta", "tau"))).sum(axis=0)
    assert best.log_likelihood == pytest.approx(data.entries.count @ np.log(naive.agreeing(data) @ chances))
    assert best.log_likelihood >= -26_812
    assert not rs.Angle(3).fit(data, **QUIET).warnings
