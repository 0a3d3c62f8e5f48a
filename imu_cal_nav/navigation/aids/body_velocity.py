"""Velocity in the vehicle's own axes over the last tick, for the aids that model its motion."""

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
from imu_cal_nav.navigation.inertial.kalman import add_to_row
from imu_cal_nav.navigation.layout import ATTITUDE, VELOCITY, Record


@kernel
def mean_attitude(nav: Record) -> Quaternion:
    """Return quat_nb in the middle of the tick."""
    return multiply(quat_at(nav["mean_quat_ns"], 0), inverse(quat_at(nav["quat_bs"], 0)))


@kernel
def rate_b(nav: Record) -> Vector:
    """Return the mean turn rate."""
    return rotate(quat_at(nav["quat_bs"], 0), vector_at(nav["mean_rate_s"], 0))


@kernel
def force_b(nav: Record) -> Vector:
    """Return the mean specific force."""
    return rotate(quat_at(nav["quat_bs"], 0), vector_at(nav["mean_force_s"], 0))


@kernel
def velocity_b(nav: Record, model: Record) -> Vector:
    """Return the IMU's velocity through the air; for a vehicle with no wind states, over ground."""
    wind = nav["state"][model["at_wind"]], nav["state"][model["at_wind"] + 1], 0.0
    return rotate(inverse(mean_attitude(nav)), subtract(vector_at(nav["mean_velocity_n"], 0), wind))


@kernel
def add_velocity_slopes(nav: Record, model: Record, row: int, along_b: Vector) -> None:
    """Add the derivatives of along_b · `velocity_b` to a row of the Jacobian."""
    quat_nb = mean_attitude(nav)
    along_n = rotate(quat_nb, along_b)
    add_to_row(nav, row, VELOCITY, along_n)
    add_to_row(nav, row, model["at_wind"], (-along_n[0], -along_n[1], 0.0))
    # The error at the tick's end includes what the tilt added over its second half.
    late_push = scaled(vector_at(nav["mean_force_n"], 0), nav["past_duration"][0] / 2)
    lever = add(rotate(quat_nb, velocity_b(nav, model)), late_push)
    add_to_row(nav, row, ATTITUDE, cross(along_n, lever))


@kernel
def axle_velocity_b(nav: Record, model: Record) -> Vector:
    """Return the velocity of the point about which a wheeled vehicle turns."""
    pivot = subtract(
        vector_at(nav["state"], model["at_pivot"]), vector_at(model["imu_position_b"], 0)
    )
    return add(velocity_b(nav, model), cross(rate_b(nav), pivot))


@kernel
def add_axle_slopes(nav: Record, model: Record, row: int, along_b: Vector) -> None:
    """Add the derivatives of along_b · `axle_velocity_b` to a row of the Jacobian."""
    add_velocity_slopes(nav, model, row, along_b)
    add_to_row(nav, row, model["at_pivot"], cross(along_b, rate_b(nav)))
