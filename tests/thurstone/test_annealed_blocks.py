"""The move that takes a block of rankers to another cluster."""

import numpy as np
import pytest

import raysamplers as rs
from raysamplers.families.shared.blocks import nearest_neighbours
from raysamplers.families.thurstone import setup
from tests.checks import assert_mean
from tests.thurstone import oracle, strong_oracle
from tests.thurstone.conftest import cases

RUN = {"chains": 2, "warmup": 200, "draws": 4000, "seed": 1, "progress": False}


@pytest.fixture
def mostly_blocks(monkeypatch):
    """So many moves in a sweep that the others cannot hide a bias of this one."""
    usual = setup.blocks_of
    monkeypatch.setattr(setup, "blocks_of", lambda *given: usual(*given)._replace(rate=25.0))


@pytest.mark.parametrize(
    ("case", "weights", "most"),
    [
        ("complete", True, 2),
        ("top and ties", False, 30),
        ("pairs", False, 30),
        ("mixed", True, 30),
        ("plain", False, 30),
    ],
)
def test_block_moves_match_enumeration(tiny, case, weights, most, mostly_blocks):
    data = tiny.get(case, cases()["complete"])
    model = rs.Thurstone(weights, True, max_clusters=most, **oracle.PRIORS, **oracle.CONCENTRATION)
    fit, exact = model.fit(data, **RUN), oracle.posterior(data, weights, True, most)
    raw = fit._checkpoint[0].draws
    labels, centred = raw["witnessed"], raw["score"] - raw["score"].mean(axis=3, keepdims=True)
    assert_mean(
        fit.draws["n_clusters"][..., None] == np.arange(1, data.n_rankers + 1), exact.n_clusters, "count"
    )
    assert_mean(labels[..., None] == labels[:, :, None], exact.together, "together")
    assert_mean((raw["size"][..., None] * centred**2).sum(axis=2) / data.n_rankers, exact.square, "square")


def test_block_moves_on_unanimous_answers_match_the_sum_over_partitions(mostly_blocks):
    fit = rs.Thurstone(mixture=True).fit(rs.Rankings.from_orders([list("ab")], counts=[30]), **RUN)
    chances, log_item_sd = strong_oracle.unanimous_mixture(30)
    assert_mean(fit.draws["n_clusters"][..., None] == np.arange(1, len(chances) + 1), chances, "count")
    assert_mean(np.log(fit.draws["item_sd"]), log_item_sd, "item_sd")


def test_neighbours_depart_from_the_usual_answer_alike():
    orders = [list("abcde"), list("eabcd"), list("abcde"), list("eabdc")]
    neighbours = nearest_neighbours(rs.Rankings.from_orders(orders, counts=[2, 1, 1, 1]))
    assert neighbours[:, 0].tolist() == [1, 0, 4, 0, 2]


def test_two_experts_part_from_the_rest_and_come_back_in_plain_chains(examples):
    data = rs.read(examples / "nfl_rankings.csv")
    fit = rs.Thurstone(mixture=True).fit(data, temperatures=1, seed=1, progress=False)
    assert fit.verdict.startswith("Converged") and fit.settings["thin"] <= 16
    assert 0.1 < (fit.draws["n_clusters"] == 1).mean() < 0.9
