"""The tests' own limits on waiting."""

import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from scripts.patience import finish


def start(code):
    return subprocess.Popen([sys.executable, "-S", "-c", code], stdout=subprocess.PIPE, text=True)


@pytest.fixture
def busy(monkeypatch):
    """Two CPUs that are never idle."""
    monkeypatch.setattr(psutil, "cpu_times", lambda: SimpleNamespace(idle=0.0))
    monkeypatch.setattr(psutil, "cpu_count", lambda: 2)


def test_a_process_that_gets_no_cpu_is_waited_for(busy):
    assert finish(start("import time; time.sleep(3); print('done')"), 1)[0] == "done\n"


def test_a_process_that_spins_is_ended(busy):
    with start("while True: pass") as process, pytest.raises(TimeoutError):
        finish(process, 0.2)


def test_a_process_that_hangs_on_an_idle_machine_is_ended(monkeypatch):
    idle = iter(range(0, 10**9, 1000))
    monkeypatch.setattr(psutil, "cpu_times", lambda: SimpleNamespace(idle=next(idle)))
    with start("import time; time.sleep(3600)") as process, pytest.raises(TimeoutError):
        finish(process, 0.2)
