"""The Thurstone family as users meet it."""

import numpy as np
import polars as pl
import pytest

import raysamplers as rs
from raysamplers.families.thurstone import setup
from tests.checks import assert_mean, assert_same_draws
from tests.thurstone.conftest import grouped, pairs

QUICK = {"chains": 2, "warmup": 100, "draws": 100, "seed": 1, "progress": False}
VARIANTS = [rs.Thurstone(weights, mixture) for mixture in (False, True) for weights in (False, True)]


@pytest.fixture(scope="module")
def two_camps():
    spaced = np.linspace(3, -3, 8)
    return rs.Thurstone(mixture=True).simulate(
        80, 8, seed=1, tau=[0.3, 0.7], score=[spaced, np.roll(spaced, 4)]
    )


def test_nfl_reproduces_the_paper(nfl):
    fit = rs.Thurstone(weights=True).fit(nfl, seed=1, progress=False)
    assert fit.warnings == []
    assert fit.tables["overall"]["item"].to_list()[:14] == nfl.items[:14]
    quality = fit.rankers()["quality"].to_numpy()
    assert ((quality > 1.5).sum(), (quality < 0.75).sum()) == (6, 6)
    assert quality[1] == pytest.approx(1, abs=0.25)
    effects = {row["covariate"]: row for row in fit.tables["effects"].iter_rows(named=True)}
    assert effects["TD"]["lower"] > 0 > effects["Int"]["mean"]


@pytest.mark.parametrize("model", VARIANTS[:2], ids=repr)
@pytest.mark.parametrize("case", ["mixed", "complete"])
def test_shards_do_not_change_the_draws(tiny, case, model):
    whole = model.fit(tiny[case], **QUICK)
    for shards in (1, 2, 3):
        assert_same_draws(whole, model.fit(tiny[case], shards=shards, **QUICK))


@pytest.mark.parametrize("model", VARIANTS, ids=repr)
def test_resuming_gives_the_draws_of_an_unbroken_run(tiny, model, tmp_path):
    model.fit(tiny["mixed"], **QUICK | {"draws": 30}, thin=7, out=tmp_path / "run")
    resumed = rs.resume(tmp_path / "run", draws=100, shards=None if model.mixture else 2, progress=False)
    whole = model.fit(tiny["mixed"], **QUICK, thin=7)
    assert_same_draws(whole, resumed)
    loaded = rs.load(tmp_path / "run")
    assert loaded.model == model
    assert all(table.equals(loaded.tables[name]) for name, table in whole.tables.items())


@pytest.mark.parametrize("witnesses", [1000, 1])
def test_a_mixture_finds_the_camps_heaviest_first(two_camps, witnesses, monkeypatch):
    monkeypatch.setattr(setup, "MOST_WITNESSES", witnesses)
    fit = rs.Thurstone(mixture=True).fit(two_camps.data, **QUICK)
    assert (fit.rankers()["cluster"].to_numpy() == 3 - two_camps.clusters).all()
    assert np.abs(fit.draws["score"].mean(axis=(0, 1)) - two_camps.parameters["score"][::-1]).max() < 1.2
    np.testing.assert_allclose(
        fit.draws["tau"].mean(axis=(0, 1))[0], (two_camps.clusters == 2).mean(), atol=0.03
    )


def test_a_mixture_predicts_from_a_rankers_camp(two_camps):
    fit, items = rs.Thurstone(mixture=True).fit(two_camps.data, **QUICK), two_camps.data.items
    asked = {"item_a": items[1], "item_b": items[5]}
    new = rs.Rankings.from_orders({"first": [items[0]], "second": [items[4]], "silent": []}, items)
    first, second, silent = fit.predict(pl.DataFrame({"ranker": new.rankers, **asked}), data=new)[
        "probability"
    ]
    assert first > 0.9
    assert second < 0.1
    assert silent == pytest.approx((two_camps.clusters == 1).mean(), abs=0.08)
    own = fit.predict(pl.DataFrame({"ranker": two_camps.data.rankers, **asked}), samples=20)["probability"]
    assert own.to_list() == (two_camps.rankings[:, 1] < two_camps.rankings[:, 5]).tolist()


def test_map_chooses_among_modes(two_camps):
    best = rs.Thurstone(mixture=True).map(two_camps.data, starts=2, seed=1, progress=False)
    single = rs.Thurstone().map(two_camps.data, starts=1, seed=1, progress=False)
    assert best.parameters["n_clusters"] == 2
    assert np.abs(best.parameters["rho"] - two_camps.parameters["rho"][::-1]).max() <= 1
    assert best.log_likelihood > single.log_likelihood + 100
    assert best.standard_error == 0
    assert "posterior means" in best.notes[0]


def test_a_full_mixture_warns(tiny):
    fit = rs.Thurstone(mixture=True, max_clusters=2).fit(tiny["mixed"], **QUICK)
    assert any("max_clusters" in text for text in fit.warnings)


def test_a_note_says_whether_covariates_link_what_nobody_compared(tiny):
    assert "Item covariates would link" in rs.Thurstone().fit(grouped("ab cd"), **QUICK).notes[-1]
    assert "The covariates link" in rs.Thurstone().fit(tiny["grouped"], **QUICK).notes[-1]
    assert not any("link" in note for note in rs.Thurstone().fit(tiny["complete"], **QUICK).notes)


@pytest.mark.parametrize("model", [VARIANTS[0], VARIANTS[3]], ids=repr)
@pytest.mark.parametrize("orders", [[["a", "b"]], [list("abc")] * 30, [[], ["a"], [], list("abc")]])
def test_small_and_unanimous_data_gives_the_obvious_order(model, orders):
    fit = model.fit(rs.Rankings.from_orders(orders), **QUICK)
    assert fit.tables["overall"]["item"][0] == "a"
    assert all(np.isfinite(values).all() for values in fit.draws.values())


def test_items_that_nobody_orders_keep_the_prior():
    """One vote has chance 1/2 whatever `item_sd` is, so it says nothing about that either."""
    data = rs.Rankings.from_orders([[{"a", "b"}], ["c", "d"]], list("abcd"), "unseen")
    score = rs.Thurstone(item_df=20).fit(data, **QUICK | {"draws": 2000}).draws["score"]
    assert_mean((score[..., 0] - score[..., 1]) ** 2, 2 * 20 / 18)


def test_more_covariates_than_items_and_collinear_ones_are_fine():
    data, x = rs.Rankings.from_orders([list("abc"), list("acb")]), np.array([3.0, 2, 1])
    data = data.with_covariates(
        pl.DataFrame({"item": list("abc"), "x": x, "twice": 2 * x, "u": x**2, "v": -x})
    )
    effect = rs.Thurstone().fit(data, **QUICK | {"draws": 2000}).draws["effect"][:, :, 0]
    assert_mean(effect[..., 0] - effect[..., 1], 0)
    assert_mean(effect[..., 0] + effect[..., 3], 0)


def test_simulated_pairs_follow_the_probit():
    made = rs.Thurstone().simulate(20_000, 2, seed=1, score=[1, 0], quality=2)
    assert_mean(made.rankings[None, :, 0] == 1, 0.841345)
    assert set(rs.Thurstone(weights=True).simulate(50, 3, seed=1).parameters["quality"]) == {0.5, 1, 2}
    with pytest.raises(rs.InputError, match="mixture=True"):
        rs.Thurstone().simulate(5, 3, tau=[0.5, 0.5])
    with pytest.raises(rs.InputError, match="quality"):
        rs.Thurstone().simulate(5, 3, quality=0)


@pytest.mark.parametrize(
    "options",
    [{"weights": "yes"}, {"item_scale": 0}, {"effect_scale": 1e9}, {"item_df": 0.1}, {"max_clusters": 1}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(rs.InputError, match=next(iter(options))):
        rs.Thurstone(**options)


def test_unusable_requests_are_refused(tiny):
    with pytest.raises(rs.InputError, match=r"cycle.*Mallows"):
        rs.Thurstone(weights=True).fit(pairs("1ab", "1bc", "1ca"), **QUICK)
    with pytest.raises(rs.InputError, match="shards"):
        rs.Thurstone(mixture=True).fit(tiny["mixed"], shards=2, **QUICK)
    huge = rs.Rankings.from_orders([[str(item) for item in range(1000)]], counts=[2_000_000_000])
    for model in (VARIANTS[0], VARIANTS[2]):
        with pytest.raises(rs.InputError, match="memory"):
            model.fit(huge, **QUICK)


def test_rival_modes_are_not_hidden(nfl):
    """Without weights, experts 1 and 5 may or may not be a cluster, and chains seldom cross over."""
    fit = rs.Thurstone(mixture=True).fit(nfl, **QUICK)
    assert set(fit.draws["n_clusters"][:, 0]) == {1, 2}
    assert fit.verdict.startswith("Chains disagree")
