"""The samplers that sum the latent rankings out, against enumeration."""

import numpy as np
import pytest
from scipy.special import logsumexp

import raysamplers as rs
from raysamplers.engine.session import local_session
from raysamplers.families.mallows.likelihood import log_likelihood
from raysamplers.families.mallows.sampler import new_clusters
from raysamplers.families.mallows.setup import make_sampler
from raysamplers.families.mallows.summed import few_items, setup
from raysamplers.families.mallows.summed.upsets import METRICS, log_upsets
from raysamplers.families.shared.routes import forced
from tests import naive
from tests.checks import assert_mean, assert_same_draws, errors_off
from tests.mallows import enumeration

PRIOR = {"alpha_shape": 2.0, "alpha_rate": 0.5}
VOTES = {"winner": list("aabcdeba"), "loser": list("bccdaade"), "count": [3, 1, 2, 2, 1, 1, 1, 2]}


def fitted(model, data, route, **options):
    with forced(route):
        return model.fit(
            data, chains=2, warmup=200, draws=4000, seed=1, backend="threads", progress=False, **options
        )


@pytest.mark.parametrize("kind", [*list(enumeration.samples(5))[1:], "cyclic", "prior"])
@pytest.mark.parametrize("distance", naive.DISTANCES)
def test_few_items(distance, kind):
    data = (
        enumeration.cyclic()
        if kind == "cyclic"
        else enumeration.samples(5).get(kind, enumeration.samples(4)["top-k"])
    )
    prior = {"prior_order": list("dbca"), "prior_alpha": 3.0} if kind == "prior" else {}
    model = rs.Mallows(distance, mistakes=kind == "cyclic", **prior, **PRIOR)
    assert enumeration.errors_off_truth(fitted(model, data, "listed orders")) < 5


@pytest.mark.parametrize("times", [1, 50])
@pytest.mark.parametrize("kind", ["top-k", "gaps", "ties", "counts"])
def test_positions(kind, times):
    data = enumeration.repeated(enumeration.samples(5)[kind], times)
    assert enumeration.errors_off_truth(fitted(rs.Mallows(**PRIOR), data, "matchings")) < 5


@pytest.mark.parametrize(("times", "temperatures"), [(1, 1), (50, 1), (5, 3)])
@pytest.mark.parametrize("kind", ["top-k", "counts", "prior"])
def test_top_lists(kind, times, temperatures):
    data = enumeration.repeated(enumeration.samples(5).get(kind, enumeration.samples(5)["top-k"]), times)
    prior = {"prior_order": list("dbcae"), "prior_alpha": 3.0} if kind == "prior" else {}
    model = rs.Mallows("kendall", **prior, **PRIOR)
    fit, listed = (
        fitted(model, data, "pair margins", temperatures=temperatures),
        fitted(model, data, "listed orders"),
    )
    assert enumeration.errors_off_truth(fit) < 5
    assert errors_off(fit.draws["distance"] - listed.draws["distance"], 0.0) < 5


def test_top_lists_have_the_odds_the_likelihood_and_the_evidence_of_enumeration():
    model, data = rs.Mallows("kendall", **PRIOR), enumeration.samples(5)["counts"]
    every, agreeing = naive.permutations(5).astype(np.int16), enumeration.answer_law(data)
    exact = np.log(enumeration.ranking_law(model, 5, [2.0])[0] @ agreeing) @ data.entries.count
    with local_session(1) as session, forced("pair margins"):
        job = model.prepare(data, 0, session, 1)
        imputing, rows, _ = make_sampler(model, data, 0, session)
    at = new_clusters(imputing.curve, every[[17]], np.array([2.0]), np.ones(1), 0.0)
    np.testing.assert_allclose(job.sampler.log_odds(at, every), exact - exact[17], atol=1e-9)
    assert log_likelihood(imputing.spec, imputing.observe(rows, 0), at) == pytest.approx(
        (exact[17], 0), abs=1e-4
    )
    chance = np.log(agreeing.mean(axis=0)) @ data.entries.count
    assert job.sampler.log_weights(None, at, np.ones(1))[0] == pytest.approx(exact[17] - chance, abs=1e-4)


@pytest.mark.parametrize("times", [1, 10])
@pytest.mark.parametrize("mistakes", [False, True])
@pytest.mark.parametrize("distance", ["footrule", "kendall"])
def test_lone_pairs(distance, mistakes, times):
    leagues = {"winner": list("abbd"), "loser": list("bcae"), "count": [4, 3, 1, 5]}
    for votes in (VOTES, leagues):
        data = enumeration.repeated(rs.Rankings.from_pairs(votes, list("abcde")), times)
        fit = fitted(rs.Mallows(distance, mistakes=mistakes, **PRIOR), data, "lone pairs")
        assert enumeration.errors_off_truth(fit) < 5


@pytest.mark.parametrize("times", [1, 50])
@pytest.mark.parametrize("kind", ["top-k", "ties", "groups", "ratings", "mixed", "cyclic"])
@pytest.mark.parametrize("distance", naive.DISTANCES[:4])
def test_any_answers(distance, kind, times):
    data = enumeration.repeated(enumeration.samples(5).get(kind, enumeration.cyclic()), times)
    fit = fitted(rs.Mallows(distance, mistakes=kind == "cyclic", **PRIOR), data, "graph")
    assert enumeration.errors_off_truth(fit) < 5


@pytest.mark.parametrize("rate", [0.4, 60.0])
@pytest.mark.parametrize("kind", ["mixed", "cyclic"])
@pytest.mark.parametrize("distance", naive.DISTANCES[:4])
def test_the_graphs_sums_equal_enumeration_even_where_they_underflow(distance, kind, rate):
    data = enumeration.samples(4).get(kind, enumeration.cyclic())
    model, every = rs.Mallows(distance, mistakes=kind == "cyclic"), naive.permutations(4)
    with local_session(1) as session:
        imputing, rows, _ = make_sampler(model, data, 0, session)
    sampler, mistake = (
        setup.graph_sampler(imputing.spec, imputing.curve, rows, session),
        1e-80 * model.mistakes,
    )
    with np.errstate(divide="ignore"):
        terms = (
            np.log(enumeration.answer_law(data, mistake))
            - rate * naive.all_distances(4, distance)[:, :, None]
        )
    exact = logsumexp(terms, axis=1) @ data.entries.count
    worst = {"rho": every[[exact.argmin()]], "alpha": [4 * rate], "mistake": [mistake]}
    np.testing.assert_allclose(sampler.log_odds(worst, every), exact - exact.min(), atol=1e-6)


def test_a_distant_upset_does_not_underflow():
    """At a high rate, the chance falls by exp(-2 rate) for each rank between the two items."""
    b, a = np.tril_indices(80, -1)
    np.testing.assert_allclose(log_upsets(0, 80, 20.0) - log_upsets(0, 80, 21.0), 2 * (b - a), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:overflow")  # routines run as plain Python here, and one wraps on purpose
def test_seven_items_agree_with_the_graph():
    """Too many for the tests' enumeration, so two samplers that share no sums check each other."""
    model = rs.Mallows("kendall")
    data = enumeration.repeated(model.simulate(10, 7, kind="subset", size=3, alpha=4, seed=1).data, 20)
    with local_session(1) as session:
        listed = model.prepare(data, 0, session, 4).sampler
    graph = setup.graph_sampler(listed.spec, listed.curve, data, session)
    work, others = few_items.new_polynomials(listed.patterns), naive.permutations(7)[::101]
    found = []
    for number in range(0, 5040, 101):
        few_items._expand(listed.patterns, number, work)
        found.append(few_items.log_likelihood((listed.patterns, work, listed.curve), np.log(0.5), 0.0))
    expected = graph.log_odds({"rho": others[:1], "alpha": [3.5], "mistake": [0.0]}, others)
    np.testing.assert_allclose(np.array(found) - found[0], expected, atol=1e-6)


def test_one_ranker_with_thousands_of_pairs():
    pairs = [("a", "b"), ("b", "c"), ("a", "c")] * 1600 + [("b", "a"), ("c", "b"), ("c", "a")] * 400
    data = rs.Rankings.from_pairs([("u", *pair) for pair in pairs], list("abcd"))
    assert_mean(fitted(rs.Mallows(mistakes=True), data, "listed orders").draws["mistake"], 1201 / 6002)


def test_two_rated_items_are_a_lone_pair():
    orders = [["a", "b"], ["c", "b"], [{"a", "d"}], [], ["d", "c"]]
    data = rs.Rankings.from_orders(orders, list("abcd"), "unseen", counts=[5, 2, 3, 1, 4])
    assert enumeration.errors_off_truth(fitted(rs.Mallows(**PRIOR), data, "lone pairs")) < 5


@pytest.mark.parametrize("rate", [1e-4, 0.3, 4.0])
@pytest.mark.parametrize("n", [2, 5, 7])
@pytest.mark.parametrize("metric", METRICS)
def test_upsets_equal_enumeration(metric, n, rate):
    every, (b, a) = naive.permutations(n), np.tril_indices(n, -1)
    weights = np.exp([-rate * naive.distance(r, range(n), naive.DISTANCES[metric]) for r in every])
    expected = np.log(weights @ (every[:, a] > every[:, b]) / weights.sum())
    np.testing.assert_allclose(log_upsets(metric, n, rate), expected, rtol=1e-8)


def test_upsets_among_many_items_equal_simulation():
    rankings, (b, a) = rs.Mallows().simulate(20_000, 60, alpha=6, seed=1).rankings, np.tril_indices(60, -1)
    assert_mean((rankings[:, a[::37]] > rankings[:, b[::37]])[None], np.exp(log_upsets(0, 60, 0.1))[::37])


@pytest.mark.parametrize("sampler", ["listed orders", "matchings", "lone pairs"])
def test_the_expected_distance_and_the_same_draws_on_shards(sampler):
    paired = sampler == "lone pairs"
    model = rs.Mallows(**PRIOR)
    data = rs.Rankings.from_pairs(VOTES, list("abcde")) if paired else enumeration.samples(5)["top-k"]
    draws, every = fitted(model, data, sampler).draws, naive.permutations(5).tolist()
    for k in range(0, 4000, 800):
        order, answers = every.index(list(draws["rho"][0, k, 0] - 1)), enumeration.answer_law(data)
        law = enumeration.ranking_law(model, 5, draws["alpha"][0, k])[0, order]
        each = (law * naive.all_distances(5, "footrule")[order]) @ answers / (law @ answers)
        counts = data.entries.count * (np.diff(data.entries.start) > 0)  # a blank answer counts for nothing
        assert draws["distance"][0, k] == pytest.approx(each @ counts, rel=1e-3)
    short = {"chains": 2, "warmup": 10, "draws": 20, "seed": 1, "backend": "threads", "progress": False}
    with forced(sampler):
        assert_same_draws(model.fit(data, shards=2, **short), model.fit(data, **short))
