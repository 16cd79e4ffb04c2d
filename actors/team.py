"""Hires actors across the nodes of a cluster, and passes work to them."""

import time
from collections.abc import Callable
from itertools import cycle, zip_longest
from typing import Any

import ray
from ray import exceptions
from ray._private.state import available_resources_per_node
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from actors.errors import Unavailable, WorkerLost

START_SECONDS = 120.0  # for an actor's process to start
FREE_CPU_SECONDS = 10.0  # for a CPU to come free

_LOST = (
    exceptions.RayActorError,
    exceptions.ActorUnschedulableError,
    exceptions.NodeDiedError,
    exceptions.ObjectLostError,
    exceptions.OutOfMemoryError,
    exceptions.WorkerCrashedError,
)


def _host_class() -> Any:
    # Defined in a function so that it travels by value: a node that lacks this package can then still
    # start the actor and report what is missing.
    class Host:
        def inspect(self, packages: list[str]) -> tuple[int, dict[str, str | None]]:
            import importlib
            import os

            versions: dict[str, str | None] = {}
            for package in packages:
                try:
                    versions[package] = getattr(importlib.import_module(package), "__version__", None)
                except ImportError:
                    versions[package] = None
            return os.getpid(), versions

        def hold(self, factory: Any, *arguments: Any) -> None:
            self.held = None
            self.held = factory(*arguments)

        def call(self, method: str, unwrap: bool, *arguments: Any) -> Any:
            result = getattr(self.held, method)(*arguments)
            return result[0] if unwrap else result

    return ray.remote(enable_task_events=False)(Host)


class Actor:
    """One actor, which holds one object."""

    def __init__(self, host: Any, node: str, cpus: int) -> None:
        self.node, self.pid = node, 0
        placement = NodeAffinitySchedulingStrategy(node, soft=False)
        self.handle = host.options(num_cpus=cpus, scheduling_strategy=placement).remote()
        self._calls: dict[int, Any] = {}

    def hold(self, factory: Callable[..., Any], *arguments: Any) -> Any:
        """Replaces the object by `factory(*arguments)`. Large arguments travel through the object store."""
        return self.handle.hold.remote(factory, *arguments)

    def submit(self, method: str, *arguments: Any, parts: int = 0) -> Any:
        """A reference to the result, or a list of references to its `parts`. Arguments may be references."""
        if parts not in self._calls:
            self._calls[parts] = self.handle.call.options(num_returns=max(parts, 1))
        result = self._calls[parts].remote(method, parts == 1, *arguments)
        return [result] if parts == 1 else result


class Team:
    """The actors of one job. They are kept from one stage of the job to the next."""

    name = "ray"
    round_trip = 3e-3
    lost = (WorkerLost,)

    def __init__(self, versions: dict[str, str], *, elastic: bool) -> None:
        """An `elastic` team has the instance to itself, so it reserves no CPUs and may exceed them."""
        self.versions, self.elastic = versions, elastic
        self.busy: list[Actor] = []
        self.light: list[Actor] = []
        self._host = _host_class()
        self._seats: list[str] = []

    def cpus(self) -> int:
        """How many actors can compute at once."""
        self._seats = self._seats or _free_seats()
        return len(self._seats)

    def hire(self, busy: int, light: int = 0) -> list[Actor]:
        """`busy` actors with a CPU each, spread over the nodes, then `light` ones that reserve none."""
        cpus = self.cpus()
        if busy > cpus and not self.elastic:
            raise Unavailable(f"The job needs {busy} CPUs and the Ray cluster has {cpus} free.")
        new = []
        for actors, wanted, reserved in ((self.busy, busy, int(not self.elastic)), (self.light, light, 0)):
            for index, node in zip(range(wanted), cycle(self._seats)):
                if index >= len(actors):
                    actors.append(Actor(self._host, node, reserved))
                    new.append(actors[-1])
        self._inspect(new)
        return self.busy[:busy] + self.light[:light]

    def _inspect(self, actors: list[Actor]) -> None:
        replies = [actor.handle.inspect.remote(list(self.versions)) for actor in actors]
        for actor, (pid, versions) in zip(actors, self.gather(replies, START_SECONDS), strict=True):
            actor.pid = pid
            for package, version in self.versions.items():
                if versions[package] != version:
                    host = {node["NodeID"]: node["NodeManagerAddress"] for node in ray.nodes()}[actor.node]
                    found = f"{package} {versions[package]}" if versions[package] else f"no {package}"
                    raise Unavailable(
                        f"The Ray node {host} has {found}, and this machine has {version}. "
                        "Install the same version on every node."
                    )

    def gather(self, references: list[Any], timeout: float | None = None) -> list[Any]:
        """Waits for results. An actor's own error is raised as itself; a lost actor as `WorkerLost`."""
        try:
            return list(ray.get(references, timeout=timeout))
        except exceptions.GetTimeoutError:
            raise WorkerLost(f"actors did not start within {timeout:g} s; are the CPUs still free?") from None
        except exceptions.RayError as error:
            cause: BaseException = error
            while isinstance(cause, exceptions.RayTaskError):
                cause = cause.cause
            if isinstance(cause, _LOST):
                raise WorkerLost(type(cause).__name__) from None
            raise cause from error

    def dismiss(self) -> None:
        """Ends this team's actors, and waits briefly for their CPUs, which the next job may count on."""
        held = [] if self.elastic else [actor.node for actor in self.busy]
        for actor in self.busy + self.light:
            ray.kill(actor.handle)
        seats, self.busy, self.light, self._seats = self._seats, [], [], []
        deadline = time.monotonic() + 3.0
        while held and time.monotonic() < deadline:
            free = _free_cpus()
            if all(free[node] >= seats.count(node) for node in held if node in free):
                break
            time.sleep(0.05)


def _free_cpus() -> dict[str, int]:
    alive = {node["NodeID"] for node in ray.nodes() if node["Alive"]}
    free = available_resources_per_node()
    return {node: int(free.get(node, {}).get("CPU", 0)) for node in sorted(alive)}


def _free_seats() -> list[str]:
    """A node for each free CPU, taking the nodes in turn."""
    deadline = time.monotonic() + FREE_CPU_SECONDS
    while True:
        rounds = zip_longest(*([node] * cpus for node, cpus in _free_cpus().items()))
        seats = [node for nodes in rounds for node in nodes if node is not None]
        if seats:
            return seats
        if time.monotonic() > deadline:
            raise Unavailable(
                f"The Ray cluster has no free CPU (of {ray.cluster_resources().get('CPU', 0):g}). "
                "Add a worker node, or wait until other jobs have ended."
            )
        time.sleep(0.2)
