"""Each ranker's likelihood against the paper's formula, and LOO against refits."""

import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

import raysamplers as rs
from raysamplers.families.wand.likelihood import mixtures
from raysamplers.posterior.results import Selection
from tests.checks import assert_mean
from tests.wand.reference import ITEMS, every_kind, likelihood, prior

QUICK = {"chains": 2, "warmup": 20, "draws": 10, "seed": 1, "progress": False}


def mixtures_of(fit, size=None):
    return mixtures(fit.model, Selection(fit.data, fit.results, size or fit.draws["log_likelihood"].size, 1))


def twin(contests, reliability, share, skill):
    """One ranker's likelihood under each draw."""
    informed = np.where(share > 0, likelihood(contests, np.maximum(skill, 1e-300)), 0)
    return reliability * (share * informed).sum(axis=1) + (1 - reliability) * likelihood(contests, np.ones(4))


@pytest.mark.parametrize("strong", [False, True])
@pytest.mark.parametrize("mixture", [False, True])
@pytest.mark.parametrize("priors", [[1], [0.7], [0.2, 0.9, 1]], ids=str)
def test_every_kind_of_answer_matches_the_formula(priors, mixture, strong):
    data, contests = every_kind()
    if strong:
        data = rs.Rankings.concat([data, rs.Rankings.from_orders({"many": ITEMS}, ITEMS, counts=[500])])
        contests = [*contests, [("abcd", "")]]
    each = dict(zip(data.rankers, itertools.cycle(priors)))
    fit = rs.Wand(each if len(priors) > 1 else priors[0], cluster_rankers=mixture).fit(data, **QUICK)
    values, errors = fit.log_likelihood(errors=True)
    share, skill = mixtures_of(fit) if mixture else (np.ones((20, 1)), fit.draws["skill"].reshape(20, 1, 4))
    expected = [twin(own, p, share, skill) for own, p in zip(contests, each.values(), strict=True)]
    np.testing.assert_allclose(values.reshape(20, -1).T, np.log(expected), atol=1e-9)
    assert not errors.any()


def test_long_lists_keep_their_likelihood_beyond_the_range_of_a_float():
    made = rs.Wand(1).simulate(4, 400, seed=1, skill=np.geomspace(1, 1e-5, 400))
    fit = rs.Wand(1).fit(made.data, **QUICK | {"chains": 1, "draws": 4})
    share, skill = mixtures_of(fit)
    rising = np.maximum(skill[..., np.argsort(-made.rankings)], 1e-300)
    each = np.log(rising / rising.cumsum(axis=-1)).sum(axis=-1)
    np.testing.assert_allclose(fit.log_likelihood()[0], logsumexp(each, axis=1, b=share[..., None]))
    assert fit.log_likelihood().max() < -800


def test_a_mixture_weighs_all_clusters_of_a_draw_and_the_unopened_ones():
    fit = rs.Wand().fit(every_kind()[0], **QUICK | {"draws": 1000})
    (share, skill), size = mixtures_of(fit), fit.results.arrays["size"]
    concentration, used = fit.draws["concentration"].ravel(), share.shape[1] - 4
    assert used == fit.draws["n_clusters"].max() > fit.draws["skill"].shape[2]
    expected = (
        np.column_stack([size[:, :used], concentration]) / (fit.data.n_rankers + concentration)[:, None]
    )
    assert_mean((np.column_stack([share[:, :used], share[:, used:].sum(axis=1)]) - expected)[None], 0)
    unopened = prior(fit.model, 1, 4, 100_000, np.random.default_rng(1))[2]
    assert_mean(
        (skill[:, used:, 0] == skill[:, used:, 1])[None], (unopened[..., 0] == unopened[..., 1]).mean()
    )
    np.testing.assert_allclose(mixtures_of(fit, 10)[0][:, 0], share[100::200, 0])


def test_only_a_model_that_names_rankers_changes_with_their_labels():
    plain, named = rs.Wand(0.8), rs.Wand({"Ann": 0.2, "Bo": 0.9})
    assert plain.for_rankers({"x": "Ann"}) is plain
    assert named.for_rankers({"x": "Bo"}) == rs.Wand({"x": 0.9})
    fit = named.fit(rs.Rankings.from_orders({"Ann": ITEMS, "Bo": ITEMS}), **QUICK)
    assert (np.diff(fit.log_likelihood()) != 0).mean() > 0.5


@pytest.mark.parametrize("mixture", [False, True])
def test_loo_agrees_with_refits(mixture):
    (data, contests), run, expected = every_kind(), QUICK | {"draws": 1500}, []
    model, rows = rs.Wand(0.8, cluster_rankers=mixture), [1, 3, 4, 7, 8]
    data = data.take(np.array(rows))
    for k, row in enumerate(rows):
        refit = model.fit(data.take(np.delete(np.arange(len(rows)), k)), **run)
        expected.append(np.log(twin(contests[row], 0.8, *mixtures_of(refit)).mean()))
    fit = model.fit(data, **run)
    np.testing.assert_allclose(fit.loo().elpd_i, expected, atol=0.06)
    fitted = np.log(np.exp(fit.log_likelihood()).mean(axis=(0, 1)))
    assert (fitted - expected).max() > 0.15  # so leaving a ranker out does matter here
