"""Starting the inertial solution: tilt from gravity, a place from a fix, and turning it in yaw."""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import (
    Quaternion,
    Vector,
    multiply,
    put_quat,
    put_vector,
    quat_at,
    quat_from_rotvec,
    quat_from_rpy,
    rotate,
    vector_at,
)
from imu_cal_nav.navigation.inertial.mechanisation import HISTORY_TICKS
from imu_cal_nav.navigation.inertial.states import ATTITUDE, POSITION, VELOCITY, YAW
from imu_cal_nav.navigation.records import Record

_POSITION_STD = 1000.0  # m: a fix is fused straight away
_VELOCITY_STD = (50.0, 50.0, 5.0)  # m/s: it may start in flight


@subkernel
def likely_mounting(up_s: Vector) -> Vector:
    """Return the roll and pitch, in right angles, that bring the measured up closest to z."""
    x, y, z = up_s
    if abs(z) >= max(abs(x), abs(y)):
        return 0.0 if z >= 0 else math.pi, 0.0, 0.0
    if abs(y) >= abs(x):
        return math.copysign(math.pi / 2, y), 0.0, 0.0
    return 0.0, math.copysign(math.pi / 2, -x), 0.0


@subkernel
def set_variance(cov: Floats, state: int, variance: float) -> None:
    """Make a state independent of the others."""
    for other in range(len(cov)):
        cov[state, other] = cov[other, state] = 0.0
    cov[state, state] = variance


@subkernel
def levelling(up: Vector) -> Quaternion:
    """Return the roll and pitch that bring a vector upright."""
    x, y, z = up
    return quat_from_rpy((math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), 0.0))


@subkernel
def level(ins: Record, cov: Floats, quat_bs: Quaternion, up_s: Vector, tilt_std: float) -> None:
    """Take tilt from gravity and a yaw of zero, with the velocity unknown."""
    quat_nb = levelling(rotate(quat_bs, up_s))
    put_quat(ins["quat_bs"], 0, quat_bs)
    put_quat(ins["quat_ns"], 0, multiply(quat_nb, quat_bs))
    put_quat(ins["mean_quat_ns"], 0, multiply(quat_nb, quat_bs))
    for axis in range(3):
        ins["velocity_n"][axis] = ins["mean_velocity_n"][axis] = ins["force_bend_n"][axis] = 0.0
        ins["smooth_accel_n"][axis] = 0.0
        set_variance(cov, VELOCITY + axis, _VELOCITY_STD[axis] ** 2)
        set_variance(cov, ATTITUDE + axis, tilt_std**2 * (axis < 2))
        for older in range(HISTORY_TICKS):
            ins["past_accel_n"][older, axis] = 0.0


@subkernel
def relocate(ins: Record, cov: Floats, place: Vector) -> None:
    """Move to a latitude, longitude and height, which may be NaN, with the position unknown."""
    put_vector(ins["place"], 0, (place[0], place[1], 0.0 if math.isnan(place[2]) else place[2]))
    for axis in range(3):
        set_variance(cov, POSITION + axis, _POSITION_STD**2)


@subkernel
def open_yaw(ins: Record, cov: Floats, variance: float, with_velocity: bool) -> None:
    """Forget what is known of yaw, and give it this variance.

    A velocity that is known in the vehicle's own axes turns with the yaw, and so does its error.
    """
    swing = (-ins["velocity_n"][1] * with_velocity, ins["velocity_n"][0] * with_velocity)
    for axis in range(2):
        for state in range(len(cov)):
            cov[VELOCITY + axis, state] -= swing[axis] * cov[YAW, state]
        for state in range(len(cov)):
            cov[state, VELOCITY + axis] -= swing[axis] * cov[state, YAW]
    set_variance(cov, YAW, 0.0)
    widen_yaw(ins, cov, variance, with_velocity)


@subkernel
def widen_yaw(ins: Record, cov: Floats, variance: float, with_velocity: bool) -> None:
    """Add an error of yaw, which turns the velocity too if that is known in the vehicle's axes."""
    swing = (-ins["velocity_n"][1] * with_velocity, ins["velocity_n"][0] * with_velocity)
    cov[YAW, YAW] += variance
    for axis in range(2):
        cov[VELOCITY + axis, YAW] += swing[axis] * variance
        cov[YAW, VELOCITY + axis] += swing[axis] * variance
        for other in range(2):
            cov[VELOCITY + axis, VELOCITY + other] += swing[axis] * swing[other] * variance


@subkernel
def _turn_vector(vector: Floats, turn: Quaternion) -> None:
    put_vector(vector, 0, rotate(turn, vector_at(vector, 0)))


@subkernel
def turn_about_up(ins: Record, cov: Floats, angle: float, with_velocity: bool) -> None:
    """Turn a solution about the vertical. Its errors turn too, as they stem from the sensors."""
    turn = quat_from_rotvec((0.0, 0.0, angle))
    put_quat(ins["quat_ns"], 0, multiply(turn, quat_at(ins["quat_ns"], 0)))
    put_quat(ins["mean_quat_ns"], 0, multiply(turn, quat_at(ins["mean_quat_ns"], 0)))
    _turn_vector(ins["mean_force_n"], turn)
    for older in range(HISTORY_TICKS):
        _turn_vector(ins["past_accel_n"][older], turn)
        _turn_vector(ins["past_rate_n"][older], turn)
    if with_velocity:
        _turn_vector(ins["velocity_n"], turn)
        _turn_vector(ins["mean_velocity_n"], turn)
    for east in range(POSITION, ATTITUDE + 1, 3):
        turn_errors(cov, east, angle)


@subkernel
def turn_errors(cov: Floats, east: int, angle: float) -> None:
    """Turn a pair of states, east and north, about the vertical."""
    cos, sin = math.cos(angle), math.sin(angle)
    for state in range(len(cov)):
        x, y = cov[east, state], cov[east + 1, state]
        cov[east, state], cov[east + 1, state] = cos * x - sin * y, sin * x + cos * y
    for state in range(len(cov)):
        x, y = cov[state, east], cov[state, east + 1]
        cov[state, east], cov[state, east + 1] = cos * x - sin * y, sin * x + cos * y
