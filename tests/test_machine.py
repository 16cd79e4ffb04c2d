"""Containers: quotas, memory limits, installs that cannot be written to, and a cache whose disk is full."""

import os

import pytest

from raysamplers import machine
from tests.conftest import ROOT
from tests.engine.jobs import python

V1_STAT, V2_STAT = (
    "rss 1\ntotal_rss 300\ntotal_cache 500\ntotal_shmem 100\n",
    "anon 300\nfile 500\nshmem 100\n",
)
CONTAINERS = {
    "version 2": ("0::/", {"cpu.max": "150000 100000", "memory.max": "1000", "memory.stat": V2_STAT}),
    "version 2, with the limits further up": (
        "0::/pod/box",
        {"pod/box/cpu.max": "max 100000", "pod/box/memory.max": "max", "pod/box/memory.stat": "anon 1\n"}
        | {"pod/cpu.max": "200000 100000", "pod/memory.max": "1000", "pod/memory.stat": V2_STAT},
    ),
    "version 1, seen from inside": (
        "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n1:name=systemd:/docker/abc",
        {"cpu,cpuacct/cpu.cfs_quota_us": "200000\n", "cpu,cpuacct/cpu.cfs_period_us": "100000\n"}
        | {"memory/memory.limit_in_bytes": "1000\n", "memory/memory.stat": V1_STAT},
    ),
}


@pytest.fixture
def container(tmp_path, monkeypatch):
    def enter(membership, files):
        for name, text in (files | {"own": membership}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    return enter


@pytest.mark.parametrize("name", CONTAINERS)
def test_a_containers_limits_hold(container, name):
    container(*CONTAINERS[name])
    assert (machine.local_cpus(), machine.free_memory()) == (2, 600)


def test_no_limit_is_no_limit(container):
    container(
        "2:cpu:/\n0::/",
        {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000", "memory.max": "max"},
    )
    assert machine.local_cpus() == 64
    assert machine.free_memory() > 10**6


def test_a_temporary_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("RAYSAMPLERS_CACHE", "/dev/null/cache")
    monkeypatch.setenv("XDG_CACHE_HOME", "/dev/null/home")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    folder = machine.cache_folder()
    assert folder.parent == tmp_path
    folder.chmod(0o777)
    assert machine.cache_folder() is None


CALL = """
import sys
from numba.core.caching import IndexDataCacheFile
def full(*_):
    raise OSError(28, "No space left on device")
if sys.argv[1]:
    setattr(IndexDataCacheFile, sys.argv[1], full)
from outer import answer
print(answer(), len(answer.stats.cache_hits))
"""


@pytest.fixture
def call(tmp_path):
    """Runs a kernel whose callee, in another file, returns `value`. Gives its result, and whether it was cached."""
    folder = tmp_path / "package"
    folder.mkdir()
    start = "from raysamplers.kernels.jit import kernel, routine\n"
    (folder / "outer.py").write_text(
        start + "from inner import value\n@kernel\ndef answer():\n    return value()\n"
    )

    def run(value, failing="", **environment):
        (folder / "inner.py").write_text(f"{start}@routine\ndef value():\n    return {value}\n")
        plain = {"PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1", "TMPDIR": str(tmp_path)}
        done = python(CALL, failing, cwd=folder, env=plain | environment)
        assert done.returncode == 0, done.stderr
        return tuple(map(int, done.stdout.split()))

    run.folder = folder
    return run


def test_a_failed_write_neither_stops_a_run_nor_leaves_old_code(call):
    assert [call(1), call(2, "_save_data"), call(2), call(2)] == [(1, 0), (2, 0), (2, 0), (2, 1)]


def test_an_install_that_cannot_be_written_to_needs_no_home(call):
    (call.folder / "__pycache__").touch()  # a file in its place stops root too
    assert [call(1, HOME="/dev/null/none"), call(1, HOME="/dev/null/none")] == [(1, 0), (1, 1)]
