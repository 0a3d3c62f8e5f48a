"""The fusion node's second IMU: it is read raw, and corrected here by its own profile."""

import math
from collections.abc import Callable

from sensor_msgs.msg import Temperature

from imu_cal_nav.navigation.standby.selector import FIRST, ORDINALS, Selector
from imu_cal_nav.nodes.common.cdr import ImuSample
from imu_cal_nav.nodes.common.diagnostics import OK, WARN, Status
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.nodes.fusion.settings import FusionNodeSettings
from imu_cal_nav.profile.calibration import SampleCorrector
from imu_cal_nav.profile.model import Profile


class SecondImu:
    """Passes each corrected sample, with the temperature, to `on_sample`."""

    def __init__(
        self,
        node: BaseNode[FusionNodeSettings],
        profile: Profile | None,
        on_sample: Callable[[ImuSample, float], None],
    ) -> None:
        self._node, self._on_sample = node, on_sample
        self._corrector = SampleCorrector(profile.calibration if profile else None)
        self._temperature = math.nan
        self.input = node.subscribe_imu("imu/data_raw_2", self._on_raw)
        node.subscribe(Temperature, "imu/temperature_2", self._on_temperature)

    def status(self, selector: Selector) -> Status:
        """Say which IMU is in use, and whether the other could take over."""
        level, text = WARN, "the second IMU is in use, as the first fell silent: check its driver"
        if selector.standby_is_heard and selector.obstacle:
            standby = ORDINALS[1 - selector.active]
            text = f"the {standby} IMU cannot take over, as {selector.obstacle}"
        elif selector.active == FIRST and selector.standby_is_heard:
            level, text = OK, "the first IMU is in use, and the second stands by"
        elif selector.active == FIRST:
            text = f"no IMU stands by: nothing new comes on {self.input.topic}"
        elif selector.standby_is_heard:
            text = "the second IMU is in use until the first, which is back, has proved steady"
        if level != OK and self.input.count:
            self._node.warn(text, key=f"imu {selector.active}")
        values = {"in_use": ORDINALS[selector.active], "takeovers": selector.takeovers}
        return Status("imu", level, text, values)

    def _on_raw(self, sample: ImuSample) -> None:
        gyro, accel = self._corrector.correct(sample.gyro, sample.accel)
        self._on_sample(sample._replace(gyro=gyro, accel=accel), self._temperature)

    def _on_temperature(self, message: Temperature) -> None:
        if math.isfinite(message.temperature):
            self._temperature = message.temperature
            self._corrector.set_temperature(message.temperature)
