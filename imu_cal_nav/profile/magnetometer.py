"""The magnetometer's part of a profile.

    raw = matrix · true + bias

`true` is in tesla. `bias` is the hard iron. The matrix holds the unit, the soft iron and, where
it is known, the rotation from the IMU's axes.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from imu_cal_nav.core.samples import Floats

MAX_MISFIT = 0.3  # of the strength; the Earth's field differs by less within a continent

# Tesla, gauss, µT and nT are powers of ten apart, and so are a reader's guesses at counts.
_UNIT_RATIOS = 10.0 ** np.arange(12, -13, -1)
_READINGS_COMPARED = 200
_SMALLEST_READING = 0.02  # of the field; readings shrunk below it all look like zero


@dataclass(frozen=True, eq=False)
class Magnetometer:
    """The errors of a three-axis magnetometer where it is mounted."""

    matrix: Floats = field(default_factory=lambda: np.eye(3))  # raw units per tesla
    bias: Floats = field(default_factory=lambda: np.zeros(3))  # raw units
    strength: float = 5e-5  # T, where it was calibrated; the horizontal part if planar
    counts: bool = False  # raw values are not in tesla
    aligned: bool = False  # the rotation to the IMU's axes was measured, not assumed
    vertical: Floats | None = None  # if planar: the unit vector along which nothing is corrected
    uncertainty: dict[str, Floats] = field(default_factory=dict)  # 1σ, by the field's name
    method: str = ""
    source: str = ""

    @property
    def planar(self) -> bool:
        """Whether only the horizontal field is corrected, so that it holds only while level."""
        return self.vertical is not None

    @cached_property
    def inverse(self) -> Floats:
        """The matrix that takes raw values, less their bias, to tesla."""
        return np.linalg.inv(self.matrix).astype(float)

    @property
    def gain(self) -> float:
        """Raw units per tesla, averaged over the axes."""
        return float(np.cbrt(abs(np.linalg.det(self.matrix))))

    @property
    def offset_std(self) -> float | None:
        """The remaining offset on the worst axis, 1σ, as a share of `strength`; None if unknown.

        If planar, this is the horizontal offset. The vertical one is still there in full.
        """
        std = self.uncertainty.get("bias")
        return None if std is None else float(std.max()) / (self.gain * self.strength)

    def correct(self, field: Floats, ratio: float | None = None) -> Floats:
        """Return rows in tesla and in the IMU's axes. `ratio` defaults to their `unit_ratio`."""
        ratio = self.unit_ratio(field) if ratio is None else ratio
        return (field * ratio - self.bias) @ self.inverse.T

    def distort(self, true: Floats) -> Floats:
        """Return what this magnetometer would read."""
        return true @ self.matrix.T + self.bias

    def strengths(self, corrected: Floats) -> Floats:
        """Return what each corrected row gives for `strength`."""
        if self.vertical is not None:
            corrected = np.cross(corrected, self.vertical)
        return np.linalg.norm(corrected, axis=1)

    def misfit(self, corrected: Floats) -> float:
        """Return by what share of `strength` corrected rows typically miss it."""
        errors = np.abs(self.strengths(corrected) / self.strength - 1)
        errors = errors[np.isfinite(errors)]
        return float(np.median(errors)) if len(errors) else 0.0

    def unit_ratio(self, field: Floats) -> float:
        """Return the power of ten that takes readings to the raw units; 1 unless another fits."""
        rows = field[np.isfinite(field).all(axis=1) & field.any(axis=1)]
        rows = rows[:: len(rows) // _READINGS_COMPARED + 1]
        if not len(rows):
            return 1.0
        size = np.median(np.linalg.norm(rows, axis=1)) / (self.gain * self.strength)
        ratios = _UNIT_RATIOS[size * _UNIT_RATIOS > _SMALLEST_READING].tolist()
        misfits = {ratio: self.misfit(self.correct(rows, ratio)) for ratio in ratios}
        # Shrunk readings fit by chance where the offset is as large as the field: take the largest.
        best = next((ratio for ratio in ratios if misfits[ratio] < MAX_MISFIT), None)
        if best is not None:
            return 1.0 if misfits.get(1.0, np.inf) <= misfits[best] else best
        # Nothing fits, as beside a magnet. Readings of a likely size are then left as they are.
        usual = np.hypot(np.linalg.norm(self.bias) / (self.gain * self.strength), 1.0)
        decades = round(float(np.log10(usual / size)))
        return 10.0**decades if abs(decades) > 1 else 1.0
