"""u-blox's position, velocity and time solution, which Xsens passes on in its own byte order."""

import math
from typing import NamedTuple

from imu_cal_nav.protocols import gnss
from imu_cal_nav.protocols.gnss import Fix, Quality, Vector
from imu_cal_nav.protocols.readings import Reading, times

_DATE_AND_TIME_VALID = 0x03
_FIX_OK, _DIFFERENTIAL = 0x01, 0x02
_CARRIER_SHIFT = 6
_BY_CARRIER = {1: Quality.RTK_FLOAT, 2: Quality.RTK_FIXED}
FROM_SATELLITES = (2, 3, 4)  # the others are no fix, dead reckoning alone and time alone


class Pvt(NamedTuple):
    """The fields that matter, in the receiver's units."""

    year_to_second: tuple[int, ...]
    nanosecond: int
    validity: int
    fix_type: int
    flags: int
    lat_deg: float
    lon_deg: float
    height_mm: int
    horizontal_mm: int
    vertical_mm: int
    velocity_ned_mm: Vector
    velocity_std_mm: int

    def quality(self) -> Quality:
        """Return the kind of solution."""
        if self.fix_type not in FROM_SATELLITES or not self.flags & _FIX_OK:
            return Quality.NONE
        by_code = Quality.DIFFERENTIAL if self.flags & _DIFFERENTIAL else Quality.SINGLE
        return _BY_CARRIER.get(self.flags >> _CARRIER_SHIFT, by_code)

    def reading(self) -> Reading:
        """Return the fix in SI."""
        east, north, up = times(gnss.enu(self.velocity_ned_mm), 1e-3)
        flat = self.fix_type == gnss.TWO_DIMENSIONAL
        fix = Fix(
            self.quality(),
            self.lat_deg,
            self.lon_deg,
            math.nan if flat else self.height_mm / 1000,
            times((self.horizontal_mm, self.horizontal_mm, self.vertical_mm), 1e-3),
            velocity_enu=(east, north, math.nan if flat else up),
            velocity_std=self.velocity_std_mm / 1000,
        )
        if self.validity & _DATE_AND_TIME_VALID != _DATE_AND_TIME_VALID:
            return Reading(fix=fix)
        return Reading(fix=fix, utc_ns=gnss.utc_from_calendar(self.year_to_second, self.nanosecond))
