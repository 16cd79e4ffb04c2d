"""What `log_likelihood`, `loo` and `to_arviz` do with any family's values."""

from dataclasses import replace

import arviz_stats
import numpy as np
import pytest

import raysamplers as rs
from raysamplers.data.rows import with_counts
from raysamplers.posterior import likelihood

QUIET = {"seed": 1, "backend": "threads", "progress": False}


@pytest.fixture(scope="module")
def fit():
    orders = {"u": list("abcd"), "v": list("ba"), "w": list("abcd"), "x": [], "y": list("dacb")}
    data = with_counts(rs.Rankings.from_orders(orders), np.array([3, 2, 1, 1, 1]))
    return rs.Mallows().fit(data, chains=2, warmup=100, draws=400, **QUIET)


def test_values_follow_the_rankers_and_thin_evenly(fit):
    values = fit.log_likelihood()
    assert values.shape == (2, 400, 5)
    np.testing.assert_array_equal(values[..., 0], values[..., 2])
    np.testing.assert_allclose(values[..., 3], 0, atol=1e-5)
    np.testing.assert_allclose(fit.log_likelihood(draws=100), values[:, 2::4])
    with pytest.raises(rs.InputError, match="at most 400"):
        fit.log_likelihood(401)
    with pytest.raises(rs.InputError, match="at least 25 draws"):
        fit.loo(10)


def test_loo_is_that_of_arviz_with_a_column_for_each_ranker(fit):
    tree, loo = fit.to_arviz(), fit.loo()
    assert list(tree["log_likelihood"]["ranker"].values) == [
        "u (1)",
        "u (2)",
        "u (3)",
        "v (1)",
        "v (2)",
        *"wxy",
    ]
    theirs = arviz_stats.loo(tree, pointwise=True, reff=0.8)
    assert (loo.elpd, loo.se, loo.p) == pytest.approx((theirs.elpd, theirs.se, theirs.p), abs=0.05)
    assert loo.n_data_points == 8 and list(loo.pareto_k["ranker"].values) == fit.data.rankers
    assert "elpd_loo" in repr(loo)
    assert "log_likelihood" not in fit.to_arviz(log_likelihood=False).children


def test_loo_does_not_rest_on_arvizs_class_of_results(fit, monkeypatch):
    """Its arguments differ from one version to the next."""
    monkeypatch.delattr("arviz_stats.utils.ELPDData")
    loo = fit.loo()
    assert loo.elpd == pytest.approx(fit.data.entries.count @ loo.elpd_i.to_numpy())
    assert f"elpd_loo {loo.elpd:.2f} (standard error {loo.se:.2f})" in repr(loo)
    assert "unreliable" in repr(replace(loo, warning=True))
    assert "unreliable" not in repr(replace(loo, warning=False))


def test_a_dear_likelihood_must_be_asked_for(fit, monkeypatch):
    monkeypatch.setattr(likelihood.Likelihood.__init__, "__defaults__", (10.0,))
    assert "log_likelihood" not in fit.to_arviz().children
    assert "log_likelihood" in fit.to_arviz(log_likelihood=True).children
    with pytest.raises(rs.InputError, match="such as draws="):
        fit.log_likelihood()
    assert fit.log_likelihood(400).shape == (2, 400, 5)


def test_compare_has_loo():
    data = rs.Mallows(clusters=2).simulate(80, 5, alpha=6, rho=[range(1, 6), range(5, 0, -1)], seed=1).data
    comparison = rs.compare(data, clusters=[1, 2], **QUIET)
    one, two = comparison.scores().rows(named=True)
    assert two["loo"] > one["loo"] + 2 * two["loo_error"] and two["loo_doubtful"] == 0
    assert "LOO behind" in repr(comparison)
