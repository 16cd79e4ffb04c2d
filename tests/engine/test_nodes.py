"""Three Ray nodes in network namespaces. The driver runs on the head."""

import json
import subprocess
import sys

import pytest

import raysamplers as rs
from scripts import local_cluster
from scripts.local_cluster import ADDRESS, BIN, Cluster
from scripts.patience import finish, wait_until
from tests.checks import assert_same_draws
from tests.conftest import ROOT
from tests.engine.jobs import MODEL, SHORT, mixed_data

JOBS = """
import json, sys
import pytest
import raysamplers as rs
from tests.engine.jobs import *
wait_for_ray(pytest.MonkeyPatch())
where = {"address": sys.argv[2], "progress": True}
MODEL.fit(mixed_data(), shards=3, out=sys.argv[1], **SHORT | where)
grid = rs.log_partition(30, [1, 2, 3], method="importance", samples=20_000, seed=1, **where)
best = MODEL.map(MODEL.simulate(200, 6, seed=1).data, starts=6, seed=1, **where)
print(json.dumps([grid.values.tolist(), best.solutions().rows(), best.consensus().rows()]))
"""

PAUSING = """
import pathlib, sys
import pytest
from scripts.patience import wait_until
from tests.engine.jobs import *
wait_for_ray(pytest.MonkeyPatch())
folder = pathlib.Path(sys.argv[1])
def pause(crew):
    (folder / "paused").touch()
    wait_until((folder / "go").exists)
disturb(pytest.MonkeyPatch(), pause, [4])
MODEL.fit(mixed_data(), shards=3, out=folder / "run", **SHORT | {"progress": True})
"""


@pytest.fixture(scope="module")
def reference():
    MODEL.fit(mixed_data(), shards=1, **SHORT)  # compiles the halves once, and not on every node
    return MODEL.fit(mixed_data(), **SHORT)


@pytest.fixture(scope="module")
def cluster(reference):
    if reason := local_cluster.why_not():
        pytest.skip(reason)
    with Cluster({"PYTHONPATH": str(ROOT)}, dashboard=True) as nodes:
        yield nodes
    assert not set(nodes.names) & set(local_cluster.ip("netns", "list").split())


def on_head(cluster, *command, **environment):
    return cluster.spawn(list(command), output=subprocess.PIPE, **environment)


def test_a_fit_a_grid_and_a_search_use_every_node(cluster, reference, tmp_path):
    grid = rs.log_partition(30, [1, 2, 3], method="importance", samples=20_000, seed=1)
    best = MODEL.map(MODEL.simulate(200, 6, seed=1).data, starts=6, seed=1, progress=False)
    driver = on_head(
        cluster, sys.executable, "-c", JOBS, tmp_path / "run", ADDRESS, RAYSAMPLERS_CACHE=str(tmp_path)
    )
    out, err = finish(driver, 400)
    assert driver.returncode == 0, err
    for job in ("3 shards", "Normaliser: 6 tasks", "Searching: 6 tasks"):
        assert f"{job} on 3 Ray actors on 3 nodes" in err
    assert_same_draws(rs.load(tmp_path / "run"), reference)
    assert out.strip() == json.dumps([grid.values.tolist(), best.solutions().rows(), best.consensus().rows()])


def test_ray_job_submit(cluster, examples):
    job = [BIN / "raysamplers", "map", examples / "nfl_rankings.csv", "--starts", "3"]
    submit = [BIN / "ray", "job", "submit", "--address", "http://127.0.0.1:8265"]
    out, err = finish(on_head(cluster, *submit, "--", *job))
    assert "on 3 Ray actors on 3 nodes" in out, out + err
    assert "Andrew Luck" in out


@pytest.mark.parametrize(
    ("environment", "prelude", "words"),
    [
        ({"RAY_AUTH_TOKEN": "not-the-token"}, "", "refused the token"),
        ({}, "import ray; ray.__version__ = '2.0.0'; ", "runs other versions"),
    ],
)
def test_a_cluster_that_refuses_says_why(cluster, examples, environment, prelude, words):
    command = prelude + "from raysamplers.cli.main import main; main()"
    driver = on_head(
        cluster,
        sys.executable,
        "-c",
        command,
        "fit",
        examples / "nfl_rankings.csv",
        "--address",
        ADDRESS,
        **environment,
    )
    err = finish(driver, 90)[1]
    assert (driver.returncode, words in err, "Traceback" in err) == (1, True, False), err


def test_a_cut_link_changes_no_draw(cluster, reference, tmp_path):
    driver = on_head(cluster, sys.executable, "-c", PAUSING, tmp_path, RAY_ADDRESS=ADDRESS)
    wait_until(lambda: (tmp_path / "paused").exists() or driver.poll() is not None)
    cluster.link(1, "down")
    (tmp_path / "go").touch()
    err = finish(driver, 400)[1]
    assert driver.returncode == 0, err
    assert "A worker was lost" in err
    assert "2 shards on 2 Ray actors on 2 nodes" in err
    assert_same_draws(rs.load(tmp_path / "run"), reference)
