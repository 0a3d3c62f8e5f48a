"""Bare numbers, from text or another driver, to SI."""

from imu_cal_nav.core.units import DEGREE, FOOT, STANDARD_GRAVITY
from imu_cal_nav.protocols.gnss import Vector
from imu_cal_nav.protocols.readings import Reading
from imu_cal_nav.protocols.settings import DeviceSettings

IN_SI = {
    "rad/s": 1.0,
    "deg/s": DEGREE,
    "mrad/s": 1e-3,
    "mdeg/s": DEGREE / 1000,
    "m/s2": 1.0,
    "g": STANDARD_GRAVITY,
    "mg": STANDARD_GRAVITY / 1000,
    "ft/s2": FOOT,
}
_INCREMENTS_IN_SI = {"rad": 1.0, "deg": DEGREE, "m/s": 1.0, "g*s": STANDARD_GRAVITY}
UNIT_SETTINGS = tuple(
    f"{sensor}_{part}" for sensor in ("gyro", "accel") for part in ("unit", "scale", "zero")
)


class Units:
    """The units, scales and zeros of the settings."""

    def __init__(self, settings: DeviceSettings) -> None:
        factors = {**IN_SI, **_INCREMENTS_IN_SI}
        self.gyro_factor = factors[settings.gyro_unit] * settings.gyro_scale
        self.accel_factor = factors[settings.accel_unit] * settings.accel_scale
        self.gyro_is_delta = settings.gyro_unit in _INCREMENTS_IN_SI
        self.accel_is_delta = settings.accel_unit in _INCREMENTS_IN_SI
        self._gyro_zero, self._accel_zero = settings.gyro_zero, settings.accel_zero

    def reading(self, gyro: Vector, accel: Vector) -> Reading:
        """Return a sample in SI."""
        return Reading(
            _converted(gyro, self._gyro_zero, self.gyro_factor),
            _converted(accel, self._accel_zero, self.accel_factor),
            self.gyro_is_delta,
            self.accel_is_delta,
        )


def _converted(vector: Vector, zero: float, factor: float) -> Vector:
    x, y, z = vector
    return (x - zero) * factor, (y - zero) * factor, (z - zero) * factor
