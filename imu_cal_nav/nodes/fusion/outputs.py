"""What the fusion node publishes for a sample: TF, odometry, the fix and the IMU's orientation."""

from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, NavSatFix, NavSatStatus

from imu_cal_nav.core.samples import NS_PER_S, Floats
from imu_cal_nav.navigation import estimate as est
from imu_cal_nav.navigation.frames.local_frames import LocalFrames
from imu_cal_nav.navigation.live.navigator import NodeNavigator
from imu_cal_nav.navigation.live.stand_in import StandIn
from imu_cal_nav.navigation.records import Record
from imu_cal_nav.nodes.common.cdr import ImuSample
from imu_cal_nav.nodes.common.outputs import EncodedOutput
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.nodes.fusion.settings import FusionNodeSettings
from imu_cal_nav.nodes.fusion.tf import Transforms

_FIX_VALUES = np.r_[est.LAT : est.ALT + 1, est.POSITION_COV : est.POSITION_COV + 9]


class Throttle:
    """Lets stamps through at a mean rate. A rate of 0 lets all through."""

    def __init__(self, rate_hz: float) -> None:
        self._period_ns = round(NS_PER_S / max(rate_hz, 1e-9)) if rate_hz else 0
        self._slot = -1

    def due(self, stamp_ns: int) -> bool:
        """Say whether this stamp is the first of its period."""
        if not self._period_ns:
            return True
        last, self._slot = self._slot, stamp_ns // self._period_ns
        return self._slot != last


class EstimateOutputs:
    """Encodes an estimate only for the topics that somebody reads."""

    def __init__(
        self, node: BaseNode[FusionNodeSettings], frames: LocalFrames, tf: Transforms
    ) -> None:
        self._node, self._frames, self._tf, settings = node, frames, tf, node.settings
        self._topic_rate, self._tf_rate = Throttle(settings.output_rate), Throttle(settings.tf_rate)
        self._last_ns = 0
        self._map, self._odom = settings.map_frame, settings.odom_frame
        self._base = settings.base_link_frame
        self._in_map = node.encoded_output(Odometry, "odometry/filtered")
        self._in_odom = node.encoded_output(Odometry, "odometry/local")
        self._fix = _unless_read(node, NavSatFix, "gps/filtered")
        self._imu = _unless_read(node, Imu, "imu/data")
        self._imu_is_ours = self.on_earth = True

    def publish(self, stamp_ns: int, estimate: Floats, source: NodeNavigator | StandIn) -> None:
        """Publish the source's last estimate, as far as the rates allow."""
        frames, tf, encode = self._frames, self._tf, self._in_map.encode
        if stamp_ns < self._last_ns:
            tf.forget()
        self._last_ns = stamp_ns
        topics_due, tf_due = self._topic_rate.due(stamp_ns), self._tf_rate.due(stamp_ns)
        if topics_due or tf_due:
            source.describe(frames)
        if tf_due:
            tf.publish(stamp_ns)
        if not topics_due:
            return
        if frames.has_map_pose and self._in_map.wanted():
            self._in_map.publish(encode(stamp_ns, self._map, self._base, frames.in_map))
        if tf.odom_is_known and self._in_odom.wanted():
            self._in_odom.publish(encode(stamp_ns, self._odom, self._base, frames.in_odom))
        if not frames.placed:
            return
        if self._fix and self.on_earth and self._fix.wanted():
            lost = estimate[est.MODE] == est.LOST
            status = NavSatStatus.STATUS_NO_FIX if lost else NavSatStatus.STATUS_FIX
            self._fix.publish(self._fix.encode(stamp_ns, self._base, status, estimate[_FIX_VALUES]))
        if self._imu and self._imu_is_ours and self._imu.wanted():
            sample = self._imu_sample(stamp_ns, estimate.tolist(), source.reckoning)
            self._imu.publish(self._imu.encode(sample))

    def check(self) -> None:
        """Keep off imu/data while a driver publishes there, or its readers would get a mixture."""
        if self._imu:
            self._imu_is_ours = self._node.count_publishers(self._imu.topic) <= 1
            if not self._imu_is_ours:
                self._node.warn(_taken("imu/data", f"{self._imu.topic} has another publisher"))

    def _imu_sample(self, stamp_ns: int, row: list[float], odom: Record) -> ImuSample:
        w, x, y, z = row[est.QUAT_NB : est.QUAT_NB + 4]
        return ImuSample(
            stamp_ns,
            self._base,
            row[est.RATE_B : est.RATE_B + 3],
            row[est.FORCE_B : est.FORCE_B + 3],
            _diagonal(odom["rate_variance"]),
            _diagonal(odom["force_variance"]),
            (x, y, z, w),
            row[est.ATTITUDE_COV : est.ATTITUDE_COV + 9],
        )


def _diagonal(variances: Floats) -> tuple[float, ...]:
    x, y, z = variances.tolist()
    return x, 0.0, 0.0, 0.0, y, 0.0, 0.0, 0.0, z


def _taken(name: str, cause: str) -> str:
    return f"{cause}, so the estimate is not published there; to have it, -r {name}:=TOPIC"


def _unless_read(node: BaseNode[Any], message_type: Any, name: str) -> EncodedOutput | None:
    """Many drivers publish on imu/data. Writing to it too would feed the filter its own output."""
    topic = node.resolve_topic_name(name)
    if topic in node.process.read_topics:
        node.get_logger().warning(_taken(name, f"{topic} is an input"))
        return None
    return node.encoded_output(message_type, name)
