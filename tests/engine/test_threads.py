"""One seed gives one answer, however a run is laid out, stopped or stored."""

import errno
import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest

import raysamplers as rs
from raysamplers.engine import plan
from raysamplers.engine.backends import Threads
from raysamplers.engine.nodes import Node
from raysamplers.engine.session import local_session
from raysamplers.engine.sharding import Sharded
from raysamplers.posterior.folder import claim
from scripts.patience import wait_until
from tests.checks import assert_same_draws
from tests.conftest import ROOT
from tests.engine.jobs import MODEL, SHORT, as_many_nodes, disturb, interrupt, mixed_data


@pytest.fixture(scope="module")
def data():
    return mixed_data()


@pytest.fixture(scope="module")
def reference(data):
    return MODEL.fit(data, **SHORT)


@pytest.mark.parametrize("shards", [1, 2, 5])
@pytest.mark.parametrize("options", [{}, {"distance": "kendall", "mistakes": True}, {"distance": "ulam"}])
def test_shards_change_nothing(data, options, shards, monkeypatch):
    model = rs.Mallows(clusters=3, **options)
    whole = model.fit(data, **SHORT)
    assert_same_draws(whole, model.fit(data, shards=shards, **SHORT))
    as_many_nodes(monkeypatch)
    assert_same_draws(whole, model.fit(data, shards=shards, **SHORT))


@pytest.mark.parametrize(
    ("nodes", "chains", "words"), [(4, 2, "as 2 teams"), (2, 2, "as 2 teams"), (13, 1, "26 threads")]
)
def test_teams_and_deep_trees_change_nothing(data, nodes, chains, words, monkeypatch, tmp_path):
    options = SHORT | {"chains": chains}
    whole = MODEL.fit(data, **options)
    as_many_nodes(monkeypatch, teams=True)
    first = MODEL.fit(data, shards=nodes, out=tmp_path, **options | {"draws": 2})
    assert first.details["plan"].endswith(words)
    assert_same_draws(rs.resume(tmp_path, draws=options["draws"], shards=nodes, progress=False), whole)


@pytest.mark.parametrize(
    ("powers", "chains", "sizes"),
    [
        ([1] * 32, 4, [8] * 4),
        ([1] * 3, 4, [3]),
        ([2, 1, 1], 4, [1, 2]),
        ([1, 0.85], 2, [1, 1]),
        ([1, 0.8], 2, [2]),
    ],
)
def test_nodes_form_teams_only_of_like_power(powers, chains, sizes):
    assert [len(team) for team in plan.teams_of(powers, chains)] == sizes


def test_a_tree_keeps_the_nodes_in_order():
    children = dict(plan.tree_of(range(100)))

    def below(node):
        return [node, *(own for child in children.get(node, []) for own in below(child))]

    assert below(0) == list(range(100)) and max(map(len, children.values())) == 8


@pytest.mark.parametrize(
    ("seconds", "chains", "blocks"), [(0.6, 1, 32), (0.6, 4, 18), (0.1, 4, 8), (60, 4, 64)]
)
def test_threads_get_several_tasks_only_if_those_are_long(seconds, chains, blocks):
    assert len(plan.blocks_of(np.full(1000, seconds / 1000), 32, chains)) == blocks


def test_a_slow_node_is_given_less_and_changes_no_draw(data, reference, monkeypatch):
    as_many_nodes(monkeypatch)
    monkeypatch.setattr("raysamplers.engine.backends._Thread.node", property(id))
    rows, update = [], Node._statistics

    def slowed(self, *arguments):
        before, found = self.seconds, update(self, *arguments)
        self.seconds = before + self.rows * (3 if self.first == 0 else 1)
        return found

    def noted(self, sampler, rankers, first, *rest, build=Node.__init__):
        build(self, sampler, rankers, first, *rest)
        self.rows, self.first = rankers.n_rows, first
        rows.extend([rankers.n_rows] * (first == 0))

    monkeypatch.setattr(Node, "__init__", noted)
    monkeypatch.setattr(Node, "_statistics", slowed)
    disturb(monkeypatch, None, ())
    monkeypatch.setattr(Sharded, "longest", 1)
    assert_same_draws(MODEL.fit(data, shards=2, **SHORT), reference)
    assert rows[-1] < 0.7 * rows[0]


def test_a_node_sends_one_sum_for_all_of_its_blocks(data):
    with local_session(1) as session:
        job = MODEL.prepare(data, 0, session, 1)
    start = job.sampler.start(0)
    one, four = (Node(job.sampler, job.rankers, 0, {0: start}, threads) for threads in (1, 8))
    (alone,), (summed,) = (pickle.loads(node.report(0, pickle.dumps([start])))[0] for node in (one, four))
    assert len(four.shards) >= 8
    np.testing.assert_equal(summed, alone)


def test_without_ray_a_fit_runs_on_threads_and_a_cluster_is_refused(data, reference, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    assert_same_draws(MODEL.fit(data, cpus=1, **SHORT), reference)
    with pytest.raises(rs.ClusterError, match="pip install ray"):
        MODEL.fit(data, backend="ray", **SHORT)


def test_seeds_and_chains_differ(data, reference):
    alpha = reference.draws["alpha"]
    assert (alpha[0] != alpha[1]).all()
    assert (alpha != MODEL.fit(data, **SHORT | {"seed": 6}).draws["alpha"]).all()


def test_thinning_keeps_every_nth_draw(examples):
    data, model = rs.read(examples / "nfl_rankings.csv"), rs.Mallows()
    thinned, full = (model.fit(data, **SHORT | more) for more in ({"thin": 3}, {"draws": 18}))
    np.testing.assert_array_equal(thinned.draws["rho"], full.draws["rho"][:, 2::3])


def test_the_planner_shards_only_when_it_pays(data):
    def shards(data, cpus):
        with local_session(1) as session:
            return plan.choose_shards(rs.Mallows().prepare(data, 0, session, 4), 4, Threads(cpus), None)

    large = rs.Mallows().simulate(5000, 100, kind="ratings", seed=1).data
    assert [shards(data, 16), shards(large, 4), shards(large, 16)] == [0, 0, 16]


def test_a_saved_run_opens_whole_and_without_this_package(reference, tmp_path):
    loaded = rs.load(reference.save(tmp_path))
    assert_same_draws(loaded, reference)
    assert (loaded.model, loaded.data, repr(loaded)) == (reference.model, reference.data, repr(reference))
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    table = pa.ipc.open_file(tmp_path / manifest["files"]["draws"]["name"]).read_all()
    assert table["alpha"].to_pylist() == reference.draws["alpha"].reshape(-1, 3).tolist()


def test_a_run_is_never_overwritten_unasked(data, reference, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    reference.save(tmp_path)
    with pytest.raises(rs.InputError, match="already holds a run"):
        MODEL.fit(data, out=tmp_path, **SHORT)
    rs.Mallows().fit(data, out=tmp_path, overwrite=True, **SHORT)
    assert (rs.load(tmp_path).model, (tmp_path / "notes.txt").read_text()) == (rs.Mallows(), "mine")
    assert len(list(tmp_path.glob("draws-*"))) == 1


def test_draws_can_be_added(data, reference, tmp_path):
    MODEL.fit(data, out=tmp_path, shards=2, **SHORT | {"draws": 2})
    assert_same_draws(rs.resume(tmp_path, draws=6, shards=3, progress=False), reference)
    assert_same_draws(rs.resume(tmp_path, progress=False), rs.load(tmp_path))
    with pytest.raises(rs.InputError, match="already has 6 draws"):
        rs.resume(tmp_path, draws=3)


def test_ctrl_c_keeps_the_draws_so_far(data, reference, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        disturb(patch, interrupt, [6])
        partial = MODEL.fit(data, **SHORT)
    kept = partial.draws["alpha"].shape[1]
    assert 0 < kept < 6
    assert "raysamplers resume" in " ".join(partial.warnings)
    np.testing.assert_array_equal(partial.draws["distance"], reference.draws["distance"][:, :kept])
    assert_same_draws(rs.resume(partial.save(tmp_path), progress=False), reference)


def test_ctrl_c_during_warm_up_leaves_a_checkpoint(data, reference, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        disturb(patch, interrupt, [0])
        with pytest.raises(KeyboardInterrupt, match="raysamplers resume"):
            MODEL.fit(data, out=tmp_path, **SHORT)
    with pytest.raises(rs.InputError, match="has not finished"):
        rs.load(tmp_path)
    assert_same_draws(rs.resume(tmp_path, progress=False), reference)


def test_a_killed_driver_resumes_to_the_same_draws(data, tmp_path):
    code = """
import sys
from raysamplers.engine import loop
from tests.engine.jobs import *
loop.CHECKPOINT_SECONDS, loop._CHECKPOINT_SHARE, loop.Sharded.longest = 0, 1e9, 10
MODEL.fit(mixed_data(), out=sys.argv[1], shards=2, **SHORT | {"draws": 10**5})
"""
    manifest = tmp_path / "manifest.json"
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], cwd=ROOT) as driver:
        try:
            wait_until(lambda: manifest.exists() and json.loads(manifest.read_text()).get("sweep", 0) > 50)
            with pytest.raises(rs.InputError, match="Another process"):
                rs.resume(tmp_path)
        finally:
            driver.kill()
    draws = json.loads(manifest.read_text())["sweep"]
    assert_same_draws(
        rs.resume(tmp_path, draws=draws, progress=False), MODEL.fit(data, **SHORT | {"draws": draws})
    )


def test_a_full_disk_leaves_the_last_checkpoint_whole(data, reference, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        disturb(patch, lambda _: patch.setattr(os, "fsync", full), [4])
        with pytest.raises(rs.RunError, match=r"No space left.*checkpoint is intact"):
            MODEL.fit(data, out=tmp_path, **SHORT)
    assert json.loads((tmp_path / "manifest.json").read_text())["sweep"] > 0
    assert not [*tmp_path.glob("*.partial"), *tmp_path.glob("*.journal")]
    assert_same_draws(rs.resume(tmp_path, progress=False), reference)


@pytest.mark.parametrize(
    ("pattern", "damage", "words"),
    [
        ("checkpoint-*", lambda content: content[:100], "is truncated"),
        ("rankings-*", lambda content: content[::-1], "has changed"),
        ("manifest.json", lambda content: content[:100], "is truncated"),
        ("manifest.json", lambda content: content.replace(b'"format": 3', b'"format": 4'), "Upgrade"),
        (
            "manifest.json",
            lambda content: content.replace(b'"fingerprint": "', b'"fingerprint": "0'),
            "not what",
        ),
    ],
)
def test_damage_is_named_and_nothing_is_touched(reference, tmp_path, pattern, damage, words):
    (file,) = reference.save(tmp_path).glob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    before = {path: path.read_bytes() for path in tmp_path.glob("*-*")}
    for opener in (rs.load, rs.resume):
        with pytest.raises(rs.InputError, match=words):
            opener(tmp_path)
    assert before == {path: path.read_bytes() for path in tmp_path.glob("*-*")}


def test_resume_makes_damaged_results_again(reference, tmp_path):
    next(reference.save(tmp_path).glob("draws-*")).write_bytes(b"")
    rs.resume(tmp_path, progress=False)
    assert_same_draws(rs.load(tmp_path), reference)


def test_one_writer_at_a_time(reference, tmp_path):
    with claim(tmp_path, overwrite=False), pytest.raises(rs.InputError, match="Another process"):
        reference.save(tmp_path)
