"""Finds the heading, by putting every yaw into the bank."""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import (
    dot,
)
from imu_cal_nav.navigation.inertial.kinematics import lever_arm_n
from imu_cal_nav.navigation.inertial.start import open_yaw, turn_about_up, widen_yaw
from imu_cal_nav.navigation.inertial.states import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    POSITION,
    TICK_S,
    WIDEST_YAW_STD,
    YAW,
)
from imu_cal_nav.navigation.integrity.bank import CAPACITY, Bank, fork
from imu_cal_nav.navigation.integrity.heading_check import contradicts_yaw, forget_pairs
from imu_cal_nav.navigation.records import Record, record_type

HEADINGS = 8
HYPOTHESIS_STD = math.pi / HEADINGS

ALIGNMENT = record_type(
    ("placed", "?"),
    ("yaw_arbitrary", "?"),  # nothing has tied it to the Earth yet, so one yaw is as good as any
    ("mounting_tried", "?"),  # in all four ways that the IMU may face
    ("tipped_s",),  # by the mounting that is assumed
    ("parked_s",),
    ("folded", "?"),  # one hypothesis stands for every heading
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
_CONFIRMED_S = 10.0  # of telling motion
# What a search for the heading may leave, as its filters are linearised about a wrong yaw.
_SEARCH_TILT = math.radians(1.0)
_SEARCH_YAW = HYPOTHESIS_STD**2 / 2
_WRONG_GYRO_BIAS = 0.01  # rad/s: 35° in a minute
_TRACK_YAW = math.radians(13.0)  # spread evenly over the 45° between two hypotheses
_TELLING_S = 4.0  # after a manoeuvre, for which its effect still shows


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
def loosen_position(member: Record, layout: Record) -> None:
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
    loosen_position(member, layout)
    member["standing"]["breaks"] += 1
    member["standing"]["reverse_penalty"] = 0.0
    forget_pairs(member["heading_check"])
    for turn in range(1, HEADINGS if room else 1):
        add_heading(bank, index, turn, with_velocity)


@subkernel
def add_heading(bank: Bank, parent: int, turn: int, with_velocity: bool) -> tuple[int, float]:
    """Add a copy of a hypothesis that is some headings further round. Return its slot and angle."""
    slot, angle = fork(bank, parent), 2 * math.pi * turn / HEADINGS
    turn_about_up(bank.members[slot]["ins"], bank.covs[slot], angle, with_velocity)
    return slot, angle


@subkernel
def respread_if_lost(bank: Bank, layout: Record, alignment: Record) -> None:
    """Start the search again once the yaw has drifted further than one filter can follow."""
    lost = bank.covs[0, YAW, YAW] > WIDEST_YAW_STD**2
    if lost and bank.members[0]["scene"]["aided"] and not alignment["folded"]:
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

    It is left in the yaw if the speed is measured, and otherwise in the tilt and the biases.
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
    for axis in range(2):
        pending[ATTITUDE + axis] += _SEARCH_TILT**2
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
