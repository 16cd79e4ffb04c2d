"""Runs that an earlier sampler began go on with today's."""

import json
import shutil

import numpy as np
import pytest

import raysamplers as rs
from raysamplers.posterior import storing
from raysamplers.posterior.folder import FORMAT, open_folder, reopen
from tests.checks import assert_same_draws
from tests.conftest import ROOT
from tests.engine.jobs import assert_same_fit, small_data
from tests.mallows import enumeration

RUNS = ROOT / "tests" / "runs"
STORED = sorted(RUNS.glob("format-*/*/"))


def copy_of(folder, target, **changes):
    shutil.copytree(folder, target)
    file = target / "manifest.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))
    return target


def outdate(folder, model, monkeypatch):
    """Makes the run an earlier sampler's, even if the family's sampler has not changed since."""
    if open_folder(folder).manifest["sampler"] == model.revision:
        monkeypatch.setattr(type(model), "revision", model.revision + 1)
        monkeypatch.setattr(type(model), "upgrade", lambda *_: None)


def earlier_notes(fit):
    return [note for note in fit.notes if "earlier version's sampler" in note]


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: f"{folder.parent.name}/{folder.name}")
def test_a_stored_run_goes_on_with_todays_sampler(folder, tmp_path, monkeypatch, capsys):
    stored, once, twice = rs.load(folder), copy_of(folder, tmp_path / "a"), copy_of(folder, tmp_path / "b")
    outdate(folder, stored.model, monkeypatch)
    kept = stored.settings["draws"]
    assert_same_fit(rs.resume(once), stored)
    assert "stays as it is" in capsys.readouterr().err

    longer = rs.resume(once, draws=kept + 20)
    assert "Today's sampler goes on from the stored state" in capsys.readouterr().err
    assert len(earlier_notes(longer)) == 1
    assert longer.draws["rho"].shape[1] == kept + 20
    assert all(np.isfinite(values).all() for values in longer.draws.values())
    np.testing.assert_allclose(longer.results.shares(longer.data).sum(axis=1), 1, rtol=1e-5)
    shared = stored._checkpoint[0].draws.keys() & longer._checkpoint[0].draws.keys()
    assert shared
    for name in shared:
        np.testing.assert_array_equal(
            longer._checkpoint[0].draws[name][:, :kept], stored._checkpoint[0].draws[name]
        )
    assert open_folder(once).manifest["format"] == FORMAT

    rs.resume(twice, draws=kept + 7, progress=False)
    again = rs.resume(twice, draws=kept + 20)
    assert "earlier version" not in capsys.readouterr().err
    assert_same_fit(again, longer)
    assert rs.load(twice).notes == longer.notes


def test_a_run_stopped_in_warm_up_goes_on(tmp_path, monkeypatch):
    outdate(RUNS / "special" / "in-warm-up", rs.Mallows(), monkeypatch)
    fit = rs.resume(copy_of(RUNS / "special" / "in-warm-up", tmp_path / "run"), progress=False)
    assert fit.draws["rho"].shape[:3] == (2, 10, 2)
    assert "part of the warm-up" in earlier_notes(fit)[0]
    np.testing.assert_allclose(fit.results.shares(fit.data).sum(axis=1), 1, rtol=1e-5)


def test_a_consensus_that_format_1_settled_without_proof_is_frozen(tmp_path):
    """Its manifest says that Ash comes first for certain, where the probability is 0.61."""
    fit = rs.load(RUNS / "special" / "two-leagues")
    assert fit.verdict.startswith("Consensus frozen")
    assert rs.load(fit.save(tmp_path / "saved")).verdict == fit.verdict
    assert open_folder(tmp_path / "saved").manifest["sampler"] == 1


def test_a_newer_sampler_is_refused(tmp_path):
    folder = copy_of(RUNS / "format-1" / "mallows", tmp_path / "run", sampler=1000)
    with pytest.raises(rs.InputError, match="newer sampler"):
        rs.resume(folder, draws=20)
    assert rs.load(folder).settings["draws"] == 10


@pytest.mark.parametrize("change", ["nothing", "stride", "arrays"])
def test_counters_carry_over_or_all_begin_again(change, tmp_path, monkeypatch):
    """A quality is a counter over the number of sweeps, so it shows whether the two stay in step."""
    model, options = rs.Wand(), {"chains": 2, "warmup": 20, "seed": 1, "progress": False}
    first = model.fit(small_data(), draws=30, out=tmp_path, **options)
    unbroken, snapshot = model.fit(small_data(), draws=50, **options), first._checkpoint[0]
    if change == "stride":
        snapshot.sweep *= 3
    for parameters, rankers in zip(snapshot.parameters, snapshot.rankers, strict=True):
        parameters["unknown"] = rankers["unknown"] = np.ones(3)
        if change == "arrays":
            del rankers["snapshots"]
            rankers["quality"] = rankers["quality"][:3]
    with reopen(tmp_path) as folder:
        storing.write_checkpoint(folder, first.settings, snapshot, first._checkpoint[1])
    outdate(tmp_path, model, monkeypatch)
    fit = rs.resume(tmp_path, draws=50, progress=False)
    np.testing.assert_array_equal(fit.draws["log_likelihood"], unbroken.draws["log_likelihood"])
    if change == "nothing":
        assert_same_draws(fit, unbroken)
    else:
        later = (50 * unbroken.results.quality - 30 * first.results.quality) / 20
        np.testing.assert_allclose(fit.results.quality, later, rtol=1e-4)
    assert ("only the last 20 draws" in " ".join(fit.warnings)) == (change != "nothing")


@pytest.mark.parametrize("summed_first", [False, True])
def test_a_run_goes_on_where_the_family_chooses_another_sampler(summed_first, tmp_path):
    data, short = enumeration.samples(4)["pairs"], {"backend": "threads", "progress": False}
    with pytest.MonkeyPatch.context() as patch:
        if not summed_first:
            enumeration.always_impute(patch)
        first = rs.Mallows().fit(data, warmup=10, draws=10, seed=1, out=tmp_path, **short)
    with pytest.MonkeyPatch.context() as patch:
        if summed_first:
            enumeration.always_impute(patch)
        more = rs.resume(tmp_path, draws=20, **short)
    assert more.draws["alpha"].shape[1] == 20
    np.testing.assert_array_equal(more.draws["alpha"][:, :10], first.draws["alpha"])
    assert any("goes on from the stored state" in note for note in more.notes)
