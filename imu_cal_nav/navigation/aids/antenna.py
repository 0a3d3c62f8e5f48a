"""Where the GNSS antenna was a moment ago, and how that depends on the states."""

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.geometry.rotations import (
    Quaternion,
    Vector,
    add,
    cross,
    inverse,
    multiply,
    quat_at,
    rotate,
    scaled,
    subtract,
    vector_at,
)
from imu_cal_nav.navigation.layout import HISTORY_TICKS, Record

MAX_DELAY_S = 0.6  # of the estimated delay, which the history of accelerations must span


@kernel
def attitude(nav: Record) -> Quaternion:
    """Return quat_nb."""
    return multiply(quat_at(nav["quat_ns"], 0), inverse(quat_at(nav["quat_bs"], 0)))


@kernel
def mean_rate_n(nav: Record) -> Vector:
    """Return the turn rate over the last tick."""
    return rotate(quat_at(nav["quat_ns"], 0), vector_at(nav["mean_rate_s"], 0))


@kernel
def lever_arm_n(nav: Record, model: Record) -> Vector:
    """Return the antenna's offset from the IMU."""
    lever_arm_b = add(
        vector_at(model["lever_arm_b"], 0), vector_at(nav["state"], model["at_lever_arm"])
    )
    return rotate(attitude(nav), lever_arm_b)


@kernel
def look_back(nav: Record, model: Record, age: float) -> tuple[Vector, Vector, Vector]:
    """Describe the antenna `age` seconds ago, as the IMU saw it.

    Return its offset from where the IMU's present velocity puts the IMU then, its velocity less
    the IMU's present one, and its acceleration.
    """
    offset = change = accel = (0.0, 0.0, 0.0)
    remaining = age
    for older in range(HISTORY_TICKS):
        accel = vector_at(nav["past_accel_n"][older], 0)
        span = (
            remaining if older == HISTORY_TICKS - 1 else min(remaining, nav["past_duration"][older])
        )
        offset = add(offset, add(scaled(change, -span), scaled(accel, span * span / 2)))
        change = subtract(change, scaled(accel, span))
        remaining -= span
        if remaining <= 0:
            break
    lever, rate = lever_arm_n(nav, model), mean_rate_n(nav)
    lever = subtract(lever, scaled(cross(rate, lever), age))
    return add(offset, lever), add(change, cross(rate, lever)), accel
