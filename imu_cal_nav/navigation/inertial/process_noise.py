"""Process noise: the bench model as a floor, raised by the vibration and dynamics that are seen."""

import math

from imu_cal_nav.core.jit import subkernel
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
from imu_cal_nav.navigation.inertial.kalman import unit
from imu_cal_nav.navigation.inertial.states import (
    ATTITUDE,
    GYRO_BIAS,
    MAX_BIAS_STATES,
    POSITION,
    TICK_S,
    VELOCITY,
    WIDEST_YAW_STD,
    YAW,
)
from imu_cal_nav.navigation.records import Record, floats, record_type

# The sensor's noise at one temperature.
NOISE = record_type(
    ("temperature",),
    floats("white", 6),  # spectral densities
    floats("walk", 6),
    floats("quantisation", 6),  # variance
    floats("transition", MAX_BIAS_STATES, MAX_BIAS_STATES),  # of the bias states over a tick
    floats("driving", MAX_BIAS_STATES, MAX_BIAS_STATES),
)

# Constant factors on the variances, for the gyro and then the accelerometer.
NOISE_TUNING = record_type(
    ("adapt_noise", "?"),
    floats("white_scale", 2),
    floats("walk_scale", 2),
    floats("vibration_share", 2),
    ("adaptation_rate",),  # how much a lasting misfit speeds up the raising of white noise
)

# What an unobserved vehicle may do: m/s², and rad/s of tilt and of yaw.
_BLIND_ACCEL, _BLIND_TILT_RATE, _BLIND_YAW_RATE = 2.0, 0.05, 0.3
_BLIND_LIMIT_S = 30.0  # a longer gap leaves nothing more to lose
_BLIND_TILT_LIMIT = 0.3  # rad: vehicles stay roughly upright
_MANOEUVRE_S = 1.0  # for which an acceleration or a turn that the IMU misses lasts
_STALLED_SHARE = 0.5  # of the blind figures: a repeated sample is the last known motion
_CLIPPED_SHARE = 0.3  # of a saturated sensor's reading, which may be missing
_DROPOUT_PERIODS = 3.0  # a longer step is no jitter
_SMALL_TILT = 0.12  # rad: up to this, the term is less than an accelerometer's bias
_SECOND_ORDER_S = 2.0  # for which such an error lasts: about two fixes
_DYNAMICS_NOISE = (3e-4, 3e-3)  # √s: white noise per rad/s of turning and per m/s² of acceleration


@subkernel
def add_state_noise(
    cov: Floats, errors: Record, layout: Record, noise: Record, step: float
) -> None:
    """Add what drives the states past the attitude, and whatever is pending."""
    walk, pending = layout["walk"], errors["pending_variance"]
    for state in range(len(cov)):
        cov[state, state] += walk[state] * step + pending[state]
        pending[state] = 0.0
    first, driving = layout["at_bias_process"], noise["driving"]
    for row in range(layout["bias_states"]):
        for column in range(layout["bias_states"]):
            cov[first + row, first + column] += driving[row, column]


@subkernel
def _add_block(cov: Floats, row_at: int, a: Vector, column_at: int, b: Vector, size: float) -> None:
    """Add size·a·bᵀ, and its transpose if the block is off the diagonal."""
    for row in range(3):
        for column in range(3):
            cov[row_at + row, column_at + column] += size * a[row] * b[column]
            if row_at != column_at:
                cov[column_at + column, row_at + row] += size * a[row] * b[column]


@subkernel
def add_sensor_noise(
    ins: Record,
    cov: Floats,
    tuning: Record,
    noise: Record,
    tick: Record,
    boost: Floats,
    at_rest: bool,
    wheels_stand: bool,
) -> None:
    """Add the IMU's white noise, bias walks and quantisation over a tick."""
    step, period = tick["duration"], tick["period"]
    quat, force_n = quat_at(ins["mean_quat_ns"], 0), vector_at(ins["mean_force_n"], 0)
    rate_n, accel_n = rotate(quat, vector_at(ins["mean_rate_s"], 0)), ins["past_accel_n"][0]
    dynamics = norm(rate_n), norm(vector_at(accel_n, 0))
    for axis in range(6):
        triad, along = axis // 3, rotate(quat, unit(axis % 3))
        white, walk = noise["white"][axis], noise["walk"][axis]
        quantisation = noise["quantisation"][axis]
        if tuning["adapt_noise"]:
            # What the bench model puts into the second differences is not vibration.
            bench = white + 10 / 3 * quantisation / period
            vibration = max(tick["vibration"][axis] * period - bench, 0.0)
            shaken = tuning["vibration_share"][triad] * vibration
            shaken += (_DYNAMICS_NOISE[triad] * dynamics[triad]) ** 2
            white = white * max(boost[1 - triad], 1.0) + shaken * boost[1 - triad]
            walk *= 1.0 if triad else boost[2]
            if at_rest and tick["unrest"][triad] < math.inf:  # whatever the IMU shows is then noise
                white = max(white, tick["unrest"][triad] ** 2 * TICK_S)
            if wheels_stand and triad:  # a blade that starts must not pass for a move
                white = max(white, tick["shaking"] * period)
        at = VELOCITY if triad else ATTITUDE
        _add_block(cov, at, along, at, along, white * tuning["white_scale"][triad] * step)
        cov[GYRO_BIAS + axis, GYRO_BIAS + axis] += walk * tuning["walk_scale"][triad] * step
        if quantisation > 0:
            # Han and Wang, Eq. 20 to 27: white noise on the integrals, not on the rates.
            if triad == 0:
                outer_at, outer, inner = VELOCITY, cross(along, force_n), cross(along, rate_n)
            else:
                spin = add(rate_n, vector_at(ins["earth_rate_n"], 0))
                outer_at, outer, inner = POSITION, along, cross(along, spin)
            size = quantisation * period * step
            _add_block(cov, outer_at, outer, outer_at, outer, size)
            _add_block(cov, at, inner, at, inner, size)
            _add_block(cov, outer_at, outer, at, inner, size)


@subkernel
def allow_for_second_order(ins: Record, errors: Record, cov: Floats, step: float) -> None:
    """Allow for what a linear filter leaves out while its attitude is far from sure.

    Otherwise exact fixes would make it sure at once, and it would put the rest down to the biases.
    """
    force = ins["mean_force_n"]
    tilt = max(cov[ATTITUDE, ATTITUDE], cov[ATTITUDE + 1, ATTITUDE + 1]) - _SMALL_TILT**2
    tilt, yaw = max(tilt, 0.0), min(cov[YAW, YAW], WIDEST_YAW_STD**2)
    # The variance of ψ × (ψ × f) / 2.
    missed = force[2] ** 2 * tilt * (tilt + yaw / 4) + (force[0] ** 2 + force[1] ** 2) * yaw**2 / 2
    for axis in range(3):
        errors["pending_variance"][VELOCITY + axis] += missed * _SECOND_ORDER_S * step


@subkernel
def allow_for_missed_motion(ins: Record, errors: Record, layout: Record, tick: Record) -> None:
    """Allow for what the vehicle did in a gap, between samples far apart, or unseen by the IMU."""
    pending, step = errors["pending_variance"], tick["duration"]
    gap = blind = min(tick["gap"], _BLIND_LIMIT_S)
    if tick["longest_step"] > _DROPOUT_PERIODS * tick["period"]:
        blind += tick["longest_step"] ** 2 / _MANOEUVRE_S  # interpolation errs with the square
    missed = scaled(vector_at(ins["velocity_n"], 0), gap)
    tilt = min(_BLIND_TILT_RATE * blind, _BLIND_TILT_LIMIT)
    # The square of the time since the IMU stalled grows by this much in the tick.
    stalled = 2 * min(tick["stalled_s"], _MANOEUVRE_S) * step * _STALLED_SHARE**2
    clipping = _CLIPPED_SHARE**2 * TICK_S
    for axis in range(3):
        pending[POSITION + axis] += dot(missed, missed) + (_BLIND_ACCEL * gap * gap / 2) ** 2
        pending[VELOCITY + axis] += _BLIND_ACCEL**2 * (blind**2 + stalled)
        pending[ATTITUDE + axis] += (tilt if axis < 2 else _BLIND_YAW_RATE * blind) ** 2
        pending[ATTITUDE + axis] += _BLIND_TILT_RATE**2 * stalled
        pending[ATTITUDE + axis] += clipping * step * tick["clipped"][0] ** 2
        pending[VELOCITY + axis] += clipping * step * tick["clipped"][1] ** 2
    # The missed yaw rate is a state, so that wheels can stand in for a stalled gyro.
    if tick["stalled_s"] > 0:
        pending[layout["at_missed_yaw_rate"]] += _BLIND_YAW_RATE**2 * step / _MANOEUVRE_S
    else:
        errors["pending_decay"][layout["at_missed_yaw_rate"]] = 1.0
