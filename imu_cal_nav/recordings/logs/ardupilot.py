"""ArduPilot's DataFlash logs, binary and text, through pymavlink."""

import re
from array import array
from pathlib import Path
from typing import Any

import numpy as np

from imu_cal_nav.core.arrays import stated, unknown
from imu_cal_nav.core.errors import require
from imu_cal_nav.core.samples import (
    FixSeries,
    ImuSeries,
    MagneticSeries,
    ScalarSeries,
    Stamps,
    VelocitySeries,
)
from imu_cal_nav.protocols.gnss import TWO_DIMENSIONAL
from imu_cal_nav.recordings.logs import autopilot
from imu_cal_nav.recordings.logs.autopilot import Fields, forward_left_up
from imu_cal_nav.recordings.source import ImuStream, Request, Source

MAGIC = b"\xa3\x95\x80"
TEXT_START = re.compile(rb"^FMT, ?\d+, ?\d+, ?\w+,", re.MULTILINE)

_TIMES = ("TimeUS", "TimeMS")  # logs before 2015 count milliseconds
_FIELDS = {
    "IMU": (*_TIMES, "GyrX", "GyrY", "GyrZ", "AccX", "AccY", "AccZ", "T"),
    "GPS": ("TimeUS", "T", "Status", "Lat", "Lng", "Alt", "Spd", "GCrs", "VZ", "Yaw", "U"),
    "GPA": ("TimeUS", "HAcc", "VAcc", "SAcc", "VV"),
    "MAG": (*_TIMES, "MagX", "MagY", "MagZ"),
    "BARO": (*_TIMES, "Press"),
}
_RECEIVERS = ("GPS", "GPA")  # of these every instance is read, with its number as I
_SECOND_RECEIVER = {"GPS2": "GPS", "GPA2": "GPA"}  # in logs from before the column I
_WRITTEN_TOGETHER_NS = 20_000_000
_MILLIGAUSS = 1e-7  # T


def read_ardupilot(path: Path, readable: Path, request: Request, binary: bool) -> Source:
    """Read `readable`, the file itself or a plain copy.

    Fixes are from the receiver in use, and all else is from a sensor's first instance.
    """
    tables = _tables(path, readable, request, binary)
    source = Source(str(path), lacks="the log has no IMU messages; set their bit in LOG_BITMASK")
    with autopilot.parsing(path, "ArduPilot"):
        if data := tables.get("IMU"):
            gyro = forward_left_up(data, "GyrX", "GyrY", "GyrZ")
            accel = forward_left_up(data, "AccX", "AccY", "AccZ")
            imu = ImuSeries(_stamps(data), gyro, accel, data.get("T"))
            source.imu.append(ImuStream.of(source.name, imu))
        if (data := tables.get("GPS")) and len(data["I"]):
            source.aids |= _gnss(data, tables.get("GPA", {}), path, request)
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
    kinds = {*_FIELDS, *_SECOND_RECEIVER} if request.aids else {"IMU"}
    columns: dict[str, dict[str, array[float]]] = {}
    with autopilot.parsing(path, "ArduPilot") as printed:
        log = (library.DFReader_binary if binary else library.DFReader_text)(str(readable))
        try:
            while (message := log.recv_match(type=kinds)) is not None:
                kind, names = message.get_type(), message.get_fieldnames()
                instance = message.I if "I" in names else int(kind in _SECOND_RECEIVER)
                kind = _SECOND_RECEIVER.get(kind, kind)
                if instance and kind not in _RECEIVERS:
                    continue
                if kind not in columns:
                    columns[kind] = {name: array("d") for name in _FIELDS[kind] if name in names}
                    if kind in _RECEIVERS:
                        columns[kind]["I"] = array("d")
                try:
                    row = [
                        float(instance if name == "I" else getattr(message, name, np.nan))
                        for name in columns[kind]
                    ]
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


def _rows(data: Fields, chosen: Any) -> Fields:
    return {name: column[chosen] for name, column in data.items()}


def _of_commonest_receiver(data: Fields, counted: Any) -> Any:
    """Select the rows of the receiver that has the most of the counted ones."""
    instances, counts = np.unique(data["I"][counted], return_counts=True)
    return data["I"] == (instances[np.argmax(counts)] if len(counts) else data["I"].min())


def _in_use(data: Fields) -> Any:
    """Select the rows that the autopilot used, or if it does not say, the best receiver's."""
    valid, used = autopilot.nav_status(data["Status"]) >= 0, data.get("U", 0) == 1
    return used if np.any(used & valid) else _of_commonest_receiver(data, valid)


def _heading(data: Fields) -> ScalarSeries:
    """With a moving base, the heading may be logged only for the receiver that is not in use."""
    yaw = data.get("Yaw", np.zeros(len(data["I"])))  # 0 without a second antenna
    known = (yaw != 0) & _of_commonest_receiver(data, yaw != 0)
    return autopilot.heading_series(_stamps(data), np.where(known, np.radians(yaw), np.nan))


def _gnss(receivers: Fields, quality: Fields, path: Path, request: Request) -> dict[str, Any]:
    data = _rows(receivers, _in_use(receivers))
    stamp_ns, status = _stamps(data), autopilot.nav_status(data["Status"])
    instances = np.unique(data["I"])
    if len(np.unique(receivers["I"])) > 1:
        numbers = " and ".join(f"{instance:g}" for instance in instances)
        request.note(f"{path}: of several receivers, fixes are from I={numbers}")

    def of_each_fix(name: str) -> Any:
        """Return a column of GPA, whose rows are written with those of GPS."""
        values = unknown(len(stamp_ns))
        for instance in instances if name in quality else ():
            own, fixes = _rows(quality, quality["I"] == instance), data["I"] == instance
            if len(own_ns := _stamps(own)):
                rows = np.searchsorted(own_ns, stamp_ns[fixes]).clip(max=len(own_ns) - 1)
                together = np.abs(own_ns[rows] - stamp_ns[fixes]) < _WRITTEN_TOGETHER_NS
                values[fixes] = np.where(together, own[name][rows], np.nan)
        return values

    std = stated(np.column_stack([of_each_fix(name) for name in ("HAcc", "HAcc", "VAcc")]))
    alt = np.where(data["Status"] == TWO_DIMENSIONAL, np.nan, data["Alt"])
    course, speed = np.radians(data["GCrs"]), data["Spd"]
    up = np.where(of_each_fix("VV") == 0, np.nan, -data.get("VZ", np.nan))
    enu = np.column_stack([speed * np.sin(course), speed * np.cos(course), up])
    velocity = VelocitySeries(stamp_ns, enu, stated(np.outer(of_each_fix("SAcc"), np.ones(3))))
    return {
        "fixes": FixSeries(stamp_ns, data["Lat"], data["Lng"], alt, std, status),
        "gnss_velocity": velocity[status >= 0],
        "heading": _heading(receivers),
    }
