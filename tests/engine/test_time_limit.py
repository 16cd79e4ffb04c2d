"""A fit answers within its time in every phase, and Ctrl-C ends any of them. The tests move the clock."""

import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock

import raysamplers as rs
from raysamplers.engine import clock, loop, progress
from raysamplers.families.mallows import setup
from raysamplers.fitting import pacing, sampling
from raysamplers.kernels import notices
from scripts.patience import wait_until
from tests.checks import assert_same_draws
from tests.engine.jobs import assert_same_fit, force_rounds, interrupt, small_data, ticking

MODEL = rs.Mallows()
OPTIONS = {"chains": 2, "seed": 1, "progress": False, "backend": "threads"}
QUIET = {"progress": False, "backend": "threads"}


@pytest.fixture(scope="module")
def data():
    return small_data()


@pytest.fixture(autouse=True)
def _two_rounds(monkeypatch):
    force_rounds(monkeypatch, 2)


def before_preparing(monkeypatch, action):
    """Calls `action(tuning)` each time."""
    prepare = setup.prepare
    monkeypatch.setattr(setup, "prepare", lambda *given: (action(given[2]), prepare(*given))[1])


@pytest.mark.parametrize(
    ("limit", "warmups", "draws"),
    [
        (1e-9, range(2, 3), range(1, 2)),
        (100, range(20, 31), range(60, 80)),
        (1600, range(400, 481), range(1000, 1001)),
        (1700, range(1000, 1001), range(690, 701)),
    ],
)
def test_a_short_limit_gives_a_short_run_that_repeats_and_resumes(
    data, limit, warmups, draws, tmp_path, monkeypatch
):
    ticking(monkeypatch, 1.0)
    fit = MODEL.fit(data, time_limit=limit, out=tmp_path, **OPTIONS)
    assert fit.settings["warmup"] in warmups and fit.settings["draws"] in draws
    assert fit.details["stopped"] == "time limit" and fit.details["seconds"]["total"] <= max(limit, 5)
    assert f"Converging would take {49 if limit == 1600 else 33} min or more" in fit.warnings[-1]
    assert_same_draws(MODEL.fit(data, **fit.settings, **QUIET), fit)
    assert_same_fit(rs.load(tmp_path), fit)
    again = rs.resume(tmp_path, time_limit=limit, **QUIET)
    assert_same_draws(MODEL.fit(data, **again.settings, **QUIET), again)
    assert_same_fit(
        rs.resume(tmp_path, time_limit=None, **QUIET), MODEL.fit(data, time_limit=None, **OPTIONS)
    )


@pytest.mark.parametrize(
    "model", [rs.Thurstone(factors=1), rs.Wand(), rs.PartitionMallows(2), rs.Angle(2)], ids=repr
)
def test_every_family_repeats_a_run_that_was_cut_short(model, data, monkeypatch):
    ticking(monkeypatch, 1.0)
    fit = model.fit(data, time_limit=100, **OPTIONS)
    assert fit.settings["warmup"] + fit.settings["draws"] <= 100
    assert_same_draws(model.fit(data, **fit.settings, **QUIET), fit)


def test_a_short_run_that_passes_has_converged(data, monkeypatch):
    monkeypatch.undo()
    ticking(monkeypatch, 1.0)
    fit = MODEL.fit(data, time_limit=1200, **OPTIONS)
    assert (fit.details["stopped"], fit.warnings, fit.settings["draws"] < 1000) == ("converged", [], True)


def test_a_mixture_whose_search_was_cut_short_never_says_converged(monkeypatch):
    monkeypatch.undo()
    ticking(monkeypatch, 1.0)
    model = rs.Mallows(clusters=2)
    data = model.simulate(60, 5, alpha=10, rho=[[1, 2, 3, 4, 5], [5, 4, 3, 2, 1]], seed=1).data
    fit = model.fit(data, time_limit=1600, **OPTIONS)
    assert fit.verdict.startswith("Read the warnings") and "cut short the search" in fit.warnings[0]
    assert model.fit(data, time_limit=2100, **OPTIONS).warnings == []


@pytest.mark.parametrize(("seconds", "tried"), [(39, [1000]), (41, [1000, pacing.SHORTEST, 250])])
def test_a_search_that_overruns_gives_way_to_a_shorter_one(data, seconds, tried, monkeypatch):
    wait, tunings = ticking(monkeypatch), []

    def search(tuning):
        tunings.append(tuning)
        wait(seconds * tuning / 1000)
        clock.check()

    before_preparing(monkeypatch, search)
    fit = MODEL.fit(data, time_limit=100, resamples=0, **OPTIONS)
    assert tunings == tried and fit.details["seconds"]["total"] <= 100
    assert_same_draws(MODEL.fit(data, **fit.settings, **QUIET), fit)


def test_compiling_does_not_count_and_is_shown(data, monkeypatch, capsys):
    wait = ticking(monkeypatch)

    def compile_for_an_hour(_):
        with global_compiler_lock:
            notices.compiling()
            wait(3600)

    before_preparing(monkeypatch, compile_for_an_hour)
    fit = MODEL.fit(data, time_limit=5, **OPTIONS | {"progress": True})
    assert (fit.settings["thin"], fit.details["seconds"]["compiling"]) == (2, pytest.approx(3600))
    assert "Compiling took 60 min" in capsys.readouterr().err


def test_a_long_call_foresees_its_end_and_notices_its_dismissal(monkeypatch):
    wait, done = ticking(monkeypatch), []

    def work(steps):
        for stretch in clock.Stretches().over(steps):
            wait(0.1 * len(stretch))
            done.extend(stretch)

    with clock.until(clock.now() + 10.05):
        work(99)
        assert done == list(range(99))
    with clock.until(clock.now() + 10.05), pytest.raises(clock.OutOfTime):
        work(101)
    assert len(done) == 100
    token = clock.dismissal.set(dismissed := threading.Event())
    dismissed.set()
    with pytest.raises(CancelledError):
        work(1)
    clock.dismissal.reset(token)


@pytest.fixture
def hang():
    """Presses Ctrl-C, and then is as deaf as the compiler or a kernel until the test is over."""
    over = threading.Event()
    yield lambda *_: (interrupt(None), over.wait())
    over.set()


@pytest.mark.parametrize("phase", ["preparing", "building the workers", "first sweep"])
def test_ctrl_c_does_not_wait_for_a_phase_without_draws(phase, data, hang, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        if phase == "preparing":
            patch.setattr(setup, "prepare", hang)
        else:
            patch.setattr(loop.WholeChains, "advance" if phase == "first sweep" else "__init__", hang)
        with pytest.raises(KeyboardInterrupt, match=r"before the first sweep|during warm-up"):
            MODEL.fit(data, out=tmp_path, **OPTIONS)
    later = MODEL.fit(data, out=tmp_path, **OPTIONS) if phase == "preparing" else rs.resume(tmp_path, **QUIET)
    assert_same_fit(later, MODEL.fit(data, **OPTIONS))


def test_ctrl_c_keeps_the_draws_once_there_are_any(data, hang, monkeypatch):
    diagnose = sampling.diagnose
    with monkeypatch.context() as patch:
        patch.setattr(sampling, "diagnose", lambda *given: (interrupt(None), diagnose(*given))[1])
        during_results = MODEL.fit(data, **OPTIONS)
    assert (during_results.details["stopped"], during_results.settings["thin"]) == ("interrupted", 1)
    monkeypatch.setattr(sampling, "probe", hang)
    assert np.shape(MODEL.fit(data, **OPTIONS).draws["alpha"]) == (2, 1000, 1)


def test_a_log_gets_the_phase_and_the_time_left_now_and_then(monkeypatch, capsys):
    wait, display, said = ticking(monkeypatch), progress.Display(), []
    monkeypatch.setattr(progress, "LINE_SECONDS", 0.01)
    monkeypatch.setattr(progress, "say", said.append)
    with display.showing(), display.phase("Preparing", None):
        with display.phase("Searching", 4) as show:
            wait(100)
            show(1)
            wait_until(lambda: "Searching: 25% done, about 5 min left." in said)
            display.deadline = clock.now() + 30
            wait_until(lambda: "Searching: 25% done, about 30 s left." in said)
        wait_until(lambda: "Preparing: 2 min so far." in said)
