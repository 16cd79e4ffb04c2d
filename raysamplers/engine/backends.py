"""Where workers live: in threads, or in Ray actors. This is the only module that imports `actors`."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Protocol

from raysamplers._version import __version__
from raysamplers.engine.clock import dismissal
from raysamplers.errors import ClusterError, InputError
from raysamplers.machine import local_cpus
from raysamplers.options import WAIT, choice, seconds, whole

BACKENDS = ("auto", "threads", "ray")


class Worker(Protocol):
    """Holds one object and runs its methods in the order submitted."""

    node: str
    threads: int  # the CPUs that its object may use

    def hold(self, factory: Callable[..., Any], *arguments: Any) -> Any:
        """Replaces the object by `factory(*arguments)`, and returns a future for that."""

    def submit(self, method: str, *arguments: Any, parts: int = 0) -> Any:
        """A future for the result, or a list of futures for its `parts`. Arguments may be futures."""

    def result(self, future: Any) -> Any:
        """Waits for one of its futures. A worker may be handed to another, which can then call this and `submit`."""


class Backend(Protocol):
    """A supply of workers."""

    name: str
    round_trip: float  # seconds, roughly
    elastic: bool  # whether more workers than CPUs may be hired
    lost: tuple[type[Exception], ...]  # errors after which a job can start again with new workers

    def cpus(self, wanted: int) -> int:
        """Asks for so many CPUs, and returns how many of them there are now. It waits for the first."""

    def hire(self, busy: int, *, together: bool = False) -> Sequence[Worker]:
        """Workers for `busy` CPUs. Each CPU has one, or each node if they work `together`."""

    def is_draining(self) -> bool:
        """Whether a node in use is about to go."""

    def has_grown(self) -> bool:
        """Whether more of the wanted CPUs have come."""

    def gather(self, futures: list[Any]) -> list[Any]:
        """Waits for the results."""

    def dismiss(self) -> None:
        """Ends all workers."""


class _Part:
    """One element of a future's result."""

    def __init__(self, whole: Future[Any], index: int) -> None:
        self.whole, self.index = whole, index

    def result(self) -> Any:
        return self.whole.result()[self.index]


class _Thread:
    node, threads = "local", 1

    def __init__(self) -> None:
        self.dismissed = threading.Event()
        self.executor = ThreadPoolExecutor(1, "raysamplers", dismissal.set, (self.dismissed,))
        self.held: Any = None

    def hold(self, factory: Callable[..., Any], *arguments: Any) -> Any:
        return self.executor.submit(lambda: setattr(self, "held", factory(*arguments)))

    def submit(self, method: str, *arguments: Any, parts: int = 0) -> Any:
        def call() -> Any:
            ready = [value.result() if isinstance(value, Future | _Part) else value for value in arguments]
            return getattr(self.held, method)(*ready)

        future = self.executor.submit(call)
        return [_Part(future, index) for index in range(parts)] if parts else future

    def result(self, future: Any) -> Any:
        return future.result()


class Threads:
    """Workers in this process. The kernels release the GIL."""

    name = "threads"
    round_trip = 2e-4
    elastic = True
    lost: tuple[type[Exception], ...] = ()

    def __init__(self, cpus: int | None = None) -> None:
        self._cpus = cpus or local_cpus()
        self._threads: list[_Thread] = []

    def cpus(self, wanted: int) -> int:
        return min(self._cpus, wanted)

    def hire(self, busy: int, *, together: bool = False) -> Sequence[Worker]:
        count = 1 if together else busy
        self._threads += [_Thread() for _ in range(count - len(self._threads))]
        self._threads[0].threads = busy if together else 1
        return self._threads[:count]

    def is_draining(self) -> bool:
        return False

    def has_grown(self) -> bool:
        return False

    def gather(self, futures: list[Any]) -> list[Any]:
        return [future.result() for future in futures]

    def dismiss(self) -> None:
        for thread in self._threads:
            thread.dismissed.set()
            thread.executor.shutdown(wait=False, cancel_futures=True)
        self._threads = []


@dataclass(frozen=True)
class Where:
    """The options that say where a job runs. None of them changes its result."""

    backend: str = "auto"
    address: str | None = None
    cpus: int | None = None
    wait: float | None = WAIT

    def __post_init__(self) -> None:
        if choice("backend", self.backend, BACKENDS) == "threads" and self.address is not None:
            raise InputError('An address needs Ray. Leave out the address, or backend="threads".')
        if self.cpus is not None:
            object.__setattr__(self, "cpus", whole("cpus", self.cpus))
        seconds("wait", self.wait)


@contextmanager
def open_backend(where: Where, tell: Callable[[str], None] = lambda text: None) -> Iterator[Backend]:
    """The back end that the options ask for. Leaving ends its workers, and Ray if it was started here."""
    backend, address = where.backend, where.address or os.environ.get("RAY_ADDRESS") or None
    connected = (ray := sys.modules.get("ray")) is not None and ray.is_initialized()
    if backend == "threads" or (backend == "auto" and address is None and not connected):
        threads = Threads(where.cpus)
        try:
            yield threads
        finally:
            threads.dismiss()
        return
    actors = _import_actors()
    try:
        claim = {"cpus": where.cpus, "local_cpus": local_cpus(), "wait": seconds("wait", where.wait)}
        with actors.open_team(address, {"raysamplers": __version__}, **claim, tell=tell) as team:
            yield team
    except actors.Unavailable as error:
        raise ClusterError(str(error)) from None


def _import_actors() -> ModuleType:
    import importlib.util
    from pathlib import Path

    if importlib.util.find_spec("ray") is None:
        raise ClusterError(
            "Ray is not installed; it has no wheel for some systems. Install it with `pip install ray`, or run on "
            'threads: leave out the address and RAY_ADDRESS, or pass backend="threads".'
        )
    found = importlib.util.find_spec("actors")
    ours = Path(__file__).resolve().parents[2] / "actors" / "__init__.py"
    if found is None or found.origin is None or Path(found.origin).resolve() != ours:
        place = "A module" if found is None else found.origin or "A folder"
        raise ClusterError(
            f"{place} hides the package 'actors' that comes with raysamplers and runs its Ray back end. "
            "Rename it, or run from another folder."
        )
    import actors

    return actors
