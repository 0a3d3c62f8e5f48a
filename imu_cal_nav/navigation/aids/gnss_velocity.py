"""GNSS velocity at the antenna, with a delay of its own and a noise learnt on the way."""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import cross, inverse, norm, rotate
from imu_cal_nav.navigation.aids.antenna import attitude, look_back, mean_rate_n
from imu_cal_nav.navigation.kalman import add_to_row, begin, fuse, learn_white_noise, unit
from imu_cal_nav.navigation.layout import ATTITUDE, GNSS_VELOCITY, VELOCITY, Record


@kernel
def fuse_gnss_velocity(nav: Record, cov: Floats, model: Record, measurement: Record) -> None:
    """Fuse the components that the receiver gave."""
    state, at_delay = nav["state"], model["at_delay"]
    age = nav["time"] - measurement["time"] + state[at_delay] + state[at_delay + 1]
    _, change, accel = look_back(nav, model, age)
    quat_bn, rate = inverse(attitude(nav)), mean_rate_n(nav)
    # Receivers smooth their velocity, which costs more the harder the vehicle accelerates.
    smoothing_variance = (model["k"][12] * norm(accel)) ** 2
    begin(nav)
    for axis in range(3):
        if math.isnan(measurement["value"][axis]):
            continue
        along = unit(axis)
        nav["residual"][axis] = measurement["value"][axis] - nav["velocity_n"][axis] - change[axis]
        stated = measurement["std"][axis] ** 2 * nav["aids"][GNSS_VELOCITY]["noise"][axis]
        nav["variance"][axis] = stated + smoothing_variance
        slopes = nav["jacobian"][axis]
        slopes[VELOCITY + axis] = 1.0
        if norm(accel) > 0.3 and nav["aligned"]:
            slopes[at_delay] = slopes[at_delay + 1] = -accel[axis]
        add_to_row(nav, axis, ATTITUDE, cross(change, along))
        add_to_row(nav, axis, model["at_lever_arm"], rotate(quat_bn, cross(along, rate)))
    fuse(nav, cov, GNSS_VELOCITY, model["gate"], 1.0)
    learn_white_noise(nav, GNSS_VELOCITY, model["k"][3], model["k"][16], 100.0)
