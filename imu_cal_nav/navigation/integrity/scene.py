"""What one hypothesis makes of the vehicle's situation. Aids read it, and so never each other."""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import norm, vector_at
from imu_cal_nav.navigation.aids.declaration import BODY_VELOCITY, HEIGHT, PLACE
from imu_cal_nav.navigation.inertial.kalman import MOVING, STILL
from imu_cal_nav.navigation.inertial.states import TICK_S, VELOCITY
from imu_cal_nav.navigation.records import Record, floats, record_type

SCENE = record_type(
    ("placed", "?"),  # a fix has tied the solution to the Earth
    ("aligned", "?"),
    ("aided", "?"),  # a fix was fused a moment ago
    ("height_heard", "?"),
    ("speed_measured", "?"),  # in the vehicle's own axes, as by wheels
    ("said_moving", "?"),  # by such a sensor
    ("said_still", "?"),
    ("at_rest", "?"),
    ("velocity_known", "?"),  # roughly
    ("clearly_moving", "?"),
    ("models_apply", "?"),  # they are linearised about the velocity, so they wait for a rough one
    ("velocity_std",),
    ("delay_variance",),  # of GNSS velocity
    ("rest_height",),
    ("climbed",),  # the furthest that it has been above or below that; infinite if it never rested
    floats("bench_rate_variance", 3),  # of the gyro's mean over a tick
)

AIDED_WITHIN_S = 2.5
_HEARD_WITHIN_S = 1.0  # for a sensor of speed
_HEIGHT_WITHIN_S = 3.0
_ROUGH_STD, _ROUGH_SHARE = 1.0, 0.2  # m/s, or of the speed
_CLEAR_SPEED, _CLEAR_MEASURED_SPEED = 0.5, 0.1  # m/s: an IMU alone may drift to the second


@kernel
def survey_sources(scene: Record, sources: Record, plans: Record, time: float) -> None:
    """Sum up what the sensors have lately said."""
    scene["aided"] = scene["height_heard"] = scene["speed_measured"] = False
    scene["said_moving"] = scene["said_still"] = False
    for index in range(len(plans)):
        plan, status = plans[index], sources[index]["status"]
        if plan["observes"] == PLACE:
            scene["aided"] |= time - status["last_fused"] < AIDED_WITHIN_S
        if plan["observes"] == HEIGHT:
            scene["height_heard"] |= time - status["last_tried"] < _HEIGHT_WITHIN_S
        in_use = not (plan["assumption"] or sources[index]["health"]["excluded"])
        if in_use and time - status["last_fused"] < _HEARD_WITHIN_S:
            scene["speed_measured"] |= plan["observes"] == BODY_VELOCITY
            scene["said_moving"] |= status["motion"] == MOVING
            scene["said_still"] |= status["motion"] == STILL and status["streak"] == 0


@kernel
def note_velocity_known(scene: Record, ins: Record, cov: Floats) -> None:
    """Call this once the tick's corrections are in the estimate."""
    rough = max(_ROUGH_STD, _ROUGH_SHARE * norm(vector_at(ins["velocity_n"], 0)))
    scene["velocity_known"] |= (
        max(cov[VELOCITY, VELOCITY], cov[VELOCITY + 1, VELOCITY + 1]) < rough**2
    )


@kernel
def survey_motion(scene: Record, ins: Record, cov: Floats, layout: Record, noise: Record) -> None:
    """Sum up how well the velocity is known."""
    speed = norm(vector_at(ins["velocity_n"], 0))
    level_variance = max(cov[VELOCITY, VELOCITY], cov[VELOCITY + 1, VELOCITY + 1])
    scene["velocity_std"] = math.sqrt(max(level_variance, cov[VELOCITY + 2, VELOCITY + 2], 0.0))
    clear = _CLEAR_MEASURED_SPEED if scene["speed_measured"] else _CLEAR_SPEED
    scene["clearly_moving"] = scene["velocity_known"] and speed > clear
    scene["models_apply"] = scene["velocity_known"] or scene["speed_measured"]
    if scene["at_rest"]:
        scene["rest_height"], scene["climbed"] = ins["place"][2], 0.0
    scene["climbed"] = max(scene["climbed"], abs(ins["place"][2] - scene["rest_height"]))
    delay = layout["at_delay"]
    if delay < len(cov):
        both = cov[delay, delay] + 2 * cov[delay, delay + 1]
        scene["delay_variance"] = both + cov[delay + 1, delay + 1]
    for axis in range(3):
        quantisation = 2 * noise["quantisation"][axis] / TICK_S**2
        scene["bench_rate_variance"][axis] = noise["white"][axis] / TICK_S + quantisation
