"""SIMD words of 16 numbers, as values in compiled code.

The compiler vectorises a long loop by itself, but keeps no running sums of floats in registers, and spends more on
entering a short loop than on its work. Words do both well, and add up in the same order on every processor.
In plain Python a word is a NumPy array.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.cgutils import get_or_insert_function, voidptr_t

from raysamplers.kernels.casts import u64
from raysamplers.kernels.jit import inline

LANES = 16
Word = Any


def whole_words(length: int) -> int:
    """The length, rounded up."""
    return -(-length // LANES) * LANES


class _WordType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Word({dtype})")


@extending.register_model(_WordType)
class _WordModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, word: _WordType) -> None:
        super().__init__(manager, word, ir.VectorType(manager.lookup(word.dtype).get_value_type(), LANES))


def _compiled_as(intrinsic: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """The decorated function serves plain Python, and the intrinsic compiled code."""

    def register(function: Any) -> Any:
        native = extending.intrinsic(intrinsic)
        extending.overload(function, inline="always", strict=False)(lambda *kinds: _CALLS[len(kinds)](native))
        return function

    return register


_CALLS: dict[int, Callable[[Any], Any]] = {
    0: lambda native: lambda: native(),
    1: lambda native: lambda a: native(a),
    2: lambda native: lambda a, b: native(a, b),
    3: lambda native: lambda a, b, c: native(a, b, c),
}


def _address(context: Any, builder: Any, array: Any, values: Any, at: Any) -> Any:
    word = context.get_value_type(_WordType(array.dtype))
    return builder.bitcast(
        builder.gep(context.make_array(array)(context, builder, values).data, [at]), word.as_pointer()
    )


def _load(_: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, array, *given), align=4)

    return _WordType(array.dtype)(array, types.int64), emit


@_compiled_as(_load)
def load(array: np.ndarray, at: int) -> Word:
    """The word that begins at this flat index of a contiguous array."""
    return array.reshape(-1)[at : at + LANES].copy()


def _store(_: Any, array: Any, at: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        builder.store(given[2], _address(context, builder, array, *given[:2]), align=4)

    return types.none(array, types.int64, _WordType(array.dtype)), emit


@_compiled_as(_store)
def store(array: np.ndarray, at: int, word: Word) -> None:
    """Writes it there."""
    array.reshape(-1)[at : at + LANES] = word


def _shuffled(builder: Any, word: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(word, word, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))


def _filled(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        empty = ir.Constant(context.get_value_type(signature.return_type), None)
        return _shuffled(builder, builder.insert_element(empty, given[0], ir.IntType(32)(0)), [0] * LANES)

    return _WordType(value)(value), emit


@_compiled_as(_filled)
def filled(value: float) -> Word:
    """A word with this value, and its type, in every lane."""
    return np.full(LANES, value)


def _summed(_: Any, word: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        value, half = given[0], LANES
        while half := half // 2:
            value = builder.fadd(*(_shuffled(builder, value, [*range(at, at + half)]) for at in (0, half)))
        return builder.extract_element(value, ir.IntType(32)(0))

    return word.dtype(word), emit


@_compiled_as(_summed)
def summed(word: Word) -> float:
    """The sum of the lanes of floats, by halves."""
    while len(word) > 1:
        word = np.add(*np.split(word, 2))
    return word[0]


def _rounded(_: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        kind = ir.FunctionType(given[0].type, [given[0].type])
        whole = builder.call(get_or_insert_function(builder.module, kind, f"llvm.rint.v{LANES}f32"), given)
        return builder.fptosi(whole, context.get_value_type(signature.return_type))

    return _WordType(types.int32)(_WordType(types.float32)), emit


@_compiled_as(_rounded)
def rounded(word: Word) -> Word:
    """From float32 to the nearest int32."""
    return np.rint(word).astype(np.int32)


def _prefetch(_: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        address, number = (
            builder.bitcast(_address(context, builder, array, *given), voidptr_t),
            ir.IntType(32),
        )
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(
            function, [address, number(0), number(3), number(1)]
        )  # to read, into every cache, as data

    return types.none(array, types.int64), emit


@_compiled_as(_prefetch)
def prefetch(array: np.ndarray, at: int) -> None:
    """Starts to bring the word at this flat index into the cache."""


def _widen(_: Any) -> Any:
    def emit(_: Any, builder: Any, *__: Any) -> None:
        # llvmlite's own `add` knows no attributes with values.
        set.add(builder.function.attributes, f'"prefer-vector-width"="{32 * LANES}"')

    return types.none(), emit


@_compiled_as(_widen)
def widen() -> None:
    """Lets the compiler use whole words in the calling kernel's loops. On Intel processors it would use halves."""


def _define(operation: Any, name: str) -> None:
    @extending.intrinsic
    def native(_: Any, a: Any, b: Any) -> Any:
        instruction = "f" * isinstance(a.dtype, types.Float) + name
        return a(a, a), lambda _, builder, __, given: getattr(builder, instruction)(*given)

    @extending.overload(operation, inline="always")
    def _(a, b):  # type: ignore[no-untyped-def]
        return (lambda a, b: native(a, b)) if isinstance(a, _WordType) and a == b else None


_define(operator.add, "add")
_define(operator.mul, "mul")


@inline
def dot(a: np.ndarray, b: np.ndarray, length: int) -> float:
    """The sum of the first so many products of two contiguous arrays of float64."""
    words, whole = filled(0.0), length // LANES * LANES
    for at in range(0, whole, LANES):
        words = words + load(a, at) * load(b, at)
    total = summed(words)
    for k in range(u64(whole), u64(length)):
        total += a[k] * b[k]
    return total


@inline
def total_of(a: np.ndarray, length: int) -> float:
    """Likewise the sum of the first so many values."""
    words, whole = filled(0.0), length // LANES * LANES
    for at in range(0, whole, LANES):
        words = words + load(a, at)
    total = summed(words)
    for k in range(u64(whole), u64(length)):
        total += a[k]
    return total
