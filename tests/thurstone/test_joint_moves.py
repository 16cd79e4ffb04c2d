"""The statistics and maps of the joint moves, against slow twins."""

import itertools

import numpy as np
import pytest

import raysamplers as rs
from raysamplers.engine.workers import Chains, copied
from raysamplers.families.thurstone import carrying
from raysamplers.families.thurstone.pilot import run_pilot, with_joint_moves
from raysamplers.families.thurstone.sampler import ThurstoneSampler, make_spec, new_clusters
from raysamplers.families.thurstone.state import FIXED_POINT, WEIGHTS, Clusters, new_statistics, new_work
from tests import naive
from tests.checks import assert_mean
from tests.thurstone.conftest import cases


def after(data, sweeps):
    """A chain's block and parameters after some sweeps with weights, and each latent score's ranker."""
    sampler = ThurstoneSampler(with_joint_moves(make_spec(rs.Thurstone(weights=True), data, 0)[0]), 1)
    chain = Chains(sampler, data, 0, {0: sampler.start(0)})
    chain.advance(0, np.full(sweeps, -1))
    members = chain.blocks[0].members
    return (
        chain.blocks[0],
        copied(chain.parameters[0]),
        np.repeat(np.arange(len(members.row)), np.diff(members.start)),
    )


@pytest.mark.parametrize("case", ["complete", "top and ties", "subsets", "grouped", "ratings", "pairs"])
def test_slack_is_the_least_lead_that_an_answer_demands(case):
    data, ranks = cases()[case], naive.permutations(4)
    block, _, ranker = after(data, 11)
    least = np.full((4, 4), np.inf)
    for own, row in enumerate(block.members.row):
        z = dict(zip(block.members.item[ranker == own], block.members.z[ranker == own], strict=True))
        allowed = ranks[naive.violations(data, row) == 0]
        for a, b in itertools.permutations(z, 2):
            before = (allowed[:, a, None] < allowed).all(axis=0)
            after_b = (allowed < allowed[:, b, None]).all(axis=0)
            if before[b] and not (before & after_b).any():
                least[a, b] = min(least[a, b], z[a] - z[b])
    np.testing.assert_array_equal(block.statistics.slack[0], least)


@pytest.mark.parametrize("case", cases())
def test_a_warp_restates_the_statistics_of_the_warped_latent_scores(case):
    block, parameters, ranker = after(cases()[case], 12)
    knots, images, z, item = (
        parameters["knots"][0],
        parameters["images"][0],
        block.members.z,
        block.members.item,
    )
    assert np.abs(np.diff(images) - np.diff(knots)).max() > 1e-3
    warped = z + np.interp(z, knots, images - knots)
    residual = warped - images[np.argsort(block.work.order)][item]
    weight = np.array(WEIGHTS)[block.members.level[ranker]]
    sums = np.bincount(item, weight * residual, 4)
    np.testing.assert_allclose(block.statistics.residual[0] / FIXED_POINT, sums, atol=1e-4)
    assert block.statistics.square[0] / FIXED_POINT == pytest.approx(weight @ residual**2, abs=1e-4)
    assert block.statistics.inside[0].tolist() == np.bincount(knots.searchsorted(z), minlength=5).tolist()


def test_shifts_above_gaps_keep_the_prior_when_no_answer_binds(monkeypatch):
    """Other moves would hide a bias in these. All items are one block here, which leaves no other."""
    monkeypatch.setattr(carrying, "_find_blocks", lambda slack, bound, width, block: block.fill(0))
    spec = make_spec(rs.Thurstone(), cases()["complete"], 0)[0]
    statistics, work = new_statistics(1, 4, True), new_work(4, 0, 1, True)
    statistics.slack[:] = np.inf
    before = np.random.default_rng(1).normal(size=(3000, 4))
    clusters = Clusters(**new_clusters(spec, before, np.ones(len(before))))
    with np.errstate(over="ignore"):
        for score in clusters.score:
            carrying.carry(spec, statistics, clusters._replace(score=score[None]), 0, work)
    gaps, exact = np.diff(np.sort(clusters.score)), [0.7324, 0.5940, 0.7324]  # of normal order statistics
    assert_mean(gaps[None], exact)
    assert_mean(clusters.score.var(axis=1, ddof=1)[None], 1)
    assert np.corrcoef(np.diff(np.sort(before)).ravel(), gaps.ravel())[0, 1] < 0.5


def test_the_pilot_tells_strong_answers_from_weak_ones(nfl):
    leagues = rs.Rankings.from_orders([list("ab"), list("cd")], unranked="unseen", counts=[60, 40])
    for data, slow in ((nfl, False), (leagues, True)):
        spec = make_spec(rs.Thurstone(), data, 0)[0]
        assert run_pilot((spec, data, 1, 400), ThurstoneSampler(spec, 1).start(0))[1] == slow
