"""PX4's topics as a source of stamped readings."""

import importlib
from collections.abc import Callable
from functools import partial
from typing import Any

from imu_cal_nav.core.errors import InputError, MissingDependencyError
from imu_cal_nav.core.samples import NS_PER_S
from imu_cal_nav.nodes.bridge.settings import BridgeSettings
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.protocols import px4
from imu_cal_nav.protocols.gnss import plausible
from imu_cal_nav.protocols.readings import Reading
from imu_cal_nav.protocols.samples import Sampler
from imu_cal_nav.protocols.stamps import Stamper

_USUAL_PREFIX = "/fmu"
_REQUIRED = "sensor_combined"


class Px4Topics:
    """PX4 publishes best effort, which the nodes' subscriptions match."""

    def __init__(self, node: BaseNode[BridgeSettings], publish: Callable[[Reading], None]) -> None:
        self._node, self._settings, self._publish = node, node.settings, publish
        self.sampler = Sampler(node.settings)
        self.stamper = Stamper(node.settings.stamps, node.settings.latency)

    def subscribe(self, prefix: str) -> None:
        """Read the topics under PREFIX/out."""
        try:
            types = importlib.import_module("px4_msgs.msg")
        except ImportError as error:
            raise MissingDependencyError(
                "PX4's topics need px4_msgs: build the branch of github.com/PX4/px4_msgs that "
                "matches the firmware in your workspace, and source it"
            ) from error
        folder = f"{prefix.rstrip('/') or _USUAL_PREFIX}/out"
        try:
            self._node.resolve_topic_name(folder)
        except Exception as error:  # rclpy's type for this is private
            raise InputError(f"port: {prefix!r} is not a namespace such as /fmu") from error
        for topic, (name, read) in px4.TOPICS.items():
            callback = partial(self._on_message, read)
            self._node.subscribe(
                getattr(types, name), f"{folder}/{topic}", callback, topic == _REQUIRED
            )

    def _on_message(self, read: Callable[[Any], Reading], message: Any) -> None:
        """PX4's time is the host's while it is synchronised, and otherwise counts from boot."""
        reading = self.sampler.prepare(read(message))
        host_ns = self._settings.stamps == "auto" and plausible(reading.clock_ns or 0)
        if host_ns:
            reading.stamp_ns = host_ns - round(self._settings.latency * NS_PER_S)
            self.stamper.timed_by = "device clock"
        else:
            reading.arrival_ns = self._node.now_ns()
            self.stamper.stamp([reading])
        self._publish(reading)
