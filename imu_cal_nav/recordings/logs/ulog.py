"""PX4 ULog files, through pyulog."""

from pathlib import Path
from typing import Any

import numpy as np

from imu_cal_nav.core.errors import require
from imu_cal_nav.core.samples import (
    NS_PER_S,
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

MAGIC = b"ULog\x01\x12\x35"

_TOPICS = [
    *("sensor_combined", "vehicle_gps_position", "sensor_gps"),
    *("vehicle_magnetometer", "vehicle_air_data"),
]
_GAUSS = 1e-4  # T


def read_ulog(path: Path, request: Request) -> Source:
    """Read the sensors that PX4 itself selected."""
    pyulog = require("pyulog", "Reading a PX4 log")
    source = Source(str(path), lacks="the log has no sensor_combined topic")
    with autopilot.parsing(path, "PX4"):
        log = pyulog.ULog(str(path), _TOPICS)
        # Of several instances, the first is kept.
        topics = {t.name: t.data for t in sorted(log.data_list, key=lambda t: -t.multi_id)}
        if data := topics.get("sensor_combined"):
            gyro, accel = (_vector(data, name) for name in ("gyro_rad", "accelerometer_m_s2"))
            source.imu.append(ImuStream.of(source.name, ImuSeries(_stamps(data), gyro, accel)))
        if data := topics.get("vehicle_gps_position") or topics.get("sensor_gps"):
            source.aids |= _gnss(data)
        if data := topics.get("vehicle_magnetometer"):
            field = _vector(data, "magnetometer_ga") * _GAUSS
            source.aids["magnetic_field"] = MagneticSeries(_stamps(data), field)
        if data := topics.get("vehicle_air_data"):
            pressure = data["baro_pressure_pa"].astype(float)
            source.aids["pressure"] = ScalarSeries(_stamps(data), pressure, unknown(len(pressure)))
    if log.dropouts:
        lost = sum(dropout.duration for dropout in log.dropouts)
        request.note(
            f"{path}: the logger dropped data {len(log.dropouts)} time(s), {lost} ms in all"
        )
    if log.file_corruption:
        request.note(f"{path}: the log is damaged; what could be read is used")
    return source


def _vector(data: Fields, name: str) -> Any:
    return forward_left_up(data, *(f"{name}[{axis}]" for axis in range(3)))


def _stamps(data: Fields) -> Stamps:
    """Return the time of measurement where the topic has it, else that of publication."""
    published = autopilot.from_microseconds(data["timestamp"])
    sampled = autopilot.from_microseconds(data.get("timestamp_sample", data["timestamp"]))
    return np.where((sampled > 0) & (np.abs(published - sampled) < NS_PER_S), sampled, published)


def _gnss(data: Fields) -> dict[str, Any]:
    stamp_ns, status = _stamps(data), autopilot.nav_status(data["fix_type"])
    if "latitude_deg" in data:
        lat, lon = data["latitude_deg"].copy(), data["longitude_deg"].copy()
        ellipsoidal, above_sea = data["altitude_ellipsoid_m"], data["altitude_msl_m"]
    else:  # older versions count in 1e-7 degrees and millimetres
        lat, lon = data["lat"] / 1e7, data["lon"] / 1e7
        ellipsoidal, above_sea = data.get("alt_ellipsoid", data["alt"]) / 1e3, data["alt"] / 1e3
    alt = np.where(data["fix_type"] == 2, np.nan, ellipsoidal if ellipsoidal.any() else above_sea)
    std = accuracy(np.column_stack([data["eph"], data["eph"], data["epv"]]))
    enu = np.column_stack([data["vel_e_m_s"], data["vel_n_m_s"], -data["vel_d_m_s"]]).astype(float)
    # Despite its name, s_variance_m_s is an accuracy in m/s.
    velocity = VelocitySeries(stamp_ns, enu, accuracy(np.outer(data["s_variance_m_s"], np.ones(3))))
    heading = data.get("heading", unknown(len(stamp_ns))).astype(float)
    return {
        "fixes": FixSeries(stamp_ns, lat, lon, alt, std, status),
        "gnss_velocity": velocity[(status >= 0) & (data["vel_ned_valid"] != 0)],
        # Simulators leave the heading at zero instead of NaN.
        "heading": autopilot.heading_series(stamp_ns, np.where(heading == 0, np.nan, heading)),
    }
