"""MicroStrain 3DM-GX2: the command's echo, big-endian floats, a timer and a 16-bit sum."""

import re
import struct

from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.protocols.framing import Protocol
from imu_cal_nav.protocols.readings import Reading, Unwrapper, times
from imu_cal_nav.protocols.settings import DeviceSettings
from imu_cal_nav.protocols.units import GAUSS

# The device is silent until asked: continuous mode, two bytes to confirm it, and the record.
START_COMMAND = b"\xc4\xc1\x29\xcb"

_LENGTHS = {0xC2: 31, 0xC3: 31, 0xC4: 8, 0xC8: 67, 0xCB: 43, 0xCC: 79, 0xD2: 43, 0xD3: 43}
_WITH_RATES = (0xC2, 0xC8, 0xCB, 0xCC)  # acceleration, then angular rate
_WITH_INCREMENTS = (0xC3, 0xD3)  # angle, then velocity
_WITH_FIELD = (0xCB, 0xCC, 0xD3)
_TICKS_PER_S = 19_660_800


class Gx2(Protocol):
    """The gyro-stabilised record, 0xD2, is passed over: its acceleration is filtered."""

    START = re.compile(b"[" + bytes(_LENGTHS) + b"]")

    def __init__(self, settings: DeviceSettings) -> None:
        super().__init__(settings)
        self._timer = Unwrapper(2**32)  # 218 s

    def measure(self, data: bytes, start: int) -> int:
        """Each record has a fixed length."""
        return _LENGTHS[data[start]]

    def intact(self, frame: bytes) -> bool:
        """The last two bytes are the sum of the others."""
        return sum(frame[:-2]) == frame[-2] << 8 | frame[-1]

    def read(self, frame: bytes) -> list[Reading]:
        """Return the sample, if the record has one."""
        kind = frame[0]
        if kind not in _WITH_RATES and kind not in _WITH_INCREMENTS:
            return []
        values = struct.unpack_from(">6f", frame, 1)
        if kind in _WITH_RATES:
            reading = Reading(values[3:], times(values[:3], STANDARD_GRAVITY))
        else:
            reading = Reading(values[:3], times(values[3:], STANDARD_GRAVITY), True, True)
        if kind in _WITH_FIELD:
            reading.magnetic_field = times(struct.unpack_from(">3f", frame, 25), GAUSS)
        ticks = self._timer(*struct.unpack(">I", frame[-6:-2]))
        reading.clock_ns = ticks * 1_000_000_000 // _TICKS_PER_S
        return [reading]
