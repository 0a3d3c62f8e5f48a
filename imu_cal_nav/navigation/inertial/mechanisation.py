"""Strapdown integration in east, north, up on the rotating WGS-84 Earth.

Samples are instantaneous rates and specific forces. Each step is the trapezoid less the change of
its end correction h²·y′/12: third order at even steps, and with no division, so that a step may
be of any length or zero.
"""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.earth import earth_rate_n, normal_gravity, radii
from imu_cal_nav.geometry.rotations import (
    Vector,
    add,
    cross,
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
    wrapped,
)
from imu_cal_nav.navigation.inertial.states import (
    ACCEL_SCALE,
    GYRO_BIAS,
    GYRO_SCALE,
    MAX_STATES,
    TICK_S,
)
from imu_cal_nav.navigation.records import Record, floats, record_type

# A sample as the engine keeps it, in the IMU's axes and before the filter's corrections.
STEP, RATE, FORCE, TURN, SAMPLE_WIDTH = 0, 1, 4, 7, 10
# Row and column of each cross-axis state; the accelerometers have the first three.
COUPLINGS = ((1, 0), (2, 0), (2, 1), (0, 1), (0, 2), (1, 2))
HISTORY_TICKS = 14  # of motion, kept to predict a delayed measurement or a step of odometry
_SMOOTHING_S = 0.5  # of `smooth_accel_n`
_LEAST_WEIGHT_S = 1e-12  # so that a tick of no length still has a mean attitude

# The inertial solution.
INERTIAL = record_type(
    ("time",),  # of the last tick
    floats("place", 3),  # of the IMU: latitude, longitude, height
    floats("velocity_n", 3),
    floats("quat_ns", 4),
    floats("quat_bs", 4),
    floats("state", MAX_STATES),  # the estimate of every state past the attitude
    # At the last sample.
    floats("rate_s", 3),
    floats("force_s", 3),
    floats("force_n", 3),
    floats("force_bend_n", 3),
    # Fixed for the length of a tick.
    floats("bias", 6),
    floats("gain", 6, 3),
    floats("per_metre", 3),  # latitude and longitude per metre, and sin(latitude)
    floats("earth_rate_n", 3),
    floats("gravity_n", 3),
    # Sums over the running tick, and from its end their means.
    floats("mean_quat_ns", 4),
    floats("mean_velocity_n", 3),
    floats("mean_force_n", 3),
    floats("mean_rate_s", 3),
    floats("mean_force_s", 3),
    # Of recent ticks, newest first.
    floats("past_accel_n", HISTORY_TICKS, 3),
    floats("past_rate_n", HISTORY_TICKS, 3),
    floats("past_duration", HISTORY_TICKS),
    floats("smooth_accel_n", 3),
    ("accel_noise",),  # standard deviation of one tick's mean, at most
)


@subkernel
def body_up_s(ins: Record) -> Vector:
    """Return base_link's z axis."""
    return rotate(inverse(quat_at(ins["quat_bs"], 0)), (0.0, 0.0, 1.0))


@subkernel
def integrate_step(before: Vector, after: Vector, bend: Floats, step: float) -> Vector:
    """Return the integral of a vector over a step, and update the end correction `bend`."""
    new_bend = scaled(subtract(after, before), step / 12)
    change = subtract(new_bend, vector_at(bend, 0))
    put_vector(bend, 0, new_bend)
    return subtract(scaled(add(before, after), step / 2), change)


@subkernel
def corrected(ins: Record, triad: int, reading: Vector, duration: float) -> Vector:
    """Remove the estimated errors from a reading (duration 1) or from its integral."""
    gain, bias, first = ins["gain"], ins["bias"], 3 * triad
    x = reading[0] - bias[first] * duration
    y = reading[1] - bias[first + 1] * duration
    z = reading[2] - bias[first + 2] * duration
    return (
        gain[first, 0] * x + gain[first, 1] * y + gain[first, 2] * z,
        gain[first + 1, 0] * x + gain[first + 1, 1] * y + gain[first + 1, 2] * z,
        gain[first + 2, 0] * x + gain[first + 2, 1] * y + gain[first + 2, 2] * z,
    )


@subkernel
def transport_rate_n(ins: Record, velocity_n: Vector) -> Vector:
    """Return the turn rate of the navigation frame that travel over the Earth causes."""
    per_north, per_east, sin_lat = vector_at(ins["per_metre"], 0)
    lon_rate, cos_lat = velocity_n[0] * per_east, math.sqrt(1 - sin_lat * sin_lat)
    return -velocity_n[1] * per_north, lon_rate * cos_lat, lon_rate * sin_lat


@subkernel
def advance(ins: Record, samples: Floats, index: int) -> None:
    """Integrate attitude, velocity and position up to one sample."""
    step = samples[index, STEP]
    sample = samples[index]
    rate = corrected(ins, 0, vector_at(sample, RATE), 1.0)
    force = corrected(ins, 1, vector_at(sample, FORCE), 1.0)
    coning = scaled(cross(vector_at(ins["rate_s"], 0), rate), step * step / 12)
    turn = add(corrected(ins, 0, vector_at(sample, TURN), step), coning)

    old_velocity, old_force_n = vector_at(ins["velocity_n"], 0), vector_at(ins["force_n"], 0)
    gravity, earth_rate = vector_at(ins["gravity_n"], 0), vector_at(ins["earth_rate_n"], 0)
    halfway = add(old_velocity, scaled(add(old_force_n, gravity), step / 2))
    frame_rate = add(earth_rate, transport_rate_n(ins, halfway))
    old_quat = quat_at(ins["quat_ns"], 0)
    frame_turn = quat_from_rotvec(scaled(frame_rate, -step))
    quat = multiply(frame_turn, multiply(old_quat, quat_from_rotvec(turn)))

    # Rotating each sample before integrating takes in the rotation and sculling terms.
    force_n = rotate(quat, force)
    push = integrate_step(old_force_n, force_n, ins["force_bend_n"], step)
    coriolis = cross(add(frame_rate, earth_rate), halfway)
    velocity = add(add(old_velocity, push), scaled(subtract(gravity, coriolis), step))
    travel = scaled(add(old_velocity, velocity), step / 2)
    place = ins["place"]
    place[0] += travel[1] * ins["per_metre"][0]
    place[1] += travel[0] * ins["per_metre"][1]
    place[2] += travel[2]

    put_quat(ins["quat_ns"], 0, quat)
    put_vector(ins["velocity_n"], 0, velocity)
    put_vector(ins["rate_s"], 0, rate)
    put_vector(ins["force_s"], 0, force)
    put_vector(ins["force_n"], 0, force_n)
    put_vector(ins["mean_velocity_n"], 0, add(vector_at(ins["mean_velocity_n"], 0), travel))
    put_vector(ins["mean_force_n"], 0, add(vector_at(ins["mean_force_n"], 0), push))
    mean_quat = ins["mean_quat_ns"]
    for part in range(4):
        mean_quat[part] += (old_quat[part] + quat[part]) * (step + _LEAST_WEIGHT_S)


@subkernel
def locate(ins: Record, layout: Record) -> None:
    """Work out the Earth's shape, rate and gravity at the present place."""
    ins["place"][1] = wrapped(ins["place"][1])
    lat, _, alt = vector_at(ins["place"], 0)
    meridian, prime_vertical = radii(lat)
    per_east = 1 / ((prime_vertical + alt) * math.cos(lat))
    put_vector(ins["per_metre"], 0, (1 / (meridian + alt), per_east, math.sin(lat)))
    put_vector(ins["earth_rate_n"], 0, earth_rate_n(lat))
    anomaly = vector_at(ins["state"], layout["at_gravity"])
    put_vector(ins["gravity_n"], 0, add((0.0, 0.0, -normal_gravity(lat, alt)), anomaly))


@subkernel
def open_tick(ins: Record, layout: Record) -> None:
    """Work out what stays fixed over the next tick, and clear its sums."""
    locate(ins, layout)
    state, bias, gain = ins["state"], ins["bias"], ins["gain"]
    missed_rate_s = scaled(body_up_s(ins), state[layout["at_missed_yaw_rate"]])
    for axis in range(3):
        bias[axis] = state[GYRO_BIAS + axis] - missed_rate_s[axis]
        bias[3 + axis] = state[GYRO_BIAS + 3 + axis]
        gain[axis, axis] = 1 - state[GYRO_SCALE + axis]
        gain[3 + axis, axis] = 1 - state[ACCEL_SCALE + axis]
    for index in range(layout["bias_states"]):
        value = state[layout["at_bias_process"] + index]
        bias[layout["bias_axis"][index]] += layout["bias_weight"][index] * value
    for index, (row, column) in enumerate(COUPLINGS):
        gain[row, column] = -state[layout["at_gyro_coupling"] + index]
        if index < 3:
            gain[3 + row, column] = -state[layout["at_accel_coupling"] + index]

    quat = normalised(quat_at(ins["quat_ns"], 0))
    put_quat(ins["quat_ns"], 0, quat)
    put_vector(ins["force_n"], 0, rotate(quat, vector_at(ins["force_s"], 0)))
    put_quat(ins["mean_quat_ns"], 0, (0.0, 0.0, 0.0, 0.0))
    put_vector(ins["mean_velocity_n"], 0, (0.0, 0.0, 0.0))
    put_vector(ins["mean_force_n"], 0, (0.0, 0.0, 0.0))


@subkernel
def close_tick(ins: Record, tick: Record) -> None:
    """Turn the tick's sums into means and note its acceleration."""
    duration = tick["duration"]
    ins["time"] = tick["time"]
    put_quat(ins["mean_quat_ns"], 0, normalised(quat_at(ins["mean_quat_ns"], 0)))
    velocity, force_n = vector_at(ins["velocity_n"], 0), vector_at(ins["force_n"], 0)
    if duration > 0:
        velocity = scaled(vector_at(ins["mean_velocity_n"], 0), 1 / duration)
        force_n = scaled(vector_at(ins["mean_force_n"], 0), 1 / duration)
    put_vector(ins["mean_velocity_n"], 0, velocity)
    put_vector(ins["mean_force_n"], 0, force_n)
    put_vector(ins["mean_rate_s"], 0, corrected(ins, 0, vector_at(tick["mean"], 0), 1.0))
    put_vector(ins["mean_force_s"], 0, corrected(ins, 1, vector_at(tick["mean"], 3), 1.0))
    past, rates, durations = ins["past_accel_n"], ins["past_rate_n"], ins["past_duration"]
    for older in range(len(durations) - 1, 0, -1):
        put_vector(past[older], 0, vector_at(past[older - 1], 0))
        put_vector(rates[older], 0, vector_at(rates[older - 1], 0))
        durations[older] = durations[older - 1]
    put_vector(past[0], 0, add(force_n, vector_at(ins["gravity_n"], 0)))
    rate_n = rotate(quat_at(ins["mean_quat_ns"], 0), vector_at(ins["mean_rate_s"], 0))
    put_vector(rates[0], 0, subtract(rate_n, vector_at(ins["earth_rate_n"], 0)))
    durations[0] = duration
    smooth = ins["smooth_accel_n"]
    for axis in range(3):
        smooth[axis] += TICK_S / _SMOOTHING_S * (past[0, axis] - smooth[axis])
    vibration = max(tick["vibration"][3], tick["vibration"][4], tick["vibration"][5])
    ins["accel_noise"] = math.sqrt(vibration * tick["period"] / TICK_S)
