"""The time that counts against a limit, and ways for long work to end early: at a deadline, or on Ctrl-C."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

from numba.core import event

T = TypeVar("T")
timer = time.perf_counter

dismissal: ContextVar[threading.Event] = ContextVar("dismissal")
"""In a worker's thread: set once nobody waits for its result."""
_deadline = ContextVar("deadline", default=math.inf)

_LOOK_SECONDS, _GRACE_SECONDS, _STRETCH_SECONDS = 0.05, 1.0, 1.0


class OutOfTime(Exception):
    """Work would not end by its deadline."""


class _Compiler(event.Listener):
    """Adds up the time during which any thread compiles a kernel, or loads one."""

    def __init__(self) -> None:
        self.lock, self.busy, self.since, self.total = threading.Lock(), 0, 0.0, 0.0

    def on_start(self, _: Any) -> None:
        with self.lock:
            self.since, self.busy = self.since if self.busy else timer(), self.busy + 1

    def on_end(self, _: Any) -> None:
        with self.lock:
            self.busy -= 1
            self.total += 0.0 if self.busy else timer() - self.since


_compiler = _Compiler()
event.register("numba:compiler_lock", _compiler)


def compiling() -> float:
    """The seconds so far."""
    with _compiler.lock:
        return _compiler.total + (timer() - _compiler.since if _compiler.busy else 0.0)


def excuse(seconds: float) -> None:
    """Counts time as compiling, where another process did that."""
    with _compiler.lock:
        _compiler.total += seconds


def now() -> float:
    """Seconds on a clock that stands still during compiling."""
    return timer() - compiling()


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """Sets the deadline for this thread's `check`, and for the tasks that it hands out."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def left() -> float:
    """The seconds to this thread's deadline."""
    return _deadline.get() - now()


def check(needed: float = 0.0) -> None:
    """Ends work that nobody waits for, or that has no time for so many more seconds."""
    if (dismissed := dismissal.get(None)) is not None and dismissed.is_set():
        raise CancelledError
    if needed > left():
        raise OutOfTime


class Stretches:
    """Cuts runs of like steps into stretches of about a second, with a `check` before each."""

    def __init__(self) -> None:
        self.length, self.pace = 1, 0.0

    def over(self, steps: int) -> Iterator[range]:
        """The stretches of so many steps."""
        done = 0
        while done < steps:
            check((steps - done) * self.pace)
            stretch, began = range(done, min(done + self.length, steps)), now()
            yield stretch
            self.pace, done = (now() - began) / len(stretch), stretch.stop
            self.length = max(min(int(_STRETCH_SECONDS / (self.pace + 1e-9)), 16 * self.length), 1)


def attend(work: Callable[[], T], interrupt: threading.Event | None, deadline: float = math.inf) -> T:
    """Does the work in a thread, and gives it up soon after an `interrupt` or at the deadline.

    Neither the compiler nor a kernel can be stopped, so the thread ends by itself, at its next `check`.
    """
    outcome, given_up, grace = Future[T](), threading.Event(), _GRACE_SECONDS

    def run() -> None:
        dismissal.set(given_up)
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=copy_context().run, args=(run,), name="raysamplers", daemon=True).start()
    try:
        while not wait([outcome], _LOOK_SECONDS).done:
            grace -= _LOOK_SECONDS * (interrupt is not None and interrupt.is_set())
            if grace <= 0:
                raise KeyboardInterrupt
            if now() > deadline:
                raise OutOfTime
        return outcome.result()
    finally:
        given_up.set()


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Turns the first Ctrl-C into a request to stop. A second one interrupts as usual.

    A fit within a worker's task, as in `compare`, never sees the signal. It stops when the worker is dismissed.
    """
    stop = dismissal.get(threading.Event())
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield stop
        return

    def request_stop(*_: object) -> None:
        stop.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, request_stop)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
