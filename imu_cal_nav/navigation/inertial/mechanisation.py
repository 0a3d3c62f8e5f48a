"""Strapdown integration in east, north, up on the rotating WGS-84 Earth.

Samples are instantaneous rates and specific forces. Each step is the trapezoid less the change of
its end correction h²·y′/12: third order at even steps, and with no division, so that a step may
be of any length or zero.
"""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.earth import earth_rate_n, normal_gravity, radii
from imu_cal_nav.geometry.rotations import (
    Vector,
    add,
    cross,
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
from imu_cal_nav.navigation.layout import (
    ACCEL_SCALE,
    GYRO_BIAS,
    GYRO_SCALE,
    TICK_S,
    Record,
)

# A sample as the engine keeps it, in the IMU's axes and before the filter's corrections.
STEP, RATE, FORCE, TURN, SAMPLE_WIDTH = 0, 1, 4, 7, 10
# Row and column of each cross-axis state; the accelerometers have the first three.
COUPLINGS = ((1, 0), (2, 0), (2, 1), (0, 1), (0, 2), (1, 2))


@kernel
def integrate_step(before: Vector, after: Vector, bend: Floats, step: float) -> Vector:
    """Return the integral of a vector over a step, and update the end correction `bend`."""
    new_bend = scaled(subtract(after, before), step / 12)
    change = subtract(new_bend, vector_at(bend, 0))
    put_vector(bend, 0, new_bend)
    return subtract(scaled(add(before, after), step / 2), change)


@kernel
def corrected(nav: Record, triad: int, reading: Vector, duration: float) -> Vector:
    """Remove the estimated errors from a reading (duration 1) or from its integral."""
    gain, bias, first = nav["gain"], nav["bias"], 3 * triad
    x = reading[0] - bias[first] * duration
    y = reading[1] - bias[first + 1] * duration
    z = reading[2] - bias[first + 2] * duration
    return (
        gain[first, 0] * x + gain[first, 1] * y + gain[first, 2] * z,
        gain[first + 1, 0] * x + gain[first + 1, 1] * y + gain[first + 1, 2] * z,
        gain[first + 2, 0] * x + gain[first + 2, 1] * y + gain[first + 2, 2] * z,
    )


@kernel
def transport_rate_n(nav: Record, velocity_n: Vector) -> Vector:
    """Return the turn rate of the navigation frame that travel over the Earth causes."""
    per_north, per_east, sin_lat = vector_at(nav["per_metre"], 0)
    lon_rate, cos_lat = velocity_n[0] * per_east, math.sqrt(1 - sin_lat * sin_lat)
    return -velocity_n[1] * per_north, lon_rate * cos_lat, lon_rate * sin_lat


@kernel
def advance(nav: Record, samples: Floats, index: int) -> None:
    """Integrate attitude, velocity and position up to one sample."""
    step = samples[index, STEP]
    sample = samples[index]
    rate = corrected(nav, 0, vector_at(sample, RATE), 1.0)
    force = corrected(nav, 1, vector_at(sample, FORCE), 1.0)
    coning = scaled(cross(vector_at(nav["rate_s"], 0), rate), step * step / 12)
    turn = add(corrected(nav, 0, vector_at(sample, TURN), step), coning)

    old_velocity, old_force_n = vector_at(nav["velocity_n"], 0), vector_at(nav["force_n"], 0)
    gravity, earth_rate = vector_at(nav["gravity_n"], 0), vector_at(nav["earth_rate_n"], 0)
    halfway = add(old_velocity, scaled(add(old_force_n, gravity), step / 2))
    frame_rate = add(earth_rate, transport_rate_n(nav, halfway))
    old_quat = quat_at(nav["quat_ns"], 0)
    frame_turn = quat_from_rotvec(scaled(frame_rate, -step))
    quat = multiply(frame_turn, multiply(old_quat, quat_from_rotvec(turn)))

    # Rotating each sample before integrating takes in the rotation and sculling terms.
    force_n = rotate(quat, force)
    push = integrate_step(old_force_n, force_n, nav["force_bend_n"], step)
    coriolis = cross(add(frame_rate, earth_rate), halfway)
    velocity = add(add(old_velocity, push), scaled(subtract(gravity, coriolis), step))
    travel = scaled(add(old_velocity, velocity), step / 2)
    place = nav["place"]
    place[0] += travel[1] * nav["per_metre"][0]
    place[1] += travel[0] * nav["per_metre"][1]
    place[2] += travel[2]

    put_quat(nav["quat_ns"], 0, quat)
    put_vector(nav["velocity_n"], 0, velocity)
    put_vector(nav["rate_s"], 0, rate)
    put_vector(nav["force_s"], 0, force)
    put_vector(nav["force_n"], 0, force_n)
    put_vector(nav["mean_velocity_n"], 0, add(vector_at(nav["mean_velocity_n"], 0), travel))
    put_vector(nav["mean_force_n"], 0, add(vector_at(nav["mean_force_n"], 0), push))
    mean_quat = nav["mean_quat_ns"]
    for part in range(4):
        mean_quat[part] += (old_quat[part] + quat[part]) * (step + 1e-12)


@kernel
def open_tick(nav: Record, model: Record) -> None:
    """Work out what stays fixed over the next tick, and clear its sums."""
    nav["place"][1] = wrapped(nav["place"][1])
    lat, _, alt = vector_at(nav["place"], 0)
    meridian, prime_vertical = radii(lat)
    per_east = 1 / ((prime_vertical + alt) * math.cos(lat))
    put_vector(nav["per_metre"], 0, (1 / (meridian + alt), per_east, math.sin(lat)))
    put_vector(nav["earth_rate_n"], 0, earth_rate_n(lat))
    state = nav["state"]
    anomaly = vector_at(state, model["at_gravity"])
    put_vector(nav["gravity_n"], 0, add((0.0, 0.0, -normal_gravity(lat, alt)), anomaly))

    bias, gain = nav["bias"], nav["gain"]
    for axis in range(3):
        bias[axis], bias[3 + axis] = state[GYRO_BIAS + axis], state[GYRO_BIAS + 3 + axis]
        gain[axis, axis] = 1 - state[GYRO_SCALE + axis]
        gain[3 + axis, axis] = 1 - state[ACCEL_SCALE + axis]
    for index in range(model["bias_states"]):
        value = state[model["at_bias_process"] + index]
        bias[model["bias_axis"][index]] += model["bias_weight"][index] * value
    for index, (row, column) in enumerate(COUPLINGS):
        gain[row, column] = -state[model["at_gyro_coupling"] + index]
        if index < 3:
            gain[3 + row, column] = -state[model["at_accel_coupling"] + index]

    quat = normalised(quat_at(nav["quat_ns"], 0))
    put_quat(nav["quat_ns"], 0, quat)
    put_vector(nav["force_n"], 0, rotate(quat, vector_at(nav["force_s"], 0)))
    put_quat(nav["mean_quat_ns"], 0, (0.0, 0.0, 0.0, 0.0))
    put_vector(nav["mean_velocity_n"], 0, (0.0, 0.0, 0.0))
    put_vector(nav["mean_force_n"], 0, (0.0, 0.0, 0.0))


@kernel
def close_tick(nav: Record, tick: Record) -> None:
    """Turn the tick's sums into means and note its acceleration."""
    duration = tick["duration"]
    nav["time"] = tick["time"]
    put_quat(nav["mean_quat_ns"], 0, normalised(quat_at(nav["mean_quat_ns"], 0)))
    velocity, force_n = vector_at(nav["velocity_n"], 0), vector_at(nav["force_n"], 0)
    if duration > 0:
        velocity = scaled(vector_at(nav["mean_velocity_n"], 0), 1 / duration)
        force_n = scaled(vector_at(nav["mean_force_n"], 0), 1 / duration)
    put_vector(nav["mean_velocity_n"], 0, velocity)
    put_vector(nav["mean_force_n"], 0, force_n)
    put_vector(nav["mean_rate_s"], 0, corrected(nav, 0, vector_at(tick["mean"], 0), 1.0))
    put_vector(nav["mean_force_s"], 0, corrected(nav, 1, vector_at(tick["mean"], 3), 1.0))
    past, durations = nav["past_accel_n"], nav["past_duration"]
    for older in range(len(durations) - 1, 0, -1):
        put_vector(past[older], 0, vector_at(past[older - 1], 0))
        durations[older] = durations[older - 1]
    put_vector(past[0], 0, add(force_n, vector_at(nav["gravity_n"], 0)))
    durations[0] = duration
    for axis in range(3):
        nav["smooth_accel_n"][axis] += 0.2 * (past[0, axis] - nav["smooth_accel_n"][axis])
    vibration = max(tick["vibration"][3], tick["vibration"][4], tick["vibration"][5])
    nav["accel_noise"] = math.sqrt(vibration * tick["period"] / TICK_S)
