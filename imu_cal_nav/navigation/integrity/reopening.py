"""What a rival hypothesis doubts or forgets, so that it can believe a source again."""

import math

from imu_cal_nav.core.jit import subkernel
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
from imu_cal_nav.navigation.inertial.start import level, set_variance
from imu_cal_nav.navigation.inertial.states import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    NAVIGATION_STATES,
    POSITION,
    VELOCITY,
    YAW,
)
from imu_cal_nav.navigation.integrity.alignment import (
    HYPOTHESIS_STD,
)
from imu_cal_nav.navigation.integrity.health import (
    DRIFTED,
    distance,
)
from imu_cal_nav.navigation.records import Record

IN_USE_S = 3.0  # since it was fused, for a source to be blamed
LONGEST_JUMP = 5000.0  # m: further than this, no linear update holds
_MARGIN = 2.0  # a reopened σ, over what the disagreement implies
_LARGEST_TILT, _LARGEST_ACCEL_BIAS = 0.3, 0.3  # rad and m/s², that are reopened
_SLOPE = 0.2  # of the track, by which an error along it is one of height
_SHORTEST_DRIFT_S = 0.5
_WRONG_VELOCITY = 0.5  # m/s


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
def reopen(member: Record, plan: Record, source: Record) -> None:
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
        pending[ACCEL_BIAS + 2] += min(rate / IN_USE_S, _LARGEST_ACCEL_BIAS) ** 2
    elif kind in (PLACE, EARTH_VELOCITY, BODY_VELOCITY):
        velocity = rate if kind == PLACE else size
        tilt = min(velocity / IN_USE_S / STANDARD_GRAVITY, _LARGEST_TILT)
        for axis in range(2):
            pending[POSITION + axis] += min(size, LONGEST_JUMP) ** 2
            pending[VELOCITY + axis] += velocity**2
            pending[ATTITUDE + axis] += tilt**2
        pending[POSITION + 2] += (_SLOPE * min(size, LONGEST_JUMP)) ** 2
        pending[VELOCITY + 2] += (_SLOPE * velocity) ** 2
        speed = norm(vector_at(member["ins"]["velocity_n"], 0))
        turn = min(velocity / (speed + _WRONG_VELOCITY) / _MARGIN, HYPOTHESIS_STD)
        pending[YAW] += turn**2 * member["scene"]["aligned"]  # otherwise it is open already
        lost = kind == PLACE and velocity > _MARGIN * _WRONG_VELOCITY
        if lost and not member["scene"]["speed_measured"]:
            member["scene"]["velocity_known"] = False


@subkernel
def restart(member: Record, cov: Floats, start_cov: Floats, vehicle: Record, tick: Record) -> None:
    """Level again with the velocity unknown. Biases, mounting, delays and scales are doubted."""
    ins = member["ins"]
    quat_bs, up_s = quat_at(ins["quat_bs"], 0), vector_at(tick["level"], 0)
    level(ins, cov, quat_bs, up_s, vehicle["start_tilt_std"])
    member["scene"]["velocity_known"] = member["scene"]["at_rest"] = False
    member["standing"]["breaks"] += 1
    for state in range(len(cov)):
        member["errors"]["correction"][state] = 0.0
        if state >= NAVIGATION_STATES:
            cov[state, state] += start_cov[state, state]


@subkernel
def forget_misfits(member: Record, plans: Record, of_receiver: bool) -> None:
    """A source that was tried against a wrong heading or place has learnt to say nothing."""
    for index in range(len(plans)):
        plan, noise = plans[index], member["sources"][index]["noise"]
        forgets = plan["assumption"] or (of_receiver and plan["slow_rows"] > 0)
        for row in range(plan["rows"] * forgets):
            noise["factor"][row], noise["wander"][row] = plan["first_factor"], 1.0
    if of_receiver:
        member["receiver"]["excess_variance"] = 0.0


@subkernel
def forget_biases(member: Record, cov: Floats, start_cov: Floats) -> None:
    """A search that has failed leaves its misfit in the biases. What rest showed still holds."""
    state, scene = member["ins"]["state"], member["scene"]
    for axis in range(3):
        gyro, accel = GYRO_BIAS + axis, ACCEL_BIAS + axis
        learnt = state[gyro] - scene["rest_gyro_bias"][axis]
        unknown = cov[gyro, gyro] if scene["climbed"] < math.inf else start_cov[gyro, gyro]
        set_variance(cov, gyro, unknown + min(learnt**2, start_cov[gyro, gyro]))
        set_variance(cov, accel, start_cov[accel, accel])
        state[gyro], state[accel] = scene["rest_gyro_bias"][axis], 0.0
