"""Tempered runs: their draws, where they run, and when a default fit turns to them."""

import os
import signal

import numpy as np
import pytest

import raysamplers as rs
from raysamplers.engine import ladder, loop, tempered
from raysamplers.engine.contract import Schedule
from raysamplers.posterior import course, display, groupings, verdicts
from raysamplers.posterior.results import Results
from tests.checks import assert_same_draws
from tests.engine.jobs import MODEL, SHORT, assert_same_fit, disturb, force_rounds, mixed_data, small_data
from tests.mallows import enumeration
from tests.test_families import MODELS

QUIET = {"backend": "threads", "progress": False}
LADDER = SHORT | {"warmup": 40, "temperatures": 3}


@pytest.mark.parametrize("summed", [True, False], ids=["labels summed out", "labels drawn"])
def test_separate_modes_get_their_masses(summed, monkeypatch):
    monkeypatch.setattr("raysamplers.families.mallows.setup._MOST_COMPLETE_LISTS", 100 * summed)
    model, data = enumeration.three_camps()
    fit = model.fit(data, seed=1, temperatures=12, **QUIET)
    assert fit.verdict.startswith("Converged") and ("leap" in fit.acceptance) != summed
    enumeration.check_two_clusters(fit)
    assert fit.tables["groupings"]["grouping"].max() > 1 and "Rival groupings" in repr(fit)


def test_a_ladder_with_default_priors_is_right_on_strong_data():
    data = rs.Rankings.from_orders(
        [list("abcd"), list("cdab"), list("badc"), list("ab")], counts=[90, 60, 4, 30]
    )
    fit = rs.Mallows(clusters=2).fit(data, seed=1, temperatures=12, **QUIET)
    assert fit.verdict.startswith("Converged") and "leap" not in fit.acceptance
    enumeration.check_two_clusters(fit, 90)


@pytest.mark.parametrize("name", MODELS)
def test_a_tempered_run_resumes_to_the_same_draws(name, tmp_path):
    model, data = MODELS[name], small_data()
    reference = model.fit(data, backend="threads", **LADDER)
    model.fit(data, backend="threads", out=tmp_path, **LADDER | {"draws": 2})
    assert_same_fit(rs.resume(tmp_path, draws=6, **QUIET), reference)
    assert reference.settings["temperatures"] == len(reference.details["tempering"]["heats"]) == 3


@pytest.mark.parametrize(("rungs", "workers"), [(3, 1), (3, 3), (3, 4), (9, 3), (9, 7), (12, 4)])
def test_draws_do_not_depend_on_how_the_ladders_are_cut(rungs, workers, monkeypatch):
    settings = LADDER | {"temperatures": rungs, "backend": "threads"}
    monkeypatch.setattr(tempered, "_useful_workers", lambda job, chains, *_: chains)
    reference = MODEL.fit(mixed_data(), **settings)
    monkeypatch.setattr(tempered, "_useful_workers", lambda *_: workers)
    fit = MODEL.fit(mixed_data(), **settings)
    assert_same_draws(fit, reference)
    assert fit.details["tempering"] == reference.details["tempering"]


def test_a_killed_actor_changes_no_draw(ray_session, monkeypatch, capsys):
    reference = MODEL.fit(mixed_data(), backend="threads", **LADDER)
    monkeypatch.setattr(tempered, "_useful_workers", lambda *_: 3)
    disturb(monkeypatch, lambda layout: os.kill(layout.workers[1].pid, signal.SIGKILL), [3], [loop.Ladders])
    fit = MODEL.fit(mixed_data(), backend="ray", **LADDER | {"progress": True})
    assert "3 Ray actors" in fit.details["plan"] and "A worker was lost" in capsys.readouterr().err
    assert_same_draws(fit, reference)
    assert fit.details["tempering"] == reference.details["tempering"]


def test_a_default_fit_turns_to_tempering_and_can_be_repeated(monkeypatch):
    force_rounds(monkeypatch, 1, tempering=True)
    monkeypatch.setattr(course, "TEMPERATURES", 2)
    fit = MODEL.fit(small_data(), chains=1, seed=1, **QUIET)
    assert fit.settings["temperatures"] == 2
    assert_same_fit(MODEL.fit(small_data(), **fit.settings, **QUIET), fit)
    assert "temperatures" not in MODEL.fit(small_data(), chains=1, seed=1, temperatures=1, **QUIET).settings


@pytest.mark.parametrize(
    ("r_hats", "patience", "turns"),
    [
        ([1.2] * 4, 5, False),
        ([1.2] * 5, 5, True),
        ([1.2] * 2, 2, True),
        ([1.05] * 8, 2, False),
        ([2.0] * 3, 5, True),
    ],
)
def test_plain_chains_get_their_rounds_unless_they_are_stuck(r_hats, patience, turns):
    rounds = (
        course.Round(1000, 2**k, verdicts.DISAGREE if r > 1.1 else verdicts.SHORT, r, 20.0, 0)
        for k, r in enumerate(r_hats)
    )
    assert course.Course(Schedule(4, 1000, 1000, 1), 1, tuple(rounds)).calls_for_tempering(patience) == turns


def test_an_easy_fit_is_not_tempered():
    fit = MODEL.fit(small_data(), seed=1, **QUIET)
    assert fit.verdict.startswith("Converged") and "tempering" not in fit.details


def test_respacing_evens_out_the_refusals():
    """For a normal law of many dimensions, the gap is in proportion to the step in the log of the heat."""
    from scipy.special import erf

    own = ladder.Tempering(6, 100).first_ladder(1) | {"heats": np.array([1, 0.98, 0.9, 0.85, 0.5, 0.4])}
    own["tried"][:] = 1
    own["refused"][:] = ladder._TICKS * erf(-6 * np.diff(np.log(own["heats"])) / 2)
    ladder.respace(own, whole=False)
    np.testing.assert_allclose(-6 * np.diff(np.log(own["heats"])), ladder.WIDEST_GAP, atol=1e-3)


def test_overlapping_clusters_are_a_finding_and_no_failure():
    data = rs.Mallows().simulate(40, 6, alpha=1, seed=1).data
    fit = rs.Mallows(clusters=3).fit(data, seed=1, **QUIET)
    assert fit.verdict.startswith("Converged") and any("overlap" in note for note in fit.notes)
    assert fit.tables["sorted_weights"]["mean"].is_sorted(descending=True) and "groupings" not in fit.tables
    apart = rs.Mallows(clusters=2).simulate(80, 6, alpha=6, rho=[range(1, 7), range(6, 0, -1)], seed=1).data
    assert not rs.Mallows(clusters=2).fit(apart, seed=1, resamples=0, **QUIET).notes


@pytest.mark.parametrize(("crossings", "weighed"), [(0, False), (3, False), (4, True)])
def test_groupings_have_probabilities_only_if_every_chain_crossed(crossings, weighed):
    rival = (np.arange(200) * (crossings + 1) // 200 + np.arange(2)[:, None]) % 2
    orders = np.array([[[1, 2, 3, 4], [4, 3, 2, 1]], [[2, 4, 1, 3], [3, 1, 4, 2]]], np.int16)
    results = Results({"rho": orders[rival], "tau": np.full((2, 200, 2), 0.5)}, {})
    groupings.remark(results, list("abcd"))
    assert results.tables["groupings"]["probability"].unique().to_list() == [0.5 if weighed else None]
    assert ("not known" in results.notes[-1]) != weighed
    assert "first items" in display.as_text(display.table(groupings.in_brief(results.tables["groupings"])))
