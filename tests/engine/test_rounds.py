"""A fit with no length lengthens itself, stops for a reason that it gives, and can always be repeated."""

import json
import signal
import subprocess
import sys
import threading

import pytest

import raysamplers as rs
from raysamplers.engine import loop
from raysamplers.engine.contract import Schedule
from raysamplers.fitting import sampling
from raysamplers.posterior import verdicts
from raysamplers.posterior.course import Course, Round
from scripts.patience import wait_until
from tests.checks import assert_same_draws
from tests.conftest import ROOT
from tests.engine.jobs import (
    assert_same_fit,
    disturb,
    force_rounds,
    in_round_two,
    interrupt,
    small_data,
    ticking,
)

MODEL = rs.Mallows()
OPTIONS = {"chains": 2, "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def data():
    return small_data()


@pytest.fixture(autouse=True)
def _three_rounds(monkeypatch):
    force_rounds(monkeypatch, 3)


@pytest.fixture(scope="module")
def unbroken(data):
    with pytest.MonkeyPatch.context() as patch:
        force_rounds(patch, 3)
        return MODEL.fit(data, time_limit=None, **OPTIONS)


def manifest(folder):
    return json.loads((folder / "manifest.json").read_text())


def assert_like_unbroken(fit, unbroken):
    assert_same_fit(fit, unbroken)
    assert (fit.details["rounds"], fit.warnings) == (unbroken.details["rounds"], unbroken.warnings)


def test_each_round_doubles_the_last(unbroken):
    assert [(one["warmup"], one["thin"]) for one in unbroken.details["rounds"]] == [
        (1000, 1),
        (2000, 2),
        (4000, 4),
    ]
    assert unbroken.settings == {
        "chains": 2,
        "warmup": 4000,
        "draws": 1000,
        "thin": 4,
        "seed": 1,
        "resamples": 40,
    }
    assert unbroken.details["stopped"] == "longest"
    assert "stopped at 4 times its first length" in unbroken.warnings[-1]


def test_a_run_stops_at_the_first_round_that_passes(data, monkeypatch):
    in_round_two(monkeypatch, 0, lambda _: monkeypatch.setattr(verdicts, "ESS_PER_CHAIN", 100))
    fit = MODEL.fit(data, **OPTIONS)
    assert [one["verdict"] for one in fit.details["rounds"]] == ["Needs more draws", "Converged"]
    assert (fit.details["stopped"], fit.warnings) == ("converged", [])


def apart(r_hat):
    return verdicts.DISAGREE, r_hat, 5.0, 0


def frozen(count):
    return verdicts.FROZEN, 1.0, 900.0, count


LOOSE = verdicts.SHORT, 1.05, 90.0, 0


@pytest.mark.parametrize(
    ("history", "reason"),
    [
        ([(verdicts.WARNED, 1.0, 900.0, 0)], "only warnings"),
        ([apart(1.7), apart(1.8)], None),
        ([apart(1.7), apart(1.8), apart(1.69)], "no progress"),
        ([apart(1.7), apart(1.8), apart(1.4)], None),
        ([apart(None)] * 3, "no progress"),
        ([apart(None), apart(None), apart(3.0)], None),
        ([LOOSE, apart(1.2), apart(1.3)], None),
        ([frozen(2)] * 3, "no progress"),
        ([frozen(3), frozen(3), frozen(1)], None),
        ([frozen(1), LOOSE, frozen(1)], None),
        ([apart(1.2), apart(1.15), apart(1.25)], None),
        ([LOOSE] * 9, None),
        ([LOOSE] * 10, "longest"),
    ],
)
def test_the_rules_for_stopping(history, reason, monkeypatch):
    monkeypatch.undo()
    rounds = tuple(Round(1000 * 2**k, 2**k, *one) for k, one in enumerate(history))
    assert Course(Schedule(4, 1000, 1000, 1), 1, rounds).reason_to_stop() == reason


@pytest.mark.parametrize("given", [{"warmup": 1000}, {"draws": 1000}, {"thin": 1}])
def test_any_given_length_is_kept(data, given, capsys):
    fit = MODEL.fit(data, time_limit=60, **given, **OPTIONS | {"progress": True})
    assert fit.settings == {"chains": 2, "warmup": 1000, "draws": 1000, "thin": 1, "seed": 1}
    assert "Leave out warmup, draws and thin" in fit.warnings[-1]
    assert "time_limit has no effect" in capsys.readouterr().err


def test_none_gives_no_length_and_progress_names_the_rounds(data, unbroken, capsys):
    fit = MODEL.fit(data, warmup=None, draws=None, thin=None, **OPTIONS | {"progress": True})
    assert_like_unbroken(fit, unbroken)
    said = capsys.readouterr().err.splitlines()
    assert [line.partition(":")[0] for line in said] == ["Plan", "Round 1", "Round 2"]
    assert "Still short: consensus, parameters." in said[1]


@pytest.mark.parametrize("limit", [0, -1, float("nan"), "600", True])
def test_a_bad_time_limit_is_refused(data, limit):
    with pytest.raises(rs.InputError, match="time_limit must be a number of seconds"):
        MODEL.fit(data, time_limit=limit, **OPTIONS)


def test_a_round_starts_only_if_it_would_end_in_time(data, unbroken, tmp_path, monkeypatch):
    ticking(monkeypatch)
    fit = MODEL.fit(data, time_limit=3, out=tmp_path, **OPTIONS)
    assert (fit.settings["thin"], fit.details["stopped"], fit.details["sweeps"]) == (
        1,
        "time limit",
        manifest(tmp_path)["sweep"],
    )
    assert "larger time_limit" in fit.warnings[-1] and "Converging would take about" in fit.warnings[-1]
    assert rs.load(tmp_path).warnings == fit.warnings
    assert rs.resume(tmp_path, time_limit=3, progress=False).settings["thin"] == 2
    assert_same_draws(late := rs.resume(tmp_path, time_limit=5, progress=False), unbroken)
    assert "no time for resampling" in late.notes[-1]
    assert_like_unbroken(rs.resume(tmp_path, progress=False), unbroken)


def test_a_limit_within_a_round_falls_back_to_the_last_whole_one(data, unbroken, tmp_path, monkeypatch):
    wait = ticking(monkeypatch)
    in_round_two(monkeypatch, 500, lambda _: wait(3600))
    fit = MODEL.fit(data, out=tmp_path, **OPTIONS)
    assert (fit.settings["thin"], fit.details["stopped"]) == (1, "time limit")
    assert_same_draws(MODEL.fit(data, **manifest(tmp_path)["settings"], progress=False), fit)
    assert manifest(tmp_path)["sweep"] > fit.details["sweeps"]
    assert_like_unbroken(rs.resume(tmp_path, progress=False), unbroken)


@pytest.mark.parametrize(("draws", "thin"), [(10, 1), (900, 2)])
def test_ctrl_c_keeps_the_better_round(data, unbroken, draws, thin, tmp_path, monkeypatch):
    """Here the whole round is better than a few draws, and worse than any fit that passes."""

    def stop(run):
        if thin == 2:
            judge = verdicts.Judgement.shortfall
            monkeypatch.setattr(
                verdicts.Judgement, "shortfall", lambda own: judge(own) if own.draws == 1000 else (0, 1.0)
            )
        interrupt(run)

    in_round_two(monkeypatch, draws, stop)
    fit = MODEL.fit(data, **OPTIONS)
    assert (fit.settings["thin"], fit.details["stopped"]) == (thin, "interrupted")
    assert (fit.draws["rho"].shape[1] == 1000) == (thin == 1)
    assert "raysamplers resume" in fit.warnings[-1]
    assert_like_unbroken(rs.resume(fit.save(tmp_path), progress=False), unbroken)


def test_a_killed_run_goes_on_lengthening(data, unbroken, tmp_path):
    code = """
import sys, pytest
from tests.engine.jobs import *
patch = pytest.MonkeyPatch()
force_rounds(patch, 3)
loop.CHECKPOINT_SECONDS, loop._CHECKPOINT_SHARE = 0, 1e9
in_round_two(patch, 100, lambda run: os.kill(os.getpid(), signal.SIGKILL))
rs.Mallows().fit(small_data(), chains=2, seed=1, out=sys.argv[1])
"""
    assert subprocess.run([sys.executable, "-c", code, tmp_path], cwd=ROOT).returncode == -signal.SIGKILL
    so_far = rs.load(tmp_path)
    assert (so_far.settings["thin"], manifest(tmp_path)["target"]["thin"]) == (1, 2)
    assert "has not ended" in so_far.warnings[-1]
    assert_same_draws(MODEL.fit(data, **so_far.settings, progress=False), so_far)
    assert_like_unbroken(rs.resume(tmp_path, progress=False), unbroken)


def test_asking_for_draws_fixes_the_length(data, tmp_path, monkeypatch):
    ticking(monkeypatch)
    MODEL.fit(data, time_limit=3, out=tmp_path, **OPTIONS)
    longer = rs.resume(tmp_path, draws=1100, progress=False)
    assert_same_fit(longer, MODEL.fit(data, draws=1100, **OPTIONS))
    assert_same_fit(rs.resume(tmp_path, progress=False), longer)


def test_compare_lengthens_its_fits_unless_a_length_is_given(monkeypatch):
    data, quiet = small_data(), {"seed": 1, "backend": "threads", "progress": False}
    lengths, lengthen = [], loop.Run.lengthen
    force_rounds(monkeypatch, 2)
    monkeypatch.setattr(loop.Run, "lengthen", lambda run, more: (lengths.append(more), lengthen(run, more)))
    rs.compare(data, MODEL, draws=1000, **quiet)
    assert not lengths
    rs.compare(data, MODEL, time_limit=None, **quiet)
    assert len(lengths) == 1


def test_compare_needs_only_the_predictions_to_converge(data, monkeypatch):
    monkeypatch.setattr(verdicts, "ESS_PER_CHAIN", 100)
    monkeypatch.setattr(loop.Run, "lengthen", None)
    diagnose = sampling.diagnose
    monkeypatch.setattr(sampling, "diagnose", lambda *given: diagnose(*given).with_columns(ess=150.0))
    assert rs.compare(data, MODEL, seed=1, progress=False).scores()["verdict"].item() == "Converged"


def test_ctrl_c_ends_the_fits_of_a_comparison(monkeypatch):
    before = set(threading.enumerate())
    disturb(monkeypatch, interrupt, [2])
    with pytest.raises(KeyboardInterrupt):
        rs.compare(small_data(), MODEL, warmup=10**9, seed=1, backend="threads", progress=False)
    wait_until(lambda: set(threading.enumerate()) <= before)


def test_compare_varies_only_the_models_that_can_have_clusters():
    models = [rs.Thurstone(), rs.Thurstone(mixture=True)]
    found = rs.compare(small_data(), models, clusters=[1, 2], warmup=4, draws=4, seed=1, progress=False)
    assert found.models == [rs.Thurstone(), rs.Thurstone(clusters=2), rs.Thurstone(mixture=True)]
