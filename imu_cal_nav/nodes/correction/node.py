"""The correction node: applies a profile's calibration to a live stream."""

import math
from collections.abc import Iterable

from sensor_msgs.msg import Temperature

from imu_cal_nav.nodes.common.cdr import ImuSample
from imu_cal_nav.nodes.common.diagnostics import OK, WARN, Status
from imu_cal_nav.nodes.common.process import Process
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.nodes.correction.magnetic import FieldCorrection
from imu_cal_nav.nodes.correction.settings import CorrectionSettings
from imu_cal_nav.profile.calibration import Calibration, SampleCorrector
from imu_cal_nav.profile.covariance import RateMeter, TriadCovariance
from imu_cal_nav.profile.file import load_profile
from imu_cal_nav.profile.model import Profile

_SAMPLES_WITHOUT_TEMPERATURE = 500  # before that is a fault


class CorrectionNode(BaseNode[CorrectionSettings]):
    """Reloads happen between two samples, which wait in their queue meanwhile."""

    NAME = "correction"
    SETTINGS = CorrectionSettings
    CHANGEABLE = ("profile",)

    def __init__(self, process: Process, name: str = "") -> None:
        super().__init__(process, name)
        self._temperature: float | None = None
        self._meter = RateMeter()
        self._until_measurement = 1
        self._field = FieldCorrection(self)
        self.apply(self.settings)
        self._output = self.imu_output("imu/data_calibrated")
        self._input = self.subscribe_imu("imu/data_raw", self._on_sample)
        self.subscribe(Temperature, "imu/temperature", self._on_temperature)
        self.trigger("~/reload", self._reload)

    def apply(self, settings: CorrectionSettings) -> None:
        """Load the profile. Nothing changes unless all of it is sound."""
        path = settings.profile
        self._profile = load_profile(path) if path else Profile()
        self._calibration = calibration = self._profile.calibration or Calibration()
        self._corrector = SampleCorrector(calibration)
        self._field.use(self._profile.magnetometer)
        self._changes_values = bool(calibration.triads())
        self._gyro_covariance = TriadCovariance(calibration.gyro)
        self._accel_covariance = TriadCovariance(calibration.accel)
        if self._temperature is not None:
            self._corrector.set_temperature(self._temperature)
        self._update_noise()

    def diagnose(self) -> Iterable[Status]:
        """Say which profile is in use, and whether its temperature terms can act."""
        problem = self._temperature_problem()
        if problem:
            self.warn(problem, key="temperature")
        state = "correcting" if self._changes_values else "no calibration: values pass unchanged"
        celsius = math.nan if self._temperature is None else self._temperature
        values = {"profile": self.settings.profile, "temperature": celsius}
        own = Status("profile", WARN if problem else OK, problem or state, values)
        return [own, *self._field.diagnose()]

    def _temperature_problem(self) -> str | None:
        celsius = self._temperature
        for terms in (triad.temperature for triad in self._calibration.triads().values()):
            if terms and celsius is None and self._input.count >= _SAMPLES_WITHOUT_TEMPERATURE:
                return f"no temperature on imu/temperature, so {terms.reference:.0f} °C is assumed"
            if terms and celsius is not None and not terms.range[0] <= celsius <= terms.range[1]:
                return (
                    f"{celsius:.1f} °C is outside the calibrated {terms.range[0]:.1f} to "
                    f"{terms.range[1]:.1f} °C, so the terms are held at their end"
                )
        return None

    def _reload(self) -> str:
        self.apply(self.settings)
        return f"loaded {self.settings.profile}" if self.settings.profile else "no profile is set"

    def _update_noise(self) -> None:
        if model := self._profile.noise_at(self._temperature):
            rate = self._meter.rate(model.rate)
            self._gyro_covariance.set_noise(model.gyro, rate)
            self._accel_covariance.set_noise(model.accel, rate)

    def _on_temperature(self, message: Temperature) -> None:
        if math.isfinite(message.temperature):
            self._temperature = message.temperature
            self._corrector.set_temperature(message.temperature)

    def _on_sample(self, sample: ImuSample) -> None:
        stamp_ns, frame_id, gyro, accel, gyro_covariance, accel_covariance, quat, covariance = (
            sample
        )
        self._until_measurement -= 1
        if not self._until_measurement:
            self._until_measurement = self._meter.measure(stamp_ns)
            self._update_noise()
        if self._changes_values:
            gyro, accel = self._corrector.correct(gyro, accel)
        gyro_covariance = self._gyro_covariance.of(gyro_covariance)
        accel_covariance = self._accel_covariance.of(accel_covariance)
        self._output.send(
            ImuSample(
                stamp_ns, frame_id, gyro, accel, gyro_covariance, accel_covariance, quat, covariance
            )
        )
