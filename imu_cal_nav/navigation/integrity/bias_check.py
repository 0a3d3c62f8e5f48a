"""Finds that the gyro's bias has changed, by corrections that keep turning the attitude one way.

A learnt bias is held so firmly that the filter would otherwise blame every other sensor first.
This is only for slow ground vehicles: on others, shocks and errors of scale and timing look alike.
"""

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.geometry.rotations import inverse, norm, quat_at, rotate
from imu_cal_nav.navigation.inertial.adaptation import TURN_WINDOW_S, turned_by_corrections
from imu_cal_nav.navigation.inertial.kalman import unit
from imu_cal_nav.navigation.inertial.kinematics import rate_n
from imu_cal_nav.navigation.inertial.states import ATTITUDE, GYRO_BIAS, TICK_S, YAW
from imu_cal_nav.navigation.records import Record
from imu_cal_nav.navigation.timing.intake import is_quiet

_SIGMAS = 3.0
_SLOWEST_TURN = 0.04  # rad/s: no robot turns steadily on the spot at less
_FORGOTTEN_S = 10.0  # two windows: by then the sum holds little of what came before
_BIAS_OPENING_S, _ATTITUDE_OPENING_S = 0.5, 2.0  # to add the square of the error that is seen


@subkernel
def allow_for_changed_bias(member: Record, tick: Record, wheeled: bool) -> None:
    """Widen the attitude and the bias about each axis, for as long as it is being turned."""
    ins, scene = member["ins"], member["scene"]
    slow = ins["time"] - scene["last_fast_time"] > _FORGOTTEN_S
    if not (slow and (wheeled or scene["speed_measured"])):
        return
    # A compass that drifts turns the yaw just so.
    steered = ins["time"] - scene["last_heading_time"] < _FORGOTTEN_S
    # At rest a large change makes no corrections, as the gate rejects the rest itself.
    steady = is_quiet(tick) and norm(rate_n(ins)) < _SLOWEST_TURN
    standing = steady and scene["said_still"] and scene["rest_refused"]
    for axis in range(3):
        angle, variance = turned_by_corrections(member["adaptation"], axis)
        if standing:
            _widen(member, axis, rate_n(ins)[axis] * TURN_WINDOW_S)
        elif angle**2 > _SIGMAS**2 * variance > 0 and not (steered and ATTITUDE + axis == YAW):
            _widen(member, axis, angle)


@subkernel
def _widen(member: Record, axis: int, angle: float) -> None:
    pending = member["errors"]["pending_variance"]
    pending[ATTITUDE + axis] += angle**2 * TICK_S / _ATTITUDE_OPENING_S
    along_s = rotate(inverse(quat_at(member["ins"]["quat_ns"], 0)), unit(axis))
    for part in range(3):
        rate = along_s[part] * angle / TURN_WINDOW_S
        pending[GYRO_BIAS + part] += rate**2 * TICK_S / _BIAS_OPENING_S
