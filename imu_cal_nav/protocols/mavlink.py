"""MAVLink 1 and 2 from an autopilot, live or as a .tlog. pymavlink reads the payloads."""

import math
import re
from typing import Any

from imu_cal_nav.core.errors import require
from imu_cal_nav.core.units import GAUSS
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.protocols import gnss
from imu_cal_nav.protocols.framing import NO_FRAME, Protocol
from imu_cal_nav.protocols.gnss import Fix, Quality
from imu_cal_nav.protocols.mavlink_link import (
    GPS_RAW_INT,
    HIGHRES_IMU,
    RAW_IMU,
    SCALED_PRESSURE,
    SYSTEM_TIME,
    AutopilotLink,
)
from imu_cal_nav.protocols.readings import Reading, times
from imu_cal_nav.protocols.settings import DeviceSettings
from imu_cal_nav.protocols.sizes import MAGNETIC_FIELD, PRESSURE

_VERSION_1, _VERSION_2 = 0xFE, 0xFD
_LOG_STAMP = 8  # a .tlog puts big-endian Unix microseconds before each frame
_SIGNED, _SIGNATURE = 0x01, 13
_HEARTBEAT, _SCALED_IMU, _COMMAND_ACK = 0, 26, 77
_IMU_RANKS = {_SCALED_IMU: 1, RAW_IMU: 2, HIGHRES_IMU: 3}
_USED = {_HEARTBEAT, _COMMAND_ACK, SYSTEM_TIME, GPS_RAW_INT, SCALED_PRESSURE, *_IMU_RANKS}
_GROUND_STATIONS = range(250, 256)
_MAG_UPDATED, _PRESSURE_UPDATED, _TEMPERATURE_UPDATED = 0x1C0, 0x200, 0x1000
_UNKNOWN = 65535
_HECTOPASCAL = 100.0
_QUALITIES = gnss.BY_FIX_TYPE | {7: Quality.SINGLE, 8: Quality.DIFFERENTIAL}  # static, and PPP


def _header(data: bytes, start: int) -> tuple[int, int, int]:
    """Return the header's length, the sending system and the message's number."""
    if data[start] == _VERSION_1:
        return 6, data[start + 3], data[start + 5]
    return 10, data[start + 5], data[start + 7] | data[start + 8] << 8 | data[start + 9] << 16


class Mavlink(Protocol):
    """Follows the first vehicle heard, its first IMU, and the finest message that carries it."""

    START = re.compile(rb"\x00[\x04-\x07]|[\xfd\xfe]")
    advice = (
        "have the autopilot send RAW_IMU or HIGHRES_IMU, and GPS_RAW_INT; on ArduPilot set the "
        "port's SRn_RAW_SENS and SRn_EXT_STAT"
    )
    takes_corrections = True

    def __init__(self, settings: DeviceSettings) -> None:
        super().__init__(settings)
        self._dialect = require("pymavlink.dialects.v20.ardupilotmega", "the mavlink protocol")
        self._parser = self._dialect.MAVLink(None)
        self._link = AutopilotLink(self._dialect)
        self._system: int | None = None
        self._imu_rank = 0
        self._pressure_unit: float | None = None  # of HIGHRES_IMU, in Pa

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
            message = self._parser.decode(bytearray(frame))
        except self._dialect.MAVError as error:
            raise ValueError(error) from error
        if number == _HEARTBEAT:
            self._on_heartbeat(message, frame[0] == _VERSION_1)
            return []
        if number == _COMMAND_ACK:
            self._link.on_acknowledgement(message)
            return []
        self._link.count(number)
        if number == SYSTEM_TIME:
            utc_ns = gnss.plausible(message.time_unix_usec * 1000)
            return [Reading(clock_ns=message.time_boot_ms * 1_000_000, utc_ns=utc_ns)]
        self._system = system
        if number == GPS_RAW_INT:
            return _fix(message)
        if number == SCALED_PRESSURE:
            clock_ns = message.time_boot_ms * 1_000_000
            reading = Reading(pressure=message.press_abs * _HECTOPASCAL, clock_ns=clock_ns)
            return [] if self._pressure_unit else [reading]  # else HIGHRES_IMU has given it
        # pymavlink's classes keep the message's number in `id` unless a field has that name.
        if _IMU_RANKS[number] < self._imu_rank or (number != _SCALED_IMU and message.id):
            return []
        self._imu_rank = _IMU_RANKS[number]
        return [
            self._highres_sample(message) if number == HIGHRES_IMU else _sample(number, message)
        ]

    def requests(self, now_s: float, imu_rate: float) -> bytes:
        """Return a heartbeat and requests for streams, as they fall due."""
        return self._link.requests(now_s, imu_rate)

    def corrections(self, rtcm: bytes) -> bytes:
        """The autopilot passes them on to its receiver."""
        return self._link.corrections(rtcm)

    def _on_heartbeat(self, message: Any, version_1: bool) -> None:
        """Cameras, gimbals and computers have heartbeats too, but name no autopilot."""
        known = self._link.autopilot
        followed = self._system or (known or message).get_srcSystem()
        is_autopilot = message.autopilot != self._dialect.MAV_AUTOPILOT_INVALID
        if is_autopilot and message.get_srcSystem() == followed:
            self._link.on_heartbeat(message, version_1)
            self.is_certain = True

    def _highres_sample(self, message: Any) -> Reading:
        """Autopilots disagree on its units, which are told by the values' sizes."""
        gyro, accel, field = _vectors(message)
        reading = Reading(gyro, accel, clock_ns=message.time_usec * 1000)
        updated = message.fields_updated
        if updated & _MAG_UPDATED:
            slip = MAGNETIC_FIELD.slip(math.hypot(*field) * GAUSS)
            reading.magnetic_field = times(field, GAUSS / slip)
        if updated & _PRESSURE_UPDATED and message.abs_pressure > 0:
            if self._pressure_unit is None:  # it is kept, since a vehicle may dive or climb far
                in_pascals = PRESSURE.is_possible(message.abs_pressure)
                self._pressure_unit = 1.0 if in_pascals else _HECTOPASCAL
            reading.pressure = message.abs_pressure * self._pressure_unit
        if updated & _TEMPERATURE_UPDATED:
            reading.temperature = message.temperature
        return reading


def _vectors(message: Any) -> tuple[gnss.Vector, ...]:
    return (
        (message.xgyro, message.ygyro, message.zgyro),
        (message.xacc, message.yacc, message.zacc),
        (message.xmag, message.ymag, message.zmag),
    )


def _sample(number: int, message: Any) -> Reading:
    gyro, accel, field = _vectors(message)
    return Reading(
        times(gyro, 1e-3),
        times(accel, STANDARD_GRAVITY / 1000),
        magnetic_field=times(field, GAUSS / 1000) if any(field) else None,
        temperature=message.temperature / 100 or None,  # 0 marks it as absent
        clock_ns=1000 * (message.time_usec if number == RAW_IMU else message.time_boot_ms * 1000),
    )


def _fix(message: Any) -> list[Reading]:
    """Fields that MAVLink 2 added read 0 where they are not sent."""
    height_mm = math.nan if message.fix_type == gnss.TWO_DIMENSIONAL else message.alt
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
