"""Finds heading and mounting, by putting every yaw and every quarter turn into the bank."""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import (
    dot,
    inverse,
    multiply,
    norm,
    put_quat,
    quat_at,
    quat_from_rotvec,
    quat_from_rpy,
    rotate,
    vector_at,
)
from imu_cal_nav.navigation.inertial.kinematics import attitude, force_b, lever_arm_n
from imu_cal_nav.navigation.inertial.start import open_yaw, set_variance, turn_about_up, widen_yaw
from imu_cal_nav.navigation.inertial.states import (
    ACCEL_BIAS,
    GYRO_BIAS,
    POSITION,
    TICK_S,
    YAW,
)
from imu_cal_nav.navigation.integrity.bank import CAPACITY, Bank, fork
from imu_cal_nav.navigation.integrity.heading_check import contradicts_yaw, forget_pairs
from imu_cal_nav.navigation.records import Record, record_type

HEADINGS, MOUNTINGS = 8, 4
HYPOTHESIS_STD = math.pi / HEADINGS

ALIGNMENT = record_type(
    ("placed", "?"),
    ("yaw_arbitrary", "?"),  # nothing has tied it to the Earth yet, so one yaw is as good as any
    ("mounting_tried", "?"),  # in all four ways that the IMU may face
    ("tipped_s",),  # by the mounting that is assumed
    ("aligned", "?"),
    ("confirmed_s",),  # of telling motion, with fixes and with the heading found
)

# Constant.
VEHICLE = record_type(
    ("quat_bs", "f8", (4,)),
    ("mounting_given", "?"),
    ("wheeled", "?"),
    ("keeps_to_its_axis", "?"),
    ("start_tilt_std",),
)

FOUND_STD, _LOST_STD = math.radians(15.0), math.radians(30.0)  # of all hypotheses together
_NONLINEAR_STD = math.radians(40.0)  # one filter cannot carry more
_CONFIRMED_S = 10.0  # of telling motion
# What a search for the heading may leave, as its filters are linearised about a wrong yaw.
_SEARCH_YAW = HYPOTHESIS_STD**2 / 2
_WRONG_GYRO_BIAS = 0.01  # rad/s: 35° in a minute
_TRACK_YAW = math.radians(13.0)  # spread evenly over the 45° between two hypotheses
_TELLING_S = 4.0  # after a manoeuvre, for which its effect still shows
_ROLLING = 0.2  # m/s: less may be an error of the estimate
_UPRIGHT = 0.99  # cosine of half the mounting's angle
_STEEPEST, _TIPPED_S = math.radians(30.0), 3.0  # for the ground, and for an obstacle to be past
_TURNED_PENALTY = 4.0  # most upright IMUs face forwards
_LONGEST_REVERSE = 20.0  # m more than it has gone forwards
_REVERSE_PENALTY, _LARGEST_REVERSE_PENALTY = 1.5, 8.0  # per m/s beyond `_ROLLING`, and in all
_REVERSE_MEMORY_S = 100.0
_REVERSE_METRE_PENALTY = 0.25  # where the mounting is not given: nobody reverses for long


@subkernel
def is_confirmed(alignment: Record) -> bool:
    """Say whether motion has borne the heading out."""
    return bool(alignment["confirmed_s"] >= _CONFIRMED_S)


@subkernel
def motion_is_telling(bank: Bank, tick: Record) -> bool:
    """Say whether anything of late could tell one hypothesis from another."""
    last = -math.inf
    for index in range(bank.summary["count"]):
        last = max(last, bank.members[index]["scene"]["last_telling_time"])
    return bool(tick["time"] - last < _TELLING_S)


@subkernel
def _loosen_position(member: Record, layout: Record) -> None:
    """The fixes hold the antenna in place, so the IMU's place changes with yaw and mounting."""
    lever_n = lever_arm_n(member["ins"], layout)
    for axis in range(2):
        member["errors"]["pending_variance"][POSITION + axis] += 2 * dot(lever_n, lever_n)


@subkernel
def spread_headings(bank: Bank, layout: Record, index: int) -> None:
    """Forget a hypothesis' yaw, and add one for every other yaw if there is room."""
    member, room = bank.members[index], bank.summary["count"] + HEADINGS <= CAPACITY
    with_velocity = member["scene"]["speed_measured"]
    open_yaw(member["ins"], bank.covs[index], HYPOTHESIS_STD**2, with_velocity)
    _loosen_position(member, layout)
    member["standing"]["breaks"] += 1
    member["standing"]["reverse_penalty"] = 0.0
    forget_pairs(member["heading_check"])
    for turn in range(1, HEADINGS if room else 1):
        slot = fork(bank, index)
        angle = 2 * math.pi * turn / HEADINGS
        turn_about_up(bank.members[slot]["ins"], bank.covs[slot], angle, with_velocity)


@subkernel
def spread_mountings(bank: Bank, layout: Record, start_cov: Floats, first: int, end: int) -> None:
    """Add the other three ways that the IMU may face, for the hypotheses in some slots."""
    for index in range(first, end):
        room = bank.summary["count"] + MOUNTINGS <= CAPACITY
        bank.members[index]["standing"]["reversed_m"] = 0.0
        _loosen_position(bank.members[index], layout)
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
    """A wheeled vehicle does not stay tipped over, so its IMU sits at an angle, or was moved.

    A two-wheeler leans, but then the specific force leans with it.
    """
    ins, mounting = bank.members[0]["ins"], bank.members[0]["standing"]["mounting"]
    up_b, force = rotate(inverse(attitude(ins)), (0.0, 0.0, 1.0)), force_b(ins)
    tipped = max(up_b[2], force[2] / norm(force)) < math.cos(_STEEPEST)
    in_doubt = vehicle["wheeled"] and not vehicle["mounting_given"]
    alignment["tipped_s"] = max(alignment["tipped_s"] + (TICK_S if tipped else -TICK_S), 0.0)
    if in_doubt and alignment["tipped_s"] > _TIPPED_S:
        turn = quat_from_rpy((math.atan2(up_b[1], up_b[2]), math.asin(-up_b[0]), 0.0))
        for index in range(bank.summary["count"]):
            member = bank.members[index]
            ins = member["ins"]
            put_quat(ins["quat_bs"], 0, multiply(turn, quat_at(ins["quat_bs"], 0)))
            member["standing"]["breaks"] += 1
            if member["standing"]["mounting"] != mounting:  # the other ways are tried anew
                member["standing"]["evidence"] = -math.inf
            _forget_body_states(ins, bank.covs[index], layout, start_cov)
            _loosen_position(member, layout)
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


@subkernel
def respread_if_lost(bank: Bank, layout: Record, alignment: Record) -> None:
    """Start the search again once the yaw has drifted further than one filter can follow."""
    lost = bank.covs[0, YAW, YAW] > _NONLINEAR_STD**2
    if lost and bank.members[0]["scene"]["aided"]:
        bank.summary["count"], alignment["confirmed_s"] = 1, 0.0
        spread_headings(bank, layout, 0)


@subkernel
def doubt_gyro_bias(member: Record) -> None:
    """A heading that was found and then went wrong was most likely turned by a wrong bias."""
    for axis in range(3):
        member["errors"]["pending_variance"][GYRO_BIAS + axis] += _WRONG_GYRO_BIAS**2


@subkernel
def challenge_heading(bank: Bank, layout: Record, alignment: Record) -> None:
    """Search again if the independent check contradicts the yaw. The old one may still win."""
    check, room = bank.members[0]["heading_check"], bank.summary["count"] + HEADINGS < CAPACITY
    if not alignment["aligned"]:
        forget_pairs(check)
    elif room and contradicts_yaw(check, bank.covs[0, YAW, YAW]):
        forget_pairs(check)
        alignment["confirmed_s"] = 0.0
        slot = fork(bank, 0)
        doubt_gyro_bias(bank.members[slot])
        spread_headings(bank, layout, slot)


@subkernel
def _doubt_the_search(member: Record, cov: Floats, wheeled: bool) -> None:
    """A filter that began with a wrong yaw keeps some of that.

    It is left in the yaw if the speed is measured, and otherwise in the biases.
    """
    pending, state, scene = (
        member["errors"]["pending_variance"],
        member["ins"]["state"],
        member["scene"],
    )
    if wheeled and not scene["speed_measured"]:
        # With its speed unsure too, each filter was sure of its own yaw long before it could be.
        widen_yaw(member["ins"], cov, _TRACK_YAW**2, True)
    if scene["speed_measured"] or scene["at_rest"]:
        pending[YAW] += _SEARCH_YAW**2 * scene["speed_measured"]
        return
    if wheeled and scene["climbed"] < math.inf:
        return  # it levelled at rest, and its first metres showed the heading
    # Rest shows the gyro's bias, but cannot tell the accelerometer's from a tilt.
    for axis in range(3):
        pending[GYRO_BIAS + axis] += (state[GYRO_BIAS + axis] - scene["rest_gyro_bias"][axis]) ** 2
        pending[ACCEL_BIAS + axis] += state[ACCEL_BIAS + axis] ** 2


@subkernel
def note_heading(bank: Bank, alignment: Record, wheeled: bool, telling: bool) -> None:
    """Decide whether the heading counts as found."""
    limit = _LOST_STD if alignment["aligned"] else FOUND_STD
    found = bank.summary["heading_variance"] < limit**2
    found = found and not alignment["yaw_arbitrary"]
    for index in range(bank.summary["count"] if found and not alignment["aligned"] else 0):
        _doubt_the_search(bank.members[index], bank.covs[index], wheeled)
    alignment["aligned"] = found
    scene = bank.members[0]["scene"]
    if alignment["aligned"] and telling and scene["aided"] and not scene["at_rest"]:
        alignment["confirmed_s"] += TICK_S
