"""The psi-angle error model: carries the covariance over a tick and feeds corrections back."""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.earth import moved
from imu_cal_nav.geometry.rotations import (
    Vector,
    add,
    cross,
    inverse,
    multiply,
    put_quat,
    put_vector,
    quat_at,
    quat_from_rotvec,
    rotate,
    scaled,
    vector_at,
)
from imu_cal_nav.navigation.inertial.kalman import unit
from imu_cal_nav.navigation.inertial.matrices import clear, copy_symmetric, sandwich
from imu_cal_nav.navigation.inertial.mechanisation import COUPLINGS, transport_rate_n
from imu_cal_nav.navigation.inertial.process_noise import add_process_noise
from imu_cal_nav.navigation.layout import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    ATTITUDE,
    FIX_ERROR_S,
    GYRO_BIAS,
    GYRO_SCALE,
    POSITION,
    VELOCITY,
    Record,
)

# Planes of the scratch array. The smoother reads the first three after each tick.
TRANSITION, PRIOR, OUTPUT_SLOPES, PRODUCT, WORK_PLANES = range(5)


@kernel
def predict(
    nav: Record, cov: Floats, model: Record, noise: Record, tick: Record, work: Floats
) -> None:
    """Advance the covariance, and the states that have dynamics of their own, by one tick."""
    transition, prior = work[TRANSITION], work[PRIOR]
    clear(transition)
    _navigation_rows(nav, model, tick["duration"], transition)
    _other_rows(nav, model, noise, tick["duration"], transition)
    _step_states(nav, model, transition)
    _hold_errors_still(nav, model, transition)
    sandwich(transition, cov, work[PRODUCT], prior)
    add_process_noise(nav, prior, model, noise, tick, transition)
    copy_symmetric(cov, prior)  # rounding would otherwise undo the symmetry
    for state in range(len(cov)):
        nav["correction"][state] = 0.0


@kernel
def _step_states(nav: Record, model: Record, transition: Floats) -> None:
    state, stepped = nav["state"], nav["spread"]
    first, count = model["at_bias_process"], model["bias_states"]
    for row in range(GYRO_BIAS, len(transition)):
        stepped[row] = transition[row, row] * state[row]
        if first <= row < first + count:
            stepped[row] = 0.0
            for column in range(first, first + count):
                stepped[row] += transition[row, column] * state[column]
    for row in range(GYRO_BIAS, len(transition)):
        state[row] = stepped[row]


@kernel
def _hold_errors_still(nav: Record, model: Record, transition: Floats) -> None:
    """Keep body-fixed errors where they were in the world when the attitude was corrected.

    Otherwise each correction passes for a real turn, and seems to tell tilt from bias and the
    gyro's vertical axis from its level ones.
    """
    turn_s = rotate(inverse(quat_at(nav["quat_ns"], 0)), vector_at(nav["correction"], ATTITUDE))
    for at in (GYRO_BIAS, ACCEL_BIAS, model["at_lever_arm"]):
        if at < len(transition):
            frame = turn_s if at <= ACCEL_BIAS else rotate(quat_at(nav["quat_bs"], 0), turn_s)
            turn = quat_from_rotvec(frame)
            for row in range(GYRO_BIAS + 3):
                slopes = transition[row if row < GYRO_BIAS else at + row - GYRO_BIAS]
                put_vector(slopes, at, rotate(turn, vector_at(slopes, at)))


@kernel
def _add_column(transition: Floats, at: int, state: int, column: Vector) -> None:
    if state < len(transition):
        transition[at, state] += column[0]
        transition[at + 1, state] += column[1]
        transition[at + 2, state] += column[2]


@kernel
def _velocity_error(transition: Floats, state: int, change: Vector, step: float) -> None:
    """Enter a velocity error that builds up over the tick, with the distance that it covers."""
    _add_column(transition, VELOCITY, state, change)
    _add_column(transition, POSITION, state, scaled(change, step / 2))


@kernel
def _sensor_error(
    transition: Floats, state: int, triad: int, change: Vector, push: Vector, step: float
) -> None:
    """Enter the angle (triad 0) or velocity (triad 1) error that a sensor state causes."""
    if triad == 0:
        _add_column(transition, ATTITUDE, state, change)
        change = scaled(cross(change, push), 0.5)
    _velocity_error(transition, state, change, step)


@kernel
def _navigation_rows(nav: Record, model: Record, step: float, transition: Floats) -> None:
    earth_rate = vector_at(nav["earth_rate_n"], 0)
    transport = transport_rate_n(nav, vector_at(nav["mean_velocity_n"], 0))
    frame_rate = add(earth_rate, transport)
    push = scaled(vector_at(nav["mean_force_n"], 0), step)
    # The last velocity correction counts as motion. Successive matrices then describe one path,
    # and noise in the estimate cannot pass for a manoeuvre that reveals heading or delay.
    _add_column(transition, POSITION, model["at_delay"], vector_at(nav["correction"], VELOCITY))
    jump = vector_at(nav["velocity_step_n"], 0)
    schuler = nav["gravity_n"][2] * nav["per_metre"][0] * step
    for axis in range(3):
        along = unit(axis)
        turned = scaled(along, step)
        _add_column(transition, POSITION, POSITION + axis, add(along, cross(turned, transport)))
        _add_column(transition, POSITION, VELOCITY + axis, turned)
        coriolis = cross(turned, add(frame_rate, earth_rate))
        _add_column(transition, VELOCITY, VELOCITY + axis, add(along, coriolis))
        transition[VELOCITY + axis, POSITION + axis] = schuler if axis < 2 else -2 * schuler
        _add_column(transition, ATTITUDE, ATTITUDE + axis, add(along, cross(turned, frame_rate)))
        _velocity_error(transition, model["at_gravity"] + axis, turned, step)
        if axis == 2 and nav["calm"] and not nav["aligned"]:
            continue  # any level force is then an error of tilt, not a manoeuvre
        _velocity_error(transition, ATTITUDE + axis, cross(along, push), step)
        _add_column(transition, VELOCITY, ATTITUDE + axis, cross(along, jump))
        _add_column(transition, POSITION, ATTITUDE + axis, cross(turned, jump))

    quat = quat_at(nav["mean_quat_ns"], 0)
    axes_n = (
        rotate(quat, (-step, 0.0, 0.0)),
        rotate(quat, (0.0, -step, 0.0)),
        rotate(quat, (0.0, 0.0, -step)),
    )
    rate, force = nav["mean_rate_s"], nav["mean_force_s"]
    for axis in range(3):
        lost = axes_n[axis]
        _sensor_error(transition, GYRO_BIAS + axis, 0, lost, push, step)
        _sensor_error(transition, ACCEL_BIAS + axis, 1, lost, push, step)
        _sensor_error(transition, GYRO_SCALE + axis, 0, scaled(lost, rate[axis]), push, step)
        _sensor_error(transition, ACCEL_SCALE + axis, 1, scaled(lost, force[axis]), push, step)
    for index, (row, column) in enumerate(COUPLINGS):
        lost = scaled(axes_n[row], rate[column])
        _sensor_error(transition, model["at_gyro_coupling"] + index, 0, lost, push, step)
        if index < 3:
            lost = scaled(axes_n[row], force[column])
            _sensor_error(transition, model["at_accel_coupling"] + index, 1, lost, push, step)
    for index in range(model["bias_states"]):
        axis = model["bias_axis"][index]
        lost = scaled(axes_n[axis % 3], model["bias_weight"][index])
        _sensor_error(transition, model["at_bias_process"] + index, axis // 3, lost, push, step)


@kernel
def _other_rows(nav: Record, model: Record, noise: Record, step: float, transition: Floats) -> None:
    decay_rate = model["decay_rate"]
    for state in range(GYRO_BIAS, len(transition)):
        transition[state, state] = 1 - decay_rate[state] * step
    first, processes = model["at_bias_process"], noise["transition"]
    for row in range(model["bias_states"]):
        for column in range(model["bias_states"]):
            transition[first + row, first + column] = processes[row, column]
    for axis in range(3):
        # A receiver that reports a far better fix has shed its old error.
        old, new = nav["fix_error_std"][axis], nav["next_fix_error_std"][axis]
        kept = (new / old) ** 2 if new < 0.3 * old else 1.0
        state = model["at_fix_error"] + axis
        transition[state, state] = kept * math.exp(-step / FIX_ERROR_S)


@kernel
def feed_back(nav: Record, size: int) -> None:
    """Move the tick's corrections into the estimate."""
    correction, state = nav["correction"], nav["state"]
    shift, jump = vector_at(correction, POSITION), vector_at(correction, VELOCITY)
    # Psi-angle errors refer to the level frame at the estimated place, which moves with the shift.
    frame_turn = quat_from_rotvec(scaled(transport_rate_n(nav, shift), -1.0))
    turn = multiply(frame_turn, quat_from_rotvec(vector_at(correction, ATTITUDE)))
    put_vector(nav["place"], 0, moved(vector_at(nav["place"], 0), shift))
    put_vector(nav["velocity_n"], 0, rotate(frame_turn, add(vector_at(nav["velocity_n"], 0), jump)))
    put_quat(nav["quat_ns"], 0, multiply(turn, quat_at(nav["quat_ns"], 0)))
    put_vector(nav["velocity_step_n"], 0, jump if nav["velocity_known"] else (0.0, 0.0, 0.0))
    nav["start_yaw"] += correction[ATTITUDE + 2]
    for index in range(GYRO_BIAS, size):
        state[index] += correction[index]
