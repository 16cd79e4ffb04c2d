"""What this process may use of its machine: CPUs, memory and a folder for caches. Containers limit all three."""

import getpass
import math
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path

import platformdirs
import psutil

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def local_cpus() -> int:
    """The CPUs that this process may run on, and that its quota pays for."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no limit is written as "max" or -1
                quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
                cpus = min(cpus, math.ceil(quota / period)) if quota > 0 else cpus
    return cpus


def free_memory() -> int:
    """Bytes that this process can still allocate. Cached files count as free, since the system drops them."""
    free = int(psutil.virtual_memory().available)
    for group in _groups("memory"):
        for limit, *used in (
            ("memory.max", "anon", "shmem"),
            ("memory.limit_in_bytes", "total_rss", "total_shmem"),
        ):
            with suppress(OSError, ValueError):
                usage = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
                left = int((group / limit).read_text()) - sum(int(usage.get(name, 0)) for name in used)
                free = min(free, max(left, 0))
    return free


def _groups(controller: str) -> Iterator[Path]:
    """This process's control groups, of version 1 and 2, and all above them, whose limits hold too.

    A container sees only part of that tree, so some of the folders do not exist.
    """
    lines = []
    with suppress(OSError):
        lines = _MEMBERSHIP.read_text().splitlines()
    for controllers, own in (line.split(":", 2)[1:] for line in lines or ["0::/"]):
        if not controllers or controller in controllers.split(","):
            path = Path(own.lstrip("/"))
            yield from (_CGROUPS / controllers / part for part in (path, *path.parents))


def cache_folders(name: str, *preferred: Path) -> tuple[list[Path], Path | None]:
    """The folders in which to look for what is cached, and the one in which to add to it, if any.

    They are the `preferred` ones and then `name` in each of the usual places, as far as the first that can be written.
    """
    searched = []
    for folder in chain(preferred, (place / name for place in _cache_places())):
        searched.append(folder)
        if is_writable(folder):
            return searched, folder
    return searched, None


def _cache_places() -> Iterator[Path]:
    """`RAYSAMPLERS_CACHE`, the user's cache folder, and a private temporary one."""
    if chosen := os.environ.get("RAYSAMPLERS_CACHE"):
        yield Path(chosen)
    with suppress(RuntimeError, KeyError):  # there may be no home
        if (usual := Path(platformdirs.user_cache_dir("raysamplers"))).is_absolute():
            yield usual
    with suppress(OSError):
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        private = Path(tempfile.gettempdir(), f"raysamplers-cache-{user}")
        private.mkdir(0o700, exist_ok=True)
        facts = private.lstat()
        # Compiled code is loaded from here, so nobody else may have put it there.
        if os.name == "nt" or (facts.st_uid == user and not facts.st_mode & 0o077):
            yield private


def is_writable(folder: Path) -> bool:
    """Whether files can be made in this folder, which is made if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with scratch_file(folder):
            return True
    except OSError:
        return False


@contextmanager
def scratch_file(folder: Path) -> Iterator[Path]:
    """A new, empty file, which is removed afterwards unless it has been renamed.

    On Windows, `tempfile` takes a refusal for a clash of names, and tries two billion others.
    """
    file = folder / f".{secrets.token_hex(8)}.tmp"
    file.touch(exist_ok=False)
    try:
        yield file
    finally:
        file.unlink(missing_ok=True)
