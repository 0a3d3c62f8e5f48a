"""Rotor drag: across its thrust axis a multirotor feels only the air that it moves through.

So the accelerometers measure airspeed. Estimated with the wind: a linear coefficient for each
axis, a quadratic one for the body, and two offsets for a thrust axis tilted against the IMU.
"""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import add, inverse, norm, quat_at, rotate, scaled
from imu_cal_nav.navigation.aids.body_velocity import add_velocity_slopes, force_b, velocity_b
from imu_cal_nav.navigation.inertial.kalman import (
    add_to_row,
    begin,
    fuse,
    learn_scatter,
    set_model_variance,
    unit,
)
from imu_cal_nav.navigation.layout import ACCEL_BIAS, ROTOR_DRAG, Record

_HOVER_THRUST = 9.8  # m/s²
_LEAST_STD = 0.5  # m/s²
_GUST_TICKS = 30.0


@kernel
def fuse_rotor_drag(nav: Record, cov: Floats, model: Record) -> None:
    """Fuse the two horizontal specific forces."""
    air, force, state, at = velocity_b(nav, model), force_b(nav), nav["state"], model["at_drag"]
    thrust, airspeed = force[2] / _HOVER_THRUST, max(norm(air), 1e-3)
    if thrust < 0.3:  # falling, or thrown
        return
    rotor_speed = math.sqrt(thrust)
    begin(nav)
    for row in range(2):
        along = unit(row)
        drag = state[at + row] * rotor_speed + state[at + 2] * airspeed
        nav["residual"][row] = force[row] + drag * air[row] - state[at + 3 + row] * thrust
        set_model_variance(nav, model, ROTOR_DRAG, row, _LEAST_STD, _GUST_TICKS)
        slope = add(scaled(along, -drag), scaled(air, -state[at + 2] * air[row] / airspeed))
        add_velocity_slopes(nav, model, row, slope)
        add_to_row(nav, row, ACCEL_BIAS, rotate(inverse(quat_at(nav["quat_bs"], 0)), along))
        slopes = nav["jacobian"][row]
        slopes[at + row], slopes[at + 2] = -rotor_speed * air[row], -airspeed * air[row]
        slopes[at + 3 + row] = thrust
    fuse(nav, cov, ROTOR_DRAG, model["gate"], 0.0)
    learn_scatter(nav, ROTOR_DRAG)
