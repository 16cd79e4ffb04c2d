"""A fixed number of clusters: both routes against exact posteriors, and as users meet them."""

import numpy as np
import polars as pl
import pytest
from scipy import special, stats

import raysamplers as rs
from raysamplers.data.rows import with_counts
from raysamplers.data.tasks import one_task_each
from raysamplers.engine.contract import Job
from raysamplers.engine.session import local_session
from raysamplers.families.shared.mixture.search import FEWEST_RANKERS, MOST_CLUSTERS
from raysamplers.families.shared.routes import forced
from raysamplers.families.thurstone import downsets, routes, setup, summed
from raysamplers.families.thurstone.likelihood import Mixtures, weigh
from raysamplers.families.thurstone.sampler import make_spec
from raysamplers.fitting.evidence import estimate
from tests import naive
from tests.checks import assert_mean, assert_same_draws
from tests.thurstone import oracle, strong_oracle
from tests.thurstone.conftest import cases, grouped

QUIET = {"seed": 1, "progress": False, "backend": "threads"}
QUICK = {"chains": 2, "warmup": 100, "draws": 100, **QUIET}
LONG = {"chains": 1, "warmup": 200, "draws": 8000, "thin": 2, **QUIET}
ROUTES = ["latent", "summed"]
PEOPLE = [[0, 1, 2], [3, 4], [5, 6], [7]]
CAMPS = [[1.5, 0.5, -0.5, -1.5], [-1, -1, 1.5, 0.5]]


def tasks():
    return grouped("abc acd ab", "dca db", "ab ba", "cb")


def assert_matches(fit, exact):
    tau, score = fit.draws["tau"][..., None], fit.draws["score"]
    assert_mean((tau * score).sum(axis=2), exact.score, "score")
    assert_mean((tau * score**2).sum(axis=2), exact.square, "square")
    assert_mean((tau**2).sum(axis=(2, 3)), exact.tau_squared, "tau")
    assert_mean(fit.draws["item_sd"], exact.item_sd, "item_sd")
    if "effect" in fit.draws:
        assert_mean((tau * fit.draws["effect"]).sum(axis=2), exact.effect, "effect")


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("case", "clusters"), [("complete", 2), ("top and ties", 3), ("subsets", 2), ("pairs", 3), ("plain", 2)]
)
def test_few_answers_match_enumeration(tiny, case, clusters, route):
    data = tiny.get(case, cases()["grouped"])
    with forced(route):
        fit = rs.Thurstone(clusters=clusters, **oracle.PRIORS).fit(data, **LONG)
    assert fit.details["route"] == route
    assert_matches(fit, oracle.posterior(data, clusters=clusters))


@pytest.mark.parametrize(("clusters", "blocks"), [(2, 25.0), (3, 25.0), (3, 0.0)])
def test_partitions_match_enumeration(tiny, clusters, blocks, monkeypatch):
    usual = setup.blocks_of
    monkeypatch.setattr(setup, "blocks_of", lambda *given: usual(*given)._replace(rate=blocks))
    fit = rs.Thurstone(True, clusters=clusters, **oracle.PRIORS).fit(tiny["mixed"], **LONG | {"thin": 1})
    exact, raw = oracle.posterior(tiny["mixed"], True, clusters=clusters), fit._checkpoint[0].draws
    assert_matches(fit, exact)
    assert_mean((raw["size"] > 0).sum(axis=2)[..., None] == np.arange(1, 6), exact.n_clusters, "in use")
    assert_mean(raw["witnessed"][..., None] == raw["witnessed"][:, :, None], exact.together, "together")


@pytest.mark.parametrize(("route", "weights"), [("latent", False), ("latent", True), ("summed", False)])
def test_a_persons_tasks_share_one_cluster(route, weights):
    data, ranks = oracle.with_covariate(tasks()), naive.permutations(4)
    with forced(route):
        fit = rs.Thurstone(weights, clusters=2, **oracle.PRIORS).fit(data, **LONG)
    exact = oracle.posterior(one_task_each(data), weights, clusters=2, people=PEOPLE)
    assert fit.data.n_rows == 4
    assert_matches(fit, exact)
    asked = {"ranker": data.rankers[:3], "item_a": ["a"] * 3, "item_b": ["b"] * 3}
    found = fit.predict(asked, data=data, samples=8000)["probability"]
    np.testing.assert_allclose(
        found, exact.rankings[:3] @ (ranks[:, 0] < ranks[:, 1]), atol=5 * 0.5 / 8000**0.5
    )


def test_the_evidence_of_tasks_matches_enumeration():
    with local_session(1, cpus=1) as session:
        found = estimate(rs.Thurstone(clusters=2, **oracle.PRIORS), tasks(), session, np.inf)
    exact = oracle.posterior(one_task_each(tasks()), clusters=2, people=PEOPLE)
    assert found.value == pytest.approx(np.log(exact.total), abs=5 * found.standard_error + 0.01)


@pytest.mark.parametrize("weights", [False, True])
def test_a_persons_likelihood_mixes_the_products_of_its_tasks(weights):
    score, share, apart = np.array(CAMPS), np.array([0.3, 0.7]), one_task_each(tasks())
    allowed = np.array([naive.violations(apart, row) == 0 for row in range(apart.n_rows)])
    each = np.array([oracle.ranking_chances(w**0.5 * score) for w in (oracle.WEIGHTS if weights else [1])])
    expected = [(each @ allowed[own].T).prod(axis=2).mean(axis=0) @ share for own in PEOPLE]
    found = weigh(tasks(), np.arange(4), Mixtures(np.zeros(1, int), share[None], score[None]), weights, 1, 1)
    np.testing.assert_allclose(found.values[:, 0], np.log(expected), atol=1e-3)


@pytest.fixture(scope="module")
def camps():
    return rs.Thurstone(clusters=2).simulate(1200, 4, kind="counts", score=CAMPS, tau=[0.7, 0.3], seed=1).data


@pytest.mark.parametrize("route", ROUTES)
def test_many_answers_match_importance_sampling_despite_silent_rankers(camps, route):
    silent = rs.Rankings.from_orders(
        {"blank": [], "level": [set(camps.items)]}, camps.items, counts=[9000, 900]
    )
    with forced(route):
        fit = rs.Thurstone(clusters=2).fit(rs.Rankings.concat([camps, silent]), chains=2, draws=1500, **QUIET)
    drawn = np.dstack(
        [(fit.draws["score"] @ strong_oracle.CENTRED).reshape(2, -1, 6), fit.draws["tau"][..., 0]]
    )
    proposal = stats.multivariate_t(drawn.mean(axis=(0, 1)), np.cov(drawn.reshape(-1, 7).T), 8, seed=1)
    points = proposal.rvs(12_000)
    first, second = (
        oracle.ranking_chances(points[:, at : at + 3] @ strong_oracle.CENTRED.T) for at in (0, 3)
    )
    given = np.array([naive.violations(camps, row) == 0 for row in range(camps.n_rows)]).T
    first, second = points[:, 6:] * first @ given, (1 - points[:, 6:]) * second @ given
    log_prior = -4.5 * np.log(3 + np.square(points[:, :6]).sum(axis=1))
    mass = special.softmax(np.log(first + second) @ camps.entries.count + log_prior - proposal.logpdf(points))
    mean = mass @ points
    assert 1 / (mass @ mass) > 6000
    assert_mean(drawn, mean, "means")
    assert_mean(1e3 * (drawn - mean) ** 2, 1e3 * mass @ (points - mean) ** 2, "variances")
    expected = [*(mass @ (first / (first + second))), mean[6], mean[6]]
    np.testing.assert_allclose(fit.results.membership[:, 0], expected, atol=0.06)


@pytest.mark.parametrize("spread", [0.3, 2.0, 40.0])
@pytest.mark.parametrize("case", ["complete", "top and ties", "subsets", "grouped", "ratings", "pairs"])
def test_down_sets_give_each_answers_probability(case, spread):
    data, score = cases()[case], spread * np.array([1.0, 0.98, -0.5, -0.53])
    density = summed.score_density(make_spec(rs.Thurstone(), data, 0)[0], data)
    found = density.at(*density.point(score[None], np.ones(1)))[0, density.answer]
    allowed = np.array([naive.violations(data, row) == 0 for row in range(data.n_rows)])
    exact = oracle.ranking_chances(score[None], reach=50, step=0.1)[0]
    np.testing.assert_allclose(found, allowed @ exact, rtol=1e-4, atol=1e-6)


def route_of(data, tempered=False, **options):
    with local_session(1, cpus=1) as session:
        model = rs.Thurstone(**options)
        return (model.prepare_tempered if tempered else model.prepare)(data, 10, session, 1).route


def test_unanimous_camps_keep_their_latent_scores(camps):
    unanimous = rs.Rankings.from_orders([list("abcd"), list("dcab")], counts=[900, 300])
    assert (route_of(unanimous, clusters=2), route_of(camps, clusters=2)) == ("latent", "summed")


def test_routes_change_at_their_thresholds(monkeypatch):
    def alike(order, count, items=oracle.ITEMS):
        return rs.Rankings.from_orders([order], items, counts=[count])

    monkeypatch.setattr(routes.Problem, "summing", Job(None, None))
    monkeypatch.setattr(summed, "pilot", lambda job: routes.FEWEST_JUMPS)
    monkeypatch.setattr(setup, "prepare", lambda *given: Job(None, None))
    many = alike(oracle.ITEMS, FEWEST_RANKERS)
    assert route_of(many, clusters=2) == route_of(many, clusters=MOST_CLUSTERS) == "summed"
    assert route_of(many, clusters=MOST_CLUSTERS + 1) == route_of(many) == "latent"
    assert route_of(many, clusters=2, weights=True) == route_of(many, True, clusters=2) == "latent"
    few = rs.Rankings.from_orders([oracle.ITEMS, []], counts=[FEWEST_RANKERS - 1, 50])
    assert route_of(few, clusters=2) == route_of(alike([None, "a"], 2000), clusters=2) == "latent"
    items = list("abcdefghi")
    terms = downsets.down_sets(alike(["a"], 1, items)).terms
    assert terms > FEWEST_RANKERS
    assert route_of(alike(["a"], terms, items), clusters=2) == "summed"
    assert route_of(alike(["a"], terms - 1, items), clusters=2) == "latent"
    monkeypatch.setattr(summed, "pilot", lambda job: 0.99 * routes.FEWEST_JUMPS)
    assert route_of(many, clusters=2) == "latent"
    for name, most in (("MOST_TERMS", terms), ("MOST_ITEMS", 9)):
        for limit in (most - 1, most):
            monkeypatch.setattr(downsets, name, limit)
            assert (downsets.down_sets(alike(["a"], 1, items)) is None) == (limit < most)
    votes = rs.Rankings.from_pairs({"winner": ["a"], "loser": ["b"]})
    assert route_of(with_counts(votes, np.array([routes.MANY_VOTES]))) == "contests"
    assert route_of(with_counts(votes, np.array([routes.MANY_VOTES - 1]))) == "latent"
    assert route_of(votes, factors=1) == "personal"


@pytest.mark.parametrize("route", ROUTES)
def test_resuming_gives_the_draws_of_an_unbroken_run(camps, route, tmp_path):
    with forced(route):
        rs.Thurstone(clusters=2).fit(camps, out=tmp_path, **QUICK | {"draws": 30})
        resumed = rs.resume(tmp_path, draws=100, backend="threads", progress=False)
        assert_same_draws(resumed, rs.Thurstone(clusters=2).fit(camps, **QUICK))


@pytest.mark.parametrize("rankers", [1200, 600])
def test_map_finds_the_camps_heaviest_first(rankers):
    model = rs.Thurstone(clusters=2)
    best = model.map(model.simulate(rankers, 4, score=CAMPS, tau=[0.3, 0.7], seed=1).data, 2, **QUIET)
    assert ("posterior means" in best.notes[0]) == (rankers < FEWEST_RANKERS)
    np.testing.assert_allclose(best.parameters["score"], CAMPS[::-1], atol=0.4)
    np.testing.assert_allclose(best.parameters["tau"], [0.7, 0.3], atol=0.06)


def test_map_gives_every_cluster_even_if_nobody_is_in_it():
    best = rs.Thurstone(clusters=3).map(rs.Rankings.from_orders([list("abc")]), 1, **QUIET)
    assert best.parameters["score"].shape == (3, 3) and best.parameters["tau"].tolist() == [1, 0, 0]


@pytest.mark.parametrize("witnesses", [1000, 10])
def test_a_best_worst_survey_is_segmented_by_person(witnesses, monkeypatch, tmp_path):
    monkeypatch.setattr(setup, "MOST_WITNESSES", witnesses)
    model, spaced = rs.Thurstone(clusters=2), np.linspace(1.5, -1.5, 6)
    made = model.simulate(60, 6, kind="best-worst", size=8, score=[spaced, -spaced], tau=[0.7, 0.3], seed=1)
    fit = model.fit(made.data, **QUICK)
    assert fit.rankers()["cluster"].to_list() == made.clusters.tolist()
    assert np.abs(fit.draws["score"].mean(axis=(0, 1)) - made.parameters["score"]).max() < 0.5
    asked = pl.DataFrame({"ranker": made.data.rankers, "item_a": "item_1", "item_b": "item_6"})
    assert ((fit.predict(asked, samples=50)["probability"].to_numpy() > 0.5) == (made.clusters == 1)).all()
    assert fit.log_likelihood(2).shape == (2, 2, 60)
    assert fit.check()["p_value"].min() > 0.005
    assert "clusters=2" in fit.report(tmp_path / "report.html").read_text(encoding="utf-8")


def test_compare_finds_the_number_of_clusters():
    made = rs.Thurstone(clusters=2).simulate(80, 4, kind="best-worst", size=5, score=CAMPS, seed=1)
    result = rs.compare(made.data, rs.Thurstone(), clusters=[1, 2], **QUICK)
    assert result.best == rs.Thurstone(clusters=2)


def test_simulated_pairs_have_no_cycles():
    model = rs.Thurstone(clusters=2)
    model.validate(model.simulate(50, 5, kind="pairs", size=10, score=0, seed=1).data)


def test_what_clusters_cannot_do_is_refused():
    for options in ({"mixture": True}, {"factors": 2}, {"clusters": 0}):
        with pytest.raises(rs.InputError, match="clusters"):
            rs.Thurstone(**{"clusters": 2} | options)
    with pytest.raises(rs.InputError, match="cycle"):
        rs.Thurstone(clusters=2).fit(rs.Rankings.from_pairs([list("xab"), list("xbc"), list("xca")]))
    with pytest.raises(rs.InputError, match="tau"):
        rs.Thurstone(clusters=2).simulate(5, 3, tau=[0.2, 0.3, 0.5])
    rs.Thurstone(clusters=2).validate(grouped("ab " * 16_382 + "abc"))
    with pytest.raises(rs.InputError, match="32,767"):
        rs.Thurstone(clusters=2).validate(grouped("ab " * 16_384))
