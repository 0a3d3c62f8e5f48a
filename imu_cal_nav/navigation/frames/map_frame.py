"""The map frame: metres from a datum, level everywhere.

A point is lowered to the datum's height and projected onto the tangent plane there, so near the
datum x and y are plain east-north-up coordinates. z is the height above the datum's, which keeps
level ground flat and a level vehicle level at any distance. There are no zones and no seams.
"""

import math
from typing import NamedTuple

import numpy as np

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.geometry import wgs84
from imu_cal_nav.geometry.earth import radii
from imu_cal_nav.geometry.rotations import Vector

Origin = tuple[float, float, float, float]


class Datum(NamedTuple):
    """The origin of the map frame, and the yaw of its x axis from east in radians."""

    lat_deg: float
    lon_deg: float
    alt: float
    yaw: float = 0.0

    def is_valid(self) -> bool:
        """Say whether this is a place on the Earth."""
        near = abs(self.lat_deg) <= 90 and abs(self.lon_deg) <= 360 and abs(self.alt) < 1e6
        return near and math.isfinite(self.yaw)

    def to_map(self, lat_deg: float, lon_deg: float, alt: float) -> Vector:
        """Return a point's x, y and z."""
        return self._projected(lat_deg, lon_deg, alt)[0]

    def east_yaw(self, lat_deg: float, lon_deg: float) -> float:
        """Return the yaw in the map of true east at a point."""
        return self._projected(lat_deg, lon_deg, self.alt)[1]

    def distance_to(self, lat_deg: float, lon_deg: float) -> float:
        """Return the length of the straight line to a point."""
        lat, lon = np.radians([[self.lat_deg, lat_deg], [self.lon_deg, lon_deg]])
        return math.dist(*wgs84.geodetic_to_ecef(lat, lon, self.alt))

    def to_geodetic(self, x: float, y: float, z: float) -> Vector:
        """Invert `to_map`. A point beyond the Earth's rim is NaN."""
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        origin = math.radians(self.lat_deg), math.radians(self.lon_deg), self.alt
        enu = np.array([cos * x - sin * y, sin * x + cos * y, 0.0])
        datum_up = wgs84.rot_ne(*origin[:2])[2]
        for _ in range(20 if math.hypot(x, y) < wgs84.SEMI_MAJOR_AXIS else 0):
            lat, lon, alt = wgs84.enu_to_geodetic(enu, origin)
            if abs(alt - self.alt) < 1e-6:
                return math.degrees(lat), math.degrees(lon), self.alt + z
            enu[2] -= (alt - self.alt) / (wgs84.rot_ne(lat, lon)[2] @ datum_up)
        return math.nan, math.nan, math.nan

    def _projected(self, lat_deg: float, lon_deg: float, alt: float) -> tuple[Vector, float]:
        origin = float(self.lat_deg), float(self.lon_deg), float(self.alt), float(self.yaw)
        return project(origin, (float(lat_deg), float(lon_deg), float(alt)))


# Where a map is put that nothing ties to the Earth. Only gravity and the Earth's rate depend on it.
NOMINAL_DATUM = Datum(45.0, 0.0, 0.0)


@subkernel
def _in_meridian(lat: float, alt: float) -> tuple[float, float]:
    """Return the distances from the Earth's axis and from the equator's plane."""
    prime_vertical = radii(lat)[1]
    polar = prime_vertical * (1 - wgs84.ECCENTRICITY_SQUARED)
    return (prime_vertical + alt) * math.cos(lat), (polar + alt) * math.sin(lat)


@subkernel
def project(datum: Origin, point: Vector) -> tuple[Vector, float]:
    """Return a point (degrees, degrees, m) in the map, and the yaw there of east in the map."""
    datum_lat, lon = math.radians(datum[0]), math.radians(point[1] - datum[1])
    datum_axial, datum_polar = _in_meridian(datum_lat, datum[2])
    axial, polar = _in_meridian(math.radians(point[0]), datum[2])
    east = axial * math.sin(lon)
    north = math.cos(datum_lat) * (polar - datum_polar)
    north -= math.sin(datum_lat) * (axial * math.cos(lon) - datum_axial)
    convergence = math.atan2(math.sin(datum_lat) * math.sin(lon), math.cos(lon))
    cos, sin = math.cos(datum[3]), math.sin(datum[3])
    position = cos * east + sin * north, cos * north - sin * east, point[2] - datum[2]
    return position, convergence - datum[3]
