"""Forward speed from wheels, with their scale error estimated."""

from dataclasses import dataclass

from imu_cal_nav.core.channels import Channel, Column, Message
from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import ScalarSeries
from imu_cal_nav.core.settings import Settings, setting
from imu_cal_nav.navigation.aids import wheels
from imu_cal_nav.navigation.aids.declaration import (
    BODY_VELOCITY,
    Aid,
    Given,
    std_setting,
)
from imu_cal_nav.navigation.aids.wheels import linearise_speed, motion_of
from imu_cal_nav.navigation.records import Record, record_type


@dataclass(frozen=True, kw_only=True)
class WheelSettings(Settings):
    use_wheel_speed: bool = setting(bool, True, "Use wheel odometry where there is one.")
    wheel_speed_std: float = std_setting(
        0.05, "Error of a speed with no usable covariance, until it is learnt.", "m/s"
    )


@subkernel
def _linearise(own: Record, given: Given, reading: Record, rows: Record) -> None:
    linearise_speed(own, given, reading, rows, 0)
    rows["motion"] = motion_of(reading)


AID = Aid(
    name="wheel_speed",
    description="Forward speed, with its scale estimated.",
    rows=("speed (m/s)",),
    linearise=_linearise,
    record=record_type(("at_scale", "i8")),
    settings=WheelSettings,
    enabled=wheels.has_wheels,
    configure=wheels.configure_speed,
    channel=Channel(
        "wheel_speed",
        "Forward speed in m/s, negative in reverse.",
        wheels.WHEEL_TOPIC,
        (
            *wheels.twist_messages("linear.x", 0),
            Message("std_msgs/Float32", ("data",)),
            Message("std_msgs/Float64", ("data",)),
        ),
        (Column("wheel_speed", "speed", "std_wheel_speed"),),
        ScalarSeries,
        repeats_count=True,
    ),
    prepare=wheels.prepare_wheel,
    observes=BODY_VELOCITY,
    noise=wheels.SPEED_NOISE,
    patience_s=wheels.PATIENCE_S,
    estimates=lambda found: {"wheel_scale": found.states(found.own["at_scale"], base=1.0)},
    explain=wheels.explain_wheels,
    wrong_size="the wheel speed reads {size:.3g} m/s: have its driver give m/s",
)
