"""A wheeled vehicle moves neither up through its own floor nor, unless its wheels let it, sideways.

Its direction of travel in base_link is estimated: two mounting angles, and how far each gives way
under load, as tyres slip in a bend and the body pitches under braking.
"""

import math

import numpy as np

from imu_cal_nav.core.jit import kernel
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
)
from imu_cal_nav.navigation.records import Record, record_type
from imu_cal_nav.navigation.vehicles import VEHICLE_PRIORS

_LEAST_STD = 0.015  # m/s
_ANGLE_STD, _ANGLE_WALK, _ANGLE_REOPEN = 0.1, 2.5e-4, 0.1  # rad, and rad/√s
_COMPLIANCE_STD = 0.003  # rad per m/s²


def _configure(setup: Setup) -> None:
    own = setup.own
    own["at_angle"] = setup.add_states([_ANGLE_STD] * 2, _ANGLE_REOPEN, walk=_ANGLE_WALK)
    add_pivot_states(setup)
    own["at_compliance"] = setup.add_states([_COMPLIANCE_STD] * 2)
    own["first_row"] = VEHICLE_PRIORS[setup.settings.vehicle].moves_sideways


@kernel
def _linearise(own: Record, given: Given, reading: Record, rows: Record) -> None:
    ins, layout = given.ins, given.layout
    if not given.scene["models_apply"]:
        return
    velocity, force, state = axle_velocity_b(ins, layout), force_b(ins), ins["state"]
    for row in range(own["first_row"], 2):
        angle, compliance, load = own["at_angle"] + row, own["at_compliance"] + row, force[1 - row]
        across = add(unit(1 + row), (-state[angle] - state[compliance] * load, 0.0, 0.0))
        rows["residual"][row] = -dot(across, velocity)
        rows["stated"][row], rows["extra"][row] = 1.0, _LEAST_STD**2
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
    noise=Noise(first=0.01, misfit_ticks=(2.0, 2.0)),
    evidence=0.5,
    estimates=_mounting,
    explain=lambda value, innovation: "the vehicle skids, is carried, or has omni wheels",
)
