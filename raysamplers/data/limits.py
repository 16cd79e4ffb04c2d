"""The largest problems that the package takes on."""

import psutil

from raysamplers.errors import InputError

MAX_ITEMS = 30_000  # ranks are stored in 16 bits
MAX_RANKERS = 2_000_000_000  # counts included; statistics are 32-bit integers


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Refuses, before anything is allocated, work that needs more bytes than are free."""
    free = free_memory()
    if needed > free:
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {remedy}"
        )


def free_memory() -> int:
    """Bytes that this process can still allocate."""
    return int(psutil.virtual_memory().available)
