"""GNSS velocity at the antenna, with a delay of its own and a noise learnt on the way."""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import cross, inverse, norm, rotate, vector_at
from imu_cal_nav.navigation.aids.antenna import attitude, look_back, mean_rate_n
from imu_cal_nav.navigation.inertial.kalman import (
    add_to_row,
    begin,
    fuse,
    learn_white_noise,
    rejected_for,
    unit,
)
from imu_cal_nav.navigation.layout import ATTITUDE, GNSS_VELOCITY, VELOCITY, Record

_PATIENCE_S = 1.5  # of rejections, before a filter that has proved nothing starts afresh
_SMOOTHING_S = 0.05
_REVEALING_ACCEL = 0.3  # m/s²: less is mostly noise, and would teach a false delay


@kernel
def fuse_gnss_velocity(nav: Record, cov: Floats, model: Record, measurement: Record) -> None:
    """Fuse the components that the receiver gave."""
    state, at_delay = nav["state"], model["at_delay"]
    age = nav["time"] - measurement["time"] + state[at_delay] + state[at_delay + 1]
    _, change, accel = look_back(nav, model, age)
    quat_bn, rate = inverse(attitude(nav)), mean_rate_n(nav)
    # Receivers smooth their velocity, which costs more the harder the vehicle accelerates.
    smoothing_variance = (_SMOOTHING_S * norm(accel)) ** 2
    revealing = (
        norm(vector_at(nav["smooth_accel_n"], 0)) > _REVEALING_ACCEL + 2 * nav["accel_noise"]
    )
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
        if revealing and nav["aligned"]:
            slopes[at_delay] = slopes[at_delay + 1] = -accel[axis]
        elif at_delay < len(cov):
            both = cov[at_delay, at_delay] + 2 * cov[at_delay, at_delay + 1]
            nav["variance"][axis] += (both + cov[at_delay + 1, at_delay + 1]) * accel[axis] ** 2
        nav["slack"] = max(nav["slack"], measurement["std"][axis] ** 2)
        add_to_row(nav, axis, ATTITUDE, cross(change, along))
        add_to_row(nav, axis, model["at_lever_arm"], rotate(quat_bn, cross(along, rate)))
    patience = 0.0 if nav["calm"] else _PATIENCE_S
    if fuse(nav, cov, GNSS_VELOCITY, model["gate"], 1.0):
        learn_white_noise(nav, GNSS_VELOCITY, 0.05, 0.04, 100.0)
    elif rejected_for(nav, GNSS_VELOCITY) > patience and not nav["proven"]:
        nav["doubt"] = math.inf
