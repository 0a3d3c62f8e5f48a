"""The WGS-84 ellipsoid and its normal gravity (NIMA TR8350.2), without compiled code.

Angles are radians. Functions take numbers or arrays. geometry/earth.py compiles the per-sample
ones (see core.jit).
"""

from typing import Any

import numpy as np

from imu_cal_nav.core.samples import Floats

SEMI_MAJOR_AXIS = 6378137.0  # m
FLATTENING = 1 / 298.257223563
ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)
EARTH_RATE = 7.292115e-5  # rad/s
STANDARD_GRAVITY = 9.80665  # m/s², the unit "g"

_EQUATOR_GRAVITY = 9.7803253359  # m/s²
_SOMIGLIANA_K = 0.00193185265241
_CENTRIFUGAL_RATIO = 0.00344978650684  # ω²a²b / GM


def radii(lat: Any) -> tuple[Any, Any]:
    """Return the meridian (north-south) and prime vertical (east-west) radii of curvature."""
    w_squared = 1 - ECCENTRICITY_SQUARED * np.sin(lat) ** 2
    prime_vertical = SEMI_MAJOR_AXIS / np.sqrt(w_squared)
    return prime_vertical * (1 - ECCENTRICITY_SQUARED) / w_squared, prime_vertical


def normal_gravity(lat: Any, alt: Any) -> Any:
    """Return the magnitude of normal gravity, centrifugal part included, in m/s²."""
    sin_squared = np.sin(lat) ** 2
    surface = _EQUATOR_GRAVITY * (1 + _SOMIGLIANA_K * sin_squared)
    surface = surface / np.sqrt(1 - ECCENTRICITY_SQUARED * sin_squared)
    height = alt / SEMI_MAJOR_AXIS
    slope = 2 * (1 + FLATTENING + _CENTRIFUGAL_RATIO - 2 * FLATTENING * sin_squared)
    return surface * (1 - slope * height + 3 * height * height)


def geodetic_to_ecef(lat: Any, lon: Any, alt: Any) -> Floats:
    """Return Earth-fixed coordinates, shape (..., 3)."""
    prime_vertical = radii(lat)[1]
    axial = (prime_vertical + alt) * np.cos(lat)
    z = (prime_vertical * (1 - ECCENTRICITY_SQUARED) + alt) * np.sin(lat)
    return np.stack(np.broadcast_arrays(axial * np.cos(lon), axial * np.sin(lon), z), axis=-1)


def ecef_to_geodetic(ecef: Floats) -> tuple[Any, Any, Any]:
    """Return latitude, longitude and height; exact to rounding anywhere near the Earth."""
    x, y, z = ecef[..., 0], ecef[..., 1], ecef[..., 2]
    axial = np.hypot(x, y)
    lat = np.arctan2(z, axial * (1 - ECCENTRICITY_SQUARED))
    for _ in range(6):  # each round gains a factor of e², about 150
        lat = np.arctan2(z + ECCENTRICITY_SQUARED * radii(lat)[1] * np.sin(lat), axial)
    alt = axial * np.cos(lat) + z * np.sin(lat) - SEMI_MAJOR_AXIS**2 / radii(lat)[1]
    return lat, np.arctan2(y, x), alt


def rot_ne(lat: Any, lon: Any) -> Floats:
    """Return the rotation from Earth-fixed axes to east, north, up, shape (..., 3, 3)."""
    lat, lon = np.broadcast_arrays(lat, lon)
    sin_lat, cos_lat, sin_lon, cos_lon = np.sin(lat), np.cos(lat), np.sin(lon), np.cos(lon)
    east = np.stack([-sin_lon, cos_lon, np.zeros_like(sin_lon)], axis=-1)
    north = np.stack([-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat], axis=-1)
    up = np.stack([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat], axis=-1)
    return np.stack([east, north, up], axis=-2)


def geodetic_to_enu(point: tuple[Any, Any, Any], origin: tuple[Any, Any, Any]) -> Floats:
    """Return (lat, lon, alt) points in the tangent frame of one origin, or of one origin each."""
    offset = geodetic_to_ecef(*point) - geodetic_to_ecef(*origin)
    return np.einsum("...ij,...j->...i", rot_ne(origin[0], origin[1]), offset)


def enu_to_geodetic(enu: Floats, origin: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
    """Invert `geodetic_to_enu`."""
    offset = np.einsum("...ji,...j->...i", rot_ne(origin[0], origin[1]), enu)
    return ecef_to_geodetic(geodetic_to_ecef(*origin) + offset)
