"""Listens to live topics for `imu-cal-nav doctor`, and hands them over as a recording."""

import math
from array import array
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import TwistStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import (
    FixSeries,
    Floats,
    ImuSeries,
    Recording,
    ScalarSeries,
    StaticTransform,
    VelocitySeries,
)
from imu_cal_nav.core.settings import Settings
from imu_cal_nav.nodes.common.cdr import ImuSample
from imu_cal_nav.nodes.common.messages import stamp_ns_of, xyz
from imu_cal_nav.nodes.common.outputs import LATCHED
from imu_cal_nav.nodes.common.process import Process
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.nodes.fusion.aids import stds_of
from imu_cal_nav.recordings.bags.messages import types_of
from imu_cal_nav.recordings.options import NO_TOPIC, ReadOptions
from imu_cal_nav.recordings.source import Request
from imu_cal_nav.recordings.topics import choose_topic

_GRAPH = "the ROS graph"
_SENSORS = ("imu", "fix", "velocity", "wheel")


class _Rows:
    """Messages of one topic as packed numbers."""

    def __init__(self, now_ns: Callable[[], int]) -> None:
        self.frame_id = ""
        self._now_ns = now_ns
        self._times, self._values = array("q"), array("d")

    def __len__(self) -> int:
        return len(self._times) // 2

    def add(self, stamp_ns: int, frame_id: str, *values: float) -> None:
        self.frame_id = frame_id.lstrip("/")
        self._times.extend((stamp_ns, self._now_ns()))
        self._values.extend(values)

    def series(self, kind: Any, fields: Callable[[Floats], tuple]) -> Any:
        """Return the series, or None if nothing came. `fields` splits the table into its own."""
        if not len(self):
            return None
        stamp_ns, arrival_ns = np.array(self._times, np.int64).reshape(-1, 2).T
        table = np.array(self._values).reshape(len(self), -1)
        return kind(stamp_ns, *fields(table), arrival_ns=arrival_ns, frame_id=self.frame_id)


class DoctorNode(BaseNode[Settings]):
    """Chooses topics as a bag's are chosen: by type and name, unless the options name them."""

    NAME = "doctor"

    def __init__(self, process: Process, options: ReadOptions) -> None:
        super().__init__(process)
        self.topics: dict[str, str] = {}
        self._request = Request(options)
        self._rows = {sensor: _Rows(self.now_ns) for sensor in _SENSORS}
        self._static: dict[str, StaticTransform] = {}
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:
            self._request.note("tf2_msgs is not installed, so /tf_static is not read")
        else:
            self.create_subscription(TFMessage, "/tf_static", self._on_tf_static, LATCHED)

    @property
    def imu_count(self) -> int:
        """How many IMU samples have come."""
        return len(self._rows["imu"])

    def discover(self) -> None:
        """Subscribe to each sensor that has appeared since the last call."""
        graph = [
            item for item in self.get_topic_names_and_types() if self.count_publishers(item[0])
        ]
        for sensor in _SENSORS:
            named = self._request.options.topic(sensor)
            if sensor in self.topics or named == NO_TOPIC:
                continue
            stamped = {kind for kind in types_of(sensor) if not kind.startswith("std_msgs")}
            found = [name for name, types in graph if stamped & set(types)]
            if named and named.strip("/") not in [name.strip("/") for name in found]:
                continue
            if topic := choose_topic(sensor, found, _GRAPH, self._request):
                self.topics[sensor] = topic
                self._listen(sensor, topic)

    def _listen(self, sensor: str, topic: str) -> None:
        if sensor == "imu":
            self.subscribe_imu(topic, self._on_imu)
        elif sensor == "fix":
            self.subscribe(NavSatFix, topic, self._on_fix)
        else:
            kinds = TwistStamped, TwistWithCovarianceStamped, Odometry
            self.subscribe_any(topic, dict.fromkeys(kinds, lambda m: self._on_twist(sensor, m)))

    def silent(self) -> list[str]:
        """Return the topics that were found or named, and have delivered nothing."""
        named = {sensor: self._request.options.topic(sensor) for sensor in _SENSORS} | self.topics
        return [
            topic
            for sensor, topic in named.items()
            if topic and topic != NO_TOPIC and not len(self._rows[sensor])
        ]

    def recording(self) -> Recording:
        """Return what has been heard."""
        rows, notes = self._rows, self._request.notes
        imu = rows["imu"].series(ImuSeries, lambda t: (t[:, :3], t[:, 3:6], None, t[:, 6:]))
        if imu is None:
            topic = self.topics.get("imu") or self._request.options.imu_topic or "any Imu topic"
            raise InputError(
                f"nothing was received on {topic}; start the driver, check ROS_DOMAIN_ID, "
                "or name a recording"
            )
        finite = np.isfinite(np.hstack([imu.gyro, imu.accel])).all(axis=1)
        if not finite.all():
            notes.append(f"{(~finite).sum()} IMU samples are not finite, and are left out")
        return Recording.from_imu(
            self.topics["imu"],
            imu[finite],
            fixes=rows["fix"].series(
                FixSeries, lambda t: (*t[:, :3].T, t[:, 3:6], t[:, 6].astype(np.int8))
            ),
            gnss_velocity=rows["velocity"].series(VelocitySeries, lambda t: (t, t * math.nan)),
            wheel_speed=rows["wheel"].series(ScalarSeries, lambda t: (t[:, 0], t[:, 0] * math.nan)),
            static_transforms=tuple(self._static.values()),
            notes=notes,
        )

    def _on_imu(self, sample: ImuSample) -> None:
        x, y, z, w = (math.nan,) * 4 if sample.orientation_covariance[0] == -1 else sample.quat_xyzw
        values = *sample.gyro, *sample.accel, w, x, y, z
        self._rows["imu"].add(sample.stamp_ns, sample.frame_id, *values)

    def _on_fix(self, fix: NavSatFix) -> None:
        variances = fix.position_covariance[::4] * (fix.position_covariance_type != 0)
        values = fix.latitude, fix.longitude, fix.altitude, *stds_of(variances), fix.status.status
        self._rows["fix"].add(stamp_ns_of(fix), fix.header.frame_id, *values)

    def _on_twist(self, sensor: str, message: Any) -> None:
        twist = getattr(message.twist, "twist", message.twist)
        self._rows[sensor].add(stamp_ns_of(message), message.header.frame_id, *xyz(twist.linear))

    def _on_tf_static(self, message: Any) -> None:
        for item in message.transforms:
            rotation = item.transform.rotation
            self._static[item.child_frame_id] = StaticTransform(
                item.header.frame_id,
                item.child_frame_id,
                xyz(item.transform.translation),
                (rotation.w, *xyz(rotation)),
            )
