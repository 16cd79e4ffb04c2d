"""Tells a waiting user that the time goes into compiling."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from raysamplers.text import counted

_PAUSE = 10.0  # seconds between two notices
_listeners: list[Callable[[], None]] = []
count = 0  # of the kernels that this process has compiled


def compiling() -> None:
    """Called before each kernel that the cache lacks."""
    global count
    count += 1
    for listener in _listeners[-1:]:
        listener()


@contextmanager
def announced(notice: Callable[[str], None]) -> Iterator[None]:
    """Within this, the first compilation in any thread gets a notice, and later ones get one now and then."""
    done, last = 0, 0.0

    def listener() -> None:
        nonlocal done, last
        if not done or time.monotonic() > last + _PAUSE:
            last = time.monotonic()
            notice(
                f"Still compiling: {counted(done, 'kernel')} done."
                if done
                else "Compiling for this kind of data. Later runs skip this step."
            )
        done += 1

    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
