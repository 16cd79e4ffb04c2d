import numpy as np
import polars as pl
import pytest

import raysamplers as rs
from raysamplers.data.rows import with_counts
from raysamplers.families.angle import accuracy
from raysamplers.families.angle.normalizer import log_normalizer
from raysamplers.families.shared.routes import forced
from tests.angle import naive
from tests.angle.naive import QUIET
from tests.checks import assert_same_draws

SHORT = {"chains": 2, "warmup": 20, "draws": 30, **QUIET}


@pytest.mark.parametrize(
    ("model", "items", "kind"),
    [
        (rs.Angle(2), 5, "counts"),
        (rs.Angle(3, method="gibbs"), 5, "counts"),
        (rs.Angle(method="sir"), 10, "complete"),
        (rs.Angle(), 5, "top"),
        (rs.Angle(), 13, "top"),
        (rs.Angle(2), 4, "pairs"),
        (rs.Angle(2, normalizer="saddlepoint"), 4, "subset"),
    ],
    ids=str,
)
def test_draws_do_not_depend_on_shards_or_a_resume(model, items, kind, tmp_path):
    data = model.simulate(15, items, kind=kind, seed=1).data
    whole = model.fit(data, **SHORT)
    for shards in (1, 2, 3):
        assert_same_draws(whole, model.fit(data, shards=shards, **SHORT))
    model.fit(data, out=tmp_path / "run", **SHORT | {"draws": 10})
    assert_same_draws(whole, rs.resume(tmp_path / "run", draws=30, shards=2, progress=False))
    assert model.classify(rs.load(tmp_path / "run"), data, samples=5).equals(
        model.classify(whole, data, samples=5)
    )


def test_a_run_that_an_earlier_sampler_imputed_goes_on_with_its_answers_summed_out(tmp_path, monkeypatch):
    with monkeypatch.context() as earlier, forced("gibbs"):
        earlier.setattr(rs.Angle, "revision", 1)
        before = rs.Angle().fit(naive.mixed_answers(), out=tmp_path, **SHORT)
    after = rs.resume(tmp_path, draws=40, progress=False)
    np.testing.assert_array_equal(after.draws["theta"][:, :30], before.draws["theta"])
    assert any("imputed" in note for note in before.notes)
    assert any("summed out" in note for note in after.notes)


@pytest.mark.parametrize(
    ("model", "items", "kind", "normalizer", "length"),
    [
        (rs.Angle(), 20, "complete", "approximate", {}),
        (rs.Angle(), 10, "complete", "approximate", {"temperatures": 2}),
        (rs.Angle(2, method="variational"), 10, "complete", "approximate", {}),
        (rs.Angle(method="sir"), 10, "complete", "approximate", {}),
        (rs.Angle(), 10, "complete", "saddlepoint", {}),
        (rs.Angle(), 13, "top", "exact", {}),
    ],
    ids=str,
)
def test_an_earlier_run_keeps_the_normalizer_that_auto_gave_it(
    model, items, kind, normalizer, length, tmp_path, monkeypatch
):
    data = model.simulate(30, items, kind=kind, seed=1).data
    with monkeypatch.context() as earlier:
        earlier.setattr(accuracy, "automatic", lambda *given: normalizer)
        earlier.setattr(rs.Angle, "revision", 5)
        before = model.fit(data, out=tmp_path, **SHORT | length)
    assert model.fit(data, **SHORT).details["normalizer"]["method"] != normalizer
    for fit in (rs.load(tmp_path), *(rs.resume(tmp_path, draws=draws, progress=False) for draws in (35, 40))):
        raw = fit._checkpoint[0].draws
        assert (fit.model, fit.details["normalizer"]["method"]) == (model, normalizer)
        np.testing.assert_allclose(raw["log_z"], log_normalizer(raw["kappa"], raw["theta"], normalizer))
        np.testing.assert_array_equal(raw["kappa"][:, :30], before._checkpoint[0].draws["kappa"])


def test_five_thousand_items_and_a_million_rankers_stay_finite():
    simulated = rs.Angle().simulate(10, 5000, kappa=10_000, seed=1)
    orders = np.array(simulated.data.items)[simulated.rankings.argsort(axis=1)].tolist()
    data = rs.Rankings.from_orders(orders, simulated.data.items, counts=[100_000] * 10)
    model = rs.Angle(normalizer="approximate")
    best, fit = model.map(data, **QUIET), model.fit(data, **SHORT)
    assert fit.draws["kappa"].mean() == pytest.approx(best.parameters["kappa"][0], rel=1e-4)
    assert fit.details["log_likelihood"] == pytest.approx(best.log_likelihood, rel=1e-6)
    np.testing.assert_allclose(np.linalg.norm(fit.draws["theta"], axis=-1), 1)
    assert fit.model.predictive(fit, data, samples=10)["log_probability"].is_finite().all()


@pytest.mark.parametrize("normalizer", ["exact", "approximate", "saddlepoint"])
@pytest.mark.parametrize(
    "orders", [["abcd"], ["abcd"] * 30, ["ab"] * 5 + ["ba"], ["abc", "cba"], ["abcd", "", "abdc"]], ids=str
)
def test_degenerate_data_gives_finite_results(orders, normalizer):
    data = rs.Rankings.from_orders([list(order) for order in orders], sorted(orders[0]))
    for clusters in range(1, min(len(orders), 2) + 1):
        model = rs.Angle(clusters, normalizer=normalizer)
        fit, best = model.fit(data, **SHORT), model.map(data, starts=2, **QUIET)
        assert all(np.isfinite(values).all() for values in [*fit.draws.values(), *best.parameters.values()])
        assert np.isfinite([best.log_likelihood, fit.details["dic"]]).all()
        assert fit.rankers()["probability"].is_between(0.5, 1).to_list() == [True] * len(orders)


@pytest.mark.parametrize("normalizer", ["exact", "approximate"])
def test_map_says_when_kappa_has_no_maximum(normalizer):
    best = rs.Angle(normalizer=normalizer).map(rs.Rankings.from_orders([list("badc")] * 9), **QUIET)
    assert best.consensus()["item"].to_list() == list("badc")
    assert not best.optimal
    assert any("keeps rising" in note for note in best.notes)


@pytest.mark.parametrize(
    ("items", "normalizer", "strength", "times", "warned"),
    [
        (5, "approximate", 30, 1, True),
        (30, "approximate", 0.5, 100, True),
        (30, "approximate", 0.1, 1, False),
        (17, "saddlepoint", 30, 1000, True),
        (17, "saddlepoint", 1, 1000, False),
        (30, "saddlepoint", 100, 1000, True),
        (30, "saddlepoint", 30, 1, False),
        (30, "saddlepoint", 5, 1, False),
        (50, "saddlepoint", 200, 1, True),
    ],
)
def test_a_normalizer_out_of_its_depth_brings_a_warning(items, normalizer, strength, times, warned):
    data = rs.Angle().simulate(60, items, kappa=strength * items, seed=1).data
    fit = rs.Angle(normalizer=normalizer).fit(
        with_counts(data, times * data.entries.count), 2, 200, 30, **QUIET
    )
    found = [warning.outputs for warning in fit.results.warnings if "distorts kappa" in warning]
    assert found == [("parameters", "clusters")] * warned


def test_scores_are_higher_for_better_items_and_covariates_get_a_note():
    data = rs.Angle().simulate(200, naive.ITEMS, seed=1).data
    fit = rs.Angle().fit(data.with_covariates(pl.DataFrame({"item": naive.ITEMS, "x": range(4)})), **SHORT)
    assert fit.tables["scores"].sort("mean", descending=True)["item"].to_list() == naive.ITEMS
    assert any("covariates" in note for note in fit.notes)


@pytest.mark.parametrize(
    "options",
    [
        {"clusters": 0},
        {"clusters": 1001},
        {"method": "mcmc"},
        {"normalizer": "grid.csv"},
        {"kappa_rate": 0},
        {"psi": float("nan")},
        {"method": "sir", "clusters": 2},
    ],
    ids=str,
)
def test_bad_options_are_refused(options):
    with pytest.raises(rs.InputError, match=next(iter(options))):
        rs.Angle(**options)


def test_unusable_data_and_truths_are_refused():
    cycle = rs.Rankings.from_pairs({"ranker": [1] * 3, "winner": list("abc"), "loser": list("bca")})
    for model, data, remedy in [
        (rs.Angle(), cycle, "Mallows"),
        (rs.Angle(method="sir"), naive.mixed_answers(), "gibbs"),
        (rs.Angle(normalizer="exact"), rs.Angle().simulate(3, 21, seed=1).data, "saddlepoint"),
        (rs.Angle(50), naive.mixed_answers(), "fewer"),
    ]:
        with pytest.raises(rs.InputError, match=remedy):
            model.fit(data, **SHORT)
    for truth in [{"kappa": -1}, {"theta": 1}, {"theta": [1, 2, 3], "rho": [1, 2, 3]}]:
        with pytest.raises(rs.InputError, match=next(iter(truth))):
            rs.Angle().simulate(5, 3, **truth)
