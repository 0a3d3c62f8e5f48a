"""What the logs of PX4 and ArduPilot share: forward-right-down axes and microseconds since boot."""

import contextlib
import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from imu_cal_nav.core.arrays import unknown
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats, ScalarSeries, Stamps
from imu_cal_nav.protocols.gnss import BY_FIX_TYPE, Quality

Fields = Mapping[str, Any]  # the columns of one kind of message


@contextlib.contextmanager
def parsing(path: Path, kind: str) -> Iterator[io.StringIO]:
    """Collect what a log library prints, and turn whatever it raises into one line."""
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            yield printed
    except Exception as error:  # the libraries raise anything on broken bytes
        raise InputError(f"{path}: not a readable {kind} log: {error}"[:500]) from error


def from_microseconds(times: Any) -> Stamps:
    """Return nanoseconds."""
    return np.asarray(times).astype(np.int64) * 1000


def forward_left_up(fields: Fields, *names: str) -> Floats:
    """Return three columns that are forward, right and down in the log."""
    return np.column_stack([fields[name] for name in names]) * np.array([1.0, -1.0, -1.0])


def nav_status(fix_type: Any) -> Any:
    """Turn MAVLink's GPS_FIX_TYPE into NavSatStatus."""
    return np.array([BY_FIX_TYPE.get(n, Quality.NONE).status for n in fix_type.tolist()], np.int8)


def heading_series(stamp_ns: Stamps, clockwise_from_north: Floats) -> ScalarSeries:
    """Return the known rows of a heading in radians as yaw from east."""
    yaw = (1.5 * np.pi - clockwise_from_north) % (2 * np.pi) - np.pi
    return ScalarSeries(stamp_ns, yaw, unknown(len(yaw)))[np.isfinite(yaw)]
