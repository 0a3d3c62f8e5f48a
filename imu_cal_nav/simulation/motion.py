"""A motion, and the exact position, velocity, turn rate and specific force of any point on it.

The truth is a quintic spline in the Earth-fixed frame through the motion's poses. Everything else
is its analytic derivative, so it shares no equation with the navigation code that it tests.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry import wgs84

Origin = tuple[float, float, float]  # latitude and longitude in degrees, height in metres
Script = Callable[[Floats], Sequence[Any]]

DEFAULT_ORIGIN: Origin = (48.0, 11.0, 500.0)
MAX_LATITUDE_DEG = 89.0

_KNOT_S = 0.02
# A knot's pull on a quintic spline falls by 0.43 a knot, so with this margin the spline through
# a window equals the spline through the whole motion to rounding.
_MARGIN_KNOTS = 45
_EARTH_RATE_E = np.array([0.0, 0.0, wgs84.EARTH_RATE])


@dataclass(frozen=True)
class Motion:
    """The pose of base_link as smooth functions of an array of seconds.

    They are also called up to 4 s outside the duration. East and north are metres on a Mercator
    map that is true at the origin, so yaw is the true direction everywhere; up is height above
    the origin; attitude is against the local level.
    """

    duration_s: float
    position: Callable[[Floats], Floats]  # (n, 3) east, north, up
    attitude: Callable[[Floats], Rotation]  # b to n
    origin: Origin = DEFAULT_ORIGIN
    shaking: Callable[[Floats], Floats] = np.ones_like  # the share of the full vibration, 0 to 1
    name: str = "scripted"
    temperature: Callable[[Floats], Floats] | None = None  # °C; None: the IMU reports none

    def __post_init__(self) -> None:
        lat, lon, alt = self.origin
        if not (abs(lat) <= MAX_LATITUDE_DEG and abs(lon) <= 180 and -1e4 <= alt <= 1e5):
            raise InputError(
                f"the origin must be within ±{MAX_LATITUDE_DEG:g}° of latitude, ±180° of longitude"
                f" and −10 to 100 km of height, not {lat:g} {lon:g} {alt:g}"
            )


def scripted(
    duration_s: float,
    position: Script = lambda t: (0, 0, 0),
    rpy: Script = lambda t: (0, 0, 0),
    origin: Origin = DEFAULT_ORIGIN,
) -> Motion:
    """Make a motion from functions that return three arrays or numbers: metres, and radians."""

    def stacked(script: Script, t: Floats) -> Floats:
        return np.column_stack([np.broadcast_to(part, t.shape) for part in script(t)]).astype(float)

    return Motion(
        duration_s,
        lambda t: stacked(position, t),
        lambda t: Rotation.from_euler("xyz", stacked(rpy, t)),
        origin,
    )


def ease(t: Floats, start: float, end: float) -> Floats:
    """Rise from 0 before `start` to 1 after `end`, with three continuous derivatives."""
    x = np.clip((t - start) / (end - start), 0.0, 1.0)
    return x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3)


def ease_integral(t: Floats, start: float, end: float) -> Floats:
    """Return the integral of `ease`: the distance covered while speeding up to 1 m/s."""
    x = np.clip((t - start) / (end - start), 0.0, 1.0)
    return (end - start) * x**5 * (7 - 14 * x + 10 * x**2 - 2.5 * x**3) + np.maximum(t - end, 0.0)


@dataclass(frozen=True, eq=False)
class PointState:
    """The true state of one point of the vehicle at several times."""

    lat: Floats  # rad
    lon: Floats  # rad
    alt: Floats
    velocity_n: Floats
    rot_nb: Floats  # (n, 3, 3)
    rate_b: Floats  # against the stars, as a perfect gyro reads it
    force_b: Floats  # as a perfect accelerometer reads it


def point_state(motion: Motion, t: Floats, offset_b: Sequence[float] = (0, 0, 0)) -> PointState:
    """Follow the point at an offset from base_link. Memory grows with the span of `t`."""
    first, last = int(t.min() // _KNOT_S), int(t.max() // _KNOT_S)
    knots = np.arange(first - _MARGIN_KNOTS, last + _MARGIN_KNOTS + 2, dtype=float) * _KNOT_S
    lat, lon, alt = _from_map(motion.position(knots), motion.origin)
    rotation_eb = _level_to_earth(lat, lon) * motion.attitude(knots)
    ecef = wgs84.geodetic_to_ecef(lat, lon, alt) + rotation_eb.apply(np.array(offset_b, float))
    path = make_interp_spline(knots, ecef - ecef[0], k=5)
    turn = make_interp_spline(knots, _without_sign_jumps(rotation_eb.as_quat()), k=5)

    lat, lon, alt = wgs84.ecef_to_geodetic(path(t) + ecef[0])
    rot_ne = wgs84.rot_ne(lat, lon)
    quat_xyzw, velocity_e = turn(t), path(t, 1)
    rot_eb = Rotation.from_quat(quat_xyzw).as_matrix()
    gravity_e = -wgs84.normal_gravity(lat, alt)[:, None] * rot_ne[:, 2]
    force_e = path(t, 2) + 2 * np.cross(_EARTH_RATE_E, velocity_e) - gravity_e
    return PointState(
        lat,
        lon,
        alt,
        velocity_n=np.einsum("nij,nj->ni", rot_ne, velocity_e),
        rot_nb=rot_ne @ rot_eb,
        rate_b=_body_rate(quat_xyzw, turn(t, 1)) + _EARTH_RATE_E @ rot_eb,
        force_b=np.einsum("nji,nj->ni", rot_eb, force_e),
    )


def _from_map(position: Floats, origin: Origin) -> tuple[Floats, Floats, Floats]:
    """Invert the Mercator projection."""
    lat0, lon0 = np.radians(origin[:2])
    radius = (wgs84.radii(lat0)[1] + origin[2]) * np.cos(lat0)
    eccentricity = np.sqrt(wgs84.ECCENTRICITY_SQUARED)

    def flattening_term(lat: Floats) -> Floats:
        return eccentricity * np.arctanh(eccentricity * np.sin(lat))

    isometric = np.arcsinh(np.tan(lat0)) - flattening_term(lat0) + position[:, 1] / radius
    lat = np.full(len(position), lat0)
    for _ in range(6):  # each round gains a factor of e²
        lat = np.arctan(np.sinh(isometric + flattening_term(lat)))
    return lat, lon0 + position[:, 0] / radius, origin[2] + position[:, 2]


def _level_to_earth(lat: Floats, lon: Floats) -> Rotation:
    about_east = Rotation.from_rotvec(np.outer(np.pi / 2 - lat, (1, 0, 0)))
    return Rotation.from_rotvec(np.outer(np.pi / 2 + lon, (0, 0, 1))) * about_east


def _without_sign_jumps(quats: Floats) -> Floats:
    flips = np.where(np.sum(quats[1:] * quats[:-1], axis=1) < 0, -1.0, 1.0)
    return quats * np.cumprod(np.append(1.0, flips))[:, None]


def _body_rate(quat_xyzw: Floats, derivative: Floats) -> Floats:
    """Return 2·q⁻¹·q̇, which holds for a quaternion of any length."""
    vector, scalar = quat_xyzw[:, :3], quat_xyzw[:, 3:]
    product = scalar * derivative[:, :3] - derivative[:, 3:] * vector
    product -= np.cross(vector, derivative[:, :3])
    return 2 * product / np.sum(quat_xyzw**2, axis=1, keepdims=True)
