"""MicroStrain's MIP packets, from the 3DM-GX3-35 on: the sensor and GNSS data sets."""

import math
import re
import struct

from imu_cal_nav.core.units import GAUSS
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.protocols import gnss
from imu_cal_nav.protocols.framing import Protocol, fletcher
from imu_cal_nav.protocols.gnss import Fix, Quality
from imu_cal_nav.protocols.readings import Reading, Unwrapper, times
from imu_cal_nav.protocols.settings import DeviceSettings

_SENSOR_SET, _GNSS_SETS = 0x80, (0x81, 0x91)  # of two receivers, the first
_ACCEL, _GYRO, _MAG, _DELTA_THETA, _DELTA_VELOCITY = 0x04, 0x05, 0x06, 0x07, 0x08
_TICKS, _SENSOR_GPS_TIME, _TEMPERATURE, _PRESSURE = 0x0E, 0x12, 0x14, 0x17
_POSITION, _VELOCITY, _RECEIVER_GPS_TIME, _FIX_INFO = 0x03, 0x05, 0x09, 0x0B
_GPS_TIME, _DELTA_TIME, _REFERENCE_TIME = 0xD3, 0xD4, 0xD5  # shared by all sets

_TICK_NS = 16_000
_TIME_VALID = 0x03
_PPS_VALID_AND_TIME_SET = 0x05
_LAT_LON_VALID, _HEIGHT_VALID, _HORIZONTAL_VALID, _VERTICAL_VALID = 0x01, 0x02, 0x08, 0x10
_VELOCITY_VALID, _SPEED_ACCURACY_VALID = 0x01, 0x10
_QUALITIES = {
    0: Quality.SINGLE,
    1: Quality.SINGLE,
    7: Quality.DIFFERENTIAL,
    5: Quality.RTK_FLOAT,
    6: Quality.RTK_FIXED,
}
_TWO_DIMENSIONAL = 1
_vector = struct.Struct(">3f").unpack
Fields = dict[int, bytes]


class Mip(Protocol):
    """The estimation filter's set is passed over: it is not a measurement."""

    START = re.compile(rb"ue")

    def __init__(self, settings: DeviceSettings) -> None:
        super().__init__(settings)
        self._ticks = Unwrapper(2**32)

    def measure(self, data: bytes, start: int) -> int:
        """Two sync bytes, the set and the length come before the payload, and a checksum after."""
        return data[start + 3] + 6

    def intact(self, frame: bytes) -> bool:
        """The checksum covers the header too."""
        return fletcher(frame[:-2]) == frame[-2:]

    def read(self, frame: bytes) -> list[Reading]:
        """Each field is its length, its descriptor and its data."""
        if frame[2] != _SENSOR_SET and frame[2] not in _GNSS_SETS:
            return []
        fields: Fields = {}
        position, end = 4, len(frame) - 2
        while position < end:
            length = frame[position]
            if not 2 <= length <= end - position:
                raise ValueError("a field runs past the packet")
            fields[frame[position + 1]] = frame[position + 2 : position + length]
            position += length
        if frame[2] != _SENSOR_SET:
            return [_fix(fields)] if _POSITION in fields else []
        reading = _sample(fields)
        self._read_times(fields, reading)
        return [reading]

    def _read_times(self, fields: Fields, reading: Reading) -> None:
        if _GPS_TIME in fields:
            reading.clock_ns, reading.utc_ns = _gps_time(fields[_GPS_TIME], _TIME_VALID)
        elif _SENSOR_GPS_TIME in fields:
            data = fields[_SENSOR_GPS_TIME]
            reading.clock_ns, reading.utc_ns = _gps_time(data, _PPS_VALID_AND_TIME_SET)
        if _REFERENCE_TIME in fields:
            (reading.clock_ns,) = struct.unpack(">Q", fields[_REFERENCE_TIME])
        elif _TICKS in fields:
            reading.clock_ns = self._ticks(*struct.unpack(">I", fields[_TICKS])) * _TICK_NS


def _gps_time(data: bytes, needed_flags: int) -> tuple[int, int | None]:
    """Return the time as a clock, which runs without satellites too, and as UTC if it is that."""
    seconds, week, flags = struct.unpack(">dHH", data)
    clock_ns = gnss.gps_ns(week, seconds)
    return clock_ns, gnss.utc_from_gps(clock_ns) if flags & needed_flags == needed_flags else None


def _sample(fields: Fields) -> Reading:
    reading = Reading()
    span = struct.unpack(">d", fields[_DELTA_TIME])[0] if _DELTA_TIME in fields else 0.0
    if _GYRO in fields:
        reading.gyro = _vector(fields[_GYRO])
    elif _DELTA_THETA in fields:
        reading.gyro = times(_vector(fields[_DELTA_THETA]), 1 / (span or 1))
        reading.gyro_is_delta = not span
    if _ACCEL in fields:
        reading.accel = times(_vector(fields[_ACCEL]), STANDARD_GRAVITY)
    elif _DELTA_VELOCITY in fields:
        reading.accel = times(_vector(fields[_DELTA_VELOCITY]), STANDARD_GRAVITY / (span or 1))
        reading.accel_is_delta = not span
    if _MAG in fields:
        reading.magnetic_field = times(_vector(fields[_MAG]), GAUSS)
    if _TEMPERATURE in fields:
        reading.temperature = _vector(fields[_TEMPERATURE])[2]  # lowest, highest, mean
    if _PRESSURE in fields:
        reading.pressure = struct.unpack(">f", fields[_PRESSURE])[0] * 100
    return reading


def _fix(fields: Fields) -> Reading:
    lat, lon, height, _, horizontal, vertical, valid = struct.unpack(">4d2fH", fields[_POSITION])
    kind = fields[_FIX_INFO][0] if _FIX_INFO in fields else 0
    velocity, velocity_std = None, math.nan
    if _VELOCITY in fields:
        *ned, speed_std, flags = struct.unpack(">3f12xf4xH", fields[_VELOCITY])
        velocity = gnss.enu(ned) if flags & _VELOCITY_VALID else None
        velocity_std = speed_std if flags & _SPEED_ACCURACY_VALID else math.nan
    horizontal = horizontal if valid & _HORIZONTAL_VALID else math.nan
    fix = Fix(
        _QUALITIES.get(kind, Quality.NONE) if valid & _LAT_LON_VALID else Quality.NONE,
        lat,
        lon,
        height if valid & _HEIGHT_VALID and kind != _TWO_DIMENSIONAL else math.nan,
        (horizontal, horizontal, vertical if valid & _VERTICAL_VALID else math.nan),
        velocity_enu=velocity,
        velocity_std=velocity_std,
    )
    time = fields.get(_RECEIVER_GPS_TIME) or fields.get(_GPS_TIME)
    return Reading(fix=fix, utc_ns=_gps_time(time, _TIME_VALID)[1] if time else None)
