"""What the aids predict from the inertial solution, and how that depends on the error states."""

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.geometry.rotations import (
    Quaternion,
    Vector,
    add,
    cross,
    dot,
    inverse,
    multiply,
    quat_at,
    quat_from_rotvec,
    rotate,
    scaled,
    subtract,
    vector_at,
)
from imu_cal_nav.navigation.inertial.kalman import add_to_row
from imu_cal_nav.navigation.inertial.mechanisation import HISTORY_TICKS, body_up_s
from imu_cal_nav.navigation.inertial.states import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    VELOCITY,
)
from imu_cal_nav.navigation.records import Record


@subkernel
def attitude(ins: Record) -> Quaternion:
    """Return quat_nb."""
    return multiply(quat_at(ins["quat_ns"], 0), inverse(quat_at(ins["quat_bs"], 0)))


@subkernel
def mean_attitude(ins: Record) -> Quaternion:
    """Return quat_nb in the middle of the tick."""
    return multiply(quat_at(ins["mean_quat_ns"], 0), inverse(quat_at(ins["quat_bs"], 0)))


@subkernel
def rate_n(ins: Record) -> Vector:
    """Return the turn rate over the last tick."""
    return vector_at(ins["past_rate_n"][0], 0)


@subkernel
def rate_b(ins: Record) -> Vector:
    """Return the turn rate over the last tick."""
    return rotate(quat_at(ins["quat_bs"], 0), vector_at(ins["mean_rate_s"], 0))


@subkernel
def force_b(ins: Record) -> Vector:
    """Return the mean specific force."""
    return rotate(quat_at(ins["quat_bs"], 0), vector_at(ins["mean_force_s"], 0))


@subkernel
def lever_arm_n(ins: Record, layout: Record) -> Vector:
    """Return the antenna's offset from the IMU."""
    found = vector_at(ins["state"], layout["at_lever_arm"])
    return rotate(attitude(ins), add(vector_at(layout["lever_arm_b"], 0), found))


@subkernel
def base_offset_b(ins: Record, layout: Record) -> Vector:
    """Return base_link as seen from the IMU."""
    share = 1.0 if layout["output_follows_antenna"] else 0.0
    found = scaled(vector_at(ins["state"], layout["at_lever_arm"]), share)
    return subtract(found, vector_at(layout["imu_position_b"], 0))


@subkernel
def look_back(ins: Record, lever_n: Vector, age: float) -> tuple[Vector, Vector, Vector, Vector]:
    """Describe a point of the vehicle `age` seconds ago, as the IMU saw it.

    Return its offset from where the IMU's present velocity puts the IMU then, its velocity less
    the IMU's present one, the IMU's acceleration then, and the turn from now back to then.
    """
    offset = change = accel = rate = turn = (0.0, 0.0, 0.0)
    remaining = age
    for older in range(HISTORY_TICKS):
        accel = vector_at(ins["past_accel_n"][older], 0)
        rate = vector_at(ins["past_rate_n"][older], 0)
        oldest = older == HISTORY_TICKS - 1
        span = remaining if oldest else min(remaining, ins["past_duration"][older])
        offset = add(offset, add(scaled(change, -span), scaled(accel, span * span / 2)))
        change = subtract(change, scaled(accel, span))
        turn = subtract(turn, scaled(rate, span))
        remaining -= span
        if remaining <= 0:
            break
    lever_n = rotate(quat_from_rotvec(turn), lever_n)
    return add(offset, lever_n), add(change, cross(rate, lever_n)), accel, turn


@subkernel
def velocity_b(ins: Record, layout: Record) -> Vector:
    """Return the IMU's velocity through the air; for a vehicle with no wind states, over ground."""
    wind = ins["state"][layout["at_wind"]], ins["state"][layout["at_wind"] + 1], 0.0
    return rotate(inverse(mean_attitude(ins)), subtract(vector_at(ins["mean_velocity_n"], 0), wind))


@subkernel
def add_velocity_slopes(
    rows: Record, row: int, ins: Record, layout: Record, along_b: Vector
) -> None:
    """Add the derivatives of along_b · `velocity_b` to a row of the Jacobian."""
    quat_nb = mean_attitude(ins)
    along_n = rotate(quat_nb, along_b)
    add_to_row(rows, row, VELOCITY, along_n)
    add_to_row(rows, row, layout["at_wind"], (-along_n[0], -along_n[1], 0.0))
    # The error at the tick's end includes what the tilt added over its second half.
    late_push = scaled(vector_at(ins["mean_force_n"], 0), ins["past_duration"][0] / 2)
    lever = add(rotate(quat_nb, velocity_b(ins, layout)), late_push)
    add_to_row(rows, row, ATTITUDE, cross(along_n, lever))
    add_force_slopes(rows, row, ins, layout, scaled(along_n, ins["past_duration"][0] / 2))


@subkernel
def add_force_slopes(rows: Record, row: int, ins: Record, layout: Record, along_n: Vector) -> None:
    """Add the derivatives of along_n · the accelerometer's bias.

    A row that counts what a tilt has added since its time must count this too. Otherwise it
    seems to tell the two apart.
    """
    along_s = rotate(inverse(quat_at(ins["mean_quat_ns"], 0)), along_n)
    add_to_row(rows, row, ACCEL_BIAS, along_s)
    for index in range(layout["bias_states"]):
        axis = layout["bias_axis"][index]
        if axis >= 3:
            share = along_s[axis - 3] * layout["bias_weight"][index]
            rows["jacobian"][row, layout["at_bias_process"] + index] += share


@subkernel
def _pivot_b(ins: Record, layout: Record) -> Vector:
    found = vector_at(ins["state"], layout["at_pivot"])
    return subtract(found, vector_at(layout["imu_position_b"], 0))


@subkernel
def axle_velocity_b(ins: Record, layout: Record) -> Vector:
    """Return the velocity of the point about which a wheeled vehicle turns."""
    return add(velocity_b(ins, layout), cross(rate_b(ins), _pivot_b(ins, layout)))


@subkernel
def add_axle_slopes(rows: Record, row: int, ins: Record, layout: Record, along_b: Vector) -> None:
    """Add the derivatives of along_b · `axle_velocity_b` to a row of the Jacobian."""
    add_velocity_slopes(rows, row, ins, layout, along_b)
    add_to_row(rows, row, layout["at_pivot"], cross(along_b, rate_b(ins)))
    swing_s = rotate(inverse(quat_at(ins["quat_bs"], 0)), cross(_pivot_b(ins, layout), along_b))
    add_bias_slopes(rows, row, ins, layout, swing_s)


@subkernel
def add_bias_slopes(rows: Record, row: int, ins: Record, layout: Record, along_s: Vector) -> None:
    """Add the derivatives of along_s · the turn rate with respect to the gyro's biases."""
    slopes = rows["jacobian"][row]
    add_to_row(rows, row, GYRO_BIAS, scaled(along_s, -1.0))
    slopes[layout["at_missed_yaw_rate"]] += dot(along_s, body_up_s(ins))
    for index in range(layout["bias_states"]):
        axis = layout["bias_axis"][index]
        if axis < 3:
            weight = layout["bias_weight"][index]
            slopes[layout["at_bias_process"] + index] -= along_s[axis] * weight
