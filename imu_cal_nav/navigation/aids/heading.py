"""Yaw from a receiver with two antennas."""

import math
from dataclasses import dataclass

import numpy as np

from imu_cal_nav.core.channels import Channel, Column, Message, Topic
from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats, ScalarSeries
from imu_cal_nav.core.settings import Settings, setting
from imu_cal_nav.geometry.rotations import (
    dot,
    vector_at,
)
from imu_cal_nav.navigation.aids.declaration import (
    HEADING,
    Aid,
    Given,
    Setup,
    std_setting,
)
from imu_cal_nav.navigation.aids.receiver import add_receiver_states
from imu_cal_nav.navigation.aids.yaw import LEAST_STD, linearise_yaw
from imu_cal_nav.navigation.inertial.kinematics import (
    rate_n,
)
from imu_cal_nav.navigation.inertial.states import (
    ATTITUDE,
)
from imu_cal_nav.navigation.records import Record, record_type

_OPPOSITE = math.radians(160.0)
_PATIENCE_S = 40.0
_ABSENT = -1.0  # in the first element of a covariance of an Imu


@dataclass(frozen=True, kw_only=True)
class HeadingSettings(Settings):
    use_heading: bool = setting(bool, True, "Use a dual-antenna heading where there is one.")
    heading_std_deg: float = std_setting(1.0, "Error of a heading with no usable covariance.", "°")
    heading_offset_deg: float = setting(
        float,
        0.0,
        "Yaw of the dual antenna's baseline in base_link.",
        unit="°",
        low=-360.0,
        high=360.0,
    )
    heading_clockwise_from_north: bool = setting(
        bool, False, "The heading is a compass bearing, as nmea_navsat_driver's is."
    )


def _decode(values: Floats, std: Floats) -> tuple[Floats, Floats]:
    w, x, y, z = values[:, :4].T
    yaw = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    length = np.hypot.reduce(values[:, :4], axis=1)
    present = (length > 0.5) & (length < 2) & ~(values[:, 4:] == _ABSENT).any(axis=1)
    return np.where(present, yaw, np.nan)[:, None], std


def _encode(yaw: Floats, std: Floats) -> tuple[Floats, Floats]:
    zero = np.zeros_like(yaw)
    return np.hstack([np.cos(yaw / 2), zero, zero, np.sin(yaw / 2), zero]), std


_CHANNEL = Channel(
    "heading",
    "Yaw of a dual antenna's baseline, counter-clockwise from east.",
    # A plain `heading` is left out: nmea_navsat_driver counts it clockwise from north.
    Topic(
        "heading",
        "gps/heading",
        "heading",
        "gps_link",
        ("gps/heading", "gnss/heading"),
        required="(gps|gnss)/heading",
        doubtful="(nav)?heading",
        beside="fix",
    ),
    (
        Message(
            "sensor_msgs/Imu",
            (*(f"orientation.{axis}" for axis in "wxyz"), "orientation_covariance.0"),
            ("orientation_covariance.8",),
            _decode,
            _encode,
            (
                ("angular_velocity_covariance.0", _ABSENT),
                ("linear_acceleration_covariance.0", _ABSENT),
            ),
        ),
        Message(
            "geometry_msgs/QuaternionStamped",
            tuple(f"quaternion.{axis}" for axis in "wxyz"),
            decode=_decode,
        ),
    ),
    (Column("heading_enu", "angle", "std_heading"),),
    ScalarSeries,
)


def _configure(setup: Setup) -> None:
    add_receiver_states(setup)
    setup.own["is_bearing"] = setup.settings.heading_clockwise_from_north
    setup.own["offset"] = math.radians(setup.settings.heading_offset_deg)
    setup.set_std(math.radians(setup.settings.heading_std_deg), LEAST_STD)


@subkernel
def _linearise(own: Record, given: Given, reading: Record, rows: Record) -> None:
    ins, at_delay = given.ins, given.layout["at_delay"]
    age = ins["time"] - reading["time"] + ins["state"][at_delay]
    yaw = math.pi / 2 - reading["value"][0] if own["is_bearing"] else reading["value"][0]
    linearise_yaw(ins, yaw - own["offset"], reading["std"][0], age, rows)
    if not math.isnan(rows["residual"][0]):
        rows["jacobian"][0, at_delay] = -dot(vector_at(rows["jacobian"][0], ATTITUDE), rate_n(ins))


def _explain(value: Floats, innovation: Floats) -> str:
    if abs(innovation[0]) > _OPPOSITE:
        return "it points backwards, so the antennas are swapped: set heading_offset_deg: 180"
    return (
        f"it is {math.degrees(innovation[0]):+.0f}° off: the receiver has not resolved it, or "
        "heading_offset_deg or heading_clockwise_from_north is wrong"
    )


AID = Aid(
    name="heading",
    description="Yaw from a dual antenna.",
    rows=("yaw (°)",),
    linearise=_linearise,
    record=record_type(("offset",), ("is_bearing", "?")),
    settings=HeadingSettings,
    enabled=lambda settings: settings.use_heading,
    configure=_configure,
    channel=_CHANNEL,
    from_receiver=True,
    observes=HEADING,
    patience_s=_PATIENCE_S,
    explain=_explain,
)
