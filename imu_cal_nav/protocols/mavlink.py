"""MAVLink 1 and 2 from an autopilot, live or as a .tlog. pymavlink reads the payloads."""

import math
import re
from typing import Any

from imu_cal_nav.core.errors import require
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.protocols import gnss
from imu_cal_nav.protocols.framing import NO_FRAME, Protocol
from imu_cal_nav.protocols.gnss import Fix, Quality
from imu_cal_nav.protocols.readings import Reading, times
from imu_cal_nav.protocols.settings import DeviceSettings
from imu_cal_nav.protocols.units import GAUSS

_VERSION_1, _VERSION_2 = 0xFE, 0xFD
_LOG_STAMP = 8  # a .tlog puts big-endian Unix microseconds before each frame
_SIGNED, _SIGNATURE = 0x01, 13
_SYSTEM_TIME, _GPS_RAW_INT, _SCALED_PRESSURE = 2, 24, 29
_SCALED_IMU, _RAW_IMU, _HIGHRES_IMU = 26, 27, 105
_IMU_RANKS = {_SCALED_IMU: 1, _RAW_IMU: 2, _HIGHRES_IMU: 3}
_USED = {_SYSTEM_TIME, _GPS_RAW_INT, _SCALED_PRESSURE, *_IMU_RANKS}
_GROUND_STATIONS = range(250, 256)
_MAG_UPDATED, _PRESSURE_UPDATED, _TEMPERATURE_UPDATED = 0x1C0, 0x200, 0x1000
_UNKNOWN = 65535
_QUALITIES = {
    2: Quality.SINGLE,
    3: Quality.SINGLE,
    4: Quality.DIFFERENTIAL,
    5: Quality.RTK_FLOAT,
    6: Quality.RTK_FIXED,
    7: Quality.SINGLE,
    8: Quality.DIFFERENTIAL,
}
_TWO_DIMENSIONAL = 2


def _header(data: bytes, start: int) -> tuple[int, int, int]:
    """Return the header's length, the sending system and the message's number."""
    if data[start] == _VERSION_1:
        return 6, data[start + 3], data[start + 5]
    return 10, data[start + 5], data[start + 7] | data[start + 8] << 8 | data[start + 9] << 16


class Mavlink(Protocol):
    """Follows the first vehicle heard, its first IMU, and the finest message that carries it."""

    START = re.compile(rb"\x00[\x04-\x07]|[\xfd\xfe]")

    def __init__(self, settings: DeviceSettings) -> None:
        super().__init__(settings)
        self._dialect = require("pymavlink.dialects.v20.ardupilotmega", "the mavlink protocol")
        self._link = self._dialect.MAVLink(None)
        self._system: int | None = None
        self._imu_rank = 0

    def measure(self, data: bytes, start: int) -> int:
        """A message outside the dialect is no frame, since its checksum cannot be tested."""
        stamp = 0 if data[start] else _LOG_STAMP
        start += stamp
        if data[start] not in (_VERSION_1, _VERSION_2):
            return NO_FRAME
        header, _, number = _header(data, start)
        flags = data[start + 2] if data[start] == _VERSION_2 else 0
        if flags & ~_SIGNED or number not in self._dialect.mavlink_map:
            return NO_FRAME
        return stamp + header + data[start + 1] + 2 + _SIGNATURE * flags

    def intact(self, frame: bytes) -> bool:
        """The checksum also covers a byte that stands for the message's definition."""
        start = 0 if frame[0] else _LOG_STAMP
        header, _, number = _header(frame, start)
        end = start + header + frame[start + 1]
        definition = bytes([self._dialect.mavlink_map[number].crc_extra])
        checksum = self._dialect.x25crc(frame[start + 1 : end] + definition).crc
        return bool(checksum == frame[end] | frame[end + 1] << 8)

    def read(self, frame: bytes) -> list[Reading]:
        """Decode the few messages that are measurements."""
        frame = frame if frame[0] else frame[_LOG_STAMP:]
        _, system, number = _header(frame, 0)
        if number not in _USED or system in _GROUND_STATIONS or self._system not in (None, system):
            return []
        try:
            message = self._link.decode(bytearray(frame))
        except self._dialect.MAVError as error:
            raise ValueError(error) from error
        if number == _SYSTEM_TIME:
            utc_ns = gnss.plausible(message.time_unix_usec * 1000)
            return [Reading(clock_ns=message.time_boot_ms * 1_000_000, utc_ns=utc_ns)]
        self._system = system
        if number == _GPS_RAW_INT:
            return _fix(message)
        if number == _SCALED_PRESSURE:
            clock_ns = message.time_boot_ms * 1_000_000
            return [Reading(pressure=message.press_abs * 100, clock_ns=clock_ns)]
        # pymavlink's classes keep the message's number in `id` unless a field has that name.
        if _IMU_RANKS[number] < self._imu_rank or (number != _SCALED_IMU and message.id):
            return []
        self._imu_rank = _IMU_RANKS[number]
        return [_sample(number, message)]


def _sample(number: int, message: Any) -> Reading:
    gyro = message.xgyro, message.ygyro, message.zgyro
    accel = message.xacc, message.yacc, message.zacc
    field = message.xmag, message.ymag, message.zmag
    if number == _HIGHRES_IMU:
        updated = message.fields_updated
        return Reading(
            gyro,
            accel,
            magnetic_field=times(field, GAUSS) if updated & _MAG_UPDATED else None,
            pressure=message.abs_pressure * 100 if updated & _PRESSURE_UPDATED else None,
            temperature=message.temperature if updated & _TEMPERATURE_UPDATED else None,
            clock_ns=message.time_usec * 1000,
        )
    return Reading(
        times(gyro, 1e-3),
        times(accel, STANDARD_GRAVITY / 1000),
        magnetic_field=times(field, GAUSS / 1000) if any(field) else None,
        temperature=message.temperature / 100 or None,  # 0 marks it as absent
        clock_ns=1000 * (message.time_usec if number == _RAW_IMU else message.time_boot_ms * 1000),
    )


def _fix(message: Any) -> list[Reading]:
    """Fields that MAVLink 2 added read 0 where they are not sent."""
    height_mm = math.nan if message.fix_type == _TWO_DIMENSIONAL else message.alt
    moving = _UNKNOWN not in (message.vel, message.cog)
    fix = Fix(
        _QUALITIES.get(message.fix_type, Quality.NONE),
        message.lat / 1e7,
        message.lon / 1e7,
        (message.alt_ellipsoid or height_mm) / 1000,
        times((message.h_acc, message.h_acc, message.v_acc), 1e-3),
        hdop=message.eph / 100,
        velocity_enu=gnss.ground_velocity(message.vel / 100, message.cog / 100) if moving else None,
        velocity_std=message.vel_acc / 1000,
        above_geoid=not message.alt_ellipsoid,
    )
    reading = Reading(fix=fix, utc_ns=gnss.plausible(message.time_usec * 1000))
    if reading.utc_ns is None:  # the field is either Unix time or the time since boot
        reading.clock_ns = message.time_usec * 1000 or None
    if 0 < message.yaw <= 36000:  # north is 36000
        reading.heading = gnss.yaw_from_heading(message.yaw / 100)
    return [reading]
