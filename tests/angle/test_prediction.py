import numpy as np
import pytest

import raysamplers as rs
from raysamplers.posterior.results import Selection
from tests.angle import naive
from tests.angle.naive import QUIET
from tests.checks import assert_mean
from tests.naive import permutations


@pytest.fixture(scope="module")
def fit():
    rho = [[1, 2, 3, 4], [3, 4, 2, 1]]
    data = rs.Angle(2).simulate(300, naive.ITEMS, kappa=[4, 3], tau=[0.6, 0.4], rho=rho, seed=1).data
    return rs.Angle(2).fit(data, 2, 50, 500, **QUIET)


def chances(fit):
    """(draw, cluster, ranking)."""
    return np.concatenate(naive.chances(*(fit.draws[name] for name in ("kappa", "theta", "tau"))))


@pytest.mark.parametrize("kappa", [0.0, 3.0, 25.0])
def test_simulated_rankings_follow_the_model(kappa):
    simulated = rs.Angle().simulate(20_000, 4, kappa=kappa, theta=[3, 0, 1, 1.2], seed=1)
    expected = naive.chances(*(simulated.parameters[name] for name in ("kappa", "theta", "tau")))[0]
    assert_mean((simulated.rankings[:, None] - 1 == permutations(4)).all(axis=2)[None], expected)
    assert simulated.parameters["rho"].tolist() == [[4, 1, 2, 3]]


@pytest.mark.parametrize("normalizer", ["exact", "approximate", "saddlepoint"])
def test_the_predictive_density_sums_to_one_within_the_stated_error(normalizer):
    model = rs.Angle(2, normalizer=normalizer)
    fit = model.fit(model.simulate(200, 5, kappa=4, seed=1).data, 2, 50, 200, **QUIET)
    total = np.exp(model.predictive(fit, naive.every_ranking(5))["log_probability"].to_numpy()).sum()
    error = fit.details["normalizer"]["error"]
    assert abs(np.log(total)) <= error + 1e-12
    assert (error == 0) == (normalizer == "exact")


def test_listed_predictions_equal_enumeration(fit):
    new = naive.mixed_answers()
    joint = naive.agreeing(new) @ chances(fit).mean(axis=0).T
    np.testing.assert_allclose(
        fit.model.predictive(fit, new)["log_probability"], np.log(joint.sum(axis=1)), atol=1e-9
    )
    shares = fit.model.classify(fit, new)["probability"].to_numpy().reshape(-1, 2)
    np.testing.assert_allclose(shares, joint / joint.sum(axis=1, keepdims=True))


def test_new_rankers_probabilities_and_clusters_match_enumeration(fit, annealing):
    new = naive.mixed_answers()
    joint = naive.agreeing(new) @ chances(fit).mean(axis=0).T
    density = fit.model.predictive(fit, new)
    misses = abs(density["log_probability"].to_numpy() - np.log(joint.sum(axis=1)))
    assert (misses < 5 * density["standard_error"].to_numpy() + 1e-12).all()  # a blank has no error
    assert density["standard_error"].max() < 0.05
    shares = fit.model.classify(fit, new, samples=10_000)["probability"].to_numpy().reshape(-1, 2)
    np.testing.assert_allclose(shares, joint / joint.sum(axis=1, keepdims=True), atol=0.02)
    assert density["ranker"].to_list() == new.rankers


def test_imputed_rankings_match_enumeration(fit):
    new = naive.mixed_answers()
    rankings = fit.model.imputer(Selection(fit.data, fit.results, 8000, 1), False)(new, np.arange(new.n_rows))
    weights = naive.agreeing(new)[:, None] * chances(fit).sum(axis=1)
    expected = (weights / weights.sum(axis=2, keepdims=True)).mean(axis=1)
    assert_mean((rankings[:, :, None] == permutations(4)).all(axis=3).swapaxes(0, 1)[None], expected)


def test_predict_and_recommend_follow_the_rankers_cluster(fit):
    new = rs.Rankings.from_orders([["a"], ["d"]], naive.ITEMS)
    pairs = {"ranker": new.rankers, "item_a": ["b", "b"], "item_b": ["c", "c"]}
    first, second = fit.predict(pairs, data=new)["probability"]
    assert first > 0.5 > second
    assert fit.recommend(1, data=new)["item"].to_list() == ["b", "c"]


def test_predictions_refuse_cycles_and_another_models_fit(fit):
    cycle = rs.Rankings.from_pairs(
        {"ranker": [1] * 3, "winner": list("abc"), "loser": list("bca")}, naive.ITEMS
    )
    with pytest.raises(rs.InputError, match="cycle"):
        fit.model.classify(fit, cycle)
    with pytest.raises(rs.InputError, match="cycle"):
        fit.recommend(1, data=cycle)
    with pytest.raises(rs.InputError, match="fit of this model"):
        rs.Angle().predictive(fit, fit.data)
