import numpy as np
import pytest
from scipy.stats import chisquare

import raysamplers as rs
from raysamplers.families.partition_mallows import evidence, search
from raysamplers.families.partition_mallows.lists import new_lists, own_entries
from tests import naive
from tests.partition_mallows import enumeration
from tests.partition_mallows.conftest import ITEMS, answers

FAMILIES = [rs.PartitionMallows, rs.Bard]


def set_up(model, data, gamma, phi):
    sampler = search.Problem.of(model, data, 1).sampler(model.relevant, 0)
    order, entries = np.roll(np.arange(data.n_items), 2), own_entries(data)
    state, chain = sampler.parameters(order), sampler.assemble(entries, 0, new_lists(entries, order), 1).chain
    state["phi"][:], chain.lists.gamma[:] = phi, gamma
    return chain, state


def compiled(model, data, gamma, phi):
    chain, state = set_up(model, data, gamma, phi)
    values = evidence._exact(chain, evidence.Parameters(**state), chain.lists.gamma)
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
    drawn = family(3).simulate(60_000, 5, seed=1, gamma=0.8, rho=[2, 5, 1, 4, 3], **more).rankings
    role = (0, -1, 0, -1, 0) if family is rs.Bard else (1, -1, 0, -1, 2)
    counts = np.unique(drawn, axis=0, return_counts=True)[1]
    assert (
        chisquare(counts, 60_000 * enumeration.probabilities(role, family is rs.Bard, 0.8, 0.5)).pvalue > 1e-3
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("hierarchical", "spam"), [(False, 0), (True, 0), (True, 0.3)])
@pytest.mark.parametrize("kind", ["top", "positions", "subsets", "mixed"])
def test_log_likelihood_of_any_answers(family, hierarchical, spam, kind):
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
    value, error = evidence.log_likelihood(chain, state, 1)
    assert (error == 0) == (kind == "top")
    assert error < 0.4
    assert abs(value - exact) < 4 * error + 1e-8
