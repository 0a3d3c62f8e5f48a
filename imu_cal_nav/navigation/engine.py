"""The loop that serves node and replay alike: samples and measurements in, estimates out.

A measurement that arrives after its tick has passed sends the bank back to its state before that
tick, and the stored samples are run again. The result is then what it would have been on time.
"""

import math

from imu_cal_nav.core.jit import kernel, subkernel
from imu_cal_nav.core.jit_records import copy_record
from imu_cal_nav.core.samples import Floats, Stamps
from imu_cal_nav.navigation.aids.declaration import IMU_NOT_FINITE, IMU_OUT_OF_ORDER
from imu_cal_nav.navigation.cycle import SETTLE_TICKS, run_tick
from imu_cal_nav.navigation.estimate import write_estimate
from imu_cal_nav.navigation.frames.odom import reckon
from imu_cal_nav.navigation.inertial.matrices import copy_matrix
from imu_cal_nav.navigation.inertial.mechanisation import advance
from imu_cal_nav.navigation.inertial.states import TICK_S
from imu_cal_nav.navigation.memory import NOW, Memory
from imu_cal_nav.navigation.records import Record
from imu_cal_nav.navigation.timing.admission import (
    OLDEST_START_S,
    QUEUE_LENGTH,
    admit,
    retire,
    tick_of,
)
from imu_cal_nav.navigation.timing.imu_clock import (
    AFTER_GAP,
    JUMPED_BACK,
    OUT_OF_ORDER,
    judge_stamp,
)
from imu_cal_nav.navigation.timing.intake import finish_tick, is_finite, start_tick, take_sample
from imu_cal_nav.navigation.trail import note_tick

_TICKS_PER_RETIREMENT = 32


@kernel
def feed(
    memory: Memory,
    stamps: Stamps,
    readings: Floats,
    incoming: Record,
    out_stamps: Stamps,
    estimates: Floats,
) -> tuple[int, int, int, bool]:
    """Work through samples, taking each incoming measurement once it is known.

    Return how many samples and measurements were used and how many estimates were written, and
    whether time has jumped back: the caller then calls `forget` and goes on from that sample. It
    also returns early when the log needs emptying, and after a tick that started hypotheses.
    """
    timeline, run, moment = memory.timeline[0], memory.run[0], memory.moments[NOW]
    clock, intake, queue = timeline["clock"], timeline["intake"], timeline["queue"]
    samples, ticks, members, tally = memory.samples, memory.ticks, memory.members[NOW], run["imu"]
    layout, output, taken, written = memory.constants[0]["layout"], moment["output"], 0, 0
    born = moment["summary"]["next_id"]
    for index in range(len(stamps)):
        stamp_ns, reading = stamps[index], readings[index]
        verdict = judge_stamp(clock, stamp_ns)
        if verdict == JUMPED_BACK:
            return index, taken, written, True
        if verdict == OUT_OF_ORDER or not is_finite(reading):
            reason = IMU_OUT_OF_ORDER if verdict == OUT_OF_ORDER else IMU_NOT_FINITE
            run["queue"]["skipped"][reason] += 1
            continue
        tally["same_stamps"] = tally["same_stamps"] + 1 if stamp_ns == clock["last_ns"] else 0
        slot, number = clock["samples"] % len(samples), intake["ticks"]
        tick, after_gap = ticks[number % len(ticks)], verdict == AFTER_GAP
        if clock["samples"] == 0:
            start_tick(tick, 0, math.nan)
        complete = take_sample(intake, clock, tick, samples[slot], stamp_ns, reading, after_gap)

        queue["redo_from"] = number
        while taken < len(incoming) and incoming[taken]["known_ns"] <= stamp_ns:
            _admit(memory, incoming[taken])
            taken += 1
        if queue["redo_from"] < number:
            _redo(memory, queue["redo_from"])
        for hypothesis in range(moment["summary"]["count"]):
            advance(members[hypothesis]["ins"], samples, slot)
        if complete:
            finish_tick(intake, clock, tally, ticks)
            _run_and_keep(memory, number)
            _leave_trail(memory, number)
            if number % _TICKS_PER_RETIREMENT == 0:
                waited_s = max(memory.constants[0]["max_latency"], OLDEST_START_S)
                before = clock["time"] - waited_s - (SETTLE_TICKS + 2) * TICK_S
                retire(queue, memory.queue, run["queue"], memory.log, before)
        row, resets = estimates[written], moment["recovery"]["resets"] + run["earlier_resets"]
        write_estimate(members[output["slot"]]["ins"], output, layout, clock["lag"], resets, row)
        if run["keeps_odom"]:
            reckon(run["odom"], output, row, stamp_ns)
        out_stamps[written] = stamp_ns
        written, run["trail_rows"] = written + 1, run["trail_rows"] + 1
        if moment["summary"]["next_id"] > born or run["queue"]["logged"] > QUEUE_LENGTH:
            return index + 1, taken, written, False
    return len(stamps), taken, written, False


@subkernel
def _admit(memory: Memory, given: Record) -> None:
    timeline, plan = memory.timeline[0], memory.plans[given["source"]]
    clock, records = timeline["clock"], memory.constants[0]["blank"]["own"]
    time = (given["stamp_ns"] - plan["delay_ns"] - clock["origin_ns"]) * 1e-9
    tick = tick_of(memory.ticks, timeline["intake"]["ticks"], len(memory.moments) - 1, time)
    tally = memory.run[0]["queue"]
    admit(timeline["queue"], memory.queue, tally, plan, records, clock, given, tick)


@subkernel
def _copy_moment(memory: Memory, to: int, source: int) -> None:
    copy_record(memory.moments[to], memory.moments[source])
    for index in range(memory.moments[source]["summary"]["count"]):
        copy_record(memory.members[to, index], memory.members[source, index])
        copy_matrix(memory.covs[to, index], memory.covs[source, index])


@subkernel
def _run_and_keep(memory: Memory, number: int) -> None:
    run_tick(memory, number)
    kept = len(memory.moments) - 1
    if kept:
        _copy_moment(memory, number % kept, NOW)


@subkernel
def _leave_trail(memory: Memory, number: int) -> None:
    run, moment = memory.run[0], memory.moments[NOW]
    index, slot = run["trail_ticks"], moment["output"]["slot"]
    run["trail_ticks"] += 1
    if index < len(memory.trail):
        tick, layout = memory.trail[index], memory.constants[0]["layout"]
        tick["row"], tick["settling"] = run["trail_rows"], number < SETTLE_TICKS
        tick["aligned"] = moment["alignment"]["aligned"]
        member, cov = memory.members[NOW, slot], memory.covs[NOW, slot]
        note_tick(tick, memory.trail_matrices[index], member, cov, layout, memory.work)


@subkernel
def _redo(memory: Memory, first: int) -> None:
    """Run again from the start of a tick up to, but without, the newest sample."""
    timeline, samples, members = memory.timeline[0], memory.samples, memory.members[NOW]
    if first:
        _copy_moment(memory, NOW, (first - 1) % (len(memory.moments) - 1))
    for number in range(first, timeline["intake"]["ticks"] + 1):
        tick, running = (
            memory.ticks[number % len(memory.ticks)],
            number == timeline["intake"]["ticks"],
        )
        end = timeline["clock"]["samples"] - 1 if running else tick["end_sample"]
        for hypothesis in range(memory.moments[NOW]["summary"]["count"]):
            for sample in range(tick["first_sample"], end):
                advance(members[hypothesis]["ins"], samples, sample % len(samples))
        if not running:
            _run_and_keep(memory, number)


def forget(memory: Memory, jumped_back: bool) -> None:
    """Drop the estimate and the timeline, as if nothing had been seen. This counts as a reset."""
    flush_queue(memory)
    run, moment = memory.run[0], memory.moments[NOW]
    run["earlier_resets"] += moment["recovery"]["resets"] + moment["alignment"]["placed"]
    run["imu"]["time_jumps"] += jumped_back
    next_id = moment["summary"]["next_id"]
    memory.moments[NOW] = memory.timeline[0] = memory.ticks[:] = 0
    moment["summary"]["next_id"] = next_id


def flush_queue(memory: Memory) -> None:
    """Move what is still queued to the log, as far as that has room."""
    queue, tally = memory.timeline[0]["queue"], memory.run[0]["queue"]
    count = min(queue["count"], len(memory.log) - tally["logged"])
    memory.log[tally["logged"] :][:count] = memory.queue[:count]
    tally["logged"] += count
    queue["count"] = 0
