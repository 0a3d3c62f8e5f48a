"""Operations on rows of samples that several layers need."""

import numpy as np
from numpy.typing import NDArray

from imu_cal_nav.core.samples import Floats, Stamps

Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


def runs(flags: Flags) -> tuple[Indices, Indices]:
    """Return where each run of true values starts and stops."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def block_means(values: Floats, size: int) -> Floats:
    """Return the mean of every `size` rows. Rows that fill no block are left out."""
    count = len(values) // size
    return values[: count * size].reshape(count, size, *values.shape[1:]).mean(axis=1, dtype=float)


def first_in_step(stamp_ns: Stamps, step_ns: int) -> Flags:
    """Mark the rows that are the first in their step of time."""
    return np.diff(stamp_ns // step_ns, prepend=-1) != 0


def interpolated(at: Floats | Stamps, times: Floats | Stamps, values: Floats) -> Floats:
    """Interpolate rows linearly. Times count from the first, so that floats hold stamps exactly."""
    at, times = (at - times[0]).astype(float), (times - times[0]).astype(float)
    if values.ndim == 1:
        return np.interp(at, times, values)
    return np.stack([np.interp(at, times, column) for column in values.T], axis=-1)


def unknown(*shape: int) -> Floats:
    """Return an array for values that the source does not give."""
    return np.full(shape, np.nan)


def stated(errors: Floats) -> Floats:
    """Return variances or deviations with NaN for those that a device left at zero or less."""
    return np.where(errors > 0, errors, np.nan).astype(float)
