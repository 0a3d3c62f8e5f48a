"""Leftward speed from mecanum or omni wheels, with its own scale error estimated."""

from imu_cal_nav.core.channels import Channel, Column
from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.navigation.aids import wheels
from imu_cal_nav.navigation.aids.declaration import BODY_VELOCITY, Aid, Given
from imu_cal_nav.navigation.aids.wheels import linearise_speed, motion_of
from imu_cal_nav.navigation.inertial.kalman import MOVING, UNSAID
from imu_cal_nav.navigation.records import Record, record_type


@subkernel
def _linearise(own: Record, given: Given, reading: Record, rows: Record) -> None:
    linearise_speed(own, given, reading, rows, 1)
    rows["motion"] = MOVING if motion_of(reading) == MOVING else UNSAID


AID = Aid(
    name="wheel_side_speed",
    description="Leftward speed, with its scale estimated.",
    rows=("speed (m/s)",),
    linearise=_linearise,
    record=record_type(("at_scale", "i8")),
    enabled=lambda settings: settings.use_wheel_speed and settings.vehicle == "omni",
    configure=wheels.configure_speed,
    channel=Channel(
        "wheel_side_speed",
        "Linear y is the leftward speed of vehicle omni.",
        wheels.WHEEL_TOPIC,
        wheels.twist_messages("linear.y", 7),
        (Column("wheel_side_speed", "speed", "std_wheel_side_speed"),),
        repeats_count=True,
    ),
    prepare=wheels.prepare_wheel,
    observes=BODY_VELOCITY,
    noise=wheels.SPEED_NOISE,
    patience_s=wheels.PATIENCE_S,
    estimates=lambda found: {"wheel_side_scale": found.states(found.own["at_scale"], base=1.0)},
    explain=wheels.explain_wheels,
    wrong_size="the wheels' side speed reads {size:.3g} m/s: have their driver give m/s",
)
