"""Where the map lies in a UTM grid.

Grid metres differ from true ones by up to 0.1 %, which no rigid transform can carry. So the two
frames are tied together at one point, where the grid's north is taken too.
"""

import math
import re
from typing import NamedTuple

from imu_cal_nav.core.errors import InputError, require
from imu_cal_nav.geometry.rotations import Vector
from imu_cal_nav.navigation.frames.map_frame import Datum

_ZONES, _ZONE_DEG = 60, 6
_SOUTHMOST_DEG, _NORTHMOST_DEG = -80, 84
_EPSG_NORTH, _EPSG_SOUTH = 32600, 32700  # plus the zone's number


class Zone(NamedTuple):
    """A UTM zone, written as 32N or 56S: the letter is the hemisphere."""

    number: int
    south: bool

    def __str__(self) -> str:
        return f"{self.number}{'S' if self.south else 'N'}"

    @classmethod
    def parse(cls, text: str) -> "Zone":
        """Invert `str`."""
        match = re.fullmatch(r"([0-9]{1,2})([NS])", text.upper())
        if not match or not 1 <= int(match[1]) <= _ZONES:
            raise InputError(f"utm_zone must be 1 to 60 and then N or S, as in 32N, not {text!r}")
        return cls(int(match[1]), match[2] == "S")

    @classmethod
    def at(cls, lat_deg: float, lon_deg: float) -> "Zone":
        """Return the standard zone, with the wider ones of Norway and Svalbard."""
        if not _SOUTHMOST_DEG <= lat_deg < _NORTHMOST_DEG:
            raise InputError(f"UTM has no zone at latitude {lat_deg:.1f}°: set utm_zone")
        number = int((lon_deg + 180) % 360 // _ZONE_DEG) + 1
        if 56 <= lat_deg < 64 and 3 <= lon_deg < 6:
            number = 32
        elif lat_deg >= 72 and 0 <= lon_deg < 42:
            number = 31 + 2 * int((lon_deg + 3) // (2 * _ZONE_DEG))
        return cls(number, lat_deg < 0)


class UtmGrid:
    """The grid of one zone."""

    def __init__(self, zone: Zone) -> None:
        self.zone = zone
        code = (_EPSG_SOUTH if zone.south else _EPSG_NORTH) + zone.number
        self._projection = require("pyproj", "The utm frame").Proj(f"EPSG:{code}")

    def map_pose(self, datum: Datum, x: float, y: float) -> tuple[Vector, float]:
        """Return the map's origin and yaw in the grid that are exact at this point of the map."""
        lat, lon, _ = datum.to_geodetic(x, y, 0.0)
        easting, northing = self._projection(lon, lat)
        if not math.isfinite(easting + northing):
            raise InputError(f"longitude {lon:.1f}° is too far from zone {self.zone}: set utm_zone")
        # The convergence is the bearing of grid north, so it is also true east's yaw in the grid.
        convergence = self._projection.get_factors(lon, lat).meridian_convergence
        yaw = math.radians(convergence) - datum.east_yaw(lat, lon)
        cos, sin = math.cos(yaw), math.sin(yaw)
        return (easting - cos * x + sin * y, northing - sin * x - cos * y, datum.alt), yaw
