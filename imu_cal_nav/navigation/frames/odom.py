"""The pose in odom, integrated from the estimated velocity and rate of the body.

Those do not depend on the heading in the map, and no correction or reset can make the pose jump.
"""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import (
    Vector,
    add,
    cross,
    dot,
    inverse,
    multiply,
    normalised,
    put_quat,
    put_vector,
    quat_at,
    quat_from_rotvec,
    rotate,
    scaled,
    subtract,
    vector_at,
)
from imu_cal_nav.geometry.wgs84 import EARTH_RATE
from imu_cal_nav.navigation import estimate as est
from imu_cal_nav.navigation.frames.poses import about_up, yaw_of
from imu_cal_nav.navigation.records import Record, floats, record_type
from imu_cal_nav.navigation.timing.imu_clock import GAP_S

# What makes odom drift, each as a Gauss-Markov process of unit variance.
_FORWARD, _LEFTWARD, _UPWARD, _RATE_BIAS, _RATE_SCALE, _CAUSES = range(6)
YAW_DRIFT = 3  # the row of yaw in the drift's covariance, after x, y and z

ODOM = record_type(
    ("samples", "i8"),
    ("restarts", "i8"),  # as time went back
    ("stamp_ns", "i8"),
    floats("position", 3),
    floats("quat", 4),
    floats("velocity", 3),
    floats("rate_b", 3),
    floats("force_b", 3),
    floats("rate_variance", 3),  # of one sample
    floats("force_variance", 3),
    ("blind_s",),  # for which the velocity has been unknown, and so was taken as zero
    ("known_s",),  # and for which it has been known since
    floats("drift_cov", 4, 4),
    floats("drift_by_cause", _CAUSES, 4),  # covariances of the drift with each
)

LEAST_VARIANCE = 1e-9  # consumers invert covariances
_LEVELLING_S = 1.0  # time constant with which roll and pitch follow the estimate
# How long an error lasts: of velocity with fixes and without, and of the gyro.
_AIDED_ERROR_S, _COASTING_ERROR_S, _GYRO_ERROR_S = 3.0, 60.0, 300.0
_UNKNOWN_SPEED_STD = 1.0  # m/s: before it is known, its variance would swamp the sum for good
# A velocity that has just been found held for this long, and before that it may have changed.
_STEADY_S, _BLIND_ACCEL = 1.0, 1.0  # s and m/s²
_UNFELT_TRAVEL = 0.02  # m, that a start covers before it ends a rest
_NOISE_WEIGHT = 0.01  # of one sample
_FIRST_NOISE_VARIANCE = 1e-2  # until two samples have been seen
_UP, _NONE = (0.0, 0.0, 1.0), (0.0, 0.0, 0.0)


@subkernel
def reckon(odom: Record, output: Record, estimate: Floats, stamp_ns: int) -> None:
    """Take the next estimate, and write the pose in odom into it."""
    step, quat_nb = (stamp_ns - odom["stamp_ns"]) * 1e-9, quat_at(estimate, est.QUAT_NB)
    if odom["samples"] == 0 or step < 0:
        _restart(odom, estimate)
        step = 0.0
    else:
        _measure_noise(odom, estimate)
    step, quat = step if step <= GAP_S else 0.0, quat_at(odom["quat"], 0)
    rate_b, up_b = vector_at(estimate, est.RATE_B), rotate(inverse(quat_nb), _UP)
    earth_b = scaled(up_b, EARTH_RATE * math.sin(math.radians(estimate[est.LAT])))
    turn = subtract(scaled(add(rate_b, vector_at(odom["rate_b"], 0)), 0.5), earth_b)
    moving_s = 0.0 if output["at_rest"] else step
    quat = multiply(quat, quat_from_rotvec(scaled(turn, moving_s)))
    tilt = cross(up_b, rotate(inverse(quat), _UP))
    quat = normalised(multiply(quat, quat_from_rotvec(scaled(tilt, step / _LEVELLING_S))))
    velocity = rotate(quat, rotate(inverse(quat_nb), vector_at(estimate, est.VELOCITY_N)))
    if output["at_rest"] or not output["velocity_known"]:
        velocity = _NONE
    moved = scaled(add(velocity, vector_at(odom["velocity"], 0)), moving_s / 2)
    put_vector(odom["position"], 0, add(vector_at(odom["position"], 0), moved))
    put_quat(odom["quat"], 0, quat)
    put_vector(odom["velocity"], 0, velocity)
    put_vector(odom["rate_b"], 0, rate_b)
    put_vector(odom["force_b"], 0, vector_at(estimate, est.FORCE_B))
    _allow_for_blind_travel(odom, output, step)
    if moving_s:
        _grow_drift(odom, output, moved, moving_s)
    odom["samples"], odom["stamp_ns"] = odom["samples"] + 1, stamp_ns
    put_vector(estimate, est.ODOM_POSE, vector_at(odom["position"], 0))
    put_quat(estimate, est.ODOM_POSE + 3, quat)


@subkernel
def _restart(odom: Record, estimate: Floats) -> None:
    quat_nb = quat_at(estimate, est.QUAT_NB)
    put_quat(odom["quat"], 0, multiply(about_up(-yaw_of(quat_nb)), quat_nb))
    odom["restarts"] += odom["samples"] > 0
    odom["samples"], odom["blind_s"], odom["known_s"] = 0, 0.0, 0.0
    for axis in range(3):
        odom["position"][axis] = odom["velocity"][axis] = 0.0
        odom["rate_variance"][axis] = odom["force_variance"][axis] = _FIRST_NOISE_VARIANCE
    for row in range(4):
        for column in range(4):
            odom["drift_cov"][row, column] = 0.0
        for cause in range(_CAUSES):
            odom["drift_by_cause"][cause, row] = 0.0


@subkernel
def _measure_noise(odom: Record, estimate: Floats) -> None:
    """The white noise of a sample, vibration included, is half the mean square of its change."""
    weight, rate, force = (
        max(1 / odom["samples"], _NOISE_WEIGHT),
        odom["rate_variance"],
        odom["force_variance"],
    )
    for axis in range(3):
        seen = (estimate[est.RATE_B + axis] - odom["rate_b"][axis]) ** 2 / 2 + LEAST_VARIANCE
        rate[axis] += weight * (seen - rate[axis])
        seen = (estimate[est.FORCE_B + axis] - odom["force_b"][axis]) ** 2 / 2 + LEAST_VARIANCE
        force[axis] += weight * (seen - force[axis])


@subkernel
def _allow_for_blind_travel(odom: Record, output: Record, step: float) -> None:
    """odom stands while the velocity is unknown. Once known, that shows how much was missed."""
    cov, blind_s, known = odom["drift_cov"], odom["blind_s"], output["velocity_known"]
    odom["known_s"] = odom["known_s"] + step if known else 0.0
    if known and blind_s == 0:
        return
    guessed, missed = _UNKNOWN_SPEED_STD * blind_s, _NONE
    if known:
        changed = _BLIND_ACCEL * max(blind_s - _STEADY_S, 0.0) ** 2 / 2
        std = min(guessed, changed + _UNFELT_TRAVEL)
        missed = scaled(vector_at(odom["velocity"], 0), blind_s)
    else:
        std = guessed + _UNKNOWN_SPEED_STD * step
    for row in range(3):
        cov[row, row] = max(cov[row, row] - guessed**2, 0.0) + std**2
        for column in range(3):
            cov[row, column] += missed[row] * missed[column]
    odom["blind_s"] = 0.0 if known else blind_s + step


@subkernel
def _grow_drift(odom: Record, output: Record, moved: Vector, step: float) -> None:
    """Carry the covariance of x, y, z and yaw over a step."""
    cov, quat, swing = odom["drift_cov"], quat_at(odom["quat"], 0), (-moved[1], moved[0])
    for axis in range(2):  # an error of yaw turns the step
        for other in range(4):
            cov[axis, other] += swing[axis] * cov[YAW_DRIFT, other]
        for other in range(4):
            cov[other, axis] += swing[axis] * cov[other, YAW_DRIFT]
    cov[YAW_DRIFT, YAW_DRIFT] += odom["rate_variance"][2] * step * step
    for cause in range(_CAUSES):
        shift, turn, lasting_s = _NONE, 0.0, _GYRO_ERROR_S
        if cause == _RATE_BIAS:
            turn = math.sqrt(max(output["rate_bias_variance_b"][2], 0.0)) * step
        elif cause == _RATE_SCALE:
            turn = math.sqrt(max(output["yaw_scale_variance"], 0.0)) * odom["rate_b"][2] * step
        else:
            std = math.sqrt(max(output["velocity_cov_b"][4 * cause], 0.0))
            # Wheels give one axis a tick before the others follow.
            std = min(std, _UNKNOWN_SPEED_STD + _BLIND_ACCEL * odom["known_s"])
            length = std * step if output["velocity_known"] else 0.0
            along = (
                length * (cause == _FORWARD),
                length * (cause == _LEFTWARD),
                length * (cause == _UPWARD),
            )
            shift = rotate(quat, along)
            # An error that turns with the body cancels on the way back, but one that is fixed in
            # the world does not. Which it is, is not known, so none counts as cancelling.
            if dot(shift, vector_at(odom["drift_by_cause"][cause], 0)) < 0:
                shift = scaled(shift, -1.0)
            lasting_s = _AIDED_ERROR_S if output["aided"] else _COASTING_ERROR_S
        added, shared = (shift[0], shift[1], shift[2], turn), odom["drift_by_cause"][cause]
        shared[0] += swing[0] * shared[YAW_DRIFT]
        shared[1] += swing[1] * shared[YAW_DRIFT]
        for row in range(4):
            for column in range(4):
                cov[row, column] += (
                    added[row] * (shared[column] + added[column]) + shared[row] * added[column]
                )
        for row in range(4):
            shared[row] = (shared[row] + added[row]) * (1 - step / lasting_s)
