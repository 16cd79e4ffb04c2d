from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import chisquare

import raysamplers as rs
from raysamplers.families.partition_mallows import likelihood, search
from raysamplers.families.partition_mallows.lists import new_lists
from raysamplers.families.partition_mallows.state import new_parameters, new_scratch
from raysamplers.posterior.results import Selection
from tests import naive
from tests.partition_mallows import enumeration
from tests.partition_mallows.conftest import ITEMS, answers

FAMILIES = [rs.PartitionMallows, rs.Bard]
QUIET = {"seed": 1, "progress": False}


def set_up(model, data, gamma, phi):
    setting, order = (
        search.Problem.of(model, data, 1).setting(model.relevant),
        np.roll(range(data.n_items), 2),
    )
    state, lists = new_parameters(setting, order), new_lists(setting.entries, order)
    chain = SimpleNamespace(law=setting.law, lists=lists, work=new_scratch(data.n_items))
    state["phi"][:], chain.lists.gamma[:] = phi, gamma
    return chain, state


def compiled(model, data, gamma, phi):
    chain, state = set_up(model, data, gamma, phi)
    under = likelihood.Under.state(chain.law, state, 0.0)
    values = likelihood._at_own_gamma(under.law, under.draws, chain.lists, chain.work)[:, 0]
    return np.exp(values), state["role"].tolist()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("relevant", [1, 2, 3, 4])
@pytest.mark.parametrize(("gamma", "phi"), [(0, 0.5), (1.3, 0), (0.7, 0.6), (10, 10)])
def test_all_rankings_of_five_items_sum_to_one_and_top_lists_to_their_completions(
    family, relevant, gamma, phi
):
    every = naive.permutations(5)
    complete, role = compiled(family(relevant), rs.Rankings.from_ranks(every + 1, ITEMS), gamma, phi)
    assert complete.sum() == pytest.approx(1, abs=1e-12)
    np.testing.assert_allclose(complete, enumeration.probabilities(role, family is rs.Bard, gamma, phi), 1e-9)
    for k in range(1, 5):
        tops, which = np.unique(np.minimum(every, k), axis=0, return_inverse=True)
        data = rs.Rankings.from_ranks(np.where(tops < k, tops + 1, np.nan), ITEMS)
        found = compiled(family(relevant), data, gamma, phi)[0]
        np.testing.assert_allclose(found, np.bincount(which.ravel(), complete), 1e-9)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("gamma", [0, 1, 10])
@pytest.mark.parametrize("relevant", [3, 1400])
def test_first_choices_among_many_items_sum_to_one(family, gamma, relevant):
    items = [str(item) for item in range(1500)]
    found, _ = compiled(
        family(relevant), rs.Rankings.from_orders([[item] for item in items], items), gamma, 0.01
    )
    assert found.sum() == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("family", FAMILIES)
def test_simulated_rankings_follow_the_likelihood(family):
    more = {} if family is rs.Bard else {"phi": 0.5}
    drawn = family(3, spam=0).simulate(60_000, 5, seed=1, gamma=0.8, rho=[2, 5, 1, 4, 3], **more).rankings
    role = (0, -1, 0, -1, 0) if family is rs.Bard else (1, -1, 0, -1, 2)
    counts = np.unique(drawn, axis=0, return_counts=True)[1]
    assert (
        chisquare(counts, 60_000 * enumeration.probabilities(role, family is rs.Bard, 0.8, 0.5)).pvalue > 1e-3
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("hierarchical", "spam"), [(False, 0), (False, 0.3), (True, 0), (True, 0.3)])
@pytest.mark.parametrize("kind", ["top", "positions", "subsets", "mixed"])
def test_the_score_of_a_mode(family, hierarchical, spam, kind, estimating):
    data = answers(kind)
    chain, state = set_up(family(3, hierarchical=hierarchical, spam=spam), data, 1.2, 0.7)
    gamma, weight = enumeration.nodes(10) if hierarchical else (np.array([1.2]), np.ones(1))
    weight = weight * np.exp(-gamma)
    each = (
        weight
        / weight.sum()
        @ enumeration.probabilities(state["role"].tolist(), family is rs.Bard, gamma, 0.7)
    )
    each = (1 - spam) * each + spam / len(each)
    exact = sum(np.log(each[naive.violations(data, row) == 0].sum()) for row in range(data.n_rows))
    value, error = likelihood.Under.state(chain.law, state, spam, 1).at_mode(data, chain.lists, hierarchical)
    assert (error == 0) == (kind == "top")
    assert error < 0.4
    assert abs(value - exact) < 4 * error + 1e-8


def every_kind():
    kinds = ("complete", "top", "gaps", "subset", "ties", "pairs", "ratings")
    parts = [rs.Mallows().simulate(3, ITEMS, kind=kind, seed=1).data for kind in kinds]
    return rs.Rankings.concat([rs.Rankings.concat([*parts, answers("top")]), answers("mixed").take(range(3))])


def fit_with(model, phi, rate):
    """A short fit to every kind of answer, whose phi and rate are then set."""
    fit = model.fit(every_kind(), 2, 5, 4, **QUIET)
    for name, value in {"phi": phi, "gamma_rate": rate}.items():
        if name in fit.draws:
            fit.results.draws[name] = value * np.linspace(0.5, 1, 8).reshape(2, 4)
    return fit


def enumerated(fit):
    """(chain, draw, row), with a finer quadrature than the package's."""
    bard, spam, (gamma, weight) = fit.model.name == "bard", fit.model.spam, enumeration.nodes(10, 300)
    allowed = np.array([naive.violations(fit.data, row) == 0 for row in range(fit.data.n_rows)])
    values = np.empty((*fit.draws["rho"].shape[:2], len(allowed)))
    for at in np.ndindex(values.shape[:2]):
        draw = {name: own[at] for name, own in fit.draws.items()}
        role = np.where(draw["is_relevant"], 0 if bard else draw["rho"][0] - 1, -1).tolist()
        prior = weight * np.exp(-draw.get("gamma_rate", 0) * gamma)
        each = prior / prior.sum() @ enumeration.probabilities(role, bard, gamma, draw.get("phi", 0))
        values[at] = np.log(allowed @ ((1 - spam) * each + spam / len(each)))
    return values


MODELS = [
    rs.PartitionMallows(3),
    rs.PartitionMallows(3, hierarchical=True, spam=0.2),
    rs.Bard(2, relevant_sd=2, spam=0.2),
    rs.Bard(2, hierarchical=True),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize(("phi", "rate"), [(0.2, 5.0), (10.0, 0.01)], ids=["weak", "strong"])
def test_the_likelihood_equals_enumeration(model, phi, rate):
    fit = fit_with(model, phi, rate)
    values, errors = fit.log_likelihood(errors=True)
    np.testing.assert_allclose(values, enumerated(fit), atol=1e-7)
    assert not errors.any()


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize(("phi", "rate"), [(0.2, 5.0), (10.0, 0.01)], ids=["weak", "strong"])
def test_estimates_lie_within_their_errors(model, phi, rate, estimating):
    fit = fit_with(model, phi, rate)
    values, errors = fit.log_likelihood(errors=True)
    misses, estimated = values - enumerated(fit), errors > 0
    np.testing.assert_allclose(misses[~estimated], 0, atol=1e-7)
    scores = misses[estimated] / errors[estimated]
    assert estimated.mean() > 0.4 and errors.mean() < 0.15
    assert 0.7 < scores.std() < 2 and abs(misses.mean()) < 4 * np.linalg.norm(errors) / errors.size


@pytest.mark.parametrize("family", FAMILIES)
def test_the_quadrature_suffices_for_long_lists(family):
    truth = family(30).simulate(4, 400, gamma=[0.05, 0.5, 2, 9], seed=1)
    gamma, weight = enumeration.nodes(10, 1500)
    chain, state = set_up(family(30), truth.data, 1.0, 0.0 if family is rs.Bard else 0.6)
    state["role"][:] = np.where(np.arange(400) < 30, 0 if family is rs.Bard else np.arange(400), -1)
    under, each = likelihood.Under.state(chain.law, state, 0.0), []
    for node in gamma:
        chain.lists.gamma[:] = node
        each.append(likelihood._at_own_gamma(under.law, under.draws, chain.lists, chain.work))
    found = under.answers(truth.data, np.arange(4), np.ones(4, int)).values
    np.testing.assert_allclose(
        found, logsumexp(each, axis=0, b=weight[:, None, None] / 10), atol=1e-4, rtol=0
    )


def test_loo_agrees_with_refits():
    model, rows = rs.PartitionMallows(2, spam=0.1), np.arange(16)
    data = model.simulate(16, 4, kind="subset", size=3, gamma=1, seed=1).data
    loo = model.fit(data, 2, 5, 2000, **QUIET).loo()
    for row in (0, int(loo.elpd_i.values.argmin()), int(loo.elpd_i.values.argmax())):
        refit = model.fit(data.take(np.delete(rows, row)), 2, 5, 2000, **QUIET)
        values, _ = model.likelihood(Selection(data, refit.results, 4000, 1))(
            data.take(rows[[row]]), rows[[row]], 1
        )
        assert loo.elpd_i.values[row] == pytest.approx(logsumexp(values) - np.log(4000), abs=0.1)
