"""Checks each measurement, gives it a usable uncertainty, and queues it by its time.

On the way in, `value` holds: latitude and longitude in degrees, height and status for a fix;
pascals for the barometer; tesla for the magnetometer. In the queue these are radians, height and
whether the fix repeats the last; metres; and units of the Earth's typical field.
"""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.geometry.rotations import dot, norm, vector_at
from imu_cal_nav.navigation.layout import (
    BAROMETER,
    GNSS_POSITION,
    GNSS_VELOCITY,
    HEADING,
    HEADING_HINT,
    IMU_ORIENTATION,
    MAGNETOMETER,
    UNUSED,
    WHEEL_SPEED,
    Record,
)
from imu_cal_nav.navigation.memory import (
    NO_FIX,
    NOT_A_POSITION,
    NOT_FINITE,
    STATUS_UNSET,
    TOO_EARLY,
    TOO_LATE,
    Memory,
)

OLDEST_START_S = 2.0  # a fix of this age can still start the filter
_VALID = -1
_STATUS_UNKNOWN = -2
_FURTHEST_AHEAD_S = 30.0
_LARGEST_STD = 1e4  # above it, a covariance is a driver's way to say "unknown"
_EARTH_FIELD = 50e-6  # T
_TOP_SPEED = 1e4  # m/s
_POLE = 89.99  # °: east and north mean nothing closer to it


@kernel
def admit(memory: Memory, given: Record) -> None:
    """Queue a measurement unless it is unusable, or follows the last of its kind too closely."""
    model, stream, queue = memory.model[0], memory.stream[0], memory.queue
    aid = given["aid"]
    if not model["enabled"][aid] or stream["queued"] >= len(queue) - 1:
        return
    queue[-1] = given
    item = queue[-1]
    item["stamp_ns"] -= model["delay_ns"][aid]
    item["time"], item["outcome"] = (item["stamp_ns"] - stream["origin_ns"]) * 1e-9, UNUSED
    fault = _convert_fix(model, item) if aid == GNSS_POSITION else _convert_other(model, item)
    if aid == GNSS_POSITION:
        stream["fix_lost"] = fault == NO_FIX
    elif aid == GNSS_VELOCITY and stream["fix_lost"]:
        return
    tick = _tick_of(memory, item["time"])
    if fault == _VALID and item["time"] > stream["time"] + _FURTHEST_AHEAD_S:
        fault = TOO_EARLY
    if fault == _VALID and tick < 0:
        if item["time"] < 0:  # before the IMU began
            return
        fault = TOO_LATE
    if fault != _VALID:
        memory.tally[0]["skipped"][fault] += 1
        return
    since_last = abs(item["stamp_ns"] - stream["last_admitted_ns"][aid]) * 1e-9
    if stream["admitted"][aid] and since_last < _least_interval(aid):
        return
    stream["admitted"][aid] += 1
    stream["last_admitted_ns"][aid] = item["stamp_ns"]
    _set_std(model, item)
    if aid == GNSS_POSITION:
        last, value = stream["last_fix"], item["value"]
        value[3] = 1.0 if last[0] == value[0] and last[1] == value[1] else 0.0
        last[0], last[1] = value[0], value[1]
    _insert(queue, stream["queued"])
    stream["queued"] += 1
    stream["redo_from"] = min(stream["redo_from"], tick)


@kernel
def _least_interval(aid: int) -> float:
    """Errors are correlated over short times, so faster data would only claim too much."""
    if aid <= GNSS_VELOCITY:
        return 0.04
    if aid == HEADING_HINT:
        return 0.0
    return 0.08 if aid <= HEADING else 0.18


@kernel
def _tick_of(memory: Memory, time: float) -> int:
    """Return the number of the tick that a time falls in, or −1 if it cannot be redone."""
    ticks, count = memory.ticks, memory.stream[0]["ticks"]
    if time < -OLDEST_START_S:
        return -1
    for number in range(count, max(count - len(memory.navs) + 1, -1), -1):
        if number == 0 or time > ticks[(number - 1) % len(ticks)]["time"]:
            return number
    open_tick = count == 0 or time > ticks[(count - 1) % len(ticks)]["time"]
    return count if open_tick else -1


@kernel
def _insert(queue: Record, count: int) -> None:
    """Move the scratch entry into place. Ties go by kind, so that arrival order has no say."""
    item, place = queue[-1], count
    while place and (queue[place - 1]["time"], queue[place - 1]["aid"]) > (
        item["time"],
        item["aid"],
    ):
        queue[place] = queue[place - 1]
        place -= 1
    queue[place] = item


@kernel
def fix_fault(lat: float, lon: float, status: float, accept_unknown_status: bool) -> int:
    """Return the index of the reason to skip a fix, or −1 if there is none."""
    if status == _STATUS_UNKNOWN and not accept_unknown_status:
        return STATUS_UNSET
    if status < 0 and status != _STATUS_UNKNOWN:
        return NO_FIX
    if not (abs(lat) < _POLE and abs(lon) <= 360) or max(abs(lat), abs(lon)) < 1e-9:
        return NOT_A_POSITION
    return _VALID


@kernel
def _convert_fix(model: Record, fix: Record) -> int:
    value = fix["value"]
    fault = fix_fault(value[0], value[1], value[3], model["accept_unknown_status"])
    value[0], value[1] = math.radians(value[0]), math.radians(value[1])
    if not abs(value[2]) < 1e6:
        value[2] = math.nan
    return fault


@kernel
def _convert_other(model: Record, item: Record) -> int:
    aid, value = item["aid"], item["value"]
    usable = abs(value[0]) < _TOP_SPEED
    if aid == GNSS_VELOCITY:
        usable = usable and abs(value[1]) < _TOP_SPEED
        if not abs(value[2]) < _TOP_SPEED:
            value[2] = math.nan
    elif aid == HEADING:
        value[0] -= model["heading_offset"]
    elif aid == IMU_ORIENTATION:
        usable = 0.5 < value[0] ** 2 + dot(vector_at(value, 1), vector_at(value, 1)) < 2.0
    elif aid == MAGNETOMETER:
        for axis in range(3):
            value[axis] /= _EARTH_FIELD
        usable = 0.1 < norm(vector_at(value, 0)) < 10.0
    elif aid == BAROMETER:
        usable = 5e3 < value[0] < 1.2e5
        if usable:  # the standard atmosphere's lowest layer
            ratio = (value[0] / 101325.0) ** 0.190263
            item["std"][0] *= 44330.8 * 0.190263 * ratio / value[0]
            value[0] = 44330.8 * (1 - ratio)
    elif aid == WHEEL_SPEED and item["std"][0] > 10.0:
        item["std"][0] = math.nan  # odometry often carries a huge placeholder
    return _VALID if usable else NOT_FINITE


@kernel
def _set_std(model: Record, item: Record) -> None:
    aid, std = item["aid"], item["std"]
    for axis in range(3):
        if not 0 < std[axis] < _LARGEST_STD:
            vertical = aid <= GNSS_VELOCITY and axis == 2
            std[axis] = model["default_std"][aid] * (2 if vertical else 1)
        std[axis] = max(std[axis], model["least_std"][aid])


@kernel
def retire(memory: Memory, before: float) -> None:
    """Move the measurements older than a time from the queue to the log."""
    stream, tally, queue = memory.stream[0], memory.tally[0], memory.queue
    old = 0
    while old < stream["queued"] and queue[old]["time"] < before:
        if tally["logged"] < len(memory.log):
            memory.log[tally["logged"]] = queue[old]
            tally["logged"] += 1
        old += 1
    if old:
        stream["queued"] -= old
        for index in range(stream["queued"]):
            queue[index] = queue[index + old]
