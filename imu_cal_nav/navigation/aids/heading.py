"""Yaw from a dual antenna, from the IMU's own orientation, or from the user's hint."""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import inverse, multiply, quat_at, rotate, wrapped
from imu_cal_nav.navigation.aids.antenna import attitude, mean_rate_n
from imu_cal_nav.navigation.inertial.kalman import add_to_row, begin, fuse, learn_white_noise
from imu_cal_nav.navigation.layout import ATTITUDE, IMU_ORIENTATION, Record

_STEEPEST = 0.1  # cos² of the pitch beyond which yaw means nothing


@kernel
def fuse_heading(nav: Record, cov: Floats, model: Record, measurement: Record) -> None:
    """Fuse a yaw of base_link, or an orientation of the IMU whose north is magnetic."""
    aid = measurement["aid"]
    begin(nav)
    if aid == IMU_ORIENTATION:
        turn = multiply(quat_at(measurement["value"], 0), inverse(quat_at(nav["quat_ns"], 0)))
        residual = 2 * math.atan2(turn[3], turn[0]) - nav["state"][model["at_declination"]]
        nav["jacobian"][0, ATTITUDE + 2] = nav["jacobian"][0, model["at_declination"]] = 1.0
    else:
        x, y, z = rotate(attitude(nav), (1.0, 0.0, 0.0))
        level = x * x + y * y
        if level < _STEEPEST:
            return
        residual = measurement["value"][0] - math.atan2(y, x)
        add_to_row(nav, 0, ATTITUDE, (-x * z / level, -y * z / level, 1.0))
    turned_since = mean_rate_n(nav)[2] * (nav["time"] - measurement["time"])
    nav["residual"][0] = wrapped(residual + turned_since)
    nav["variance"][0] = measurement["std"][0] ** 2 * nav["aids"][aid]["noise"][0]
    fuse(nav, cov, aid, model["gate"], 1.0)
    learn_white_noise(nav, aid, 0.02, 1.0, 25.0)
