"""Real Ray, on one node, in a session that the user started."""

import os
import signal
import threading
import time
from types import SimpleNamespace

import psutil
import pytest

import actors
import raysamplers as rs
from raysamplers.engine import clock, session
from raysamplers.engine.backends import Where, open_backend
from raysamplers.families.mallows import setup
from scripts.patience import wait_until
from tests.checks import assert_same_draws
from tests.engine.jobs import (
    MODEL,
    SHORT,
    as_many_nodes,
    assert_same_fit,
    disturb,
    force_rounds,
    interrupt,
    mixed_data,
)

pytestmark = pytest.mark.usefixtures("ray_session")


@pytest.fixture(scope="module")
def data():
    return mixed_data()


@pytest.fixture(scope="module")
def reference(data):
    MODEL.fit(data, backend="threads", shards=1, **SHORT)  # compiles the halves once, and not in every actor
    return MODEL.fit(data, backend="threads", **SHORT)


@pytest.mark.parametrize("shards", [None, 3])
def test_ray_gives_the_draws_of_threads(data, reference, shards, monkeypatch):
    import ray

    pids = []
    disturb(monkeypatch, lambda crew: pids.extend(a.pid for a in crew.backend.actors))
    fit = MODEL.fit(data, shards=shards, **SHORT)
    assert "Ray actor" in fit.details["plan"]
    assert_same_draws(fit, reference)
    assert pids and ray.is_initialized()
    wait_until(lambda: not any(map(psutil.pid_exists, pids)), 30)


@pytest.mark.parametrize("shards", [None, 2])
def test_a_run_lengthens_itself_alike_on_ray(data, reference, shards, monkeypatch):
    force_rounds(monkeypatch, 2)
    monkeypatch.setattr(rs.Mallows, "first_round", lambda *_: (4, 10))
    options = {"chains": 2, "seed": 1, "progress": False}
    on_threads, on_ray = (
        MODEL.fit(data, backend="threads", **options),
        MODEL.fit(data, shards=shards, **options),
    )
    assert "Ray actor" in on_ray.details["plan"]
    assert [one["thin"] for one in on_ray.details["rounds"]] == [1, 2]
    assert on_ray.details["rounds"] == on_threads.details["rounds"]
    assert_same_fit(on_ray, on_threads)


def test_a_killed_leaf_and_a_killed_root_are_replaced(data, reference, monkeypatch, capsys):
    from actors.team import Team

    as_many_nodes(monkeypatch, Team)
    roles = iter([-1, 0])
    disturb(monkeypatch, lambda crew: os.kill(crew.workers[next(roles)].pid, signal.SIGKILL), [3, 7])
    assert_same_draws(MODEL.fit(data, shards=2, **SHORT | {"progress": True}), reference)
    assert capsys.readouterr().err.count("A worker was lost") == 2


@pytest.mark.parametrize("ending", ["Ctrl-C", "deadline"])
def test_a_search_on_actors_ends_when_told(data, reference, ending, monkeypatch, tmp_path):
    def endless_search(started, task):  # defined here, it travels by value
        started.touch()
        while True:
            time.sleep(0.05)
            clock.check()

    prepare, started = setup.prepare, tmp_path / "started"

    def searching(model, data, tuning, session, *rest):
        if tuning == 1000:
            session.map(endless_search, started, [1], "Searching")
        return prepare(model, data, tuning, session, *rest)

    monkeypatch.setattr(setup, "prepare", searching)
    if ending == "deadline":
        fit = MODEL.fit(data, chains=1, time_limit=5, seed=1, progress=False)
        assert fit.settings["warmup"] < 1000 and "Ray actor" in fit.details["plan"]
        return
    threading.Thread(target=lambda: (wait_until(started.exists), interrupt(None))).start()
    with pytest.raises(KeyboardInterrupt, match="before the first sweep"):
        MODEL.fit(data, seed=1, progress=False)


def test_retries_are_bounded(data, reference, monkeypatch, tmp_path):
    monkeypatch.setattr(session, "RETRIES", 1)
    with monkeypatch.context() as patch:
        disturb(patch, lambda crew: os.kill(crew.workers[0].pid, signal.SIGKILL), range(3, 100))
        with pytest.raises(rs.ClusterError, match="lost 2 times"):
            MODEL.fit(data, out=tmp_path, **SHORT)
    assert_same_draws(rs.resume(tmp_path, backend="threads", progress=False), reference)


def test_a_job_takes_the_cpus_that_are_free_and_gives_them_back(data, reference):
    import ray

    other = ray.util.placement_group([{"CPU": 1}])
    ray.get(other.ready())
    fit = MODEL.fit(data, shards=9, **SHORT)
    assert "3 shards on 1 Ray actor with 3 threads" in fit.details["plan"]
    assert_same_draws(fit, reference)
    ray.util.remove_placement_group(other)
    assert {group["state"] for group in ray.util.placement_group_table().values()} == {"REMOVED"}


def test_waiting_for_a_cpu_is_shown_and_limited(data, capsys, monkeypatch):
    import ray

    slept = []  # the only time that passes
    monkeypatch.setattr(
        "actors.seats.time", SimpleNamespace(monotonic=lambda: sum(slept), sleep=slept.append)
    )
    other = ray.util.placement_group([{"CPU": 4}])
    ray.get(other.ready())
    with pytest.raises(rs.ClusterError, match=r"no CPU within 2 s.*--wait"):
        MODEL.fit(data, cpus=7, wait=2, **SHORT | {"progress": True})
    ray.util.remove_placement_group(other)
    assert "The job has asked the Ray cluster for 7." in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "kind", "words"),
    [
        ("OutOfMemoryError", actors.WorkerLost, "lack of memory"),
        ("ObjectStoreFullError", actors.Unavailable, "--object-store-memory"),
        ("OutOfDiskError", actors.Unavailable, "Free some of that disk"),
    ],
)
def test_a_lack_of_room_is_named(monkeypatch, name, kind, words):
    import ray

    def fail(*_, **__):
        raise getattr(ray.exceptions, name)("no room")

    with open_backend(Where("ray")) as team, pytest.raises(kind, match=words):
        monkeypatch.setattr(ray, "get", fail)
        team.gather([])


def test_another_version_on_a_node_is_named(data, monkeypatch):
    monkeypatch.setattr("raysamplers.engine.backends.__version__", "0.0.1")
    with pytest.raises(
        rs.ClusterError, match=f"has raysamplers {rs.__version__}, and this machine has 0.0.1"
    ):
        MODEL.fit(data, **SHORT)
