"""The magnetic field on three axes, with the Earth's field and the hard-iron offset estimated."""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import (
    cross,
    dot,
    norm,
    quat_at,
    rotate,
    scaled,
    subtract,
    vector_at,
)
from imu_cal_nav.navigation.aids.antenna import mean_rate_n
from imu_cal_nav.navigation.inertial.kalman import add_to_row, begin, fuse, learn_white_noise, unit
from imu_cal_nav.navigation.layout import ATTITUDE, MAGNETOMETER, Record


@kernel
def fuse_magnetometer(nav: Record, cov: Floats, model: Record, measurement: Record) -> None:
    """Fuse one reading, in units of the Earth's typical field."""
    state, at, quat_ns = nav["state"], model["at_magnetic"], quat_at(nav["quat_ns"], 0)
    status, reading = nav["aids"][MAGNETOMETER], vector_at(measurement["value"], 0)
    if status["fused"] == 0:
        east, north, up = rotate(quat_ns, reading)
        state[at], state[at + 1] = norm((east, north, 0.0)), up
    declination = state[model["at_declination"]]
    north_n = math.sin(declination), math.cos(declination), 0.0
    field_n = state[at] * north_n[0], state[at] * north_n[1], state[at + 1]
    turned_since = scaled(mean_rate_n(nav), nav["time"] - measurement["time"])
    begin(nav)
    for axis in range(3):
        along = rotate(quat_ns, unit(axis))
        along = subtract(along, cross(turned_since, along))
        nav["residual"][axis] = reading[axis] - dot(along, field_n) - state[at + 2 + axis]
        nav["variance"][axis] = measurement["std"][axis] ** 2 * status["noise"][axis]
        twist = cross(along, field_n)
        add_to_row(nav, axis, ATTITUDE, twist)
        slopes = nav["jacobian"][axis]
        slopes[at], slopes[at + 1], slopes[at + 2 + axis] = dot(along, north_n), along[2], 1.0
        slopes[model["at_declination"]] = twist[2]
    fuse(nav, cov, MAGNETOMETER, model["gate"], 1.0)
    learn_white_noise(nav, MAGNETOMETER, 0.02, 1.0, 25.0)
