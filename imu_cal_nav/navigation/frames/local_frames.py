"""The estimate in the frames of REP-105, laid out as the ROS messages want it.

The pose in map is the estimate itself, and jumps when that does. The pose in odom never jumps.
"""

from collections.abc import Callable

import numpy as np

from imu_cal_nav.core.jit import as_python, kernel, specialised, subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import (
    Quaternion,
    Vector,
    add,
    inverse,
    multiply,
    put_vector,
    quat_at,
    rotate,
    vector_at,
)
from imu_cal_nav.navigation import estimate as est
from imu_cal_nav.navigation.frames.map_frame import Datum, project
from imu_cal_nav.navigation.frames.odom import LEAST_VARIANCE, YAW_DRIFT
from imu_cal_nav.navigation.frames.poses import IDENTITY, about_up, chain, put_pose, quat_of, yaw_of
from imu_cal_nav.navigation.records import Record

# Within the values of an Odometry.
POSE_COV, LINEAR, ANGULAR, TWIST_COV, ODOMETRY_WIDTH = 7, 43, 46, 49, 85
# Within the state.
_PLANAR, _DATUM, _ANCHOR, _RECKONED, _WIDTH = 0, 1, 5, 12, 19
_YAW = 5  # the row in a pose's covariance


class LocalFrames:
    """Describes estimates. Its arrays are reused: copy what must be kept."""

    def __init__(self, planar: bool = False) -> None:
        self._state = np.zeros(_WIDTH)
        self._state[_PLANAR] = planar
        self._datum: Datum | None = None
        self.in_map, self.in_odom = np.zeros(ODOMETRY_WIDTH), np.zeros(ODOMETRY_WIDTH)
        self.map_pose, self.odom_pose = self.in_map[:POSE_COV], self.in_odom[:POSE_COV]
        # odom_pose is the reckoned pose after `anchor`, which ties it to another node's odom.
        self.anchor, self.reckoned = self._state[_ANCHOR:_RECKONED], self._state[_RECKONED:]
        self.anchor[:] = IDENTITY
        self.placed = False  # on the Earth, by a fix
        self.has_map_pose = False  # `in_map` needs a datum too
        self._compiled: Callable[..., bool] | None = None

    @property
    def datum(self) -> Datum | None:
        """The map's origin."""
        return self._datum

    @datum.setter
    def datum(self, datum: Datum) -> None:
        self._datum = datum
        self._state[_DATUM:_ANCHOR] = datum

    def describe(
        self, estimate: Floats, outputs: Record, odoms: Record, compiled: bool = True
    ) -> None:
        """Fill `in_map` and `in_odom`, from a row and arrays of one OUTPUT and one ODOM."""
        arrays = self._state, estimate, outputs, odoms, self.in_map, self.in_odom
        if compiled:
            describe = self._compiled = self._compiled or specialised(_describe, *arrays)
        else:
            describe = as_python(_describe)
        self.placed = describe(*arrays)
        self.has_map_pose = self.placed and self._datum is not None

    def yaw_from_east(self, map_yaw: float, x: float, y: float) -> float:
        """Return the true direction of a yaw at a place in the map."""
        datum = self._datum
        if datum is None:
            return map_yaw
        return map_yaw - datum.east_yaw(*datum.to_geodetic(x, y, 0.0)[:2])


@subkernel
def _put_turned(out: Floats, at: int, quat: Quaternion, estimate: Floats, source: int) -> None:
    """Write R·C·Rᵀ as a block of a 6×6 matrix."""
    a = rotate(quat, vector_at(estimate, source))
    b = rotate(quat, vector_at(estimate, source + 3))
    c = rotate(quat, vector_at(estimate, source + 6))
    for row in range(3):
        put_vector(out, at + 6 * row, rotate(quat, (a[row], b[row], c[row])))


@subkernel
def _put_diagonal(out: Floats, at: int, variances: Vector) -> None:
    for axis in range(3):
        out[at + 7 * axis] = variances[axis] + LEAST_VARIANCE


@subkernel
def _put_twist(planar: bool, estimate: Floats, output: Record, odom: Record, out: Floats) -> None:
    quat_nb, rate_b = quat_at(estimate, est.QUAT_NB), vector_at(estimate, est.RATE_B)
    velocity_b = rotate(inverse(quat_at(odom["quat"], 0)), vector_at(odom["velocity"], 0))
    to_shown = (1.0, 0.0, 0.0, 0.0)
    if planar:
        to_shown = multiply(about_up(-yaw_of(quat_nb)), quat_nb)
        ahead, left, _ = rotate(to_shown, velocity_b)
        velocity_b, rate_b = (ahead, left, 0.0), (0.0, 0.0, rotate(quat_nb, rate_b)[2])
    put_vector(out, LINEAR, velocity_b)
    put_vector(out, ANGULAR, rate_b)
    _put_turned(out, TWIST_COV, to_shown, output["velocity_cov_b"], 0)
    noise, bias = vector_at(odom["rate_variance"], 0), vector_at(output["rate_bias_variance_b"], 0)
    _put_diagonal(out, TWIST_COV + 21, add(noise, bias))


@subkernel
def _put_drift(estimate: Floats, odom: Record, anchor: Quaternion, out: Floats) -> None:
    drift = odom["drift_cov"]
    for row in range(3):
        put_vector(out, POSE_COV + 3 * row, vector_at(drift[row], 0))
    _put_turned(out, POSE_COV, anchor, out, POSE_COV)
    with_yaw = rotate(anchor, vector_at(drift[YAW_DRIFT], 0))
    for axis in range(3):
        out[POSE_COV + 7 * axis] += LEAST_VARIANCE
        put_vector(out, POSE_COV + 6 * axis + 3, (0.0, 0.0, with_yaw[axis]))
        out[POSE_COV + 6 * _YAW + axis] = with_yaw[axis]
    tilt = (estimate[est.ATTITUDE_COV] + estimate[est.ATTITUDE_COV + 4]) / 2
    _put_diagonal(out, POSE_COV + 21, (tilt, tilt, drift[YAW_DRIFT, YAW_DRIFT]))


@subkernel
def _flatten(pose: Floats) -> None:
    put_pose(pose, (pose[0], pose[1], 0.0), about_up(yaw_of(quat_of(pose))))


@subkernel
def _flatten_covariance(out: Floats, at: int) -> None:
    """Height, roll and pitch are zero by definition."""
    for axis in range(2, 5):
        for other in range(6):
            out[at + 6 * axis + other] = out[at + 6 * other + axis] = 0.0
        out[at + 7 * axis] = LEAST_VARIANCE


@kernel
def _describe(
    state: Floats, estimate: Floats, outputs: Record, odoms: Record, in_map: Floats, in_odom: Floats
) -> bool:
    odom, reckoned, anchor = odoms[0], state[_RECKONED:], state[_ANCHOR:_RECKONED]
    position, east_yaw = project(quat_at(state, _DATUM), vector_at(estimate, est.LAT))
    turn = about_up(east_yaw)
    put_pose(in_map, position, multiply(turn, quat_at(estimate, est.QUAT_NB)))
    _put_turned(in_map, POSE_COV, turn, estimate, est.POSITION_COV)
    _put_turned(in_map, POSE_COV + 21, turn, estimate, est.ATTITUDE_COV)
    _put_twist(state[_PLANAR] > 0, estimate, outputs[0], odom, in_map)
    put_pose(reckoned, vector_at(odom["position"], 0), quat_at(odom["quat"], 0))
    _put_drift(estimate, odom, quat_of(anchor), in_odom)
    if state[_PLANAR]:
        _flatten(in_map)
        _flatten(reckoned)
        _flatten_covariance(in_map, POSE_COV)
        _flatten_covariance(in_map, TWIST_COV)
        _flatten_covariance(in_odom, POSE_COV)
    chain(anchor, reckoned, in_odom)
    for index in range(LINEAR, ODOMETRY_WIDTH):
        in_odom[index] = in_map[index]
    return bool(estimate[est.MODE] != est.WAITING)
