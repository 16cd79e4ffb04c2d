#!/usr/bin/env python3
"""A three-node Ray cluster on one Linux machine, in network namespaces with no route out.

    sudo .venv/bin/python scripts/local_cluster.py [raysamplers arguments]

starts a head and two workers, runs the command on the head (by default a sharded fit of the NFL example), and
removes what it made. It needs root and iproute2.
"""

import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from actors.connection import private_environment
from scripts.patience import PATIENT_RAY, finish, wait_until

BIN = Path(sys.executable).parent
NODES = 3
# The addresses exist only inside the namespaces, so they cannot clash with the machine's own networks.
HOSTS = [f"10.77.0.{node + 1}" for node in range(NODES)]
ADDRESS = f"{HOSTS[0]}:6379"


def ip(*arguments: str) -> str:
    return subprocess.run(["ip", *arguments], check=True, capture_output=True, text=True).stdout


def why_not() -> str | None:
    """Why namespaces cannot be made here, if they cannot."""
    if not shutil.which("ip"):
        return "the ip command (iproute2) is not installed"
    name = f"rs{secrets.token_hex(3)}"
    try:
        ip("netns", "add", name)
    except subprocess.CalledProcessError as error:
        return f"network namespaces cannot be made: {error.stderr.strip()}"
    ip("netns", "delete", name)
    return None


class Cluster:
    """A context manager for the cluster. Node 0 is the head. `settings` are extra environment variables.

    With `from_zero`, the head has no CPU, and the workers wait for `start`.
    """

    def __init__(
        self, settings: dict[str, str] | None = None, *, dashboard: bool = False, from_zero: bool = False
    ) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="rs-", dir="/tmp"))
        self.names = [f"rs{secrets.token_hex(3)}-{node}" for node in range(NODES)]
        self.dashboard, self.from_zero = dashboard, from_zero
        self.made: list[str] = []
        self.running: dict[int, subprocess.Popen[str]] = {}
        self.environment = {
            **PATIENT_RAY,
            **os.environ,
            **private_environment(self.folder),
            **(settings or {}),
        }
        # Nodes give their own addresses, and the only proxy would be outside.
        for name in ("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "RAY_ADDRESS", "http_proxy", "HTTP_PROXY"):
            self.environment.pop(name, None)

    def __enter__(self) -> "Cluster":
        try:
            self._wire()
            for node in range(
                1 if self.from_zero else NODES
            ):  # in turn, or two nodes take the same socket names
                self.start(node)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for node, name in enumerate(self.made):
            self.kill(node)
            ip("netns", "delete", name)
        shutil.rmtree(self.folder, ignore_errors=True)

    def _wire(self) -> None:
        for name in self.names:
            ip("netns", "add", name)
            self.made.append(name)
            ip("-n", name, "link", "set", "lo", "up")
        head = self.names[0]
        ip("-n", head, "link", "add", "eth0", "type", "bridge")
        for node, name in enumerate(self.names):
            if node:
                ip(
                    "-n",
                    head,
                    "link",
                    "add",
                    f"to{node}",
                    "type",
                    "veth",
                    "peer",
                    "name",
                    "eth0",
                    "netns",
                    name,
                )
                ip("-n", head, "link", "set", f"to{node}", "master", "eth0", "up")
            ip("-n", name, "address", "add", f"{HOSTS[node]}/24", "dev", "eth0")
            ip("-n", name, "link", "set", "eth0", "up")

    def start(self, node: int, cpus: int = 1) -> None:
        """Starts Ray on a node, and waits for it.

        Ray ends a start after 30 s of wall time, which no setting changes. So a node that gives up is started again.
        """
        log, failures = self.folder / f"node{node}.log", []

        def has_started() -> bool:
            if node not in self.running:
                self._launch(node, cpus, log)
            if self.running[node].poll() is not None:
                errors = self.folder.glob("session_latest/logs/raylet*.err")
                failures.append("\n".join(file.read_text()[-2000:] for file in (log, *errors)))
                self.kill(node)
                return False
            return "Ray runtime started" in log.read_text()

        try:
            wait_until(has_started, 180)
        except TimeoutError:
            raise RuntimeError(f"Node {node} did not start:\n{(failures or [log.read_text()])[0]}") from None

    def _launch(self, node: int, cpus: int, log: Path) -> None:
        role = [f"--address={ADDRESS}"]
        if node == 0:
            role = ["--head", f"--temp-dir={self.folder}", f"--include-dashboard={self.dashboard}"]
            # With a dead head's record, Ray takes any cluster that uses this address, in any namespace, for it.
            (self.folder / "ray_current_cluster").unlink(missing_ok=True)
        options = [
            "--block",
            f"--num-cpus={0 if self.from_zero and node == 0 else cpus}",
            "--object-store-memory=300000000",
            f"--node-ip-address={HOSTS[node]}",
        ]
        with open(log, "w") as output:
            self.running[node] = self.spawn(
                [BIN / "ray", "start", *role, *options], node, output, PYTHONUNBUFFERED="1"
            )

    def spawn(
        self, command: list[Any], node: int = 0, output: IO[str] | int | None = None, **more: str
    ) -> subprocess.Popen[str]:
        """Starts a command on a node."""
        inside = ["ip", "netns", "exec", self.names[node], *command]
        streams = {"stdin": output if output == subprocess.PIPE else None, "stdout": output, "stderr": output}
        return subprocess.Popen(inside, env=self.environment | more, text=True, **streams)

    def ray(self, command: str, *arguments: str) -> str:
        """The output of one of Ray's commands, run on the head."""
        process = self.spawn([BIN / "ray", command, f"--address={ADDRESS}", *arguments], 0, subprocess.PIPE)
        return "".join(finish(process, 120))

    def processes(self, node: int) -> list[int]:
        """Every process in a node's namespace. All descend from ones that this object started."""
        return [int(pid) for pid in ip("netns", "pids", self.names[node]).split()]

    def kill(self, node: int) -> None:
        """Ends a node at once, as a power cut would."""
        while pids := self.processes(node):
            for pid in pids:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            time.sleep(0.1)
        if node in self.running:
            self.running.pop(node).wait()

    def link(self, node: int, state: str) -> None:
        """Takes a worker's link "down", or brings it "up"."""
        ip("-n", self.names[0], "link", "set", f"to{node}", state)


def main() -> int:
    if reason := why_not():
        sys.exit(f"Cannot start a cluster: {reason}.")
    example = Path(__file__).parent.parent / "examples" / "nfl_rankings.csv"
    arguments = sys.argv[1:] or [
        "fit",
        str(example),
        "--shards",
        "3",
        "--warmup",
        "50",
        "--draws",
        "100",
        "--seed",
        "1",
    ]
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    with Cluster() as cluster:
        return cluster.spawn([BIN / "raysamplers", *arguments], RAY_ADDRESS=ADDRESS).wait()


if __name__ == "__main__":
    sys.exit(main())
