"""Lets one hypothesis stand for every heading while the vehicle is parked.

At rest the eight are one solution, turned about the antenna, and only the Earth's rotation could
tell them apart. So seven are dropped, and are made again from the eighth when anything stirs.
"""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.geometry.earth import moved
from imu_cal_nav.geometry.rotations import (
    Vector,
    add,
    inverse,
    norm,
    put_vector,
    quat_at,
    rotate,
    subtract,
    vector_at,
)
from imu_cal_nav.navigation.inertial.kinematics import lever_arm_n
from imu_cal_nav.navigation.inertial.start import turn_errors
from imu_cal_nav.navigation.inertial.states import GYRO_BIAS, TICK_S
from imu_cal_nav.navigation.integrity.alignment import HEADINGS, add_heading
from imu_cal_nav.navigation.integrity.bank import Bank
from imu_cal_nav.navigation.records import Record

_PARKED_S = 10.0  # so that a vehicle which is being loaded does not fold and unfold all the time
_STILL = 0.02  # m/s: a gentle start counts as rest for a while, but its direction matters
_UNKNOWN_STD = math.radians(90.0)  # a heading of which nothing is known has 104°


@subkernel
def note_parking(bank: Bank, alignment: Record, telling: bool) -> None:
    """Count how long the likeliest hypothesis has been at rest, with no source in dispute."""
    best = bank.members[0]
    still = best["scene"]["at_rest"] and norm(vector_at(best["ins"]["velocity_n"], 0)) < _STILL
    parked = still and not (telling or best["standing"]["excluded"])
    alignment["parked_s"] = alignment["parked_s"] + TICK_S if parked else 0.0


@subkernel
def fold_if_parked(bank: Bank, alignment: Record) -> None:
    """Keep the likeliest alone. The bank's summary stays as it is, and so still spans all."""
    alike = bank.summary["count"] == HEADINGS and bank.summary["heading_variance"] > _UNKNOWN_STD**2
    if alike and alignment["parked_s"] > _PARKED_S:
        bank.summary["count"], alignment["folded"] = 1, True


@subkernel
def unfold_if_stirred(bank: Bank, alignment: Record, layout: Record, plans: Record) -> None:
    """Give the other headings what they would have learnt meanwhile."""
    if not alignment["folded"] or alignment["parked_s"] > 0:
        return
    alignment["folded"], best = False, bank.members[0]["ins"]
    for turn in range(1, HEADINGS):
        slot, angle = add_heading(bank, 0, turn, True)
        ins, cov = bank.members[slot]["ins"], bank.covs[slot]
        for index in range(len(plans)):
            if plans[index]["slow_rows"] > 1:
                turn_errors(cov, plans[index]["at_slow_error"], angle)
        if layout["at_gravity"] < len(cov):
            turn_errors(cov, layout["at_gravity"], angle)
        swing = subtract(lever_arm_n(best, layout), lever_arm_n(ins, layout))
        put_vector(ins["place"], 0, moved(vector_at(ins["place"], 0), swing))
        # Rest has shown only the sum of the gyro's bias and the Earth's rate.
        change = subtract(_earth_rate_s(best), _earth_rate_s(ins))
        put_vector(ins["state"], GYRO_BIAS, add(vector_at(ins["state"], GYRO_BIAS), change))


@subkernel
def _earth_rate_s(ins: Record) -> Vector:
    return rotate(inverse(quat_at(ins["quat_ns"], 0)), vector_at(ins["earth_rate_n"], 0))
