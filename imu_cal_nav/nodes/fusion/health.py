"""The fusion node's answer on /diagnostics to "can I trust it, and if not, why"."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation import estimate as est
from imu_cal_nav.navigation.checks import describe_fault
from imu_cal_nav.navigation.live.navigator import NodeNavigator
from imu_cal_nav.navigation.status import AidStatus
from imu_cal_nav.nodes.common.diagnostics import ERROR, OK, WARN, Status
from imu_cal_nav.nodes.common.runtime import BaseNode

_MODES = {
    "waiting": (WARN, "no place in the map yet; that needs IMU samples, and a fix or a pose"),
    "aligning": (WARN, "the heading is not known yet; move off, or set it on initialpose"),
    "aided": (OK, "following fixes or poses"),
    "coasting": (WARN, "no fix is being fused, so the error grows"),
    "lost": (ERROR, "too long without a fix; do not use the position"),
}
_KEPT_WARNINGS = 8


class Health:
    """Words the engine's status, and keeps its warnings, which it gives only once, on show."""

    def __init__(self, node: BaseNode[Any]) -> None:
        self._node = node
        self._warnings: deque[str] = deque(maxlen=_KEPT_WARNINGS)
        self._mode = "waiting"

    def report(
        self, navigator: NodeNavigator, estimate: Floats | None, imu_silent: bool
    ) -> Iterator[Status]:
        """Yield the node's own entry, then one for each aid in use."""
        for text in navigator.take_warnings():
            self._node.warn(text)
            self._warnings.append(text)
        status = navigator.status()
        level, meaning = _MODES[status.mode]
        if "gnss_position" not in status.aids:
            if status.mode == "waiting" and self._node.settings.tf_mode == "odom":
                level, meaning = OK, "odom alone, under another node's map"
            if status.mode == "coasting" and navigator.at_rest and "map_position" in status.aids:
                level, meaning = OK, "at rest since the localiser's last pose"
        if status.mode != self._mode:
            self._mode = status.mode
            self._node.get_logger().info(f"{status.mode}: {meaning}")
        values: dict[str, Any] = {"mode": status.mode, "resets": status.resets}
        if estimate is not None and status.mode != "waiting":
            values["seconds_since_fix"] = status.seconds_since_fix
            values["position_std_m"] = _stds(estimate, est.POSITION_COV)
            values["velocity_std_m_s"] = _stds(estimate, est.VELOCITY_COV)
            values["attitude_std_deg"] = np.degrees(_stds(estimate, est.ATTITUDE_COV))
            values["gyro_bias"], values["accel_bias"] = estimate[est.BIAS :][:6].reshape(2, 3)
        for name, found in status.estimated.items():
            values[name], values[f"{name}_std"] = found.value, found.std
        values |= {f"skipped: {reason}": count for reason, count in status.skipped.items()}
        values |= {f"warning {n}": text for n, text in enumerate(self._warnings, start=1)}
        if imu_silent:
            level, meaning = ERROR, "the IMU is silent, so nothing is published"
        yield Status("", level, f"{status.mode}: {meaning}", values)
        assumed = {source.name for source in navigator.sources if source.aid.assumption}
        for name, aid in status.aids.items():
            yield _aid_entry(name, aid, name in assumed)


def _stds(estimate: Floats, at: int) -> Floats:
    return np.sqrt(np.maximum(estimate[at : at + 9 : 4], 0.0))


def _aid_entry(name: str, aid: AidStatus, assumed: bool) -> Status:
    values = {key: value for key, value in vars(aid).items() if key not in ("reason", "fault")}
    if aid.health == "excluded":
        return Status(name, WARN, describe_fault(name, aid), values)
    if aid.fault:
        values["last fault"] = describe_fault(name, aid)
    # An assumption that does not hold for a moment, as rest on moving off, is no fault.
    if aid.reason and (aid.health == "suspect" or not assumed):
        return Status(name, WARN, f"rejected: {aid.reason}", values)
    return Status(name, OK, "fused", values)
