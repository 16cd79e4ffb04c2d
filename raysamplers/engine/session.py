"""What a job works with: a seed, a back end, and a way to tell the user how it is going."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar, cast

from raysamplers.engine import clock, findings
from raysamplers.engine.backends import Backend, Threads, Where, Worker, open_backend
from raysamplers.engine.contract import Arrays
from raysamplers.engine.progress import Display, say
from raysamplers.errors import ClusterError
from raysamplers.kernels import notices
from raysamplers.options import flag, seed_or_fresh
from raysamplers.text import counted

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
    display: Display = field(default_factory=Display)
    route: str = ""
    """The sampler that a refit keeps to, where it can."""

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

    def bar(self, title: str, total: int | None = None) -> AbstractContextManager[Callable[[int], None]]:
        """A phase of the job, and the function that says how much of it is done."""
        return self.display.phase(title, total)

    def recover(self, error: Exception, failures: int) -> None:
        """Clears the way for a new attempt after a lost worker, or gives up after too many in a row."""
        clock.check()  # the workers of work that was given up are lost on purpose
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

        `function` must be importable and depend on its arguments alone. `shared` is sent once per worker. The
        tasks have the caller's deadline: see `clock.check`.
        """
        return list(self.each(function, shared, tasks, title))

    def each(
        self, function: Callable[[Any, Any], T], shared: Any, tasks: Sequence[Any], title: str
    ) -> Iterator[T]:
        """The results of `map` as they come."""
        done = failures = 0
        with self.bar(title, len(tasks)) as show:
            while done < len(tasks):
                try:
                    for result in self._results(function, shared, tasks[done:], title):
                        done, failures = done + 1, 0
                        show(done)
                        yield result
                except self.backend.lost as error:
                    failures += 1
                    self.recover(error, failures)

    def _results(
        self, function: Callable[..., T], shared: Any, tasks: Sequence[Any], title: str
    ) -> Iterator[T]:
        clock.check()
        workers = self.backend.hire(self.backend.cpus(len(tasks)))
        if self.backend.name != "threads":
            self.notice(f"{title}: {counted(len(tasks), 'task')} on {describe(self.backend, workers)}")
        self.backend.gather([worker.hold(_Tasks, function, shared, clock.left()) for worker in workers])
        futures = [worker.submit("run", task) for worker, task in zip(itertools.cycle(workers), tasks)]
        excused = 0.0
        for future in futures:
            result, compiling = self.backend.gather([future])[0]
            if self.backend.name != "threads" and compiling > excused:
                clock.excuse(compiling - excused)
                excused = compiling
            yield result


class _Tasks:
    def __init__(self, function: Callable[..., Any], shared: Any, seconds: float) -> None:
        self.function, self.shared = function, shared
        self.deadline, self.compiled = clock.now() + seconds, clock.compiling()

    def run(self, task: Any) -> tuple[Any, float]:
        """The result, and how long this worker has compiled for its tasks."""
        with clock.until(self.deadline):
            clock.check()
            return self.function(self.shared, task), clock.compiling() - self.compiled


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
    notice, display = partial(_notice, progress), Display()
    with (
        open_backend(where, notice) as workers,
        notices.announced(notice),
        display.showing() if progress else nullcontext(),
    ):
        yield Session(seed, workers, progress, display=display)


@contextmanager
def local_session(seed: int, cpus: int | None = None) -> Iterator[Session]:
    """A silent session on threads, for work inside a task or too small to send anywhere."""
    threads = Threads(cpus)
    try:
        yield Session(seed, threads)
    finally:
        threads.dismiss()


def _notice(shown: bool, text: str) -> None:
    if shown:
        say(text)
