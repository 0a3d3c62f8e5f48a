"""The first hypothesis, and tying the bank to the Earth at the first fix.

The filter runs from the first IMU sample, at an assumed place and a yaw of zero. That is all that
odom needs, and what it learns meanwhile is kept.
"""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.jit_records import copy_record
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import (
    Vector,
    put_quat,
    put_vector,
    quat_at,
    quat_from_rpy,
    scaled,
    vector_at,
)
from imu_cal_nav.geometry.wgs84 import EARTH_RATE
from imu_cal_nav.navigation.inertial.matrices import copy_matrix
from imu_cal_nav.navigation.inertial.mechanisation import FORCE, RATE, open_tick
from imu_cal_nav.navigation.inertial.start import level, likely_mounting, relocate
from imu_cal_nav.navigation.inertial.states import ACCEL_BIAS, GYRO_BIAS
from imu_cal_nav.navigation.integrity.bank import NOBODY, Bank
from imu_cal_nav.navigation.records import Record

_ASSUMED_PLACE = (math.pi / 4, 0.0, 0.0)
_GRAVITY_SPREAD = 0.03  # m/s², between there and anywhere else


@subkernel
def start_bank(
    bank: Bank,
    alignment: Record,
    constants: Record,
    start_cov: Floats,
    tick: Record,
    sample: Floats,
) -> None:
    """Replace the bank by one new filter, with its sums as at the end of a tick at rest."""
    summary, vehicle, member = bank.summary, constants["vehicle"], bank.members[0]
    before = member["standing"]["id"] if summary["next_id"] else NOBODY
    copy_record(bank.members[0], constants["blank"])
    copy_matrix(bank.covs[0], start_cov)
    bank.births[summary["next_id"] % len(bank.births)] = before
    member["standing"]["id"] = member["standing"]["segment"] = summary["next_id"]
    summary["count"], summary["next_id"] = 1, summary["next_id"] + 1
    alignment["placed"] = alignment["aligned"] = alignment["mounting_tried"] = False
    alignment["yaw_arbitrary"], alignment["folded"] = True, False
    alignment["confirmed_s"] = 0.0
    ins, up_s = member["ins"], vector_at(tick["level"], 0)
    quat_bs = quat_at(vehicle["quat_bs"], 0)
    if not vehicle["mounting_given"]:
        quat_bs = quat_from_rpy(likely_mounting(up_s))
    put_vector(ins["place"], 0, _ASSUMED_PLACE)
    put_vector(ins["rate_s"], 0, vector_at(sample, RATE))
    put_vector(ins["force_s"], 0, vector_at(sample, FORCE))
    level(ins, bank.covs[0], quat_bs, up_s, vehicle["start_tilt_std"])
    open_tick(ins, constants["layout"])
    put_quat(ins["mean_quat_ns"], 0, quat_at(ins["quat_ns"], 0))
    put_vector(ins["mean_force_n"], 0, scaled(vector_at(ins["gravity_n"], 0), -tick["duration"]))


@subkernel
def place_bank(
    bank: Bank, alignment: Record, vehicle: Record, start_cov: Floats, tick: Record, fix: Vector
) -> None:
    """Move every hypothesis to a fix. A velocity that no sensor gave is forgotten."""
    best = bank.members[0]
    if not best["scene"]["speed_measured"]:
        quat_bs, up_s = quat_at(best["ins"]["quat_bs"], 0), vector_at(tick["level"], 0)
        level(best["ins"], bank.covs[0], quat_bs, up_s, vehicle["start_tilt_std"])
        best["scene"]["velocity_known"] = best["scene"]["at_rest"] = False
        best["scene"]["climbed"] = math.inf
        bank.summary["count"], alignment["yaw_arbitrary"] = 1, True
        alignment["mounting_tried"] = False
    for index in range(bank.summary["count"]):
        member, cov = bank.members[index], bank.covs[index]
        relocate(member["ins"], cov, fix)
        member["scene"]["rest_height"] = member["ins"]["place"][2]
        member["standing"]["breaks"] += 1
        # The biases have taken up what the assumed place got wrong.
        for axis in range(3):
            for state, error in (
                (GYRO_BIAS + axis, EARTH_RATE),
                (ACCEL_BIAS + axis, _GRAVITY_SPREAD),
            ):
                learnt = max(start_cov[state, state] - cov[state, state], 0.0)
                cov[state, state] += min(error**2, learnt)
    alignment["placed"] = True
