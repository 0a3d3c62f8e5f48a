"""A wheeled vehicle moves neither sideways nor up through its own floor.

Its direction of travel in base_link is estimated: two mounting angles, and how far each gives way
under load, as tyres slip in a bend and the body pitches under braking.
"""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import add, dot
from imu_cal_nav.navigation.aids.body_velocity import add_axle_slopes, axle_velocity_b, force_b
from imu_cal_nav.navigation.inertial.kalman import (
    begin,
    fuse,
    is_aided,
    learn_scatter,
    set_model_variance,
    unit,
)
from imu_cal_nav.navigation.layout import NO_SIDESLIP, TICK_S, Record

_LEAST_STD = 0.015  # m/s
_MISFIT_TICKS = 2.0
_CRAB, _CRAB_SPEED, _CRAB_S = 0.6, 0.4, 5.0  # tangent, m/s and s


@kernel
def fuse_no_sideslip(nav: Record, cov: Floats, model: Record) -> None:
    """Fuse zero lateral and vertical velocity."""
    velocity, force, state = axle_velocity_b(nav, model), force_b(nav), nav["state"]
    begin(nav)
    for row in range(2):
        angle, compliance = model["at_travel_axis"] + row, model["at_compliance"] + row
        load = force[1 - row]
        across = add(unit(1 + row), (-state[angle] - state[compliance] * load, 0.0, 0.0))
        nav["residual"][row] = -dot(across, velocity)
        set_model_variance(nav, model, NO_SIDESLIP, row, _LEAST_STD, _MISFIT_TICKS)
        add_axle_slopes(nav, model, row, across)
        nav["jacobian"][row, angle] = -velocity[0]
        nav["jacobian"][row, compliance] = -velocity[0] * load
    fuse(nav, cov, NO_SIDESLIP, model["gate"], 0.2)
    learn_scatter(nav, NO_SIDESLIP)
    # Travel far off the x axis means that the IMU faces another way. A fresh start tries them all.
    crabbing = abs(velocity[1]) > max(_CRAB * abs(velocity[0]), _CRAB_SPEED)
    nav["crabbing_s"] = nav["crabbing_s"] + TICK_S if crabbing and is_aided(nav) else 0.0
    if nav["crabbing_s"] > _CRAB_S and not model["mounting_known"] and nav["resets"] == 0:
        nav["doubt"] = math.inf
