"""The yaw of the orientation that an IMU works out itself, whose north is magnetic."""

import math
from dataclasses import dataclass

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.settings import Settings, setting
from imu_cal_nav.geometry.rotations import (
    dot,
    inverse,
    multiply,
    quat_at,
    vector_at,
    wrapped,
)
from imu_cal_nav.navigation.aids.declaration import (
    HEADING,
    NOT_FINITE,
    Aid,
    Given,
    Setup,
)
from imu_cal_nav.navigation.aids.yaw import (
    COMPASS_STD,
    LEAST_STD,
    add_declination,
    declination_estimate,
)
from imu_cal_nav.navigation.inertial.kinematics import (
    rate_n,
)
from imu_cal_nav.navigation.inertial.states import (
    YAW,
)
from imu_cal_nav.navigation.records import Record, record_type


@dataclass(frozen=True, kw_only=True)
class OrientationSettings(Settings):
    use_imu_orientation: bool = setting(
        bool, False, "Use the yaw of the IMU's own orientation as a magnetic heading."
    )
    imu_yaw_offset_deg: float = setting(
        float,
        0.0,
        "Added to that yaw so that it is 0 facing east: 90 if it reads 0 facing north.",
        unit="°",
        low=-360.0,
        high=360.0,
    )


def _configure(setup: Setup) -> None:
    setup.own["at_declination"] = add_declination(setup)
    setup.own["offset"] = math.radians(setup.settings.imu_yaw_offset_deg)
    setup.set_std(COMPASS_STD, LEAST_STD)


@subkernel
def _prepare(own: Record, previous: Record, reading: Record) -> None:
    value = reading["value"]
    if not 0.5 < value[0] ** 2 + dot(vector_at(value, 1), vector_at(value, 1)) < 2.0:
        reading["fault"] = NOT_FINITE


@subkernel
def _linearise(own: Record, given: Given, reading: Record, rows: Record) -> None:
    ins, at = given.ins, own["at_declination"]
    turn = multiply(quat_at(reading["value"], 0), inverse(quat_at(ins["quat_ns"], 0)))
    turned_since = rate_n(ins)[2] * (ins["time"] - reading["time"])
    rows["residual"][0] = wrapped(
        2 * math.atan2(turn[3], turn[0]) + own["offset"] - ins["state"][at] + turned_since
    )
    rows["stated"][0] = reading["std"][0] ** 2
    rows["jacobian"][0, YAW] = rows["jacobian"][0, at] = 1.0


AID = Aid(
    name="imu_orientation",
    description="The yaw of the IMU's own orientation, with the declination estimated.",
    rows=("yaw (°)",),
    linearise=_linearise,
    record=record_type(("at_declination", "i8"), ("offset",)),
    settings=OrientationSettings,
    enabled=lambda settings: settings.use_imu_orientation,
    configure=_configure,
    prepare=_prepare,
    least_interval=0.18,
    compared=4,
    observes=HEADING,
    estimates=declination_estimate,
)
