"""`@kernel` compiles a per-sample function with numba, or leaves it as Python without numba.

A `@subkernel` is compiled only into the kernels that call it. Called from Python, it is Python.
numba takes half a second to import, so that waits for the first call of a kernel.
"""

import functools
import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

from imu_cal_nav.core.jit_cache import cache_folder
from imu_cal_nav.core.jit_import import usable_numba
from imu_cal_nav.core.jit_records import register_copy

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_SUMMING: dict[str, Any] = {"fastmath": {"reassoc", "contract"}}  # in any order, as vectors
# Their kernels may not make or return arrays. That spares the counting of references.
_IN_PLACE_LAYERS = ("navigation", "geometry")
_SETTING_UP = threading.RLock()  # tables are read, fused and written in three threads


@functools.cache
def _load_numba() -> Any:
    if numba := usable_numba():
        register_copy()
        # numba tries each known signature in turn, and warns if one record begins like another.
        warnings.filterwarnings("ignore", "(?s).*has been considered a subtype of")
    return numba


def _numba() -> Any:
    with _SETTING_UP:
        return _load_numba()


def compiles() -> bool:
    """Say whether kernels are compiled."""
    return _numba() is not None


def _layer(function: Callable[..., Any]) -> str:
    """Return the package's folder that holds a function, or "" for one of a user's."""
    package, _, rest = function.__module__.partition(".")
    return rest.partition(".")[0] if package == __name__.partition(".")[0] else ""


def _options(function: Callable[..., Any], summing: bool) -> dict[str, Any]:
    in_place = {"_nrt": False} if _layer(function) in _IN_PLACE_LAYERS else {}
    return _OPTIONS | in_place | (_SUMMING if summing else {})


class _Subkernel(functools.partial[Any]):
    """Calls `func` from Python. numba asks for its type, and so finds the function to compile."""

    compiled_from: Callable[..., Any]
    summing = False

    @functools.cached_property
    def _dispatcher(self) -> Any:
        from imu_cal_nav.core.jit_linking import inner_dispatcher

        return inner_dispatcher(self.compiled_from, _options(self.compiled_from, self.summing))

    @property
    def _numba_type_(self) -> Any:
        return _numba().typeof(self._dispatcher)


class _Kernel:
    def __init__(self, function: Any, summing: bool = False) -> None:
        functools.update_wrapper(self, function)
        self._function, self._summing = function, summing
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        return (self._dispatcher or self.dispatcher())(*arguments)

    def dispatcher(self) -> Any:
        with _SETTING_UP:
            if self._dispatcher is None:
                self._dispatcher = self._make_dispatcher() if compiles() else self._function
        return self._dispatcher

    def _make_dispatcher(self) -> Any:
        from imu_cal_nav.core.jit_linking import outer_dispatcher

        layer, config = _layer(self._function), _numba().config
        folder, saved = cache_folder(layer) if layer else None, config.CACHE_DIR
        config.CACHE_DIR = str(folder or saved)
        try:
            options = _options(self._function, self._summing)
            return outer_dispatcher(self._function, folder is not None, options)
        finally:
            config.CACHE_DIR = saved

    @property
    def _numba_type_(self) -> Any:
        return _numba().typeof(self.dispatcher())


def kernel(function: Function) -> Function:
    """Compile on first call and cache on disk. Kernels release the GIL and divide like numpy."""
    return cast(Function, _Kernel(function))


def summing_kernel(function: Function) -> Function:
    """Like `kernel`, but the terms of a sum may be added in any order, so that it vectorises."""
    return cast(Function, _Kernel(function, summing=True))


def subkernel_or(
    uncompiled: Callable[..., Any], summing: bool = False
) -> Callable[[Function], Function]:
    """Like `subkernel`, for a loop too slow as Python: there its numpy twin stands in."""

    def wrap(function: Function) -> Function:
        wrapper = _Subkernel(uncompiled)
        wrapper.compiled_from, wrapper.summing = function, summing
        return cast(Function, functools.update_wrapper(wrapper, function))

    return wrap


def subkernel(function: Function) -> Function:
    """Let kernels call a function."""
    return subkernel_or(function)(function)


def as_python(function: Function) -> Function:
    """Return a kernel's own function, for use before it is compiled."""
    return cast(Function, cast(_Kernel, function)._function)


def cached_code(function: Callable[..., Any]) -> str | None:
    """Return the folder in which numba keeps a kernel's code, or None if it keeps none."""
    return cast(_Kernel, function).dispatcher().stats.cache_path if compiles() else None


def specialised(function: Function, *example: Any) -> Function:
    """Compile a kernel for arguments of exactly these types, which calls then do not check."""
    dispatcher = cast(_Kernel, function).dispatcher()
    if compiles():
        dispatcher = dispatcher.compile(tuple(map(_numba().typeof, example)))
    return cast(Function, dispatcher)
