"""ArduPilot's DataFlash logs, binary and text, through pymavlink."""

import re
from array import array
from pathlib import Path
from typing import Any

import numpy as np

from imu_cal_nav.core.errors import require
from imu_cal_nav.core.samples import (
    FixSeries,
    ImuSeries,
    MagneticSeries,
    ScalarSeries,
    Stamps,
    VelocitySeries,
)
from imu_cal_nav.recordings.logs import autopilot
from imu_cal_nav.recordings.logs.autopilot import Fields, accuracy, forward_left_up
from imu_cal_nav.recordings.source import ImuStream, Request, Source, unknown

MAGIC = b"\xa3\x95\x80"
TEXT_START = re.compile(rb"^FMT, ?\d+, ?\d+, ?\w+,", re.MULTILINE)

_TIMES = ("TimeUS", "TimeMS")  # logs before 2015 count milliseconds
_FIELDS = {
    "IMU": (*_TIMES, "GyrX", "GyrY", "GyrZ", "AccX", "AccY", "AccZ", "T"),
    "GPS": ("TimeUS", "T", "Status", "Lat", "Lng", "Alt", "Spd", "GCrs", "VZ", "Yaw"),
    "GPA": ("TimeUS", "HAcc", "VAcc", "SAcc", "VV"),
    "MAG": (*_TIMES, "MagX", "MagY", "MagZ"),
    "BARO": (*_TIMES, "Press"),
}
_MILLIGAUSS = 1e-7  # T


def read_ardupilot(path: Path, readable: Path, request: Request, binary: bool) -> Source:
    """Read the first instance of each sensor from `readable`, the file itself or a plain copy."""
    tables = _tables(path, readable, request, binary)
    source = Source(str(path), lacks="the log has no IMU messages; set their bit in LOG_BITMASK")
    with autopilot.parsing(path, "ArduPilot"):
        if data := tables.get("IMU"):
            gyro = forward_left_up(data, "GyrX", "GyrY", "GyrZ")
            accel = forward_left_up(data, "AccX", "AccY", "AccZ")
            imu = ImuSeries(_stamps(data), gyro, accel, data.get("T"))
            source.imu.append(ImuStream.of(source.name, imu))
        if data := tables.get("GPS"):
            source.aids |= _gnss(data, tables.get("GPA", {}))
            request.note(f"{path}: ArduPilot logs height above sea level, not above the ellipsoid")
        if data := tables.get("MAG"):
            field = forward_left_up(data, "MagX", "MagY", "MagZ") * _MILLIGAUSS
            source.aids["magnetic_field"] = MagneticSeries(_stamps(data), field)
        if data := tables.get("BARO"):
            std = unknown(len(data["Press"]))
            source.aids["pressure"] = ScalarSeries(_stamps(data), data["Press"], std)
    return source


def _tables(path: Path, readable: Path, request: Request, binary: bool) -> dict[str, Fields]:
    library = require("pymavlink.DFReader", "Reading an ArduPilot log")
    kinds = set(_FIELDS) if request.aids else {"IMU"}
    columns: dict[str, dict[str, array[float]]] = {}
    with autopilot.parsing(path, "ArduPilot") as printed:
        log = (library.DFReader_binary if binary else library.DFReader_text)(str(readable))
        try:
            while (message := log.recv_match(type=kinds)) is not None:
                kind, names = message.get_type(), message.get_fieldnames()
                if "I" in names and message.I != 0:
                    continue
                if kind not in columns:
                    columns[kind] = {name: array("d") for name in _FIELDS[kind] if name in names}
                try:
                    row = [float(getattr(message, name)) for name in columns[kind]]
                except ValueError:
                    printed.write("a line of a text log is cut")
                    continue
                for column, value in zip(columns[kind].values(), row, strict=True):
                    column.append(value)
        finally:
            log.close()
    if printed.getvalue():
        request.note(f"{path}: the log is cut short or damaged; what could be read is used")
    return {kind: {n: np.array(v) for n, v in table.items()} for kind, table in columns.items()}


def _stamps(data: Fields) -> Stamps:
    if "TimeUS" in data:
        return autopilot.from_microseconds(data["TimeUS"])
    return autopilot.from_microseconds(1000 * data["TimeMS" if "TimeMS" in data else "T"])


def _gnss(data: Fields, quality: Fields) -> dict[str, Any]:
    stamp_ns, status = _stamps(data), autopilot.nav_status(data["Status"])

    def of_each_fix(name: str) -> Any:
        """Return a column of GPA, whose rows are written with those of GPS."""
        if name not in quality:
            return unknown(len(stamp_ns))
        rows = np.searchsorted(_stamps(quality), stamp_ns).clip(max=len(quality[name]) - 1)
        return np.where(
            np.abs(_stamps(quality)[rows] - stamp_ns) < 2e7, quality[name][rows], np.nan
        )

    std = accuracy(np.column_stack([of_each_fix(name) for name in ("HAcc", "HAcc", "VAcc")]))
    alt = np.where(data["Status"] == 2, np.nan, data["Alt"])
    course, speed = np.radians(data["GCrs"]), data["Spd"]
    up = np.where(of_each_fix("VV") == 0, np.nan, -data.get("VZ", np.nan))
    enu = np.column_stack([speed * np.sin(course), speed * np.cos(course), up])
    velocity = VelocitySeries(stamp_ns, enu, accuracy(np.outer(of_each_fix("SAcc"), np.ones(3))))
    yaw = data.get("Yaw", np.zeros(len(stamp_ns)))  # 0 without a second antenna
    return {
        "fixes": FixSeries(stamp_ns, data["Lat"], data["Lng"], alt, std, status),
        "gnss_velocity": velocity[status >= 0],
        "heading": autopilot.heading_series(stamp_ns, np.where(yaw == 0, np.nan, np.radians(yaw))),
    }
