"""The correction node's magnetic field."""

from collections import deque

import numpy as np
from sensor_msgs.msg import MagneticField

from imu_cal_nav.nodes.common.diagnostics import OK, WARN, Status
from imu_cal_nav.nodes.common.messages import fill, xyz
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.profile.magnetometer import MAX_MISFIT, Magnetometer

_READINGS_KEPT = 100  # to judge their unit and their fit


class FieldCorrection:
    """Subscribes only once a profile has a magnetometer, so that others pay nothing for it."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._output = node.output(MagneticField, "imu/mag_calibrated")
        self._model: Magnetometer | None = None
        self._subscribed = False
        self._ratio: float | None = None
        self._recent: deque[tuple[float, float, float]] = deque(maxlen=_READINGS_KEPT)

    def use(self, model: Magnetometer | None) -> None:
        """Take a profile's magnetometer. Once that is gone again, readings pass unchanged."""
        self._model, self._ratio = model, None
        if model and not self._subscribed:
            self._subscribed = True
            self._node.subscribe(MagneticField, "imu/mag", self._on_field)

    def diagnose(self) -> list[Status]:
        """Say whether the corrected field still has the strength that it was calibrated to."""
        model, recent = self._model, np.array(self._recent)
        if model is None or not len(recent):
            return []
        misfit = model.misfit(model.correct(recent, self._ratio))
        if misfit > MAX_MISFIT:  # the first reading may have misled
            self._ratio = model.unit_ratio(recent)
        values = {"strength_error": misfit, "planar": model.planar, "unit_ratio": self._ratio}
        if misfit <= MAX_MISFIT:
            return [Status("magnetometer", OK, "correcting", values)]
        problem = (
            f"the field is {misfit:.0%} off its calibrated strength; is iron or a current near?"
        )
        self._node.warn(problem, key="magnetometer")
        return [Status("magnetometer", WARN, problem, values)]

    def _on_field(self, message: MagneticField) -> None:
        model, raw = self._model, xyz(message.magnetic_field)
        if model and np.isfinite(raw).all() and any(raw):
            self._recent.append(raw)
            self._ratio = self._ratio or model.unit_ratio(np.array([raw]))
            fill(message.magnetic_field, model.correct(np.array(raw), self._ratio))
            covariance, gain = message.magnetic_field_covariance, model.inverse * self._ratio
            if covariance[0] > 0:
                covariance[:] = (gain @ covariance.reshape(3, 3) @ gain.T).ravel()
        if self._output.wanted():
            self._output.publish(message)
