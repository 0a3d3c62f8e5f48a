"""MicroStrain 3DM-GX2 and 3DM-GX3-25: the command's echo, floats, a timer and a 16-bit sum."""

import math
import re
import struct
from itertools import pairwise

from imu_cal_nav.core.units import GAUSS
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.protocols.framing import Protocol
from imu_cal_nav.protocols.readings import Reading, Unwrapper, times
from imu_cal_nav.protocols.settings import DeviceSettings

# The device is silent until asked: continuous mode, two bytes to confirm it, and the record.
_START_COMMAND = b"\xc4\xc1\x29\xcb"
_ASK_AGAIN_S = 2.0

_IDENTIFIER = 0xEA  # a reply that names the model
_LENGTHS = {0xC2: 31, 0xC3: 31, 0xC4: 8, 0xC8: 67, 0xCB: 43, 0xCC: 79, 0xD2: 43, 0xD3: 43}
_LENGTHS |= {_IDENTIFIER: 20}
_WITH_RATES = (0xC2, 0xC8, 0xCB, 0xCC)  # acceleration, then angular rate
_WITH_INCREMENTS = (0xC3, 0xD3)  # angle, then velocity
_WITH_FIELD = (0xCB, 0xCC, 0xD3)
_GX2_TICKS_PER_S, _GX3_TICKS_PER_S = 19_660_800, 62_500
# A GX2's records are further apart than 1 ms. A GX3's take fewer ticks, from 3.2 Hz up.
_LEAST_GX2_STEP = _GX2_TICKS_PER_S // 1000
_RECORDS_TO_DECIDE = 4


class Gx2(Protocol):
    """The gyro-stabilised record, 0xD2, is passed over: its acceleration is filtered."""

    START = re.compile(b"[" + bytes(_LENGTHS) + b"]")

    def __init__(self, settings: DeviceSettings) -> None:
        super().__init__(settings)
        self._timer = Unwrapper(2**32)  # 218 s on a GX2
        self._ticks_per_s: int | None = None
        self._held: list[tuple[int, Reading]] = []  # with their ticks, until the rate is known
        self._heard, self._quiet_since = False, -math.inf

    def measure(self, data: bytes, start: int) -> int:
        """Each record has a fixed length."""
        return _LENGTHS[data[start]]

    def intact(self, frame: bytes) -> bool:
        """The last two bytes are the sum of the others."""
        return sum(frame[:-2]) == frame[-2] << 8 | frame[-1]

    def read(self, frame: bytes) -> list[Reading]:
        """Return the sample, if the record has one."""
        kind, self._heard = frame[0], True
        if kind == _IDENTIFIER and b"GX3" in frame:
            self._ticks_per_s = _GX3_TICKS_PER_S
        if kind not in _WITH_RATES and kind not in _WITH_INCREMENTS:
            return []
        values = struct.unpack_from(">6f", frame, 1)
        if kind in _WITH_RATES:
            reading = Reading(values[3:], times(values[:3], STANDARD_GRAVITY))
        else:
            reading = Reading(values[:3], times(values[3:], STANDARD_GRAVITY), True, True)
        if kind in _WITH_FIELD:
            reading.magnetic_field = times(struct.unpack_from(">3f", frame, 25), GAUSS)
        reading.arrival_ns = self.arrival_ns
        self._held.append((self._timer(*struct.unpack(">I", frame[-6:-2])), reading))
        if self._ticks_per_s or len(self._held) >= _RECORDS_TO_DECIDE:
            self._ticks_per_s = self._ticks_per_s or self._rate_by_steps()
            return self.finish()
        return []

    def finish(self) -> list[Reading]:
        """Return the held samples, with their times."""
        ticks_per_s = self._ticks_per_s or self._rate_by_steps()
        held, self._held = self._held, []
        for ticks, reading in held:
            reading.clock_ns = ticks * 1_000_000_000 // ticks_per_s
        return [reading for _, reading in held]

    def requests(self, now_s: float, imu_rate: float) -> bytes:
        """Start continuous mode whenever the device is silent."""
        if self._heard:
            self._heard, self._quiet_since = False, now_s
        if now_s - self._quiet_since < _ASK_AGAIN_S:
            return b""
        self._quiet_since = now_s
        return _START_COMMAND

    def _rate_by_steps(self) -> int:
        steps = (after - before for (before, _), (after, _) in pairwise(self._held))
        is_gx3 = any(0 < step < _LEAST_GX2_STEP for step in steps)
        return _GX3_TICKS_PER_S if is_gx3 else _GX2_TICKS_PER_S
