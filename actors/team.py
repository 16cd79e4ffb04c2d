"""Hires actors across the nodes of a cluster, and passes work to them."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import cycle, islice, zip_longest
from typing import Any

import ray
from ray import exceptions
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from actors.errors import Unavailable, WorkerLost
from actors.seats import Seats, draining_nodes

START_SECONDS = 120.0  # for an actor's process to start
MOST_CPUS = 1024  # that a job asks for by itself
DRAIN_SECONDS = 1.0  # between looks for nodes that are being drained

_LOST = (
    exceptions.RayActorError,
    exceptions.ActorUnschedulableError,
    exceptions.NodeDiedError,
    exceptions.ObjectLostError,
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

    def __init__(self, host: Any, node: str) -> None:
        self.node, self.pid, self.threads = node, 0, 1
        placement = NodeAffinitySchedulingStrategy(node, soft=False)
        self.handle = host.options(num_cpus=0, scheduling_strategy=placement).remote()  # `Seats` has the CPUs
        self._calls: dict[int, Any] = {}

    def hold(self, factory: Callable[..., Any], *arguments: Any) -> Any:
        """Replaces the object by `factory(*arguments)`. Large arguments travel through the object store."""
        with _translated():
            return self.handle.hold.remote(factory, *arguments)

    def submit(self, method: str, *arguments: Any, parts: int = 0) -> Any:
        """A reference to the result, or a list of references to its `parts`. Arguments may be references."""
        if parts not in self._calls:
            self._calls[parts] = self.handle.call.options(num_returns=max(parts, 1))
        with _translated():
            result = self._calls[parts].remote(method, parts == 1, *arguments)
        return [result] if parts == 1 else result

    def result(self, reference: Any) -> Any:
        """See `Team.gather`. One actor may call another."""
        with _translated():
            return ray.get(reference)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_calls": {}}


class Team:
    """The actors of one job. They are kept from one stage of the job to the next."""

    name = "ray"
    round_trip = 3e-3
    lost = (WorkerLost,)

    def __init__(self, versions: dict[str, str], seats: Seats | None, cpus: int | None) -> None:
        """Without `seats` the team has a private instance, so it reserves no CPUs and may exceed them.

        With `cpus` it asks for so many throughout, and otherwise for what each stage can use.
        """
        self.versions, self.seats, self.elastic, self.fixed = versions, seats, seats is None, cpus
        self.actors: list[Actor] = []
        self._host, self._wanted, self._looked = _host_class(), 0, 0.0
        self._nodes: list[str] = []
        self._suspects: set[str] = set()  # the nodes of dismissed actors

    def cpus(self, wanted: int) -> int:
        """Asks for so many CPUs, waits for the first, and returns how many of them there are now."""
        if self.seats is None:
            self._nodes = [ray.get_runtime_context().get_node_id()] * int(ray.cluster_resources()["CPU"])
        else:
            self._await_suspects()
            self._nodes = self.seats.take(self.fixed or min(wanted, MOST_CPUS))
        self._wanted = wanted
        return min(len(self._nodes), wanted)

    def _await_suspects(self) -> None:
        """A call fails before Ray knows that its node is dead. A new actor there fails only once it does."""
        if self._suspects:
            self.actors = [Actor(self._host, node) for node in self._suspects]
            self._suspects = set()
            replies = [actor.handle.inspect.remote([]) for actor in self.actors]
            ray.wait(replies, num_returns=len(replies), timeout=START_SECONDS)

    def hire(self, busy: int, *, together: bool = False) -> list[Actor]:
        """Actors for `busy` CPUs, which are spread over the nodes."""
        if not self._nodes:
            self.cpus(busy)
        turns = zip_longest(*([node] * cpus for node, cpus in Counter(self._nodes).items()))
        seats = [node for nodes in turns for node in nodes if node is not None]
        own = list(islice(cycle(seats), busy))
        places = list(Counter(own).items()) if together else [(node, 1) for node in own]
        idle, self.actors = self.actors, []
        for node, threads in places:
            found = next((at for at, actor in enumerate(idle) if actor.node == node), None)
            self.actors.append(Actor(self._host, node) if found is None else idle.pop(found))
            self.actors[-1].threads = threads
        for actor in idle:
            ray.kill(actor.handle)
        self._inspect([actor for actor in self.actors if not actor.pid])
        return list(self.actors)

    def is_draining(self) -> bool:
        """Whether a node of the team's is about to go."""
        if self.seats is None or time.monotonic() < self._looked + DRAIN_SECONDS:
            return False
        self._looked = time.monotonic()
        return not draining_nodes().isdisjoint(self._nodes)

    def has_grown(self) -> bool:
        """Whether more of the wanted CPUs have come."""
        return self.seats is not None and len(self._nodes) < self._wanted and self.seats.have_grown()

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
        with _translated():
            return list(ray.get(references, timeout=timeout))

    def dismiss(self) -> None:
        """Ends this team's actors. It keeps its CPUs."""
        self._suspects = {actor.node for actor in self.actors}
        while self.actors:
            ray.kill(self.actors.pop().handle)

    def close(self) -> None:
        """Ends the actors, and gives back the CPUs. A cluster that has gone needs neither."""
        with suppress(exceptions.RayError, ConnectionError):
            self.dismiss()
            if self.seats is not None:
                self.seats.release()


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except exceptions.GetTimeoutError:
        raise WorkerLost(f"actors did not start within {START_SECONDS:g} s") from None
    except exceptions.RayError as error:
        cause: BaseException = error
        while isinstance(cause, exceptions.RayTaskError):
            cause = cause.cause
        if isinstance(cause, exceptions.ObjectStoreFullError | exceptions.OutOfDiskError):
            raise Unavailable(
                "A Ray node's object store is full, and so is the disk that it spills to. Free some of that disk, "
                "or start Ray with a larger --object-store-memory. A run with out (--out) can then be resumed."
            ) from None
        if isinstance(cause, exceptions.OutOfMemoryError) or (
            isinstance(cause, _LOST) and "on memory" in str(cause)
        ):
            raise WorkerLost(
                "Ray ended it for lack of memory; use fewer chains, or more or larger nodes"
            ) from None
        if isinstance(cause, _LOST):
            raise WorkerLost(type(cause).__name__) from None
        raise cause from error
