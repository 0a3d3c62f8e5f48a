"""The first estimate: position from a fix, tilt from gravity, and the rest unknown."""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import (
    Quaternion,
    Vector,
    multiply,
    put_quat,
    put_vector,
    quat_at,
    quat_from_rpy,
    rotate,
    scaled,
    vector_at,
)
from imu_cal_nav.navigation.aids.gnss_position import note_fix_quality
from imu_cal_nav.navigation.inertial.mechanisation import FORCE, RATE, close_tick, open_tick
from imu_cal_nav.navigation.integrity.alignment import YAW, copy_filter
from imu_cal_nav.navigation.layout import AIDS, ATTITUDE, POSITION, VELOCITY, Record
from imu_cal_nav.navigation.memory import BLANK

_POSITION_STD = 1000.0  # m: the first fix is fused straight away
_VELOCITY_STD = (50.0, 50.0, 5.0)  # m/s


@kernel
def likely_mounting(up_s: Vector) -> Vector:
    """Return the roll and pitch, in right angles, that bring the measured up closest to z."""
    x, y, z = up_s
    if abs(z) >= max(abs(x), abs(y)):
        return 0.0 if z >= 0 else math.pi, 0.0, 0.0
    if abs(y) >= abs(x):
        return math.copysign(math.pi / 2, y), 0.0, 0.0
    return 0.0, math.copysign(math.pi / 2, -x), 0.0


@kernel
def start_filter(
    navs: Record,
    covs: Floats,
    model: Record,
    start_cov: Floats,
    tick: Record,
    sample: Floats,
    fix: Record,
) -> None:
    """Replace the bank by one new filter at the end of a tick."""
    nav, cov = navs[0], covs[0]
    resets, lineage = nav["resets"], nav["lineage"]
    copy_filter(navs, covs, 0, navs[BLANK], start_cov)
    nav["hypotheses"], nav["resets"], nav["lineage"] = 1, resets, lineage + 1
    for state in range(len(cov)):
        nav["state"][state] = model["initial_state"][state]
    for aid in range(AIDS):
        status = nav["aids"][aid]
        status["last_fused"] = status["last_tried"] = -math.inf
        put_vector(status["noise"], 0, scaled((1.0, 1.0, 1.0), model["start_noise"][aid]))
    for block in range(4):
        nav["noise_boost"][block] = 1.0
    put_vector(nav["fix_wander"], 0, (1.0, 1.0, 1.0))
    nav["rest_height"] = math.nan

    height = 0.0 if math.isnan(fix["value"][2]) else fix["value"][2]
    put_vector(nav["place"], 0, (fix["value"][0], fix["value"][1], height))
    _set_attitude(nav, model, vector_at(tick["level"], 0))
    put_vector(nav["rate_s"], 0, vector_at(sample, RATE))
    put_vector(nav["force_s"], 0, vector_at(sample, FORCE))
    note_fix_quality(nav, fix)
    for axis in range(3):
        cov[POSITION + axis, POSITION + axis] = _POSITION_STD**2
        cov[VELOCITY + axis, VELOCITY + axis] = _VELOCITY_STD[axis] ** 2
        cov[ATTITUDE + axis, ATTITUDE + axis] = model["start_tilt_std"] ** 2
        nav["fix_error_std"][axis] = nav["next_fix_error_std"][axis]
        state = model["at_fix_error"] + axis
        cov[state, state] = nav["fix_error_std"][axis] ** 2
    cov[YAW, YAW] = model["start_yaw_std"] ** 2
    open_tick(nav, model)
    put_quat(nav["mean_quat_ns"], 0, quat_at(nav["quat_ns"], 0))
    close_tick(nav, tick)
    put_vector(nav["past_accel_n"][0], 0, (0.0, 0.0, 0.0))


@kernel
def _set_attitude(nav: Record, model: Record, up_s: Vector) -> None:
    quat_bs: Quaternion = quat_at(model["quat_bs"], 0)
    if not model["mounting_known"]:
        quat_bs = quat_from_rpy(likely_mounting(up_s))
    x, y, z = rotate(quat_bs, up_s)
    nav["start_yaw"] = 0.0 if math.isnan(model["start_yaw"]) else model["start_yaw"]
    quat_nb = quat_from_rpy((math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), nav["start_yaw"]))
    put_quat(nav["quat_bs"], 0, quat_bs)
    put_quat(nav["quat_ns"], 0, multiply(quat_nb, quat_bs))
