"""Compiles a routine no further than its callers need.

numba optimises every function together with all that it calls, and generates machine code for it. A routine is only
ever linked into a kernel, where all that is done again. This rests on numba's internals, so pyproject.toml
admits only the versions that have been tested.
"""

from typing import Any

from numba.core import codegen, compiler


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


class LinkOnly(compiler.Compiler):
    """A `pipeline_class` for `numba.jit`."""

    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _Linkable(target.codegen(), "routine"), *others)
