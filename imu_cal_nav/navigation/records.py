"""Records are what the engine's kernels (core.jit) work on. Each is declared beside its owner.

Times in them are seconds since the first IMU stamp.
"""

from typing import Any

import numpy as np

Record = Any  # one element of an array of a `record_type`


def record_type(*fields: tuple[Any, ...]) -> np.dtype:
    """Make a dtype from (name[, type[, shape]]) fields; the type defaults to float."""
    return np.dtype([(*f, "f8") if len(f) == 1 else f for f in fields], align=True)


def floats(name: str, *shape: int) -> tuple[str, str, tuple[int, ...]]:
    """Declare an array field."""
    return name, "f8", shape
