"""Xsens MTi: Xbus frames that carry MTData2, in each of its four number formats."""

import math
import re
import struct

from imu_cal_nav.protocols import gnss
from imu_cal_nav.protocols.framing import NO_FRAME, Protocol
from imu_cal_nav.protocols.pvt import Pvt
from imu_cal_nav.protocols.readings import Reading, Unwrapper, times
from imu_cal_nav.protocols.settings import DeviceSettings

_MTDATA2 = 0x36
_EXTENDED, _LONGEST_PAYLOAD = 0xFF, 2048
_TYPE_MASK, _FORMAT_MASK = 0xFFF0, 0x3
_FLOAT32, _FIXED_12_20, _FIXED_16_32, _FLOAT64 = range(4)

_TEMPERATURE, _PRESSURE, _MAGNETIC_FIELD = 0x0810, 0x3010, 0xC020
_UTC, _PACKET_COUNTER, _SAMPLE_TIME_FINE = 0x1010, 0x1020, 0x1060
_DELTA_V, _ACCELERATION, _ACCELERATION_HR = 0x4010, 0x4020, 0x4040
_RATE_OF_TURN, _DELTA_Q, _RATE_OF_TURN_HR = 0x8020, 0x8030, 0x8040
_GNSS_PVT = 0x7010

_TICK_NS = 100_000
_TICKS_PER_DAY = gnss.DAY_NS // _TICK_NS  # some models wrap here, the others at 32 bits
_UTC_VALID = 0x04
_NOMINAL_FIELD = 5e-5  # T; the unit is the Earth's field where the device was calibrated
_PVT = struct.Struct(">4xH5BB4xiBB2x3i4x2I3i8xI")
Items = dict[int, tuple[int, bytes]]  # by type: the number format and the bytes


def _numbers(item: tuple[int, bytes], count: int) -> tuple[float, ...]:
    form, data = item
    if form == _FLOAT32:
        return struct.unpack(f">{count}f", data)
    if form == _FLOAT64:
        return struct.unpack(f">{count}d", data)
    if form == _FIXED_12_20:
        return tuple(value / 2**20 for value in struct.unpack(f">{count}i", data))
    parts = struct.unpack(">" + "Ih" * count, data)  # the fraction comes first
    return tuple(parts[k + 1] + parts[k] / 2**32 for k in range(0, 2 * count, 2))


def _rotation_vector(quat_wxyz: tuple[float, ...]) -> gnss.Vector:
    w, *axis = quat_wxyz
    sine = math.hypot(*axis)
    return times(axis, math.copysign(2 * math.atan2(sine, abs(w)) / sine, w) if sine else 0.0)


class Xsens(Protocol):
    """Rates are preferred to increments, and both to the unfiltered high-rate outputs."""

    START = re.compile(rb"\xfa[\xff\x01]")

    def __init__(self, settings: DeviceSettings) -> None:
        super().__init__(settings)
        self._clock = Unwrapper(_TICKS_PER_DAY, 2**32)
        self._counter = Unwrapper(2**16)
        self._has_gyro = self._has_accel = False  # other than at the high rate

    def measure(self, data: bytes, start: int) -> int:
        """Preamble, bus, message and length come before the payload, and a checksum after."""
        if (length := data[start + 3]) != _EXTENDED:
            return length + 5
        length = data[start + 4] << 8 | data[start + 5]
        return length + 7 if length <= _LONGEST_PAYLOAD else NO_FRAME

    def intact(self, frame: bytes) -> bool:
        """All bytes after the preamble add up to zero."""
        return (sum(frame) - frame[0]) & 255 == 0

    def read(self, frame: bytes) -> list[Reading]:
        """Return one reading for the frame, and another for a fix in it."""
        if frame[2] != _MTDATA2:
            return []
        items: Items = {}
        position, end = 6 if frame[3] == _EXTENDED else 4, len(frame) - 1
        while position < end:
            identifier, start = frame[position] << 8 | frame[position + 1], position + 3
            position = start + frame[position + 2]
            items[identifier & _TYPE_MASK] = identifier & _FORMAT_MASK, frame[start:position]
        if position != end:
            raise ValueError("an item runs past the frame")
        reading = Reading()
        self._read_motion(items, reading)
        self._read_surroundings(items, reading)
        self._read_times(items, reading)
        return [reading, _fix(items[_GNSS_PVT][1])] if _GNSS_PVT in items else [reading]

    def _read_motion(self, items: Items, reading: Reading) -> None:
        if _RATE_OF_TURN in items:
            reading.gyro, self._has_gyro = _numbers(items[_RATE_OF_TURN], 3), True
        elif _DELTA_Q in items:
            reading.gyro = _rotation_vector(_numbers(items[_DELTA_Q], 4))
            reading.gyro_is_delta = self._has_gyro = True
        elif _RATE_OF_TURN_HR in items and not self._has_gyro:
            reading.gyro = _numbers(items[_RATE_OF_TURN_HR], 3)
        if _ACCELERATION in items:
            reading.accel, self._has_accel = _numbers(items[_ACCELERATION], 3), True
        elif _DELTA_V in items:
            reading.accel = _numbers(items[_DELTA_V], 3)
            reading.accel_is_delta = self._has_accel = True
        elif _ACCELERATION_HR in items and not self._has_accel:
            reading.accel = _numbers(items[_ACCELERATION_HR], 3)

    def _read_surroundings(self, items: Items, reading: Reading) -> None:
        if _TEMPERATURE in items:
            (reading.temperature,) = _numbers(items[_TEMPERATURE], 1)
        if _PRESSURE in items:
            reading.pressure = float(*struct.unpack(">I", items[_PRESSURE][1]))
        if _MAGNETIC_FIELD in items:
            scale = self.settings.mag_scale or _NOMINAL_FIELD
            reading.magnetic_field = times(_numbers(items[_MAGNETIC_FIELD], 3), scale)

    def _read_times(self, items: Items, reading: Reading) -> None:
        if _PACKET_COUNTER in items:
            reading.counter = self._counter(*struct.unpack(">H", items[_PACKET_COUNTER][1]))
        if _UTC in items:
            nanosecond, *year_to_second, flags = struct.unpack(">IH6B", items[_UTC][1])
            if flags & _UTC_VALID:
                reading.utc_ns = gnss.utc_from_calendar(tuple(year_to_second), nanosecond)
                reading.clock_ns = reading.utc_ns
        if _SAMPLE_TIME_FINE in items:
            (ticks,) = struct.unpack(">I", items[_SAMPLE_TIME_FINE][1])
            reading.clock_ns = self._clock(ticks) * _TICK_NS


def _fix(data: bytes) -> Reading:
    values = _PVT.unpack_from(data)
    validity, nanosecond, fix_type, flags, lon, lat, height, horizontal, vertical = values[6:15]
    return Pvt(
        values[:6],
        nanosecond,
        validity,
        fix_type,
        flags,
        lat / 1e7,
        lon / 1e7,
        height,
        horizontal,
        vertical,
        values[15:18],
        values[18],
    ).reading()
