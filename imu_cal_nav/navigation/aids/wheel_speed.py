"""Forward speed from wheels, with their scale error estimated."""

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import dot, rotate, vector_at
from imu_cal_nav.navigation.aids.body_velocity import (
    add_axle_slopes,
    axle_velocity_b,
    mean_attitude,
)
from imu_cal_nav.navigation.kalman import begin, fuse, learn_white_noise
from imu_cal_nav.navigation.layout import WHEEL_SPEED, Record

_TIMING_STD_S = 0.05  # wheel speeds are averages, and are stamped loosely


@kernel
def fuse_wheel_speed(nav: Record, cov: Floats, model: Record, measurement: Record) -> None:
    """Fuse one speed."""
    nav["wheel_speed"] = measurement["value"][0]
    if not nav["velocity_known"]:
        return
    forward_n = rotate(mean_attitude(nav), (1.0, 0.0, 0.0))
    accel = dot(forward_n, vector_at(nav["past_accel_n"][0], 0))
    since_middle = measurement["time"] - nav["time"] + nav["past_duration"][0] / 2
    speed = axle_velocity_b(nav, model)[0] + accel * since_middle
    scale = 1 + nav["state"][model["at_wheel_scale"]]
    begin(nav)
    nav["residual"][0] = measurement["value"][0] - scale * speed
    stated = measurement["std"][0] ** 2 * nav["aids"][WHEEL_SPEED]["noise"][0]
    nav["variance"][0] = stated + (_TIMING_STD_S * accel) ** 2
    add_axle_slopes(nav, model, 0, (scale, 0.0, 0.0))
    # The measured speed is exactly 0 at rest, where the estimate's noise would teach a scale.
    nav["jacobian"][0, model["at_wheel_scale"]] = speed if measurement["value"][0] else 0.0
    fuse(nav, cov, WHEEL_SPEED, model["gate"], 0.5)
    learn_white_noise(nav, WHEEL_SPEED, 0.02, 1.0, 100.0)
