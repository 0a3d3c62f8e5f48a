"""One tick of the whole bank: start or spread where needed, filter each hypothesis, weigh them."""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.jit_records import copy_record
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import vector_at
from imu_cal_nav.navigation.aids.declaration import HEADING, PLACE
from imu_cal_nav.navigation.aids.receiver import MAX_DELAY_S, MAX_VELOCITY_LAG_S
from imu_cal_nav.navigation.estimate import describe_uncertainty
from imu_cal_nav.navigation.inertial.adaptation import learn_process_noise
from imu_cal_nav.navigation.inertial.matrices import copy_symmetric
from imu_cal_nav.navigation.inertial.mechanisation import close_tick, locate, open_tick
from imu_cal_nav.navigation.inertial.prediction import PRIOR, feed_back, predict
from imu_cal_nav.navigation.inertial.process_noise import (
    add_sensor_noise,
    add_state_noise,
    allow_for_missed_motion,
    allow_for_second_order,
)
from imu_cal_nav.navigation.inertial.states import TICK_S
from imu_cal_nav.navigation.integrity.alignment import (
    challenge_heading,
    is_confirmed,
    motion_is_telling,
    note_heading,
    respread_if_lost,
    spread_headings,
)
from imu_cal_nav.navigation.integrity.bank import (
    NOBODY,
    SPARE,
    Bank,
    promote,
    sum_up,
    take_evidence,
    thin,
)
from imu_cal_nav.navigation.integrity.bias_check import allow_for_changed_bias
from imu_cal_nav.navigation.integrity.driver import apply_source
from imu_cal_nav.navigation.integrity.heading_check import add_acceleration
from imu_cal_nav.navigation.integrity.mounting_search import (
    mounting_is_in_doubt,
    penalise_reversing,
    remount_if_tipped,
    spread_mountings,
)
from imu_cal_nav.navigation.integrity.parking import fold_if_parked, note_parking, unfold_if_stirred
from imu_cal_nav.navigation.integrity.placing import place_bank, start_bank
from imu_cal_nav.navigation.integrity.recovery import keep_counts, note_takeover, start_rivals
from imu_cal_nav.navigation.integrity.scene import (
    may_be_tilted,
    note_telling_motion,
    note_velocity_known,
    survey_motion,
    survey_sources,
    yaw_is_observable,
)
from imu_cal_nav.navigation.integrity.source_noise import note_quality, step_slow_error
from imu_cal_nav.navigation.memory import NOW, Memory
from imu_cal_nav.navigation.records import Record
from imu_cal_nav.navigation.timing.admission import OLDEST_START_S, between

SETTLE_TICKS = 5  # the filter starts anew in each, as the average of gravity improves


@subkernel
def run_tick(memory: Memory, number: int) -> None:
    """Bring the present bank, whose samples are integrated, through the end of a tick."""
    constants, plans, moment = memory.constants[0], memory.plans, memory.moments[NOW]
    tick = memory.ticks[number % len(memory.ticks)]
    layout, vehicle = constants["layout"], constants["vehicle"]
    summary, alignment, recovery = moment["summary"], moment["alignment"], moment["recovery"]
    bank = Bank(summary, memory.members[NOW], memory.covs[NOW], memory.births)
    broken = not math.isfinite(bank.members[0]["ins"]["place"][0] + summary["heading_variance"])
    if broken or number <= SETTLE_TICKS:
        recovery["resets"] += broken
        sample = memory.samples[(tick["end_sample"] - 1) % len(memory.samples)]
        copy_record(bank.members[SPARE], bank.members[0])
        start_bank(bank, alignment, constants, memory.start_cov, tick, sample)
        for index in range(len(plans) * broken):
            keep_counts(bank.members[0]["sources"][index], bank.members[SPARE]["sources"][index])
    for index in range(summary["count"]):
        close_tick(bank.members[index]["ins"], tick)
    first, end = _prepare_bank(memory, bank, number)
    due = memory.queue[first:end]
    telling = motion_is_telling(bank, tick)
    if number > SETTLE_TICKS and mounting_is_in_doubt(bank, alignment, vehicle, telling):
        end = 1 if alignment["mounting_tried"] else summary["count"]
        spread_mountings(bank, layout, memory.start_cov, 0, end)
        alignment["mounting_tried"] = True

    # The one that is output goes last, so that the log and the scratch planes hold its figures.
    shown = shown_slot(memory)
    for step in range(1, summary["count"] + 1):
        index = (shown + step) % summary["count"]
        member = bank.members[index]
        member["scene"]["placed"], member["scene"]["aligned"] = (
            alignment["placed"],
            alignment["aligned"],
        )
        member["scene"]["confirmed"] = is_confirmed(alignment)
        _filter(memory, member, bank.covs[index], tick, due, telling)
        penalise_reversing(member, vehicle)

    take_evidence(bank, len(plans))
    promote(bank)
    note_takeover(bank, recovery, plans)
    note_parking(bank, alignment, telling)
    unfold_if_stirred(bank, alignment, layout, plans)
    start_rivals(bank, recovery, alignment, plans, memory.start_cov, constants, tick)
    remount_if_tipped(bank, alignment, vehicle, layout, memory.start_cov)
    respread_if_lost(bank, layout, alignment)
    challenge_heading(bank, layout, alignment)
    thin(bank, layout)
    if not alignment["folded"]:
        sum_up(bank)
    if constants["folds_when_parked"]:
        fold_if_parked(bank, alignment)
    note_heading(bank, alignment, vehicle["wheeled"], telling)
    for index in range(summary["count"]):
        open_tick(bank.members[index]["ins"], layout)
    shown = moment["output"]["slot"] = shown_slot(memory)
    describe_uncertainty(moment, bank.members[shown], bank.covs[shown], layout, memory.work)


@subkernel
def shown_slot(memory: Memory) -> int:
    """Return the slot of the hypothesis that is output."""
    members, shown = memory.members[NOW], 0
    for followed in memory.run[0]["followed"]:
        for index in range(memory.moments[NOW]["summary"]["count"] if followed != NOBODY else 0):
            if members[index]["standing"]["id"] == followed:
                shown = index
    return shown


@subkernel
def _prepare_bank(memory: Memory, bank: Bank, number: int) -> tuple[int, int]:
    """Place the bank and spread its yaw, if this tick's measurements call for it.

    Return their part of the queue.
    """
    ticks, queue, queued = memory.ticks, memory.queue, memory.timeline[0]["queue"]["count"]
    tick, alignment = ticks[number % len(ticks)], memory.moments[NOW]["alignment"]
    opened = tick["time"] - TICK_S if tick["gap"] else ticks[(number - 1) % len(ticks)]["time"]
    first, end = between(queue, queued, opened, tick["time"])
    if not alignment["placed"]:
        oldest = tick["time"] - OLDEST_START_S - SETTLE_TICKS * TICK_S
        for index in range(end - 1, between(queue, queued, oldest, tick["time"])[0] - 1, -1):
            if memory.plans[queue[index]["source"]]["observes"] == PLACE:
                vehicle, fix = memory.constants[0]["vehicle"], vector_at(queue[index]["value"], 0)
                place_bank(bank, alignment, vehicle, memory.start_cov, tick, fix)
                for slot in range(bank.summary["count"]):
                    locate(bank.members[slot]["ins"], memory.constants[0]["layout"])
                first = min(first, index)
                break
    heading_due = False
    for index in range(first, end):
        heading_due = heading_due or memory.plans[queue[index]["source"]]["observes"] == HEADING
    if heading_due:
        alignment["parked_s"] = 0.0
        unfold_if_stirred(bank, alignment, memory.constants[0]["layout"], memory.plans)
    if (heading_due or alignment["placed"]) and alignment["yaw_arbitrary"]:
        alignment["yaw_arbitrary"] = False
        for slot in range(bank.summary["count"]):
            spread_headings(bank, memory.constants[0]["layout"], slot)
    return first, end


@subkernel
def _noise_at(tables: Record, temperature: float) -> Record:
    nearest, distance = 0, math.inf
    for index in range(len(tables)):
        if abs(tables[index]["temperature"] - temperature) < distance:
            nearest, distance = index, abs(tables[index]["temperature"] - temperature)
    return tables[nearest]


@subkernel
def _predict(
    memory: Memory, member: Record, cov: Floats, tick: Record, due: Record, telling: bool
) -> None:
    ins, errors, scene, sources = (
        member["ins"],
        member["errors"],
        member["scene"],
        member["sources"],
    )
    layout, plans, prior = memory.constants[0]["layout"], memory.plans, memory.work[PRIOR]
    noise, step = _noise_at(memory.noise, tick["temperature"]), tick["duration"]
    for reading in due:
        if plans[reading["source"]]["slow_s"] > 0:
            note_quality(sources[reading["source"]]["noise"], plans[reading["source"]], reading)
    for index in range(len(plans)):
        step_slow_error(sources[index]["noise"], plans[index], errors, step, scene["aided"])
    allow_for_missed_motion(ins, errors, layout, tick)
    scene["velocity_known"] &= tick["gap"] == 0
    yaw_observable = yaw_is_observable(scene, tick["time"], telling)
    if scene["aided"] and may_be_tilted(scene, ins, yaw_observable):
        allow_for_second_order(ins, errors, cov, step)
    predict(ins, errors, cov, layout, noise, yaw_observable, scene["at_rest"], memory.work)
    boost, tuning = member["adaptation"]["boost"], memory.constants[0]["tuning"]
    add_sensor_noise(ins, prior, tuning, noise, tick, boost, scene["at_rest"], scene["said_still"])
    add_state_noise(prior, errors, layout, noise, step)
    copy_symmetric(cov, prior)  # rounding would otherwise undo the symmetry


@subkernel
def _filter(
    memory: Memory, member: Record, cov: Floats, tick: Record, due: Record, telling: bool
) -> None:
    """Predict, fuse what was measured and then what is assumed, and correct."""
    ins, errors, scene, plans = member["ins"], member["errors"], member["scene"], memory.plans
    layout, tuning = memory.constants[0]["layout"], memory.constants[0]["tuning"]
    rows, assumed = memory.run[0]["rows"], memory.run[0]["assumption"]
    wheeled = memory.constants[0]["vehicle"]["wheeled"]
    _predict(memory, member, cov, tick, due, telling)
    add_acceleration(member["heading_check"], ins["past_accel_n"][0], tick["duration"])
    for reading in due:
        plan = plans[reading["source"]]
        informative = telling or plan["observes"] == HEADING
        apply_source(member, cov, plan, layout, tick, reading, rows, informative)
    survey_sources(scene, member["sources"], plans, tick["time"])
    survey_motion(scene, ins, cov, layout, _noise_at(memory.noise, tick["temperature"]))
    scene["at_rest"], assumed["time"], assumed["interval"] = False, tick["time"], TICK_S
    for index in range(len(plans) if tick["gap"] == 0 and tick["duration"] > 0 else 0):
        if plans[index]["assumption"]:
            assumed["source"] = index
            apply_source(member, cov, plans[index], layout, tick, assumed, rows, telling)
    if tuning["adapt_noise"]:
        learning = (
            scene["aided"] and (scene["aligned"] or scene["at_rest"]) and not tick["stalled_s"]
        )
        learn_process_noise(
            member["adaptation"],
            errors["correction"],
            memory.work[PRIOR],
            cov,
            tuning["adaptation_rate"],
            learning,
            not scene["at_rest"],
        )
        if learning or (scene["speed_measured"] and not (scene["aided"] or tick["stalled_s"])):
            allow_for_changed_bias(member, tick, wheeled)
    feed_back(ins, errors, len(cov), scene["velocity_known"] or scene["speed_measured"])
    note_telling_motion(scene, ins, layout, tick, wheeled)
    note_velocity_known(scene, ins, cov)
    state, delay = ins["state"], layout["at_delay"]
    state[delay] = min(max(state[delay], -MAX_DELAY_S), MAX_DELAY_S)
    state[delay + 1] = min(max(state[delay + 1], -MAX_DELAY_S), MAX_VELOCITY_LAG_S)
