"""The velocity of the GNSS antenna, with a delay of its own."""

import math
from dataclasses import dataclass

import numpy as np

from imu_cal_nav.core.channels import Channel, Message, Topic
from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats, VelocitySeries
from imu_cal_nav.core.settings import Settings, setting
from imu_cal_nav.geometry.rotations import (
    add,
    cross,
    inverse,
    multiply,
    norm,
    quat_from_rotvec,
    rotate,
    scaled,
    vector_at,
)
from imu_cal_nav.navigation.aids.declaration import (
    EARTH_VELOCITY,
    NOT_FINITE,
    WRONG_SIZE,
    Aid,
    Estimated,
    Found,
    Given,
    Noise,
    Setup,
    std_setting,
)
from imu_cal_nav.navigation.aids.receiver import LEAST_INTERVAL_S, add_receiver_states
from imu_cal_nav.navigation.inertial.kalman import add_to_row, unit
from imu_cal_nav.navigation.inertial.kinematics import (
    add_force_slopes,
    attitude,
    lever_arm_n,
    look_back,
    rate_n,
)
from imu_cal_nav.navigation.inertial.states import (
    ABSENT,
    ATTITUDE,
    VELOCITY,
)
from imu_cal_nav.navigation.records import Record

_TOP_SPEED = 1e4  # m/s
_USELESS_STD = 100.0  # m/s
_LEAST_STD = 0.01  # m/s
_SMOOTHING_S = 0.1  # receivers smooth their velocity, which costs most in hard acceleration
_REVEALING_ACCEL = 0.3  # m/s²: less is mostly noise, and would teach a false delay
_HOLDING_SPEED = 2.0  # m/s: receivers hold their last course only below about this
_STANDING_SPEED = 0.25  # m/s: a receiver at rest reads up to this
_ERROR_S = 5.0  # correlation time of its error
_LEAST_WHITE = 0.25  # of the stated variance: a smoothed velocity is no better for being smooth
_SAME_COURSE = 1e-3  # m/s across the last course, which rounding explains


@dataclass(frozen=True, kw_only=True)
class VelocitySettings(Settings):
    use_gnss_velocity: bool = setting(bool, True, "Use GNSS velocity where there is one.")
    gnss_velocity_std: float = std_setting(
        0.2, "Starting error of a GNSS velocity with no usable covariance.", "m/s"
    )
    gnss_velocity_delay: float = setting(
        float, 0.0, "Further delay of GNSS velocity.", unit="s", low=-2.0, high=2.0
    )


def _decode(velocity: Floats, std: Floats) -> tuple[Floats, Floats]:
    """nmea_navsat_driver and mavros leave z at zero."""
    unset = (velocity[:, 2] == 0) & ~(std[:, -1] < _USELESS_STD)
    return np.column_stack([velocity[:, :2], np.where(unset, np.nan, velocity[:, 2])]), std


_CHANNEL = Channel(
    "gnss_velocity",
    "The antenna's velocity east, north and up. A z of exactly 0 with no variance is unset.",
    Topic(
        "velocity",
        "gps/vel",
        "GNSS velocity",
        "gps_link",
        ("gps/vel", "gps/velocity", "fix_velocity", "gps_vel", "vel"),
        required=r"^vel$|fix_velocity|(gps|gnss|navsat|ublox)\d*([/_].*)?[/_](vel|velocity|twist)",
        beside="fix",
    ),
    (
        Message(
            "geometry_msgs/TwistWithCovarianceStamped",
            tuple(f"twist.twist.linear.{axis}" for axis in "xyz"),
            ("twist.covariance.0", "twist.covariance.7", "twist.covariance.14"),
            _decode,
        ),
        Message(
            "geometry_msgs/TwistStamped",
            tuple(f"twist.linear.{axis}" for axis in "xyz"),
            (),
            _decode,
        ),
    ),
    series=VelocitySeries,
)


def _configure(setup: Setup) -> None:
    settings = setup.settings
    add_receiver_states(setup)
    setup.set_delay(settings.gnss_delay + settings.gnss_velocity_delay)
    setup.set_std(np.multiply(settings.gnss_velocity_std, [1, 1, 2]), _LEAST_STD)


@subkernel
def _prepare(own: Record, previous: Record, reading: Record) -> None:
    """Note in derived[0] whether the receiver holds its course."""
    value, last = reading["value"], previous["value"]
    speed, last_speed = math.hypot(value[0], value[1]), math.hypot(last[0], last[1])
    reading["derived"][0] = speed
    if not speed < _TOP_SPEED:
        reading["fault"] = WRONG_SIZE if math.isfinite(speed) else NOT_FINITE
        return
    if not abs(value[2]) < _TOP_SPEED:
        value[2] = math.nan
    across = abs(value[0] * last[1] - value[1] * last[0])
    ahead = value[0] * last[0] + value[1] * last[1] > 0
    reading["derived"][0] = ahead and speed < _HOLDING_SPEED and across < _SAME_COURSE * last_speed


@subkernel
def _linearise(own: Record, given: Given, reading: Record, rows: Record) -> None:
    ins, layout, scene = given.ins, given.layout, given.scene
    # With its course held, a receiver says only how slow the vehicle is.
    held, speed = reading["derived"][0] > 0, math.hypot(reading["value"][0], reading["value"][1])
    standing = held and speed < _STANDING_SPEED
    if not scene["placed"] or (standing and scene["speed_measured"]):
        return
    state, at_delay = ins["state"], layout["at_delay"]
    age = ins["time"] - reading["time"] + state[at_delay] + state[at_delay + 1]
    _, change, accel, turn = look_back(ins, lever_arm_n(ins, layout), age)
    quat_bn = inverse(multiply(quat_from_rotvec(turn), attitude(ins)))
    tilt_lever = add(change, (0.0, 0.0, ins["gravity_n"][2] * age))
    revealing = (
        norm(vector_at(ins["smooth_accel_n"], 0)) > _REVEALING_ACCEL + 2 * ins["accel_noise"]
    )
    for axis in range(3):
        if math.isnan(reading["value"][axis]):
            continue
        along, slopes = unit(axis), rows["jacobian"][axis]
        unknown = standing and axis < 2
        measured = 0.0 if unknown else reading["value"][axis]
        rows["residual"][axis] = measured - ins["velocity_n"][axis] - change[axis]
        rows["stated"][axis] = reading["std"][axis] ** 2
        rows["extra"][axis] = (_SMOOTHING_S * norm(accel)) ** 2 + unknown * speed**2
        rows["slack"] = max(rows["slack"], rows["stated"][axis])
        slopes[VELOCITY + axis] = 1.0
        if revealing and scene["aligned"]:
            slopes[at_delay] = slopes[at_delay + 1] = -accel[axis]
        else:
            rows["extra"][axis] += scene["delay_variance"] * accel[axis] ** 2
        add_to_row(rows, axis, ATTITUDE, cross(tilt_lever, along))
        add_force_slopes(rows, axis, ins, layout, scaled(along, age))
        add_to_row(rows, axis, layout["at_lever_arm"], rotate(quat_bn, cross(along, rate_n(ins))))
    rows["stale"] = held and not standing


def _estimates(found: Found) -> dict[str, Estimated]:
    if (at := found.layout["at_delay"]) == ABSENT:
        return {}
    return {"gnss_velocity_delay": found.states(at + 1, 1, found.settings.gnss_velocity_delay)}


AID = Aid(
    name="gnss_velocity",
    description="The antenna's velocity.",
    rows=("east (m/s)", "north (m/s)", "up (m/s)"),
    linearise=_linearise,
    settings=VelocitySettings,
    enabled=lambda settings: settings.use_gnss_velocity,
    configure=_configure,
    channel=_CHANNEL,
    prepare=_prepare,
    least_interval=LEAST_INTERVAL_S,
    compared=2,
    from_receiver=True,
    needs_fix=True,
    observes=EARTH_VELOCITY,
    noise=Noise(least=_LEAST_WHITE, most=100.0, slow_s=_ERROR_S, slow_rows=2),
    estimates=_estimates,
    wrong_size="the GNSS velocity reads {size:.3g} m/s: have its driver give m/s",
)
