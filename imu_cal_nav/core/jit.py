"""`@kernel` compiles a per-sample function with numba, or leaves it as Python without numba.

A `@subkernel` is compiled only into the kernels that call it. Called from Python, it is Python.
"""

import functools
import hashlib
import os
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from imu_cal_nav.core.jit_import import usable_numba

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).resolve().parents[1]
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_SUMMING: dict[str, Any] = {"fastmath": {"reassoc", "contract"}}  # in any order, as vectors
# Their kernels may not make or return arrays. That spares the counting of references.
_IN_PLACE_LAYERS = ("navigation", "geometry")

numba = usable_numba()
COMPILED = numba is not None
if COMPILED:
    from imu_cal_nav.core.jit_linking import inner_dispatcher, outer_dispatcher

    # numba tries each known signature in turn, and warns if one record begins like another.
    warnings.filterwarnings("ignore", "(?s).*has been considered a subtype of")


@functools.cache
def _cache_root() -> Path | None:
    """Return the first writable folder for compiled code. The install folder may be read-only."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    candidates = [
        os.environ.get("IMU_CAL_NAV_CACHE"),
        Path(user_cache, "imu_cal_nav"),
        Path(tempfile.gettempdir(), f"imu_cal_nav-{_user_id()}"),
    ]
    for folder in (Path(candidate) for candidate in candidates if candidate):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so a folder that another user prepared is not trusted.
            if folder.stat().st_uid == _user_id() and os.access(folder, os.W_OK):
                return folder
        except OSError:
            continue
    return None


def _user_id() -> int:
    return os.geteuid() if hasattr(os, "geteuid") else 0


@functools.cache
def _fingerprint(layer: str) -> str:
    """Hash the files of a layer, and of geometry, that mention this module.

    numba only notices edits to a kernel's own file, not to the kernels and constants that it
    takes from other files, so the cache folder is named after all of them.
    """
    digest = hashlib.sha256()
    for folder in sorted({layer, "geometry"}):
        for path in sorted((_PACKAGE / folder).rglob("*.py")):
            source = path.read_bytes()
            if b"core.jit" in source:
                digest.update(source)
    return f"{layer}-{digest.hexdigest()[:16]}"


def _layer(function: Callable[..., Any]) -> str:
    """Return the package's folder that holds a function, or "" for one of a user's."""
    package, _, rest = function.__module__.partition(".")
    return rest.partition(".")[0] if package == _PACKAGE.name else ""


def _options(function: Callable[..., Any]) -> dict[str, Any]:
    return _OPTIONS | ({"_nrt": False} if _layer(function) in _IN_PLACE_LAYERS else {})


def kernel(function: Function, **extra: Any) -> Function:
    """Compile on first call and cache on disk. Kernels release the GIL and divide like numpy."""
    if numba is None:
        return function
    root = _cache_root() if _layer(function) else None
    saved = numba.config.CACHE_DIR
    if root is not None:
        numba.config.CACHE_DIR = str(root / _fingerprint(_layer(function)))
    try:
        options = _options(function) | extra
        return cast(Function, outer_dispatcher(function, root is not None, options))
    finally:
        numba.config.CACHE_DIR = saved


def _compiled_as(in_python: Any, function: Function, **extra: Any) -> Function:
    if numba is not None:
        # Kept here, as its type holds it only weakly.
        in_python.dispatcher = inner_dispatcher(function, _options(function) | extra)
        in_python._numba_type_ = numba.typeof(in_python.dispatcher)
    return cast(Function, in_python)


def subkernel(function: Function) -> Function:
    """Let kernels call a function."""
    return _compiled_as(function, function)


def subkernel_or(
    uncompiled: Callable[..., Any], summing: bool = False
) -> Callable[[Function], Function]:
    """Like `subkernel`, for a loop too slow as Python: there its numpy twin stands in."""
    return lambda function: _compiled_as(uncompiled, function, **(_SUMMING if summing else {}))


def summing_kernel(function: Function) -> Function:
    """Like `kernel`, but the terms of a sum may be added in any order, so that it vectorises."""
    return kernel(function, **_SUMMING)


def kernel_or(uncompiled: Callable[..., Any]) -> Callable[[Function], Function]:
    """Like `kernel`, for a loop too slow as Python: without numba its numpy twin stands in."""

    def choose(function: Function) -> Function:
        return kernel(function) if COMPILED else cast(Function, uncompiled)

    return choose


def specialised(function: Function, *example: Any) -> Function:
    """Compile a kernel for arguments of exactly these types, which calls then do not check."""
    if not hasattr(function, "compile"):
        return function
    return cast(Function, function.compile(tuple(map(numba.typeof, example))))
