"""The yaw of a pose in the map frame. It is doubted apart from the position."""

import math
from dataclasses import dataclass

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.settings import Settings, setting
from imu_cal_nav.navigation.aids.declaration import (
    DROPPED,
    HEADING,
    Aid,
    Given,
    Setup,
    std_setting,
)
from imu_cal_nav.navigation.aids.map_position import (
    POSE_RECORD,
    POSES,
    YAW_VALUE,
    datum_of,
    prepare_pose,
)
from imu_cal_nav.navigation.aids.yaw import LEAST_STD, linearise_yaw
from imu_cal_nav.navigation.frames.map_frame import NOMINAL_DATUM
from imu_cal_nav.navigation.records import Record


@dataclass(frozen=True, kw_only=True)
class MapYawSettings(Settings):
    use_map_yaw: bool = setting(bool, True, "Use that pose's yaw. A beacon's pose has none.")
    map_yaw_std_deg: float = std_setting(2.0, "Error of that yaw with no usable covariance.", "°")


def _configure(setup: Setup) -> None:
    setup.own["datum"] = datum_of(setup.settings) or NOMINAL_DATUM
    setup.set_std(math.radians(setup.settings.map_yaw_std_deg), LEAST_STD)


@subkernel
def _prepare(own: Record, previous: Record, pose: Record) -> None:
    prepare_pose(own, previous, pose)
    pose["value"][0], pose["std"][0] = pose["value"][YAW_VALUE], pose["std"][YAW_VALUE]
    if not math.isfinite(pose["value"][0]):
        pose["fault"] = DROPPED


@subkernel
def _linearise(own: Record, given: Given, pose: Record, rows: Record) -> None:
    age = given.ins["time"] - pose["time"]
    linearise_yaw(given.ins, pose["value"][0], pose["std"][0], age, rows)


AID = Aid(
    name="map_yaw",
    description="The yaw of base_link from a localiser.",
    rows=("yaw (°)",),
    linearise=_linearise,
    record=POSE_RECORD,
    settings=MapYawSettings,
    enabled=lambda settings: settings.use_map_pose and settings.use_map_yaw,
    configure=_configure,
    channel=POSES,
    prepare=_prepare,
    least_interval=0.18,
    observes=HEADING,
)
