"""Where workers live: in threads, or in Ray actors. This is the only module that imports `actors`."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from types import ModuleType
from typing import Any, Protocol

from raysamplers._version import __version__
from raysamplers.errors import ClusterError, InputError
from raysamplers.options import choice

BACKENDS = ("auto", "threads", "ray")


class Worker(Protocol):
    """Holds one object and runs its methods in the order submitted."""

    node: str

    def hold(self, factory: Callable[..., Any], *arguments: Any) -> Any:
        """Replaces the object by `factory(*arguments)`, and returns a future for that."""

    def submit(self, method: str, *arguments: Any, parts: int = 0) -> Any:
        """A future for the result, or a list of futures for its `parts`. Arguments may be futures."""


class Backend(Protocol):
    """A supply of workers."""

    name: str
    round_trip: float  # seconds, roughly
    elastic: bool  # whether more workers than CPUs may be hired
    lost: tuple[type[Exception], ...]  # errors after which a job can start again with new workers

    def cpus(self) -> int:
        """How many workers can compute at once."""

    def hire(self, busy: int, light: int = 0) -> Sequence[Worker]:
        """`busy` workers with a CPU each, then `light` ones that compute only while the others wait."""

    def gather(self, futures: list[Any]) -> list[Any]:
        """Waits for the results."""

    def dismiss(self) -> None:
        """Ends all workers."""


def local_cpus() -> int:
    """The CPUs that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Part:
    """One element of a future's result."""

    def __init__(self, whole: Future[Any], index: int) -> None:
        self.whole, self.index = whole, index

    def result(self) -> Any:
        return self.whole.result()[self.index]


class _Thread:
    node = "local"

    def __init__(self) -> None:
        self.executor = ThreadPoolExecutor(1, "raysamplers")
        self.held: Any = None

    def hold(self, factory: Callable[..., Any], *arguments: Any) -> Any:
        return self.executor.submit(lambda: setattr(self, "held", factory(*arguments)))

    def submit(self, method: str, *arguments: Any, parts: int = 0) -> Any:
        def call() -> Any:
            ready = [value.result() if isinstance(value, Future | _Part) else value for value in arguments]
            return getattr(self.held, method)(*ready)

        future = self.executor.submit(call)
        return [_Part(future, index) for index in range(parts)] if parts else future


class Threads:
    """Workers in this process. The kernels release the GIL."""

    name = "threads"
    round_trip = 2e-4
    elastic = True
    lost: tuple[type[Exception], ...] = ()

    def __init__(self, cpus: int | None = None) -> None:
        self._cpus = cpus or local_cpus()
        self._threads: list[_Thread] = []

    def cpus(self) -> int:
        return self._cpus

    def hire(self, busy: int, light: int = 0) -> Sequence[Worker]:
        self._threads += [_Thread() for _ in range(busy + light - len(self._threads))]
        return self._threads[: busy + light]

    def gather(self, futures: list[Any]) -> list[Any]:
        return [future.result() for future in futures]

    def dismiss(self) -> None:
        for thread in self._threads:
            thread.executor.shutdown(wait=False, cancel_futures=True)
        self._threads = []


@contextmanager
def open_backend(backend: str, address: str | None) -> Iterator[Backend]:
    """The back end that the options ask for. Leaving ends its workers, and Ray if it was started here."""
    if choice("backend", backend, BACKENDS) == "threads" and address is not None:
        raise InputError('An address needs Ray. Leave out the address, or backend="threads".')
    address = address or os.environ.get("RAY_ADDRESS") or None
    connected = "ray" in sys.modules and sys.modules["ray"].is_initialized()
    if backend == "threads" or (backend == "auto" and address is None and not connected):
        threads = Threads()
        try:
            yield threads
        finally:
            threads.dismiss()
        return
    actors = _import_actors()
    try:
        with actors.open_team(address, {"raysamplers": __version__}) as team:
            yield team
    except actors.Unavailable as error:
        raise ClusterError(str(error)) from None


def _import_actors() -> ModuleType:
    import importlib.util
    from pathlib import Path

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
