"""NMEA 0183: the sentences of one epoch become one fix. pynmeagps reads the fields."""

import datetime
import math
import re
from collections import deque
from typing import Any

from imu_cal_nav.core.errors import require
from imu_cal_nav.core.samples import NS_PER_S
from imu_cal_nav.protocols import gnss
from imu_cal_nav.protocols.framing import Protocol, exclusive_or, measure_sentence
from imu_cal_nav.protocols.gnss import Fix, Quality
from imu_cal_nav.protocols.readings import Reading, Unwrapper
from imu_cal_nav.protocols.settings import DeviceSettings

_USED = (b"GGA", b"RMC", b"GST", b"VTG", b"HDT", b"ZDA")
_KNOT = 1852 / 3600  # m/s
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
_BY_RMC_MODE = {
    "D": Quality.DIFFERENTIAL,
    "F": Quality.RTK_FLOAT,
    "R": Quality.RTK_FIXED,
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

    def __init__(self, settings: DeviceSettings) -> None:
        super().__init__(settings)
        self._days = Unwrapper(gnss.DAY_NS)
        self._time_ns: int | None = None  # of this epoch, from midnight of the first day
        self._midnight_ns = 0  # of that day, once a sentence has given the date
        self._epoch: dict[str, Any] = {}
        self._sent = self._has_heading = False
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
        if sentence.msgID == "HDT":
            return self._heading(_number(sentence, "headingT"))
        readings = [] if sentence.msgID == "VTG" else self._move_to_epoch_of(sentence)
        self._epoch[sentence.msgID] = sentence
        if self._recent and set.intersection(*self._recent) <= self._epoch.keys():
            readings += self.finish()
        return readings

    def _heading(self, degrees: float) -> list[Reading]:
        """HDT has no time. The first in an epoch takes the epoch's."""
        if math.isnan(degrees):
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
        if self._sent or not self._epoch.keys() & {"GGA", "RMC"}:
            return []
        self._sent = True
        gga, rmc = self._epoch.get("GGA"), self._epoch.get("RMC")
        quality = _quality(gga, rmc)
        separation = _number(gga, "sep")
        fix = Fix(
            quality,
            _number(gga or rmc, "lat"),
            _number(gga or rmc, "lon"),
            _number(gga, "alt") + (0.0 if math.isnan(separation) else separation),
            self._std_enu(quality),
            hdop=_number(gga, "HDOP"),
            velocity_enu=_velocity(rmc, self._epoch.get("VTG")),
            above_geoid=gga is not None and math.isnan(separation),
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


def _quality(gga: Any, rmc: Any) -> Quality:
    if gga:
        return _BY_GGA_QUALITY.get(getattr(gga, "quality", 0), Quality.NONE)
    if getattr(rmc, "status", "") != "A":
        return Quality.NONE
    return _BY_RMC_MODE.get(getattr(rmc, "posMode", ""), Quality.SINGLE)


def _velocity(rmc: Any, vtg: Any) -> gnss.Vector | None:
    """RMC comes first, because VTG has no time to tie it to an epoch."""
    for sentence, speed_name, course_name in ((rmc, "spd", "cog"), (vtg, "sogn", "cogt")):
        if getattr(sentence, "status", "") == "V" or getattr(sentence, "posMode", "") == "N":
            continue
        speed, course = _number(sentence, speed_name) * _KNOT, _number(sentence, course_name)
        if not math.isnan(speed + course):
            return gnss.ground_velocity(speed, course)
        if speed < _AT_REST:
            return 0.0, 0.0, math.nan
    return None
