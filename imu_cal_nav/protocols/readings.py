"""What a protocol makes of a frame: SI values in the device's own axes, with its own times."""

import math
from dataclasses import dataclass

from imu_cal_nav.protocols.gnss import Fix, Vector


@dataclass(slots=True)
class Reading:
    """What a device measured at one instant. None means that the frame did not say."""

    gyro: Vector | None = None  # rad/s
    accel: Vector | None = None  # m/s²
    # Set where the value is an increment over one sample period, which the frame does not give.
    gyro_is_delta: bool = False
    accel_is_delta: bool = False
    temperature: float | None = None  # °C
    magnetic_field: Vector | None = None  # T
    pressure: float | None = None  # Pa
    fix: Fix | None = None
    heading: float | None = None  # rad, yaw in east-north-up
    heading_std: float = math.nan  # rad

    clock_ns: int | None = None  # the device's clock, continued across wrap-around
    counter: int | None = None  # its count of frames, likewise
    utc_ns: int | None = None  # Unix time by GNSS; only the time of day if no date is known
    pulse_ns: int | None = None  # the device's clock at the last pulse on its PPS input

    arrival_ns: int = 0  # when the host read the frame
    offset: int = 0  # where the frame starts in the stream, in bytes
    after_restart: bool = False  # the device's clock does not continue from the last sample
    stamp_ns: int = 0


class Unwrapper:
    """Continues a counter past the top of its range. A restart still shows as a step back."""

    def __init__(self, *moduli: int) -> None:
        """Take the ranges that the counter may have, smallest first."""
        self._moduli = moduli
        self._last = self._wrapped = 0

    def __call__(self, value: int) -> int:
        """Return the count since the device started."""
        step = value - self._last
        if step < 0:
            modulus = next((size for size in self._moduli if size > self._last), 0)
            if 0 < step + modulus < modulus // 4:
                self._wrapped += modulus
        self._last = value
        return value + self._wrapped


def times(vector: Vector, factor: float) -> Vector:
    """Scale a vector."""
    return vector[0] * factor, vector[1] * factor, vector[2] * factor
