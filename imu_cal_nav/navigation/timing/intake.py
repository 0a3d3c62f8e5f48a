"""Stores IMU samples and sums them into ticks. Nothing here depends on the filter's estimate."""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import norm, put_vector, vector_at
from imu_cal_nav.navigation.inertial.mechanisation import FORCE, RATE, STEP, TURN, integrate_step
from imu_cal_nav.navigation.layout import QUIET_TICKS, TICK_S, Record
from imu_cal_nav.navigation.memory import MAX_TICK_SAMPLES
from imu_cal_nav.navigation.timing.imu_clock import advance_clock

# A reading is gyro, accelerometer, then temperature.
TEMPERATURE, READING_WIDTH = 6, 7

_SMOOTHING_S = 1.0
_SURGE_S = 3.0
_SURGING, _TURNING = 0.15, 0.1  # m/s and rad/s
_SPINNING = 7.0  # rad/s: faster than vehicles turn for long


@kernel
def is_finite(reading: Floats) -> bool:
    """Say whether the six inertial values are numbers of a size that a sensor can give."""
    total = 0.0
    for axis in range(6):
        total += abs(reading[axis])
    return total < 1e9


@kernel
def take_sample(
    stream: Record, tick: Record, sample: Floats, stamp_ns: int, reading: Floats, after_gap: bool
) -> bool:
    """Fill in `sample` and add it to the running tick. Return whether that tick is complete."""
    step = advance_clock(stream, stamp_ns, after_gap)
    previous, before = stream["previous"], stream["before_previous"]
    if after_gap or stream["samples"] == 0:
        tick["gap"], step = step, 0.0
        for axis in range(6):
            previous[axis] = before[axis] = reading[axis]
    rate = vector_at(reading, 0)
    sample[STEP] = step
    put_vector(sample, RATE, rate)
    put_vector(sample, FORCE, vector_at(reading, 3))
    put_vector(
        sample, TURN, integrate_step(vector_at(previous, 0), rate, stream["turn_bend"], step)
    )
    mean, vibration = tick["mean"], tick["vibration"]
    for axis in range(6):
        mean[axis] += (previous[axis] + reading[axis]) * step / 2
        # White noise has six times its own variance in its second differences.
        vibration[axis] += (reading[axis] - 2 * previous[axis] + before[axis]) ** 2 * step / 6
        before[axis], previous[axis] = previous[axis], reading[axis]
    tick["duration"] += step
    tick["longest_step"] = max(tick["longest_step"], step)
    if not math.isnan(reading[TEMPERATURE]):
        tick["temperature"] = reading[TEMPERATURE]
    stream["samples"] += 1
    due = stream["time"] + stream["period"] / 2 >= stream["next_tick_time"]
    return bool(due or stream["samples"] - tick["first_sample"] >= MAX_TICK_SAMPLES)


@kernel
def finish_tick(stream: Record, tally: Record, ticks: Record) -> None:
    """Turn the running tick's sums into its description, and start the next."""
    number = stream["ticks"]
    tick, last = ticks[number % len(ticks)], ticks[(number - 1) % len(ticks)]
    duration = tick["duration"]
    tick["time"], tick["end_sample"] = stream["time"], stream["samples"]
    tick["period"] = max(stream["period"], 1e-6)
    weight = max(duration / _SMOOTHING_S, 1 / max(number, 1))
    for axis in range(6):
        if duration > 0:
            tick["mean"][axis] /= duration
            excess = tick["vibration"][axis] / duration - last["vibration"][axis]
            tick["vibration"][axis] = last["vibration"][axis] + weight * excess
        else:
            tick["mean"][axis] = stream["previous"][axis]
            tick["vibration"][axis] = last["vibration"][axis] if number else 0.0
    for axis in range(3):
        tick["level"][axis] = weight * tick["mean"][3 + axis] + (1 - weight) * last["level"][axis]
    _measure_unrest(ticks, number)
    _watch_for_manoeuvre(tick, last, number)

    tally["seconds"] += duration
    tally["force_integral"] += duration * norm(vector_at(tick["mean"], 3))
    if norm(vector_at(tick["mean"], 0)) > _SPINNING:
        tally["spinning_seconds"] += duration
    if tick["gap"] > 0:
        tally["gaps"] += 1
        tally["longest_gap"] = max(tally["longest_gap"], tick["gap"])

    stream["ticks"] += 1
    stream["next_tick_time"] = max(stream["next_tick_time"], stream["time"] - TICK_S / 2) + TICK_S
    start_tick(ticks[stream["ticks"] % len(ticks)], stream["samples"], tick["temperature"])


@kernel
def start_tick(tick: Record, first_sample: int, temperature: float) -> None:
    """Clear a tick's sums."""
    tick["first_sample"], tick["temperature"] = first_sample, temperature
    tick["duration"] = tick["gap"] = tick["longest_step"] = 0.0
    for axis in range(6):
        tick["mean"][axis] = tick["vibration"][axis] = 0.0


@kernel
def _watch_for_manoeuvre(tick: Record, last: Record, number: int) -> None:
    fade = tick["duration"] / _SURGE_S
    weight = max(fade, 1 / max(number, 1))
    for axis in range(3):
        force = tick["mean"][3 + axis]
        tick["slow_force"][axis] = weight * force + (1 - weight) * last["slow_force"][axis]
        push = (force - tick["slow_force"][axis]) * tick["duration"]
        tick["surge"][axis] = (1 - fade) * last["surge"][axis] + push
    turning = norm(vector_at(tick["mean"], 0)) > _TURNING
    if turning or norm(vector_at(tick["surge"], 0)) > _SURGING:
        tick["stirred_at"] = tick["time"]
    else:
        tick["stirred_at"] = last["stirred_at"] if number else -math.inf


@kernel
def _measure_unrest(ticks: Record, number: int) -> None:
    unrest = ticks[number % len(ticks)]["unrest"]
    for triad in range(2):
        variance = 0.0
        for axis in range(3 * triad, 3 * triad + 3):
            total = squares = 0.0
            for back in range(QUIET_TICKS):
                value = ticks[(number - back) % len(ticks)]["mean"][axis]
                total, squares = total + value, squares + value * value
            variance += max(squares - total * total / QUIET_TICKS, 0.0) / (QUIET_TICKS - 1)
        unrest[triad] = math.sqrt(variance / 3) if number >= QUIET_TICKS else math.inf
