"""PX4's own ROS 2 messages as readings, in forward-left-up axes.

Their layouts change with each release, so fields are taken by name.
"""

import math
from collections.abc import Callable
from typing import Any

from imu_cal_nav.core.samples import NS_PER_S
from imu_cal_nav.core.units import GAUSS
from imu_cal_nav.protocols import gnss
from imu_cal_nav.protocols.gnss import Fix, Quality, Vector
from imu_cal_nav.protocols.readings import Reading, times

ACCEL_IS_INVALID = 2**31 - 1  # as accelerometer_timestamp_relative


def _clock_ns(message: Any) -> int:
    """Return the time of measurement where the message has it, else that of publication."""
    published = message.timestamp * 1000
    sampled = getattr(message, "timestamp_sample", 0) * 1000
    return int(sampled if sampled and abs(published - sampled) < NS_PER_S else published)


def _forward_left_up(forward_right_down: Any) -> Vector:
    forward, right, down = map(float, forward_right_down)
    return forward, -right, -down


def _sample(message: Any) -> Reading:
    reading = Reading(_forward_left_up(message.gyro_rad), clock_ns=_clock_ns(message))
    if message.accelerometer_timestamp_relative != ACCEL_IS_INVALID:
        reading.accel = _forward_left_up(message.accelerometer_m_s2)
    return reading


def _fix(message: Any) -> Reading:
    if hasattr(message, "latitude_deg"):
        lat, lon = message.latitude_deg, message.longitude_deg
        ellipsoidal, above_sea = message.altitude_ellipsoid_m, message.altitude_msl_m
    else:  # up to 1.14
        lat, lon = message.lat / 1e7, message.lon / 1e7
        ellipsoidal, above_sea = message.alt_ellipsoid / 1000, message.alt / 1000
    ned = message.vel_n_m_s, message.vel_e_m_s, message.vel_d_m_s
    flat = message.fix_type == gnss.TWO_DIMENSIONAL
    fix = Fix(
        gnss.BY_FIX_TYPE.get(message.fix_type, Quality.NONE),  # 8 is extrapolated, which is no fix
        lat,
        lon,
        math.nan if flat else ellipsoidal or above_sea,
        (message.eph, message.eph, message.epv),
        hdop=message.hdop,
        velocity_enu=gnss.enu(ned) if message.vel_ned_valid else None,
        velocity_std=message.s_variance_m_s,  # in m/s, despite its name
        above_geoid=not (flat or ellipsoidal),
    )
    reading = Reading(fix=fix, clock_ns=_clock_ns(message))
    if message.heading and math.isfinite(message.heading):  # simulators leave it at zero
        reading.heading = gnss.yaw_from_heading(math.degrees(message.heading))
    return reading


def _field(message: Any) -> Reading:
    field = times(_forward_left_up(message.magnetometer_ga), GAUSS)
    return Reading(magnetic_field=field, clock_ns=_clock_ns(message))


def _pressure(message: Any) -> Reading:
    return Reading(pressure=float(message.baro_pressure_pa), clock_ns=_clock_ns(message))


# By topic: its type in px4_msgs, and how to read it.
TOPICS: dict[str, tuple[str, Callable[[Any], Reading]]] = {
    "sensor_combined": ("SensorCombined", _sample),
    "vehicle_gps_position": ("SensorGps", _fix),
    "vehicle_magnetometer": ("VehicleMagnetometer", _field),
    "vehicle_air_data": ("VehicleAirData", _pressure),
}
