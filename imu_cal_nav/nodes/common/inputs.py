"""Subscriptions that keep track of their own rate, delay and silence."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu

from imu_cal_nav.core.samples import NS_PER_S
from imu_cal_nav.nodes.common.cdr import ImuSample, decode_imu
from imu_cal_nav.nodes.common.diagnostics import ERROR, OK, Status
from imu_cal_nav.nodes.common.fields import decode_fields, fields_of
from imu_cal_nav.nodes.common.messages import imu_sample, stamp_ns_of
from imu_cal_nav.nodes.common.process import Process

# A minute at 1 kHz. Memory is taken only while messages wait, as when a bag plays flat out.
INPUT_DEPTH = 60_000
SILENT_AFTER_S = 3.0
# Best effort matches any driver.
INPUT_QOS = QoSProfile(depth=INPUT_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)


def type_name(message_type: Any) -> str:
    """Return the name by which ROS knows a class: sensor_msgs/msg/Imu."""
    return f"{message_type.__module__.partition('.')[0]}/msg/{message_type.__name__}"


class Input:
    """One subscription. Silence is a fault if it is `required`, or once it has delivered.

    A topic cannot be read as two types at once. Of several, a publisher shows which it is; until
    then it is read as the `usual` one, if there is such.
    """

    RAW = False  # `_on_message` is given bytes

    def __init__(
        self,
        node: Node,
        process: Process,
        topic: str,
        callbacks: Mapping[Any, Callable[[Any], None]],
        required: bool,
        usual: Any = None,
    ) -> None:
        self.topic: str = node.resolve_topic_name(topic)
        self.count = 0
        self.silent = False  # as of the last check
        self.required, self.may_pause = required, False
        self._node, self._type, self._name = node, usual, topic
        self._process = process
        self._callbacks = callbacks
        self._subscription: Any = None
        self._delay_s = math.nan
        self._delay_due = True
        self._counted = 0
        self._checked_at = self._heard_at = math.nan

    def connect(self) -> None:
        """Begin to receive, and to count silence."""
        self._checked_at = self._heard_at = time.monotonic()
        self._type = self._published_type() or self._type
        self._subscribe()

    def follow_publisher(self) -> str:
        """Take up the type that is published. Return a complaint if none fits."""
        if self.count or len(self._callbacks) == 1 or not self._node.count_publishers(self.topic):
            return ""
        if not (kind := self._published_type()):
            found = ", ".join(self._published_types())
            return found and f"{self.topic} is not used: it carries {found}, not {self._wanted()}"
        if not self._subscription:
            self._type = kind
            try:
                self._subscribe()
            except RuntimeError:  # rclpy's own type is private
                return f"{self.topic} is not used yet: this process also has it as another type"
        elif kind is not self._type:  # the executor lets go of it before the next call
            self._node.destroy_subscription(self._subscription)
            self._subscription = None
        return ""

    def _published_type(self) -> Any:
        found = self._published_types() if len(self._callbacks) > 1 else ()
        kinds = filter(None, (self._type, *self._callbacks))
        return next((kind for kind in kinds if type_name(kind) in found), None)

    def _subscribe(self) -> None:
        if self._type:
            self._subscription = self._node.create_subscription(
                self._type, self._name, self._on_message, INPUT_QOS, raw=self.RAW
            )

    def _published_types(self) -> list[str]:
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        return sorted({info.topic_type for info in publishers})

    def _wanted(self) -> str:
        return " or ".join(map(type_name, self._callbacks))

    def _on_message(self, message: Any) -> None:
        self.count += 1
        if self._delay_due and hasattr(message, "header"):
            self._measure_delay(stamp_ns_of(message))
        self._callbacks[self._type](message)

    def _deserialise(self, data: bytes) -> Any:
        """Leave an unusual layout to rclpy. What it cannot read is dropped, as DDS would do."""
        try:
            return deserialize_message(data, self._type)
        except RuntimeError:  # rclpy's own type is private
            text = f"a message on {self.topic} is dropped: it is not a {type_name(self._type)}"
            self._node.get_logger().warning(text, once=True)
            return None

    def _measure_delay(self, stamp_ns: int) -> None:
        """Compare a stamp with the node's clock. Reading that is slow, so once per check."""
        self._delay_due = False
        self._delay_s = (self._node.get_clock().now().nanoseconds - stamp_ns) / NS_PER_S

    def check(self) -> Status | None:
        """Report on the time since the last check. An optional topic that is unused has None."""
        now = time.monotonic()
        rate = (self.count - self._counted) / max(now - self._checked_at, 1e-9)
        if rate:
            self._heard_at = now
        self._counted, self._checked_at, self._delay_due = self.count, now, True
        if not (self.required or self.count):
            return None
        values = {"messages": self.count, "rate_hz": rate, "delay_s": self._delay_s}
        self.silent = now - self._heard_at > SILENT_AFTER_S and not self.may_pause
        if self.silent:
            return Status(self.topic, ERROR, self._explain_silence(), values)
        return Status(self.topic, OK, "receiving" if self.count else "waiting", values)

    def _explain_silence(self) -> str:
        if self.count:
            return f"{self.topic} has gone silent: check its publisher"
        wanted, names = self._wanted(), set(map(type_name, self._callbacks))
        start, found = f"nothing received on {self.topic}", self._published_types()
        if names.intersection(found):
            return f"{start}: its publisher is there but sends nothing"
        if found:
            return f"{start}: it carries {', '.join(found)}, not {wanted}"
        nodes = self._process.nodes
        own = {publisher.topic_name for node in nodes for publisher in node.publishers}
        own |= self._process.read_topics
        for topic, types in self._node.get_topic_names_and_types():
            if names & set(types) and topic not in own and self._node.count_publishers(topic):
                return f"{start}: {topic} has the right type; to use it, -r {self._name}:={topic}"
        return f"{start}: start a publisher of {wanted}, or remap with -r {self._name}:=TOPIC"


class FieldsInput(Input):
    """A topic whose callbacks are given `Fields`, which cost far less than ordinary messages."""

    RAW = True

    def _on_message(self, data: bytes) -> None:
        if not (fields := decode_fields(data, self._type)):
            if not (message := self._deserialise(data)):
                return
            fields = fields_of(message)
        self.count += 1
        if self._delay_due and fields.stamp_ns is not None:
            self._measure_delay(fields.stamp_ns)
        self._callbacks[self._type](fields)


class ImuInput(Input):
    """An Imu topic as `ImuSample`s: from memory if this process writes it, else from raw bytes."""

    RAW = True

    def __init__(
        self,
        node: Node,
        process: Process,
        topic: str,
        callback: Callable[[ImuSample], None],
    ) -> None:
        super().__init__(node, process, topic, {Imu: callback}, required=True, usual=Imu)
        self._callback = callback
        self._link = process.links.get(self.topic)
        if self._link:
            self._link.readers.append(self._on_sample)

    def _subscribe(self) -> None:
        if not self._link:
            super()._subscribe()

    def _on_message(self, data: bytes) -> None:
        if sample := decode_imu(data):
            self._on_sample(sample)
        elif message := self._deserialise(data):
            self._on_sample(imu_sample(message))

    def _on_sample(self, sample: ImuSample) -> None:
        self.count += 1
        if self._delay_due:
            self._measure_delay(sample.stamp_ns)
        self._callback(sample)

    def check(self) -> Status | None:
        """Also turn to DDS if the samples come from outside, as beside a bridge for GNSS alone."""
        link = self._link
        if link and not self.count and self._node.count_publishers(self.topic) > link.writers:
            link.readers.remove(self._on_sample)
            self._link = None
            self._subscribe()
        return super().check()
