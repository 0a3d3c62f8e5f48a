"""Copies a record as one block. numba's own assignment goes byte by byte, and compiles slowly."""

from typing import Any


def copy_record(target: Any, source: Any) -> None:
    """Copy one element of an array of records to another, in Python or in a kernel."""
    for field in target.dtype.names:
        target[field] = source[field]


def register_copy() -> None:
    """Tell numba how kernels do it."""
    from numba import extending, types
    from numba.core import cgutils

    def result(_: Any) -> Any:
        return lambda target, source: types.none if target == source else None

    def generate(context: Any, builder: Any, signature: Any, records: Any) -> Any:
        once = context.get_constant(types.intp, 1)
        target, source = records
        cgutils.raw_memmove(builder, target, source, once, signature.args[0].size)
        return context.get_dummy_value()

    extending.type_callable(copy_record)(result)
    extending.lower_builtin(copy_record, types.Record, types.Record)(generate)
