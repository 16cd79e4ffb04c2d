"""The likelihood with gamma and the lists summed out, and the check of the chains that rests on it."""

import numpy as np
import pytest

import raysamplers as rs
from raysamplers.data.rows import same_answers
from raysamplers.families.partition_mallows import neighbours, search
from raysamplers.families.partition_mallows.marginal import Marginal
from raysamplers.families.partition_mallows.state import new_law
from scripts.reproductions.partition_mallows import simulate
from tests import naive
from tests.checks import assert_mean
from tests.partition_mallows import enumeration
from tests.partition_mallows.conftest import answers, repeated
from tests.partition_mallows.test_strong_data import DEFAULTS, FAMILIES, KINDS, symmetric

MANY = list("abcdefghij")


@pytest.mark.parametrize("role", [(0, -1, -1, 0, -1), (2, -1, 0, 1, -1), (-1, -1, -1, -1, 0)])
@pytest.mark.parametrize("kind", KINDS)
def test_the_likelihood_is_unbiased(role, kind):
    bard, data = max(role) == 0, answers(kind)
    state = {
        "role": np.array(role, np.int16),
        "phi": np.array([0.0 if bard else 0.5]),
        "rate": np.array([0.3]),
    }
    marginal, (gamma, weight) = Marginal(new_law(bard, 5), max(role) + 1, data, 0.2), enumeration.nodes(10)
    weight = weight * np.exp(-0.3 * gamma)
    each = 0.8 * weight / weight.sum() @ enumeration.probabilities(role, bard, gamma, 0.5) + 0.2 / 120
    exact = [each[naive.violations(data, row) == 0].sum() for row in same_answers(data)[0]]
    found = np.array([marginal(state, key << 20, 2) for key in range(800)]) / marginal.entries.count
    assert_mean(np.exp(found)[None] / exact, 1)


def frozen(role):
    """The draws of chains that never moved."""
    values = {"role": np.array(role, np.int16), "phi": [1.0 * (max(role) > 0)], "rate": [0.0], "effects": []}
    return {name: np.tile(own, (4, 1000, 1)) for name, own in values.items()}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("kind", ["complete", "top", "gaps", "ties", "ratings"])
def test_the_check_doubts_one_of_two_mirror_states(family, kind):
    weigher = search.Problem.of(family(2), symmetric(kind, MANY, 20), 1).weigher(2)
    second = int(family is rs.PartitionMallows)
    sure, findings = neighbours.check(weigher, frozen([0, second, *[-1] * 8]))
    assert not sure and any(found.event.item in (1, 2) and found.share == 0 for found in findings)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("unranked", ["below", "unseen"])
def test_the_check_passes_the_right_state_and_no_other(family, unranked):
    data = repeated(rs.Rankings.from_orders([list("abcde"), list("abhg"), list("abji")], MANY, unranked), 30)
    weigher, second = search.Problem.of(family(2), data, 1).weigher(2), int(family is rs.PartitionMallows)
    assert neighbours.check(weigher, frozen([0, second, *[-1] * 8])) == (True, [])
    sure, findings = neighbours.check(weigher, frozen([0, -1, second, *[-1] * 7]))
    assert not sure and findings[0].probability > 0.99


def test_answers_too_long_to_check_confirm_nothing():
    data = rs.PartitionMallows(2).simulate(4, 150, kind="subset", size=140, seed=1).data
    weigher = search.Problem.of(rs.PartitionMallows(2), data, 1).weigher(2)
    assert neighbours.check(weigher, frozen([0, 1, *[-1] * 148])) == (False, [])


@pytest.mark.parametrize(("scenario", "seed"), [("HS1", 0), ("HS1", 1)])
def test_the_check_passes_a_broad_posterior_that_the_chains_have_covered(scenario, seed):
    """In each draw some rare order is one change away, but it is another one each time."""
    fit = rs.PartitionMallows(10).fit(simulate(scenario, 10, seed)[0], warmup=100, draws=500, **DEFAULTS)
    assert fit.results.settled and not fit.results.stuck


@pytest.mark.parametrize("held", ["relevant items", "order"])
def test_the_check_finds_what_the_chains_miss_in_a_broad_posterior(held):
    data, truth = simulate("HS1", 10, 0)
    model, (best, second) = rs.PartitionMallows(10), map(data.items.index, truth[:2])
    draws = model.fit(data, warmup=100, draws=500, **DEFAULTS)._checkpoint[0].draws
    role = draws["role"] = draws["role"].copy()
    if held == "order":
        role[..., [second, best]] = np.sort(role[..., [best, second]])
    else:
        other = int((role < 0).all(axis=(0, 1)).argmax())
        role[..., [best, other]] = role[..., [other, best]]
    sure, findings = neighbours.check(search.Problem.of(model, data, 1).weigher(10), draws)
    assert not sure and findings[0].share == 0
