"""The loop that serves node and replay alike: samples and measurements in, estimates out.

A measurement that arrives after its tick has passed sends the bank back to its state before that
tick, and the stored samples are run again. The result is then what it would have been on time.
"""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats, Stamps
from imu_cal_nav.navigation.cycle import SETTLE_TICKS, run_tick
from imu_cal_nav.navigation.estimate import write_estimate
from imu_cal_nav.navigation.inertial.mechanisation import advance
from imu_cal_nav.navigation.integrity.alignment import copy_filter
from imu_cal_nav.navigation.layout import TICK_S, Record
from imu_cal_nav.navigation.memory import (
    IMU_NOT_FINITE,
    IMU_OUT_OF_ORDER,
    NOW,
    QUEUE_LENGTH,
    Memory,
)
from imu_cal_nav.navigation.timing.admission import OLDEST_START_S, admit, retire
from imu_cal_nav.navigation.timing.imu_clock import (
    AFTER_GAP,
    JUMPED_BACK,
    OUT_OF_ORDER,
    judge_stamp,
)
from imu_cal_nav.navigation.timing.intake import finish_tick, is_finite, start_tick, take_sample

_TICKS_PER_RETIREMENT = 32


@kernel
def feed(
    memory: Memory,
    stamps: Stamps,
    readings: Floats,
    incoming: Record,
    out_stamps: Stamps,
    estimates: Floats,
    pause_each_tick: bool,
) -> tuple[int, int, int, bool]:
    """Work through samples, taking each incoming measurement once it is known.

    Return how many samples and measurements were used and how many estimates were written, and
    whether time has jumped back: the caller then calls `forget` and goes on from that sample. It
    also returns early when the log needs emptying.
    """
    model, stream, tally = memory.model[0], memory.stream[0], memory.tally[0]
    samples, ticks, navs = memory.samples, memory.ticks, memory.navs[NOW]
    best, taken, written = navs[0], 0, 0
    for index in range(len(stamps)):
        stamp_ns, reading = stamps[index], readings[index]
        verdict = judge_stamp(stream, stamp_ns)
        if verdict == JUMPED_BACK:
            return index, taken, written, True
        if verdict == OUT_OF_ORDER or not is_finite(reading):
            tally["skipped"][IMU_OUT_OF_ORDER if verdict == OUT_OF_ORDER else IMU_NOT_FINITE] += 1
            continue
        tally["same_stamps"] = tally["same_stamps"] + 1 if stamp_ns == stream["last_ns"] else 0
        slot, number = stream["samples"] % len(samples), stream["ticks"]
        tick = ticks[number % len(ticks)]
        if stream["samples"] == 0:
            start_tick(tick, 0, math.nan)
        complete = take_sample(stream, tick, samples[slot], stamp_ns, reading, verdict == AFTER_GAP)

        stream["redo_from"] = number
        while taken < len(incoming) and incoming[taken]["known_ns"] <= stamp_ns:
            admit(memory, incoming[taken])
            taken += 1
        if stream["redo_from"] < number:
            _redo(memory, stream["redo_from"])
        for hypothesis in range(best["hypotheses"]):
            advance(navs[hypothesis], samples, slot)
        if complete:
            finish_tick(stream, tally, ticks)
            _run_and_keep(memory, number)
            if number % _TICKS_PER_RETIREMENT == 0:
                kept_s = max(model["max_latency"], OLDEST_START_S) + (SETTLE_TICKS + 2) * TICK_S
                retire(memory, stream["time"] - kept_s)
        if best["hypotheses"]:
            write_estimate(best, model, stream["lag"], tally["earlier_resets"], estimates[written])
            out_stamps[written] = stamp_ns
            written += 1
        if complete and (pause_each_tick or tally["logged"] > QUEUE_LENGTH):
            return index + 1, taken, written, False
    return len(stamps), taken, written, False


@kernel
def _copy_bank(memory: Memory, to: int, source: int) -> None:
    navs, covs = memory.navs, memory.covs
    for index in range(max(navs[source, 0]["hypotheses"], 1)):
        copy_filter(navs[to], covs[to], index, navs[source, index], covs[source, index])


@kernel
def _run_and_keep(memory: Memory, number: int) -> None:
    run_tick(memory, number)
    kept = len(memory.navs) - 1
    if kept:
        _copy_bank(memory, number % kept, NOW)


@kernel
def _redo(memory: Memory, first: int) -> None:
    """Run again from the start of a tick up to, but without, the newest sample."""
    stream, samples, navs = memory.stream[0], memory.samples, memory.navs[NOW]
    if first:
        _copy_bank(memory, NOW, (first - 1) % (len(memory.navs) - 1))
    else:
        navs[0]["hypotheses"] = 0
    for number in range(first, stream["ticks"] + 1):
        tick, running = memory.ticks[number % len(memory.ticks)], number == stream["ticks"]
        end = stream["samples"] - 1 if running else tick["end_sample"]
        for hypothesis in range(navs[0]["hypotheses"]):
            for sample in range(tick["first_sample"], end):
                advance(navs[hypothesis], samples, sample % len(samples))
        if not running:
            _run_and_keep(memory, number)


def forget(memory: Memory, jumped_back: bool) -> None:
    """Drop the estimate and the timeline, as if nothing had been seen. This counts as a reset."""
    flush_queue(memory)
    best = memory.navs[NOW, 0]
    memory.tally[0]["earlier_resets"] += best["resets"] + (best["hypotheses"] > 0)
    memory.tally[0]["time_jumps"] += jumped_back
    best["hypotheses"] = best["resets"] = best["doubt"] = 0
    memory.stream[0] = memory.ticks[:] = 0


def flush_queue(memory: Memory) -> None:
    """Move what is still queued to the log, as far as that has room."""
    stream, tally = memory.stream[0], memory.tally[0]
    count = min(stream["queued"], len(memory.log) - tally["logged"])
    memory.log[tally["logged"] :][:count] = memory.queue[:count]
    tally["logged"] += count
    stream["queued"] = 0
