"""Checks each measurement, gives it a usable uncertainty, and queues it by its time."""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.jit_records import copy_record
from imu_cal_nav.navigation.aids.catalogue import FIX_AID
from imu_cal_nav.navigation.aids.declaration import (
    DROPPED,
    MEASUREMENT,
    NO_FIX,
    NOT_FINITE,
    POOR_FIX,
    SKIP_REASONS,
    TOO_EARLY,
    TOO_LATE,
    UNUSED,
    VALID,
    WRONG_SIZE,
)
from imu_cal_nav.navigation.aids.dispatch import MAX_SOURCES, prepare
from imu_cal_nav.navigation.records import Record, floats, record_type

OLDEST_START_S = 2.0  # a fix of this age can still place the filter
QUEUE_LENGTH = 4096

# What starts afresh when time jumps back.
QUEUE = record_type(
    ("count", "i8"),
    ("redo_from", "i8"),  # the earliest tick that a late measurement has outdated
    ("first_open_tick", "i8"),  # the estimate was overruled before it, so nothing earlier counts
    ("fix_lost", "?"),
    ("admitted", "i8", (MAX_SOURCES,)),
    ("previous", MEASUREMENT, (MAX_SOURCES,)),  # the last that was admitted
)

# What is counted over the whole run.
QUEUE_TALLY = record_type(
    ("skipped", "i8", (len(SKIP_REASONS),)),
    ("wrong_sizes", "i8", (MAX_SOURCES,)),
    floats("wrong_size", MAX_SOURCES),  # of the last such reading
    ("logged", "i8"),
)

_FURTHEST_AHEAD_S = 30.0  # of the IMU: a later stamp is on another clock


@subkernel
def admit(
    queue: Record,
    items: Record,
    tally: Record,
    plan: Record,
    records: Record,
    clock: Record,
    given: Record,
    tick: int,
) -> None:
    """Queue a measurement unless it is unusable, or follows the last of its source too closely.

    `tick` is the one that it falls in, or −1 if that can no longer be run again.
    """
    source = given["source"]
    previous = queue["previous"][source]
    if queue["count"] >= len(items) - 1 or (plan["needs_fix"] and queue["fix_lost"]):
        return
    if 0 <= tick < queue["first_open_tick"]:
        return
    copy_record(items[-1], given)
    item = items[-1]
    item["aid"], item["stamp_ns"] = plan["aid"], item["stamp_ns"] - plan["delay_ns"]
    item["time"], item["outcome"] = (item["stamp_ns"] - clock["origin_ns"]) * 1e-9, UNUSED
    item["interval"] = item["time"] - previous["time"] if queue["admitted"][source] else math.inf
    item["fault"] = VALID if math.isfinite(item["value"][0]) else NOT_FINITE
    prepare(plan["aid"], plan["instance"], records, (previous, item))
    if plan["aid"] == FIX_AID and plan["instance"] == 0:
        queue["fix_lost"] = item["fault"] == NO_FIX or item["fault"] == POOR_FIX
    if item["fault"] == VALID and item["time"] > clock["time"] + _FURTHEST_AHEAD_S:
        item["fault"] = TOO_EARLY
    if item["fault"] == VALID and tick < 0:
        item["fault"] = TOO_LATE if item["time"] >= 0 else DROPPED
    if item["fault"] == WRONG_SIZE:
        tally["wrong_sizes"][source] += 1
        tally["wrong_size"][source] = item["derived"][0]
    if item["fault"] >= 0 and plan["counts_skipped"]:
        tally["skipped"][item["fault"]] += 1
    if item["fault"] != VALID or abs(item["interval"]) < plan["least_interval"]:
        return
    _set_std(plan, item)
    item["repeated"] = queue["admitted"][source] > 0 and plan["compared"] > 0
    for index in range(plan["compared"]):
        item["repeated"] &= item["value"][index] == previous["value"][index]
    queue["admitted"][source] += 1
    copy_record(queue["previous"][source], item)
    _insert(items, queue["count"])
    queue["count"] += 1
    queue["redo_from"] = min(queue["redo_from"], tick)


@subkernel
def tick_of(ticks: Record, running: int, kept: int, time: float) -> int:
    """Return the number of the tick that a time falls in, or −1 if it is not among those kept."""
    if time >= -OLDEST_START_S:
        for number in range(running, max(running - max(kept, 1), -1), -1):
            if number == 0 or time > ticks[(number - 1) % len(ticks)]["time"]:
                return number
    return -1


@subkernel
def between(items: Record, count: int, after: float, until: float) -> tuple[int, int]:
    """Return the part of the queue that falls in a span of time."""
    end = count
    while end and items[end - 1]["time"] > until:
        end -= 1
    first = end
    while first and items[first - 1]["time"] > after:
        first -= 1
    return first, end


@subkernel
def _insert(items: Record, count: int) -> None:
    """Move the scratch entry into place. Ties go by source, so that arrival order has no say."""
    item, place = items[-1], count
    while place and (
        items[place - 1]["time"] > item["time"]
        or (
            items[place - 1]["time"] == item["time"] and items[place - 1]["source"] > item["source"]
        )
    ):
        copy_record(items[place], items[place - 1])
        place -= 1
    copy_record(items[place], item)


@subkernel
def _set_std(plan: Record, item: Record) -> None:
    std = item["std"]
    item["std_stated"] = 0 < std[0] < plan["largest_std"]
    for row in range(len(std)):
        if not 0 < std[row] < plan["largest_std"]:
            std[row] = plan["default_std"][row]
        std[row] = max(std[row], plan["least_std"])


@subkernel
def retire(queue: Record, items: Record, tally: Record, log: Record, before: float) -> None:
    """Move the measurements older than a time from the queue to the log."""
    old = 0
    while old < queue["count"] and items[old]["time"] < before:
        if tally["logged"] < len(log):
            copy_record(log[tally["logged"]], items[old])
            tally["logged"] += 1
        old += 1
    if old:
        queue["count"] -= old
        for index in range(queue["count"]):
            copy_record(items[index], items[index + old])
