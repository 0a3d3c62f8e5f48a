"""The engine's output: the motion of base_link with its uncertainty, as one row of numbers."""

import math

from imu_cal_nav.core.jit import kernel, subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import (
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
    vector_at,
)
from imu_cal_nav.navigation.inertial.kalman import unit
from imu_cal_nav.navigation.inertial.kinematics import attitude, base_offset_b, rate_n
from imu_cal_nav.navigation.inertial.matrices import add_scaled, clear, inner, multiply_sparse
from imu_cal_nav.navigation.inertial.mechanisation import body_up_s
from imu_cal_nav.navigation.inertial.prediction import OUTPUT_SLOPES
from imu_cal_nav.navigation.inertial.states import (
    ATTITUDE,
    GYRO_BIAS,
    GYRO_SCALE,
    NAVIGATION_STATES,
    POSITION,
    VELOCITY,
)
from imu_cal_nav.navigation.records import Record, floats, record_type

# Latitude and longitude are in degrees. Covariances are 3×3, in east, north, up.
LAT, LON, ALT, VELOCITY_N, QUAT_NB, RATE_B, FORCE_B, BIAS = 0, 1, 2, 3, 6, 10, 13, 16
POSITION_COV, VELOCITY_COV, ATTITUDE_COV, MODE, RESETS = 22, 31, 40, 49, 50
ODOM_POSE, WIDTH = 51, 58  # base_link in odom: x, y, z, then the quaternion's w, x, y, z

MODES = ("aligning", "aided", "coasting", "lost")
ALIGNING, AIDED, COASTING, LOST = range(len(MODES))
WAITING = -1  # for the first fix: only odom and the motion in base_link's own axes mean anything

# What holds from one tick to the next.
OUTPUT = record_type(
    ("slot", "i8"),  # of the hypothesis that is output
    ("mode", "i8"),
    floats("covariance", 27),  # as in the row
    floats("velocity_cov_b", 9),
    floats("rate_bias_variance_b", 3),
    ("yaw_scale_variance",),
    floats("aided_variance", 2),  # of position and velocity, at the last fix
    ("at_rest", "?"),
    ("velocity_known", "?"),
    ("aided", "?"),
)

# Rows of the output's slopes: position, velocity and attitude, then these.
_VELOCITY_B, _RATE_BIAS_B, _SLOPE_ROWS = 9, 12, 15
_SMALL_DELAY_S = 0.022  # an estimated delay within this is as likely an error of estimation
_DELAY_BIAS = 0.03  # s per m/s² of noise in a tick
# A real IMU's drift has heavier tails than the filter's normal law. With this factor on the
# variance that an outage adds, the 95 % ellipse holds about 95 % on real drives (docs/fusion.md).
_COASTING_MARGIN = 1.5
_EXACT_FIX_STD = 0.1  # m: far better fixes have shown the IMU's drift, and it needs no margin
_LOST_STD = 50.0  # m
_LEAST_LEVEL = 1e-6  # cos² of the pitch


@subkernel
def output_lead(found: float, set_delay: float, std: float = 0.0) -> tuple[float, bool]:
    """Return how far the output leads the IMU's stamps, and whether it keeps the fixes' time.

    `found` is the estimated delay beyond the set one. One that is small, or within `std`, is as
    likely an error of estimation, so the fixes' stamps hold. Otherwise stamps are late, never
    early: fixes that seem early mean that the IMU's are late.
    """
    imu_late = max(-found - set_delay, 0.0)
    trust = min(max(2 - abs(found) / max(_SMALL_DELAY_S, std), 0.0), 1.0)
    return -trust * found + (1 - trust) * imu_late, trust > 0.5 or imu_late > 0


@subkernel
def write_estimate(
    ins: Record, output: Record, layout: Record, lag: float, resets: int, row: Floats
) -> None:
    """Fill a row with the estimate `lag` seconds after the last integrated sample."""
    lead = lag + output_lead(ins["state"][layout["at_delay"]], layout["set_delay"])[0]
    quat_bs = quat_at(ins["quat_bs"], 0)
    quat_nb, rate_b = attitude(ins), rotate(quat_bs, vector_at(ins["rate_s"], 0))
    velocity = vector_at(ins["velocity_n"], 0)
    shift = scaled(velocity, lead)
    if lead:
        velocity = add(velocity, scaled(vector_at(ins["past_accel_n"][0], 0), lead))
        quat_nb = multiply(quat_nb, quat_from_rotvec(scaled(rate_b, lead)))
    offset_b = base_offset_b(ins, layout)
    shift = add(shift, rotate(quat_nb, offset_b))
    lon = math.degrees(ins["place"][1] + shift[0] * ins["per_metre"][1])
    row[LAT] = math.degrees(ins["place"][0] + shift[1] * ins["per_metre"][0])
    row[LON] = lon if abs(lon) <= 180 else lon - math.copysign(360.0, lon)
    row[ALT] = ins["place"][2] + shift[2]
    put_vector(row, VELOCITY_N, add(velocity, rotate(quat_nb, cross(rate_b, offset_b))))
    put_quat(row, QUAT_NB, quat_nb)
    put_vector(row, RATE_B, rate_b)
    put_vector(row, FORCE_B, rotate(quat_bs, vector_at(ins["force_s"], 0)))
    for axis in range(6):
        row[BIAS + axis] = ins["bias"][axis]
    for index in range(27):
        row[POSITION_COV + index] = output["covariance"][index]
    row[MODE], row[RESETS] = output["mode"], resets


@subkernel
def _output_slopes(ins: Record, layout: Record, slopes: Floats) -> None:
    """Fill in how the errors of base_link's position, velocity and attitude follow the states."""
    size = slopes.shape[1]
    clear(slopes)
    quat_nb, rate = attitude(ins), rate_n(ins)
    lead, on_fix_time = output_lead(ins["state"][layout["at_delay"]], layout["set_delay"])
    offset_n = rotate(quat_nb, base_offset_b(ins, layout))
    for axis in range(3):
        along, at_lever_arm = unit(axis), layout["at_lever_arm"]
        for block in range(POSITION, ATTITUDE + 1, 3):
            slopes[block + axis, block + axis] = 1.0
        slopes[axis, VELOCITY + axis] = lead
        put_vector(slopes[axis], ATTITUDE, cross(offset_n, along))
        put_vector(slopes[VELOCITY + axis], ATTITUDE, cross(cross(rate, offset_n), along))
        by_bias_s = rotate(inverse(quat_at(ins["quat_ns"], 0)), cross(along, offset_n))
        put_vector(slopes[VELOCITY + axis], GYRO_BIAS, by_bias_s)
        if layout["output_follows_antenna"] and at_lever_arm < size:
            put_vector(slopes[axis], at_lever_arm, rotate(inverse(quat_nb), along))
            swing = rotate(inverse(quat_nb), cross(along, rate))
            put_vector(slopes[VELOCITY + axis], at_lever_arm, swing)
        if on_fix_time and layout["at_delay"] < size:
            slopes[axis, layout["at_delay"]] = -ins["velocity_n"][axis]
            slopes[VELOCITY + axis, layout["at_delay"]] = -ins["past_accel_n"][0, axis]
            slopes[ATTITUDE + axis, layout["at_delay"]] = -rate[axis]


@subkernel
def _body_slopes(ins: Record, layout: Record, slopes: Floats) -> None:
    """Fill in the same for velocity and turn rate in base_link's own axes."""
    quat_nb, quat_sb = attitude(ins), inverse(quat_at(ins["quat_bs"], 0))
    swing_n = cross(rate_n(ins), rotate(quat_nb, base_offset_b(ins, layout)))
    velocity_n = add(vector_at(ins["velocity_n"], 0), swing_n)
    for axis in range(3):
        along_n, along_s = rotate(quat_nb, unit(axis)), rotate(quat_sb, unit(axis))
        velocity, rate, turned = (
            slopes[_VELOCITY_B + axis],
            slopes[_RATE_BIAS_B + axis],
            cross(along_n, velocity_n),
        )
        for other in range(3):
            add_scaled(velocity, slopes[VELOCITY + other], along_n[other])
            add_scaled(velocity, slopes[ATTITUDE + other], turned[other])
        put_vector(rate, GYRO_BIAS, scaled(along_s, -1.0))
        rate[layout["at_missed_yaw_rate"]] = 1.0 if axis == 2 else 0.0
        for index in range(layout["bias_states"]):
            if layout["bias_axis"][index] < 3:
                share = along_s[layout["bias_axis"][index]] * layout["bias_weight"][index]
                rate[layout["at_bias_process"] + index] = -share


@subkernel
def fill_blocks(blocks: Floats, product: Floats, slopes: Floats) -> None:
    """Fill in the covariances of position, velocity and attitude, from slopes·P and the slopes."""
    for row in range(NAVIGATION_STATES):
        for column in range(3):
            blocks[3 * row + column] = inner(product[row], slopes[row - row % 3 + column])


@subkernel
def _allow_for_coasting(output: Record, fixed_now: bool, aided: bool) -> None:
    blocks, fixed = output["covariance"], output["aided_variance"][0]
    margin = (_COASTING_MARGIN - 1) * fixed / (fixed + _EXACT_FIX_STD**2)
    for part in range(2):
        variance = blocks[9 * part] + blocks[9 * part + 4]
        if fixed_now:
            output["aided_variance"][part] = variance
        elif not aided and variance > output["aided_variance"][part]:
            grown = 1 - output["aided_variance"][part] / variance
            for index in range(9 * part, 9 * part + 9):
                blocks[index] *= 1 + margin * grown


@subkernel
def describe_uncertainty(
    moment: Record, member: Record, cov: Floats, layout: Record, work: Floats
) -> None:
    """Work out the covariances and the mode that hold until the next tick.

    They span all the hypotheses that are still alive.
    """
    ins, scene, output, summary = (
        member["ins"],
        member["scene"],
        moment["output"],
        moment["summary"],
    )
    slopes, product = work[OUTPUT_SLOPES, :_SLOPE_ROWS], work[OUTPUT_SLOPES, _SLOPE_ROWS:]
    blocks = output["covariance"]
    _output_slopes(ins, layout, slopes)
    _body_slopes(ins, layout, slopes)
    multiply_sparse(slopes, cov, product)
    fill_blocks(blocks, product, slopes)
    # Vibration biases the delay, so a step off the fixes' time is less sure than the filter thinks.
    found = ins["state"][layout["at_delay"]]
    step_off = abs(found + output_lead(found, layout["set_delay"])[0])
    slip = scaled(vector_at(ins["velocity_n"], 0), min(step_off, _DELAY_BIAS * ins["accel_noise"]))
    scatter, up_s = summary["scatter"], body_up_s(ins)
    output["yaw_scale_variance"] = 0.0
    for row in range(3):
        for column in range(3):
            at = 3 * row + column
            blocks[at] += scatter[0, row, column] + slip[row] * slip[column]
            blocks[9 + at] += scatter[1, row, column]
            variance = inner(product[_VELOCITY_B + row], slopes[_VELOCITY_B + column])
            output["velocity_cov_b"][at] = variance
        output["velocity_cov_b"][4 * row] += summary["body_velocity_scatter"][row]
        rate = _RATE_BIAS_B + row
        output["rate_bias_variance_b"][row] = inner(product[rate], slopes[rate])
        output["yaw_scale_variance"] += up_s[row] ** 2 * cov[GYRO_SCALE + row, GYRO_SCALE + row]
    _allow_for_coasting(output, scene["last_fix_time"] == ins["time"], scene["aided"])
    blocks[26] = max(blocks[26], summary["heading_variance"])
    output["at_rest"], output["aided"] = scene["at_rest"], scene["aided"]
    output["velocity_known"] = scene["velocity_known"] or scene["speed_measured"]
    if not moment["alignment"]["placed"]:
        output["mode"] = WAITING
    elif not scene["aided"] and blocks[0] + blocks[4] > _LOST_STD**2:
        output["mode"] = LOST
    elif not moment["alignment"]["aligned"]:
        output["mode"] = ALIGNING
    else:
        output["mode"] = AIDED if scene["aided"] else COASTING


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
        level = max(x * x + y * y, _LEAST_LEVEL)
        along = (x * x * east + 2 * x * y * both + y * y * north) / level
        out[15] = math.degrees(math.sqrt(max(along / level, 0.0)))
        out[16] = math.degrees(math.sqrt(max(east + north - along, 0.0)))
        out[17] = math.degrees(math.sqrt(max(row[ATTITUDE_COV + 8] + along * (1 / level - 1), 0.0)))
        out[24] = row[MODE]


@kernel
def fill_odom_table(estimates: Floats, table: Floats) -> None:
    """Convert estimates to rows of `core.samples.ODOM_COLUMNS`."""
    for index in range(len(estimates)):
        rpy = rpy_from_quat(quat_at(estimates[index], ODOM_POSE + 3))
        put_vector(table[index], 0, vector_at(estimates[index], ODOM_POSE))
        put_vector(table[index], 3, scaled(rpy, 180 / math.pi))
