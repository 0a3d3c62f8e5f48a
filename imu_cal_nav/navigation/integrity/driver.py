"""The one path of every measurement: linearise, compare, judge, update, learn."""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation.aids.catalogue import FIX_AID
from imu_cal_nav.navigation.aids.declaration import (
    EARTH_VELOCITY,
    FUSED,
    HEIGHT,
    PLACE,
    REJECTED,
    Given,
)
from imu_cal_nav.navigation.aids.dispatch import linearise
from imu_cal_nav.navigation.inertial.kalman import AT_REST, MAX_ROWS, begin, update
from imu_cal_nav.navigation.integrity.gating import SOFT_LIMIT, add_surprise, compare, count
from imu_cal_nav.navigation.integrity.heading_check import add_place
from imu_cal_nav.navigation.integrity.health import judge, span_of
from imu_cal_nav.navigation.integrity.receiver_check import add_fix, add_velocity, velocity_distrust
from imu_cal_nav.navigation.integrity.recovery import FAULT_ONSET, price_of_exclusion
from imu_cal_nav.navigation.integrity.scene import has_lost_track
from imu_cal_nav.navigation.integrity.source_noise import apply_noise, learn_misfit, learn_noise
from imu_cal_nav.navigation.records import Record

_FRESH_EVIDENCE_S = 0.5  # readings closer than this share their errors, and so their say


@subkernel
def apply_source(
    hypothesis: Record,
    cov: Floats,
    plan: Record,
    layout: Record,
    tick: Record,
    reading: Record,
    rows: Record,
    informative: bool,
) -> None:
    """Put one reading, or one tick of an assumption, to a hypothesis.

    Unless the motion is `informative`, only a rejection counts as evidence.
    """
    ins, scene, errors = hypothesis["ins"], hypothesis["scene"], hypothesis["errors"]
    source = hypothesis["sources"][reading["source"]]
    status, health, noise = source["status"], source["health"], source["noise"]
    begin(rows, len(cov))
    given = Given(ins, layout, tick, scene, status)
    linearise(plan["aid"], plan["instance"], hypothesis["own"], (given, reading, rows))
    if not _has_rows(rows):
        return
    if scene["confirmed"]:  # a receiver that has just started says little of its later self
        lag_s = ins["state"][layout["at_delay"] + 1]
        _check_receiver(hypothesis["receiver"], noise, plan, reading, lag_s)
    apply_noise(noise, plan, ins["state"], rows)
    compare(status, rows, errors, cov, plan["gate"])
    was_excluded = health["excluded"] and not health["stale"]
    reckons = scene["speed_measured"] and scene["confirmed"]
    vouched = reckons if plan["observes"] == PLACE else scene["aided"]
    vouched = vouched or scene["at_rest"]
    firm = vouched or not (plan["observes"] == PLACE or plan["observes"] == HEIGHT)
    may_stand = has_lost_track(scene, tick)
    fused = judge(health, status, rows, reading, plan["patience_s"] < math.inf, firm, may_stand)
    if was_excluded:
        hypothesis["standing"]["penalty"] += span_of(reading) * price_of_exclusion(
            plan, source, vouched
        )
    elif not health["stale"]:
        _weigh(hypothesis["standing"], plan, source, reading, informative)
    count(status, fused, ins["time"])
    status["motion"] = rows["motion"]
    if fused:
        if plan["aid"] == FIX_AID and plan["instance"] == 0:
            place = reading["value"]
            add_place(hypothesis["heading_check"], place[0], place[1], reading["time"])
        update(rows, errors, cov, max(1.0, status["sigmas"] / SOFT_LIMIT) ** 2)
        if rows["motion"] == AT_REST:
            scene["at_rest"], scene["models_apply"] = True, False
    if tick["stalled_s"] == 0 and not health["excluded"]:
        if plan["assumption"] and scene["aligned"] and scene["aided"]:
            learn_misfit(noise, plan, status, rows, errors)
        elif fused and not (plan["assumption"] or reading["repeated"]):
            learn_noise(noise, plan, status, rows, reading, scene)
    reading["outcome"] = FUSED if fused else REJECTED
    for row in range(MAX_ROWS):
        reading["innovation"][row] = status["innovation"][row]
        reading["innovation_std"][row] = status["innovation_std"][row]


@subkernel
def _check_receiver(
    check: Record, noise: Record, plan: Record, reading: Record, lag_s: float
) -> None:
    if plan["instance"] == 0 and plan["aid"] == FIX_AID:
        add_fix(check, reading)
    elif plan["instance"] == 0 and plan["observes"] == EARTH_VELOCITY:
        add_velocity(check, reading, lag_s)
        noise["excess"] = velocity_distrust(check, reading)


@subkernel
def _has_rows(rows: Record) -> bool:
    found = False
    for row in range(MAX_ROWS):
        found = found or not math.isnan(rows["residual"][row])
    return found


@subkernel
def _weigh(
    standing: Record, plan: Record, source: Record, reading: Record, informative: bool
) -> None:
    """A hypothesis pays for a source that it uses by the misfit, and once for giving it up."""
    status = source["status"]
    if source["health"]["excluded"]:
        standing["penalty"] += FAULT_ONSET
    if plan["evidence"] > 0 and (informative or status["test_ratio"] > 1):
        fresh = min(span_of(reading) / _FRESH_EVIDENCE_S, 1.0)
        add_surprise(status, plan["gate"], plan["evidence"] * fresh)
