"""u-blox UBX: NAV-PVT, read by pyubx2, and the built-in IMU's ESF-RAW."""

import re
import struct

from imu_cal_nav.core.errors import require
from imu_cal_nav.protocols.framing import NO_FRAME, Protocol, fletcher
from imu_cal_nav.protocols.pvt import Pvt
from imu_cal_nav.protocols.readings import Reading, Unwrapper
from imu_cal_nav.protocols.settings import DeviceSettings
from imu_cal_nav.protocols.units import DEGREE

_NAV_PVT, _ESF_RAW = b"\x01\x07", b"\x10\x03"
_LONGEST_PAYLOAD = 4096
_SHORTEST_PVT = 84  # as u-blox 7 sends it
_GYRO, _ACCEL, _TEMPERATURE = (14, 13, 5), (16, 17, 18), 12  # the data types of x, y and z
_GYRO_PER_COUNT, _ACCEL_PER_COUNT = DEGREE / 2**12, 1 / 2**10
_TAGS_PER_S, _TAG_RANGE = 25_600, 2**24  # the sensor chip's own clock, good to about 1 %


class Ubx(Protocol):
    """Other messages count as frames and are passed over."""

    START = re.compile(rb"\xb5\x62")

    def __init__(self, settings: DeviceSettings) -> None:
        super().__init__(settings)
        self._tags = Unwrapper(_TAG_RANGE, 2**32)

    def measure(self, data: bytes, start: int) -> int:
        """Sync, class, number and length come before the payload, and a checksum after."""
        length = data[start + 4] | data[start + 5] << 8
        return length + 8 if length <= _LONGEST_PAYLOAD else NO_FRAME

    def intact(self, frame: bytes) -> bool:
        """The checksum covers all but the sync bytes."""
        return fletcher(frame[2:-2]) == frame[-2:]

    def read(self, frame: bytes) -> list[Reading]:
        """Return a fix, or the several samples of an ESF-RAW."""
        if frame[2:4] == _ESF_RAW:
            return self._samples(frame[10:-2])
        if frame[2:4] == _NAV_PVT and len(frame) >= _SHORTEST_PVT + 8:
            return [_fix(frame)]
        return []

    def _samples(self, blocks: bytes) -> list[Reading]:
        """Each block is a signed 24-bit value, its type, and the time tag of its sample."""
        samples: dict[int, dict[int, int]] = {}
        for low, high, kind, tag in struct.iter_unpack("<HbBI", blocks):
            samples.setdefault(tag, {})[kind] = high << 16 | low
        readings = []
        for tag, counts in samples.items():
            reading = Reading(clock_ns=self._tags(tag) * 1_000_000_000 // _TAGS_PER_S)
            reading.gyro = _vector(counts, _GYRO, _GYRO_PER_COUNT)
            reading.accel = _vector(counts, _ACCEL, _ACCEL_PER_COUNT)
            if _TEMPERATURE in counts:
                reading.temperature = counts[_TEMPERATURE] / 100
            readings.append(reading)
        return readings


def _vector(counts: dict[int, int], kinds: tuple[int, ...], scale: float) -> tuple | None:
    x, y, z = kinds
    if x in counts and y in counts and z in counts:
        return counts[x] * scale, counts[y] * scale, counts[z] * scale
    return None


def _fix(frame: bytes) -> Reading:
    pyubx2 = require("pyubx2", "the ubx protocol")
    payload = frame[6:-2].ljust(92, b"\0")  # later generations only added fields at the end
    pvt = pyubx2.UBXMessage("NAV", "NAV-PVT", pyubx2.GET, payload=payload)
    return Pvt(
        (pvt.year, pvt.month, pvt.day, pvt.hour, pvt.min, pvt.second),
        pvt.nano,
        pvt.validDate | pvt.validTime << 1,
        pvt.fixType,
        pvt.gnssFixOk | pvt.diffSoln << 1 | pvt.carrSoln << 6,
        pvt.lat,
        pvt.lon,
        pvt.height,
        pvt.hAcc,
        pvt.vAcc,
        (pvt.velN, pvt.velE, pvt.velD),
        pvt.sAcc,
    ).reading()
