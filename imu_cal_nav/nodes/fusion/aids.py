"""The fusion node's inputs besides the IMU, as the aids declare them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sensor_msgs.msg import NavSatFix

from imu_cal_nav.core.channels import Message
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation.aids.map_position import POSES
from imu_cal_nav.navigation.aids.receiver import FIXES
from imu_cal_nav.navigation.aids.sources import Source
from imu_cal_nav.navigation.frames.mounting import is_rotation
from imu_cal_nav.navigation.frames.poses import yaw_of
from imu_cal_nav.nodes.common.fields import Fields
from imu_cal_nav.nodes.common.inputs import FieldsInput, Input
from imu_cal_nav.nodes.common.messages import message_class
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.nodes.fusion.settings import FusionNodeSettings
from imu_cal_nav.profile.magnetometer import MAX_MISFIT, Magnetometer
from imu_cal_nav.recordings import gps_fix

_FIELD, _VELOCITY = "magnetic_field", "gnss_velocity"


class Reading(NamedTuple):
    """What one message says to one aid, as `Navigator.add_measurement` takes it."""

    name: str
    stamp_ns: int
    frame: str
    values: list[float]
    std: list[float]


def stds_of(variances: Iterable[float]) -> list[float]:
    """Return standard deviations, with NaN where the driver gave none."""
    return [math.sqrt(variance) if variance > 0 else math.nan for variance in variances]


def yaw_of_message(quat: Any) -> float:
    """Return the yaw of a geometry_msgs/Quaternion, or NaN if it is no rotation."""
    wxyz = quat.w, quat.x, quat.y, quat.z
    return yaw_of(wxyz) if is_rotation(wxyz) else math.nan


def read_message(layout: Message, message: Fields) -> tuple[list[float], list[float]]:
    """Return the values and the standard deviations of one message."""
    values, std = layout.read(message.number)
    return values[0].tolist(), std[0].tolist()


class AidInputs:
    """Subscribes to each aid that the settings allow, and passes its readings on."""

    def __init__(
        self,
        node: BaseNode[FusionNodeSettings],
        sources: Sequence[Source],
        magnetometer: Magnetometer | None,
        take: Callable[[Reading], None],
    ) -> None:
        self._node, self._take = node, take
        # The correction node's output has been corrected already.
        corrected = node.resolve_topic_name("imu/mag").endswith("mag_calibrated")
        self._magnetometer, self._unit_ratio = None if corrected else magnetometer, 1.0
        self.imu_ns = 0  # stands in for the stamp of a message that has none
        self.inputs: dict[str, Input] = {}  # by the name of their readings
        topics: dict[str, list[Source]] = {}
        for source in sources:
            if channel := source.aid.channel:
                topics.setdefault(channel.topic.name + source.suffix, []).append(source)
        for topic, readers in topics.items():
            self._subscribe(topic, readers)

    def _subscribe(self, topic: str, readers: Sequence[Source]) -> None:
        node, first = self._node, readers[0]
        layouts: dict[Any, dict[str, Message]] = {}
        for source in readers:
            for layout in source.aid.channel.messages if source.aid.channel else ():
                layouts.setdefault(message_class(layout.full_type), {})[source.input] = layout
        callbacks = {kind: partial(self._on_message, held) for kind, held in layouts.items()}
        if first.aid.channel is POSES:  # AMCL publishes only while the robot moves
            node.pausing_topics.add(node.resolve_topic_name(topic))
        # What is off by default, or an extra, is there because the user asked for it.
        required = bool(first.instance or not first.aid.enabled(FusionNodeSettings()))
        usual = None
        if first.aid.channel is FIXES:
            required, usual = required or node.settings.tf_mode != "odom", NavSatFix
            with suppress(ImportError):  # nothing publishes the type without its package
                callbacks[message_class(gps_fix.FIX.full_type)] = partial(self._on_gps_fix, first)
        item = node.subscribe_any(topic, callbacks, required, usual, FieldsInput)
        self.inputs |= {source.input: item for source in readers}

    def _on_gps_fix(self, source: Source, message: Fields) -> None:
        self._on_message({source.input: gps_fix.FIX}, message)
        name = _VELOCITY + source.suffix
        own_topic = self.inputs.get(name)
        unheard = own_topic and not own_topic.count
        if unheard and math.isfinite(read_message(gps_fix.VELOCITY, message)[0][0]):
            self._on_message({name: gps_fix.VELOCITY}, message)

    def _on_message(self, layouts: Mapping[str, Message], message: Fields) -> None:
        stamp_ns = message.stamp_ns or 0
        for name, layout in layouts.items():
            values, std = read_message(layout, message)
            if name == _FIELD and self._magnetometer:
                values = self._corrected(self._magnetometer, np.array([values]))
            # The receiver's clock is judged by the first receiver's own stamps.
            at_ns = stamp_ns if name == FIXES.name else stamp_ns or self.imu_ns
            self._take(Reading(name, at_ns, message.frame_id, values, std))

    def _corrected(self, model: Magnetometer, raw: Floats) -> list[float]:
        if not raw.any():  # a driver's way to say that it has no reading
            return [math.nan] * 3
        if model.misfit(model.correct(raw, self._unit_ratio)) > MAX_MISFIT:
            self._unit_ratio = model.unit_ratio(raw)
        return list(model.correct(raw, self._unit_ratio)[0])
