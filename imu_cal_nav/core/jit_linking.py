"""Makes kernels that call kernels quick to compile.

numba optimises and assembles every function together with all that it calls, so deep call trees
are compiled many times over. Here a kernel that is called from another is only translated, and
the outermost one is optimised once. This leans on numba's internals, so other versions than those
it was tried on take the ordinary way, which gives the same results.
"""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core import codegen, compiler

_TRIED = (0, 57) <= tuple(numba.version_info.short) <= (0, 68)


class _TranslatedLibrary(codegen.JITCodeLibrary):
    def finalize(self) -> None:
        for callee in dict.fromkeys(self._linking_libraries):
            self._final_module.link_in(callee._get_module_for_linking(), preserve=True)
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        # Once finalised, numba only asks for it to store a pointer in the machine code.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _Translator(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _TranslatedLibrary(self.state.targetctx.codegen(), function.__name__)
        return super().compile_extra(function)


def route_inner_calls(dispatcher: Any, options: dict[str, Any]) -> None:
    """Give calls from other kernels a twin of the dispatcher that is only translated."""
    if not (_TRIED and hasattr(dispatcher, "py_func")):
        return
    inner: dict[str, Any] = options | {"pipeline_class": _Translator, "no_cpython_wrapper": True}
    twin = numba.njit(**inner)(dispatcher.py_func)
    dispatcher.get_overload = twin.get_overload
    # Otherwise each constant that a caller passes would get a translation of its own.
    dispatcher.get_call_template = lambda args, keywords: twin.get_call_template(
        tuple(map(numba.types.unliteral, args)), keywords
    )
