"""A wing flies along its nose at a steady airspeed.

Sideslip and angle of attack are small, and follow the side force and the lift: each is a trim
angle plus a coefficient times force over airspeed squared. All are estimated with the wind.
"""

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import add, dot
from imu_cal_nav.navigation.aids.body_velocity import (
    add_velocity_slopes,
    force_b,
    rate_b,
    velocity_b,
)
from imu_cal_nav.navigation.inertial.kalman import (
    begin,
    fuse,
    learn_scatter,
    set_model_variance,
    unit,
)
from imu_cal_nav.navigation.layout import FIXED_WING, Record

_LEAST_STD = 1.0  # m/s
_GUST_TICKS = 20.0
_STALL_SPEED = 6.0  # m/s, below that of any wing
_STALL_ANGLE = 0.6  # tangent of the flow angle


@kernel
def fuse_fixed_wing(nav: Record, cov: Floats, model: Record) -> None:
    """Fuse sideslip, angle of attack and airspeed."""
    air, force, rate, state = velocity_b(nav, model), force_b(nav), rate_b(nav), nav["state"]
    if air[0] < _STALL_SPEED or abs(air[2]) > _STALL_ANGLE * air[0]:
        return
    begin(nav)
    for row in range(2):
        trim, gain, arm = (
            model["at_wing"] + row,
            model["at_wing"] + 2 + row,
            model["at_wing"] + 4 + row,
        )
        load, swing = force[1 + row] / air[0], rate[2 - row]
        across = add(unit(1 + row), (-state[trim], 0.0, 0.0))
        nav["residual"][row] = state[gain] * load + state[arm] * swing - dot(across, air)
        add_velocity_slopes(nav, model, row, add(across, (state[gain] * load / air[0], 0.0, 0.0)))
        slopes = nav["jacobian"][row]
        slopes[trim], slopes[gain], slopes[arm] = -air[0], -load, -swing
    nav["residual"][2] = state[model["at_airspeed"]] - air[0]
    add_velocity_slopes(nav, model, 2, unit(0))
    nav["jacobian"][2, model["at_airspeed"]] = -1.0
    for row in range(3):
        set_model_variance(nav, model, FIXED_WING, row, _LEAST_STD, _GUST_TICKS)
        nav["variance"][row] *= 1 + row  # the pilot works on lift and speed, but not on sideslip
    fuse(nav, cov, FIXED_WING, model["gate"], 0.0)
    learn_scatter(nav, FIXED_WING)
