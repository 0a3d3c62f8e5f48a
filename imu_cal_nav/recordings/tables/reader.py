"""Turn a table into the sensors or the trajectory that it holds."""

import numpy as np

from imu_cal_nav.core.arrays import unknown
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import POSE_COLUMNS, Trajectory
from imu_cal_nav.recordings.source import Request, Source
from imu_cal_nav.recordings.tables import numbers
from imu_cal_nav.recordings.tables.aids import table_aids, table_temperature
from imu_cal_nav.recordings.tables.clock import find_clock
from imu_cal_nav.recordings.tables.columns import Columns
from imu_cal_nav.recordings.tables.imu import imu_streams, timed_rows
from imu_cal_nav.recordings.tables.names import roles_of
from imu_cal_nav.recordings.tables.table import NO_STAMP, Table

_NAMES_SHOWN = 12


def read_table(table: Table, request: Request) -> Source:
    """Return the sensors of a table."""
    columns = Columns(table, request)
    source = Source(table.place, imu_streams(columns))
    if request.aids:
        source.aids = table_aids(columns, beside_imu=bool(source.imu))
    apart = [columns.group(index).startswith("/") for index in columns.indices("temperature")]
    # A thermometer in a GNSS receiver or a barometer says nothing about the IMU.
    alone = not source.imu and not any(map(columns.indices, ("lat", "pressure", "mx")))
    if any(apart) or alone:
        source.temperature = table_temperature(columns)
    shown = ", ".join(name[:40] for name in columns.names[:_NAMES_SHOWN]) + (
        ", …" * (table.width > _NAMES_SHOWN)
    )
    source.lacks = f"none of its columns ({shown}) is a known sensor; see --columns"
    source.lacks = columns.unusable or source.lacks
    if columns.indices("mx"):
        source.lacks = "only a magnetometer, which calibrate --method magnetometer takes"
    if columns.indices("lat"):
        source.lacks = "only GNSS" if source.aids or not request.aids else "no row has a position"
    return source


def is_trajectory(table: Table) -> bool:
    """Tell an estimate or a truth from a sensor's table."""
    roles = roles_of(table.names)
    return {"roll", "pitch", "yaw"} <= roles and not roles & {"gx", "ax"}


def table_trajectory(table: Table, request: Request) -> Trajectory:
    """Return the pose columns, NaN where the table has none, then its other columns of numbers."""
    columns = Columns(table, request)
    position = columns.find(("lat", "lon"), "fix")
    if position is None:
        raise InputError(f"{table.place}: a trajectory needs the columns t, lat and lon")
    clock = find_clock(columns, columns.group(position[0]), "other")
    pose = {role: columns.beside(role, position[0]) for role in POSE_COLUMNS}
    found = {role: index for role, index in pose.items() if index is not None}
    taken = {*found.values(), *(time.column for time in clock.columns)}
    others = {
        name: index
        for index, name in enumerate(columns.names)
        if index not in taken and name and name not in pose
        if all(map(numbers.is_number, table.sample(index)))
    }
    blocks = list(timed_rows(columns, [*found.values(), *others.values()], clock))
    stamps, read = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    values = np.hstack([unknown(len(stamps), len(pose)), read[:, len(found) :]])
    for slot, (role, index) in enumerate(found.items()):
        values[:, POSE_COLUMNS.index(role)] = read[:, slot] * (columns.factor(index) or 1.0)
    return Trajectory(stamps, values, (*POSE_COLUMNS, *others))[stamps != NO_STAMP]
