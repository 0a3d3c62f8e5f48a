"""PX4 ULog files, through pyulog."""

from pathlib import Path

from imu_cal_nav.core.errors import require
from imu_cal_nav.recordings.logs import autopilot, px4
from imu_cal_nav.recordings.source import ImuStream, Request, Source

MAGIC = b"ULog\x01\x12\x35"

_TOPICS = [
    *("sensor_combined", "vehicle_gps_position", "sensor_gps"),
    *("vehicle_magnetometer", "vehicle_air_data"),
]


def read_ulog(path: Path, request: Request) -> Source:
    """Read the sensors that PX4 itself selected."""
    pyulog = require("pyulog", "Reading a PX4 log")
    source = Source(str(path), lacks="the log has no sensor_combined topic")
    with autopilot.parsing(path, "PX4"):
        log = pyulog.ULog(str(path), _TOPICS)
        # Of several instances, the first is kept.
        topics = {t.name: t.data for t in sorted(log.data_list, key=lambda t: -t.multi_id)}
        if data := topics.get("sensor_combined"):
            source.imu.append(ImuStream.of(source.name, px4.imu(data)))
        if data := topics.get("vehicle_gps_position") or topics.get("sensor_gps"):
            source.aids |= px4.gnss(data)
        if data := topics.get("vehicle_magnetometer"):
            source.aids["magnetic_field"] = px4.magnetic_field(data)
        if data := topics.get("vehicle_air_data"):
            source.aids["pressure"] = px4.pressure(data)
    if log.dropouts:
        lost = sum(dropout.duration for dropout in log.dropouts)
        request.note(
            f"{path}: the logger dropped data {len(log.dropouts)} time(s), {lost} ms in all"
        )
    if log.file_corruption:
        request.note(f"{path}: the log is damaged; what could be read is used")
    return source
