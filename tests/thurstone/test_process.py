"""The `summed` route for `mixture=True`, against exact posteriors."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import fft, special

import raysamplers as rs
from raysamplers.engine.contract import Job
from raysamplers.families.shared.routes import forced
from raysamplers.families.thurstone import downsets, process, routes, setup, trajectories
from raysamplers.kernels.jit import loop
from tests import naive
from tests.checks import assert_mean, assert_same_draws
from tests.thurstone import oracle
from tests.thurstone.conftest import cases
from tests.thurstone.test_clusters import CAMPS, QUIET, route_of

RUN = {"chains": 1, "warmup": 200, "draws": 2500, **QUIET}


def summed(data, **options):
    with forced("summed"):
        return rs.Thurstone(mixture=True, **options).fit(data, **RUN)


def over_clusters(fit, power):
    """Each draw's sums over its clusters of the share of the rankers times a power of the scores."""
    size, score = fit.results.arrays["size"], fit.results.arrays["score"]
    each = size[:, None] / fit.data.n_rankers * (score - score.mean(axis=1, keepdims=True)) ** power
    counts = fit.draws["n_clusters"].ravel().astype(int)
    return np.add.reduceat(each, counts.cumsum() - counts)[None]


@pytest.mark.parametrize(("case", "most"), [("complete", 30), ("subsets", 3)])
def test_few_answers_match_enumeration(tiny, case, most):
    data = tiny[case]
    fit = summed(data, max_clusters=most, **oracle.PRIORS, **oracle.CONCENTRATION)
    exact, counts = oracle.posterior(data, mixture=True, most=most), np.arange(1, data.n_rankers + 1)
    assert_mean(fit.draws["n_clusters"][..., None] == counts, exact.n_clusters, "count")
    assert_mean(fit.draws["concentration"], exact.concentration, "concentration")
    assert_mean(fit.draws["item_sd"], exact.item_sd, "item_sd")
    assert_mean(over_clusters(fit, 1), exact.score, "score")
    assert_mean(over_clusters(fit, 2), exact.square, "square")
    raw = {name: values[0] for name, values in fit._checkpoint[0].draws.items()}
    sampler = routes.Problem(fit.model, data, 0, SimpleNamespace(seed=1), 1, False).summing.sampler
    labels = sampler.labelled(raw, data.entries.count, 1)[0]["witnessed"][None]
    assert_mean(labels[..., None] == labels[:, :, None], exact.together, "together")


def two_item_posterior(wins, losses, concentration, most):
    """The law of the number of clusters, and the rankers' mean squared score, at an `item_sd` of 1.

    A partition's mass is a product over its clusters, so the sum over all of them is a power of a convolution.
    """
    won, lost, x = np.arange(wins + 1)[:, None], np.arange(losses + 1), np.linspace(-7, 7, 1401)
    size, prior = won + lost, special.softmax(-0.5 * x * x)
    first, second = special.ndtr(x) ** won, special.ndtr(-x)[:, None] ** lost
    ways = special.comb(size, won) / np.maximum(size, 1) * (size > 0)
    cluster, square = ways * ((first * prior) @ second), ways * size * ((first * prior * x * x / 2) @ second)
    shape, power, masses, squares = (2 * wins + 2, 2 * losses + 2), 1.0 * (size == 0), [], []
    for used in range(1, most + 1):
        factor = concentration**used / special.factorial(used)
        squares.append(factor * used * (power * square[::-1, ::-1]).sum() / (wins + losses))
        power = fft.irfft2(fft.rfft2(power, shape) * fft.rfft2(cluster, shape))[: wins + 1, : losses + 1]
        masses.append(factor * power[-1, -1])
    return np.array(masses) / sum(masses), sum(squares) / sum(masses)


@pytest.mark.parametrize(("concentration", "blocks"), [(0.5, 8), (1.5, 1)])
def test_many_answers_match_a_sum_over_all_partitions(concentration, blocks, monkeypatch):
    monkeypatch.setattr(trajectories, "MOST_BLOCKS", blocks)  # with one, some clusters sit out a trajectory
    fixed = {"item_df": 1e6, "concentration_shape": 1e6 * concentration, "concentration_rate": 1e6}
    fit = summed(rs.Rankings.from_orders([list("ab"), list("ba")], counts=[600, 200]), **fixed)
    law, square = two_item_posterior(600, 200, concentration, 30)
    counts = np.arange(1, 31)
    assert_mean(fit.draws["n_clusters"], law @ counts, "count")
    assert_mean(fit.draws["n_clusters"].astype(float) ** 2, law @ counts**2, "its square")
    assert_mean(over_clusters(fit, 2), square, "square")
    assert fit._checkpoint[0].parameters[0]["log_step"] > np.log(0.3)  # a wrong force would shorten it


@loop
def fill_block(sets, grid, block, counts, gradient):
    downsets.fill_roughly(sets, grid, block)
    downsets.fill_gradient(sets, grid, block, counts, gradient)


@pytest.mark.parametrize("case", ["complete", "top and ties", "subsets", "grouped", "ratings", "pairs"])
def test_the_rough_grid_gives_probabilities_and_their_gradients(case):
    data, rng = cases()[case], np.random.default_rng(1)
    sets, allowed = downsets.down_sets(data), [naive.violations(data, row) == 0 for row in range(data.n_rows)]
    grid, gradient = downsets.new_grid(sets, 4, data.n_rows, 2), np.zeros((4, downsets.LANES))
    score = grid.score[downsets.LANES :] = rng.normal(size=(downsets.LANES, 4))

    def exact(score):
        return np.array(allowed) @ oracle.ranking_chances(score, step=0.1).T

    counts = exact(score) * rng.random((data.n_rows, downsets.LANES))
    fill_block(sets, grid, 1, counts, gradient)
    slopes = [(counts * np.log(exact(score + h) / exact(score - h))).sum(axis=0) for h in 0.01 * np.eye(4)]
    np.testing.assert_allclose(grid.chances[1], exact(score), atol=2e-4)
    np.testing.assert_allclose(gradient, np.array(slopes) / 0.02, atol=1e-3)


@pytest.fixture(scope="module")
def camps():
    return rs.Thurstone(clusters=2).simulate(1200, 4, kind="counts", score=CAMPS, tau=[0.7, 0.3], seed=1).data


def test_a_fit_finds_the_camps_and_resumes(camps, tmp_path):
    model, run = rs.Thurstone(mixture=True), {"chains": 2, "warmup": 100, **QUIET}
    model.fit(camps, out=tmp_path, draws=30, **run)
    fit = rs.resume(tmp_path, draws=100, backend="threads", progress=False)
    assert fit.details["route"] == "summed"
    assert_same_draws(fit, model.fit(camps, draws=100, shards=2, **run))
    np.testing.assert_allclose(fit.draws["tau"].mean(axis=(0, 1)), [0.7, 0.3], atol=0.06)
    np.testing.assert_allclose(fit.draws["score"].mean(axis=(0, 1)), CAMPS, atol=0.4)
    assert np.isfinite(fit.log_likelihood(2)).all()


def test_a_run_of_the_latent_route_goes_on(camps, tmp_path, monkeypatch):
    with forced("latent"), monkeypatch.context() as earlier:
        earlier.setattr(rs.Thurstone, "revision", 5)
        old = rs.Thurstone(mixture=True).fit(camps, out=tmp_path, **RUN | {"warmup": 100, "draws": 20})
    fit = rs.resume(tmp_path, draws=60, backend="threads", progress=False)
    assert fit.details["route"] == "summed"
    np.testing.assert_array_equal(fit.draws["n_clusters"][:, :20], old.draws["n_clusters"])
    np.testing.assert_allclose(fit.draws["score"].mean(axis=(0, 1))[0], CAMPS[0], atol=0.4)


def test_the_route_changes_at_its_thresholds(monkeypatch):
    def route(count, items="abcd", **options):
        data = rs.Rankings.from_orders([["a"]], list(items), counts=[count])
        return route_of(data, mixture=True, **options)

    monkeypatch.setattr(setup, "prepare", lambda *given: Job(None, None))
    assert (
        route_of(rs.Rankings.from_orders([list("abcd"), list("dcab")], counts=[900, 300]), mixture=True)
        == "latent"
    )
    monkeypatch.setattr(process, "pilot", lambda job: routes.WIDEST_GAP)
    assert (route(1000), route(999), route(1000, weights=True)) == ("summed", "latent", "latent")
    terms = downsets.down_sets(rs.Rankings.from_orders([["a"]], list("abcdefg"))).terms
    enough = routes.RANKERS_A_TERM * terms
    assert (route(enough, "abcdefg"), route(enough - 1, "abcdefg")) == ("summed", "latent")
    for most, expected in ((terms, "summed"), (terms - 1, "latent")):
        monkeypatch.setattr(routes, "MOST_TRAVELLED", most)
        assert route(enough, "abcdefg") == expected
    monkeypatch.setattr(process, "pilot", lambda job: 1.01 * routes.WIDEST_GAP)
    assert route(1000) == "latent"
