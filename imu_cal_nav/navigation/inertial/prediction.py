"""The psi-angle error layout: carries the covariance over a tick and feeds corrections back."""

from imu_cal_nav.core.jit import subkernel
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
    subtract,
    vector_at,
)
from imu_cal_nav.navigation.inertial.kalman import unit
from imu_cal_nav.navigation.inertial.kinematics import attitude, lever_arm_n
from imu_cal_nav.navigation.inertial.matrices import clear, sandwich
from imu_cal_nav.navigation.inertial.mechanisation import COUPLINGS, body_up_s, transport_rate_n
from imu_cal_nav.navigation.inertial.states import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    ATTITUDE,
    GYRO_BIAS,
    GYRO_SCALE,
    POSITION,
    VELOCITY,
)
from imu_cal_nav.navigation.records import Record

# Planes of the scratch array: Φ·P, Φ·P·Φᵀ, the output's slopes and Φ.
CARRIED, PRIOR, OUTPUT_SLOPES, TRANSITION, WORK_PLANES = range(5)


@subkernel
def predict(
    ins: Record,
    errors: Record,
    cov: Floats,
    layout: Record,
    noise: Record,
    yaw_observable: bool,
    at_rest: bool,
    work: Floats,
) -> None:
    """Step the states that have dynamics, and leave Φ, Φ·P and Φ·P·Φᵀ in `work`."""
    transition, step = work[TRANSITION], ins["past_duration"][0]
    clear(transition)
    _navigation_rows(ins, errors, layout, step, yaw_observable, transition)
    _sensor_columns(ins, layout, step, transition)
    _other_rows(errors, layout, noise, step, transition)
    _step_states(ins, layout, transition, work[CARRIED, 0])
    _hold_errors_still(ins, errors, layout, at_rest, transition)
    sandwich(transition, cov, work[CARRIED], work[PRIOR])
    for state in range(len(cov)):
        errors["correction"][state] = 0.0


@subkernel
def _step_states(ins: Record, layout: Record, transition: Floats, stepped: Floats) -> None:
    state = ins["state"]
    first, count = layout["at_bias_process"], layout["bias_states"]
    for row in range(GYRO_BIAS, len(transition)):
        stepped[row] = transition[row, row] * state[row]
        if first <= row < first + count:
            stepped[row] = 0.0
            for column in range(first, first + count):
                stepped[row] += transition[row, column] * state[column]
    for row in range(GYRO_BIAS, len(transition)):
        state[row] = stepped[row]


@subkernel
def _hold_errors_still(
    ins: Record, errors: Record, layout: Record, at_rest: bool, transition: Floats
) -> None:
    """Keep body-fixed errors where they were in the world when the attitude was corrected.

    Otherwise each correction passes for a real turn, and seems to tell tilt from bias and the
    gyro's vertical axis from its level ones. The antenna's swing would seem to show the yaw.
    At rest, what a drifting gyro has turned the estimate by is no real turn either.
    """
    swing = cross(lever_arm_n(ins, layout), vector_at(errors["correction"], ATTITUDE))
    swing = subtract(
        swing, rotate(attitude(ins), vector_at(errors["correction"], layout["at_lever_arm"]))
    )
    for axis in range(3):
        _add_column(transition, POSITION, ATTITUDE + axis, cross(unit(axis), swing))
    drift = scaled(vector_at(ins["past_rate_n"][0], 0), ins["past_duration"][0] * at_rest)
    turn_n = add(vector_at(errors["correction"], ATTITUDE), drift)
    turn_s = rotate(inverse(quat_at(ins["quat_ns"], 0)), turn_n)
    for at in (GYRO_BIAS, ACCEL_BIAS, layout["at_lever_arm"]):
        if at < len(transition):
            frame = turn_s if at <= ACCEL_BIAS else rotate(quat_at(ins["quat_bs"], 0), turn_s)
            turn = quat_from_rotvec(frame)
            for row in range(GYRO_BIAS + 3):
                slopes = transition[row if row < GYRO_BIAS else at + row - GYRO_BIAS]
                put_vector(slopes, at, rotate(turn, vector_at(slopes, at)))


@subkernel
def _add_column(transition: Floats, at: int, state: int, column: Vector) -> None:
    if state < len(transition):
        transition[at, state] += column[0]
        transition[at + 1, state] += column[1]
        transition[at + 2, state] += column[2]


@subkernel
def _velocity_error(transition: Floats, state: int, change: Vector, step: float) -> None:
    """Enter a velocity error that builds up over the tick, with the distance that it covers."""
    _add_column(transition, VELOCITY, state, change)
    _add_column(transition, POSITION, state, scaled(change, step / 2))


@subkernel
def _sensor_error(
    transition: Floats, state: int, triad: int, change: Vector, push: Vector, step: float
) -> None:
    """Enter the angle (triad 0) or velocity (triad 1) error that a sensor state causes."""
    if triad == 0:
        _add_column(transition, ATTITUDE, state, change)
        change = scaled(cross(change, push), 0.5)
    _velocity_error(transition, state, change, step)


@subkernel
def _navigation_rows(
    ins: Record,
    errors: Record,
    layout: Record,
    step: float,
    yaw_observable: bool,
    transition: Floats,
) -> None:
    earth_rate = vector_at(ins["earth_rate_n"], 0)
    transport = transport_rate_n(ins, vector_at(ins["mean_velocity_n"], 0))
    frame_rate = add(earth_rate, transport)
    push = scaled(vector_at(ins["mean_force_n"], 0), step)
    # The last velocity correction counts as motion. Successive matrices then describe one path,
    # and noise in the estimate cannot pass for a manoeuvre that reveals heading or delay.
    _add_column(transition, POSITION, layout["at_delay"], vector_at(errors["correction"], VELOCITY))
    jump = vector_at(errors["velocity_step_n"], 0)
    schuler = ins["gravity_n"][2] * ins["per_metre"][0] * step
    for axis in range(3):
        along = unit(axis)
        turned = scaled(along, step)
        _add_column(transition, POSITION, POSITION + axis, add(along, cross(turned, transport)))
        _add_column(transition, POSITION, VELOCITY + axis, turned)
        coriolis = cross(turned, add(frame_rate, earth_rate))
        _add_column(transition, VELOCITY, VELOCITY + axis, add(along, coriolis))
        transition[VELOCITY + axis, POSITION + axis] = schuler if axis < 2 else -2 * schuler
        _add_column(transition, ATTITUDE, ATTITUDE + axis, add(along, cross(turned, frame_rate)))
        _velocity_error(transition, layout["at_gravity"] + axis, turned, step)
        if axis == 2 and not yaw_observable:
            continue  # any level force is then an error of tilt, not a manoeuvre
        _velocity_error(transition, ATTITUDE + axis, cross(along, push), step)
        _add_column(transition, VELOCITY, ATTITUDE + axis, cross(along, jump))
        _add_column(transition, POSITION, ATTITUDE + axis, cross(turned, jump))


@subkernel
def _sensor_columns(ins: Record, layout: Record, step: float, transition: Floats) -> None:
    quat, push = quat_at(ins["mean_quat_ns"], 0), scaled(vector_at(ins["mean_force_n"], 0), step)
    missed = rotate(quat, scaled(body_up_s(ins), step))
    _sensor_error(transition, layout["at_missed_yaw_rate"], 0, missed, push, step)
    axes_n = (
        rotate(quat, (-step, 0.0, 0.0)),
        rotate(quat, (0.0, -step, 0.0)),
        rotate(quat, (0.0, 0.0, -step)),
    )
    rate, force = ins["mean_rate_s"], ins["mean_force_s"]
    for axis in range(3):
        lost = axes_n[axis]
        _sensor_error(transition, GYRO_BIAS + axis, 0, lost, push, step)
        _sensor_error(transition, ACCEL_BIAS + axis, 1, lost, push, step)
        _sensor_error(transition, GYRO_SCALE + axis, 0, scaled(lost, rate[axis]), push, step)
        _sensor_error(transition, ACCEL_SCALE + axis, 1, scaled(lost, force[axis]), push, step)
    for index, (row, column) in enumerate(COUPLINGS):
        lost = scaled(axes_n[row], rate[column])
        _sensor_error(transition, layout["at_gyro_coupling"] + index, 0, lost, push, step)
        if index < 3:
            lost = scaled(axes_n[row], force[column])
            _sensor_error(transition, layout["at_accel_coupling"] + index, 1, lost, push, step)
    for index in range(layout["bias_states"]):
        axis = layout["bias_axis"][index]
        lost = scaled(axes_n[axis % 3], layout["bias_weight"][index])
        _sensor_error(transition, layout["at_bias_process"] + index, axis // 3, lost, push, step)


@subkernel
def _other_rows(
    errors: Record, layout: Record, noise: Record, step: float, transition: Floats
) -> None:
    decay_rate, dropped = layout["decay_rate"], errors["pending_decay"]
    for state in range(GYRO_BIAS, len(transition)):
        transition[state, state] = (1 - decay_rate[state] * step) * (1 - dropped[state])
        dropped[state] = 0.0
    first, processes = layout["at_bias_process"], noise["transition"]
    for row in range(layout["bias_states"]):
        for column in range(layout["bias_states"]):
            transition[first + row, first + column] = processes[row, column]


@subkernel
def feed_back(ins: Record, errors: Record, size: int, velocity_known: bool) -> None:
    """Move the tick's corrections into the estimate."""
    correction, state = errors["correction"], ins["state"]
    shift, jump = vector_at(correction, POSITION), vector_at(correction, VELOCITY)
    # Psi-angle errors refer to the level frame at the estimated place, which moves with the shift.
    frame_turn = quat_from_rotvec(scaled(transport_rate_n(ins, shift), -1.0))
    turn = multiply(frame_turn, quat_from_rotvec(vector_at(correction, ATTITUDE)))
    put_vector(ins["place"], 0, moved(vector_at(ins["place"], 0), shift))
    put_vector(ins["velocity_n"], 0, rotate(frame_turn, add(vector_at(ins["velocity_n"], 0), jump)))
    put_quat(ins["quat_ns"], 0, multiply(turn, quat_at(ins["quat_ns"], 0)))
    put_vector(errors["velocity_step_n"], 0, jump if velocity_known else (0.0, 0.0, 0.0))
    for index in range(GYRO_BIAS, size):
        state[index] += correction[index]
