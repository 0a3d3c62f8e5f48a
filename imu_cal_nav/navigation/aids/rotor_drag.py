"""Rotor drag: across its thrust axis a multirotor feels only the air that it moves through.

So the accelerometers measure airspeed. Estimated with the wind: a linear coefficient for each
axis, a quadratic one for the body, and two offsets for a thrust axis tilted against the IMU.
"""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.geometry.rotations import (
    add,
    norm,
    rotate,
    scaled,
)
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.navigation.aids.air import (
    GUST_TICKS,
    PATIENCE_S,
    add_wind_states,
    is_flying,
    wind_estimate,
)
from imu_cal_nav.navigation.aids.declaration import (
    Aid,
    Given,
    Noise,
    Setup,
)
from imu_cal_nav.navigation.inertial.kalman import unit
from imu_cal_nav.navigation.inertial.kinematics import (
    add_force_slopes,
    add_velocity_slopes,
    force_b,
    mean_attitude,
    velocity_b,
)
from imu_cal_nav.navigation.records import Record, record_type

_CLEARANCE = 2.5  # m
_LEAST_THRUST = 0.3  # of hover: less is falling, or thrown
_LEAST_AIRSPEED = 1e-3  # m/s
_LEAST_STD = 0.5  # m/s²
_LINEAR, _LINEAR_STD, _QUADRATIC_STD, _OFFSET_STD = 0.25, 0.15, 0.02, 0.4  # 1/s, 1/m and m/s²
_WALK = 1e-3


def _configure(setup: Setup) -> None:
    add_wind_states(setup)
    setup.own["at_linear"] = setup.add_states([_LINEAR_STD] * 2, walk=_WALK, start=_LINEAR)
    setup.own["at_quadratic"] = setup.add_states([_QUADRATIC_STD])
    setup.own["at_offset"] = setup.add_states([_OFFSET_STD] * 2, walk=_WALK)


@subkernel
def _linearise(own: Record, given: Given, reading: Record, rows: Record) -> None:
    ins, layout, quadratic = given.ins, given.layout, own["at_quadratic"]
    air, force, state = velocity_b(ins, layout), force_b(ins), ins["state"]
    thrust, airspeed = force[2] / STANDARD_GRAVITY, max(norm(air), _LEAST_AIRSPEED)
    if thrust < _LEAST_THRUST or not is_flying(given.scene, _CLEARANCE):
        return
    rotor_speed = math.sqrt(thrust)
    for row in range(2):
        along, slopes = unit(row), rows["jacobian"][row]
        linear, offset = own["at_linear"] + row, own["at_offset"] + row
        drag = state[linear] * rotor_speed + state[quadratic] * airspeed
        rows["residual"][row] = force[row] + drag * air[row] - state[offset] * thrust
        rows["stated"][row], rows["extra"][row] = 1.0, _LEAST_STD**2
        slope = add(scaled(along, -drag), scaled(air, -state[quadratic] * air[row] / airspeed))
        add_velocity_slopes(rows, row, ins, layout, slope)
        add_force_slopes(rows, row, ins, layout, rotate(mean_attitude(ins), along))
        slopes[linear], slopes[quadratic] = -rotor_speed * air[row], -airspeed * air[row]
        slopes[offset] = thrust


AID = Aid(
    name="rotor_drag",
    description="Airspeed from a multirotor's drag, with the wind estimated.",
    rows=("x (m/s²)", "y (m/s²)"),
    linearise=_linearise,
    record=record_type(("at_linear", "i8"), ("at_quadratic", "i8"), ("at_offset", "i8")),
    enabled=lambda settings: settings.use_motion_model and settings.vehicle == "multirotor",
    configure=_configure,
    assumption=True,
    noise=Noise(first=0.1, misfit_ticks=(GUST_TICKS, GUST_TICKS)),
    evidence=0.0,
    patience_s=PATIENCE_S,
    estimates=wind_estimate,
    explain=lambda value, innovation: "the wind changed, or it touched something",
)
