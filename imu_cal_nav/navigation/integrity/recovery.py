"""When the likeliest hypothesis has excluded a source, starts rivals that believe it.

One rival holds that the estimate had gone wrong by itself. Each of the others blames a source that
may have misled it. A rival reopens what is in doubt and keeps the rest. See docs/integrity.md.
"""

import math
from typing import NamedTuple

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.jit_records import copy_record
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import vector_at
from imu_cal_nav.navigation.aids.declaration import (
    BODY_VELOCITY,
    EARTH_VELOCITY,
    HEADING,
    HEIGHT,
    PLACE,
)
from imu_cal_nav.navigation.inertial.start import relocate
from imu_cal_nav.navigation.inertial.states import (
    TICK_S,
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
    exclude,
    readmit,
)
from imu_cal_nav.navigation.integrity.mounting_search import spread_mountings
from imu_cal_nav.navigation.integrity.reopening import (
    IN_USE_S,
    LONGEST_JUMP,
    forget_biases,
    forget_misfits,
    reopen,
    restart,
)
from imu_cal_nav.navigation.records import Record, record_type

RECOVERY = record_type(
    ("resets", "i8"),
    ("failures",),  # rises with each search for a velocity that was wrong, and fades
)

# In natural logarithms of likelihood.
FAULT_ONSET = 12.0
_PATIENCE = 6.0  # by which a source's fault is likelier than the estimate's, at first
_LARGEST_COST = 14.0
_UNVOUCHED_HASTE = 5.0  # an IMU alone cannot contradict a source for long
_DRIFT_HASTE = 3.0  # dead reckoning drifts more often than fixes do
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.5, 20.0
_FAILURE_MEMORY_S = 60.0
_RECURRING_FAILURES = 1.5  # of late: then the heading is in doubt too


class _Dispute(NamedTuple):
    """A source that the likeliest hypothesis excludes, and what its disagreement suggests."""

    source: int
    cost: float  # of believing it
    confirmed: bool  # the heading
    far: bool  # no linear update reaches it
    growing: bool  # or it has outlived its first rival, so it is no mere offset
    realign: bool  # the heading may be at fault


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
def _has_rival(bank: Bank, source: int) -> bool:
    found = False
    for index in range(1, bank.summary["count"]):
        found = found or bank.members[index]["standing"]["trusts"] == source
    return found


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
    best, time = bank.members[0], tick["time"]
    recovery["failures"] *= 1 - TICK_S / _FAILURE_MEMORY_S
    for index in range(len(plans)):
        plan, source = plans[index], best["sources"][index]
        health = source["health"]
        disagrees = health["excluded"] and not health["stale"] and health["agreeing_s"] == 0
        due = source["status"]["last_tried"] == time and time >= health["next_rival_time"]
        if not (disagrees and due and plan["patience_s"] < math.inf) or _has_rival(bank, index):
            continue
        dispute = _take_up(index, plan, health, recovery, is_confirmed(alignment), time)
        for blamed in range(NOBODY, len(plans)):
            possible = blamed == NOBODY or _may_have_misled(best, dispute, plans, blamed, time)
            if possible and bank.summary["count"] < CAPACITY:
                slot = _fork_rival(bank, dispute, blamed, plans, start_cov, constants, tick)
                _search_again(bank, slot, dispute, blamed, alignment, plans, constants, tick)
                if _may_face_otherwise(best, dispute, blamed, plan, constants["vehicle"]):
                    spread_mountings(
                        bank, constants["layout"], start_cov, slot, bank.summary["count"]
                    )
                    alignment["mounting_tried"] = True


@subkernel
def _take_up(
    index: int, plan: Record, health: Record, recovery: Record, confirmed: bool, time: float
) -> _Dispute:
    """Size a disagreement up, and count it."""
    of_place, cost = plan["observes"] == PLACE, _cost_of_believing(plan, health, confirmed)
    far = of_place and health["fault"]["largest"] > LONGEST_JUMP
    growing = of_place and (health["fault"]["cause"] == DRIFTED or health["rivals"] > 0)
    recovery["failures"] += growing
    realign = growing and (not confirmed or recovery["failures"] > _RECURRING_FAILURES)
    retry_s = _FIRST_RETRY_S * 2.0 ** min(health["rivals"] * (not of_place), 10)
    health["next_rival_time"] = time + min(retry_s, _LONGEST_RETRY_S)
    health["rivals"] += 1
    return _Dispute(index, cost, confirmed, far, growing, realign)


@subkernel
def _may_have_misled(
    best: Record, dispute: _Dispute, plans: Record, blamed: int, time: float
) -> bool:
    plan, kind, source = plans[dispute.source], plans[blamed]["observes"], best["sources"][blamed]
    if time - source["status"]["last_fused"] >= IN_USE_S or source["health"]["excluded"]:
        return False
    if dispute.growing and not dispute.far:
        return kind in (EARTH_VELOCITY, BODY_VELOCITY, HEADING)
    # Wheels that contradict the fixes from the start may be right, and the heading wrong.
    wheels = plan["observes"] == BODY_VELOCITY and not plan["assumption"]
    return bool(wheels and not dispute.confirmed and kind == HEADING)


@subkernel
def _fork_rival(
    bank: Bank,
    dispute: _Dispute,
    blamed: int,
    plans: Record,
    start_cov: Floats,
    constants: Record,
    tick: Record,
) -> int:
    """Add a copy of the likeliest that believes the source, and return its slot."""
    slot, source = fork(bank, 0), bank.members[0]["sources"][dispute.source]
    rival, cov = bank.members[slot], bank.covs[slot]
    _believe(rival, dispute)
    if dispute.far or not dispute.confirmed:
        forget_misfits(rival, plans, dispute.far)
    if dispute.growing and not dispute.confirmed:
        forget_biases(rival, cov, start_cov)
    elif dispute.realign and blamed == NOBODY:
        doubt_gyro_bias(rival)
    if blamed != NOBODY:
        exclude(rival["sources"][blamed]["health"], MISLED, tick["time"])
        rival["standing"]["excluded"] |= 1 << blamed
    if dispute.far:
        restart(rival, cov, start_cov, constants["vehicle"], tick)
        relocate(rival["ins"], cov, vector_at(source["health"]["last_value"], 0))
    else:
        reopen(rival, plans[dispute.source], source)
    return slot


@subkernel
def _search_again(
    bank: Bank,
    slot: int,
    dispute: _Dispute,
    blamed: int,
    alignment: Record,
    plans: Record,
    constants: Record,
    tick: Record,
) -> None:
    """Give the rival in the last slot the other headings, if its own is in doubt.

    Winning a dispute over a source must not end a search in favour of one heading.
    """
    plan, fault = (
        plans[dispute.source],
        bank.members[0]["sources"][dispute.source]["health"]["fault"],
    )
    gave_heading = blamed != NOBODY and plans[blamed]["observes"] == HEADING
    turned = plan["observes"] == HEADING and fault["largest"] > HYPOTHESIS_STD
    lost = dispute.far or (dispute.realign and (blamed == NOBODY or not dispute.confirmed))
    searching = not (alignment["aligned"] or alignment["yaw_arbitrary"])
    if lost or turned or gave_heading or (searching and motion_is_telling(bank, tick)):
        spread_headings(bank, constants["layout"], slot)
    elif searching:  # no hypothesis is turned, so a smoother can follow it back
        for parent in range(1, slot):
            source = bank.members[parent]["sources"][dispute.source]
            if source["health"]["excluded"] and bank.summary["count"] < CAPACITY:
                rival = bank.members[fork(bank, parent)]
                _believe(rival, dispute)
                reopen(rival, plan, source)


@subkernel
def _may_face_otherwise(
    best: Record, dispute: _Dispute, blamed: int, plan: Record, vehicle: Record
) -> bool:
    crabs = plan["assumption"] and plan["observes"] == BODY_VELOCITY and best["scene"]["aided"]
    in_doubt = vehicle["keeps_to_its_axis"] and not vehicle["mounting_given"]
    return bool(in_doubt and (crabs or (dispute.realign and blamed == NOBODY)))


@subkernel
def _believe(rival: Record, dispute: _Dispute) -> None:
    standing, source = rival["standing"], rival["sources"][dispute.source]
    standing["trusts"], standing["penalty"] = dispute.source, standing["penalty"] + dispute.cost
    standing["excluded"] &= ~(1 << dispute.source)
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
