"""A wheeled vehicle moves neither up through its own floor nor, unless its wheels let it, sideways.

Its direction of travel in base_link is estimated: two mounting angles, and how far each gives way
under load, as tyres slip in a bend and the body pitches under braking.
"""

import math

import numpy as np

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.geometry.rotations import (
    add,
    dot,
    multiply,
    quat_from_rpy,
    rpy_from_quat,
)
from imu_cal_nav.navigation.aids.declaration import (
    BODY_VELOCITY,
    Aid,
    Estimated,
    Found,
    Given,
    Noise,
    Setup,
)
from imu_cal_nav.navigation.aids.wheels import add_pivot_states
from imu_cal_nav.navigation.inertial.kalman import unit
from imu_cal_nav.navigation.inertial.kinematics import (
    add_axle_slopes,
    axle_velocity_b,
    force_b,
    rate_b,
)
from imu_cal_nav.navigation.records import Record, record_type
from imu_cal_nav.navigation.vehicles import VEHICLE_PRIORS

_LEAST_STD = 0.005  # m/s
# For how many ticks a misfit lasts. Sideways it is a bend's slip. Upwards it is how the load sits
# on the springs, and a shaken gyro's false pitching must not be taken to show the speed.
_SWAY_TICKS, _HEAVE_TICKS = 8.0, 100.0
# How the misfit follows the motion. One factor on all of it is learnt.
_SLIP_AT_REST = 0.003  # m/s
_SLIP_ANGLE = 0.005  # rad
_TURN_SLIP = 0.1  # m, by which the turning point wanders
_CORNERING_SLIP = 0.0005  # rad per m/s² of lateral acceleration
_ROCKING_ARM, _ROUGHEST = 1.5, 0.2  # m above the axis of roll, and rad/s of rocking
_ANGLE_STD, _ANGLE_WALK, _ANGLE_REOPEN = 0.1, 2.5e-4, 0.1  # rad, and rad/√s
_SET_ANGLE_STD = 0.03  # rad: a mounting that was measured is off by less
_COMPLIANCE_STD = 0.003  # rad per m/s²


def _configure(setup: Setup) -> None:
    own = setup.own
    std = _ANGLE_STD if setup.settings.imu_rpy_deg is None else _SET_ANGLE_STD
    own["at_angle"] = setup.add_states([std] * 2, _ANGLE_REOPEN, walk=_ANGLE_WALK, in_body=True)
    add_pivot_states(setup)
    own["at_compliance"] = setup.add_states([_COMPLIANCE_STD] * 2, in_body=True)
    own["first_row"] = VEHICLE_PRIORS[setup.settings.vehicle].moves_sideways


@subkernel
def _linearise(own: Record, given: Given, reading: Record, rows: Record) -> None:
    ins, layout = given.ins, given.layout
    if not given.scene["models_apply"]:
        return
    velocity, force, state = axle_velocity_b(ins, layout), force_b(ins), ins["state"]
    turning, roughness = abs(rate_b(ins)[2]), min(given.tick["unrest"][0], _ROUGHEST)
    speed = abs(velocity[0])
    slip = _SLIP_AT_REST + _SLIP_ANGLE * speed + _TURN_SLIP * turning + _ROCKING_ARM * roughness
    slip += _CORNERING_SLIP * speed * speed * turning
    for row in range(own["first_row"], 2):
        angle, compliance, load = own["at_angle"] + row, own["at_compliance"] + row, force[1 - row]
        across = add(unit(1 + row), (-state[angle] - state[compliance] * load, 0.0, 0.0))
        rows["residual"][row] = -dot(across, velocity)
        rows["stated"][row], rows["extra"][row] = slip**2, _LEAST_STD**2
        add_axle_slopes(rows, row, ins, layout, across)
        rows["jacobian"][row, angle] = -velocity[0]
        rows["jacobian"][row, compliance] = -velocity[0] * load


def _mounting(found: Found) -> dict[str, Estimated]:
    """Return the mounting that would put the direction of travel on base_link's x axis."""
    at = found.own["at_angle"]
    left, up = found.ins["state"][at : at + 2]
    onto_x = multiply(
        quat_from_rpy((0.0, math.atan2(up, math.hypot(1, left)), 0.0)),
        quat_from_rpy((0.0, 0.0, -math.atan(left))),
    )
    w, x, y, z = found.ins["quat_bs"].tolist()
    rpy = rpy_from_quat(multiply(onto_x, (w, x, y, z)))
    std = np.degrees([0.0, found.std[at + 1], found.std[at]])
    return {"imu_rpy_deg": Estimated(tuple(map(math.degrees, rpy)), tuple(std.tolist()))}


AID = Aid(
    name="no_sideslip",
    description="Zero lateral and vertical velocity, with the mounting angles estimated.",
    rows=("left (m/s)", "up (m/s)"),
    linearise=_linearise,
    record=record_type(("at_angle", "i8"), ("at_compliance", "i8"), ("first_row", "i8")),
    enabled=lambda s: s.use_motion_model and VEHICLE_PRIORS[s.vehicle].wheeled,
    configure=_configure,
    assumption=True,
    observes=BODY_VELOCITY,
    noise=Noise(misfit_ticks=(_SWAY_TICKS, _HEAVE_TICKS)),
    evidence=0.5,
    estimates=_mounting,
    explain=lambda value, innovation: "the vehicle skids, is carried, or has omni wheels",
)
