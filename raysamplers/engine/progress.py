"""Shows a job's phase and the time that it has left: as a bar in a terminal, and as a line now and then in a log."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from raysamplers.engine import clock
from raysamplers.text import duration, printable

LINE_SECONDS, _BAR_SECONDS = 20.0, 0.2
_live: list[Any] = []  # the console under a bar, through which lines must go so as not to run into it


@dataclass(eq=False)
class Phase:
    """A part of a job, with `total` steps if those can be counted."""

    title: str
    total: int | None
    done: int = 0
    began: float = field(default_factory=clock.now)

    def words(self, deadline: float) -> str:
        """How far it has come."""
        spent = clock.now() - self.began
        if not (self.total and self.done):
            return f"{self.title}: {duration(spent)} so far"
        rest = duration(min(spent * (self.total - self.done) / self.done, deadline - clock.now()))
        return f"{self.title}: {self.done / self.total:.0%} done, about {rest} left"


class Display:
    """The innermost phase of one job."""

    def __init__(self) -> None:
        self.phases: list[Phase] = []
        self.deadline = math.inf

    @contextmanager
    def phase(self, title: str, total: int | None) -> Iterator[Callable[[int], None]]:
        """Yields the function that says how many steps are done."""
        phase = Phase(title, total)
        self.phases = [*self.phases, phase]
        try:
            yield lambda done: setattr(phase, "done", done)
        finally:
            # Phases within this one are over too, even if their threads have yet to notice.
            self.phases = self.phases[: [*self.phases, phase].index(phase)]

    @contextmanager
    def showing(self) -> Iterator[None]:
        """A thread shows it, so that a long step does not look like a hang."""
        ended, live = threading.Event(), console().is_terminal or console().is_jupyter
        thread = threading.Thread(target=self._bars if live else self._lines, args=(ended,), daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()

    def _lines(self, ended: threading.Event) -> None:
        while not ended.wait(LINE_SECONDS):
            for phase in self.phases[-1:]:
                say(f"{phase.words(self.deadline)}.")

    def _bars(self, ended: threading.Event) -> None:
        from rich.progress import BarColumn, Progress

        bar = Progress(
            BarColumn(), "{task.description}", console=console(), transient=True, redirect_stdout=False
        )
        _live.append(bar.console)
        with bar:
            while not ended.wait(_BAR_SECONDS):
                for task in bar.task_ids:
                    bar.remove_task(task)
                for phase in self.phases[-1:]:
                    bar.add_task(phase.words(self.deadline), total=phase.total, completed=phase.done)
        _live.remove(bar.console)


def say(text: str) -> None:
    """One line on standard error."""
    console().print(printable(text), markup=False, highlight=False, soft_wrap=True)


def console() -> Any:
    """Standard error as it is now."""
    from rich.console import Console

    return next(iter(_live), None) or Console(stderr=True)
