"""The estimate in the frames of REP-105, laid out as the ROS messages want it.

The pose in map is the estimate itself, and jumps when that does. The pose in odom is integrated
from the estimated velocity and rate of the body, so no correction or reset can make it jump.
"""

import math

import numpy as np

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import NS_PER_S, Floats
from imu_cal_nav.geometry.rotations import (
    Quaternion,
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
from imu_cal_nav.navigation.frames.map_frame import Datum, project
from imu_cal_nav.navigation.frames.poses import IDENTITY, about_up, chain, put_pose, quat_of, yaw_of
from imu_cal_nav.navigation.timing.imu_clock import GAP_S

# Within the values of an Odometry.
POSE_COV, LINEAR, ANGULAR, TWIST_COV, ODOMETRY_WIDTH = 7, 43, 46, 49, 85
# Within the state. Positions and rotations are in odom, rates and forces in base_link.
_POSITION, _QUAT, _VELOCITY, _RATE, _FORCE, _RATE_VAR, _FORCE_VAR = 0, 3, 7, 10, 13, 16, 19
_DRIFT_VAR, _YAW_VAR, _SAMPLES, _PLANAR, _DATUM, _ANCHOR, _RECKONED, _WIDTH = (
    *(22, 25, 26, 27),
    *(28, 32, 39, 46),
)

_LEVELLING_S = 1.0  # time constant with which roll and pitch in odom follow the estimate
_VELOCITY_ERROR_S = 1.0  # how long an error of velocity is taken to last
_NOISE_WEIGHT = 0.01
_FIRST_NOISE_VAR = 1e-2  # until two samples have been seen
_LEAST_VAR = 1e-9  # consumers invert covariances
_UP = (0.0, 0.0, 1.0)


class LocalFrames:
    """Follows the estimates. Its arrays are reused: copy what must be kept."""

    def __init__(self, planar: bool = False) -> None:
        self._state = np.zeros(_WIDTH)
        self._state[_PLANAR] = planar
        self._stamp_ns = 0
        self._datum: Datum | None = None
        self.in_map, self.in_odom = np.zeros(ODOMETRY_WIDTH), np.zeros(ODOMETRY_WIDTH)
        self.map_pose, self.odom_pose = self.in_map[:POSE_COV], self.in_odom[:POSE_COV]
        # odom_pose is the reckoned pose after `anchor`, which ties it to another node's odom.
        self.anchor, self.reckoned = self._state[_ANCHOR:_RECKONED], self._state[_RECKONED:]
        self.anchor[:] = IDENTITY
        self.rate_variance = self._state[_RATE_VAR : _RATE_VAR + 3]
        self.force_variance = self._state[_FORCE_VAR : _FORCE_VAR + 3]

    @property
    def datum(self) -> Datum | None:
        """Without one, `in_map` means nothing."""
        return self._datum

    @datum.setter
    def datum(self, datum: Datum) -> None:
        self._datum = datum
        self._state[_DATUM:_ANCHOR] = datum

    def advance(self, stamp_ns: int, estimate: Floats) -> bool:
        """Take the next estimate. If time has gone back, start odom afresh and return False."""
        step, self._stamp_ns = (stamp_ns - self._stamp_ns) / NS_PER_S, stamp_ns
        if step < 0:
            self._state[:_PLANAR] = 0.0
        _reckon(self._state, estimate, step)
        return step >= 0

    def describe(self, estimate: Floats) -> None:
        """Fill `in_map` and `in_odom` for the estimate that `advance` took last."""
        _describe(self._state, estimate, self.in_map, self.in_odom)

    def yaw_from_east(self, map_yaw: float, x: float, y: float) -> float:
        """Return the true direction of a yaw at a place in the map."""
        datum = self._datum
        if datum is None:
            return map_yaw
        return map_yaw - datum.east_yaw(*datum.to_geodetic(x, y, 0.0)[:2])


@kernel
def _reckon(state: Floats, estimate: Floats, step: float) -> None:
    quat_nb = quat_at(estimate, est.QUAT_NB)
    rate_b = vector_at(estimate, est.RATE_B)
    if state[_SAMPLES] == 0:
        quat = multiply(about_up(-yaw_of(quat_nb)), quat_nb)
        state[_RATE_VAR:_DRIFT_VAR] = _FIRST_NOISE_VAR
        step = 0.0
    else:
        quat = quat_at(state, _QUAT)
        _measure_noise(state, estimate)
    if step > GAP_S:
        step = 0.0
    up_b = rotate(inverse(quat_nb), _UP)
    earth_b = scaled(up_b, EARTH_RATE * math.sin(math.radians(estimate[est.LAT])))
    turn = subtract(scaled(add(rate_b, vector_at(state, _RATE)), 0.5), earth_b)
    quat = multiply(quat, quat_from_rotvec(scaled(turn, step)))
    tilt = cross(up_b, rotate(inverse(quat), _UP))
    quat = normalised(multiply(quat, quat_from_rotvec(scaled(tilt, step / _LEVELLING_S))))
    velocity = rotate(quat, rotate(inverse(quat_nb), vector_at(estimate, est.VELOCITY_N)))
    moved = scaled(add(velocity, vector_at(state, _VELOCITY)), step / 2)
    put_vector(state, _POSITION, add(vector_at(state, _POSITION), moved))
    put_quat(state, _QUAT, quat)
    put_vector(state, _VELOCITY, velocity)
    put_vector(state, _RATE, rate_b)
    put_vector(state, _FORCE, vector_at(estimate, est.FORCE_B))
    # Before the second fix the velocity is anything, which would swamp the sum for good.
    most = 1.0 + dot(velocity, velocity)
    for axis, variance in enumerate(_level_variances(estimate, est.VELOCITY_COV)):
        state[_DRIFT_VAR + axis] += min(variance, most) * 2 * _VELOCITY_ERROR_S * step
    state[_YAW_VAR] += state[_RATE_VAR + 2] * step * step
    state[_SAMPLES] += 1


@kernel
def _measure_noise(state: Floats, estimate: Floats) -> None:
    """The white noise of a sample, vibration included, is half the mean square of its change."""
    weight = max(1 / state[_SAMPLES], _NOISE_WEIGHT)
    for axis in range(3):
        for now, before, variance in (
            (est.RATE_B, _RATE, _RATE_VAR),
            (est.FORCE_B, _FORCE, _FORCE_VAR),
        ):
            change = estimate[now + axis] - state[before + axis]
            seen = change * change / 2 + _LEAST_VAR
            state[variance + axis] += weight * (seen - state[variance + axis])


@kernel
def _level_variances(estimate: Floats, at: int) -> Vector:
    """Return a covariance's diagonal in a form that holds whichever way x points."""
    level = (estimate[at] + estimate[at + 4]) / 2
    return level, level, estimate[at + 8]


@kernel
def _put_turned(out: Floats, at: int, quat: Quaternion, estimate: Floats, source: int) -> None:
    """Write R·C·Rᵀ as a block of a 6×6 matrix."""
    a = rotate(quat, vector_at(estimate, source))
    b = rotate(quat, vector_at(estimate, source + 3))
    c = rotate(quat, vector_at(estimate, source + 6))
    for row in range(3):
        put_vector(out, at + 6 * row, rotate(quat, (a[row], b[row], c[row])))


@kernel
def _put_diagonal(out: Floats, at: int, variances: Vector) -> None:
    for axis in range(3):
        out[at + 7 * axis] = variances[axis] + _LEAST_VAR


@kernel
def _put_twist(state: Floats, estimate: Floats, out: Floats) -> None:
    quat_nb = quat_at(estimate, est.QUAT_NB)
    velocity_n, rate_b = vector_at(estimate, est.VELOCITY_N), vector_at(estimate, est.RATE_B)
    if state[_PLANAR]:
        velocity_n, rate_b = (
            (velocity_n[0], velocity_n[1], 0.0),
            (0.0, 0.0, rotate(quat_nb, rate_b)[2]),
        )
        quat_nb = about_up(yaw_of(quat_nb))
    velocity_b = rotate(inverse(quat_nb), velocity_n)
    put_vector(out, LINEAR, velocity_b)
    put_vector(out, ANGULAR, rate_b)
    _put_turned(out, TWIST_COV, inverse(quat_nb), estimate, est.VELOCITY_COV)
    _put_diagonal(out, TWIST_COV + 21, vector_at(state, _RATE_VAR))
    if estimate[est.MODE] == est.ALIGNING:  # the speed is known, its direction in the body is not
        squared = velocity_n[0] ** 2 + velocity_n[1] ** 2
        unsure = squared * min(estimate[est.ATTITUDE_COV + 8], 1.0)
        out[TWIST_COV] += unsure
        out[TWIST_COV + 7] += unsure


@kernel
def _flatten(pose: Floats) -> None:
    put_pose(pose, (pose[0], pose[1], 0.0), about_up(yaw_of(quat_of(pose))))


@kernel
def _flatten_covariance(out: Floats, at: int) -> None:
    """Height, roll and pitch are zero by definition."""
    for axis in range(2, 5):
        for other in range(6):
            out[at + 6 * axis + other] = out[at + 6 * other + axis] = 0.0
        out[at + 7 * axis] = _LEAST_VAR


@kernel
def _describe(state: Floats, estimate: Floats, in_map: Floats, in_odom: Floats) -> None:
    position, east_yaw = project(quat_at(state, _DATUM), vector_at(estimate, est.LAT))
    turn = about_up(east_yaw)
    put_pose(in_map, position, multiply(turn, quat_at(estimate, est.QUAT_NB)))
    _put_turned(in_map, POSE_COV, turn, estimate, est.POSITION_COV)
    _put_turned(in_map, POSE_COV + 21, turn, estimate, est.ATTITUDE_COV)
    _put_twist(state, estimate, in_map)

    reckoned = state[_RECKONED:]
    put_pose(reckoned, vector_at(state, _POSITION), quat_at(state, _QUAT))
    tilt = _level_variances(estimate, est.ATTITUDE_COV)[0]
    _put_diagonal(in_odom, POSE_COV, vector_at(state, _DRIFT_VAR))
    _put_diagonal(in_odom, POSE_COV + 21, (tilt, tilt, state[_YAW_VAR]))
    if state[_PLANAR]:
        _flatten(in_map)
        _flatten(reckoned)
        _flatten_covariance(in_map, POSE_COV)
        _flatten_covariance(in_map, TWIST_COV)
        _flatten_covariance(in_odom, POSE_COV)
    chain(state[_ANCHOR:_RECKONED], reckoned, in_odom)
    for index in range(LINEAR, ODOMETRY_WIDTH):
        in_odom[index] = in_map[index]
