"""Calls from compiled code to code that is compiled, or loaded from the cache, only when the call is first reached."""

from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_builtin

_RESULTS = {bool: types.boolean, None: types.none, int: types.int64, float: types.float64}
_compiled: dict[Callable[..., Any], Any] = {}


def register(function: Callable[..., Any], compiled: Any) -> None:
    """Makes compiled calls of `function` go to `compiled`. Its annotation gives the result, one of `_RESULTS`."""
    result = _RESULTS[function.__annotations__["return"]]
    _compiled[function] = compiled

    class Typing(templates.AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return None if keywords else result(*map(types.unliteral, arguments))

    templates.infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(partial(_call, function))


def _call(function: Callable[..., Any], context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Each place of call keeps the address, and asks Python for it while it has none."""
    slot = ir.GlobalVariable(builder.module, cgutils.voidptr_t, builder.module.get_unique_name("part"))
    slot.linkage, slot.initializer = "internal", cgutils.voidptr_t(None)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
        _ask(partial(_address, function, signature), slot, context, builder)
    convention, kinds = context.call_conv, (signature.return_type, signature.args)
    callee = builder.bitcast(builder.load(slot), convention.get_function_type(*kinds).as_pointer())
    status, result = convention.call_function(builder, callee, *kinds, arguments)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def _ask(address: Callable[[], int], slot: Any, context: Any, builder: Any) -> None:
    """Emits `slot = address()`. An exception, such as that of Ctrl-C, leaves through the compiled callers."""
    python = context.get_python_api(builder)
    lock = python.gil_ensure()

    def leave_unless(found: Any) -> None:
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, found)):
            python.gil_release(lock)
            context.call_conv.return_exc(builder)

    leave_unless(asking := python.unserialize(python.serialize_object(address)))
    answer = python.call_function_objargs(asking, ())
    python.decref(asking)
    leave_unless(answer)
    builder.store(python.long_as_voidptr(answer), slot)
    python.decref(answer)
    python.gil_release(lock)


def _address(function: Callable[..., Any], signature: Any) -> int:
    compiled = _compiled[function]
    compiled.compile(signature)
    found = compiled.overloads[signature.args]
    return int(found.library.get_pointer_to_function(found.fndesc.llvm_func_name))
