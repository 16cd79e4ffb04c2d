"""Decorators that compile with numba: no GIL, and a disk cache that notices changes in callees."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.cpython.unsafe import numbers

from raysamplers.kernels import cache, parts
from raysamplers.kernels.linking import LinkOnly

F = TypeVar("F", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from raysamplers\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_ROUTINE = {"_nrt": False, "pipeline_class": LinkOnly, **_OPTIONS}


def kernel(function: F) -> F:
    """An entry point from Python. It may allocate, and it is cached on disk."""
    return _cached(function, allocates=True)


def loop(function: F) -> F:
    """A `kernel` under the rules of a `routine`, which spares its loops the counting of references."""
    return _cached(function, allocates=False)


def fused(function: F) -> F:
    """A `loop` that, with all that it calls, rounds a product and a sum once where the processor can."""
    return _cached(function, allocates=False, fastmath={"contract"})


def part(function: F) -> F:
    """A large `routine` that only some data needs, or that several kernels share.

    It is compiled and cached by itself, when a call is first reached. A call copies the arguments' descriptions, so
    it costs up to 0.1 microseconds.
    """
    if not numba.config.DISABLE_JIT:
        parts.register(function, _cached(function, allocates=False, no_cpython_wrapper=True))
    return function


def _cached(function: F, *, allocates: bool, **options: Any) -> F:
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    compiled, path = (
        numba.njit(_nrt=allocates, **options, **_OPTIONS)(function),
        Path(function.__code__.co_filename),
    )
    if path.is_file():  # a notebook's cell is not
        cache.attach(compiled, path, _stamp(path))
    return cast(F, compiled)


def _interpreted(function: F) -> F:
    """The function as plain Python, for a debugger. Compiled code wraps and divides by zero in silence."""

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return cast(F, run)


def routine(function: F) -> F:
    """A function for compiled callers. It may not allocate or return arrays, and so counts no references."""
    return cast(F, numba.extending.register_jitable(**_ROUTINE)(function))


def inline(function: F) -> F:
    """A small `routine` that is always merged into its caller, so that loops around it can vectorise."""
    return cast(F, numba.extending.register_jitable(forceinline=True, **_ROUTINE)(function))


def spliced(function: F) -> F:
    """A small function that is pasted into its caller before compilation, and so may return views of arrays."""
    return cast(F, numba.njit(inline="always", _nrt=False, **_OPTIONS)(function))


def _trailing_zeros(word: int) -> int:
    return (int(word) & -int(word)).bit_length() - 1


trailing_zeros = _trailing_zeros if numba.config.DISABLE_JIT else numbers.trailing_zeros
"""The number of the lowest bit that is set. numba's own has no form in plain Python."""


@functools.cache
def _stamp(path: Path) -> str:
    seen, waiting = set(), [path] if path.is_relative_to(_ROOT) else _around(path)
    while waiting:
        current = waiting.pop()
        if current not in seen:
            seen.add(current)
            waiting += _read(current)[1]
    return hashlib.sha256(b"".join(sorted(_read(file)[0] for file in seen))).hexdigest()


def _around(path: Path) -> list[Path]:
    """What an outside kernel may call: all compiled code of ours, and of its own package or folder."""
    top = path.parent
    while (top.parent / "__init__.py").is_file():
        top = top.parent
    own = top.rglob("*.py") if (top / "__init__.py").is_file() else top.glob("*.py")
    return [path, *filter(_feeds_kernels, [*own, *_ROOT.rglob("*.py")])]


@functools.cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files with compiled code or named tuples that it imports."""
    source = path.read_text(encoding="utf-8", errors="replace")
    imported = []
    for module, names in _IMPORT.findall(source):
        base = _ROOT.joinpath(*module.split("."))
        imported += [base.with_suffix(".py"), *(base / f"{name}.py" for name in re.findall(r"\w+", names))]
    return hashlib.sha256(source.encode()).digest(), [file for file in imported if _feeds_kernels(file)]


@functools.cache
def _feeds_kernels(path: Path) -> bool:
    pattern = r"numba|kernels\.jit|raysamplers\.extend|@(kernel|routine)|NamedTuple|IntEnum"
    return (
        path.is_file() and re.search(pattern, path.read_text(encoding="utf-8", errors="replace")) is not None
    )
