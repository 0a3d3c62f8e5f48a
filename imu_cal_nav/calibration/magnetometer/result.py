"""What a magnetometer's calibration found, and how well it fits."""

from dataclasses import dataclass, field

import numpy as np

from imu_cal_nav.calibration.magnetometer.alignment import Alignment
from imu_cal_nav.core.arrays import Flags
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.profile.magnetometer import Magnetometer


@dataclass(eq=False)
class MagnetometerResult:
    """`magnetometer` goes into a profile. The rest is for its report."""

    magnetometer: Magnetometer
    raw: Floats  # (n, 3) the readings, in the model's raw units
    used: Flags  # false for outliers
    coverage: float  # share of the directions; of the headings if planar
    advice: str  # how to fill the widest hole among them
    alignment: Alignment | None = None
    notes: list[str] = field(default_factory=list)

    def all_notes(self) -> list[str]:
        """Return everything that the user should know."""
        return self.notes

    def corrected(self) -> Floats:
        """Return the readings in tesla."""
        return self.magnetometer.correct(self.raw, 1.0)

    def spreads(self) -> dict[str, float]:
        """Return the standard deviation of the field's strength over its mean."""
        before, after = map(self.magnetometer.strengths, (self.raw, self.corrected()))
        sizes = {"before": before, "after": after, "after_without_outliers": after[self.used]}
        return {name: float(np.std(size) / np.mean(size)) for name, size in sizes.items()}
