"""The sizes that a magnetic field and an air pressure can have, and the known slips of unit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Quantity:
    """What a sensor measures. Sizes are in SI, and are shown in `unit`."""

    sensor: str
    unit: str
    unit_in_si: float
    low: float
    high: float
    # Factors by which some firmware or driver is known to be off. Their ranges do not overlap.
    slips: tuple[float, ...]
    remedy: str

    def is_possible(self, size: float) -> bool:
        """Say whether the sensor can read this on a vehicle."""
        return self.low <= size <= self.high

    def slip(self, size: float) -> float:
        """Return the known factor by which a size is too large, or 1 if none explains it."""
        return next((factor for factor in self.slips if self.is_possible(size / factor)), 1.0)

    def shown(self, size: float) -> str:
        """Word a size."""
        return f"{size / self.unit_in_si:,.7g} {self.unit}"

    def complaint(self, size: float) -> str:
        """Name the sensor, its impossible size, and the factor if it is a known one."""
        size, slip = float(f"{size:.3g}"), self.slip(size)
        text = f"the {self.sensor} reads {self.shown(size)}"
        if slip == 1:
            return f"{text}, outside {self.shown(self.low)} to {self.shown(self.high)}"
        direction = "large" if slip > 1 else "small"
        return f"{text}, which is {max(slip, 1 / slip):g} times too {direction}"


# The Earth's field is 22 to 67 µT, and a vehicle's own iron adds to it. ArduPilot's HIGHRES_IMU
# was 1e6 too large until 2026. mavros 2.12 makes RAW_IMU and SCALED_IMU 1e10 too large.
MAGNETIC_FIELD = Quantity(
    "magnetometer",
    "µT",
    1e-6,
    low=5e-6,
    high=500e-6,
    slips=(1e6, 1e10),
    remedy="have its driver give tesla, or read the device with the bridge, which has mag_scale",
)
# From 20 km up to below sea level. MAVLink says hPa, PX4 sends Pa, and mavros has assumed each.
PRESSURE = Quantity(
    "barometer",
    "Pa",
    1.0,
    low=5_000.0,
    high=120_000.0,
    slips=(100.0, 0.01),
    remedy="have its driver give pascals, or read the device with the bridge",
)
