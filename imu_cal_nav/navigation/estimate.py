"""The engine's output: the motion of base_link with its uncertainty, as one row of numbers."""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import (
    Vector,
    add,
    cross,
    inverse,
    multiply,
    put_quat,
    put_vector,
    quat_at,
    quat_from_rotvec,
    rotate,
    rpy_from_quat,
    scaled,
    subtract,
    vector_at,
)
from imu_cal_nav.navigation.aids.antenna import attitude, mean_rate_n
from imu_cal_nav.navigation.inertial.kalman import is_aided, unit
from imu_cal_nav.navigation.inertial.matrices import clear, inner, multiply_sparse
from imu_cal_nav.navigation.inertial.prediction import OUTPUT_SLOPES, PRODUCT
from imu_cal_nav.navigation.layout import ATTITUDE, POSITION, VELOCITY, Record

# Latitude and longitude are in degrees. Covariances are 3×3, in east, north, up.
LAT, LON, ALT, VELOCITY_N, QUAT_NB, RATE_B, FORCE_B, BIAS = 0, 1, 2, 3, 6, 10, 13, 16
POSITION_COV, VELOCITY_COV, ATTITUDE_COV, MODE, RESETS, WIDTH = 22, 31, 40, 49, 50, 51

MODES = ("aligning", "aided", "coasting", "lost")
ALIGNING, AIDED, COASTING, LOST = range(len(MODES))
_SMALL_DELAY_S = 0.022
_DELAY_BIAS = 0.03  # s per m/s² of noise in a tick
_LOST_STD = 50.0  # m


@kernel
def _base_offset_b(nav: Record, model: Record) -> Vector:
    """Return base_link as seen from the IMU."""
    share = 1.0 if model["output_follows_antenna"] else 0.0
    found = scaled(vector_at(nav["state"], model["at_lever_arm"]), share)
    return subtract(found, vector_at(model["imu_position_b"], 0))


@kernel
def output_lead(found: float, set_delay: float) -> tuple[float, bool]:
    """Return how far the output leads the IMU's stamps, and whether it keeps the fixes' time.

    `found` is the estimated delay beyond the set one. A small one is as likely an error of
    estimation, so the fixes' stamps hold. Otherwise stamps are late, never early: fixes that seem
    early mean that the IMU's are late.
    """
    imu_late = max(-found - set_delay, 0.0)
    trust = min(max(2 - abs(found) / _SMALL_DELAY_S, 0.0), 1.0)
    return -trust * found + (1 - trust) * imu_late, trust > 0.5 or imu_late > 0


@kernel
def write_estimate(nav: Record, model: Record, lag: float, resets: int, row: Floats) -> None:
    """Fill a row with the estimate `lag` seconds after the last integrated sample."""
    lead = lag + output_lead(nav["state"][model["at_delay"]], model["set_delay"])[0]
    quat_bs = quat_at(nav["quat_bs"], 0)
    quat_nb, rate_b = attitude(nav), rotate(quat_bs, vector_at(nav["rate_s"], 0))
    velocity = vector_at(nav["velocity_n"], 0)
    shift = scaled(velocity, lead)
    if lead:
        velocity = add(velocity, scaled(vector_at(nav["past_accel_n"][0], 0), lead))
        quat_nb = multiply(quat_nb, quat_from_rotvec(scaled(rate_b, lead)))
    offset_b = _base_offset_b(nav, model)
    shift = add(shift, rotate(quat_nb, offset_b))
    lon = math.degrees(nav["place"][1] + shift[0] * nav["per_metre"][1])
    row[LAT] = math.degrees(nav["place"][0] + shift[1] * nav["per_metre"][0])
    row[LON] = lon if abs(lon) <= 180 else lon - math.copysign(360.0, lon)
    row[ALT] = nav["place"][2] + shift[2]
    put_vector(row, VELOCITY_N, add(velocity, rotate(quat_nb, cross(rate_b, offset_b))))
    put_quat(row, QUAT_NB, quat_nb)
    put_vector(row, RATE_B, rate_b)
    put_vector(row, FORCE_B, rotate(quat_bs, vector_at(nav["force_s"], 0)))
    for axis in range(6):
        row[BIAS + axis] = nav["bias"][axis]
    for index in range(27):
        row[POSITION_COV + index] = nav["output_covariance"][index]
    row[MODE], row[RESETS] = nav["mode"], nav["resets"] + resets


@kernel
def _output_slopes(nav: Record, model: Record, slopes: Floats) -> None:
    """Fill in how the errors of base_link's position, velocity and attitude follow the states."""
    size = slopes.shape[1]
    clear(slopes)
    quat_nb, rate_n = attitude(nav), mean_rate_n(nav)
    lead, on_fix_time = output_lead(nav["state"][model["at_delay"]], model["set_delay"])
    offset_n = rotate(quat_nb, _base_offset_b(nav, model))
    for axis in range(3):
        along, at_lever_arm = unit(axis), model["at_lever_arm"]
        for block in range(POSITION, ATTITUDE + 1, 3):
            slopes[block + axis, block + axis] = 1.0
        slopes[axis, VELOCITY + axis] = lead
        put_vector(slopes[axis], ATTITUDE, cross(offset_n, along))
        put_vector(slopes[VELOCITY + axis], ATTITUDE, cross(cross(rate_n, offset_n), along))
        if model["output_follows_antenna"] and at_lever_arm < size:
            put_vector(slopes[axis], at_lever_arm, rotate(inverse(quat_nb), along))
            swing = rotate(inverse(quat_nb), cross(along, rate_n))
            put_vector(slopes[VELOCITY + axis], at_lever_arm, swing)
        if on_fix_time and model["at_delay"] < size:
            slopes[axis, model["at_delay"]] = -nav["velocity_n"][axis]
            slopes[VELOCITY + axis, model["at_delay"]] = -nav["past_accel_n"][0, axis]
            slopes[ATTITUDE + axis, model["at_delay"]] = -rate_n[axis]


@kernel
def describe_uncertainty(nav: Record, cov: Floats, model: Record, work: Floats) -> None:
    """Work out the covariances and the mode that hold until the next tick."""
    slopes, product, blocks = work[OUTPUT_SLOPES, :9], work[PRODUCT], nav["output_covariance"]
    _output_slopes(nav, model, slopes)
    multiply_sparse(slopes, cov, product)
    # Vibration biases the delay, so a step off the fixes' time is less sure than the filter thinks.
    found = nav["state"][model["at_delay"]]
    step_off = abs(found + output_lead(found, model["set_delay"])[0])
    slip = scaled(vector_at(nav["velocity_n"], 0), min(step_off, _DELAY_BIAS * nav["accel_noise"]))
    for row in range(3):
        for column in range(3):
            for block in range(3):
                variance = inner(product[3 * block + row], slopes[3 * block + column])
                blocks[9 * block + 3 * row + column] = variance
            blocks[3 * row + column] += (
                nav["position_scatter"][row, column] + slip[row] * slip[column]
            )
    blocks[26] = max(blocks[26], nav["heading_variance"])
    aided = is_aided(nav)
    if not aided and blocks[0] + blocks[4] > _LOST_STD**2:
        nav["mode"] = LOST
    elif not nav["aligned"]:
        nav["mode"] = ALIGNING
    else:
        nav["mode"] = AIDED if aided else COASTING


@kernel
def fill_table(estimates: Floats, table: Floats) -> None:
    """Convert estimates to rows of `core.samples.ESTIMATE_COLUMNS`."""
    for index in range(len(estimates)):
        row, out = estimates[index], table[index]
        for axis in range(6):
            out[axis], out[18 + axis] = row[axis], row[BIAS + axis]
        quat = quat_at(row, QUAT_NB)
        put_vector(out, 6, scaled(rpy_from_quat(quat), 180 / math.pi))
        for axis in range(3):
            out[9 + axis] = math.sqrt(max(row[POSITION_COV + 4 * axis], 0.0))
            out[12 + axis] = math.sqrt(max(row[VELOCITY_COV + 4 * axis], 0.0))
        # Roll and pitch errors are the level errors along and across the heading.
        x, y, _ = rotate(quat, (1.0, 0.0, 0.0))
        east, both, north = row[ATTITUDE_COV], row[ATTITUDE_COV + 1], row[ATTITUDE_COV + 4]
        level = max(x * x + y * y, 1e-6)
        along = (x * x * east + 2 * x * y * both + y * y * north) / level
        out[15] = math.degrees(math.sqrt(max(along / level, 0.0)))
        out[16] = math.degrees(math.sqrt(max(east + north - along, 0.0)))
        out[17] = math.degrees(math.sqrt(max(row[ATTITUDE_COV + 8] + along * (1 / level - 1), 0.0)))
        out[24] = row[MODE]
