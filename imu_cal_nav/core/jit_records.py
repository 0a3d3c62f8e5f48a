"""Copies a record as one block. numba's own assignment goes byte by byte, and compiles slowly."""

from typing import Any

from imu_cal_nav.core.jit import numba


def copy_record(target: Any, source: Any) -> None:
    """Copy one element of an array of records to another, in Python or in a kernel."""
    for field in target.dtype.names:
        target[field] = source[field]


if numba is not None:
    from numba.core.cgutils import raw_memmove
    from numba.extending import lower_builtin, type_callable

    @type_callable(copy_record)
    def _type_copy(_: Any) -> Any:
        return lambda target, source: numba.types.none if target == source else None

    @lower_builtin(copy_record, numba.types.Record, numba.types.Record)
    def _lower_copy(context: Any, builder: Any, signature: Any, records: Any) -> Any:
        once = context.get_constant(numba.types.intp, 1)
        raw_memmove(builder, *records, once, signature.args[0].size)
        return context.get_dummy_value()
