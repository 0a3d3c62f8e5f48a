"""Forward speed from wheels, with their scale error estimated."""

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import dot, rotate, vector_at
from imu_cal_nav.navigation.aids.body_velocity import (
    add_axle_slopes,
    axle_velocity_b,
    mean_attitude,
)
from imu_cal_nav.navigation.inertial.kalman import begin, fuse, learn_white_noise
from imu_cal_nav.navigation.layout import CAR, WHEEL_SPEED, Record

_TIMING_STD_S = 0.05  # wheel speeds are averages, and are stamped loosely
_SLIP_READINGS = 4.0  # that share one error
_SMOOTHING = 0.1
_FIRST_WANDER = 10.0  # with wheels to lean on, fixes are doubted until they prove steady


@kernel
def fuse_wheel_speed(nav: Record, cov: Floats, model: Record, measurement: Record) -> None:
    """Fuse one speed."""
    nav["wheel_speed"], status = measurement["value"][0], nav["aids"][WHEEL_SPEED]
    weight = _SMOOTHING if status["fused"] and nav["wheel_speed"] else 1.0
    nav["slow_wheel_speed"] += weight * (nav["wheel_speed"] - nav["slow_wheel_speed"])
    # Only a car's alignment finds which way is forward for an IMU that lies on its side.
    guessed = not model["mounting_known"] and abs(nav["quat_bs"][0]) < 0.99
    if not nav["velocity_known"] or (guessed and model["vehicle"] != CAR):
        return
    if status["fused"] == 0:
        nav["fix_wander"][0] = nav["fix_wander"][1] = _FIRST_WANDER
    forward_n = rotate(mean_attitude(nav), (1.0, 0.0, 0.0))
    accel = dot(forward_n, vector_at(nav["past_accel_n"][0], 0))
    since_middle = measurement["time"] - nav["time"] + nav["past_duration"][0] / 2
    speed = axle_velocity_b(nav, model)[0] + accel * since_middle
    scale = 1 + nav["state"][model["at_wheel_scale"]]
    begin(nav)
    nav["residual"][0] = measurement["value"][0] - scale * speed
    stated = measurement["std"][0] ** 2 * nav["aids"][WHEEL_SPEED]["noise"][0]
    nav["variance"][0] = (stated + (_TIMING_STD_S * accel) ** 2) * _SLIP_READINGS
    add_axle_slopes(nav, model, 0, (scale, 0.0, 0.0))
    # Against the estimated speed, whose error is in the residual too, the scale would creep.
    nav["jacobian"][0, model["at_wheel_scale"]] = nav["slow_wheel_speed"] / scale
    fuse(nav, cov, WHEEL_SPEED, model["gate"], 0.5)
    learn_white_noise(nav, WHEEL_SPEED, 0.02, 1.0, 100.0)
