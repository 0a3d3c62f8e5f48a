"""The topics and the service by which a user says where the vehicle is."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from imu_cal_nav.navigation.frames.local_frames import LocalFrames
from imu_cal_nav.navigation.live.navigator import NodeNavigator
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.nodes.fusion.aids import stds_of, yaw_of_message
from imu_cal_nav.nodes.fusion.datum import DatumKeeper
from imu_cal_nav.nodes.fusion.settings import FusionNodeSettings

_FURTHEST_M = 1e6
_DEFAULT_STD = 0.5, 0.5, math.radians(10.0)  # of x, y and yaw, where a pose states none


def offer_set_pose(
    node: BaseNode[FusionNodeSettings],
    frames: LocalFrames,
    datums: DatumKeeper,
    navigator: Callable[[], NodeNavigator],
) -> None:
    """Pass each pose to the filter that `navigator` returns at the time."""

    def on_pose(message: Any) -> None:
        frame, pose, wanted = message.header.frame_id, message.pose.pose, node.settings.map_frame
        if frame.lstrip("/") not in ("", wanted):
            node.warn(f"the pose is ignored: give it in {wanted}, not {frame}")
            return
        x, y, map_yaw = pose.position.x, pose.position.y, yaw_of_message(pose.orientation)
        if math.isnan(map_yaw) or not math.hypot(x, y, pose.position.z) < _FURTHEST_M:
            node.warn("the pose is ignored: it needs a position on the map and a unit quaternion")
            return
        datum = datums.for_set_pose()
        place = datum.to_geodetic(x, y, pose.position.z) if datum else None
        yaw = frames.yaw_from_east(map_yaw, x, y)
        stated = np.array(stds_of(message.pose.covariance[[0, 7, 35]]))
        std_x, std_y, yaw_std = np.where(np.isfinite(stated), stated, _DEFAULT_STD).tolist()
        navigator().set_pose(place, max(std_x, std_y), yaw, yaw_std)
        node.get_logger().info(f"pose set: heading {math.degrees(yaw):.1f}° from east")

    def respond(request: Any, response: Any) -> Any:
        on_pose(request.pose)
        return response

    for topic in ("initialpose", "set_pose"):
        node.create_subscription(PoseWithCovarianceStamped, topic, on_pose, 10)
    with suppress(ImportError):  # the datum's keeper has said that the package is missing
        from robot_localization.srv import SetPose

        node.create_service(SetPose, "set_pose", respond)
