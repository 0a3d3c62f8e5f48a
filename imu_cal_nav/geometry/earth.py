"""The Earth's shape, gravity and rotation at one point, for use inside kernels."""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.geometry import wgs84
from imu_cal_nav.geometry.rotations import Vector

radii = subkernel(wgs84.radii)
normal_gravity = subkernel(wgs84.normal_gravity)


@subkernel
def earth_rate_n(lat: float) -> Vector:
    """Return the Earth's rotation in east, north, up."""
    return 0.0, wgs84.EARTH_RATE * math.cos(lat), wgs84.EARTH_RATE * math.sin(lat)


@subkernel
def moved(point: Vector, step_n: Vector) -> Vector:
    """Return (lat, lon, alt) after a short step east, north and up in metres."""
    lat, lon, alt = point
    meridian, prime_vertical = radii(lat)
    lon += step_n[0] / ((prime_vertical + alt) * math.cos(lat))
    if abs(lon) > math.pi:
        lon = (lon + math.pi) % (2 * math.pi) - math.pi
    return lat + step_n[1] / (meridian + alt), lon, alt + step_n[2]


@subkernel
def step_between(start: Vector, end: Vector) -> Vector:
    """Invert `moved`: return the metres east, north and up from one nearby point to another."""
    lat, lon, alt = start
    meridian, prime_vertical = radii(lat)
    east = end[1] - lon
    if abs(east) > math.pi:
        east = (east + math.pi) % (2 * math.pi) - math.pi
    return (
        east * (prime_vertical + alt) * math.cos(lat),
        (end[0] - lat) * (meridian + alt),
        end[2] - alt,
    )
