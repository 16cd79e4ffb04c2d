"""Compiles a routine no further than its callers need.

numba optimises every function together with all that it calls, and generates machine code for it. A routine is only
ever linked into a kernel, where all that is done again.
"""

from typing import Any

import numba
from numba.core import codegen, compiler

# This rests on numba's internals. Any other version compiles in its usual way, which only takes longer.
_KNOWN = (0, 61) <= numba.version_info.short <= (0, 68)


class _Linkable(codegen.JITCodeLibrary):
    """A library that holds LLVM's code as numba wrote it, and never machine code."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return self if self._finalized else self._codegen

    def set_env(self, name: str, environment: Any) -> None:
        """There is no loaded code to tell of its Python objects, and routines use none."""


class _Compiler(compiler.Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _Linkable(target.codegen(), "routine"), *others)


LINK_ONLY = {"pipeline_class": _Compiler} if _KNOWN else {}
"""Options for `numba.jit`."""
