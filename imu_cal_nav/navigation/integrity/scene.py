"""What one hypothesis makes of the vehicle's situation. Aids read it, and so never each other."""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import cross, norm, vector_at
from imu_cal_nav.navigation.aids.declaration import BODY_VELOCITY, HEADING, HEIGHT, PLACE
from imu_cal_nav.navigation.inertial.kalman import AT_REST, MOVING, STILL
from imu_cal_nav.navigation.inertial.kinematics import rate_n
from imu_cal_nav.navigation.inertial.states import GYRO_BIAS, TICK_S, VELOCITY
from imu_cal_nav.navigation.records import Record, floats, record_type
from imu_cal_nav.navigation.timing.intake import (
    QUIET_TICKS,
    SURGE_S,
    is_quiet,
)

SCENE = record_type(
    ("placed", "?"),  # a fix has tied the solution to the Earth
    ("aligned", "?"),
    ("confirmed", "?"),  # motion has borne the heading out
    ("aided", "?"),  # a fix was fused a moment ago
    ("height_heard", "?"),
    ("speed_measured", "?"),  # in the vehicle's own axes, as by wheels
    ("said_moving", "?"),  # by such a sensor
    ("said_still", "?"),
    ("at_rest", "?"),
    ("rest_refused", "?"),  # it has seemed so for a while, but the estimate disagrees
    ("velocity_known", "?"),  # roughly
    ("clearly_moving", "?"),
    ("models_apply", "?"),  # they are linearised about the velocity, so they wait for a rough one
    ("velocity_std",),
    floats("slow_velocity_n", 2),
    ("last_fix_time",),  # of the tick that fused it
    ("last_heading_time",),
    ("last_fast_time",),
    ("last_moving_time",),
    ("last_telling_time",),  # of motion that stood out from the velocity's own noise
    ("delay_variance",),  # of GNSS velocity
    ("rest_height",),
    floats("rest_gyro_bias", 3),
    ("climbed",),  # the furthest that it has been above or below that; infinite if it never rested
    floats("bench_rate_variance", 3),  # of the gyro's mean over a tick
)

AIDED_WITHIN_S = 2.5
_HEARD_WITHIN_S = 1.0  # for a sensor of speed
_HEIGHT_WITHIN_S = 3.0
_ROUGH_STD, _ROUGH_SHARE = 1.0, 0.2  # m/s, or of the speed
_MOVING_SIGMAS, _TELLING_SIGMAS = 1.0, 4.0  # of the velocity
_ALWAYS_TELLING = 2.0  # m/s
_MOVING_S = 4.0
_FAST = 3.0  # m/s: more than a mower's or a delivery robot's
_CLEAR_SPEED, _CLEAR_MEASURED_SPEED = 0.5, 0.1  # m/s: an IMU alone may drift to the second


@subkernel
def survey_sources(scene: Record, sources: Record, plans: Record, time: float) -> None:
    """Sum up what the sensors have lately said."""
    scene["aided"] = scene["height_heard"] = scene["speed_measured"] = False
    scene["said_moving"] = scene["said_still"] = scene["rest_refused"] = False
    for index in range(len(plans)):
        plan, status = plans[index], sources[index]["status"]
        if plan["observes"] == PLACE:
            scene["aided"] |= time - status["last_fused"] < AIDED_WITHIN_S
            scene["last_fix_time"] = max(scene["last_fix_time"], status["last_fused"])
        if plan["observes"] == HEADING:
            scene["last_heading_time"] = max(scene["last_heading_time"], status["last_fused"])
        if plan["observes"] == HEIGHT:
            scene["height_heard"] |= time - status["last_tried"] < _HEIGHT_WITHIN_S
        if status["motion"] == AT_REST and time - status["last_tried"] < 2 * TICK_S:
            scene["rest_refused"] |= status["streak"] >= QUIET_TICKS
        in_use = not (plan["assumption"] or sources[index]["health"]["excluded"])
        if in_use and time - status["last_fused"] < _HEARD_WITHIN_S:
            scene["speed_measured"] |= plan["observes"] == BODY_VELOCITY
            scene["said_moving"] |= status["motion"] == MOVING
            scene["said_still"] |= status["motion"] == STILL and status["streak"] == 0


@subkernel
def note_velocity_known(scene: Record, ins: Record, cov: Floats) -> None:
    """Call this once the tick's corrections are in the estimate."""
    rough = max(_ROUGH_STD, _ROUGH_SHARE * norm(vector_at(ins["velocity_n"], 0)))
    scene["velocity_known"] |= (
        max(cov[VELOCITY, VELOCITY], cov[VELOCITY + 1, VELOCITY + 1]) < rough**2
    )


@subkernel
def note_telling_motion(
    scene: Record, ins: Record, layout: Record, tick: Record, wheeled: bool
) -> None:
    """Note motion that could show the heading. Less than this is as likely the receiver's error."""
    velocity, slow = ins["velocity_n"], scene["slow_velocity_n"]
    weight = TICK_S / SURGE_S if scene["velocity_known"] else 1.0
    for axis in range(2):
        slow[axis] += weight * (velocity[axis] - slow[axis])
    change = math.hypot(velocity[0] - slow[0], velocity[1] - slow[1])
    change += norm(cross(rate_n(ins), vector_at(layout["lever_arm_b"], 0)))
    felt = tick["time"] - tick["last_manoeuvre_time"] < SURGE_S
    # A wheeled vehicle shows its heading by its track alone.
    motion = max(change * felt, math.hypot(velocity[0], velocity[1]) * wheeled)
    noise = min(_TELLING_SIGMAS * scene["velocity_std"], _ALWAYS_TELLING)
    if scene["velocity_known"] and motion > _MOVING_SIGMAS * scene["velocity_std"]:
        scene["last_moving_time"] = ins["time"]
    if scene["said_moving"] or (scene["velocity_known"] and motion > noise):
        scene["last_telling_time"] = tick["time"]


@subkernel
def yaw_is_observable(scene: Record, time: float, telling: bool) -> bool:
    """Say whether level forces are manoeuvres. Otherwise noise would seem to show the heading."""
    moving = time - scene["last_moving_time"] < _MOVING_S
    coasting = scene["aligned"] and not scene["aided"]
    return bool(telling or moving or coasting or not scene["placed"])


@subkernel
def survey_motion(scene: Record, ins: Record, cov: Floats, layout: Record, noise: Record) -> None:
    """Sum up how well the velocity is known."""
    speed = norm(vector_at(ins["velocity_n"], 0))
    level_variance = max(cov[VELOCITY, VELOCITY], cov[VELOCITY + 1, VELOCITY + 1])
    scene["velocity_std"] = math.sqrt(max(level_variance, cov[VELOCITY + 2, VELOCITY + 2], 0.0))
    clear = _CLEAR_MEASURED_SPEED if scene["speed_measured"] else _CLEAR_SPEED
    scene["clearly_moving"] = scene["velocity_known"] and speed > clear
    if speed > _FAST:
        scene["last_fast_time"] = ins["time"]
    scene["models_apply"] = scene["velocity_known"] or scene["speed_measured"]
    if scene["at_rest"]:
        scene["rest_height"], scene["climbed"] = ins["place"][2], 0.0
        for axis in range(3):
            scene["rest_gyro_bias"][axis] = ins["state"][GYRO_BIAS + axis]
    scene["climbed"] = max(scene["climbed"], abs(ins["place"][2] - scene["rest_height"]))
    delay = layout["at_delay"]
    if delay < len(cov):
        both = cov[delay, delay] + 2 * cov[delay, delay + 1]
        scene["delay_variance"] = both + cov[delay + 1, delay + 1]
    for axis in range(3):
        quantisation = 2 * noise["quantisation"][axis] / TICK_S**2
        scene["bench_rate_variance"][axis] = noise["white"][axis] / TICK_S + quantisation


@subkernel
def has_lost_track(scene: Record, tick: Record) -> bool:
    """Say whether the IMU is as quiet as at rest, and the estimate too unsure to say otherwise."""
    return bool(is_quiet(tick) and scene["velocity_std"] > _ROUGH_STD and not scene["said_moving"])


@subkernel
def may_be_tilted(scene: Record, ins: Record, manoeuvring: bool) -> bool:
    """Say whether the tilt may be as wrong as its variance allows.

    Gravity levels a slow and steady vehicle well, and a measured speed soon shows any error.
    """
    slow = scene["velocity_known"] and norm(vector_at(ins["velocity_n"], 0)) < _CLEAR_SPEED
    return bool((manoeuvring or not slow) and not (scene["at_rest"] or scene["speed_measured"]))
