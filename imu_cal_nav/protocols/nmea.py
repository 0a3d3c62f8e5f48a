"""NMEA 0183: the sentences of one epoch become one fix. pynmeagps reads the fields."""

import datetime
import math
import re
from collections import deque
from typing import Any

from imu_cal_nav.core.errors import require
from imu_cal_nav.core.samples import NS_PER_S
from imu_cal_nav.core.units import KNOT
from imu_cal_nav.protocols import gnss
from imu_cal_nav.protocols.framing import Protocol, exclusive_or, measure_sentence
from imu_cal_nav.protocols.gnss import Fix, Quality
from imu_cal_nav.protocols.readings import Reading, Unwrapper
from imu_cal_nav.protocols.settings import DeviceSettings

_USED = (b"GGA", b"GNS", b"RMC", b"GLL", b"GST", b"VTG", b"HDT", b"THS", b"ZDA")
_POSITIONS = ("GGA", "GNS", "RMC", "GLL")  # those that say most come first
_UNMEASURED = ("E", "M", "S", "V")  # modes of THS: estimated, typed in, simulated, invalid
_AT_REST = 0.25  # m/s; below about this, receivers leave the course empty
_GST_LIFE_NS = 2 * NS_PER_S  # it often comes less often than the fixes
# Dead reckoning and positions typed in by hand are not fixes.
_BY_GGA_QUALITY = {
    1: Quality.SINGLE,
    2: Quality.DIFFERENTIAL,
    3: Quality.SINGLE,
    4: Quality.RTK_FIXED,
    5: Quality.RTK_FLOAT,
    8: Quality.SINGLE,
    9: Quality.DIFFERENTIAL,
}
# The best comes first, since GNS has a letter for each constellation.
_BY_MODE = {
    "R": Quality.RTK_FIXED,
    "F": Quality.RTK_FLOAT,
    "D": Quality.DIFFERENTIAL,
    "P": Quality.SINGLE,
    "A": Quality.SINGLE,
    "S": Quality.SINGLE,
    "E": Quality.NONE,
    "M": Quality.NONE,
    "N": Quality.NONE,
}


def _number(sentence: Any, name: str) -> float:
    """Return a field, or NaN if it is empty or the sentence is absent."""
    value = getattr(sentence, name, "")
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else math.nan


def _time_of_day_ns(time: datetime.time) -> int:
    return ((time.hour * 60 + time.minute) * 60 + time.second) * NS_PER_S + time.microsecond * 1000


class Nmea(Protocol):
    """A fix goes out as soon as the sentences that the last epochs had are all there."""

    START = re.compile(rb"\$(?!VN)[A-Z]{4,5},")
    LINE_END = b"\n"
    takes_corrections = True

    def __init__(self, settings: DeviceSettings) -> None:
        super().__init__(settings)
        self._days = Unwrapper(gnss.DAY_NS)
        self._time_ns: int | None = None  # of this epoch, from midnight of the first day
        self._midnight_ns = 0  # of that day, once a sentence has given the date
        self._epoch: dict[str, Any] = {}
        self._sent = self._has_heading = False
        self._has_more_than_gll = False
        self._heading_kind = ""  # a receiver may send the same heading as HDT and as THS
        self._began_ns = 0  # on a slow line, an epoch's last sentence is most of a second later
        self._recent: deque[set[str]] = deque(maxlen=2)
        self._errors: tuple[int, Quality, Any] | None = None  # the last GST, with its epoch

    def measure(self, data: bytes, start: int) -> int:
        """A sentence runs to its line's end."""
        return measure_sentence(data, start)

    def intact(self, frame: bytes) -> bool:
        """The checksum is compulsory."""
        body, _, given = frame[1:-1].partition(b"*")
        return given.upper() == b"%02X" % exclusive_or(body)

    def read(self, frame: bytes) -> list[Reading]:
        """Add a sentence to its epoch, and return the fixes that are complete."""
        if frame[3:6] not in _USED or frame[1:2] == b"P":
            return []
        sentence = _parse(frame)
        kind = sentence.msgID
        if kind in ("HDT", "THS"):
            return self._heading(sentence)
        # GLL adds nothing to the others, and its time is often coarser than theirs, or absent.
        if kind == "GLL" and self._has_more_than_gll:
            return []
        if kind in _POSITIONS and kind != "GLL":
            self._has_more_than_gll = True
            self._epoch.pop("GLL", None)
        readings = [] if kind == "VTG" else self._move_to_epoch_of(sentence)
        # The first GNS is for all constellations. Any that follow are for one, without a position.
        if kind != "GNS" or kind not in self._epoch:
            self._epoch[kind] = sentence
        if self._recent and set.intersection(*self._recent) <= self._epoch.keys():
            readings += self.finish()
        return readings

    def _heading(self, sentence: Any) -> list[Reading]:
        """A heading has no time. The first in an epoch takes the epoch's."""
        kind = sentence.msgID
        degrees = _number(sentence, "headingT" if kind == "HDT" else "headt")
        if math.isnan(degrees) or getattr(sentence, "mi", "") in _UNMEASURED:
            return []
        self._heading_kind = self._heading_kind or kind
        if kind != self._heading_kind:
            return []
        utc_ns, self._has_heading = None if self._has_heading else self._utc_ns(), True
        return [Reading(heading=gnss.yaw_from_heading(degrees), utc_ns=utc_ns)]

    def _move_to_epoch_of(self, sentence: Any) -> list[Reading]:
        time = getattr(sentence, "time", "")
        time_ns = self._days(_time_of_day_ns(time)) if isinstance(time, datetime.time) else None
        # Without a time, as at a cold start, only a repeated sentence shows the next epoch.
        if time_ns == self._time_ns and (time_ns is not None or sentence.msgID not in self._epoch):
            return []
        readings = self.finish()
        if self._sent:
            self._recent.append(set(self._epoch))
        self._time_ns, self._epoch, self._began_ns = time_ns, {}, self.arrival_ns
        self._sent = self._has_heading = False
        return readings

    def finish(self) -> list[Reading]:
        """Return this epoch's fix, unless it has gone out already."""
        positions = [self._epoch[kind] for kind in _POSITIONS if kind in self._epoch]
        if self._sent or not positions:
            return []
        self._sent = True
        best, rmc = positions[0], self._epoch.get("RMC")
        if _quality(best) is Quality.NONE:  # GGA may speak of GPS alone
            best = self._epoch.get("GNS", best)
        quality, height, separation = _quality(best), _number(best, "alt"), _number(best, "sep")
        fix = Fix(
            quality,
            _number(best, "lat"),
            _number(best, "lon"),
            height + (0.0 if math.isnan(separation) else separation),
            self._std_enu(quality),
            hdop=_number(best, "HDOP"),
            velocity_enu=_velocity(rmc, self._epoch.get("VTG")),
            above_geoid=not math.isnan(height) and math.isnan(separation),
        )
        if fix.quality is Quality.NONE:  # its time and date may be the receiver's guess
            return [Reading(fix=fix)]
        self._learn_date(rmc, self._epoch.get("ZDA"))
        return [Reading(fix=fix, utc_ns=self._utc_ns(), arrival_ns=self._began_ns)]

    def _utc_ns(self) -> int | None:
        return None if self._time_ns is None else self._midnight_ns + self._time_ns

    def _learn_date(self, rmc: Any, zda: Any) -> None:
        date = getattr(rmc, "date", None)
        day = [_number(date or zda, name) for name in ("year", "month", "day")]
        if self._time_ns is not None and all(0 < part < 10_000 for part in day):
            midnight_ns = gnss.utc_from_calendar((*map(int, day), 0, 0, 0), 0)
            if midnight_ns:
                self._midnight_ns = midnight_ns - self._time_ns // gnss.DAY_NS * gnss.DAY_NS

    def _std_enu(self, quality: Quality) -> gnss.Vector:
        now_ns = self._time_ns or 0
        if "GST" in self._epoch:
            self._errors = now_ns, quality, self._epoch["GST"]
        if self._errors:
            then_ns, quality_then, gst = self._errors
            if quality_then is quality and 0 <= now_ns - then_ns <= _GST_LIFE_NS:
                return [_number(gst, name) for name in ("stdLong", "stdLat", "stdAlt")]
        return gnss.UNKNOWN


def _parse(frame: bytes) -> Any:
    pynmeagps = require("pynmeagps", "the nmea protocol")
    try:
        # Any talker will do, and the checksum has been tested.
        sentence = pynmeagps.NMEAReader.parse(b"$GN" + frame[3:-1] + b"\r\n", validate=0)
    except (pynmeagps.NMEAParseError, pynmeagps.NMEATypeError) as error:
        raise ValueError(error) from error
    if sentence is None:
        raise ValueError("unreadable sentence")
    return sentence


def _quality(sentence: Any) -> Quality:
    if sentence.msgID == "GGA":
        return _BY_GGA_QUALITY.get(getattr(sentence, "quality", 0), Quality.NONE)
    modes = getattr(sentence, "posMode", "")
    if sentence.msgID == "GNS":
        return next((_BY_MODE[mode] for mode in _BY_MODE if mode in modes), Quality.NONE)
    if getattr(sentence, "status", "") != "A":
        return Quality.NONE
    return _BY_MODE.get(modes, Quality.SINGLE)


def _velocity(rmc: Any, vtg: Any) -> gnss.Vector | None:
    """RMC comes first, because VTG has no time to tie it to an epoch."""
    for sentence, speed_name, course_name in ((rmc, "spd", "cog"), (vtg, "sogn", "cogt")):
        if getattr(sentence, "status", "") == "V" or getattr(sentence, "posMode", "") == "N":
            continue
        speed, course = _number(sentence, speed_name) * KNOT, _number(sentence, course_name)
        if not math.isnan(speed + course):
            return gnss.ground_velocity(speed, course)
        if speed < _AT_REST:
            return 0.0, 0.0, math.nan
    return None
