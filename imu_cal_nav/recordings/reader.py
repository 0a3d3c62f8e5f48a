"""Open recordings, whatever their format."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from imu_cal_nav.core.arrays import unknown
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import POSE_COLUMNS, Recording, Trajectory
from imu_cal_nav.recordings.assembly import assemble, runs
from imu_cal_nav.recordings.formats import read_sources, table_or_source
from imu_cal_nav.recordings.options import ReadOptions
from imu_cal_nav.recordings.source import Request, Source
from imu_cal_nav.recordings.tables.reader import table_trajectory

__all__ = ["ReadOptions", "open_recording", "open_recordings", "read_trajectory"]

Paths = str | Path | Sequence[str | Path]


def open_recording(
    paths: Paths, options: ReadOptions | None = None, *, aids: bool = True, one_triad: bool = False
) -> Recording:
    """Open one run: a bag, a log, a folder, or the tables of its sensors in any order.

    Without `aids`, only the IMU and its temperature are read. With `one_triad`, a gyro or an
    accelerometer alone will do, and the other is NaN.
    """
    request = Request(options or ReadOptions(), aids)
    return assemble(open_sources(paths, request), request, one_triad)


def open_recordings(
    paths: Paths, options: ReadOptions | None = None, *, aids: bool = True, one_triad: bool = False
) -> list[Recording]:
    """Open several runs, such as imu1.csv gnss1.csv imu2.csv gnss2.csv. They share their notes."""
    request = Request(options or ReadOptions(), aids)
    return [assemble(run, request, one_triad) for run in runs(open_sources(paths, request))]


def read_trajectory(path: str | Path) -> Trajectory:
    """Read an estimate, a truth, or the fixes of a log. Missing pose columns are NaN."""
    request = Request(ReadOptions())
    found = table_or_source(Path(path), request)
    if not isinstance(found, Source):
        return table_trajectory(found, request)
    fixes, velocity = found.aids.get("fixes"), found.aids.get("gnss_velocity")
    if not fixes:
        raise InputError(f"{path}: holds no positions")
    values = unknown(len(fixes), len(POSE_COLUMNS))
    values[:, :3] = np.column_stack([fixes.lat_deg, fixes.lon_deg, fixes.alt])
    if velocity and np.array_equal(velocity.stamp_ns, fixes.stamp_ns):
        values[:, 3:6] = velocity.velocity_enu
    return Trajectory(fixes.stamp_ns, values, POSE_COLUMNS)[fixes.status >= 0]


def open_sources(paths: Paths, request: Request) -> list[Source]:
    """Read each file, and check that every list of --columns has found its table."""
    listed = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    if not listed:
        raise InputError("no recording was given")
    sources = [source for path in listed for source in read_sources(path, request)]
    for text in request.column_lists:
        if text not in request.used_columns:
            raise InputError(
                f"--columns {text}: no table of that kind has {text.count(',') + 1} columns; "
                "name every column, with _ for those to skip"
            )
    return sources
