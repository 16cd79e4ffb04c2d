import itertools

import numpy as np
import polars as pl
import pytest

import raysamplers as rs
from raysamplers.engine.workers import Chains
from raysamplers.families.wand.contests import OPENS, make_contests
from raysamplers.families.wand.plackett_luce import weigh
from raysamplers.families.wand.setup import make_sampler
from raysamplers.families.wand.state import Answers, new_work
from tests.checks import assert_mean
from tests.wand.reference import ITEMS, distinct, every_kind, likelihood, prior

PRIORS = {
    "skill_shape": 0.7,
    "concentration_shape": 2,
    "concentration_rate": 1.5,
    "item_concentration_rate": 2,
}


def features(alpha, labels, skill):
    """Functions of (sample, ...) that between them see both partitions, the skills and their scale."""
    shares = skill / skill.sum(axis=2, keepdims=True)
    columns = [alpha, distinct(labels), distinct(labels) == 1, labels[:, 0] == labels[:, -1]]
    columns += [distinct(skill), shares[:, :, 0], shares[:, :, -1] ** 2, np.log(skill[:, :, 1])]
    return np.column_stack(columns)


def redraw_answers(contests, skill, rng):
    """New answers of the same kinds, in place, from each row's skills."""
    informative = rng.random(len(skill)) < contests.reliability
    row = np.repeat(np.arange(len(skill)), np.diff(contests.start))
    times = rng.exponential(size=len(row)) / np.where(informative[row], skill[row, contests.item], 1)
    contests.item[:] = contests.item[np.lexsort((-times, np.cumsum(contests.beaten == OPENS)))]


@pytest.mark.parametrize(("rankers", "items"), [(True, True), (True, False), (False, True)])
def test_joint_distribution(rankers, items):
    """Geweke's test: sweeps that alternate with fresh data must leave the prior unchanged."""
    data = every_kind()[0].take(np.array([1, 2, 3, 4, 7, 8]))
    data = rs.Rankings.concat([rs.Rankings.from_orders({"complete": ITEMS}), data])
    reliability = dict(zip(data.rankers, [0.9, 1, 0.8, 0.5, 1, 0.9, 0.7], strict=True))
    model = rs.Wand(reliability, cluster_rankers=rankers, cluster_items=items, **PRIORS)
    sampler, rng, steps = make_sampler(model, data, 0, 1), np.random.default_rng(1), 16_000
    sampler.spec = sampler.spec._replace(passes=1)
    chain = Chains(sampler, data, 0, {0: sampler.start(0)})
    block, state = chain.blocks[0], chain.parameters[0]
    # The jumps must see the fresh answers. They are valid for any groups of items.
    answers = Answers(block.contests, np.arange(7 * rankers), np.array([0, 1, 0, 1]), few=8, many=8)
    block.work = new_work(sampler.spec, answers, *state["skill"].shape, longest=10)
    alpha, labels, skill = np.zeros(steps), np.zeros((steps, 7), int), np.zeros((steps, 7, 4))
    winners = np.zeros((steps, 3, 1), int)  # of the complete list and the two top lists
    for step in range(steps):
        winners[step, :, 0] = block.contests.item[block.contests.start[1:4] - 1]
        chain.advance(step, np.array([-1]))
        labels[step] = block.members.label if rankers else 0
        alpha[step], skill[step] = state["concentration"][0], state["skill"][labels[step]]
        redraw_answers(block.contests, skill[step], rng)
    expected = features(*prior(model, 7, 4, 200_000, rng)).mean(axis=0)
    checked = slice(0 if rankers else 1, None)
    assert_mean(features(alpha, labels, skill)[None, 100:, checked], expected[checked])
    # The new skills must also stand to the answers that they were drawn from as the true ones would.
    shares, informative = (
        skill[:, :3] / skill[:, :3].sum(axis=2, keepdims=True),
        block.contests.reliability[:3],
    )
    usual = informative * (shares**2).sum(axis=2) + (1 - informative) / 4
    assert_mean((np.take_along_axis(shares, winners, 2)[:, :, 0] - usual)[None, 100:], 0)


def test_reseating_alone_gives_the_posterior():
    """Without the skill update to hide a fault, skills come only from the opening of clusters."""
    data, contests = every_kind()
    rows, model, steps = [1, 4, 7], rs.Wand(0.9, **PRIORS), 20_000
    data = data.take(np.array(rows))
    sampler = make_sampler(model, data, 0, 1)
    state = sampler.start(0)
    block = sampler.block(sampler.observe(data, 0), 0, state)
    alpha, labels, skill = np.zeros(steps), np.zeros((steps, 3), int), np.zeros((steps, 3, 4))
    for step in range(steps):
        block.update(state, step)
        labels[step] = block.members.label
        alpha[step], skill[step] = state["concentration"][0], state["skill"][labels[step]]
    drawn = prior(model, 3, 4, 400_000, np.random.default_rng(1))
    each = [
        0.9 * likelihood(contests[row], drawn[2][:, j]) + 0.1 * likelihood(contests[row], np.ones(4))
        for j, row in enumerate(rows)
    ]
    expected = np.average(features(*drawn), axis=0, weights=np.prod(each, axis=0))
    assert_mean(features(alpha, labels, skill)[None, 100:], expected)


@pytest.mark.parametrize(
    ("reliability", "rankers", "items"), [(0.8, True, True), (0.8, False, True), (1, False, False)]
)
def test_fit_matches_the_weighted_prior(reliability, rankers, items):
    data, contests = every_kind()
    model = rs.Wand(reliability, cluster_rankers=rankers, cluster_items=items, **PRIORS | {"skill_shape": 2})
    rows = np.repeat(np.arange(data.n_rows), data.entries.count)
    alpha, labels, skill = prior(model, len(rows), 4, 150_000, np.random.default_rng(2))
    informed = np.column_stack(
        [reliability * likelihood(contests[r], skill[:, j]) for j, r in enumerate(rows)]
    )
    each = informed + [(1 - reliability) * likelihood(contests[row], np.ones(4)) for row in rows]
    weights, shares = each.prod(axis=1), skill / skill.sum(axis=2, keepdims=True)
    weights /= weights.sum()
    assert 1 / (weights**2).sum() > 10_000

    fit = model.fit(data, chains=2, warmup=20, draws=1500, seed=1, progress=False)
    assert_mean(fit.draws["log_likelihood"], weights @ np.log(each).sum(axis=1))
    overall = dict(fit.tables["overall"].select("item", "score").rows())
    np.testing.assert_allclose([overall[item] for item in ITEMS], weights @ shares.mean(axis=1), atol=0.01)
    if reliability < 1:
        quality = weights @ (informed / each)
        assert_mean(fit.draws["informative"], quality.mean())
        np.testing.assert_allclose(fit.rankers()["quality"].to_numpy()[rows], quality, atol=0.02)
    if rankers:
        assert_mean(fit.draws["n_clusters"], weights @ distinct(labels))
        assert_mean(fit.draws["concentration"], weights @ alpha)
        first = np.searchsorted(rows, np.arange(data.n_rows))
        together = [weights @ (labels[:, a] == labels[:, b]) for a, b in itertools.product(first, first)]
        np.testing.assert_allclose(fit.tables["coclustering"]["probability"], together, atol=0.08)
    else:
        assert_mean(fit.draws["skill"][:, :, 0], weights @ shares[:, 0])
    if items and not rankers:
        assert_mean(fit.draws["n_tiers"][:, :, 0], weights @ distinct(skill[:, 0]))

    # The ranker with the top of a subset, d before a and b, never saw c.
    asked = {"ranker": ["top of subset"] * 3, "item_a": list("dac"), "item_b": list("abd")}
    j = int(np.searchsorted(rows, 4))
    own = np.where(
        np.random.default_rng(3).random((len(weights), 1)) < (informed / each)[:, [j]], skill[:, j], 1
    )
    expected = [1, weights @ (own[:, 0] / own[:, :2].sum(axis=1)), weights @ (own[:, 2] / own.sum(axis=1))]
    np.testing.assert_allclose(fit.predict(asked, samples=6000)["probability"], expected, atol=0.035)


def test_likelihood_matches_the_formula_for_every_kind():
    (data, contests), skill = every_kind(), np.array([0.3, 2.0, 0.01, 1.1])
    made = make_contests(data, np.full(data.n_rows, 0.6))
    for row, own in enumerate(contests):
        informed, random = 0.6 * likelihood(own, skill), 0.4 * likelihood(own, np.ones(4))
        log_ratio, chance = weigh(made, row, skill)
        assert log_ratio + made.log_uniform[row] == pytest.approx(np.log(informed + random))
        assert chance == pytest.approx(informed / (informed + random))


@pytest.mark.parametrize("reliability", [0.9, 1])
def test_long_lists_do_not_overflow(reliability):
    """The likelihood ratios between two opposite clusters are far beyond the range of a float."""
    skill = np.geomspace(1, 1e-5, 800)
    truth = rs.Wand(1).simulate(12, 800, seed=1, skill=[skill, skill[::-1]])
    sampler = make_sampler(rs.Wand(reliability), truth.data, 0, 1)
    chain = Chains(sampler, truth.data, 0, {0: sampler.start(0)})
    scalars = chain.advance(0, np.arange(60))[0]["scalars"]
    assert np.isfinite(scalars).all() and scalars[-1, 2] == 12
    labels = chain.blocks[0].members.label
    assert len(set(zip(labels, truth.clusters, strict=True))) == len(set(labels))


def test_a_huge_count_gives_the_beta_posterior():
    """With two items the share of the first is Beta(1 + wins, 1 + losses)."""
    data = rs.Rankings.from_pairs(
        {"winner": ["a", "b"], "loser": ["b", "a"], "count": [900_000_000, 100_000_000]}
    )
    fit = rs.Wand(1, cluster_rankers=False, cluster_items=False).fit(
        data, 2, 20, 1000, seed=1, progress=False
    )
    scores = (fit.draws["skill"][:, :, 0, data.items.index("a")] - 0.9) / np.sqrt(0.09 / 1e9)
    assert_mean(np.stack([scores, scores**2], axis=2), [0, 1])


def test_roskam(public_data):
    fit = rs.Wand().fit(rs.read(public_data / "roskam.csv"), draws=2000, warmup=100, seed=1, progress=False)
    assert not fit.warnings
    counts = dict(fit.tables["cluster_counts"].rows())
    np.testing.assert_allclose([counts[k] for k in (2, 3, 4, 5)], [0.44, 0.32, 0.15, 0.06], atol=0.03)
    tiers = fit.tables["tiers"].group_by("cluster", "tier", maintain_order=True).agg(pl.col("item").sort())
    assert [" ".join(tier) for tier in tiers["item"]] == [
        *("EXP MAT", "IND PHY TST", "CLI EDU SOC", "CUL"),
        *("CLI EDU MAT SOC", "CUL EXP IND TST", "PHY"),
    ]
