"""The topic of RTCM corrections, in whichever of its two usual types is published."""

import importlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from imu_cal_nav.nodes.common.runtime import BaseNode

_TOPIC = "rtcm"
# The package, the type, and its field of bytes.
_TYPES = (("rtcm_msgs", "Message", "message"), ("mavros_msgs", "RTCM", "data"))


class CorrectionsInput:
    """Neither package need be installed until something publishes the topic."""

    def __init__(self, node: BaseNode[Any], send: Callable[[bytes], None]) -> None:
        self._node, self._send = node, send
        self._subscribed = False
        self._callbacks: dict[Any, Callable[[Any], None]] = {}
        for package, name, field in _TYPES:
            with suppress(ImportError):
                kind = getattr(importlib.import_module(f"{package}.msg"), name)
                self._callbacks[kind] = partial(self._on_message, field)

    def listen(self) -> None:
        """Subscribe, now that the device is known to take corrections. It may be called again."""
        if self._callbacks and not self._subscribed:
            self._subscribed = True
            self._node.subscribe_any(_TOPIC, self._callbacks)
        topic = self._node.resolve_topic_name(_TOPIC)
        if not self._callbacks and self._node.count_publishers(topic):
            self._node.warn(f"{topic} is not used: install its type, rtcm_msgs or mavros_msgs")

    def _on_message(self, field: str, message: Any) -> None:
        self._send(bytes(getattr(message, field)))
