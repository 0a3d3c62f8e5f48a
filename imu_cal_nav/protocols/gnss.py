"""What the GNSS protocols share: the fix, its errors by kind of solution, and time scales."""

import bisect
import calendar
import math
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S
from imu_cal_nav.geometry import wgs84

Vector = Any  # three floats; struct and slices give tuples of unstated length

UNKNOWN = (math.nan,) * 3
DAY_NS = 86_400 * NS_PER_S
WEEK_S = 604_800
GPS_EPOCH_NS = 315_964_800 * NS_PER_S  # 1980-01-06 in Unix time
# GPS time led UTC by 13 s from 1999, and by one more from each of these Unix times.
_LEAD_IN_1999_S = 13
_LEAPS_S = (1_136_073_600, 1_230_768_000, 1_341_100_800, 1_435_708_800, 1_483_228_800)
_LEAPS_BY_GPS_S = [at + _LEAD_IN_1999_S + count for count, at in enumerate(_LEAPS_S, 1)]
# A receiver that has not yet seen the sky counts from its epoch.
_PLAUSIBLE_NS = range(946_684_800 * NS_PER_S, 2**31 * NS_PER_S)  # 2000 to the end of ROS time


class Quality(Enum):
    """A kind of solution: its NavSatStatus, its 1σ in metres at HDOP 1, and a floor on its 1σ."""

    NONE = (-1, math.nan, 0.0)
    SINGLE = (0, 2.0, 0.0)
    DIFFERENTIAL = (1, 0.8, 0.0)
    RTK_FLOAT = (2, 0.4, 0.1)  # receivers claim centimetres for it, and are decimetres off
    RTK_FIXED = (2, 0.02, 0.0)

    def __init__(self, status: int, typical_std: float, least_std: float) -> None:
        self.status, self.typical_std, self.least_std = status, typical_std, least_std


# MAVLink's GPS_FIX_TYPE, as far as PX4's and ArduPilot's own messages agree with it.
BY_FIX_TYPE = {
    2: Quality.SINGLE,
    3: Quality.SINGLE,
    4: Quality.DIFFERENTIAL,
    5: Quality.RTK_FLOAT,
    6: Quality.RTK_FIXED,
}
TWO_DIMENSIONAL = 2  # a fix with no height, there and in the types of u-blox and VectorNav


@dataclass(slots=True)
class Fix:
    """One solution of a receiver. NaN means that it did not say."""

    quality: Quality
    lat_deg: float = math.nan
    lon_deg: float = math.nan
    alt: float = math.nan  # m above the ellipsoid, unless `above_geoid`
    std_enu: Vector = UNKNOWN  # m
    hdop: float = math.nan
    velocity_enu: Vector | None = None  # m/s
    velocity_std: float = math.nan  # m/s
    above_geoid: bool = False
    std_is_reported: bool = field(default=False, init=False)  # else it is typical of the quality

    def __post_init__(self) -> None:
        if not (abs(self.lat_deg) <= 90 and abs(self.lon_deg) <= 180):
            self.quality = Quality.NONE
        if self.quality is Quality.NONE:
            self.std_enu, self.velocity_enu = UNKNOWN, None
            return
        self.std_is_reported = 0 < self.std_enu[0] < 1e7
        typical = self.quality.typical_std * (self.hdop if 0 < self.hdop < 100 else 1.0)
        self.std_enu = tuple(
            max(std, self.quality.least_std) if 0 < std < 1e7 else typical * factor
            for std, factor in zip(self.std_enu, (1, 1, 2), strict=True)
        )
        if not 0 < self.velocity_std < 1e7:
            self.velocity_std = math.nan


def enu(ned: Vector) -> Vector:
    """Turn north, east, down into east, north, up."""
    return ned[1], ned[0], -ned[2]


def from_ecef(position: Vector, velocity: Vector) -> tuple[Vector, Vector]:
    """Turn an Earth-fixed solution into (lat°, lon°, height) and a velocity east, north, up."""
    with np.errstate(all="ignore"):  # a position that is not finite becomes no fix
        lat, lon, alt = wgs84.ecef_to_geodetic(np.array(position))
        velocity_enu = (wgs84.rot_ne(lat, lon) @ velocity).tolist()
    return (math.degrees(lat), math.degrees(lon), float(alt)), velocity_enu


def ground_velocity(speed: float, course_deg: float) -> Vector:
    """Return east and north from a course clockwise from north. Up is unknown."""
    course = math.radians(course_deg)
    return speed * math.sin(course), speed * math.cos(course), math.nan


def yaw_from_heading(heading_deg: float) -> float:
    """Turn degrees clockwise from north into radians counter-clockwise from east."""
    return math.remainder(math.radians(90 - heading_deg), math.tau)


def plausible(utc_ns: int) -> int | None:
    """Return a Unix time, or None if no receiver with a fix would give it."""
    return utc_ns if utc_ns in _PLAUSIBLE_NS else None


def gps_ns(week: int, seconds_of_week: float) -> int:
    """Return the time since the GPS epoch."""
    return week * WEEK_S * NS_PER_S + round(seconds_of_week * NS_PER_S)


def gps_lead_s(time_ns: int) -> int:
    """Return by how much GPS time leads UTC, at a GPS time that counts from 1970."""
    return _LEAD_IN_1999_S + bisect.bisect(_LEAPS_BY_GPS_S, time_ns // NS_PER_S)


def utc_from_gps(since_epoch_ns: int) -> int | None:
    """Return Unix time from GPS time."""
    time_ns = since_epoch_ns + GPS_EPOCH_NS
    return plausible(time_ns - gps_lead_s(time_ns) * NS_PER_S)


def time_of_day_ns(seconds_of_week: float) -> int:
    """Return the time since midnight UTC from a GPS time of week, by today's leap seconds."""
    return gps_ns(0, seconds_of_week - _LEAD_IN_1999_S - len(_LEAPS_S)) % DAY_NS


def utc_from_calendar(year_to_second: tuple[int, ...], nanosecond: int) -> int | None:
    """Return Unix time from year, month, day, hour, minute and second."""
    try:
        return plausible(calendar.timegm(year_to_second) * NS_PER_S + nanosecond)
    except ValueError:
        return None


def dated(utc_ns: int, near_ns: int) -> int:
    """Give a time of day the date that brings it nearest to another time. A dated one is kept."""
    if plausible(utc_ns):
        return utc_ns
    return utc_ns + (near_ns - utc_ns + DAY_NS // 2) // DAY_NS * DAY_NS
