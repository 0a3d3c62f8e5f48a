"""Zero velocity and zero rate, only when the vehicle is truly at rest.

A quiet IMU is not enough, as steady cruise is quiet too. The estimate must also be sharp enough
to tell rest from motion and must agree with rest; once it has disagreed, only GNSS or a jolt
reopens the question, however wide its uncertainty grows.
"""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import cross, inverse, norm, quat_at, rotate, vector_at
from imu_cal_nav.navigation.inertial.kalman import add_to_row, begin, fuse, is_aided, project, unit
from imu_cal_nav.navigation.layout import (
    ATTITUDE,
    CAR,
    GNSS_POSITION,
    GYRO_BIAS,
    REST,
    TICK_S,
    VELOCITY,
    WHEEL_SPEED,
    Record,
)

_VELOCITY_STD = 0.02  # m/s: rocking on the suspension
_LARGEST_SPEED_STD = 0.7  # m/s
_QUIET_RATE, _QUIET_FORCE = 0.01, 0.06  # rad/s and m/s², between means of one tick
_SLOW = 0.4  # m/s
_LANDED_S = 4.0  # of quiet, before what has flown counts as down
_AGREEMENT = 3.5  # σ
_ROTOR_VIBRATION = 0.3**2  # (m/s²)²: an aircraft that shakes this much may be flying
_WANDER_LIMIT = 1.5  # σ, of the fixes' recent innovations on average


@kernel
def fuse_rest(nav: Record, cov: Floats, model: Record, noise: Record, tick: Record) -> None:
    """Decide whether the vehicle is at rest, and if so fuse that."""
    was_at_rest, nav["at_rest"] = nav["at_rest"], False
    unrest = _unrest(model, tick)
    if unrest > 1:
        nav["cruising"], nav["rest_wander"], nav["quiet_s"] = False, 0.0, 0.0
        return
    nav["quiet_s"] += TICK_S
    if nav["airborne"] and nav["quiet_s"] < _LANDED_S:
        return
    if _wheels_turn(nav) or _fixes_wander(nav, was_at_rest):
        return
    # A slow roll can be nearly as quiet as rest, so then the estimate must be slow as well.
    if unrest > 0.5 and norm(vector_at(nav["velocity_n"], 0)) > _SLOW:
        return
    _set_zero_velocity(nav)
    for axis in range(3):
        variance, innovation = project(nav, cov, axis)
        if variance > _LARGEST_SPEED_STD**2:
            return
        if innovation**2 > _AGREEMENT**2 * (variance + _VELOCITY_STD**2):
            nav["cruising"] = True
            return
    if nav["cruising"] and not (is_aided(nav) and norm(vector_at(nav["velocity_n"], 0)) < 0.05):
        return
    _set_zero_rate(nav, model, noise, tick)
    if fuse(nav, cov, REST, _AGREEMENT, 0.0):
        _set_zero_velocity(nav)
        nav["aids"][REST]["fused"] -= 1  # the two halves count as one update
        nav["at_rest"] = fuse(nav, cov, REST, math.inf, 0.0)
        nav["cruising"], nav["airborne"], nav["rest_height"] = False, False, nav["place"][2]


@kernel
def _unrest(model: Record, tick: Record) -> float:
    """Return how much the IMU moves, where 1 is the most that a vehicle at rest may show."""
    if model["vehicle"] != CAR and tick["vibration"][5] > _ROTOR_VIBRATION:
        return math.inf
    return max(tick["unrest"][0] / _QUIET_RATE, tick["unrest"][1] / _QUIET_FORCE)


@kernel
def _wheels_turn(nav: Record) -> bool:
    fresh = nav["time"] - nav["aids"][WHEEL_SPEED]["last_tried"] < 1.0
    return bool(fresh and abs(nav["wheel_speed"]) > 0.05)


@kernel
def _fixes_wander(nav: Record, was_at_rest: bool) -> bool:
    """Catch a creep too slow for the velocity to show: the fixes walk away from the estimate."""
    status = nav["aids"][GNSS_POSITION]
    if was_at_rest and status["last_tried"] == nav["time"]:
        east, north = status["innovation"][0], status["innovation"][1]
        sigmas = min(math.hypot(east, north) / status["innovation_std"][0], 5.0) - 1.25
        nav["rest_wander"] += 0.2 * (sigmas - nav["rest_wander"])
        if nav["rest_wander"] > _WANDER_LIMIT:
            nav["cruising"] = True
            for axis in range(2):
                nav["pending_variance"][VELOCITY + axis] += _LARGEST_SPEED_STD**2
    elif nav["rest_wander"] > _WANDER_LIMIT:
        nav["rest_wander"] -= 0.001
    return bool(nav["rest_wander"] > _WANDER_LIMIT)


@kernel
def _set_zero_velocity(nav: Record) -> None:
    begin(nav)
    for axis in range(3):
        nav["residual"][axis] = -nav["velocity_n"][axis]
        nav["variance"][axis] = _VELOCITY_STD**2
        nav["jacobian"][axis, VELOCITY + axis] = 1.0


@kernel
def _set_zero_rate(nav: Record, model: Record, noise: Record, tick: Record) -> None:
    """At rest the gyros read the Earth's rotation alone, which lets good ones find north."""
    quat_ns, earth_rate = quat_at(nav["quat_ns"], 0), vector_at(nav["earth_rate_n"], 0)
    expected = rotate(inverse(quat_ns), earth_rate)
    begin(nav)
    for axis in range(3):
        nav["residual"][axis] = nav["mean_rate_s"][axis] - expected[axis]
        bench = noise["white"][axis] / TICK_S + 2 * noise["quantisation"][axis] / TICK_S**2
        nav["variance"][axis] = max(bench, tick["unrest"][0] ** 2) + 1e-18
        nav["jacobian"][axis, GYRO_BIAS + axis] = 1.0
        add_to_row(nav, axis, ATTITUDE, cross(rotate(quat_ns, unit(axis)), earth_rate))
    for index in range(model["bias_states"]):
        axis = model["bias_axis"][index]
        if axis < 3:
            nav["jacobian"][axis, model["at_bias_process"] + index] = model["bias_weight"][index]
