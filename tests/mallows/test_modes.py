"""Mixtures of ballots: the summed-out likelihood, the search for its modes, and the jumps between them."""

import numpy as np
import pytest
from scipy.special import softmax

import raysamplers as rs
from raysamplers.engine.session import local_session
from raysamplers.families.mallows import setup
from raysamplers.families.mallows.ballots.density import ballot_density
from raysamplers.families.shared.mixture import search
from tests import naive
from tests.checks import assert_same_draws, errors_off
from tests.conftest import ROOT
from tests.engine.jobs import assert_same_fit
from tests.mallows import enumeration

QUIET = {"seed": 1, "backend": "threads", "progress": False}


@pytest.mark.parametrize("kinds", [["complete"], ["top", "complete"]], ids=str)
@pytest.mark.parametrize("distance", naive.DISTANCES[:4])
def test_the_likelihood_and_its_derivatives_equal_enumeration(distance, kinds):
    model = rs.Mallows(distance, 2, alpha_shape=2.0, psi=10)
    data = rs.Rankings.concat([model.simulate(60, 5, kind=kind, alpha=1, seed=1).data for kind in kinds])
    with local_session(1) as session:
        sampler, rows, _ = setup.make_sampler(model, data, 0, session)
    made = ballot_density(sampler.spec, sampler.curve, rows)
    orders, point, agreeing = [7, 93], np.array([[-0.5, 1.0], [0.4, 2.0]]), enumeration.answer_law(data)
    rho = np.array(naive.permutations(5)[orders], np.int16)

    def slow(shift):
        log_rate, log_weight = (point + shift.reshape(2, 2)).T
        laws = enumeration.ranking_law(model, 5, 5 * np.exp(log_rate))[[0, 1], orders]
        prior = 2 * log_rate - 0.5 * np.exp(log_rate) + 10 * log_weight - np.exp(log_weight)
        return np.log(softmax(log_weight) @ laws @ agreeing).sum() + prior.sum()

    value, slope, bend = made.expansion(rho, point)
    steps = 1e-3 * np.eye(4)
    assert value == pytest.approx(slow(np.zeros(4)), abs=1e-3)
    np.testing.assert_allclose(slope, [(slow(a) - slow(-a)) / 2e-3 for a in steps], atol=0.03)
    second = [[slow(a + b) - slow(a - b) - slow(b - a) + slow(-a - b) for a in steps] for b in steps]
    np.testing.assert_allclose(-bend, np.array(second) / 4e-6, atol=0.2)


@pytest.mark.parametrize("kept", [400, 2], ids=["every mode", "two modes"])
def test_jumps_give_separate_modes_their_masses(kept, monkeypatch):
    """A search that leaves modes out must bias nothing where local moves reach them, as they do on weak data."""
    monkeypatch.setattr(search, "_MOST_MODES", kept)
    monkeypatch.setattr(search, "_MOST_EXPLORED", 1000)
    monkeypatch.setattr(search, "_EXPLORED", 6 if kept > 2 else 0.1)
    model, data = enumeration.three_camps()
    data = data if kept > 2 else enumeration.samples(4)["counts"]
    fit = model.fit(data, **QUIET)
    assert fit.verdict.startswith("Converged") and fit.acceptance["jump"] > 0
    enumeration.check_two_clusters(fit)
    np.testing.assert_allclose(fit.results.cluster_shares(data).sum(), 1)


def test_distances_and_memberships_are_those_of_the_imputing_sampler():
    made = rs.Mallows(clusters=2).simulate(
        300, 5, kind="top", size=2, alpha=6, tau=[0.7, 0.3], seed=1, rho=[range(1, 6), range(5, 0, -1)]
    )
    jumping, imputing = (rs.Mallows(clusters=2).fit(made.data, warmup=own, **QUIET) for own in (1000, 999))
    assert "jump" in jumping.acceptance and "jump" not in imputing.acceptance
    assert jumping.draws["distance"].mean() == pytest.approx(imputing.draws["distance"].mean(), rel=0.02)
    np.testing.assert_allclose(jumping.results.membership, imputing.results.membership, atol=0.05)


def test_a_jumping_run_resumes_and_shards_to_the_same_draws(tmp_path):
    model, data = enumeration.three_camps()
    reference = model.fit(data, chains=1, draws=9, **QUIET)
    model.fit(data, chains=1, draws=4, out=tmp_path, **QUIET)
    assert_same_fit(rs.resume(tmp_path, draws=9, backend="threads", progress=False), reference)
    assert_same_draws(model.fit(data, chains=1, draws=9, shards=2, **QUIET), reference)


def test_a_best_peak_that_one_search_found_is_not_converged(monkeypatch):
    monkeypatch.setattr(search, "_TOGETHER", 1)
    monkeypatch.setattr(search, "_MOST_SEARCHES", 1)
    model, data = enumeration.three_camps()
    fit = model.fit(data, **QUIET)
    assert fit.verdict.startswith("Read the warnings") and "no two reached" in fit.warnings[0]


def test_jumps_weigh_unequal_modes():
    """With so many draws, a jump that ignored its proposal's density would show."""
    model = enumeration.three_camps()[0]
    data = rs.Rankings.from_orders([list("abcd"), list("cdab"), list("badc")], counts=[33, 30, 30])
    fit = model.fit(data, draws=6000, **QUIET)
    assert fit.acceptance["jump"] > 0.3
    enumeration.check_two_clusters(fit)


def test_jumps_between_some_of_many_modes_equal_enumeration():
    """Weak data have more probable modes than a search lists."""
    model, data = (
        rs.Mallows("kendall", 2, psi=2.0, alpha_shape=3.0, alpha_rate=1.0),
        enumeration.samples(4)["top-k"],
    )
    fit = model.fit(data, **QUIET)
    assert fit.details["route"] == "mode jumps" and "survey" not in fit.details and not fit.warnings
    enumeration.check_two_clusters(fit, 28)


def test_a_small_mixture_with_separate_modes_converges_at_once():
    data = rs.read(ROOT / "tests" / "cases" / "small_mixture.csv")
    first, second = (rs.Mallows(clusters=2).fit(data, **QUIET | {"seed": seed}) for seed in (1, 2))
    assert first.verdict.startswith("Converged") and len(first.details["rounds"]) == 1
    assert errors_off(first.draws["alpha"] - second.draws["alpha"], 0.0) < 5


@pytest.mark.parametrize("clusters", [1, 2])
def test_the_mode_of_many_ballots_is_that_of_enumeration(clusters):
    model = rs.Mallows("kendall", clusters, psi=1.0, alpha_rate=1e-9)
    data = rs.Mallows("kendall", 2).simulate(1000, 4, kind="top", size=2, alpha=4, seed=1).data
    best, answers = model.map(data, **QUIET), enumeration.answer_law(data)
    orders = [naive.permutations(4).tolist().index(own) for own in (best.parameters["rho"] - 1).tolist()]

    def exact(alpha, orders=orders):
        laws = enumeration.ranking_law(model, 4, alpha)[range(clusters), orders]
        return np.log(best.parameters["tau"] @ laws @ answers).sum()

    alpha = best.parameters["alpha"]
    assert best.log_likelihood == pytest.approx(exact(alpha), abs=0.01)
    assert max(exact(0.97 * alpha), exact(1.03 * alpha)) < best.log_likelihood
    assert max(exact(alpha, [first, *orders[1:]]) for first in range(24)) < best.log_likelihood + 0.01


def test_a_vague_cluster_is_left_to_the_imputing_sampler():
    """Its orders are too many to list, though together they hold the posterior."""
    parts = [
        rs.Mallows().simulate(600, 8, alpha=alpha, seed=seed).data for seed, alpha in enumerate((5, 1e-6))
    ]
    fit = rs.Mallows(clusters=2).fit(rs.Rankings.concat(parts), draws=200, **QUIET)
    assert "jump" not in fit.acceptance and fit.draws["alpha"].mean(axis=(0, 1)).min() < 0.3


def test_chains_that_never_reach_the_peaks_are_not_converged(monkeypatch):
    """As when a stored run, held in a poor mode, goes on with this sampler."""
    model, data = (
        rs.Mallows(clusters=2),
        rs.Rankings.from_orders([list("abcdef"), list("fedcba")], counts=[300, 200]),
    )
    start = setup.BallotSampler.start
    poor = np.array([[3, 4, 5, 0, 1, 2], [2, 1, 0, 5, 4, 3]], np.int16)
    monkeypatch.setattr(
        setup.BallotSampler, "start", lambda own, chain: start(own, chain) | {"rho": poor.copy()}
    )
    monkeypatch.setattr(
        "raysamplers.families.shared.mixture.chain.moves", lambda n, _: np.arange(n, dtype=np.int16)[None]
    )
    assert any("never jumped" in text for text in model.fit(data, draws=100, **QUIET).warnings)
