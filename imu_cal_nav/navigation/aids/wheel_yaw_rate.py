"""The yaw rate of wheel odometry. It shows the gyro's bias, and stands in for a stalled gyro.

Skid steering overstates it by up to half, and unequal wheels add a turn for each metre driven.
Both are estimated.
"""

from dataclasses import dataclass

from imu_cal_nav.core.channels import Channel, Column
from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.settings import Settings, setting
from imu_cal_nav.geometry.rotations import inverse, rotate, scaled
from imu_cal_nav.navigation.aids import wheels
from imu_cal_nav.navigation.aids.declaration import Aid, Given, Setup, std_setting
from imu_cal_nav.navigation.aids.wheels import PREVIOUS, motion_of
from imu_cal_nav.navigation.inertial.kalman import MOVING, UNSAID
from imu_cal_nav.navigation.inertial.kinematics import (
    add_axle_slopes,
    add_bias_slopes,
    axle_velocity_b,
    mean_attitude,
    rate_n,
)
from imu_cal_nav.navigation.inertial.mechanisation import body_up_s
from imu_cal_nav.navigation.inertial.states import TICK_S
from imu_cal_nav.navigation.records import Record, record_type

_SCALE_STD, _SCALE_WALK = 0.3, 3e-3  # it changes with the ground, per √s
_CURVATURE_STD, _CURVATURE_WALK = 0.02, 5e-4  # rad/m: wheels half a metre apart and 1 % unequal
_SKID = 0.1  # of the rate
_TIMING_STD_S = 0.05
_LEAST_STD = 0.005  # rad/s


@dataclass(frozen=True, kw_only=True)
class YawRateSettings(Settings):
    use_wheel_yaw_rate: bool = setting(bool, True, "Use the wheels' yaw rate where there is one.")
    wheel_yaw_rate_std: float = std_setting(
        0.05, "Error of a yaw rate with no usable covariance, until it is learnt.", "rad/s"
    )


def _configure(setup: Setup) -> None:
    setup.own["at_scale"] = setup.add_states([_SCALE_STD], _SCALE_STD, walk=_SCALE_WALK)
    setup.own["at_curvature"] = setup.add_states(
        [_CURVATURE_STD], _CURVATURE_STD, walk=_CURVATURE_WALK
    )
    setup.set_std(setup.settings.wheel_yaw_rate_std, _LEAST_STD, wheels.PLACEHOLDER_STD)


@subkernel
def _linearise(own: Record, given: Given, reading: Record, rows: Record) -> None:
    ins, layout, measured = given.ins, given.layout, reading["value"][0]
    scale, curvature = 1 + ins["state"][own["at_scale"]], ins["state"][own["at_curvature"]]
    rate, speed = (
        rotate(inverse(mean_attitude(ins)), rate_n(ins))[2],
        axle_velocity_b(ins, layout)[0],
    )
    change = (ins["past_rate_n"][0, 2] - ins["past_rate_n"][1, 2]) / TICK_S
    rows["residual"][0] = measured - scale * rate - curvature * speed
    rows["stated"][0] = reading["std"][0] ** 2
    rows["extra"][0] = (_SKID * measured) ** 2 + (_TIMING_STD_S * scale * change) ** 2
    along_s = scaled(body_up_s(ins), scale)
    add_bias_slopes(rows, 0, ins, layout, along_s)
    add_axle_slopes(rows, 0, ins, layout, (curvature, 0.0, 0.0))
    # The reading before shares no noise with the residual, which would make the scale creep.
    rows["jacobian"][0, own["at_scale"]] = (
        reading["derived"][PREVIOUS] - curvature * speed
    ) / scale
    rows["jacobian"][0, own["at_curvature"]] = speed
    rows["motion"] = MOVING if motion_of(reading) == MOVING else UNSAID


AID = Aid(
    name="wheel_yaw_rate",
    description="The wheels' yaw rate, with its scale estimated.",
    rows=("yaw rate (°/s)",),
    linearise=_linearise,
    record=record_type(("at_scale", "i8"), ("at_curvature", "i8")),
    settings=YawRateSettings,
    enabled=lambda settings: settings.use_wheel_yaw_rate and wheels.has_wheels(settings),
    configure=_configure,
    channel=Channel(
        "wheel_yaw_rate",
        "Angular z is the yaw rate, once it has read other than 0.",
        wheels.WHEEL_TOPIC,
        wheels.twist_messages("angular.z", 35),
        (Column("wheel_yaw_rate", "gyro", "std_wheel_yaw_rate"),),
        repeats_count=True,
    ),
    prepare=wheels.prepare_optional,
    noise=wheels.SPEED_NOISE,
    evidence=0.0,
    patience_s=wheels.PATIENCE_S,
    estimates=lambda found: {"wheel_yaw_scale": found.states(found.own["at_scale"], base=1.0)},
    explain=wheels.explain_wheels,
    wrong_size="the wheels' yaw rate reads {size:.3g} rad/s: have their driver give rad/s",
)
