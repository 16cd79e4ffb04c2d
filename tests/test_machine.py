"""Containers: quotas, memory limits, installs that cannot be written to, and a cache whose disk is full."""

import os

import pytest

from raysamplers import machine
from raysamplers.families.mallows.normalizers.cache import cached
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
    folder = machine.cache_folders("kernels")[1]
    assert folder.parent.parent == tmp_path
    folder.parent.chmod(0o777)
    searched, writable = machine.cache_folders("kernels")
    assert folder not in searched and writable is None


# Permissions do not stop root, so this refuses every write under the folder in READ_ONLY. `tempfile` is made to
# answer a refusal as it does on Windows.
REFUSING = """
import os, sys, tempfile, types
refused = []
def refuse(event, arguments):
    writes = event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR | os.O_CREAT))
    opens_later = event == "open" and arguments[1] and os.path.isdir(arguments[0])  # `tempfile` names the folder first
    if writes and not opens_later and str(arguments[0]).startswith(os.environ["READ_ONLY"]):
        refused.append(arguments[0])
        if len(refused) > 100:
            sys.exit("It keeps trying to write.")
        raise PermissionError(13, "Permission denied")
if "READ_ONLY" in os.environ:
    sys.addaudithook(refuse)
if "AS_ON_WINDOWS" in os.environ:
    tempfile._os = types.SimpleNamespace(**vars(os) | {"name": "nt"})
"""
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
        done = python(REFUSING + CALL, failing, cwd=folder, env=plain | environment)
        assert done.returncode == 0, done.stderr
        return tuple(map(int, done.stdout.split()))

    run.folder = folder
    return run


def test_a_failed_write_neither_stops_a_run_nor_leaves_old_code(call):
    assert [call(1), call(2, "_save_data"), call(2), call(2)] == [(1, 0), (2, 0), (2, 0), (2, 1)]


def test_an_install_that_cannot_be_written_to_needs_no_home(call):
    (call.folder / "__pycache__").touch()  # a file in its place stops root too
    assert [call(1, HOME="/dev/null/none"), call(1, HOME="/dev/null/none")] == [(1, 0), (1, 1)]


@pytest.mark.parametrize(
    "place", ["beside the code", "NUMBA_CACHE_DIR", "RAYSAMPLERS_CACHE", "XDG_CACHE_HOME"]
)
def test_a_filled_cache_is_used_where_nothing_can_be_written(call, tmp_path, place):
    environment = {"HOME": "/dev/null/none"}
    if place != "beside the code":
        (call.folder / "__pycache__").touch()
        environment[place] = str(tmp_path / "filled")
    assert call(1, **environment) == (1, 0)
    assert call(1, READ_ONLY="/", **environment) == (1, 1)
    assert call(2, READ_ONLY="/", **environment) == (2, 0)


def test_what_a_read_only_cache_lacks_is_kept_elsewhere(call, tmp_path):
    assert call(1) == (1, 0)
    image = {"READ_ONLY": str(call.folder), "RAYSAMPLERS_CACHE": str(tmp_path / "more"), "AS_ON_WINDOWS": "1"}
    assert [call(1, **image), call(2, **image), call(2, **image)] == [(1, 1), (2, 0), (2, 1)]


def refusing(code, folder, *arguments):
    """What the code prints, when it may not write to the folder."""
    environment = {"READ_ONLY": str(folder), "AS_ON_WINDOWS": "1", "PYTHONPATH": str(ROOT)}
    done = python(REFUSING + code, folder, *arguments, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_folder_that_refuses_is_asked_once(tmp_path):
    code = "import pathlib; from raysamplers.machine import is_writable; print(is_writable(pathlib.Path(sys.argv[1])))"
    assert refusing(code, tmp_path) == "False"
    assert machine.is_writable(tmp_path) and not any(tmp_path.iterdir())


def test_normalisers_are_read_from_a_folder_that_refuses_new_ones(tmp_path, monkeypatch):
    monkeypatch.setenv("RAYSAMPLERS_CACHE", str(tmp_path / "filled"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "usual"))
    assert cached(["old"], lambda: 1) == 1
    code = f"from {cached.__module__} import cached; print(cached(['old'], lambda: 2), cached(['new'], lambda: 3))"
    assert refusing(code, tmp_path / "filled" / "normalizers") == "1 3"


def test_a_download_to_a_folder_that_refuses_ends_with_an_error(tmp_path):
    code = """
from raysamplers.data import download
download.BASE_URL = "unused:"
try:
    download.download_movielens("100k", sys.argv[1])
except download.RunError as error:
    print(error)
"""
    assert "Permission denied" in refusing(code, tmp_path)
