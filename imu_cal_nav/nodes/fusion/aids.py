"""The fusion node's optional inputs, as the aids declare them."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from imu_cal_nav.core.channels import Channel, Message
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation.aids.map_position import POSES
from imu_cal_nav.navigation.aids.receiver import FIXES
from imu_cal_nav.navigation.frames.poses import yaw_of
from imu_cal_nav.navigation.live.navigator import NodeNavigator
from imu_cal_nav.nodes.common.messages import field_reader, message_class, stamp_ns_of
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.nodes.fusion.settings import FusionNodeSettings
from imu_cal_nav.profile.magnetometer import MAX_MISFIT, Magnetometer

_FIELD = "magnetic_field"


def stds_of(variances: Iterable[float]) -> list[float]:
    """Return standard deviations, with NaN where the driver gave none."""
    return [math.sqrt(variance) if variance > 0 else math.nan for variance in variances]


def yaw_of_message(quat: Any) -> float:
    """Return the yaw of a geometry_msgs/Quaternion, or NaN if it is no rotation."""
    wxyz = quat.w, quat.x, quat.y, quat.z
    return yaw_of(wxyz) if 0.5 < math.hypot(*wxyz) < 2 else math.nan


def read_message(layout: Message, message: Any) -> tuple[list[float], list[float]]:
    """Return the values and the standard deviations of one message."""
    values, std = layout.read(lambda path: field_reader(path)(message))
    return values[0].tolist(), std[0].tolist()


class AidInputs:
    """Subscribes to each aid that the settings allow, and feeds it to `navigator`."""

    def __init__(
        self,
        node: BaseNode[FusionNodeSettings],
        navigator: NodeNavigator,
        magnetometer: Magnetometer | None,
        admits: Callable[[str, Any], bool],
    ) -> None:
        """`admits` sees each message first, with the name of its readings."""
        self._admits = admits
        self.navigator = navigator
        # The correction node's output has been corrected already.
        corrected = node.resolve_topic_name("imu/mag").endswith("mag_calibrated")
        self._magnetometer, self._unit_ratio = None if corrected else magnetometer, 1.0
        self.imu_ns = 0  # stands in for the stamp of a message that has none
        topics: dict[str, dict[str, Channel]] = {}
        required = set()
        for source in navigator.sources:
            channel = source.aid.channel
            if channel and source.input != FIXES.name:  # the node itself takes those
                topic = channel.topic.name + source.suffix
                topics.setdefault(topic, {})[source.input] = channel
                if channel is POSES:  # AMCL publishes only while the robot moves
                    node.pausing_topics.add(node.resolve_topic_name(topic))
                # What is off by default, or an extra, is there because the user asked for it.
                if source.instance or not source.aid.enabled(FusionNodeSettings()):
                    required.add(topic)
        for topic, channels in topics.items():
            callbacks = self._callbacks(channels)
            if len(callbacks) == 1:
                ((kind, callback),) = callbacks.items()
                node.subscribe(kind, topic, callback, required=topic in required)
            else:
                node.subscribe_any(topic, callbacks)

    def _callbacks(self, channels: dict[str, Channel]) -> dict[Any, Any]:
        layouts: dict[str, list[tuple[str, Message]]] = {}
        for name, channel in channels.items():
            for layout in channel.messages:
                layouts.setdefault(layout.full_type, []).append((name, layout))
        return {
            message_class(kind): partial(self._on_message, held) for kind, held in layouts.items()
        }

    def _on_message(self, layouts: Sequence[tuple[str, Message]], message: Any) -> None:
        stamp_ns = stamp_ns_of(message) if hasattr(message, "header") else 0
        for name, layout in layouts:
            if not self._admits(name, message):
                continue
            values, std = read_message(layout, message)
            if name == _FIELD and self._magnetometer:
                values = self._corrected(self._magnetometer, np.array([values]))
            self.navigator.add_measurement(name, stamp_ns or self.imu_ns, values, std)

    def _corrected(self, model: Magnetometer, raw: Floats) -> list[float]:
        if not raw.any():  # a driver's way to say that it has no reading
            return [math.nan] * 3
        if model.misfit(model.correct(raw, self._unit_ratio)) > MAX_MISFIT:
            self._unit_ratio = model.unit_ratio(raw)
        return list(model.correct(raw, self._unit_ratio)[0])
