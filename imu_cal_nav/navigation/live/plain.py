"""Runs a kernel as plain Python, for what happens too rarely to be worth compiling."""

import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any


@functools.cache
def plain(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """Return the kernel's own function, with the kernels that it calls replaced likewise."""
    function = getattr(kernel, "py_func", None)
    if function is None:
        return kernel
    names = function.__globals__
    called = {name: names.get(name) for name in function.__code__.co_names}
    inner = {name: plain(item) for name, item in called.items() if hasattr(item, "py_func")}
    return FunctionType(function.__code__, names | inner, closure=function.__closure__)
