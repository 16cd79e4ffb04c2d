import itertools
import json

import numpy as np
import polars as pl
import pytest
from scipy.optimize import minimize

import raysamplers as rs
from raysamplers.cli.groups import Choice
from raysamplers.data.rows import with_counts
from raysamplers.families.wand.pairs import missing_cycles
from raysamplers.families.wand.search import log_partition_prior
from tests.checks import assert_mean, assert_same_draws
from tests.wand.reference import ITEMS, every_kind, likelihood

SHORT = {"chains": 2, "warmup": 10, "draws": 12, "seed": 1, "progress": False}
SKILL = np.array([[25, 25, 5, 5, 1, 1], [1, 1, 1, 20, 20, 20]])


@pytest.fixture(scope="module")
def planted():
    truth = rs.Wand(0.9).simulate(300, 6, seed=2, skill=SKILL, tau=[0.65, 0.35])
    return truth, rs.Wand(0.9).fit(truth.data, chains=2, warmup=100, draws=200, seed=1, progress=False)


def test_planted_clusters_and_tiers_are_found(planted):
    truth, fit = planted
    assert (fit.rankers()["cluster"].to_numpy() == truth.clusters).mean() > 0.9
    assert fit.tables["tiers"].sort("cluster", "item")["tier"].to_list() == [
        1,
        1,
        2,
        2,
        3,
        3,
        2,
        2,
        2,
        1,
        1,
        1,
    ]
    np.testing.assert_allclose(fit.draws["skill"].mean(axis=(0, 1)), truth.parameters["skill"], atol=0.04)
    np.testing.assert_allclose(fit.draws["tau"].sum(axis=2), 1)
    assert (np.sort(fit.draws["rho"]) == np.arange(1, 7)).all() and fit.draws["rho"].dtype == np.int16
    totals = fit.tables["overall_top_k"].group_by("k").agg(pl.col("probability").sum())
    np.testing.assert_allclose(totals["probability"], totals["k"])
    assert "coclustering" not in fit.tables and fit.tables["ranker_tree_leaves"]["size"].sum() == 300


def test_new_rankers_are_placed_by_their_answers(planted):
    fit = planted[1]
    new = rs.Rankings.from_orders(
        {"x": ["item_1", "item_2"], "y": ["item_5", "item_6"], "z": []}, fit.data.items
    )
    asked = {"ranker": ["x", "y"], "item_a": ["item_3"] * 2, "item_b": ["item_4", "item_4"]}
    even, low = fit.predict(asked, data=new)["probability"]
    assert abs(even - 0.5) < 0.08 and low < 0.15
    assert fit.recommend(1, rankers=["y"], data=new)["item"].to_list() == ["item_4"]
    assert (
        0.55
        < fit.predict({"ranker": ["z"], "item_a": ["item_1"], "item_b": ["item_6"]}, data=new)["probability"][
            0
        ]
        < 0.72
    )
    with pytest.raises(rs.InputError, match="ties"):
        fit.recommend(1, data=rs.Rankings.from_orders([[{"item_1", "item_2"}]], fit.data.items))


def test_map_finds_the_planted_structure(planted):
    best = rs.Wand(0.9).map(planted[0].data, starts=2, seed=1, progress=False)
    np.testing.assert_allclose(best.parameters["skill"], planted[0].parameters["skill"], atol=0.06)
    tiers = best.tables["tiers"].sort("cluster", "item")["tier"].to_numpy().reshape(2, 6)
    assert (tiers[:, :, None] < tiers[:, None])[SKILL[:, :, None] > SKILL[:, None]].all()


def test_map_of_one_cluster_matches_an_optimiser():
    data, contests = every_kind()

    def log_likelihood(skill):
        each = [0.8 * likelihood(own, skill) + 0.2 * likelihood(own, np.ones(4)) for own in contests]
        return data.entries.count @ np.log(each)

    skill = np.exp(minimize(lambda x: (np.exp(x) - 2 * x).sum() - log_likelihood(np.exp(x)), np.zeros(4)).x)
    best = rs.Wand(0.8, cluster_rankers=False, cluster_items=False, skill_shape=2).map(
        data, 2, 1, progress=False
    )
    np.testing.assert_allclose(best.parameters["skill"][0], skill / skill.sum(), atol=1e-5)
    assert best.log_likelihood == pytest.approx(log_likelihood(skill), abs=1e-4)


@pytest.mark.parametrize("shape", [0.01, 3.0, 1e6])
def test_partition_prior_adds_up_to_one(shape):
    ways = {(4,): 1, (3, 1): 4, (2, 2): 3, (2, 1, 1): 6, (1, 1, 1, 1): 1}
    total = sum(
        count * np.exp(log_partition_prior(np.array(sizes), shape, shape)) for sizes, count in ways.items()
    )
    assert total == pytest.approx(1, abs=1e-3)


def test_simulation_follows_the_likelihood():
    skill = np.array([4.0, 2, 1, 0.5])
    rankings = rs.Wand(0.7).simulate(20_000, ITEMS, seed=1, skill=skill).rankings
    orders = list(itertools.permutations(range(4)))
    expected = [
        0.7 * likelihood([("".join(ITEMS[k] for k in order), "")], skill) + 0.3 / 24 for order in orders
    ]
    assert_mean((rankings.argsort(axis=1)[:, None] == orders).all(axis=2)[None], expected)


@pytest.mark.parametrize("large", [False, True])
def test_shards_do_not_change_the_draws(large):
    data = rs.Wand().simulate(3000, 8, kind="top", seed=1).data if large else every_kind()[0]
    model = rs.Wand(dict(zip(data.rankers, itertools.cycle([0.5, 0.9]))), cluster_rankers=False)
    whole = model.fit(data, **SHORT)
    assert (whole.details["passes"] == 1) == large
    for shards in (1, 2, 3):
        assert_same_draws(whole, model.fit(data, shards=shards, **SHORT))


@pytest.mark.parametrize("rankers", [True, False])
def test_resume_gives_the_same_fit(rankers, tmp_path):
    model, data = rs.Wand(cluster_rankers=rankers), every_kind()[0]
    model.fit(data, out=tmp_path / "run", **SHORT)
    resumed = rs.resume(tmp_path / "run", draws=600, progress=False)
    whole = model.fit(data, **SHORT | {"draws": 600})
    assert_same_draws(whole, resumed)
    loaded = rs.load(tmp_path / "run")
    assert all(table.equals(loaded.tables[name]) for name, table in whole.tables.items())
    assert whole.recommend(1).equals(loaded.recommend(1))


@pytest.mark.parametrize(
    "orders",
    [[["a", "b"]], [list("abc")] * 8, [["a", "b"], []], [[{"a", "b"}], ["a", "b"]], [["a"], ["b"]]],
    ids=["one pair", "unanimous", "a blank", "a tie", "first choices"],
)
@pytest.mark.parametrize(
    "model", [rs.Wand(), rs.Wand(1, cluster_rankers=False, cluster_items=False)], ids=repr
)
def test_tiny_data(model, orders):
    data = rs.Rankings.from_orders(orders)
    fit = model.fit(data, **SHORT)
    assert all(np.isfinite(values).all() for values in fit.draws.values()) and "Verdict" in repr(fit)
    best = model.map(data, 1, 1, progress=False)
    assert np.isfinite(best.log_likelihood) and "Log-likelihood" in repr(best)
    if len(orders) == 8:
        assert fit.consensus()["item"].to_list() == best.consensus()["item"].to_list() == list("abc")


def test_a_binding_limit_on_clusters_is_reported():
    fit = rs.Wand(max_clusters=2).fit(every_kind()[0], **SHORT)
    assert fit.draws["n_clusters"].max() == 2 and any("max_clusters=2" in text for text in fit.warnings)


@pytest.mark.parametrize(
    ("order", "unranked", "message"),
    [
        ([{"a", "b"}, "c"], "unseen", "ties items"),
        (["c", {"a", "b"}], "below", "ties items"),
        (["a", None, "c"], "below", "skips a rank"),
    ],
)
def test_unusable_answers_are_refused(order, unranked, message):
    data = rs.Rankings.from_orders({"fine": ["a", "b"], "odd": order}, ITEMS, unranked)
    with pytest.raises(rs.InputError, match=f"'odd' {message}.*Mallows"):
        rs.Wand().fit(data, **SHORT)


def test_pairs_read_off_one_ranking_are_refused_but_their_runs_resume(tmp_path, monkeypatch):
    data = rs.Wand().simulate(30, 6, kind="pairs", size=12, seed=1).data
    for ask in (rs.Wand().fit, rs.Wand().map):
        with pytest.raises(rs.InputError, match=r"read off one ranking.*Thurstone\(mixture=True\)"):
            ask(data)
    for model in (rs.Thurstone(mixture=True), rs.Mallows(clusters=2), rs.Wand(cluster_rankers=False)):
        model.admitted(data)
    with monkeypatch.context() as patch:
        patch.setattr(rs.Wand, "validate", lambda self, data: None)
        rs.Wand().fit(data, out=tmp_path, backend="threads", **SHORT)
    assert rs.load(tmp_path).data == data
    assert rs.resume(tmp_path, draws=15, backend="threads", progress=False).settings["draws"] == 15


def all_pairs(orders, count):
    """Rows of `count` rankers, who give the three pairs of an order."""
    rows = [(order, *pair) for order in orders for pair in itertools.combinations(order, 2)]
    data = rs.Rankings.from_pairs(pl.DataFrame(rows, ["ranker", "winner", "loser"], orient="row"))
    return with_counts(data, np.full(len(orders), count))


def test_pairs_are_refused_only_where_cycles_are_missing():
    orders = ["".join(order) for order in itertools.permutations("abc")]
    # Three fair coins make a cycle one time in four. The estimate rests on 60 replayed rows.
    assert missing_cycles(all_pairs(orders, 100)) == pytest.approx(150, abs=3 * 600 * np.sqrt(3 / 16 / 60))
    with pytest.raises(rs.InputError, match="read off one ranking"):
        rs.Wand().admitted(all_pairs(orders, 10))
    cycle = rs.Rankings.from_pairs({"ranker": ["x"] * 3, "winner": list("abc"), "loser": list("bca")})
    rs.Wand().admitted(rs.Rankings.concat([all_pairs(orders, 10), cycle]))
    rs.Wand().admitted(all_pairs(orders, 1))
    rs.Wand().admitted(all_pairs(["abc", "acb"], 1000))


@pytest.mark.parametrize(
    "options",
    [
        *({"reliability": value} for value in (0, 1.1, "high", [0.5], {"x": 2}, {1: 0.5, "1": 0.5})),
        {"skill_shape": 0.01},
        {"concentration_rate": 0},
        {"max_clusters": 1},
        {"cluster_items": "no"},
    ],
    ids=str,
)
def test_bad_options_are_refused(options):
    with pytest.raises(rs.InputError, match=next(iter(options))):
        rs.Wand(**options)


def test_reliability_by_ranker():
    model = rs.Wand({1: 0.9, "Ann": 0.2})
    assert rs.Wand(**json.loads(json.dumps(model.options()))) == model
    assert Choice(model="wand", reliability="1=0.9,Ann=0.2").build("wand") == model
    with pytest.raises(rs.InputError, match=r"no value for ranker 'Anne'.*'Ann'"):
        model.fit(rs.Rankings.from_orders({"1": ITEMS, "Anne": ITEMS}), **SHORT)


def test_compare_keeps_each_rankers_reliability(monkeypatch):
    lists = {f"r{k}": list("abcd" if k % 2 else "dcb") for k in range(20)}
    data = rs.Rankings.concat(
        [rs.Rankings.from_orders({who: own}, list("abcd"), "unseen") for who, own in lists.items()]
    )
    model, seen, check = rs.Wand({who: len(own) / 5 for who, own in lists.items()}), [], rs.Wand.validate

    def watch(self, data):
        seen.append(([self.reliability[who] for who in data.rankers], data))
        check(self, data)

    monkeypatch.setattr(rs.Wand, "validate", watch)
    assert (
        rs.compare(data, [model], warmup=10, draws=10, seed=1, backend="threads", progress=False).best
        == model
    )
    priors, training = seen[-1]
    assert training != data
    assert priors == [0.8 if size == 4 else 0.6 for size in np.diff(training.entries.start)]
