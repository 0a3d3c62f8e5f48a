"""Process noise: the bench model as a floor, raised by the vibration and dynamics that are seen."""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import (
    Vector,
    add,
    cross,
    dot,
    norm,
    quat_at,
    rotate,
    scaled,
    vector_at,
)
from imu_cal_nav.navigation.inertial.kalman import is_aided, unit
from imu_cal_nav.navigation.layout import ATTITUDE, GYRO_BIAS, POSITION, VELOCITY, Record

# What an unobserved vehicle may do each second: m/s², and rad/s of tilt and of yaw.
_BLIND_ACCEL, _BLIND_TILT_RATE, _BLIND_YAW_RATE = 2.0, 0.05, 0.3
_BLIND_LIMIT_S = 30.0
_BLIND_TILT_LIMIT = 0.3  # rad
_DROPOUT_PERIODS = 3.0
_DYNAMICS_NOISE = (3e-4, 3e-3)  # √s: white noise per rad/s of turning and per m/s² of acceleration
_FORGETTING_S = 150.0


@kernel
def add_process_noise(
    nav: Record, cov: Floats, model: Record, noise: Record, tick: Record, transition: Floats
) -> None:
    """Add one tick's noise to the predicted covariance."""
    step = tick["duration"]
    _add_sensor_noise(nav, cov, model, noise, tick)
    _add_gap_noise(nav, tick)
    walk, pending = model["walk"], nav["pending_variance"]
    for state in range(len(cov)):
        cov[state, state] += walk[state] * step + pending[state]
        pending[state] = 0.0
    first, driving = model["at_bias_process"], noise["driving"]
    for row in range(model["bias_states"]):
        for column in range(model["bias_states"]):
            cov[first + row, first + column] += driving[row, column]
    for axis in range(3):
        state = model["at_fix_error"] + axis
        kept, stated = transition[state, state] ** 2, nav["next_fix_error_std"][axis] ** 2
        left = kept * nav["fix_error_std"][axis] ** 2
        added = max(stated - left, (1 - kept) * stated)
        nav["fix_error_std"][axis] = math.sqrt(left + added)
        cov[state, state] += added
        if is_aided(nav):  # a receiver's error is not stationary: old fixes must lose their say
            forgotten = stated / nav["fix_wander"][axis] * step / _FORGETTING_S
            cov[POSITION + axis, POSITION + axis] += forgotten


@kernel
def _add_block(cov: Floats, row_at: int, a: Vector, column_at: int, b: Vector, size: float) -> None:
    """Add size·a·bᵀ, and its transpose if the block is off the diagonal."""
    for row in range(3):
        for column in range(3):
            cov[row_at + row, column_at + column] += size * a[row] * b[column]
            if row_at != column_at:
                cov[column_at + column, row_at + row] += size * a[row] * b[column]


@kernel
def _add_sensor_noise(nav: Record, cov: Floats, model: Record, noise: Record, tick: Record) -> None:
    step, period = tick["duration"], tick["period"]
    quat, force_n = quat_at(nav["mean_quat_ns"], 0), vector_at(nav["mean_force_n"], 0)
    rate_n, accel_n = rotate(quat, vector_at(nav["mean_rate_s"], 0)), nav["past_accel_n"][0]
    dynamics = norm(rate_n), norm(vector_at(accel_n, 0))
    for axis in range(6):
        triad, along = axis // 3, rotate(quat, unit(axis % 3))
        white, walk = noise["white"][axis], noise["walk"][axis]
        quantisation = noise["quantisation"][axis]
        if model["adapt_noise"]:
            # What the bench model puts into the second differences is not vibration.
            bench = white + 10 / 3 * quantisation / period
            vibration = max(tick["vibration"][axis] * period - bench, 0.0)
            shaken = model["vibration_share"][triad] * vibration
            shaken += (_DYNAMICS_NOISE[triad] * dynamics[triad]) ** 2
            boost = nav["noise_boost"][1 - triad]
            white = white * max(boost, 1.0) + shaken * boost
            walk *= nav["noise_boost"][2 + triad]
        at = VELOCITY if triad else ATTITUDE
        _add_block(cov, at, along, at, along, white * model["white_scale"][triad] * step)
        cov[GYRO_BIAS + axis, GYRO_BIAS + axis] += walk * model["walk_scale"][triad] * step
        if quantisation > 0:
            # Han and Wang, Eq. 20 to 27: white noise on the integrals, not on the rates.
            if triad == 0:
                outer_at, outer, inner = VELOCITY, cross(along, force_n), cross(along, rate_n)
            else:
                spin = add(rate_n, vector_at(nav["earth_rate_n"], 0))
                outer_at, outer, inner = POSITION, along, cross(along, spin)
            size = quantisation * period * step
            _add_block(cov, outer_at, outer, outer_at, outer, size)
            _add_block(cov, at, inner, at, inner, size)
            _add_block(cov, outer_at, outer, at, inner, size)


@kernel
def _add_gap_noise(nav: Record, tick: Record) -> None:
    """Allow for what the vehicle did in a gap, or between samples far apart."""
    gap = blind = min(tick["gap"], _BLIND_LIMIT_S)
    if tick["longest_step"] > _DROPOUT_PERIODS * tick["period"]:
        blind += tick["longest_step"] ** 2  # interpolation errs with the square of the step, in s
    if blind == 0:
        return
    missed = scaled(vector_at(nav["velocity_n"], 0), gap)
    pending = nav["pending_variance"]
    for axis in range(3):
        pending[POSITION + axis] += dot(missed, missed) + (_BLIND_ACCEL * gap * gap / 2) ** 2
        pending[VELOCITY + axis] += (_BLIND_ACCEL * blind) ** 2
        tilt = min(_BLIND_TILT_RATE * blind, _BLIND_TILT_LIMIT)
        pending[ATTITUDE + axis] += (tilt if axis < 2 else _BLIND_YAW_RATE * blind) ** 2
    if gap > 0:
        nav["velocity_known"] = False
