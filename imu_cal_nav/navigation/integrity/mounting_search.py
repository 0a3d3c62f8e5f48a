"""Finds how the IMU sits when nobody has said, by putting every quarter turn into the bank."""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import (
    inverse,
    multiply,
    norm,
    put_quat,
    quat_at,
    quat_from_rotvec,
    rotate,
    vector_at,
)
from imu_cal_nav.navigation.inertial.kinematics import attitude, force_b
from imu_cal_nav.navigation.inertial.start import levelling, set_variance
from imu_cal_nav.navigation.inertial.states import (
    TICK_S,
)
from imu_cal_nav.navigation.integrity.alignment import loosen_position
from imu_cal_nav.navigation.integrity.bank import CAPACITY, Bank, fork
from imu_cal_nav.navigation.records import Record

MOUNTINGS = 4
_ROLLING = 0.2  # m/s: less may be an error of the estimate
_UPRIGHT = 0.99  # cosine of half the mounting's angle
_STEEPEST, _TIPPED_S = math.radians(30.0), 3.0  # for the ground, and for an obstacle to be past
_TURNED_PENALTY = 4.0  # most upright IMUs face forwards
_LONGEST_REVERSE = 20.0  # m more than it has gone forwards
_REVERSE_PENALTY, _LARGEST_REVERSE_PENALTY = 1.5, 8.0  # per m/s beyond `_ROLLING`, and in all
_REVERSE_MEMORY_S = 100.0
_REVERSE_METRE_PENALTY = 0.25  # where the mounting is not given: nobody reverses for long


@subkernel
def spread_mountings(bank: Bank, layout: Record, start_cov: Floats, first: int, end: int) -> None:
    """Add the other three ways that the IMU may face, for the hypotheses in some slots."""
    for index in range(first, end):
        room = bank.summary["count"] + MOUNTINGS <= CAPACITY
        bank.members[index]["standing"]["reversed_m"] = 0.0
        loosen_position(bank.members[index], layout)
        for quarter in range(1, MOUNTINGS if room else 1):
            slot = fork(bank, index)
            ins, standing = bank.members[slot]["ins"], bank.members[slot]["standing"]
            was_upright = abs(ins["quat_bs"][0]) > _UPRIGHT
            turn = quat_from_rotvec((0.0, 0.0, math.pi / 2 * quarter))
            put_quat(ins["quat_bs"], 0, multiply(turn, quat_at(ins["quat_bs"], 0)))
            if was_upright or abs(ins["quat_bs"][0]) > _UPRIGHT:
                standing["prior_penalty"] = _TURNED_PENALTY * was_upright
            standing["mounting"] = (standing["mounting"] + quarter) % MOUNTINGS
            standing["reverse_penalty"], standing["breaks"] = 0.0, standing["breaks"] + 1
            _forget_body_states(ins, bank.covs[slot], layout, start_cov)


@subkernel
def _forget_body_states(ins: Record, cov: Floats, layout: Record, start_cov: Floats) -> None:
    for state in range(len(start_cov)):
        if layout["in_body"][state]:
            ins["state"][state] = layout["initial_state"][state]
            set_variance(cov, state, start_cov[state, state])


@subkernel
def remount_if_tipped(
    bank: Bank, alignment: Record, vehicle: Record, layout: Record, start_cov: Floats
) -> None:
    """A wheeled vehicle does not drive on tipped over, so its IMU sits at an angle, or was moved.

    A two-wheeler leans, but then the specific force leans with it.
    """
    if vehicle["mounting_given"] or not vehicle["wheeled"]:
        return
    ins, mounting = bank.members[0]["ins"], bank.members[0]["standing"]["mounting"]
    up_b, force = rotate(inverse(attitude(ins)), (0.0, 0.0, 1.0)), force_b(ins)
    tipped = max(up_b[2], force[2] / norm(force)) < math.cos(_STEEPEST)
    tipped = tipped and bank.members[0]["scene"]["clearly_moving"]
    alignment["tipped_s"] = max(alignment["tipped_s"] + (TICK_S if tipped else -TICK_S), 0.0)
    if alignment["tipped_s"] > _TIPPED_S:
        turn = levelling(up_b)
        for index in range(bank.summary["count"]):
            member = bank.members[index]
            ins = member["ins"]
            put_quat(ins["quat_bs"], 0, multiply(turn, quat_at(ins["quat_bs"], 0)))
            member["standing"]["breaks"] += 1
            if member["standing"]["mounting"] != mounting:  # the other ways are tried anew
                member["standing"]["evidence"] = -math.inf
            _forget_body_states(ins, bank.covs[index], layout, start_cov)
            loosen_position(member, layout)
        alignment["tipped_s"], alignment["mounting_tried"] = 0.0, False


@subkernel
def mounting_is_in_doubt(bank: Bank, alignment: Record, vehicle: Record, telling: bool) -> bool:
    """Say whether to try the other mountings now.

    A sensor of speed soon tells them apart. Without one they differ so little that an upright IMU
    is taken to face forwards, until the vehicle seems to reverse for longer than anyone does.
    """
    best = bank.members[0]
    if vehicle["mounting_given"] or not telling:
        return False
    if best["standing"]["reversed_m"] > _LONGEST_REVERSE:
        return True
    suspect = vehicle["keeps_to_its_axis"] and abs(best["ins"]["quat_bs"][0]) < _UPRIGHT
    return bool(not alignment["mounting_tried"] and (best["scene"]["speed_measured"] or suspect))


@subkernel
def penalise_reversing(member: Record, vehicle: Record) -> None:
    """At a steady speed forwards and backwards look alike, and forwards is far more common."""
    ins, scene, standing = member["ins"], member["scene"], member["standing"]
    penalty = 0.0
    if vehicle["keeps_to_its_axis"] and scene["velocity_known"] and not scene["speed_measured"]:
        backwards = -rotate(inverse(attitude(ins)), vector_at(ins["velocity_n"], 0))[0]
        penalty = min(_REVERSE_PENALTY * (backwards - _ROLLING), _LARGEST_REVERSE_PENALTY)
        if scene["aided"] and scene["aligned"]:
            standing["reversed_m"] = max(
                standing["reversed_m"] + backwards * TICK_S, -_LONGEST_REVERSE
            )
        if scene["aided"] and not vehicle["mounting_given"]:
            standing["evidence"] -= _REVERSE_METRE_PENALTY * max(backwards - _ROLLING, 0.0) * TICK_S
    faded = standing["reverse_penalty"] * (1 - TICK_S / _REVERSE_MEMORY_S)
    standing["reverse_penalty"] = max(faded, penalty)
