"""A cluster that starts without CPUs, and gains and loses nodes during a run."""

import json
import subprocess
import sys
import time

import pytest

import raysamplers as rs
from scripts import local_cluster
from scripts.local_cluster import ADDRESS, BIN, HOSTS, Cluster
from scripts.patience import finish, wait_until
from tests.checks import assert_same_draws
from tests.conftest import ROOT
from tests.engine import launcher
from tests.engine.jobs import MODEL, SHORT, mixed_data

# A node that was killed refuses at once, and is soon given up. One that is merely slow is waited for.
HEALTH = {"RAY_health_check_period_ms": "1000", "RAY_health_check_timeout_ms": "30000"}
RUNS = {"sharded": {"shards": 3, "draws": 80}, "tempered": {"temperatures": 4, "draws": 80}}

# After each step it prints who did the work, and waits for a line. Once its input is closed, it runs freely.
DRIVER = """
import json, sys
import pytest, ray
from raysamplers.engine import tempered
from tests.engine.jobs import *
patch, kinds = pytest.MonkeyPatch(), (loop.Sharded, loop.WholeChains, loop.Ladders)
disturb(patch, None, (), ())
patch.setattr("actors.team.START_SECONDS", 3600)
patch.setattr(tempered, "_useful_workers", lambda job, chains, rungs, backend: backend.cpus(3))
patch.setattr(loop, "_STRETCH_SECONDS", 0)
for kind in kinds:
    def advance(self, *arguments, original=kind.advance):
        draws = original(self, *arguments)
        hosts = {node["NodeID"]: node["NodeManagerAddress"] for node in ray.nodes()}
        print(json.dumps({hosts[worker.node]: worker.node for worker in self.workers}), flush=True)
        sys.stdin.readline()
        return draws
    patch.setattr(kind, "advance", advance)
MODEL.fit(mixed_data(), out=sys.argv[1], **SHORT | json.loads(sys.argv[2]) | {"progress": True})
"""


@pytest.fixture
def cluster():
    if reason := local_cluster.why_not():
        pytest.skip(reason)
    with Cluster(HEALTH | {"PYTHONPATH": str(ROOT)}, from_zero=True) as nodes:
        yield nodes


def step_until(driver, *nodes):
    """Lets the run go on until just these nodes have done a step, and returns their ids."""
    driver.stdin.flush()
    for line in driver.stdout:
        working = json.loads(line)
        driver.stdin.write("\n")
        if set(working) == {HOSTS[node] for node in nodes}:
            return [working[HOSTS[node]] for node in nodes]
        driver.stdin.flush()
        time.sleep(0.3)
    pytest.fail(driver.stderr.read())


@pytest.mark.parametrize("run", RUNS)
def test_nodes_come_and_go_and_the_head_dies(cluster, pytestconfig, tmp_path, tmp_path_factory, run):
    reference = MODEL.fit(mixed_data(), **SHORT | RUNS[run])
    command = [sys.executable, "-c", DRIVER, tmp_path, json.dumps(RUNS[run] | {"cpus": 3})]
    driver = cluster.spawn(command, output=subprocess.PIPE, RAY_ADDRESS=ADDRESS)
    wait_until(lambda: "3+ pending placement groups" in cluster.ray("status"), 90)
    time.sleep(0 if pytestconfig.getoption("sampled") else 60)

    cluster.start(1)
    step_until(driver, 1)
    cluster.start(2, cpus=2)
    first, _ = step_until(driver, 1, 2)
    stubs = tmp_path_factory.mktemp("stubs")
    # Ray finds its node among the machine's processes, and these nodes share a machine.
    launcher.stub(stubs, "ray", f'{BIN / "ray"} "$@" --node-id={first}')
    watcher = cluster.spawn(launcher.spot_watcher(stubs), 1, subprocess.PIPE, RAY_HEAD_IP=HOSTS[0])
    (stubs / "notice").touch()
    finish(watcher)
    step_until(driver, 2)
    cluster.kill(1)
    cluster.kill(2)
    cluster.start(1)
    assert step_until(driver, 1) != [first]

    cluster.kill(0)  # the driver too
    said = driver.communicate()[1]
    story = ["has asked the Ray cluster for 3", "More CPUs have come", "being drained", "A worker was lost"]
    assert [said.count(words) > 0 for words in story] == [True] * 4, said
    assert said.count("A worker was lost") == 1, said
    cluster.kill(1)
    cluster.start(0)
    cluster.start(2)
    again = cluster.spawn(
        [BIN / "raysamplers", "resume", tmp_path], output=subprocess.PIPE, RAY_ADDRESS=ADDRESS
    )
    said = finish(again)[1]
    assert "on 1 Ray actor" in said, said
    assert_same_draws(rs.load(tmp_path), reference)
    wait_until(lambda: "placement group" not in cluster.ray("status"), 60)


def test_a_node_that_gives_up_starting_is_started_again(cluster, monkeypatch):
    spawn, broken = cluster.spawn, [["false"]]
    monkeypatch.setattr(
        cluster, "spawn", lambda own, *rest, **more: spawn((broken or [own]).pop(), *rest, **more)
    )
    cluster.start(1)
    assert not broken
    wait_until(lambda: "/1.0 CPU" in cluster.ray("status"), 60)
