"""gps_msgs/GPSFix, which holds a fix and a velocity, for bags and for the fusion node alike."""

import numpy as np

from imu_cal_nav.core.arrays import stated
from imu_cal_nav.core.channels import Message
from imu_cal_nav.core.samples import Floats

GPS_FIX_TYPES = ("gps_msgs/msg/GPSFix", "gps_common/msg/GPSFix")  # the second is ROS 1's

# The fields err_* hold 95 % of a normal error: on one axis, and within a circle.
_SIGMAS_ON_A_LINE, _SIGMAS_IN_A_CIRCLE = 1.96, 2.448
_DGPS, _RTK_FIXED, _RTK_FLOAT, _WAAS = 18, 19, 20, 33
_AS_NAVSAT = {1: 1, 2: 2, _DGPS: 1, _WAAS: 1, _RTK_FIXED: 2, _RTK_FLOAT: 2}
_FASTEST = 1e4  # m/s; Septentrio marks what it lacks with -2e10


def _fix(fields: Floats, std: Floats) -> tuple[Floats, Floats]:
    status, covariance_type, spherical, level, vertical = fields[:, 3:].T
    codes = [_AS_NAVSAT.get(code, -1 if code < 0 else 0) for code in status.tolist()]
    # gpsd_client states the level error in `err` alone.
    level = stated(np.where(level > 0, level, spherical)) / _SIGMAS_IN_A_CIRCLE
    errors = np.column_stack([level, level, stated(vertical) / _SIGMAS_ON_A_LINE])
    has_covariance = (covariance_type[:, None] > 0) & np.isfinite(std)
    return np.column_stack([fields[:, :3], codes]), np.where(has_covariance, std, errors)


def _velocity(fields: Floats, _: Floats) -> tuple[Floats, Floats]:
    """A field that is exactly 0 is one that the driver never set, unless it states its error.

    err_track is not used: drivers fill it with the error of a heading or of a position.
    """
    status, track_deg, speed, climb, speed_error, climb_error = fields.T
    standing = (speed == 0) & (speed_error > 0)
    moving = (speed > 0) & (speed < _FASTEST) & (track_deg != 0) & (np.abs(track_deg) <= 360)
    track = np.radians(np.where(moving, track_deg, 0.0))  # clockwise from north
    speed = np.where((status >= 0) & (standing | moving), speed, np.nan)
    climbs = ((climb != 0) | (climb_error > 0)) & (np.abs(climb) < _FASTEST)
    enu = [speed * np.sin(track), speed * np.cos(track), np.where(climbs, climb, np.nan)]
    errors = np.column_stack([speed_error, speed_error, climb_error])
    return np.column_stack(enu), stated(errors) / _SIGMAS_ON_A_LINE


FIX = Message(
    "gps_msgs/GPSFix",
    (
        *("latitude", "longitude", "altitude", "status.status", "position_covariance_type"),
        *("err", "err_horz", "err_vert"),
    ),
    ("position_covariance.0", "position_covariance.4", "position_covariance.8"),
    _fix,
)
# Its east is NaN where the message has no velocity.
VELOCITY = Message(
    "gps_msgs/GPSFix",
    ("status.status", "track", "speed", "climb", "err_speed", "err_climb"),
    decode=_velocity,
)
