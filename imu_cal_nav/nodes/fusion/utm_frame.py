"""The optional UTM frame on /tf_static, as navsat_transform broadcasts it."""

import cmath
import math
from contextlib import suppress

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile

from imu_cal_nav.core.errors import ImuCalNavError, require
from imu_cal_nav.navigation.frames.local_frames import LocalFrames
from imu_cal_nav.navigation.frames.map_frame import Datum
from imu_cal_nav.navigation.frames.utm import UtmGrid, Zone
from imu_cal_nav.nodes.common.cdr import Transform
from imu_cal_nav.nodes.common.diagnostics import OK, WARN, Status
from imu_cal_nav.nodes.common.messages import transforms_message
from imu_cal_nav.nodes.common.outputs import Output
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.nodes.fusion.settings import FusionNodeSettings

_NEWEST = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_TOLERATED_M = 0.005  # at the vehicle, before the transform is sent anew


class UtmFrame:
    """Keeps the transform exact at the vehicle."""

    def __init__(self, node: BaseNode[FusionNodeSettings], frames: LocalFrames) -> None:
        require("pyproj", "utm_frame")
        self._node, self._frames = node, frames
        self._output: Output | None = None
        with suppress(ImportError):  # the entry `tf` says that the package is missing
            from tf2_msgs.msg import TFMessage

            self._output = Output(node, TFMessage, "/tf_static", _NEWEST)
        self._grid: UtmGrid | None = None
        self._datum: Datum | None = None
        self._origin, self._yaw = complex(math.inf), 0.0

    def update(self, on_earth: bool) -> Status:
        """Publish if the datum is new or the vehicle has gone far, and say how things stand."""
        frames, settings = self._frames, self._node.settings
        if not (frames.datum and on_earth):
            return Status("utm", WARN, "not published: the map has no place on the Earth yet")
        here = complex(*frames.map_pose[:2]) if frames.has_map_pose else 0j
        try:
            if not self._grid or frames.datum != self._datum:
                named = settings.utm_zone
                self._grid = UtmGrid(Zone.parse(named) if named else Zone.at(*frames.datum[:2]))
                self._datum, self._origin = frames.datum, complex(math.inf)
            (easting, northing, height), yaw = self._grid.map_pose(
                frames.datum, here.real, here.imag
            )
        except ImuCalNavError as error:
            return Status("utm", WARN, f"not published: {error}")
        origin, turned = complex(easting, northing), cmath.rect(1, yaw) - cmath.rect(1, self._yaw)
        if abs(origin - self._origin + turned * here) > _TOLERATED_M:
            self._origin, self._yaw = origin, yaw
            self._publish(origin, 0.0 if settings.planar else height, yaw)
        return Status("utm", OK, f"zone {self._grid.zone}")

    def _publish(self, origin: complex, height: float, yaw: float) -> None:
        settings = self._node.settings
        parent, child = settings.utm_frame, settings.map_frame
        if not settings.utm_frame_as_parent:
            parent, child = child, parent
            origin, height, yaw = -origin * cmath.rect(1, -yaw), -height, -yaw
        quat = 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)
        link = Transform(parent, child, np.array([origin.real, origin.imag, height, *quat]))
        if self._output:
            self._output.publish(transforms_message(self._node.now_ns(), [link]))
