"""A small mixture on partial data, and ways to disturb its run."""

import os
import signal
import subprocess
import sys

import raysamplers as rs
from raysamplers.engine import clock, loop, sharding
from raysamplers.engine.backends import Threads
from raysamplers.engine.contract import Schedule
from raysamplers.posterior import course, verdicts
from scripts.patience import finish
from tests.checks import assert_same_draws

MODEL = rs.Mallows(clusters=3)
SHORT = {"chains": 2, "warmup": 3, "draws": 6, "seed": 5, "progress": False}


def mixed_data():
    kinds = ("complete", "top", "ratings", "pairs", "gaps", "ties", "counts")
    parts = [MODEL.simulate(25, 5, kind=kind, alpha=5, seed=seed).data for seed, kind in enumerate(kinds)]
    counted = rs.Rankings.from_orders([["item_1"], ["item_2", "item_3"]], parts[0].items, counts=[3, 40])
    return rs.Rankings.concat([*parts, counted])


def disturb(monkeypatch, action, stretches=(3,), layouts=(loop.Sharded, loop.WholeChains)):
    """Calls `action(crew)` before these stretches of sweeps, with a checkpoint after every stretch."""
    calls = iter(range(10**6))
    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(loop, "_CHECKPOINT_SHARE", 1e9)
    for crew in layouts:

        def advance(self, *arguments, original=crew.advance):
            if next(calls) in stretches:
                action(self)
            return original(self, *arguments)

        monkeypatch.setattr(crew, "advance", advance)
        monkeypatch.setattr(crew, "longest", 10, raising=False)


def interrupt(_crew):
    os.kill(os.getpid(), signal.SIGINT)


def python(code, *arguments, **options):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    ) as process:
        streams = finish(process)
    return subprocess.CompletedProcess(command, process.returncode, *streams)


def wait_for_ray(monkeypatch):
    """A job waits for its free CPUs and its actors, however long a busy machine takes over them."""
    monkeypatch.setattr("actors.seats._SETTLE_SECONDS", 30)
    monkeypatch.setattr("actors.team.START_SECONDS", 3600)


def force_rounds(monkeypatch, rounds, tempering=False):
    """No fit can pass, however good its sampler, and each stops after this many rounds."""
    if not tempering:
        monkeypatch.setattr(course.Course, "calls_for_tempering", lambda *_: False)
    monkeypatch.setattr(verdicts, "ESS_PER_CHAIN", 10**6)
    monkeypatch.setattr(course, "MOST_ROUNDS", rounds)


def in_round_two(monkeypatch, draws, action):
    """Calls `action(run)` once, when the second round has this many draws or a few more."""
    runs, lengthen, slots = [], loop.Run.lengthen, Schedule.slots

    def watched(schedule, sweeps):
        if runs and schedule.kept(sweeps.start) >= draws:
            action(runs.pop())
        return slots(schedule, sweeps)

    def noted(run, schedule):
        lengthen(run, schedule)
        monkeypatch.setattr(loop.Run, "lengthen", lengthen)
        monkeypatch.setattr(loop.WholeChains, "longest", 20 * schedule.thin)
        runs.append(run)

    monkeypatch.setattr(loop.Run, "lengthen", noted)
    monkeypatch.setattr(Schedule, "slots", watched)


def ticking(monkeypatch, step=1e-3):
    """Stops the clock, but for so many seconds a step. A first round then takes 2 s. Returns a way to move it on."""
    hands, layout = [0.0], loop.Run._layout

    def wait(seconds):
        hands[0] += seconds

    def timed(run):
        crew = layout(run)
        advance = crew.advance
        crew.advance = lambda sweep, slots: (
            wait(step * len(slots) / run.job.sampler.stride),
            advance(sweep, slots),
        )[1]
        return crew

    monkeypatch.setattr(clock, "timer", lambda: hands[0])
    monkeypatch.setattr(loop.Run, "_layout", timed)
    return wait


def small_data():
    """Few enough answers that thousands of sweeps cost little."""
    made = rs.Mallows(clusters=2).simulate(10, 5, kind="top", size=3, alpha=3, seed=1).data
    return made.with_covariates({"item": made.items, "price": [3.0, 1, 4, 1, 5]})


def assert_same_fit(first, second):
    assert_same_draws(first, second)
    assert (first.settings, first.acceptance) == (second.settings, second.acceptance)
    assert first.membership().equals(second.membership())
    assert first.verdicts().equals(second.verdicts())
    assert first.tables.keys() == second.tables.keys()
    for name, table in first.tables.items():
        assert table.equals(second.tables[name]), name


def as_many_nodes(monkeypatch, backend=Threads, teams=False):
    """Makes each CPU a node of two threads, so that sharded runs add up their blocks and send messages."""

    def hire(self, busy, together=False, original=backend.hire):
        hired = original(self, busy)
        for worker in hired[: busy * together]:
            worker.threads = 2
        return hired

    monkeypatch.setattr(backend, "hire", hire)
    if not teams:
        monkeypatch.setattr(sharding, "teams_of", lambda powers, chains: [list(range(len(powers)))])
