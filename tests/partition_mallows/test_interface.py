import numpy as np
import polars as pl
import pytest

import raysamplers as rs
from tests.checks import assert_same_draws
from tests.partition_mallows.conftest import ITEMS, answers

FAMILIES = [rs.PartitionMallows, rs.Bard]
SHORT = {"chains": 2, "warmup": 10, "seed": 3, "progress": False}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("kind", ["complete", "top", "mixed"])
def test_shards_and_resume_leave_the_draws_alone(family, kind, tmp_path, either_sampler):
    data = answers(kind).with_covariates(pl.DataFrame({"item": ITEMS, "x": [1, 4, 2, 2, 0]}))
    model = family(3, hierarchical=True, spam=0.2)
    whole = model.fit(data, draws=30, **SHORT)
    for shards in (1, 2, 3):
        assert_same_draws(whole, model.fit(data, draws=30, shards=shards, **SHORT))
    model.fit(data, draws=7, shards=2, out=tmp_path / "run", **SHORT)
    rs.resume(tmp_path / "run", draws=18, progress=False)
    assert_same_draws(whole, rs.resume(tmp_path / "run", draws=30, shards=3, progress=False))
    assert rs.load(tmp_path / "run").tables["relevance"].equals(whole.tables["relevance"])


def test_quarterbacks(nfl):
    fit = rs.PartitionMallows(12).fit(nfl, seed=1, progress=False)
    assert not fit.warnings
    assert fit.consensus()["item"][:2].to_list() == ["Andrew Luck", "Aaron Rodgers"]
    assert fit.tables["relevance"]["probability"].sum() == pytest.approx(12)
    assert fit.tables["effects"]["covariate"].to_list() == nfl.covariates.columns[1:]
    assert fit.rankers().sort("quality")["ranker"][-1] == "expert_6"
    assert "no order" in repr(fit).replace("\n", " ")


def test_background_items_get_no_order_and_no_diagnostics():
    data = rs.PartitionMallows(3).simulate(30, 8, seed=1, gamma=3).data
    fit = rs.PartitionMallows(3).fit(data, seed=1, progress=False)
    assert fit.consensus().select("lower", "upper").rows() == [(1, 1), (2, 2), (3, 3)] + [(4, 8)] * 5
    assert fit.before("item_4", "item_8")["probability"][0] == pytest.approx(0.5, abs=0.04)
    assert fit.tables["relevance"]["mean_rank"].to_list() == [1, 2, 3] + [6] * 5
    assert "rho" not in fit.diagnostics()["parameter"]
    assert not fit.warnings


@pytest.mark.parametrize(("gamma", "doubted"), [(0.2, True), (0.8, False)])
def test_relevant_items_that_only_their_order_picks_are_doubted(gamma, doubted):
    model = rs.PartitionMallows(20, spam=0)
    fit = model.fit(model.simulate(4, 120, seed=1, gamma=gamma, phi=9).data, draws=50, **SHORT)
    assert any("steady order" in text for text in fit.warnings) == doubted


def test_random_rankers_are_named_and_can_be_allowed_for():
    truth = rs.PartitionMallows(8, spam=0.4).simulate(12, 120, seed=1, gamma=3)
    random = truth.parameters["gamma"] == 0
    plain = rs.PartitionMallows(8, spam=0).fit(truth.data, draws=50, **SHORT)
    assert any("look random" in text for text in plain.warnings)
    model = rs.PartitionMallows(8)
    fit = model.fit(truth.data, draws=50, **SHORT)
    assert not any("look random" in text for text in fit.warnings)
    np.testing.assert_array_equal(fit.tables["ranker_quality"]["spam"] > 0.5, random)
    best = model.map(truth.data, 4, 1, progress=False).parameters
    np.testing.assert_array_equal(best["gamma"] < 0.5, random)
    assert best["is_relevant"][:8].all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("orders", [[["b", "a"]], [["b", "a"]] * 40 + [[]]])
def test_two_items_one_ranker_unanimity_and_silence(family, orders, either_sampler):
    data = rs.Rankings.from_orders(orders, ["a", "b"])
    fit = family(1).fit(data, draws=200, **SHORT)
    assert fit.consensus()["item"].to_list() == ["b", "a"]
    assert fit.tables["ranker_quality"]["mean"].is_null().to_list() == [not order for order in orders]
    pair = pl.DataFrame({"ranker": data.rankers[-1:], "item_a": ["b"], "item_b": ["a"]})
    assert fit.predict(pair)["probability"][0] > 0.6
    assert family(1).map(data, 2, 1, progress=False).consensus()["item"].to_list() == ["b", "a"]


def test_recommendations_follow_the_relevant_order():
    fit = rs.PartitionMallows(3).fit(
        rs.PartitionMallows(3).simulate(30, ITEMS, seed=1).data, draws=50, **SHORT
    )
    assert fit.recommend(2, data=rs.Rankings.from_orders([["b"]], ITEMS))["item"].to_list() == ["a", "c"]


@pytest.mark.parametrize("family", FAMILIES)
def test_refusals(family):
    for options in (
        {"relevant": 0},
        {"relevant": 2.5},
        {"relevant": "many"},
        {"hierarchical": "yes"},
        {"effect_scale": 0},
        {"spam": 1},
    ):
        with pytest.raises(rs.InputError, match=next(iter(options))):
            family(**options)
    with pytest.raises(rs.InputError, match=r"none of the 5 items.*Mallows"):
        family().fit(answers("top"))
    cycle = rs.Rankings.from_pairs(
        pl.DataFrame({"ranker": [1] * 3, "winner": list("abc"), "loser": list("bca")})
    )
    with pytest.raises(rs.InputError, match=r"cycle.*mistakes"):
        family(1).fit(cycle)
    with pytest.raises(rs.InputError, match="between 0 and 10"):
        family(2).simulate(3, 5, gamma=-1)
    with pytest.raises(rs.InputError, match="auto"):
        family("auto").simulate(3, 5)
    with pytest.raises(rs.InputError, match="memory"):
        family(2).fit(rs.Rankings.from_orders([ITEMS], counts=[2_000_000_000]))


def test_options_round_trip():
    for model in (rs.PartitionMallows("auto"), rs.Bard(np.int64(3), hierarchical=True, relevant_sd=2)):
        assert type(model)(**model.options()) == model
