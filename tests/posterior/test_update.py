"""`fit.update` against enumeration and fresh fits, and what it leaves when it fails."""

import numpy as np
import pytest
from typer.testing import CliRunner

import raysamplers as rs
from raysamplers.cli.main import app
from raysamplers.engine.session import Session
from raysamplers.posterior import reweighting
from tests.checks import assert_same_draws, errors_off
from tests.mallows import enumeration
from tests.test_families import SAMPLERS

QUIET = {"progress": False, "backend": "threads"}


def in_batches(data, first, size):
    return data.take(range(first)), [
        data.take(range(at, at + size)) for at in range(first, data.n_rows, size)
    ]


def assert_alike(fit, fresh):
    """Both have Monte Carlo error, so the limit of five errors is widened by the root of two."""
    assert fit.data == fresh.data and not fit.warnings
    for name, values in fresh.draws.items():
        if name == "rho":
            values, own = (one[..., None] < one[..., None, :] for one in (values, fit.draws[name]))
            assert errors_off(own, values.mean(axis=(0, 1))) < 7
        elif np.ptp(values) > 0:
            assert errors_off(fit.draws[name], values.mean(axis=(0, 1))) < 7, name


@pytest.mark.parametrize(
    ("kind", "imputed", "alpha"), [("complete", False, 1), ("top", True, 1), ("pairs", False, 8)]
)
def test_every_update_equals_enumeration(kind, imputed, alpha, monkeypatch):
    if imputed:
        enumeration.always_impute(monkeypatch)
    first, batches = in_batches(rs.Mallows().simulate(32, 4, kind=kind, alpha=alpha, seed=2).data, 24, 2)
    fit, methods = rs.Mallows().fit(first, draws=4000, seed=1, **QUIET), []
    for batch in batches:
        fit = fit.update(batch, **QUIET)
        methods.append(fit.details["update"]["method"])
        assert not fit.warnings and enumeration.errors_off_truth(fit) < 5
    assert methods.count("reweighted") == 3  # four in a row would add over a quarter


def test_further_answers_of_known_rankers_equal_enumeration():
    rows = [(f"r{k}", *pair) for k, pair in enumerate(["ab", "bc", "ad", "cd", "ba", "db"] * 4)]
    fit = rs.Mallows().fit(rs.Rankings.from_pairs(rows), draws=4000, seed=1, **QUIET)
    more = [("r0", "c", "a"), ("r2", "c", "a"), ("new", "c", "b")]
    newer = fit.update(rs.Rankings.from_pairs(more, fit.data.items), **QUIET)
    assert newer.details["update"]["method"] == "reweighted" and newer.data.n_rankers == 25
    assert enumeration.errors_off_truth(newer) < 5
    assert fit.data.n_rankers == 24


def test_a_mixture_equals_enumeration_and_goes_on(tmp_path):
    model = rs.Mallows(clusters=2, alpha_shape=4.0, alpha_rate=1.0)
    first, batches = in_batches(model.simulate(22, 4, kind="top", size=2, alpha=5, seed=3).data, 20, 1)
    fit = model.fit(first, draws=3000, seed=1, **QUIET)
    for batch in batches:
        fit = fit.update(batch, **QUIET)
        assert fit.details["update"]["method"] == "reweighted"
    enumeration.check_two_clusters(fit, 24)
    stored = rs.load(fit.save(tmp_path))
    assert stored.rankers().height == 22 and "reweighted" in " ".join(stored.notes)
    assert_same_draws(rs.resume(tmp_path, **QUIET), fit)
    longer = rs.resume(tmp_path, draws=3100, **QUIET)
    np.testing.assert_array_equal(np.sort(longer.draws["alpha"][:, :3000]), np.sort(fit.draws["alpha"]))


def test_answers_that_overturn_a_firm_consensus_are_followed():
    fit = rs.Mallows().fit(
        rs.Rankings.from_orders([list("abcd"), list("bacd")], counts=[110, 100]), seed=1, **QUIET
    )
    newer = fit.update(rs.Rankings.from_orders([list("bacd")], counts=[30]), **QUIET)
    assert (
        fit.before("a", "b")["probability"].item()
        > 0.999
        > 0.001
        > newer.before("a", "b")["probability"].item()
    )
    assert not newer.warnings


def test_degenerate_weights_are_not_used():
    ratios = np.random.default_rng(1).normal(size=(4, 1000))
    assert reweighting.resampled(3 * ratios, 1) is None
    chosen = reweighting.resampled(ratios / 2, 1).draws
    assert abs(np.take_along_axis(ratios, chosen, 1).mean() - 0.5) < 5 * 0.02  # a tilted normal


@pytest.mark.parametrize("name", SAMPLERS)
def test_every_family_takes_new_rankers(name):
    first, (batch,) = in_batches(
        rs.Mallows(clusters=2).simulate(21, 5, kind="top", size=3, seed=1).data, 20, 1
    )
    options = {"chains": 2, "warmup": 20, "draws": 200, "seed": 1, **QUIET}
    newer = SAMPLERS[name].fit(first, **options).update(batch, **QUIET)
    assert newer.rankers().height == 21
    if name in ("mallows", "angle"):
        assert newer.details["update"]["method"] == "reweighted"
    else:
        assert_same_draws(newer, SAMPLERS[name].fit(newer.data, **options))


def test_an_angle_mixture_equals_a_fresh_fit():
    model = rs.Angle(clusters=2)
    data = model.simulate(110, 5, kappa=8, tau=[0.7, 0.3], rho=[range(1, 6), [4, 5, 1, 3, 2]], seed=1).data
    first, (batch,) = in_batches(data, 100, 10)
    newer = model.fit(first, seed=1, **QUIET).update(batch, **QUIET)
    assert newer.details["update"]["method"] == "reweighted"
    assert_alike(newer, model.fit(data, seed=2, **QUIET))


@pytest.mark.parametrize(("name", "first", "size"), [("sushi", 4850, 50), ("beach", 57, 1)])
def test_updates_equal_a_fresh_fit_on_real_data(public_data, name, first, size):
    data = rs.read(public_data / f"{name}.csv")
    first, batches = in_batches(data, first, size)
    fit = rs.Mallows().fit(first, seed=1, **QUIET)
    for batch in batches:
        fit = fit.update(batch, **QUIET)
        assert_alike(fit, rs.Mallows().fit(data.take(range(fit.data.n_rows)), seed=2, **QUIET))


@pytest.mark.parametrize("name", ["mallows", "thurstone-mixture", "angle"])
def test_resume_does_not_search_again(name, tmp_path, monkeypatch):
    data = rs.Mallows(clusters=2).simulate(20, 5, kind="top", size=3, seed=1).data
    SAMPLERS[name].fit(data, chains=2, warmup=6, draws=3, seed=1, out=tmp_path, **QUIET)
    monkeypatch.setattr(Session, "map", None)
    assert rs.resume(tmp_path, draws=8, **QUIET).draws["rho"].shape[1] == 8


def test_the_command_replaces_a_run_whole_or_not_at_all(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rs.Mallows().fit(rs.Rankings.from_orders([list("abc"), list("bac")] * 5), seed=1, out="run", **QUIET)
    (tmp_path / "more.csv").write_text("a,b,c\n1,3,2\n")
    (tmp_path / "other.csv").write_text("a,b,z\n1,3,2\n")

    def update(*words):
        return CliRunner().invoke(app, ["update", "run", *words])

    def stored():
        return {file.name: file.read_bytes() for file in (tmp_path / "run").iterdir()}

    before = stored()
    refused = update("other.csv")
    assert refused.exit_code == 2 and "no item 'z'" in refused.stderr
    with monkeypatch.context() as patch:
        patch.setattr(reweighting, "resampled", lambda *_: 1 / 0)
        assert update("more.csv").exit_code == 1
    assert update("more.csv", "--out", "copy").exit_code == 0 and stored() == before
    assert update("more.csv").exit_code == 0
    assert_same_draws(rs.load("run"), rs.load("copy"))
    assert rs.load("run").data.n_rankers == 11


def test_an_order_that_no_old_draw_has_is_not_missed():
    """The old data all but rules out b before a. The new answers revive it, too faintly for R-hat to notice."""
    rest = list("cdef")
    old = [["a", "b", *rest]] * 47 + [["b", "a", *rest]] * 40
    old = rs.Rankings.from_orders([*old, *[["a", "b", *rest[::-1]], ["b", "a", *rest[::-1]]] * 3])
    fit = rs.Mallows().fit(old, seed=1, **QUIET)
    assert (fit.draws["rho"][:, :, 0, 0] == 1).all()
    newer = fit.update(rs.Rankings.from_orders([["b", "a", *rest]] * 6, items=old.items), **QUIET)
    chance = (rs.Mallows().fit(newer.data, draws=5000, seed=2, **QUIET).draws["rho"][:, :, 0, 0] == 2).mean()
    assert 0.02 < chance < 0.2
    assert errors_off(newer.draws["rho"][:, :, 0, 0] == 2, chance) < 4
