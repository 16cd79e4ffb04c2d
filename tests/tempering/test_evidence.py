"""The evidence against means over the prior. It rests on every rung, so it also checks each family's heated moves."""

import numpy as np
import pytest

import raysamplers as rs
from examples.plackett_luce import PlackettLuce
from raysamplers.fitting import evidence
from raysamplers.posterior.chance import log_chance
from tests import naive
from tests.mallows import enumeration
from tests.tempering import priors

QUIET = {"backend": "threads", "progress": False}
SAMPLES = enumeration.samples(4)


def lists(*orders):
    return rs.Rankings.from_orders([list(order) for order in orders], sorted(set("".join(orders))))


AGREEING, SPLIT = lists(*["abc"] * 6, "ab", "a"), lists("abc", "abc", "cba", "cba", "c")
FOUR = lists(*["abcd"] * 5, "bacd", "ab", "ac", "dcab")
COUNTED = rs.Rankings.from_orders([list("abcd"), list("ba"), list("cab")], counts=[3, 17, 1])
CASES = {
    "mallows": (rs.Mallows(), FOUR, priors.of_mallows),
    "mallows-mixed": (rs.Mallows("kendall", clusters=2), SAMPLES["mixed"], priors.of_mallows),
    "mallows-counts": (rs.Mallows(clusters=2), COUNTED, priors.of_mallows),
    "mallows-mistakes": (rs.Mallows(mistakes=True), enumeration.cyclic(), priors.of_mallows),
    "angle": (rs.Angle(kappa_rate=0.2), FOUR, priors.of_angle),
    "angle-mixture": (rs.Angle(2, kappa_rate=0.2), SPLIT, priors.of_angle),
    "thurstone": (rs.Thurstone(weights=True), AGREEING, priors.of_thurstone),
    "thurstone-mixture": (rs.Thurstone(mixture=True, item_scale=2.0), SPLIT, priors.of_thurstone),
    "wand": (rs.Wand(), lists("abcd", "abcd", "abdc", "dcab", "dc"), priors.of_wand),
    "wand-one": (rs.Wand(1, cluster_rankers=False), FOUR, priors.of_wand),
    "partition-mallows": (rs.PartitionMallows(2, spam=0.2), FOUR, priors.of_partition),
    "partition-mallows-mixed": (rs.PartitionMallows(2), SAMPLES["mixed"], priors.of_partition),
    "bard": (rs.Bard(2, relevant_sd=1000), FOUR, priors.of_partition),
    "outside": (PlackettLuce(), FOUR, priors.of_plackett_luce),
}


@pytest.mark.parametrize("name", CASES)
def test_the_evidence_is_the_mean_likelihood_under_the_prior(name, monkeypatch):
    model, data, oracle = CASES[name]
    monkeypatch.setattr(evidence, "_WANTED_ERROR", 0.1)
    found = model.fit(data, 1, 2, 2, seed=1, **QUIET).log_evidence(**QUIET)
    value, error = oracle(model, data, np.random.default_rng(1))
    assert found.standard_error < 0.1 and error < 0.08 and not found.warning
    assert abs(found.value - value) < 4 * np.hypot(found.standard_error, error), (found, value, error)


@pytest.mark.parametrize("kind", SAMPLES)
def test_the_chance_of_the_answers_is_the_share_of_rankings_that_agree(kind):
    data = SAMPLES[kind]
    shares = [(naive.violations(data, row) == 0).mean() for row in range(data.n_rows)]
    value, error = log_chance(data, 1)
    assert error < 0.01 and abs(value - data.entries.count @ np.log(shares)) < 4 * error + 1e-9


def test_compare_ranks_by_the_evidence():
    data = rs.Mallows(clusters=2).simulate(30, 5, alpha=8, rho=[range(1, 6), range(5, 0, -1)], seed=1).data
    result = rs.compare(data, clusters=[1, 2], warmup=50, draws=50, seed=1, evidence=True, **QUIET)
    one, two = result.scores().rows(named=True)
    assert (one["evidence_rank"], two["evidence_rank"]) == (2, 1)
    assert two["log_evidence"] - one["log_evidence"] > 10 > 1 > two["evidence_error"]
    assert "Highest evidence: Mallows(distance='kendall', clusters=2)" in repr(result)


@pytest.mark.parametrize(
    ("errors", "reported"), [([0.4, 0.01, 0.1], 0.1), ([0.18, 0.01], 0.18 / np.sqrt(2))], ids=["on", "ends"]
)
def test_one_lucky_error_is_not_believed(errors, reported, monkeypatch):
    rounds = iter(errors)
    monkeypatch.setattr(evidence, "bridged", lambda first, gains: (0.0, next(rounds)))
    found = rs.Mallows().fit(lists("abc", "bac"), 1, 2, 2, seed=1, **QUIET).log_evidence(**QUIET)
    assert found.standard_error == pytest.approx(reported)
