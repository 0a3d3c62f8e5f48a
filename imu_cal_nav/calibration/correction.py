"""Applying a profile to a recording, and noticing when the two do not belong together."""

from dataclasses import replace

import numpy as np

from imu_cal_nav.core.samples import ImuSeries, MagneticSeries
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.profile.calibration import Calibration
from imu_cal_nav.profile.magnetometer import MAX_MISFIT
from imu_cal_nav.profile.model import Profile

_LARGEST_RATE = 40.0  # rad/s, beyond the range of usual gyros


class Correction:
    """Corrects chunk by chunk, and afterwards has notes on what it saw."""

    def __init__(self, profile: Profile | None) -> None:
        self._has_profile = profile is not None
        self._calibration = (profile.calibration if profile else None) or Calibration()
        self.triads = list(self._calibration.triads())
        self.samples = 0
        self._no_temperature = self._outside_range = self._like_gravity = self._too_fast = 0
        self._force = 0.0
        self._magnetometer = profile.magnetometer if profile else None
        self._field_notes: list[str] = []

    def apply(self, raw: ImuSeries) -> ImuSeries:
        """Return the corrected chunk."""
        self.samples += len(raw)
        corrected = self._calibration.correct(raw)
        celsius = np.full(len(raw), np.nan) if raw.temperature is None else raw.temperature
        ranges = [t.temperature.range for t in self._calibration.triads().values() if t.temperature]
        if ranges:
            low, high = max(low for low, _ in ranges), min(high for _, high in ranges)
            self._no_temperature += int(np.isnan(celsius).sum())
            self._outside_range += int(np.sum((celsius < low - 0.5) | (celsius > high + 0.5)))
        force = np.linalg.norm(corrected.accel, axis=1)
        self._force += float(np.nansum(force))
        self._like_gravity += int(np.sum(np.abs(force / STANDARD_GRAVITY - 1) < 0.5))
        self._too_fast += int(np.sum(np.abs(corrected.gyro).max(axis=1) > _LARGEST_RATE))
        return corrected

    def apply_to_field(self, raw: MagneticSeries) -> MagneticSeries:
        """Return all of a magnetometer's readings, corrected if the profile can."""
        if (model := self._magnetometer) is None:
            return raw
        corrected = model.correct(raw.field_tesla)
        if (misfit := model.misfit(corrected)) > MAX_MISFIT:
            self._field_notes.append(
                f"the corrected field is {misfit:.0%} off its calibrated strength; check that the "
                "profile is of this sensor, mounted as it is now, and for these units"
            )
        if model.planar:
            self._field_notes.append(
                "the magnetometer's calibration is planar: it holds while level"
            )
        return replace(raw, field_tesla=corrected)

    def notes(self) -> list[str]:
        """Return what the user should know."""
        notes = list(self._field_notes)
        if self._has_profile and not self.triads and self.samples:
            of_imu = " of gyro or accelerometers" if self._magnetometer else ""
            notes.append(
                f"the profile holds no calibration{of_imu}, so the values were only converted"
            )
        if self._no_temperature:
            notes.append(
                f"{self._no_temperature:,} samples have no temperature, "
                "so the profile's temperature terms were left out for them"
            )
        if self._outside_range:
            notes.append(
                f"{self._outside_range:,} samples lie outside the calibrated temperatures, "
                "where the terms are held at their end"
            )
        remedy = ", and that the profile was made for these units" if self.triads else ""
        if self._like_gravity < 0.1 * self.samples:
            notes.append(
                f"the acceleration averages {self._force / self.samples:.3g} m/s², far from "
                f"gravity; check --accel-unit, that gravity was not removed{remedy}"
            )
        if self._too_fast > 0.01 * self.samples:
            notes.append(f"rates exceed {_LARGEST_RATE:g} rad/s; check --gyro-unit{remedy}")
        return notes
