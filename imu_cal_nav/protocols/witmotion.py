"""WitMotion's standard serial protocol (JY901, WT901, HWT905): 11 bytes for each quantity."""

import re
import struct

from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.protocols.framing import Protocol
from imu_cal_nav.protocols.gnss import DAY_NS
from imu_cal_nav.protocols.readings import Reading, Unwrapper, times
from imu_cal_nav.protocols.settings import DeviceSettings
from imu_cal_nav.protocols.units import DEGREE

_TIME, _ACCEL, _GYRO, _MAG, _PRESSURE = 0x50, 0x51, 0x52, 0x54, 0x56
_LENGTH = 11
_ACCEL_PER_COUNT = 16 * STANDARD_GRAVITY / 32768
_GYRO_PER_COUNT = 2000 * DEGREE / 32768
_NOMINAL_FIELD_PER_COUNT = 1.5e-7  # T; it depends on the magnetometer fitted
_counts = struct.Struct("<2x4hx").unpack


class WitMotion(Protocol):
    """Each cycle sends the time if enabled, then acceleration, then angular rate."""

    START = re.compile(rb"\x55[\x50-\x5b\x5f]")

    def __init__(self, settings: DeviceSettings) -> None:
        super().__init__(settings)
        self._clock = Unwrapper(DAY_NS)
        self._sample = Reading()
        self._has_clock = False

    def measure(self, data: bytes, start: int) -> int:
        """All frames have one length."""
        return _LENGTH

    def intact(self, frame: bytes) -> bool:
        """The last byte is the sum of the others."""
        return sum(frame[:-1]) & 255 == frame[-1]

    def read(self, frame: bytes) -> list[Reading]:
        """Gather a cycle's frames into one sample, which is lost if any of them is."""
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
            scale = self.settings.mag_scale or _NOMINAL_FIELD_PER_COUNT
            return [Reading(magnetic_field=times(counts, scale))]
        elif kind == _PRESSURE:
            return [Reading(pressure=float(*struct.unpack_from("<i", frame, 2)))]
        return []
