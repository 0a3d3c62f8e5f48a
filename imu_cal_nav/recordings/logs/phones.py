"""The exports of Sensor Logger and phyphox, which have one table for each sensor."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from imu_cal_nav.core.arrays import interpolated
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import ImuSeries, concatenate
from imu_cal_nav.core.text import decode, line_blocks, read_text
from imu_cal_nav.core.units import STANDARD_GRAVITY
from imu_cal_nav.recordings.source import ImuStream, Request, Source
from imu_cal_nav.recordings.tables.reader import read_table
from imu_cal_nav.recordings.tables.text_table import TextTable

# For each sensor, the names of its table, best first. The phone re-estimates the biases of the
# calibrated ones as it goes, which a filter would see as jumps.
_TABLES = (
    ("gyroscopeuncalibrated", "gyroscope", "gyroscope rotation rate"),
    ("accelerometeruncalibrated", "totalacceleration", "acceleration with g", "accelerometer"),
    ("location",),
    ("magnetometer", "magnetic field", "magnetometeruncalibrated"),
    ("barometer", "pressure"),
)
_MAX_METADATA_BYTES = 1 << 16
_ROW = re.compile(r"^\W*\d", re.MULTILINE)


def phone_tables(files: list[Path]) -> list[Path] | None:
    """Return the tables to read if these files are a phone's export."""
    by_name = {file.name.lower().removesuffix(".csv"): file for file in files}
    present = [[by_name[name] for name in names if name in by_name] for names in _TABLES]
    if not (present[0] and present[1]):
        return None
    # A sensor that the phone lacks leaves an empty table.
    return [next(filter(_has_rows, tables), tables[0]) for tables in present if tables]


def _has_rows(path: Path) -> bool:
    try:
        start = decode(next(line_blocks(path, []), b""))
    except InputError:
        return True  # its reader names the fault
    return bool(_ROW.search(start))


def is_sensor_logger(table: TextTable) -> bool:
    """Tell Sensor Logger's tables of three axes."""
    return {"seconds_elapsed", "x", "y", "z"} <= set(table.names or ())


def mend_sensor_logger(source: Source, path: Path, request: Request) -> None:
    """Make its acceleration a specific force in m/s². iOS reports the opposite vector."""
    if not source.imu or source.imu[0].triads != ("accel",):
        return
    stream = source.imu[0]
    first = next(stream.chunks(), None)
    size = float(np.median(np.linalg.norm(first.accel, axis=1))) if first else STANDARD_GRAVITY
    if path.stem.lower() == "accelerometer" and size < STANDARD_GRAVITY / 2:
        source.imu[0] = _with_gravity(stream, path, request)
    elif 0.5 < size < 2:
        undo_ios_reversal(source, path, request)


def undo_ios_reversal(source: Source, path: Path, request: Request) -> None:
    """Turn acceleration in g and reversed into specific force, unless the user gave its unit."""
    for index, stream in enumerate(source.imu):
        if "accel" not in stream.triads:
            continue
        if request.options.accel_unit:
            request.note(f"{path}: iOS reverses acceleration; without --accel-unit that is undone")
            continue
        request.note(
            f"{path}: acceleration as iOS logs it, in g and reversed, is turned into m/s² with +g "
            "upwards; --accel-unit keeps its sign"
        )
        factors = stream.factors | {"accel": np.full(3, -STANDARD_GRAVITY)}
        source.imu[index] = replace(stream, factors=factors)


def _with_gravity(stream: ImuStream, path: Path, request: Request) -> ImuStream:
    gravity_path, metadata_path = path.with_name("Gravity.csv"), path.with_name("Metadata.csv")
    if not (gravity_path.is_file() and metadata_path.is_file()):
        raise InputError(
            f"{path}: Sensor Logger has removed gravity from this table; give "
            "AccelerometerUncalibrated.csv or TotalAcceleration.csv, or keep Gravity.csv and "
            "Metadata.csv beside it"
        )
    lines = read_text(metadata_path, _MAX_METADATA_BYTES).lower().splitlines()
    metadata: dict[str, str] = next(csv.DictReader(lines), {})
    reversed_axes = metadata.get("platform") == "ios" and metadata.get("standardisation") != "true"
    table = TextTable(gravity_path, request)
    table.names = [f"a{name}" if name in "xyz" else name for name in table.names or ()]
    parts = [part for own in read_table(table, request).imu for part in own.chunks()]
    if not parts:
        raise InputError(f"{gravity_path}: holds no samples")
    gravity = concatenate(parts)
    request.note(f"{path}: Gravity.csv is added to it, since this table lacks gravity")

    def chunks() -> Iterator[ImuSeries]:
        for chunk in stream.chunks():
            added = interpolated(chunk.stamp_ns, gravity.stamp_ns, gravity.accel)
            yield replace(chunk, accel=chunk.accel + added)

    factors = {"accel": np.full(3, -1.0 if reversed_axes else 1.0)}
    return replace(stream, chunks=chunks, factors=factors)
