"""The profile: everything known about one physical IMU. Every part is optional."""

from dataclasses import dataclass

from imu_cal_nav.profile.calibration import Calibration
from imu_cal_nav.profile.magnetometer import Magnetometer
from imu_cal_nav.profile.noise import NoiseModel


@dataclass(frozen=True)
class Profile:
    """The contents of imu.yaml."""

    name: str = ""
    calibration: Calibration | None = None
    noise: tuple[NoiseModel, ...] = ()  # one per temperature
    magnetometer: Magnetometer | None = None

    def noise_at(self, temperature: float | None = None) -> NoiseModel | None:
        """Return the noise model measured nearest to a temperature in °C, else the first."""
        known = [(m.temperature, m) for m in self.noise if m.temperature is not None]
        if temperature is None or not known:
            return self.noise[0] if self.noise else None
        return min(known, key=lambda pair: abs(pair[0] - temperature))[1]
