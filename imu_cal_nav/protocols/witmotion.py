"""WitMotion: 11 bytes for each quantity (JY901, WT901, HWT905), or Bluetooth's 20 for them all."""

import math
import re
import struct

from imu_cal_nav.core.units import DEGREE
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.protocols.framing import NEED_MORE, NO_FRAME, Protocol
from imu_cal_nav.protocols.gnss import DAY_NS, Vector
from imu_cal_nav.protocols.readings import Reading, Unwrapper, times
from imu_cal_nav.protocols.settings import DeviceSettings
from imu_cal_nav.protocols.sizes import MAGNETIC_FIELD

_TIME, _ACCEL, _GYRO, _MAG, _PRESSURE, _REPLY = 0x50, 0x51, 0x52, 0x54, 0x56, 0x5F
_BLUETOOTH_SAMPLE, _BLUETOOTH_REPLY = 0x61, 0x71
_LENGTH, _BLUETOOTH_LENGTH = 11, 20
_BLUETOOTH_START = re.compile(rb"\x55(?:[\x61\x71]|\Z)")
_ACCEL_PER_COUNT = 16 * STANDARD_GRAVITY / 32768
_GYRO_PER_COUNT = 2000 * DEGREE / 32768
_counts = struct.Struct("<2x4hx").unpack

_FIELD_REGISTER, _CHIP_REGISTER = 0x3A, 0x72
_READ_CHIP = bytes([0xFF, 0xAA, 0x27, _CHIP_REGISTER, 0])
_ASK_AGAIN_S, _MOST_TRIES = 1.0, 3
# Tesla per count, by the type of magnetometer chip.
_FIELD_PER_COUNT = {2: 0.15e-6, 3: 0.013e-6, 4: 0.058e-6, 5: 0.098e-6, 6: 1e-6 / 120, 7: 0.02e-6}
_USUAL_CHIP, _USUAL_BLUETOOTH_CHIP = 2, 6
_EARTH_FIELD = (20e-6, 70e-6)  # T


class WitMotion(Protocol):
    """Each cycle sends the time if enabled, then acceleration, then angular rate."""

    START = re.compile(rb"\x55[\x50-\x5b\x5f\x61\x71]")

    def __init__(self, settings: DeviceSettings) -> None:
        super().__init__(settings)
        self._clock = Unwrapper(DAY_NS)
        self._sample = Reading()
        self._has_clock = self._is_bluetooth = self._scale_is_assumed = False
        self._field_scale = settings.mag_scale
        self._tries, self._asked_at = 0, -math.inf

    def measure(self, data: bytes, start: int) -> int:
        """A Bluetooth frame has no checksum, so the next frame's start must vouch for it.

        That costs a period's delay, and is needed only for the first, and for one with a start
        inside it, as a torn frame has.
        """
        if data[start + 1] < _BLUETOOTH_SAMPLE:
            return _LENGTH
        end = start + _BLUETOOTH_LENGTH
        if self._is_bluetooth and not _BLUETOOTH_START.search(data, start + 2, end):
            return _BLUETOOTH_LENGTH
        if len(data) < end + 2:
            return NEED_MORE
        return _BLUETOOTH_LENGTH if _BLUETOOTH_START.match(data, end) else NO_FRAME

    def intact(self, frame: bytes) -> bool:
        """The last byte of a serial frame is the sum of the others."""
        return len(frame) == _BLUETOOTH_LENGTH or sum(frame[:-1]) & 255 == frame[-1]

    def read(self, frame: bytes) -> list[Reading]:
        """Gather a cycle's frames into one sample, which is lost if any of them is."""
        if len(frame) == _BLUETOOTH_LENGTH:
            return self._read_bluetooth(frame)
        kind, counts = frame[1], _counts(frame)
        if kind == _TIME:
            hour, minute, second, millisecond = struct.unpack_from("<3BH", frame, 5)
            time_of_day_ms = ((hour * 60 + minute) * 60 + second) * 1000 + millisecond
            self._sample = Reading(clock_ns=self._clock(time_of_day_ms * 1_000_000))
            self._has_clock = True
        elif kind == _ACCEL:
            self._sample.accel = times(counts, _ACCEL_PER_COUNT)
            self._sample.temperature = counts[3] / 100
        elif kind == _GYRO:
            sample, self._sample = self._sample, Reading()
            sample.gyro = times(counts, _GYRO_PER_COUNT)
            if sample.accel and (sample.clock_ns is not None or not self._has_clock):
                return [sample]
        elif kind == _MAG:
            return self._field(counts[:3], _USUAL_CHIP)
        elif kind == _PRESSURE:
            return [Reading(pressure=float(*struct.unpack_from("<i", frame, 2)))]
        elif kind == _REPLY and self._tries:  # it does not say which register was asked for
            self._learn_chip(counts[0])
        return []

    def requests(self, now_s: float, imu_rate: float) -> bytes:
        """Ask which magnetometer the device has, once it is seen to have one."""
        waiting = now_s - self._asked_at < _ASK_AGAIN_S
        if not self._scale_is_assumed or waiting or self._tries >= _MOST_TRIES:
            return b""
        self._tries, self._asked_at = self._tries + 1, now_s
        return _READ_CHIP

    def _read_bluetooth(self, frame: bytes) -> list[Reading]:
        self._is_bluetooth = True
        values = struct.unpack_from("<9h", frame, 2)
        if frame[1] == _BLUETOOTH_SAMPLE:
            return [Reading(times(values[3:], _GYRO_PER_COUNT), times(values, _ACCEL_PER_COUNT))]
        register, *contents = values
        if register == _CHIP_REGISTER:
            self._learn_chip(contents[0])
        elif register == _FIELD_REGISTER:
            return self._field(contents[:3], _USUAL_BLUETOOTH_CHIP)
        return []

    def _learn_chip(self, chip: int) -> None:
        if self._field_scale is None and chip in _FIELD_PER_COUNT:
            self._field_scale, self._scale_is_assumed = _FIELD_PER_COUNT[chip], False
            self.notes[MAGNETIC_FIELD.sensor] = ""  # withdraws a complaint of the assumed scale

    def _field(self, counts: Vector, usual_chip: int) -> list[Reading]:
        scale = self._field_scale or _FIELD_PER_COUNT[usual_chip]
        if self._field_scale is None and any(counts):
            self._scale_is_assumed = True
            self._check_assumed_scale(math.hypot(*counts), scale)
        return [Reading(magnetic_field=times(counts, scale))]

    def _check_assumed_scale(self, size: float, scale: float) -> None:
        low, high = _EARTH_FIELD
        if low <= size * scale <= high or MAGNETIC_FIELD.sensor in self.notes:
            return
        fitting = [each for each in _FIELD_PER_COUNT.values() if low <= size * each <= high]
        choices = " or ".join(
            f"{each:.4g} (for {size * each * 1e6:.0f} µT)"
            for each in fitting or _FIELD_PER_COUNT.values()
        )
        self.notes[MAGNETIC_FIELD.sensor] = (
            f"the magnetometer reads {size * scale * 1e6:.0f} µT, which is not the Earth's field; "
            f"WitMotion's scale depends on the chip, so set mag_scale to {choices}"
        )
