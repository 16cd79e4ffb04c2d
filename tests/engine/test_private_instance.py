"""Starting Ray, and failing to reach it. Each case has a process of its own."""

import socket
import subprocess
import sys

import pytest

import raysamplers as rs
from scripts.patience import finish
from tests.conftest import ROOT
from tests.engine.jobs import python

ON_LOOPBACK = """
import ipaddress, os, sys, psutil
from scripts.patience import wait_until
if sys.argv[1] == "imported":
    import ray
from raysamplers.engine.backends import Where, open_backend

before = dict(os.environ)
with open_backend(Where("ray")) as team:
    team.hire(team.cpus(99) + 1)
    assert dict(os.environ) == before
    started = psutil.Process().children(recursive=True)
    homes = set()
    for process in [psutil.Process(), *started]:
        for link in process.net_connections("inet"):
            for end in filter(None, (link.laddr, link.raddr)):
                address = ipaddress.ip_address(end.ip)
                assert (getattr(address, "ipv4_mapped", None) or address).is_loopback, (process.cmdline(), link)
        if process.name() in ("gcs_server", "raylet"):
            settings = process.environ()
            assert (settings["RAY_AUTH_MODE"], settings["RAY_USAGE_STATS_ENABLED"]) == ("token", "0")
            assert os.path.exists(settings["HOME"] + "/ray_bootstrap_config.yaml")
            homes.add(settings["HOME"])
assert dict(os.environ) == before
assert len(homes) == 1 and not os.path.exists(homes.pop())
wait_until(lambda: all(process.status() == "zombie" for process in psutil.wait_procs(started, 0.1)[1]), 20)
"""


@pytest.mark.parametrize("ray_was", ["imported", "not imported"])
def test_the_private_instance_stays_on_loopback_and_leaves_no_trace(ray_was):
    result = python(ON_LOOPBACK, ray_was, cwd=ROOT)
    assert result.returncode == 0, result.stderr


A_DEATH = """
import contextlib, os, pathlib, signal, sys, tempfile
from actors.connection import private_environment
from raysamplers.engine.backends import Where, open_backend
from scripts.patience import wait_until

def printed():
    return "".join(pathlib.Path(sys.argv[2], name).read_text() for name in ("out", "err"))

with contextlib.ExitStack() as stack:
    if sys.argv[1] == "the user's":
        home = stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True))
        os.environ.update(private_environment(pathlib.Path(home)))
        import ray
        ray.init("local", num_cpus=1, include_dashboard=False, _temp_dir=home)
        stack.callback(ray.shutdown)
    with open_backend(Where("ray")) as team:
        os.kill(team.hire(team.cpus(1))[0].pid, signal.SIGKILL)
        wait_until(lambda: "A worker died" in printed())
    assert sys.modules["ray._private.worker"].print_to_stdstream.__module__ == "ray._private.worker"
"""


@pytest.mark.parametrize("session", ["private", "the user's"])
def test_rays_notice_of_a_dead_worker_goes_to_standard_error(session, tmp_path):
    with open(tmp_path / "out", "w") as out, open(tmp_path / "err", "w") as err:
        command = [sys.executable, "-u", "-c", A_DEATH, session, tmp_path]
        finish(process := subprocess.Popen(command, cwd=ROOT, stdout=out, stderr=err))
    assert process.returncode == 0, (tmp_path / "err").read_text()
    assert (tmp_path / "out").read_text() == ""


def test_a_users_actors_module_is_named(tmp_path):
    (tmp_path / "actors.py").write_text("raise SystemExit('imported')")
    result = python(
        "import raysamplers as rs; rs.log_partition(5, 1, method='importance', backend='ray')", cwd=tmp_path
    )
    assert "actors.py hides the package" in result.stderr


def test_an_unreachable_head_is_named(monkeypatch):
    data = rs.Rankings.from_orders([["a", "b"]])
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("RAY_ADDRESS", f"127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(rs.ClusterError, match=r"No Ray head answers at 127\.0\.0\.1"):
            rs.Mallows().fit(data)
    with pytest.raises(rs.ClusterError, match="HOST:PORT"):
        rs.Mallows().fit(data, address="localhost")
    with pytest.raises(rs.InputError, match="An address needs Ray"):
        rs.Mallows().fit(data, address="auto", backend="threads")
