"""When the likeliest hypothesis has excluded a source, starts rivals that believe it.

One rival holds that the estimate had gone wrong by itself. Each of the others blames a source that
may have misled it. A rival reopens what is in doubt and keeps the rest. See docs/integrity.md.
"""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.jit_records import copy_record
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import norm, quat_at, vector_at
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.navigation.aids.declaration import (
    BODY_VELOCITY,
    EARTH_VELOCITY,
    HEADING,
    HEIGHT,
    PLACE,
)
from imu_cal_nav.navigation.inertial.start import level, relocate, set_variance
from imu_cal_nav.navigation.inertial.states import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    NAVIGATION_STATES,
    POSITION,
    TICK_S,
    VELOCITY,
    YAW,
)
from imu_cal_nav.navigation.integrity.alignment import (
    HYPOTHESIS_STD,
    doubt_gyro_bias,
    is_confirmed,
    motion_is_telling,
    spread_headings,
)
from imu_cal_nav.navigation.integrity.bank import CAPACITY, NOBODY, Bank, fork
from imu_cal_nav.navigation.integrity.health import (
    DRIFTED,
    FROZEN,
    MISLED,
    distance,
    exclude,
    readmit,
)
from imu_cal_nav.navigation.integrity.mounting_search import spread_mountings
from imu_cal_nav.navigation.records import Record, record_type

RECOVERY = record_type(
    ("resets", "i8"),
    ("failures",),  # rises with each search for a velocity that was wrong, and fades
)

# In natural logarithms of likelihood.
FAULT_ONSET = 12.0
_PATIENCE = 6.0  # by which a source's fault is likelier than the estimate's, at first
_BLAME = 0.5  # for each further thing that a rival holds to be wrong
_LARGEST_COST = 14.0
_UNVOUCHED_HASTE = 5.0  # an IMU alone cannot contradict a source for long
_DRIFT_HASTE = 3.0  # dead reckoning drifts more often than fixes do
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.5, 20.0
_IN_USE_S = 3.0  # since it was fused, for a source to be blamed
_FAILURE_MEMORY_S = 60.0
_REALIGN_FAILURES, _RESTART_FAILURES = 1.5, 3.5
_LONGEST_JUMP = 5000.0  # m: further than this, no linear update holds
_MARGIN = 2.0  # a reopened σ, over what the disagreement implies
_LARGEST_TILT, _LARGEST_ACCEL_BIAS = 0.3, 0.3  # rad and m/s², that are reopened
_SLOPE = 0.2  # of the track, by which an error along it is one of height
_SHORTEST_DRIFT_S = 0.5
_WRONG_VELOCITY = 0.5  # m/s
_NOISE_RAISE = 3.0  # rejected fixes make no corrections for the process noise to learn from
_KEPT_DOUBT = 0.1  # of their first variance, that a restart adds to the states that it keeps


@subkernel
def price_of_exclusion(plan: Record, source: Record, vouched: bool) -> float:
    """Return what a second without a source costs. It is more if nothing else contradicts it."""
    contradicted = source["status"]["test_ratio"] > 1 or plan["observes"] != PLACE
    cause, price = source["health"]["fault"]["cause"], _PATIENCE / plan["patience_s"]
    wandered = plan["observes"] == PLACE and (cause == DRIFTED or source["health"]["rivals"] > 1)
    if cause != FROZEN and not (vouched and contradicted):
        price *= _UNVOUCHED_HASTE
    return price * (_DRIFT_HASTE if wandered else 1.0)


@subkernel
def _cost_of_believing(plan: Record, health: Record, confirmed: bool) -> float:
    """The estimate is as well founded as the source had agreed with it, up to its patience."""
    cause, kind = health["fault"]["cause"], plan["observes"]
    if cause == FROZEN:
        return 2 * _PATIENCE
    if kind in (PLACE, HEIGHT) and (
        cause == DRIFTED or health["rivals"] > 0
    ):  # dead reckoning does drift
        return 0.0
    founded = 1.0 if confirmed else min(health["agreed_s"] / plan["patience_s"], 1.0)
    return min(_PATIENCE * (founded + health["rivals"] / 2), _LARGEST_COST)


@subkernel
def _drift_rate(source: Record) -> float:
    """Return how fast the disagreement grows, beyond what noise explains."""
    status, health = source["status"], source["health"]
    seconds = max(status["last_tried"] - health["fault"]["start"], _SHORTEST_DRIFT_S)
    growth = distance(status["innovation"], health["first_rejected_innovation"], 1.0)
    if health["fault"]["cause"] == DRIFTED:
        growth = max(growth, distance(status["innovation"], status["innovation"], 0.0) / 2)
    return growth / seconds


@subkernel
def _reopen(member: Record, plan: Record, source: Record) -> None:
    """Widen the covariance until the source's disagreement is plausible."""
    pending, kind = member["errors"]["pending_variance"], plan["observes"]
    size = _MARGIN * distance(source["status"]["innovation"], source["status"]["innovation"], 0.0)
    rate = _MARGIN * _drift_rate(source)
    for state in range(len(pending)):
        pending[state] += plan["reopen_variance"][state]
    if kind == HEADING:
        pending[YAW] += min(size, HYPOTHESIS_STD) ** 2
    elif kind == HEIGHT:
        pending[POSITION + 2] += size**2
        pending[VELOCITY + 2] += rate**2
        pending[ACCEL_BIAS + 2] += min(rate / _IN_USE_S, _LARGEST_ACCEL_BIAS) ** 2
    elif kind in (PLACE, EARTH_VELOCITY, BODY_VELOCITY):
        velocity = rate if kind == PLACE else size
        tilt = min(velocity / _IN_USE_S / STANDARD_GRAVITY, _LARGEST_TILT)
        for axis in range(2):
            pending[POSITION + axis] += min(size, _LONGEST_JUMP) ** 2
            pending[VELOCITY + axis] += velocity**2
            pending[ATTITUDE + axis] += tilt**2
        pending[POSITION + 2] += (_SLOPE * min(size, _LONGEST_JUMP)) ** 2
        pending[VELOCITY + 2] += (_SLOPE * velocity) ** 2
        speed = norm(vector_at(member["ins"]["velocity_n"], 0))
        turn = min(velocity / (speed + _WRONG_VELOCITY) / _MARGIN, HYPOTHESIS_STD)
        pending[YAW] += turn**2 * member["scene"]["aligned"]  # otherwise it is open already
        lost = kind == PLACE and velocity > _MARGIN * _WRONG_VELOCITY
        if lost and not member["scene"]["speed_measured"]:
            member["scene"]["velocity_known"] = False
            member["adaptation"]["boost"][0] *= _NOISE_RAISE
            member["adaptation"]["boost"][1] *= _NOISE_RAISE


@subkernel
def restart(
    member: Record, cov: Floats, start_cov: Floats, vehicle: Record, tick: Record, doubt: float
) -> None:
    """Level again with the velocity unknown. Biases, mounting, delays and scales are kept."""
    ins = member["ins"]
    quat_bs, up_s = quat_at(ins["quat_bs"], 0), vector_at(tick["level"], 0)
    level(ins, cov, quat_bs, up_s, vehicle["start_tilt_std"])
    member["scene"]["velocity_known"] = member["scene"]["at_rest"] = False
    member["standing"]["breaks"] += 1
    for state in range(len(cov)):
        member["errors"]["correction"][state] = 0.0
        if state >= NAVIGATION_STATES:
            cov[state, state] += doubt * start_cov[state, state]


@subkernel
def _has_rival(bank: Bank, source: int) -> bool:
    found = False
    for index in range(1, bank.summary["count"]):
        found = found or bank.members[index]["standing"]["trusts"] == source
    return found


@subkernel
def _may_have_misled(plan: Record, source: Record, time: float) -> bool:
    bears_on_track = plan["observes"] in (EARTH_VELOCITY, BODY_VELOCITY, HEADING)
    in_use = time - source["status"]["last_fused"] < _IN_USE_S and not source["health"]["excluded"]
    return bool(bears_on_track and in_use)


@subkernel
def start_rivals(
    bank: Bank,
    recovery: Record,
    alignment: Record,
    plans: Record,
    start_cov: Floats,
    constants: Record,
    tick: Record,
) -> None:
    """Give every source that the likeliest hypothesis excludes its chance to be right."""
    best, time, confirmed = bank.members[0], tick["time"], is_confirmed(alignment)
    layout, vehicle = constants["layout"], constants["vehicle"]
    may_face_otherwise = vehicle["keeps_to_its_axis"] and not vehicle["mounting_given"]
    recovery["failures"] *= 1 - TICK_S / _FAILURE_MEMORY_S
    for index in range(len(plans)):
        plan, source = plans[index], best["sources"][index]
        health, kind = source["health"], plan["observes"]
        disagrees = health["excluded"] and not health["stale"] and health["agreeing_s"] == 0
        due = source["status"]["last_tried"] == time and time >= health["next_rival_time"]
        if not (disagrees and due and plan["patience_s"] < math.inf) or _has_rival(bank, index):
            continue
        cost = _cost_of_believing(plan, health, confirmed)
        # A disagreement that outlives its first rival, or grows, is no mere offset.
        growing = kind == PLACE and (health["fault"]["cause"] == DRIFTED or health["rivals"] > 0)
        recovery["failures"] += growing
        realign = growing and (not confirmed or recovery["failures"] > _REALIGN_FAILURES)
        far = kind == PLACE and health["fault"]["largest"] > _LONGEST_JUMP
        afresh = far or (growing and recovery["failures"] > _RESTART_FAILURES)
        retry_s = _FIRST_RETRY_S * 2.0 ** min(health["rivals"] * (kind != PLACE), 10)
        health["next_rival_time"] = time + min(retry_s, _LONGEST_RETRY_S)
        health["rivals"] += 1
        # Wheels that contradict the fixes from the start may be right, and the heading wrong.
        turned_round = kind == BODY_VELOCITY and not confirmed and not plan["assumption"]
        for blamed in range(NOBODY, len(plans) if (growing and not far) or turned_round else 0):
            if turned_round and blamed != NOBODY and plans[blamed]["observes"] != HEADING:
                continue
            misled = blamed != NOBODY and _may_have_misled(
                plans[blamed], best["sources"][blamed], time
            )
            if bank.summary["count"] == CAPACITY or not (misled or blamed == NOBODY):
                continue
            slot = fork(bank, 0)
            rival = bank.members[slot]
            _believe(rival, index, cost + _BLAME * misled)
            if far or not confirmed:
                _forget_misfits(rival, plans, far)
            if growing and not confirmed:
                _forget_biases(rival, bank.covs[slot], start_cov)
            elif realign and not misled:
                doubt_gyro_bias(rival)
            if misled:
                exclude(rival["sources"][blamed]["health"], MISLED, time)
                rival["standing"]["excluded"] |= 1 << blamed
            if afresh and not misled:
                restart(
                    rival, bank.covs[slot], start_cov, vehicle, tick, 1.0 if far else _KEPT_DOUBT
                )
                relocate(rival["ins"], bank.covs[slot], vector_at(health["last_value"], 0))
            else:
                _reopen(rival, plan, source)
            gave_heading = misled and plans[blamed]["observes"] == HEADING
            turned = kind == HEADING and health["fault"]["largest"] > HYPOTHESIS_STD
            lost = far or (realign and not (misled and confirmed))
            searching = not (alignment["aligned"] or alignment["yaw_arbitrary"])
            if lost or turned or gave_heading or (searching and motion_is_telling(bank, tick)):
                spread_headings(bank, layout, slot)
            elif searching:  # no hypothesis is turned, so a smoother can follow it back
                _fork_other_headings(bank, slot, plan, index, cost)
            crabs = plan["assumption"] and kind == BODY_VELOCITY and best["scene"]["aided"]
            if (crabs or (realign and not misled)) and may_face_otherwise:
                spread_mountings(bank, layout, start_cov, slot, bank.summary["count"])
                alignment["mounting_tried"] = True


@subkernel
def _forget_misfits(member: Record, plans: Record, of_receiver: bool) -> None:
    """A source that was tried against a wrong heading or place has learnt to say nothing."""
    for index in range(len(plans)):
        plan, noise = plans[index], member["sources"][index]["noise"]
        forgets = plan["assumption"] or (of_receiver and plan["slow_rows"] > 0)
        for row in range(plan["rows"] * forgets):
            noise["factor"][row], noise["wander"][row] = plan["first_factor"], 1.0
    if of_receiver:
        member["receiver"]["excess_variance"] = 0.0


@subkernel
def _forget_biases(member: Record, cov: Floats, start_cov: Floats) -> None:
    """A search that has failed leaves its misfit in the biases. What rest showed still holds."""
    state, scene = member["ins"]["state"], member["scene"]
    for axis in range(3):
        gyro, accel = GYRO_BIAS + axis, ACCEL_BIAS + axis
        learnt = state[gyro] - scene["rest_gyro_bias"][axis]
        unknown = cov[gyro, gyro] if scene["climbed"] < math.inf else start_cov[gyro, gyro]
        set_variance(cov, gyro, unknown + min(learnt**2, start_cov[gyro, gyro]))
        set_variance(cov, accel, start_cov[accel, accel])
        state[gyro], state[accel] = scene["rest_gyro_bias"][axis], 0.0


@subkernel
def _fork_other_headings(bank: Bank, end: int, plan: Record, index: int, cost: float) -> None:
    """Winning a dispute over a source must not end the search in favour of one heading."""
    for parent in range(1, end):
        source = bank.members[parent]["sources"][index]
        if source["health"]["excluded"] and bank.summary["count"] < CAPACITY:
            rival = bank.members[fork(bank, parent)]
            _believe(rival, index, cost)
            _reopen(rival, plan, source)


@subkernel
def _believe(rival: Record, index: int, cost: float) -> None:
    standing, source = rival["standing"], rival["sources"][index]
    standing["trusts"], standing["penalty"] = index, standing["penalty"] + cost
    standing["excluded"] &= ~(1 << index)
    readmit(source["health"], False)
    source["health"]["agreed_s"], source["status"]["streak"] = 0.0, 0


@subkernel
def note_takeover(bank: Bank, recovery: Record, plans: Record) -> None:
    """Count a reset if a rival that believes the fixes has just become the likeliest."""
    trusts = bank.members[0]["standing"]["trusts"]
    if trusts != NOBODY:
        recovery["resets"] += plans[trusts]["observes"] == PLACE
        for index in range(bank.summary["count"]):
            if bank.members[index]["standing"]["trusts"] == trusts:
                bank.members[index]["standing"]["trusts"] = NOBODY


@subkernel
def keep_counts(source: Record, old: Record) -> None:
    """Carry a source's counters over to a filter that starts from nothing."""
    status, health = source["status"], source["health"]
    status["fused"], status["rejected"] = old["status"]["fused"], old["status"]["rejected"]
    health["faults"], health["faulty_s"] = old["health"]["faults"], old["health"]["faulty_s"]
    copy_record(health["longest_fault"], old["health"]["longest_fault"])
