"""The coarse model, and the starts that are searched on it."""

import itertools
from unittest import mock

import numpy as np
import pytest
from scipy.special import gammaln, logsumexp, softmax

import raysamplers as rs
from raysamplers.data.rows import with_counts
from raysamplers.engine.session import local_session
from raysamplers.families.mallows import likelihood, setup
from raysamplers.families.mallows.coarse import model, search
from raysamplers.families.mallows.coarse.model import ALPHAS, BANDS, KNOTS
from raysamplers.families.mallows.sampler import new_clusters
from raysamplers.families.mallows.spec import make_spec
from raysamplers.kernels.jit import kernel
from raysamplers.kernels.rng import new_stream
from tests.checks import assert_mean

LEVEL = 90  # an alpha of 3.6


def ratings(rankers, items, size, clusters=1, **truth):
    return rs.Mallows(clusters=clusters).simulate(rankers, items, kind="ratings", size=size, seed=1, **truth)


def problem_of(data, psi=10):
    return model.new_problem(data.entries, 1.0, 0.1, psi)


@kernel
def cut_all(problem, chance, law, out):
    for ranker in range(len(problem.first_tier) - 1):
        model.cut(problem, ranker, chance, law, out, np.zeros((2, BANDS), np.float32))


def tier_likelihoods(problem, chance, level=LEVEL):
    out = np.zeros((len(problem.first_entry) - 1, BANDS), np.float32)
    cut_all(problem, chance.astype(np.float32), problem.below[level], out)
    return out


def by_entry(problem, values):
    return np.repeat(values, np.diff(problem.first_entry), axis=0)


@pytest.mark.parametrize("level", [40, LEVEL, 120])
def test_positions_have_nearly_the_law_of_exact_draws(level):
    n, size = 128, 2000
    ranks = rs.Mallows().simulate(size, n, alpha=ALPHAS[level], rho=np.arange(1, n + 1), seed=1).rankings
    early = ranks.reshape(size, 1, BANDS, -1) <= np.arange(0, n + 1, n // KNOTS)[:, None, None]
    np.testing.assert_allclose(early.mean(axis=(0, 3)), model.position_laws()[level], atol=0.02)


def test_each_tier_expects_as_many_items_as_it_has():
    rated = [("u", "a", 5), ("u", "b", 3), ("u", "c", 3), ("v", "d", 1), ("w", "a", 1), ("w", "d", 1)]
    data = rs.Rankings.concat(
        [
            rs.Rankings.from_ratings(rated),
            rs.Rankings.from_orders({"x": [], "y": list("dcab")}, list("abcd"), "unseen"),
        ]
    )
    problem, entries = problem_of(data), data.entries
    chance, law = np.random.default_rng(0).dirichlet(np.full(BANDS, 0.3), 4), model.position_laws()[LEVEL]
    expected = []
    for begin, end in itertools.pairwise(entries.start):
        sizes = np.unique(entries.place[begin:end], return_counts=True)[1]
        cuts = np.interp(
            np.append(0, sizes.cumsum()), law @ chance[entries.item[begin:end]].sum(axis=0), range(KNOTS + 1)
        )
        below = np.array([np.interp(cuts, range(KNOTS + 1), band) for band in law.T]).T
        expected += list(np.diff(below, axis=0) * (end - begin) / sizes[:, None])
    np.testing.assert_allclose(tier_likelihoods(problem, chance), expected, atol=1e-4)


def test_a_ranker_prefers_a_consensus_as_under_the_exact_likelihood():
    n, simulated = 64, ratings(100, 64, 20, alpha=ALPHAS[LEVEL])
    data, rho, coarse, exact = simulated.data, simulated.parameters["rho"][0] - 1, [], []
    with local_session(1) as session:
        sampler = setup.make_sampler(rs.Mallows(), data, 0, session)[0]
    problem, units = problem_of(data), sampler.observe(data, 0)
    for noise in (0, 10, 30):
        moved = (rho + np.random.default_rng(0).normal(0, noise, n)).argsort().argsort()
        chance = np.eye(BANDS)[moved * BANDS // n]
        each = by_entry(problem, tier_likelihoods(problem, chance)) * chance[problem.item]
        coarse.append(np.log(each.sum(axis=1)).sum())
        at = new_clusters(sampler.curve, moved[None], ALPHAS[[LEVEL]], np.ones(1), 0.1)
        exact.append(likelihood.log_likelihood(sampler.spec, units, at, 1, 300, 8)[0])
    assert np.diff(exact).max() < -20
    np.testing.assert_allclose(np.diff(coarse), np.diff(exact), rtol=0.15)


@kernel
def drawn(problem, state, labels, masses):
    (chance, tiers, tilt), label, count = state.clusters, state.label, len(state.level)
    sizes, logits, room = np.zeros(count), np.zeros(count), np.zeros(BANDS, np.float32)
    for ranker in range(len(label)):
        sizes[label[ranker]] += 1
    for k in range(len(labels)):
        for c in range(count * (k % model.PERIOD == 0)):
            masses[k] += model.gather(problem, label, c, tilt[c], tiers[c], chance[c])
        for ranker in range(len(label)):
            labels[k, ranker] = label[ranker]
            model.draw_label(problem, state, ranker, sizes, logits, room)


@pytest.mark.parametrize("levels", [(60, 80), (110, 125)], ids=["weak", "strong"])
def test_labels_are_drawn_with_the_bands_summed_out(levels):
    data, psi = ratings(5, 8, 6, clusters=2, alpha=4).data, 2.0
    problem, every = problem_of(data, psi), np.array(list(itertools.product(range(2), repeat=5)))
    state = model.new_state(problem, 8, every[5], np.array(levels), new_stream(1))
    state.clusters.likelihood[:2] = [
        tier_likelihoods(problem, state.clusters.chance[0], one) for one in levels
    ]
    logs = np.zeros((2, 5, 8, BANDS))
    logs[:, np.arange(5).repeat(6), problem.item] = [
        np.log(by_entry(problem, own)) for own in state.clusters.likelihood[:2]
    ]
    members = every[:, None] == np.arange(2)[:, None]
    summed = logsumexp(np.einsum("zcr,crib->zcib", members, logs), axis=3, b=1 / BANDS).sum(axis=(1, 2))
    labels, masses = np.zeros((40_000, 5), np.int64), np.zeros(40_000)
    drawn(problem, state, labels, masses)
    found = labels @ 2 ** np.arange(4, -1, -1)
    np.testing.assert_allclose(masses[:: model.PERIOD], summed[found[:: model.PERIOD]], atol=1e-3)
    assert_mean(
        found[None, :, None] == np.arange(32),
        softmax(summed + gammaln(members.sum(axis=2) + psi).sum(axis=1)),
    )


def test_the_bands_of_a_large_cluster_stay_right_while_members_leave():
    problem, label = problem_of(ratings(600, 32, 16, alpha=ALPHAS[LEVEL]).data, 1000), np.arange(600) % 6 == 0
    state = model.new_state(problem, 32, label, np.full(2, LEVEL), new_stream(1))
    state.clusters.likelihood[:2] = tier_likelihoods(problem, state.clusters.chance[0])
    drawn(problem, state, np.zeros((model.PERIOD, 600), np.int64), np.zeros(model.PERIOD))
    assert state.label.sum() > 200
    logs = np.zeros((600, 32, BANDS))
    logs[np.arange(600).repeat(16), problem.item] = np.log(by_entry(problem, state.clusters.likelihood[0]))
    expected = softmax(logs[state.label == 0].sum(axis=0), axis=1)
    np.testing.assert_allclose(state.clusters.chance[0], expected, atol=1e-3)


def starts(fitted, data, chains=4):
    with local_session(1) as session:
        return setup.prepare(fitted, data, 1000, session, chains, False).sampler.starts


def likeness(rho, truth):
    """(true cluster): the highest correlation of its consensus with a start's."""
    return np.corrcoef(truth, rho)[: len(truth), len(truth) :].max(axis=1)


@pytest.mark.parametrize("distance", ["footrule", "kendall"])
def test_every_start_has_the_planted_groups(distance):
    fitted = rs.Mallows(distance, 4)
    planted = fitted.simulate(240, 32, kind="ratings", size=12, alpha=6, tau=[0.55, 0.2, 0.15, 0.1], seed=1)
    for start in starts(fitted, planted.data):
        assert likeness(start["rho"], planted.parameters["rho"]).min() > 0.8


def test_map_sets_out_from_the_planted_groups():
    planted = ratings(100, 32, 12, clusters=2, alpha=6)
    stopped = mock.patch("raysamplers.families.mallows.search._run_starts", side_effect=InterruptedError)
    with stopped as run, pytest.raises(InterruptedError):
        rs.Mallows(clusters=2).map(planted.data, starts=3, seed=1, progress=False)
    given = run.call_args.args[1]
    assert [likeness(start["rho"], planted.parameters["rho"]).min() > 0.8 for start in given] == [True] * 3


def test_many_rankers_are_searched_on_a_sample(monkeypatch):
    monkeypatch.setattr(search, "_MOST_TERMS", 4000)
    planted = ratings(100, 32, 12, clusters=2, alpha=6)
    for start in starts(rs.Mallows(clusters=2), with_counts(planted.data, np.full(100, 20))):
        assert likeness(start["rho"], planted.parameters["rho"]).min() > 0.8


def test_groupings_of_equal_mass_each_get_a_chain():
    """Three camps are images of one another under a rotation of the items, so any two may share a cluster."""
    one, n = ratings(40, 48, 16, alpha=8), 48
    entries, stars = one.data.entries, 20 - one.data.entries.place
    rated = [
        (f"{camp}-{entry // 16}", f"{(item + 16 * camp) % n:02}", int(stars[entry]))
        for camp in range(3)
        for entry, item in enumerate(entries.item)
    ]
    data = rs.Rankings.from_ratings(rated, [f"{item:02}" for item in range(n)])
    truth = [np.roll(one.parameters["rho"][0], 16 * camp) for camp in range(3)]
    alone = {likeness(start["rho"], truth).argmax() for start in starts(rs.Mallows(clusters=2), data)}
    assert len(alone) > 1


@pytest.mark.parametrize(("items", "alpha", "turns"), [(100, 2, False), (32, 8, True)])
def test_many_items_are_tempered_only_on_request(items, alpha, turns):
    data, fitted = ratings(100, items, 16, clusters=2, alpha=alpha).data, rs.Mallows(clusters=2)
    with local_session(1) as session:
        assert fitted.prepare(data, 1000, session, 1).sampler.temperable == turns
        assert fitted.prepare_tempered(data, 1000, session, 1).sampler.temperable


def test_a_rival_comes_before_another_find_of_the_best_and_a_poor_mode_last():
    same, other = np.eye(2)[:, [0, 0, 1, 1]], np.eye(2)[:, [0, 1, 0, 1]]
    found = [(-1, same[::-1]), (-30, other), (0, same), (-8, other), (-2, same)]
    chosen = search.spread([search.Mode(mass, shares, None, None) for mass, shares in found], 5)
    assert [mode.mass for mode in chosen] == [0, -8, -1, -2, -30]


@pytest.mark.parametrize(
    ("options", "rankers", "items", "kind", "size", "suits"),
    [
        ({}, 100, 32, "ratings", 8, True),
        ({}, 100, 32, "subset", 8, True),
        ({}, 99, 32, "ratings", 8, False),
        ({}, 100, 32, "ratings", 7, False),
        ({}, 100, 32, "top", 8, False),
        ({}, 100, 32, "pairs", 8, False),
        ({"distance": "cayley"}, 100, 32, "ratings", 8, False),
    ],
)
def test_which_fits_it_serves(options, rankers, items, kind, size, suits):
    data = rs.Mallows().simulate(rankers, items, kind=kind, size=size, seed=1).data
    assert search.suits(make_spec(rs.Mallows(clusters=2, **options), data, 1000), data) == suits
