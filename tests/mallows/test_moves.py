"""Moves that only larger problems reach, the likelihood, simulation and prediction, against known answers."""

import itertools

import numpy as np
import pytest
from scipy.special import softmax

import raysamplers as rs
from raysamplers.engine.session import local_session
from raysamplers.families.mallows import likelihood, resident, setup
from raysamplers.families.mallows import sampler as samplers
from raysamplers.families.mallows.augment import interleave_mentioned
from raysamplers.families.mallows.misfit import misfits
from raysamplers.families.mallows.sampler import new_clusters
from raysamplers.families.mallows.state import new_scratch
from raysamplers.kernels.constraints import new_classes
from raysamplers.kernels.jit import kernel
from tests import naive
from tests.checks import assert_mean, assert_same_draws
from tests.mallows import enumeration


def at_fixed(model, data, rho, alpha, tau=(1.0,), mistake=0.2):
    with local_session(1) as session:
        sampler, rows, _ = setup.make_sampler(model, data, 0, session)
    return (
        sampler,
        sampler.observe(rows, 0),
        new_clusters(sampler.curve, np.array(rho), np.array(alpha), np.array(tau), mistake),
    )


def mean_distance(distance, n, alpha):
    low, high = rs.log_partition(n, [alpha - 1e-4, alpha + 1e-4], distance).values
    return (low - high) / 2e-4 * n


@pytest.mark.parametrize("kind", ["top", "ratings", "pairs"])
@pytest.mark.parametrize(
    ("distance", "n", "alpha"),
    [("footrule", 60, 6), ("kendall", 60, 8), ("hamming", 40, 80), ("spearman", 20, 1), ("footrule", 30, 6)],
)
def test_latent_rankings_keep_the_law_that_made_the_data(distance, n, alpha, kind):
    """Data from the model, completed under the true parameters, must again be a sample from the model."""
    model, size = rs.Mallows(distance), 3 if kind == "top" else 8
    data = model.simulate(800, n, kind=kind, size=size, alpha=alpha, seed=1).data
    sampler, units, parameters = at_fixed(model, data, [range(n)], [alpha])
    block = sampler.block(units, 0, parameters)
    for sweep in range(60):
        block.update(parameters, sweep)
    found = [
        rs.distance(ranking + 1, np.arange(1, n + 1), distance) for ranking in block.state["latent_ranking"]
    ]
    assert_mean(np.random.default_rng(0).permutation(found)[None], mean_distance(distance, n, alpha))


@pytest.mark.parametrize("distance", naive.DISTANCES)
def test_simulation_follows_the_model(distance):
    model, rho = rs.Mallows(distance), [2, 4, 1, 3]
    rankings = model.simulate(20_000, 4, alpha=3, rho=rho, seed=1).rankings - 1
    every = naive.permutations(4)
    law = enumeration.ranking_law(model, 4, [3])[0, every.tolist().index([1, 3, 0, 2])]
    assert_mean((rankings[:, None] == every).all(axis=2)[None], law)


@pytest.mark.parametrize(
    ("distance", "n", "alpha"), [("footrule", 500, 5), ("ulam", 25, 50), ("spearman", 20, 0.5)]
)
def test_simulation_with_many_items(distance, n, alpha):
    rankings = rs.Mallows(distance).simulate(1000, n, alpha=alpha, seed=1).rankings
    assert_mean(
        [[rs.distance(ranking, np.arange(1, n + 1), distance) for ranking in rankings]],
        mean_distance(distance, n, alpha),
    )


@pytest.mark.parametrize("kind", ["complete", "top", "gaps", "subset", "ties", "pairs", "ratings"])
def test_simulated_answers_agree_with_their_rankings(kind):
    made = rs.Mallows(clusters=2).simulate(30, 5, kind=kind, tau=[0.7, 0.3], seed=1)
    index = [naive.permutations(5).tolist().index(list(ranking - 1)) for ranking in made.rankings]
    assert [naive.violations(made.data, row)[at] for row, at in enumerate(index)] == [0] * 30


@pytest.mark.parametrize("mistakes", [False, True])
@pytest.mark.parametrize("distance", ["footrule", "kendall", "ulam"])
def test_the_likelihood_equals_enumeration(distance, mistakes):
    model, every = rs.Mallows(distance, clusters=2, mistakes=mistakes), naive.permutations(5)
    law = enumeration.ranking_law(model, 5, [2, 5])
    for kind, data in enumeration.samples(5).items():
        sampler, units, parameters = at_fixed(model, data, every[[7, 100]], [2, 5], [0.3, 0.7])
        value, error = likelihood.log_likelihood(sampler.spec, units, parameters, 1, 20, 400)
        rows = (0.3 * law[0, 7] + 0.7 * law[1, 100]) @ enumeration.answer_law(data, 0.2 * mistakes)
        assert value == pytest.approx(data.entries.count @ np.log(rows), abs=1e-4 + 6 * error), kind
        assert error < 0.1


def test_misfit_counts_implied_preferences():
    every = naive.permutations(5)
    for kind in ("complete", "top-k", "subset", "groups", "ratings", "pairs"):
        data = enumeration.samples(5)[kind]
        for row, found in enumerate(misfits(data.entries, every[[77]], True, new_classes(5))[:, 0]):
            allowed = every[naive.violations(data, row) == 0]
            implied = [
                (a, b)
                for a, b in itertools.permutations(range(5), 2)
                if (allowed[:, a] < allowed[:, b]).all()
            ]
            assert found == sum(every[77, a] > every[77, b] for a, b in implied), kind


@pytest.mark.parametrize("kind", ["mixed", "ratings", "top-k"])
def test_predictions_equal_enumeration(kind):
    model, data = rs.Mallows(alpha_shape=2.0, alpha_rate=0.5), enumeration.samples(5)[kind]
    posterior, _, alphas = enumeration.one_cluster(model, data)
    law, answers, every = (
        enumeration.ranking_law(model, 5, alphas),
        enumeration.answer_law(data),
        naive.permutations(5),
    )
    expected = np.einsum(
        "acj,acr,rj->jr", posterior[0, :, :, None] / (law @ answers), law, answers, optimize=True
    )
    fit = model.fit(data, draws=5000, seed=1, progress=False)
    asked = list(itertools.product(range(data.n_rows), range(5), range(5)))
    pairs = [(data.rankers[row], data.items[a], data.items[b]) for row, a, b in asked if a < b]
    exact = [expected[row] @ (every[:, a] < every[:, b]) for row, a, b in asked if a < b]
    # 40,000 samples under 10,000 draws have a standard error of 0.005 at most.
    np.testing.assert_allclose(fit.predict(pairs, samples=40_000)["probability"], exact, atol=0.02)
    np.testing.assert_allclose(fit.predict(pairs, data=data, samples=40_000)["probability"], exact, atol=0.02)


@pytest.mark.parametrize("tilt", [0.0, 0.4])
@pytest.mark.parametrize("kind", ["top-k", "mixed"])
def test_a_mixtures_predictions_equal_enumeration_under_its_draws(kind, tilt):
    """With a tilt, a user's grid of log Z changes which cluster a ranker is likely to be in."""
    data, every, grid = (
        enumeration.samples(4)[kind],
        naive.permutations(4),
        rs.log_partition(4, np.linspace(0.1, 30, 60)),
    )
    grid.values[:] += tilt * grid.alphas
    model = rs.Mallows(clusters=2, normalizer=grid if tilt else None)
    fit = model.fit(data, chains=1, warmup=0, draws=1, seed=1, progress=False)
    alpha, tau, orders = np.array([1.0, 6.0]), np.array([0.4, 0.6]), [3, 20]
    fit.draws["alpha"][:], fit.draws["tau"][:], fit.draws["rho"][:] = alpha, tau, every[orders] + 1
    law = (tau * np.exp(-tilt * alpha)) @ enumeration.ranking_law(model, 4, alpha)[[0, 1], orders]
    expected = law * enumeration.answer_law(data).T
    asked = [(row, a, b) for row in range(data.n_rows) for a, b in itertools.combinations(range(4), 2)]
    exact = [expected[row] @ (every[:, a] < every[:, b]) / expected[row].sum() for row, a, b in asked]
    pairs = [(data.rankers[row], data.items[a], data.items[b]) for row, a, b in asked]
    # 40,000 nearly independent samples have a standard error of about 0.004.
    np.testing.assert_allclose(fit.predict(pairs, samples=40_000)["probability"], exact, atol=0.02)


def test_covariates_are_said_to_be_ignored():
    data = enumeration.samples(4)["complete"].with_covariates({"item": list("abcd"), "price": [1, 2, 3, 4]})
    for result in (
        rs.Mallows().fit(data, draws=10, seed=1, progress=False),
        rs.Mallows().map(data, progress=False, seed=1),
    ):
        assert "The Mallows model ignores the covariates; Thurstone uses them." in result.notes


@kernel
def interleavings(metric, relative, rate, work, out):
    for step in range(len(out)):
        interleave_mentioned(metric, relative, rate, work)
        out[step] = relative


@pytest.mark.parametrize("distance", naive.DISTANCES[:4])
@pytest.mark.parametrize("rate", [0.1, 1.0, 30.0], ids=["weak", "firm", "in windows"])
def test_interleaving_draws_from_all_rankings_that_keep_both_orders(distance, rate):
    mentioned, others = [7, 1, 8, 4], [2, 0, 9, 3, 6, 5]
    every = []
    for places in itertools.combinations(range(10), 4):
        own, rest = iter(mentioned), iter(others)
        every.append([next(own if p in places else rest) for p in range(10)])
    law = softmax([-rate * naive.distance(relative, list(range(10)), distance) for relative in every])
    work, drawn = new_scratch(10, 1, 0), np.zeros((20_000, 10), np.int16)
    work.class_of_rank[mentioned] = 1
    start = np.array(every[law.argmax()], np.int16)
    interleavings(naive.DISTANCES.index(distance), start, rate, work, drawn)
    assert_mean((drawn[:, None] == np.array(every)).all(axis=2)[None], law)


@pytest.mark.parametrize("distance", ["footrule", "kendall"])
@pytest.mark.parametrize(
    ("kind", "n", "rankers"), [("complete", 7, 1100), ("complete", 17, 70), ("pairs", 9, 131)]
)
def test_the_tables_equal_a_plain_count_of_the_members(distance, kind, n, rankers):
    model = rs.Mallows(distance, clusters=3)
    data = model.simulate(rankers, n, kind=kind, alpha=1, seed=1).data
    rho = [np.roll(np.arange(n), c) for c in range(3)]
    sampler, units, parameters = at_fixed(model, data, rho, [1.0, 2.0, 0.5], [0.3, 0.3, 0.4])
    block = sampler.block(units, 0, parameters)
    for sweep in (2, 3, 4):
        block.update(parameters, sweep)
        statistics, expected = block.members.statistics, np.zeros((3, n, n))
        for ranking, weights in zip(statistics.rankings, statistics.weights.T, strict=True):
            own = ranking[:, None] < ranking if distance == "kendall" else ranking[:, None] == np.arange(n)
            expected += weights[:, None, None] * own
        np.testing.assert_array_equal(statistics.table, expected)
        assert statistics.size.sum() == rankers and statistics.size.min() > 0


@pytest.mark.parametrize("distance", ["footrule", "kendall"])
@pytest.mark.parametrize(("kind", "rankers"), [("pairs", 150), ("subset", 30)])
def test_resident_lanes_change_no_draw(distance, kind, rankers, monkeypatch):
    model = rs.Mallows(distance)
    parts = [
        model.simulate(count, 14, kind=own, alpha=2, seed=1).data
        for own, count in ((kind, rankers), ("complete", 3))
    ]
    enumeration.always_impute(monkeypatch)
    run = {"chains": 1, "warmup": 20, "draws": 60, "seed": 1, "progress": False, "backend": "threads"}
    made, new = [], samplers.new_resident
    monkeypatch.setattr(samplers, "new_resident", lambda *given: made.append(new(*given)) or made[-1])
    quick = model.fit(rs.Rankings.concat(parts), **run)
    assert made and all(map(len, made))
    monkeypatch.setattr(resident, "_MOST_RANKS", 0)
    assert_same_draws(quick, model.fit(quick.data, **run))
