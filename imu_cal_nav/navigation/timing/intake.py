"""Stores IMU samples and sums them into ticks. Nothing here depends on the filter's estimate."""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import norm, put_vector, vector_at
from imu_cal_nav.navigation.inertial.mechanisation import FORCE, RATE, STEP, TURN, integrate_step
from imu_cal_nav.navigation.inertial.states import TICK_S
from imu_cal_nav.navigation.records import Record, floats, record_type
from imu_cal_nav.navigation.timing.imu_clock import advance_clock
from imu_cal_nav.navigation.timing.imu_faults import IMU_WATCH, note_clipping, stalled_for

# A reading is gyro, accelerometer, then temperature.
TEMPERATURE, READING_WIDTH = 6, 7
QUIET_TICKS = 10  # the window that rest is judged on
QUIET_RATE, QUIET_FORCE = 0.01, 0.06  # rad/s and m/s², between means of one tick
MAX_TICK_SAMPLES = 1000  # a faster IMU than 10 kHz shortens the tick
SURGE_S = 3.0  # for which a change of velocity is remembered

# What the IMU alone says about one tick, in its own axes: gyro first, then accelerometer.
TICK = record_type(
    ("time",),  # at its end
    ("duration",),
    ("gap",),  # time within it that had no samples and was not integrated
    ("stalled_s",),  # for how long the samples had been repeats or fills
    floats("clipped", 2),  # the reading at which a triad saturated, or 0
    ("longest_step",),
    ("period",),  # of the samples, on average
    ("first_sample", "i8"),
    ("end_sample", "i8"),
    ("temperature",),
    floats("mean", 6),
    floats("vibration", 6),  # variance near the Nyquist frequency
    ("shaking",),  # the same of the accelerometer, but it rises at once
    floats("unrest", 2),  # scatter of the means over the last second, per triad
    floats("level", 3),  # smoothed specific force
    floats("slow_force", 3),
    floats("surge", 3),  # the change of velocity that the force's departures from that add up to
    ("last_manoeuvre_time",),
)

# What starts afresh when time jumps back.
INTAKE = record_type(
    ("ticks", "i8"),
    ("next_tick_time",),
    floats("previous", 6),
    floats("before_previous", 6),
    floats("bend", 6),  # second differences
    floats("turn_bend", 3),
    floats("vibration", 6),  # as of the last tick
    ("watch", IMU_WATCH),
)

# What is counted over the whole run.
IMU_TALLY = record_type(
    ("time_jumps", "i8"),
    ("gaps", "i8"),
    ("longest_gap",),
    ("stalls", "i8"),
    ("longest_stall",),
    ("longest_stall_start",),
    ("clipped_ticks", "i8"),
    ("same_stamps", "i8"),  # in a row
    ("seconds",),
    ("force_integral",),
    ("spinning_seconds",),
)

_SMOOTHING_S = 1.0  # of vibration and of `level`
_SURGING, _TURNING = 0.15, 0.1  # m/s and rad/s: less is no manoeuvre
_SPINNING = 7.0  # rad/s: faster than vehicles turn for long
LARGEST_SI_READING = 1e9  # a larger one is a failed read
_LEAST_PERIOD_S = 1e-6


@subkernel
def is_finite(reading: Floats) -> bool:
    """Say whether the six inertial values are numbers of a size that a sensor can give."""
    total = 0.0
    for axis in range(6):
        total += abs(reading[axis])
    return total < LARGEST_SI_READING


@subkernel
def is_quiet(tick: Record) -> bool:
    """Say whether the IMU has been as steady as at rest."""
    return bool(tick["unrest"][0] < QUIET_RATE and tick["unrest"][1] < QUIET_FORCE)


@subkernel
def take_sample(
    intake: Record,
    clock: Record,
    tick: Record,
    sample: Floats,
    stamp_ns: int,
    reading: Floats,
    after_gap: bool,
) -> bool:
    """Fill in `sample` and add it to the running tick. Return whether that tick is complete."""
    step = advance_clock(clock, stamp_ns, after_gap)
    previous, before, bend = intake["previous"], intake["before_previous"], intake["bend"]
    if after_gap or clock["samples"] == 1:
        tick["gap"], step = step, 0.0
        for axis in range(6):
            previous[axis] = before[axis] = reading[axis]
    rate = vector_at(reading, 0)
    sample[STEP] = step
    put_vector(sample, RATE, rate)
    put_vector(sample, FORCE, vector_at(reading, 3))
    put_vector(
        sample, TURN, integrate_step(vector_at(previous, 0), rate, intake["turn_bend"], step)
    )
    note_clipping(intake["watch"], reading, previous, tick["clipped"])
    mean, vibration = tick["mean"], tick["vibration"]
    for axis in range(6):
        mean[axis] += (previous[axis] + reading[axis]) * step / 2
        bend[axis] = reading[axis] - 2 * previous[axis] + before[axis]
        # White noise has six times its own variance in its second differences.
        vibration[axis] += bend[axis] ** 2 * step / 6
        before[axis], previous[axis] = previous[axis], reading[axis]
    stalled_s = stalled_for(intake["watch"], bend, intake["vibration"], step)
    tick["stalled_s"] = max(tick["stalled_s"], stalled_s)
    tick["duration"] += step
    tick["longest_step"] = max(tick["longest_step"], step)
    if not math.isnan(reading[TEMPERATURE]):
        tick["temperature"] = reading[TEMPERATURE]
    due = clock["time"] + clock["period"] / 2 >= intake["next_tick_time"]
    return bool(due or clock["samples"] - tick["first_sample"] >= MAX_TICK_SAMPLES)


@subkernel
def finish_tick(intake: Record, clock: Record, tally: Record, ticks: Record) -> None:
    """Turn the running tick's sums into its description, and start the next."""
    number = intake["ticks"]
    tick, last = ticks[number % len(ticks)], ticks[(number - 1) % len(ticks)]
    duration, vibration = tick["duration"], intake["vibration"]
    tick["time"], tick["end_sample"] = clock["time"], clock["samples"]
    tick["period"] = max(clock["period"], _LEAST_PERIOD_S)
    weight = max(duration / _SMOOTHING_S, 1 / max(number, 1))
    own = (tick["vibration"][3] + tick["vibration"][4] + tick["vibration"][5]) / TICK_S
    tick["shaking"] = max(own, vibration[3] + vibration[4] + vibration[5]) / 3
    for axis in range(6):
        tick["mean"][axis] = (
            tick["mean"][axis] / duration if duration > 0 else intake["previous"][axis]
        )
        if duration > 0 and tick["stalled_s"] == 0:
            vibration[axis] += weight * (tick["vibration"][axis] / duration - vibration[axis])
        tick["vibration"][axis] = vibration[axis]
    for axis in range(3):
        tick["level"][axis] = weight * tick["mean"][3 + axis] + (1 - weight) * last["level"][axis]
    _measure_unrest(ticks, number)
    _watch_for_manoeuvre(tick, last, number)
    _count(tally, tick, last)
    intake["ticks"] += 1
    intake["next_tick_time"] = max(intake["next_tick_time"], clock["time"] - TICK_S / 2) + TICK_S
    start_tick(ticks[intake["ticks"] % len(ticks)], clock["samples"], tick["temperature"])


@subkernel
def start_tick(tick: Record, first_sample: int, temperature: float) -> None:
    """Clear a tick's sums."""
    tick["first_sample"], tick["temperature"] = first_sample, temperature
    tick["duration"] = tick["gap"] = tick["longest_step"] = tick["stalled_s"] = 0.0
    tick["clipped"][0] = tick["clipped"][1] = 0.0
    for axis in range(6):
        tick["mean"][axis] = tick["vibration"][axis] = 0.0


@subkernel
def _count(tally: Record, tick: Record, last: Record) -> None:
    tally["seconds"] += tick["duration"]
    tally["force_integral"] += tick["duration"] * norm(vector_at(tick["mean"], 3))
    if norm(vector_at(tick["mean"], 0)) > _SPINNING:
        tally["spinning_seconds"] += tick["duration"]
    if tick["gap"] > 0:
        tally["gaps"] += 1
        tally["longest_gap"] = max(tally["longest_gap"], tick["gap"])
    tally["stalls"] += tick["stalled_s"] > 0 and last["stalled_s"] == 0
    if tick["stalled_s"] > tally["longest_stall"]:
        tally["longest_stall"] = tick["stalled_s"]
        tally["longest_stall_start"] = tick["time"] - tick["stalled_s"]
    tally["clipped_ticks"] += tick["clipped"][0] + tick["clipped"][1] > 0


@subkernel
def _watch_for_manoeuvre(tick: Record, last: Record, number: int) -> None:
    fade = tick["duration"] / SURGE_S
    weight = max(fade, 1 / max(number, 1))
    for axis in range(3):
        force = tick["mean"][3 + axis]
        tick["slow_force"][axis] = weight * force + (1 - weight) * last["slow_force"][axis]
        push = (force - tick["slow_force"][axis]) * tick["duration"]
        tick["surge"][axis] = (1 - fade) * last["surge"][axis] + push
    turning = norm(vector_at(tick["mean"], 0)) > _TURNING
    if turning or norm(vector_at(tick["surge"], 0)) > _SURGING:
        tick["last_manoeuvre_time"] = tick["time"]
    else:
        tick["last_manoeuvre_time"] = last["last_manoeuvre_time"] if number else -math.inf


@subkernel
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
