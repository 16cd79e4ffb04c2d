import numpy as np
import pytest
from scipy.special import logsumexp

import raysamplers as rs
from raysamplers.families.angle import likelihood
from tests.angle import naive
from tests.angle.naive import QUIET
from tests.angle.test_summing import every_kind


def by_cluster(data, kappa, theta, tau):
    """(..., cluster, row): the log probability of the cluster and the answers."""
    eta = kappa[..., None] * theta
    each = eta @ naive.points(data.n_items).T - naive.log_z(eta)[..., None] + np.log(tau)[..., None]
    return np.stack([logsumexp(each[..., agrees > 0], axis=-1) for agrees in naive.agreeing(data)], axis=-1)


def enumerated(data, parameters):
    return logsumexp(by_cluster(data, *(parameters[name] for name in ("kappa", "theta", "tau"))), axis=-2)


def fit_with(data, clusters, kappa):
    """A short fit whose kappas are then set."""
    fit = rs.Angle(clusters).fit(data, 2, 10, 4, **QUIET)
    fit.results.draws["kappa"] = kappa * np.random.default_rng(0).uniform(0.5, 1, fit.draws["kappa"].shape)
    return fit


@pytest.mark.parametrize("kappa", [1.0, 30.0, 3000.0])
@pytest.mark.parametrize("clusters", [1, 2])
@pytest.mark.parametrize("data", [naive.mixed_answers(), every_kind()], ids=["counts", "kinds"])
def test_the_likelihood_equals_enumeration(data, clusters, kappa, monkeypatch):
    monkeypatch.setattr(likelihood, "_TOGETHER", 6)
    fit = fit_with(data, clusters, kappa)
    values, errors = fit.log_likelihood(errors=True)
    np.testing.assert_allclose(values, enumerated(data, fit.draws), rtol=1e-10, atol=1e-9)
    assert not errors.any()


def test_few_completions_are_exact_among_more_items():
    data = rs.Angle().simulate(5, 8, kind="top", size=4, seed=1).data
    fit = fit_with(data, 1, 10.0)
    values, errors = fit.log_likelihood(errors=True)
    np.testing.assert_allclose(values, enumerated(data, fit.draws))
    assert not errors.any()


@pytest.mark.parametrize(("clusters", "kappa"), [(1, 1.0), (2, 4.0), (1, 30.0)])
def test_estimates_lie_within_their_errors(clusters, kappa, annealing):
    fit = fit_with(every_kind(), clusters, kappa)
    values, errors = fit.log_likelihood(errors=True)
    misses, estimated = values - enumerated(fit.data, fit.draws), errors > 0
    np.testing.assert_allclose(misses[~estimated], 0, atol=1e-9)
    scores = misses[estimated] / errors[estimated]
    assert estimated.mean() > 0.8 and errors.mean() < 0.15
    assert 0.7 < scores.std() < 2 and abs(misses.mean()) < 4 * np.linalg.norm(errors) / errors.size


@pytest.mark.parametrize("listed", [True, False])
def test_the_score_of_map_matches_enumeration(listed, request):
    if not listed:
        request.getfixturevalue("annealing")
    data = naive.mixed_answers()
    best = rs.Angle().map(data, **QUIET)
    assert (best.standard_error == 0) == listed
    exact = data.entries.count @ enumerated(data, best.parameters)
    assert best.log_likelihood == pytest.approx(exact, abs=1e-9 + 4 * best.standard_error)


def test_membership_matches_enumeration():
    data = naive.mixed_answers()
    fit = rs.Angle(2).fit(data, 2, 10, 20, **QUIET)
    joint = by_cluster(data, *(fit.draws[name] for name in ("kappa", "theta", "tau")))
    shares = np.exp(joint - logsumexp(joint, axis=2, keepdims=True)).mean(axis=(0, 1))
    np.testing.assert_allclose(fit.results.membership, shares.T, atol=1e-9)


def test_a_hurried_fit_anneals_many_answers_and_lists_the_complete_ones(monkeypatch):
    monkeypatch.setattr(likelihood, "_FEW_ANSWERS", 0)
    data = naive.mixed_answers()
    one = {"kappa": np.array([[3.0]]), "theta": naive.unit([1, 2, 4, 3])[None, None], "tau": np.ones((1, 1))}
    value, error = likelihood.Likelihood(one, "exact", 1, hurried=True).total(data, 500)
    assert 0 < error < 0.1
    assert value == pytest.approx(enumerated(data, one)[0] @ data.entries.count, abs=4 * error)


@pytest.mark.parametrize("method", ["variational", "gibbs"])
def test_the_heaviest_cluster_comes_first(method):
    rho = [[1, 2, 3, 4, 5], [5, 4, 3, 2, 1], [3, 5, 1, 2, 4]]
    data = rs.Angle(3).simulate(400, 5, kappa=12, tau=[0.15, 0.55, 0.3], rho=rho, seed=1).data
    fit = rs.Angle(3, method=method).fit(data, 4, 30, 30, **QUIET)
    np.testing.assert_allclose(fit.draws["tau"].mean(axis=1), [[0.55, 0.3, 0.15]] * 4, atol=0.06)
    assert (np.median(fit.draws["rho"], axis=1) == np.roll(rho, -1, axis=0)).all()


def test_loo_agrees_with_refits():
    model = rs.Angle()
    data, rows = model.simulate(16, 4, kind="top", size=2, kappa=2, seed=1).data, np.arange(16)
    loo = model.fit(data, 2, 100, 2000, **QUIET).loo()
    for row in (0, int(loo.elpd_i.values.argmin()), int(loo.elpd_i.values.argmax())):
        refit = model.fit(data.take(np.delete(rows, row)), 2, 100, 2000, **QUIET)
        held_out = logsumexp(enumerated(data.take(rows[[row]]), refit.draws)) - np.log(4000)
        assert loo.elpd_i.values[row] == pytest.approx(held_out, abs=0.1)
