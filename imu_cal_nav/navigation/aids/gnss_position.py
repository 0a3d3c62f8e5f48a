"""GNSS position and height, gated apart, with a way back from a lock-out.

A fix's reported variance is split into a white part, learnt from the innovations, and a slowly
varying rest, which is a state. Averaging many fixes then does not claim more than they hold.
"""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.earth import step_between
from imu_cal_nav.geometry.rotations import add, cross, inverse, rotate, vector_at
from imu_cal_nav.navigation.aids.antenna import attitude, look_back
from imu_cal_nav.navigation.inertial.kalman import (
    add_to_row,
    begin,
    fuse,
    learn_white_noise,
    rejected_for,
    unit,
    update,
)
from imu_cal_nav.navigation.layout import (
    ACCEL_BIAS,
    ATTITUDE,
    BAROMETER,
    GNSS_HEIGHT,
    GNSS_POSITION,
    POSITION,
    VELOCITY,
    WHEEL_SPEED,
    Record,
)

_PATIENCE_S = 3.0  # of rejecting every fix, before the fixes are believed instead
_LEAST_WHITE_SHARE, _LARGEST_WHITE_SHARE = 0.25, 25.0
_ALL_WHITE, _LEAST_SLOW_SHARE = 0.7, 0.005  # the learnt share is noisy, so near 1 counts as 1
_MISFIT_S, _MISFIT_LIMIT, _MISFIT_FLOOR = 40.0, 4.0, 0.2  # s, stated variances, and m
_LARGEST_WANDER = 40.0
_STAMP_JITTER_S = 0.002
_HARMLESS = 0.05  # m: an error that no fix is rejected for
_CLIMB_STD = 5.0  # m/s
_LONGEST_JUMP = 5000.0  # m: further than this, the filter starts afresh


@kernel
def note_fix_quality(nav: Record, fix: Record) -> None:
    """Tell the coming prediction how large the slow part of the fix's error now is."""
    for axis in range(3):
        if not math.isnan(fix["value"][axis]):
            white = nav["aids"][GNSS_HEIGHT if axis == 2 else GNSS_POSITION]["noise"][axis]
            # Until the white share is learnt, the whole error may be slow as well.
            nav["white_share"][axis] += 0.02 * (min(white, 1.5) - nav["white_share"][axis])
            slow_share = max(1 - nav["white_share"][axis] / _ALL_WHITE, _LEAST_SLOW_SHARE)
            nav["next_fix_error_std"][axis] = fix["std"][axis] * math.sqrt(
                slow_share * nav["fix_wander"][axis]
            )


@kernel
def fuse_fix(nav: Record, cov: Floats, model: Record, fix: Record) -> None:
    """Fuse the horizontal position, then the height if there is one."""
    age = nav["time"] - fix["time"] + nav["state"][model["at_delay"]]
    offset, change, _ = look_back(nav, model, age)
    velocity = vector_at(nav["velocity_n"], 0)
    antenna_velocity = add(velocity, change)
    measured = step_between(vector_at(nav["place"], 0), vector_at(fix["value"], 0))
    quat_bn = inverse(attitude(nav))
    for aid in range(GNSS_POSITION, GNSS_HEIGHT if math.isnan(measured[2]) else GNSS_HEIGHT + 1):
        first, end = (0, 2) if aid == GNSS_POSITION else (2, 3)
        begin(nav)
        for axis in range(first, end):
            along, slow_error = unit(axis), model["at_fix_error"] + axis
            predicted = offset[axis] - age * velocity[axis] + nav["state"][slow_error]
            nav["residual"][axis] = measured[axis] - predicted
            nav["variance"][axis] = fix["std"][axis] ** 2 * nav["aids"][aid]["noise"][axis]
            nav["variance"][axis] += (_STAMP_JITTER_S * antenna_velocity[axis]) ** 2
            nav["slack"] = max(nav["slack"], fix["std"][axis] ** 2, _HARMLESS**2)
            slopes = nav["jacobian"][axis]
            slopes[POSITION + axis], slopes[VELOCITY + axis], slopes[slow_error] = 1.0, -age, 1.0
            slopes[model["at_delay"]] = -antenna_velocity[axis]
            add_to_row(nav, axis, ATTITUDE, cross(offset, along))
            add_to_row(nav, axis, model["at_lever_arm"], rotate(quat_bn, along))
        if fuse(nav, cov, aid, model["gate"], 1.0):
            learn_white_noise(nav, aid, 0.05, _LEAST_WHITE_SHARE, _LARGEST_WHITE_SHARE)
            _learn_wander(nav, aid, first, end)
        else:
            _consider_reset(nav, aid, first, end)
    _watch_misfit(nav, fix)
    last_height = max(nav["aids"][GNSS_HEIGHT]["last_tried"], nav["aids"][BAROMETER]["last_tried"])
    if nav["time"] - last_height > _PATIENCE_S:
        _damp_climb(nav, cov)


@kernel
def _learn_wander(nav: Record, aid: int, first: int, end: int) -> None:
    """Innovations that keep their sign from fix to fix show more wander than is allowed for."""
    status, likeness = nav["aids"][aid], 0.0
    for axis in range(first, end):
        new, old = status["innovation"][axis], status["last_innovation"][axis]
        if math.isnan(old):
            return
        likeness += (
            new
            * old
            / (status["innovation_std"][axis] ** 2 + (new**2 + old**2) / 4)
            / (end - first)
        )
    # Wander cannot be told from the IMU's drift unless the wheels vouch for the velocity.
    if nav["time"] - nav["aids"][WHEEL_SPEED]["last_fused"] > 1.0:
        likeness = -0.1
    wander = nav["fix_wander"][first] * math.exp(0.1 * likeness)
    for axis in range(first, end):
        nav["fix_wander"][axis] = min(max(wander, 1.0), _LARGEST_WANDER)


@kernel
def _watch_misfit(nav: Record, fix: Record) -> None:
    """Give up a filter that is wrong but rejects nothing, having learnt to doubt the fixes."""
    status, likeness = nav["aids"][GNSS_POSITION], 0.0
    for axis in range(2):
        likeness += status["innovation"][axis] * status["last_innovation"][axis] / 2
    stated = max(fix["std"][0] ** 2, _MISFIT_FLOOR**2) * nav["fix_wander"][0]
    if math.isfinite(likeness):
        weight = min(fix["time"] - nav["last_fix_time"], 1.0) / _MISFIT_S
        nav["misfit"] += weight * (max(min(likeness / stated, 9.0), -9.0) - nav["misfit"])
    nav["last_fix_time"] = fix["time"]
    if nav["misfit"] > _MISFIT_LIMIT:
        nav["doubt"] = math.inf


@kernel
def _damp_climb(nav: Record, cov: Floats) -> None:
    """With no height at all the vertical channel diverges; assume that climbs average out."""
    begin(nav)
    nav["residual"][0], nav["variance"][0] = -nav["velocity_n"][2], _CLIMB_STD**2
    nav["jacobian"][0, VELOCITY + 2] = 1.0
    update(nav, cov, 0, 1.0)


@kernel
def _consider_reset(nav: Record, aid: int, first: int, end: int) -> None:
    """Open the covariance to the fixes once they have disagreed for too long.

    A steady disagreement is a jump in position. A growing one also blames velocity and attitude.
    """
    status = nav["aids"][aid]
    offset = growth = noise = 0.0
    for axis in range(first, end):
        if status["streak"] == 1:
            nav["first_rejected_n"][axis] = status["innovation"][axis]
        offset += status["innovation"][axis] ** 2
        growth += (status["innovation"][axis] - nav["first_rejected_n"][axis]) ** 2
        noise += nav["variance"][axis]
    duration = rejected_for(nav, aid)
    if duration < _PATIENCE_S / (1 + 2 * nav["doubt"]):
        return
    drift_variance = max(growth - 4 * noise, 0.0) / duration**2
    pending = nav["pending_variance"]
    for axis in range(first, end):
        pending[POSITION + axis] += 10 * min(offset, _LONGEST_JUMP**2)
        pending[VELOCITY + axis] += 4 * drift_variance
        accel_variance = drift_variance / duration**2
        if aid == GNSS_POSITION:
            pending[ATTITUDE + axis] += min(accel_variance / 9.8**2, 0.1)
        else:
            pending[ACCEL_BIAS + axis] += min(accel_variance, 0.1)
    status["streak"] = 0
    if aid == GNSS_POSITION:
        nav["resets"] += 1
        nav["doubt"] += 1
        if drift_variance > 0.25:
            nav["velocity_known"] = False
            for block in range(2):  # rejected fixes make no corrections to learn from
                nav["noise_boost"][block] *= 3
            nav["doubt"] += 0.0 if nav["proven"] else math.inf
    if offset > _LONGEST_JUMP**2 and aid == GNSS_POSITION:
        nav["doubt"] = math.inf
