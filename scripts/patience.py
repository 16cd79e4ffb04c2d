"""Waiting that a busy machine does not cut short. The limits count CPU time, so other programs' work is left out."""

import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psutil

# Ray gives up on its own processes by the wall clock. These lengthen the limits that can be set.
PATIENT_RAY = {
    "RAY_agent_register_timeout_ms": "600000",
    "RAY_DASHBOARD_STARTUP_TIMEOUT_S": "600",
    "RAY_gcs_server_port_wait_time_s": "600",
    "RAY_raylet_start_wait_time_s": "600",
    "RAY_worker_register_timeout_seconds": "600",
}


def cpu_clock() -> float:
    """Seconds, for each CPU, that this process and its descendants have used, or that were there to be used.

    Idle time counts so that a process that hangs is given up on too.
    """
    own, used = psutil.Process(), psutil.cpu_times().idle
    for process in [own, *own.children(recursive=True)]:
        with suppress(psutil.Error):
            used += sum(process.cpu_times()[:4])  # its own, and that of its children that have ended
    return used / psutil.cpu_count()


def wait_until(condition: Callable[[], Any], seconds: float = 240) -> None:
    """Returns once the condition holds. Raises `TimeoutError` after so many seconds of `cpu_clock`."""
    soonest, deadline = time.monotonic() + seconds, cpu_clock() + seconds
    while not condition():
        if time.monotonic() > soonest and cpu_clock() > deadline:  # the first clock is cheaper to read
            raise TimeoutError(f"Gave up after {seconds:g} s of CPU time.")
        time.sleep(0.05)


def finish(process: subprocess.Popen[Any], seconds: float = 300) -> tuple[Any, Any]:
    """The process's output and errors. It is killed if it takes more than so many seconds of `cpu_clock`."""
    streams = []

    def has_ended() -> bool:
        with suppress(subprocess.TimeoutExpired):
            streams.append(process.communicate(timeout=1))
        return bool(streams)

    try:
        wait_until(has_ended, seconds)
    finally:
        process.kill()
    return streams[0]
