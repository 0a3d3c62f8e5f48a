"""Makes kernels that call kernels quick to compile.

numba optimises and assembles every function together with all that it calls, so deep call trees
are compiled many times over. Here a kernel that is called from another is only translated, and
the outermost one is optimised once. This leans on numba's internals, so other versions than those
it was tried on take the ordinary way, which gives the same results.
"""

import contextlib
import gc
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numba
from numba.core import codegen, compiler
from numba.core.runtime import rtsys

_TRIED = (0, 57) <= tuple(numba.version_info.short) <= (0, 68)
# numba's passes for what no kernel holds: `with`, closures, literals, and arithmetic on arrays.
_IDLE_PASSES = (
    "WithLifting",
    "InlineClosureLikes",
    "RewriteSemanticConstants",
    "DeadBranchPrune",
    "RewriteDynamicRaises",
    "MakeFunctionToJitFunction",
    "InlineInlinables",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
    "NopythonRewrites",
    "AnnotateTypes",
    "DumpParforDiagnostics",
)
_FREEING_PASS = "IRLegalization"  # it frees each variable, which only an allocated array needs
_LARGEST_INLINED = 600  # instructions: a larger kernel gains little, and slows the optimiser


class _TranslatedLibrary(codegen.JITCodeLibrary):
    """Holds one kernel's own code, unoptimised, and the libraries that it needs."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if sum(len(block.instructions) for block in function.blocks) > _LARGEST_INLINED:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        return self._final_module

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        # Once finalised, numba only asks for it to store a pointer in the machine code.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _OuterLibrary(codegen.JITCodeLibrary):
    """Links each kernel of the call tree once, and hides it so that it may be changed freely."""

    def finalize(self) -> None:
        own = {function.name for function in self.get_defined_functions()}
        needed, self._linking_libraries = list(dict.fromkeys(self._linking_libraries)), []
        for library in needed:  # the list grows
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
            if isinstance(library, _TranslatedLibrary):
                callees = dict.fromkeys(library._linking_libraries)
                needed += [callee for callee in callees if callee not in needed]
        for function in self.get_defined_functions():
            if function.name not in own:
                function.linkage = "internal"
        super().finalize()


class _Translator(compiler.Compiler):
    library_class: Any = _TranslatedLibrary

    def define_pipelines(self) -> Any:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        idle = _IDLE_PASSES if self.state.flags.nrt else (*_IDLE_PASSES, _FREEING_PASS)
        pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in idle]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__name__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _OuterCompiler(_Translator):
    library_class = _OuterLibrary

    def compile_extra(self, function: Any) -> Any:
        with _without_repeated_work():
            return super().compile_extra(function)


@contextlib.contextmanager
def _without_repeated_work() -> Iterator[None]:
    """Resolve each operator once for each set of types, and do not look for garbage meanwhile."""
    functions: Any = numba.types.functions.BaseFunction
    resolve, resolved, collecting = functions.get_call_type, {}, gc.isenabled()

    def remembered(function: Any, context: Any, args: Any, keywords: Any) -> Any:
        key = function, context, tuple(args), tuple(dict(keywords).items())
        if key not in resolved:
            resolved[key] = resolve(function, context, args, keywords)
        return resolved[key]

    functions.get_call_type = remembered
    gc.disable()
    try:
        yield
    finally:
        functions.get_call_type = resolve
        if collecting:
            gc.enable()


def inner_dispatcher(function: Any, options: dict[str, Any]) -> Any:
    """Return a dispatcher that only other kernels can call."""
    options = options | {"no_cpython_wrapper": True}
    if not _TRIED:
        return numba.njit(**options)(function)
    inner: Any = numba.njit(pipeline_class=_Translator, **options)(function)
    template = inner.get_call_template
    # Otherwise each constant that a caller passes would get a translation of its own.
    inner.get_call_template = lambda args, keywords: template(
        tuple(map(numba.types.unliteral, args)), keywords
    )
    return inner


def _load_without_compiler(cache: Any) -> None:
    """Before loading, numba imports all that it could compile, and with that scipy.linalg."""

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with cache._guard_against_spurious_io_errors():
            return cache._load_overload(signature, context)

    cache.load_overload = load


def outer_dispatcher(function: Any, cache: bool, options: dict[str, Any]) -> Any:
    """Return a dispatcher for Python to call. Other kernels get a translation of their own."""
    if not _TRIED:
        return numba.njit(cache=cache, **options)(function)
    outer: Any = numba.njit(cache=cache, pipeline_class=_OuterCompiler, **options)(function)
    if cache:
        _load_without_compiler(outer._cache)
    inner = inner_dispatcher(function, options)
    outer.get_overload, outer.get_call_template = inner.get_overload, inner.get_call_template
    return outer
