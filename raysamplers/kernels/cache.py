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
    """Caches a function from `source` for as long as `stamp` stays the same.

    numba's own stamp covers only the function's file, although callees from other files are compiled in.
    """
    own, chosen = _Locator.get_suitable_cache_subpath(str(source)), numba.config.CACHE_DIR
    first = Path(chosen, own) if chosen else source.parent / "__pycache__"
    searched, writable = machine.cache_folders(f"kernels/{own}", first)
    compiled._cache = cache = _Cache(compiled.py_func)
    files = {folder: _Files(str(folder), cache._impl.filename_base, stamp) for folder in searched}
    cache._cache_path, cache._cache_file = str(writable or first), _Shelves(files, writable)
    if writable:
        compiled.compile = _one_at_a_time(compiled.compile, Path(files[writable]._index_path))


class _Locator(caching._SourceFileBackedLocatorMixin, caching._CacheLocator):
    """Leaves the folders to `attach`. numba's locators probe with `tempfile`, and pass over what they can only read."""

    def __init__(self, function: Any, file: str) -> None:
        self._py_file, self._lineno = file, function.__code__.co_firstlineno

    def get_cache_path(self) -> str:
        return ""

    def ensure_cache_path(self) -> None:
        pass


class _Results(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _Results

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := super().load_overload(signature, context)) is None:
            notices.compiling()
        return found


class _Shelves:
    """A function's files in several folders. Code is loaded from any, and saved in the one that can be written."""

    def __init__(self, files: dict[Path, "_Files"], writable: Path | None) -> None:
        self.files, self.writable = files, writable

    def load(self, key: Any) -> Any:
        return next(filter(None, (own.load(key) for own in self.files.values())), None)

    def save(self, key: Any, code: Any) -> None:
        if self.writable:
            with suppress(OSError):  # the kernel runs, and is compiled again next time
                self.writable.mkdir(parents=True, exist_ok=True)
                self.files[self.writable].save(key, code)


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
