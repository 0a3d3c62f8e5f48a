"""Publishers that do no work for a topic that nobody reads."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu

from imu_cal_nav.nodes.common import cdr, messages
from imu_cal_nav.nodes.common.cdr import ImuSample, Transform

# Two seconds at 1 kHz, so that a reliable reader that stalls can still be served.
OUTPUT_DEPTH = 2000
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)  # as /tf_static

_STAMP_NS = 1_234_567_890_123_456_789
_VALUES = np.arange(85.0)
_ROWS = _VALUES.tolist()
_IMU = ImuSample(_STAMP_NS, "a", _ROWS[:3], _ROWS[3:6], _ROWS[6:15], _ROWS[15:24], _ROWS[24:28])
# By type name: the quick encoder, the ordinary builder, and arguments on which to compare them.
_ENCODERS: dict[str, tuple[Callable[..., bytes], Callable[..., Any], tuple[Any, ...]]] = {
    "Imu": (cdr.encode_imu, messages.imu_message, (_IMU,)),
    "Odometry": (cdr.encode_odometry, messages.odometry_message, (_STAMP_NS, "a", "bc", _VALUES)),
    "NavSatFix": (cdr.encode_fix, messages.fix_message, (_STAMP_NS, "a", 1, _VALUES[:12])),
    "TFMessage": (
        cdr.encode_transforms,
        messages.transforms_message,
        (_STAMP_NS, [Transform("a", "bc", _VALUES[:7]), Transform("bc", "d", _VALUES[7:14])]),
    ),
}


def encoder_for(message_type: Any) -> Callable[..., Any]:
    """Return the encoder from `cdr` if this ROS reads its bytes rightly, else the ordinary one."""
    encode, build, example = _ENCODERS[message_type.__name__]
    try:
        agrees = deserialize_message(encode(*example), message_type) == build(*example)
    except RuntimeError:
        agrees = False
    return encode if agrees else build


class Output:
    """A reliable publisher, which matches any reader. Build a message only `if wanted()`."""

    def __init__(self, node: Node, message_type: Any, topic: str, qos: Any = OUTPUT_DEPTH) -> None:
        self.publisher = self._advertise(node, message_type, topic, qos)
        self.topic: str = self.publisher.topic_name
        self.publish: Callable[[Any], None] = self.publisher.publish
        # rclpy's wrapper triples the cost to guard against destruction by another thread.
        self._ask_dds: Callable[[], int] = self.publisher.handle.get_subscription_count
        self._count: int | None = None  # of readers, if it is kept

    def wanted(self) -> int:
        """Return how many read the topic over DDS."""
        return self._ask_dds() if self._count is None else self._count

    def _advertise(self, node: Node, *topic: Any) -> Any:
        return node.create_publisher(*topic)


class EncodedOutput(Output):
    """A topic of a type that `cdr` writes for each sample. Use it as `publish(encode(...))`.

    Asking DDS for the readers at that rate is dear, so their count is kept if ROS reports changes.
    """

    def __init__(self, node: Node, message_type: Any, topic: str, qos: Any = OUTPUT_DEPTH) -> None:
        self._changes_are_reported = False
        super().__init__(node, message_type, topic, qos)
        self.encode = encoder_for(message_type)
        if self.encode is _ENCODERS[message_type.__name__][0]:
            self.publish = self.publisher.handle.publish_raw

    def count_readers(self) -> None:
        """Note how many there are. Until the first call, `wanted` asks DDS each time."""
        if self._changes_are_reported:
            self._count = self._ask_dds()

    def _advertise(self, node: Node, *topic: Any) -> Any:
        with suppress(ImportError):  # Humble has no such event
            from rclpy.event_handler import PublisherEventCallbacks, UnsupportedEventTypeError

            with suppress(UnsupportedEventTypeError):  # nor has every middleware
                events = PublisherEventCallbacks(matched=lambda _: self.count_readers())
                publisher = node.create_publisher(*topic, event_callbacks=events)
                self._changes_are_reported = True
                return publisher
        return super()._advertise(node, *topic)


class ImuLink:
    """One Imu topic between nodes of the same process."""

    def __init__(self) -> None:
        self.writers = 0
        self.readers: list[Callable[[ImuSample], None]] = []


class ImuOutput(EncodedOutput):
    """An Imu topic, which nodes of the same process read from memory."""

    def __init__(self, node: Node, topic: str, links: dict[str, ImuLink]) -> None:
        super().__init__(node, Imu, topic)
        link = links.setdefault(self.topic, ImuLink())
        link.writers += 1
        self._readers = link.readers

    def needed(self) -> bool:
        """Say whether anything reads the topic, in this process or outside."""
        return bool(self._readers or self.wanted())

    def send(self, sample: ImuSample) -> None:
        """Hand a sample to every reader. Call it from the executor's thread."""
        for reader in self._readers:
            reader(sample)
        if self.wanted():
            self.publish(self.encode(sample))
