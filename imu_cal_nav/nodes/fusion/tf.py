"""The fusion node's part of the TF tree (REP-105), and what it learns from the rest of the tree."""

import math
import struct
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from imu_cal_nav.core.samples import NS_PER_S, StaticTransform
from imu_cal_nav.navigation.frames.foreign_odom import ForeignOdom
from imu_cal_nav.navigation.frames.local_frames import LocalFrames
from imu_cal_nav.navigation.frames.mounting import is_rotation, pose_in
from imu_cal_nav.navigation.frames.poses import chain, link
from imu_cal_nav.nodes.common.cdr import Transform
from imu_cal_nav.nodes.common.diagnostics import ERROR, OK, WARN, Status
from imu_cal_nav.nodes.common.messages import stamp_ns_of, xyz
from imu_cal_nav.nodes.common.outputs import LATCHED
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.nodes.fusion.settings import FusionNodeSettings
from imu_cal_nav.nodes.fusion.tf_advice import prefix_advice, static_advice

_DEPTH = 100  # as in tf2_ros
_MOST_SENT = 10 * _DEPTH  # of our own messages, kept until they come back
_LISTENING = QoSProfile(depth=_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
_STALE_NS = 2 * NS_PER_S
_RIVAL_S = 5.0  # since it was last heard, for another publisher of our links to be reported
_ENCAPSULATION, _FIRST_STAMP = 4, struct.Struct("<8xiI")  # within a serialised TFMessage


class Transforms:
    """`mode` is full, map_to_odom, odom or none. `on_static` follows a change of `static`."""

    def __init__(
        self, node: BaseNode[FusionNodeSettings], frames: LocalFrames, on_static: Callable[[], None]
    ) -> None:
        self._node, self._frames, self._on_static = node, frames, on_static
        settings = node.settings
        self._map, self._odom = settings.map_frame, settings.odom_frame
        self._base = settings.base_link_frame
        self._offset_ns = round(settings.tf_time_offset * NS_PER_S)
        self.static: dict[str, StaticTransform] = {}  # by child
        self.mode = "full" if settings.tf_mode == "auto" else settings.tf_mode
        self.odom_is_known = self.mode != "map_to_odom"
        self._foreign = ForeignOdom(frames)
        self._map_to_odom = np.empty(7)
        self._sent: dict[int, bytes] = {}  # by stamp, to know our own messages when they come back
        self._above_odom = "", -math.inf  # a parent that another node gives it, and when
        self._rival_odometry_at, self._prefix = -math.inf, ""
        self._first_ns: int | None = None
        self._last_ns: int | None = None
        self._heard_ns: int | None = None
        self._listeners = 0
        self._off = ""
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:
            self.mode, self.odom_is_known = "none", settings.tf_mode != "map_to_odom"
            self._off = "tf2_msgs is not installed, so /tf and /tf_static are off"
            node.get_logger().warning(self._off)
            return
        self._type = TFMessage
        node.create_subscription(TFMessage, "/tf_static", self._on_tf_static, LATCHED)
        if self.mode != "none":
            self._output = node.encoded_output(TFMessage, "/tf", qos=_DEPTH)
            self._odom_name = self._odom.encode() + b"\0"
            node.create_subscription(TFMessage, "/tf", self._on_tf, _LISTENING, raw=True)
            self._listeners = 1

    def forget(self) -> None:
        """Call this when the map's origin moves or time goes back."""
        self._foreign.forget()
        self._first_ns = self._last_ns = None

    def publish(self, stamp_ns: int) -> None:
        """Broadcast the poses that the frames hold now."""
        if self.mode == "none" or stamp_ns == self._last_ns:  # tf2 complains of a repeated stamp
            return
        self._last_ns = stamp_ns
        if self._first_ns is None:
            self._first_ns = stamp_ns
        wanted = self._output.wanted() > self._listeners
        if self.mode != "map_to_odom":
            transforms = self._whole_chain() if wanted else []
        else:
            transforms = self._on_top(stamp_ns)
        if transforms and wanted:
            sent_ns = stamp_ns + self._offset_ns
            message = self._output.encode(sent_ns, transforms)
            self._sent[sent_ns] = message[_ENCAPSULATION:] if isinstance(message, bytes) else b""
            if len(self._sent) > _MOST_SENT:
                del self._sent[next(iter(self._sent))]
            self._output.publish(message)

    def status(self, imu_frame: str) -> Status:
        """Say which links are published, and what stands in the way."""
        level, text = self._rival() or self._condition()
        if not self._off and (advice := self._advice(imu_frame, level == OK)):
            level, text = max(level, WARN), advice
        if level != OK and not self._off:
            self._node.warn(text, key="tf")
        return Status("tf", level, text, {"mode": self.mode, "static_transforms": len(self.static)})

    def _whole_chain(self) -> list[Transform]:
        frames = self._frames
        odometry = Transform(self._odom, self._base, frames.odom_pose)
        if self.mode == "odom" or not frames.has_map_pose:
            return [odometry]
        link(frames.map_pose, frames.odom_pose, self._map_to_odom)
        return [Transform(self._map, self._odom, self._map_to_odom), odometry]

    def _on_top(self, stamp_ns: int) -> list[Transform]:
        # The frames were described before this pairing, so they show only the earlier ones.
        self.odom_is_known = self._foreign.paired_ns is not None
        self._foreign.add_ours(stamp_ns)
        if self._foreign.map_to_odom is None or not self._frames.has_map_pose:
            return []
        return [Transform(self._map, self._odom, self._foreign.map_to_odom)]

    def _on_tf(self, data: bytes) -> None:
        """Skip, unread, the messages that do not name odom, and our own."""
        if self._odom_name not in data:
            return
        sent = self._sent.get(int(np.dot(_FIRST_STAMP.unpack_from(data), (NS_PER_S, 1))))
        if sent is not None and data.startswith(sent, _ENCAPSULATION):
            return
        for item in deserialize_message(data, self._type).transforms:
            parent, child = item.header.frame_id.lstrip("/"), item.child_frame_id.lstrip("/")
            if child == self._odom:
                self._above_odom = parent, time.monotonic()
            elif parent == self._odom:
                self._on_odometry(item)
            elif parent.endswith(f"/{self._odom}"):
                self._prefix = parent.removesuffix(self._odom)

    def _on_odometry(self, item: Any) -> None:
        rotation, child = item.transform.rotation, item.child_frame_id.lstrip("/")
        pose = np.array([*xyz(item.transform.translation), *xyz(rotation), rotation.w])
        if not (np.isfinite(pose).all() and is_rotation(pose[3:])):
            return
        pose[3:] /= math.hypot(*pose[3:])
        if child != self._base:  # such as base_footprint
            if not (fixed := pose_in(child, self._base, self.static.values())):
                return
            position, (w, x, y, z) = fixed
            chain(pose, np.array([*position, x, y, z, w]), pose)
        if self._node.settings.tf_mode in ("full", "odom"):
            self._rival_odometry_at = time.monotonic()
            return
        if self.mode == "full":
            self.mode, self.odom_is_known = "map_to_odom", False
            self._node.get_logger().info(
                f"another node publishes {self._odom} → {child}, "
                f"so only {self._map} → {self._odom} is published"
            )
        self._heard_ns = stamp_ns_of(item)
        self._foreign.add_theirs(self._heard_ns, pose)

    def _on_tf_static(self, message: Any) -> None:
        for item in message.transforms:
            parent, child = item.header.frame_id.lstrip("/"), item.child_frame_id.lstrip("/")
            rotation = item.transform.rotation
            self.static[child] = StaticTransform(
                parent, child, xyz(item.transform.translation), (rotation.w, *xyz(rotation))
            )
        self._on_static()

    def _rival(self) -> tuple[bytes, str] | None:
        (parent, heard_at), lately = self._above_odom, time.monotonic() - _RIVAL_S
        if heard_at > lately and self.mode != "odom" and self._frames.has_map_pose:
            return ERROR, (
                f"another node also publishes {parent} → {self._odom}: turn its broadcast off and "
                "give its pose on map/pose, or set tf_mode: odom"
            )
        if self._rival_odometry_at > lately:
            return ERROR, (
                f"another node also publishes {self._odom} → {self._base}: turn its broadcast "
                "off, or set tf_mode: auto"
            )
        return None

    def _advice(self, imu_frame: str, nothing_worse: bool) -> str:
        settings = self._node.settings
        known = any(self._base in (item.parent, item.child) for item in self.static.values())
        if self._prefix and not known and self._heard_ns is None:
            return prefix_advice(self._prefix, settings)
        return static_advice(self.static, imu_frame if nothing_worse else "", settings)

    def _condition(self) -> tuple[bytes, str]:
        odometry = f"{self._odom} → {self._base}"
        if self._off:
            return (OK if self._node.settings.tf_mode == "none" else WARN), self._off
        if self.mode == "none":
            return OK, "not published"
        if self.mode != "map_to_odom":
            if above := self.static.get(self._base):
                return ERROR, (
                    f"{self._base} already has the parent {above.parent}, and may have only one: "
                    f"set base_link_frame: {above.parent}"
                )
            return OK, odometry if self.mode == "odom" else f"{self._map} → {odometry}"
        since_ns = self._foreign.paired_ns or self._first_ns
        if self._last_ns is None or since_ns is None or self._last_ns - since_ns < _STALE_NS:
            return OK, f"{self._map} → {self._odom}"
        if self._heard_ns is None:
            return ERROR, f"no {odometry} on /tf: start the odometry, or set tf_mode: full"
        offset = (self._heard_ns - self._last_ns) / NS_PER_S
        return ERROR, (
            f"the last {odometry} is stamped {offset:+.1f} s from the IMU: "
            "check that its node runs, and on the same clock"
        )
