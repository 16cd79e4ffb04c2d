"""Reflections, the odds of other orders, and the check that rests on them."""

from dataclasses import replace

import numpy as np
import pytest

import raysamplers as rs
from raysamplers.data.rows import is_complete, same_answers
from raysamplers.engine.session import local_session
from raysamplers.families.mallows import setup, unvisited
from raysamplers.families.mallows.odds import Imputations, of_complete
from raysamplers.families.mallows.reflections import FIRST, SECOND, reflections
from raysamplers.families.mallows.sampler import MallowsSampler, new_clusters
from raysamplers.families.mallows.summed import setup as summed
from tests import naive
from tests.mallows import enumeration
from tests.mallows.enumeration import always_impute
from tests.mallows.test_strong_data import symmetric


def reflected(ranking, side):
    """The slow twin."""
    items = [item for item in np.argsort(ranking) if side[item]]
    waiting = {own: [item for item in items if side[item] == own] for own in (FIRST, SECOND)}
    image = ranking.copy()
    for item, mirror in zip(items, items[::-1], strict=True):
        image[waiting[side[mirror]].pop(0)] = ranking[item]
    return image


def test_a_reflection_equals_its_twin_and_undoes_itself():
    rng = np.random.default_rng(1)
    ranking, sides = rng.permutation(7).astype(np.int16), rng.integers(0, 3, (200, 7)).astype(np.int16)
    for side, image in zip(sides, reflections(ranking, sides), strict=True):
        np.testing.assert_array_equal(image, reflected(ranking, side))
        np.testing.assert_array_equal(reflections(image, side[None])[0], ranking)


@pytest.mark.parametrize("kind", [*enumeration.samples(5), "cyclic"])
@pytest.mark.parametrize(("distance", "clusters"), [("footrule", 1), ("kendall", 2), ("ulam", 1)])
def test_estimated_odds_equal_enumeration(distance, clusters, kind):
    data = enumeration.repeated(enumeration.cyclic() if kind == "cyclic" else enumeration.samples(5)[kind], 3)
    model, n = rs.Mallows(distance, clusters, mistakes=kind == "cyclic"), data.n_items
    every, tau = naive.permutations(n), np.array([[1.0], [0.7, 0.3]][clusters - 1])
    law, answers = (
        enumeration.ranking_law(model, n, [3.0])[0],
        enumeration.answer_law(data, 0.2 * model.mistakes),
    )

    def log_likelihood(rho):
        return (
            np.log(tau @ law[[every.tolist().index(list(rho)), 20][:clusters]] @ answers) @ data.entries.count
        )

    with local_session(1) as session:
        sampler, rows, _ = setup.make_sampler(model, data, 0, session)
    at = new_clusters(sampler.curve, every[[7, 20][:clusters]], np.full(clusters, 3.0), tau, 0.2)
    sides, others = unvisited._unvisited(every[7], sampler.spec.group, every[7], every[7])
    exact = np.array([log_likelihood(rho) for rho in others]) - log_likelihood(every[7])
    block = sampler.block(sampler.observe(rows, 0), 0, at)
    if block.fixed:
        np.testing.assert_allclose(
            unvisited._odds(sampler, rows, at, 0, sides, others, 0).value, exact, atol=1e-9
        )
        return
    if is_complete(rows).all():
        np.testing.assert_allclose(of_complete(sampler.spec, block, at, 0, others), exact, atol=1e-4)
    imputations = Imputations(sampler, block, at, same_answers(rows)[1])
    near = np.abs(others - every[7]).sum(axis=1) == 2
    found = imputations.of_neighbours(0, 100), imputations.of_reflections(0, 100, sides, others)
    for odds, expected in zip(found, (exact[near], exact), strict=True):
        # The bound is four standard errors up, from only four batches, so its average over the orders is used.
        error = np.sqrt(np.mean((odds.upper - odds.value) ** 2)) / 4
        assert error < 0.5
        assert np.sqrt(np.mean((odds.value - expected) ** 2)) < 3 * error + 1e-6


@pytest.mark.parametrize("kind", ["complete", "top-k"])
@pytest.mark.parametrize("distance", naive.DISTANCES[:4])
def test_a_probable_order_that_no_draw_has_is_found(distance, kind, monkeypatch):
    """Each sampler's own odds, on draws that are made to miss the other order of two symmetric items."""
    for few in (6, 0):
        monkeypatch.setattr(summed, "_FEW_ITEMS", few)
        data, model = symmetric(kind, 5, 50), rs.Mallows(distance)
        draws = model.fit(data, draws=200, seed=1, backend="threads", progress=False).draws
        with local_session(1) as session:
            job = model.prepare(data, 0, session, 4)
        assert unvisited.check(job, draws, 2000) == []
        draws["rho"][..., 1:3] = np.sort(draws["rho"][..., 1:3])
        assert "No chain visited an order with" in unvisited.check(job, draws, 2000)[0]


def fitted(data):
    draws = rs.Mallows().fit(data, draws=200, seed=1, backend="threads", progress=False).draws
    with local_session(1) as session:
        return rs.Mallows().prepare(data, 0, session, 4), draws


def test_the_finding_names_the_item_whose_rank_is_new():
    """Of the two that would trade places, b has had the other's rank, but c has not."""
    job, draws = fitted(symmetric("complete", 5, 50))
    draws["rho"][:] = [1, 2, 3, 4, 5]
    draws["rho"][0, :5] = [1, 3, 4, 2, 5]
    assert "'c' at rank 2" in unvisited.check(job, draws, 2000)[0]


def test_the_central_draw_gives_no_item_a_record_rank():
    """The first draw is the nearest to the mean ranks, but no other moves an item by two places."""
    job, draws = fitted(symmetric("complete", 12, 50))
    draws["rho"][::2], draws["rho"][1::2] = 1 + (np.arange(12) ^ 1), [1, *(2 + (np.arange(10) ^ 1)), 12]
    draws["rho"][0, 0] = [1, 2, 3, 6, 5, 4, *range(7, 13)]
    assert np.abs(unvisited._central(job.sampler, draws)["rho"] - np.arange(12)).max() == 1


def test_chains_that_are_stuck_together_do_not_converge(monkeypatch):
    """Without joint moves, and from one start, the chains agree perfectly on one of two equal orders."""
    monkeypatch.setattr("raysamplers.families.mallows.spec._joint_period", lambda data: 0)
    always_impute(monkeypatch)
    start = MallowsSampler.start
    monkeypatch.setattr(
        MallowsSampler, "start", lambda self, chain: start(replace(self, starts=self.starts[:1]), chain)
    )
    fit = rs.Mallows().fit(symmetric("subset", 5, 50), thin=2, seed=1, backend="threads", progress=False)
    assert fit.before("b", "c")["probability"][0] in (0, 1)
    assert fit.verdict.startswith("Consensus frozen")
    assert "times as probable" in fit.warnings[0]
