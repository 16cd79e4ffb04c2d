"""What a job works with: a seed, a back end, and a way to tell the user how it is going."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar, cast

from raysamplers.engine import findings
from raysamplers.engine.backends import Backend, Threads, Where, Worker, open_backend
from raysamplers.engine.contract import Arrays
from raysamplers.errors import ClusterError
from raysamplers.kernels import notices
from raysamplers.options import flag, seed_or_fresh
from raysamplers.text import counted, printable

RETRIES = 3
T = TypeVar("T")


@dataclass(frozen=True)
class Session:
    """One job's seed, workers and progress display."""

    seed: int
    backend: Backend
    progress: bool = False
    found: Arrays | None = None
    """What `once` has found for a run, which its checkpoints keep. None outside a run."""

    def once(self, name: str, kind: type[T], search: Callable[[], T]) -> T:
        """The result of `search()`, which `resume` then recalls. Its type, `kind`, holds only arrays and numbers."""
        if self.found is None:
            return search()
        if name not in self.found:
            self.found.update(findings.flattened(search(), name))
        return cast(T, findings.rebuilt(kind, self.found, name))

    def notice(self, text: str) -> None:
        """One line on standard error."""
        _notice(self.progress, text)

    @contextmanager
    def bar(self, title: str, total: int) -> Iterator[Callable[[int], None]]:
        """A progress bar, and the function that says how much is done."""
        if not (self.progress and (_console().is_terminal or _console().is_jupyter)):
            yield lambda done: None
            return
        from rich.progress import Progress

        with Progress(console=_console(), transient=True) as display:
            task = display.add_task(title, total=total)
            yield lambda done: display.update(task, completed=done)

    def recover(self, error: Exception, failures: int) -> None:
        """Clears the way for a new attempt after a lost worker, or gives up after too many in a row."""
        self.backend.dismiss()
        if failures > RETRIES:
            raise ClusterError(
                f"Workers were lost {failures} times in a row. The last time: {error}"
            ) from None
        self.notice(f"A worker was lost ({error}). Going on with new ones, attempt {failures} of {RETRIES}.")

    def map(
        self, function: Callable[[Any, Any], T], shared: Any, tasks: Sequence[Any], title: str
    ) -> list[T]:
        """`function(shared, task)` for every task, in order, spread over the workers.

        `function` must be importable and depend on its arguments alone. `shared` is sent once per worker.
        """
        results: list[T] = []
        failures = 0
        with self.bar(title, len(tasks)) as show:
            while len(results) < len(tasks):
                try:
                    for result in self._results(function, shared, tasks[len(results) :], title):
                        results.append(result)
                        failures = 0
                        show(len(results))
                except self.backend.lost as error:
                    failures += 1
                    self.recover(error, failures)
        return results

    def _results(
        self, function: Callable[..., T], shared: Any, tasks: Sequence[Any], title: str
    ) -> Iterator[T]:
        workers = self.backend.hire(self.backend.cpus(len(tasks)))
        if self.backend.name != "threads":
            self.notice(f"{title}: {counted(len(tasks), 'task')} on {describe(self.backend, workers)}")
        self.backend.gather([worker.hold(_Tasks, function, shared) for worker in workers])
        futures = [worker.submit("run", task) for worker, task in zip(itertools.cycle(workers), tasks)]
        for future in futures:
            yield self.backend.gather([future])[0]


class _Tasks:
    def __init__(self, function: Callable[..., Any], shared: Any) -> None:
        self.function, self.shared = function, shared

    def run(self, task: Any) -> Any:
        return self.function(self.shared, task)


def describe(backend: Backend, workers: Sequence[Worker]) -> str:
    """`2 threads`, `6 Ray actors on 3 nodes`, or `3 Ray actors with 24 threads on 3 nodes`."""
    threads, nodes = sum(worker.threads for worker in workers), len({worker.node for worker in workers})
    if backend.name == "threads":
        return counted(threads, "thread")
    more = f" with {threads:,} threads" * (threads > len(workers))
    return f"{counted(len(workers), 'Ray actor')}{more} on {counted(nodes, 'node')}"


@contextmanager
def open_session(seed: int | None, where: Where, progress: bool) -> Iterator[Session]:
    """A session for the options that public functions share."""
    seed, progress = seed_or_fresh(seed), flag("progress", progress)
    notice = partial(_notice, progress)
    with open_backend(where, notice) as workers, notices.announced(notice):
        yield Session(seed, workers, progress)


@contextmanager
def local_session(seed: int, cpus: int | None = None) -> Iterator[Session]:
    """A silent session on threads, for work inside a task or too small to send anywhere."""
    threads = Threads(cpus)
    try:
        yield Session(seed, threads)
    finally:
        threads.dismiss()


def _notice(progress: bool, text: str) -> None:
    if progress:
        _console().print(printable(text), markup=False, highlight=False, soft_wrap=True)


def _console() -> Any:
    from rich.console import Console

    return Console(stderr=True)
