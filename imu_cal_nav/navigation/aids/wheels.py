"""What the aids of wheel odometry share."""

import math
from typing import Any

import numpy as np

from imu_cal_nav.core.channels import Message, Topic
from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import (
    cross,
    dot,
    rotate,
    scaled,
    vector_at,
)
from imu_cal_nav.navigation.aids.declaration import (
    DROPPED,
    VALID,
    WRONG_SIZE,
    Given,
    Noise,
    Setup,
)
from imu_cal_nav.navigation.inertial.kalman import MOVING, STILL, UNSAID, unit
from imu_cal_nav.navigation.inertial.kinematics import (
    add_axle_slopes,
    axle_velocity_b,
    mean_attitude,
    rate_b,
    velocity_b,
)
from imu_cal_nav.navigation.records import Record
from imu_cal_nav.navigation.vehicles import VEHICLE_PRIORS

WHEEL_TOPIC = Topic(
    "wheel",
    "wheel/odometry",
    "wheel speed",
    "odom",
    ("wheel/odometry", "wheel/odom", "wheel_odom", "wheel/speed", "odom"),
    required="wheels?|encoders?|(controller|cont|drive|base|platform)/odom(etry)?|^odom$",
    excluded="visual|vio|lio|lidar|laser|camera|slam|gps|gnss|left|right",
    doubtful="odom|odometry|speed",
)
PATIENCE_S = 60.0  # a robot can be stuck, or an encoder unplugged, for long
SPEED_NOISE = Noise(least=0.25, most=100.0, least_unstated=0.04)
PLACEHOLDER_STD = 10.0  # odometry often carries a huge variance that means nothing
_ZERO = 1e-3  # m/s or rad/s: simulators leave less than this on wheels that stand
_STILL_S = 0.4  # of zeros: coarse encoders give some while they creep
_SMOOTHING = 0.1  # weight of one reading in the running mean
_SIGNIFICANT = 3.0  # σ
_TOP_SPEED = 1e4
_TIMING_STD_S = 0.05  # wheel speeds are averages, and are stamped loosely
_SLIP = 0.01  # of the speed
_SCALE_STD, _SCALE_WALK, _SCALE_REOPEN = 0.05, 1e-4, 0.3
_PIVOT_STD = (1.0, 0.3, 0.5)  # m
_PLACED_SHARE = 0.3  # of that, where the IMU has been placed: base_link is then near the axle
# In `derived`: the reading before, the running mean, when it last read other than zero, and
# whether it has ever stood at zero.
PREVIOUS, _MEAN, _LAST_TURNING, _HAS_STOOD = range(4)


def twist_messages(component: str, variance_index: int) -> tuple[Message, ...]:
    """Return the types that carry one component of a twist, such as linear.x."""
    with_variance = (f"twist.twist.{component}",), (f"twist.covariance.{variance_index}",)
    constants = ("child_frame_id", "base_link"), ("pose.pose.orientation.w", 1.0)
    return (
        Message("nav_msgs/Odometry", *with_variance, constants=constants),
        Message("geometry_msgs/TwistStamped", (f"twist.{component}",)),
        Message("geometry_msgs/TwistWithCovarianceStamped", *with_variance),
    )


def has_wheels(settings: Any) -> bool:
    """Say whether wheel odometry is used. An aircraft's wheels say nothing of its flight."""
    return settings.use_wheel_speed and not VEHICLE_PRIORS[settings.vehicle].flies


def add_pivot_states(setup: Setup) -> None:
    """Add the point about which the vehicle turns, where its velocity is the wheels'."""
    if VEHICLE_PRIORS[setup.settings.vehicle].wheeled and setup.settings.use_motion_model:
        share = 1.0 if setup.settings.imu_position is None else _PLACED_SHARE
        setup.add_states(np.multiply(_PIVOT_STD, share), shared="pivot", in_body=True)


def configure_speed(setup: Setup) -> None:
    """Set up an aid that measures a speed with an unknown scale."""
    add_pivot_states(setup)
    setup.own["at_scale"] = setup.add_states([_SCALE_STD], _SCALE_REOPEN, walk=_SCALE_WALK)
    setup.set_std(setup.settings.wheel_speed_std, 0.01, PLACEHOLDER_STD)


@subkernel
def prepare_wheel(own: Record, previous: Record, reading: Record) -> None:
    """Follow what the wheels have read of late."""
    value, derived, before = reading["value"][0], reading["derived"], previous["derived"]
    first = math.isinf(reading["interval"])
    derived[PREVIOUS] = value if first else previous["value"][0]
    derived[_MEAN] = value if first else before[_MEAN] + _SMOOTHING * (value - before[_MEAN])
    turning = first or abs(value) > _ZERO
    derived[_LAST_TURNING] = reading["time"] if turning else before[_LAST_TURNING]
    stands = reading["time"] - derived[_LAST_TURNING] >= _STILL_S
    derived[_HAS_STOOD] = stands or (not first and before[_HAS_STOOD] > 0)
    if reading["fault"] == VALID and abs(value) > _TOP_SPEED:
        reading["fault"], derived[0] = WRONG_SIZE, value


@subkernel
def prepare_optional(own: Record, previous: Record, reading: Record) -> None:
    """Drivers leave the components that they lack at zero, so wait for another value."""
    prepare_wheel(own, previous, reading)
    if math.isinf(reading["interval"]) and reading["value"][0] == 0:
        reading["fault"] = DROPPED
    if math.isnan(reading["value"][0]):
        reading["fault"] = DROPPED


@subkernel
def motion_of(reading: Record) -> int:
    """Say whether the wheels turn. Those that never read zero must do so clearly."""
    value, derived = abs(reading["value"][0]), reading["derived"]
    if reading["time"] - derived[_LAST_TURNING] >= _STILL_S:
        return STILL
    limit = _SIGNIFICANT * reading["std"][0]
    clear = value > limit or abs(derived[_MEAN]) > limit * math.sqrt(_SMOOTHING / 2)
    return MOVING if value > _ZERO and (clear or derived[_HAS_STOOD] > 0) else UNSAID


@subkernel
def linearise_speed(own: Record, given: Given, reading: Record, rows: Record, axis: int) -> None:
    """Fill in the speed along one axis of base_link."""
    ins, along = given.ins, unit(axis)
    accel = dot(rotate(mean_attitude(ins), along), vector_at(ins["past_accel_n"][0], 0))
    # The axis turns with the body, so a steady bend changes no speed along it.
    accel -= cross(rate_b(ins), velocity_b(ins, given.layout))[axis]
    since_middle = reading["time"] - ins["time"] + ins["past_duration"][0] / 2
    speed = axle_velocity_b(ins, given.layout)[axis] + accel * since_middle
    scale = 1 + ins["state"][own["at_scale"]]
    rows["residual"][0] = reading["value"][0] - scale * speed
    rows["stated"][0] = reading["std"][0] ** 2
    rows["extra"][0] = (_TIMING_STD_S * accel) ** 2 + (_SLIP * reading["value"][0]) ** 2
    add_axle_slopes(rows, 0, ins, given.layout, scaled(along, scale))
    # Against this reading or the estimate, whose errors are in the residual, the scale would creep.
    rows["jacobian"][0, own["at_scale"]] = reading["derived"][PREVIOUS] / scale


def explain_wheels(value: Floats, innovation: Floats) -> str:
    """Name the kind of fault from what the wheels read and what they should have."""
    read, expected = value[0], value[0] - innovation[0]
    if abs(read) <= _ZERO:
        return "they read zero while the vehicle moves: check the encoders"
    if abs(expected) < abs(read) / 4:
        return "they turn while the vehicle does not: it is stuck, or they spin"
    if read * expected < 0:
        return "their sign is wrong: reversing must read negative"
    return "they slip, or their scale is wrong"
