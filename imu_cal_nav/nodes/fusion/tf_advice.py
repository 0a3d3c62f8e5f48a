"""Faults of the robot's TF tree that show in its static transforms, each with its remedy."""

from collections.abc import Mapping

from imu_cal_nav.core.samples import StaticTransform
from imu_cal_nav.navigation.frames.mounting import pose_in
from imu_cal_nav.nodes.fusion.settings import FusionNodeSettings


def prefix_advice(prefix: str, settings: FusionNodeSettings) -> str:
    """Word the remedy for frames such as robot1/base_link."""
    return (
        f"the robot's frames carry the prefix {prefix} and ours do not: set base_link_frame: "
        f"{prefix}{settings.base_link_frame} and odom_frame: {prefix}{settings.odom_frame}"
    )


def static_advice(
    static: Mapping[str, StaticTransform], imu_frame: str, settings: FusionNodeSettings
) -> str:
    """Say why the IMU cannot be placed on base_link, if so."""
    base, imu = settings.base_link_frame, imu_frame.lstrip("/")
    frames = sorted({*static, *(item.parent for item in static.values())})
    if base not in frames and (prefixed := [f for f in frames if f.endswith(f"/{base}")]):
        return prefix_advice(prefixed[0].removesuffix(base), settings)
    if settings.imu_rpy_deg or imu in ("", base) or pose_in(base, imu, static.values()):
        return ""
    alike = [f for f in frames if f != imu and f.rpartition("/")[2] == imu.rpartition("/")[2]]
    remedy = f"have its driver name {alike[0]}" if alike else "add it to the URDF"
    return (
        f"/tf_static does not lead from {base} to the IMU's frame {imu}, so its mounting is "
        f"guessed: {remedy}, or set imu_rpy_deg"
    )
