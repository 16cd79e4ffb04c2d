"""numba's disk cache, made safe for upgrades, full disks and installs that cannot be written to."""

import gc
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import filelock
import numba
from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock

from raysamplers import machine
from raysamplers.kernels import notices


def attach(compiled: Any, source: Path, stamp: str) -> None:
    """Caches a function from `source` for as long as `stamp` stays the same, if there is anywhere to write.

    numba's own stamp covers only the function's file, although callees from other files are compiled in.
    """
    chosen = numba.config.CACHE_DIR
    if not machine.is_writable(Path(chosen) if chosen else source.parent / "__pycache__"):
        if (folder := machine.cache_folder()) is None:
            return
        numba.config.CACHE_DIR = str(folder / "kernels")
    try:
        cache = _Cache(compiled.py_func)
    except RuntimeError:  # numba found no place
        return
    finally:
        numba.config.CACHE_DIR = chosen
    cache._cache_file = _Files(cache.cache_path, cache._impl.filename_base, stamp)
    compiled._cache = cache
    compiled.compile = _one_at_a_time(compiled.compile, Path(cache._cache_file._index_path))


class _Cache(caching.FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := super().load_overload(signature, context)) is None:
            notices.compiling()
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):  # the kernel runs, and is compiled again next time
            super().save_overload(signature, result)


class _Files(caching.IndexDataCacheFile):
    """numba writes its index before the code. If the second write fails, the new index points at old code.

    So the code is stored with what it was compiled from, and is not loaded for anything else.
    """

    def save(self, key: Any, code: Any) -> None:
        super().save(key, ((self._source_stamp, self._version, key), code))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # absent, cut short, or pickled by other versions
            origin, code = super().load(key)
            if origin == (self._source_stamp, self._version, key):
                return code
        return None

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):
            return super()._load_index()
        return {}


def _one_at_a_time(compile: Callable[[Any], Any], index: Path) -> Callable[[Any], Any]:
    """Of the processes that need a kernel at once, such as a node's actors, one compiles it and the others load it."""

    def locked(signature: Any) -> Any:
        # numba's own lock comes first, or two threads could each wait for the other's.
        with global_compiler_lock, ExitStack() as stack:
            with suppress(OSError):  # without a lock the work is only done twice
                stack.enter_context(filelock.FileLock(index.with_suffix(".lock")))
            if gc.isenabled():  # the compiler makes millions of objects that last, and each pass visits them
                gc.disable()
                stack.callback(gc.enable)
            return compile(signature)

    return locked
