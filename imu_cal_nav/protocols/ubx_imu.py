"""The IMU inside a u-blox receiver: ESF-RAW, or ESF-MEAS from a receiver that sends only that."""

import struct

from imu_cal_nav.core.units import DEGREE
from imu_cal_nav.protocols.readings import Reading, Unwrapper

_GYRO, _ACCEL, _TEMPERATURE = (14, 13, 5), (16, 17, 18), 12  # the data types of x, y and z
_TYPE_MASK = 0x3F
_GYRO_PER_COUNT, _ACCEL_PER_COUNT = DEGREE / 2**12, 1 / 2**10
_TAGS_PER_S, _TAG_RANGE = 25_600, 2**24  # the sensor chip's own clock, good to about 1 %
_CALIBRATED_TAG = 0x08  # a flag of ESF-MEAS: a second tag follows the data
# ESF-RAW comes ten times a second. The two have different clocks, so only one can be followed.
_WAIT_FOR_RAW_NS, _MOST_HELD = 500_000_000, 256


class UbxImu:
    """Both messages carry words of a signed 24-bit value and its type."""

    def __init__(self) -> None:
        self._raw_tags, self._milliseconds = Unwrapper(_TAG_RANGE, 2**32), Unwrapper(2**32)
        self._has_raw = self._follows_meas = False
        self._counts: dict[int, int] = {}
        self._held: list[Reading] = []

    def raw(self, payload: bytes) -> list[Reading]:
        """Return the samples of an ESF-RAW, in which each word has a time tag."""
        samples: dict[int, dict[int, int]] = {}
        for low, high, kind, tag in struct.iter_unpack("<HbBI", payload[4:]):
            samples.setdefault(tag, {})[kind] = high << 16 | low
        if samples:
            self._has_raw, self._held = True, []
        return [
            _take(counts, self._raw_tags(tag) * 1_000_000_000 // _TAGS_PER_S)
            for tag, counts in samples.items()
        ]

    def measurement(self, payload: bytes, arrival_ns: int) -> list[Reading]:
        """Return what an ESF-MEAS completes. Each triad may have a message and a tag of its own."""
        if self._has_raw:
            return []
        tag_ms, flags = struct.unpack_from("<IH", payload)
        words = payload[8 : -4 if flags & _CALIBRATED_TAG else None]
        for low, high, kind in struct.iter_unpack("<HbB", words):
            self._counts[kind & _TYPE_MASK] = high << 16 | low
        if not any(self._counts.keys() >= set(triad) for triad in (_GYRO, _ACCEL)):
            return []
        reading = _take(self._counts, self._milliseconds(tag_ms) * 1_000_000)
        reading.arrival_ns = arrival_ns
        self._held.append(reading)
        waited_ns = (reading.clock_ns or 0) - (self._held[0].clock_ns or 0)
        self._follows_meas |= waited_ns >= _WAIT_FOR_RAW_NS or len(self._held) >= _MOST_HELD
        return self.finish() if self._follows_meas else []

    def finish(self) -> list[Reading]:
        """Return the readings that waited to see whether ESF-RAW would come."""
        held, self._held = self._held, []
        return held


def _take(counts: dict[int, int], clock_ns: int) -> Reading:
    """Remove the whole triads and the temperature from `counts`."""
    reading = Reading(clock_ns=clock_ns)
    reading.gyro = _take_triad(counts, _GYRO, _GYRO_PER_COUNT)
    reading.accel = _take_triad(counts, _ACCEL, _ACCEL_PER_COUNT)
    if _TEMPERATURE in counts:
        reading.temperature = counts.pop(_TEMPERATURE) / 100
    return reading


def _take_triad(counts: dict[int, int], kinds: tuple[int, ...], scale: float) -> tuple | None:
    x, y, z = kinds
    if x in counts and y in counts and z in counts:
        return counts.pop(x) * scale, counts.pop(y) * scale, counts.pop(z) * scale
    return None
