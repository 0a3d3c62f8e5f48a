"""VectorNav VN-100, VN-200 and VN-300: binary output groups and ASCII sentences."""

import functools
import math
import re
import struct
from binascii import crc_hqx
from typing import Any

from imu_cal_nav.core.units import DEGREE, GAUSS
from imu_cal_nav.protocols import gnss
from imu_cal_nav.protocols.framing import (
    NEED_MORE,
    NO_FRAME,
    Protocol,
    exclusive_or,
    measure_sentence,
)
from imu_cal_nav.protocols.gnss import Fix, Quality
from imu_cal_nav.protocols.readings import Reading, times
from imu_cal_nav.protocols.settings import DeviceSettings

_SYNC = 0xFA
# The fields of each group in the order of their bits: name:format, or a size to pass over.
# "raw" values lack the corrections of the device's own filter.
_GROUPS = (
    "startup:Q gps_time:Q since_sync:Q 12 16 gyro:3f 24 12 accel:3f raw_accel:3f,raw_gyro:3f "
    "mag:3f,temperature:f,pressure:f span:f,delta_angle:3f,delta_velocity:3f 2 4 8",
    "startup:Q gps_time:Q 8 2 since_sync:Q 8 8 4 4 1",
    "2 raw_mag:3f raw_accel:3f raw_gyro:3f temperature:f pressure:f span:f,delta_angle:3f "
    "delta_velocity:3f mag:3f accel:3f gyro:3f 2 40",
    "utc:bBBBBBH tow_ns:Q week:H 1 fix:B position:3d 24 velocity:3f 12 std:3f velocity_std:f "
    "4 2 28",
    "2 12 16 36 12 12 12 12 12 12 28 24 12",
    "2 24 24 12 12 12 12 12 12 4 4 68 64",
    "8 8 2 1 1 24 24 12 12 12 4 4 2 28",
)
# Sentences in the same terms, with a count of values to pass over.
_SENTENCES = {
    b"VNYMR": "3 mag:3 accel:3 gyro:3",
    b"VNQMR": "4 mag:3 accel:3 gyro:3",
    b"VNMAR": "mag:3 accel:3 gyro:3",
    b"VNIMU": "raw_mag:3 raw_accel:3 raw_gyro:3 temperature:1 pressure:1",
    b"VNDTV": "span:1 delta_angle:3 delta_velocity:3",
    b"VNISL": "9 accel:3 gyro:3",
    b"VNISE": "9 accel:3 gyro:3",
    b"VNGPS": "tow:1 week:1 fix:1 1 position:3 velocity:3 std:3 velocity_std:1",
    b"VNINS": "tow:1 week:1 status:1 3 position:3 velocity:3 1 position_std:1 velocity_std:1",
    b"VNINE": "tow:1 week:1 status:1 3 ecef:3 ecef_velocity:3 1 position_std:1 velocity_std:1",
}
_FILTERED = (b"VNINS", b"VNINE")  # the solution of the device's own filter
_STATUS_WORD = 2  # their third, which is hexadecimal
_MODE_MASK, _AIDED_MODES, _HAS_GNSS_FIX = 0x03, (1, 2), 0x04  # aligning and tracking
_FILTERED_NOTE = (
    "VNINS and VNINE hold the device's filtered solution and no IMU data; to fuse, have it send "
    "VNISL or VNIMU for the samples, and VNGPS for the receiver's own fixes"
)
_QUALITIES = {
    2: Quality.SINGLE,
    3: Quality.SINGLE,
    4: Quality.DIFFERENTIAL,
    7: Quality.RTK_FLOAT,
    8: Quality.RTK_FIXED,
}
_NO_FIX, _THREE_DIMENSIONAL = 0, 3
Fields = dict[str, Any]  # a tuple for each name


@functools.lru_cache(maxsize=64)
def _binary_layout(header: bytes) -> tuple[int, list[tuple[str, struct.Struct, int]]]:
    """Return a frame's length and its fields' places from the group byte and the field words."""
    groups = [text.split() for bit, text in enumerate(_GROUPS) if header[0] >> bit & 1]
    fields, offset = [], 1 + len(header)
    for group, (mask,) in zip(groups, struct.iter_unpack("<H", header[1:]), strict=True):
        if not 0 < mask < 1 << len(group):
            return NO_FRAME, []
        chosen = ",".join(field for bit, field in enumerate(group) if mask >> bit & 1)
        for name, _, form in (part.rpartition(":") for part in chosen.split(",")):
            layout = struct.Struct(f"<{form}" if name else f"{form}x")
            if name:
                fields.append((name, layout, offset))
            offset += layout.size
    return offset + 2, fields


@functools.cache
def _sentence_layout(kind: bytes) -> tuple[int, list[tuple[str, slice]]]:
    fields, count = [], 0
    for name, _, size in (part.rpartition(":") for part in _SENTENCES[kind].split()):
        fields.append((name, slice(count, count + int(size))))
        count += int(size)
    return count, fields


def _header(data: bytes, start: int) -> bytes:
    return data[start + 1 : start + 2 + 2 * data[start + 1].bit_count()]


class VectorNav(Protocol):
    """A device may send both forms at once; the binary one then supplies the samples."""

    START = re.compile(rb"\xfa[\x01-\x7f]|\$VN")
    LINE_END = b"\n"

    def __init__(self, settings: DeviceSettings) -> None:
        super().__init__(settings)
        self._has_binary_samples = self._has_receiver_fixes = False
        self._last_solution: object = None

    def measure(self, data: bytes, start: int) -> int:
        """A binary frame does not state its length: that follows from the fields chosen."""
        if data[start] != _SYNC:
            return measure_sentence(data, start)
        header = _header(data, start)
        return NEED_MORE if start + 1 + len(header) >= len(data) else _binary_layout(header)[0]

    def intact(self, frame: bytes) -> bool:
        """Sentences end in an 8-bit or a 16-bit checksum as the device is set, or XX for none."""
        if frame[0] == _SYNC:
            return crc_hqx(frame[1:], 0) == 0
        body, _, given = frame[1:-1].partition(b"*")
        if given in (b"XX", b"XXXX"):
            return True
        if len(given) == 4:
            return given.upper() == b"%04X" % crc_hqx(body, 0)
        return given.upper() == b"%02X" % exclusive_or(body)

    def read(self, frame: bytes) -> list[Reading]:
        """Return the inertial part, and the fix if it is a new one."""
        if frame[0] == _SYNC:
            layout = _binary_layout(_header(frame, 0))[1]
            fields = {name: form.unpack_from(frame, offset) for name, form, offset in layout}
            readings = [_sample(fields)]
            self._has_binary_samples |= readings[0].gyro is not None
        else:
            kind, *words = frame[1 : frame.index(b"*")].split(b",")
            if kind not in _SENTENCES:
                return []
            count, places = _sentence_layout(kind)
            if kind in _FILTERED:
                words[_STATUS_WORD] = b"%d" % int(words[_STATUS_WORD], 16)
            values = tuple(map(float, words[:count]))  # a counter and a status may follow
            if len(values) < count:
                raise ValueError("too few values")
            fields = {name: values[place] for name, place in places}
            if kind in _FILTERED:
                return [] if self._has_receiver_fixes else self._filtered_fix(fields)
            readings = [] if self._has_binary_samples else [_sample(fields)]
        if "position" not in fields:
            return readings
        self._has_receiver_fixes = True
        return readings + self._new_fix(fields)

    def _filtered_fix(self, fields: Fields) -> list[Reading]:
        """Without GNSS the solution is dead reckoning, which is no fix."""
        self.notes["filtered"] = _FILTERED_NOTE
        status = int(fields["status"][0])
        aided = status & _HAS_GNSS_FIX and status & _MODE_MASK in _AIDED_MODES
        if not aided:
            return [Reading(fix=Fix(Quality.NONE))]
        if "ecef" in fields:
            place, (east, north, up) = gnss.from_ecef(fields["ecef"], fields["ecef_velocity"])
            fields["position"], fields["velocity"] = place, (north, east, -up)
        return self._new_fix(fields | {"std": fields["position_std"] * 3})

    def _new_fix(self, fields: Fields) -> list[Reading]:
        """Binary frames repeat the last fix until there is another."""
        solution = [fields.get(name) for name in ("position", "fix", "tow", "tow_ns", "utc")]
        if solution == self._last_solution:
            return []
        self._last_solution = solution
        (kind,) = fields.get("fix", (_THREE_DIMENSIONAL if any(fields["position"]) else _NO_FIX,))
        lat, lon, alt = fields["position"]
        north, east, down = fields.get("std", gnss.UNKNOWN)
        fix = Fix(
            _QUALITIES.get(kind, Quality.NONE),
            lat,
            lon,
            math.nan if kind == gnss.TWO_DIMENSIONAL else alt,
            (east, north, down),
            velocity_enu=gnss.enu(fields["velocity"]) if "velocity" in fields else None,
            velocity_std=fields.get("velocity_std", gnss.UNKNOWN)[0],
        )
        return [Reading(fix=fix, utc_ns=_fix_time(fields))]


def _fix_time(fields: Fields) -> int | None:
    if "week" in fields and ("tow" in fields or "tow_ns" in fields):
        seconds = fields["tow"][0] if "tow" in fields else fields["tow_ns"][0] / 1e9
        return gnss.utc_from_gps(gnss.gps_ns(int(fields["week"][0]), seconds))
    if "utc" in fields:
        year, *month_to_second, millisecond = fields["utc"]
        return gnss.utc_from_calendar((2000 + year, *month_to_second), millisecond * 1_000_000)
    return None


def _sample(fields: Fields) -> Reading:
    get = fields.get
    reading = Reading(get("raw_gyro") or get("gyro"), get("raw_accel") or get("accel"))
    if "span" in fields and fields["span"][0] > 0:
        per_second = 1 / fields["span"][0]
        reading.gyro = reading.gyro or times(fields["delta_angle"], DEGREE * per_second)
        if "delta_velocity" in fields:
            reading.accel = reading.accel or times(fields["delta_velocity"], per_second)
    if field := get("raw_mag") or get("mag"):
        reading.magnetic_field = times(field, GAUSS)
    if "temperature" in fields:
        (reading.temperature,) = fields["temperature"]
    if "pressure" in fields:
        reading.pressure = fields["pressure"][0] * 1000
    if "gps_time" in fields:
        (reading.clock_ns,) = fields["gps_time"]
        reading.utc_ns = gnss.utc_from_gps(*fields["gps_time"])
    if "startup" in fields:
        (reading.clock_ns,) = fields["startup"]
        if "since_sync" in fields:
            reading.pulse_ns = fields["startup"][0] - fields["since_sync"][0]
    return reading
