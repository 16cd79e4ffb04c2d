"""Real Ray, on one node, in a session that the user started."""

import os
import signal

import psutil
import pytest

import raysamplers as rs
from raysamplers.engine import session
from raysamplers.fitting import runs
from tests.checks import assert_same_draws
from tests.engine.jobs import (
    MODEL,
    SHORT,
    assert_same_fit,
    disturb,
    force_rounds,
    mixed_data,
    wait_until,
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
    disturb(monkeypatch, lambda crew: pids.extend(a.pid for a in crew.backend.busy + crew.backend.light))
    fit = MODEL.fit(data, shards=shards, **SHORT)
    assert "Ray actor" in fit.details["plan"]
    assert_same_draws(fit, reference)
    assert pids and ray.is_initialized()
    wait_until(lambda: not any(map(psutil.pid_exists, pids)), 30)


@pytest.mark.parametrize("shards", [None, 2])
def test_a_run_lengthens_itself_alike_on_ray(data, reference, shards, monkeypatch):
    force_rounds(monkeypatch, 2)
    for name in ("WARMUP", "DRAWS"):
        monkeypatch.setattr(runs, name, 10)  # short rounds, since every sharded sweep is a round trip
    options = {"chains": 2, "seed": 1, "progress": False}
    on_threads, on_ray = (
        MODEL.fit(data, backend="threads", **options),
        MODEL.fit(data, shards=shards, **options),
    )
    assert "Ray actor" in on_ray.details["plan"]
    assert [one["thin"] for one in on_ray.details["rounds"]] == [1, 2]
    assert on_ray.details["rounds"] == on_threads.details["rounds"]
    assert_same_fit(on_ray, on_threads)


def test_killed_ranker_and_cluster_actors_are_replaced(data, reference, monkeypatch, capsys):
    roles = iter(["rankers", "clusters"])
    disturb(monkeypatch, lambda crew: os.kill(getattr(crew, next(roles))[-1].pid, signal.SIGKILL), [3, 7])
    assert_same_draws(MODEL.fit(data, shards=2, **SHORT | {"progress": True}), reference)
    assert capsys.readouterr().err.count("A worker was lost") == 2


def test_retries_are_bounded(data, reference, monkeypatch, tmp_path):
    monkeypatch.setattr(session, "RETRIES", 1)
    with monkeypatch.context() as patch:
        disturb(patch, lambda crew: os.kill(crew.workers[0].pid, signal.SIGKILL), range(3, 100))
        with pytest.raises(rs.ClusterError, match="lost 2 times"):
            MODEL.fit(data, out=tmp_path, **SHORT)
    assert_same_draws(rs.resume(tmp_path, backend="threads", progress=False), reference)


def test_too_few_cpus_is_an_error_and_no_hang(data):
    with pytest.raises(rs.ClusterError, match="9 shards need 9 free CPUs and the cluster has"):
        MODEL.fit(data, shards=9, **SHORT)


def test_another_version_on_a_node_is_named(data, monkeypatch):
    monkeypatch.setattr("raysamplers.engine.backends.__version__", "0.0.1")
    with pytest.raises(
        rs.ClusterError, match=f"has raysamplers {rs.__version__}, and this machine has 0.0.1"
    ):
        MODEL.fit(data, **SHORT)
