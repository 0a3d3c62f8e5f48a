"""What a calibration found, and how well it fits."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from imu_cal_nav.calibration.holds import Holds
from imu_cal_nav.calibration.linear import LinearFit
from imu_cal_nav.calibration.session import Session
from imu_cal_nav.core.arrays import Flags
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.core.statistics import rms
from imu_cal_nav.profile.calibration import Calibration, Triad, is_si

MATRIX_NAMES = tuple(
    f"scale {row}" if row == column else f"misalignment {row}{column}"
    for row in "xyz"
    for column in "xyz"
)


@dataclass(frozen=True, eq=False)
class Residuals:
    """One error for each pose, turn or stretch of time. NaN: not known."""

    name: str
    unit: str
    before: Floats
    after: Floats
    left_out: Floats  # under a fit that did not see it
    temperature: Floats | None = None  # °C, where the errors are a function of it

    def summary(self) -> dict[str, Any]:
        """Return the root mean squares."""
        figures = {key: rms(getattr(self, key)) for key in ("before", "after", "left_out")}
        return {"name": self.name, "unit": self.unit, "count": len(self.after), **figures}


@dataclass(eq=False)
class Fit:
    """What one method found for one triad."""

    triad: Triad
    residuals: list[Residuals] = field(default_factory=list)
    statistics: dict[str, float] = field(default_factory=dict)
    unobserved: list[str] = field(default_factory=list)  # parameters that stay near nominal
    notes: list[str] = field(default_factory=list)


@dataclass(eq=False)
class Result:
    """A whole calibration. A triad without a fit was not calibrated."""

    method: str
    fits: dict[str, Fit]  # by "accel" and "gyro"
    gravity: float | None = None  # m/s²; None where it played no part
    session: Session | None = None
    poses: Holds | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def calibration(self) -> Calibration:
        """The triads that were calibrated."""
        return Calibration(**{name: fit.triad for name, fit in self.fits.items()})

    def credit(self, source: str) -> None:
        """Name the source of each part that is new; those that were kept have their own."""
        for fit in self.fits.values():
            triad, terms = fit.triad, fit.triad.temperature
            if terms and self.method == "temperature":
                triad = replace(triad, temperature=replace(terms, source=source))
            is_new = triad.method and not triad.source
            fit.triad = replace(triad, source=source) if is_new else triad

    def residuals(self) -> list[Residuals]:
        """Return the residuals of all fits."""
        return [item for fit in self.fits.values() for item in fit.residuals]

    def all_notes(self) -> list[str]:
        """Return everything that the user should know."""
        return [*self.notes, *(note for fit in self.fits.values() for note in fit.notes)]


def fitted_triad(found: LinearFit, method: str) -> Triad:
    """Return the accelerometers of a fit to three true components and a constant."""
    matrix, bias = found.coefficients[:, :3], found.coefficients[:, 3]
    uncertainty = {"matrix": found.std[:, :3], "bias": found.std[:, 3]}
    counts = not is_si(np.diag(matrix).mean())
    return Triad(matrix, bias, counts=counts, uncertainty=uncertainty, method=method)


def outlier_notes(what: str, time: Floats, used: Flags) -> list[str]:
    """Name the poses or turns that a fit left out, if there are any."""
    times = ", ".join(f"{seconds:.0f}" for seconds in time[~used])
    return [f"left out the {what} at {times} s, which disagree with the rest"] if times else []


def uncalibrated(triad: Triad) -> Triad:
    """Return what "before" means: the readings as they are; for counts, one gain and the offset."""
    return Triad(np.eye(3) * triad.scale.mean(), triad.bias) if triad.counts else Triad()


def gravity_residuals(triad: Triad, poses: Holds, gravity: float, left_out: Floats) -> Residuals:
    """Compare the length of each pose's mean acceleration with gravity."""
    before, after = (
        np.linalg.norm(model.correct(poses.accel), axis=1) - gravity
        for model in (uncalibrated(triad), triad)
    )
    return Residuals("gravity norm of poses", "m/s²", before, after, left_out)


def rate_residuals(
    name: str, triad: Triad, holds: Holds, rate: Floats, force: Floats, left_out: Floats
) -> Residuals:
    """Compare each hold's mean rate with the true one. `left_out` is in raw units."""
    errors = [
        model.correct(holds.gyro, None, force) - rate for model in (uncalibrated(triad), triad)
    ]
    sizes = np.degrees(np.linalg.norm([*errors, left_out @ triad.inverse.T], axis=2))
    return Residuals(name, "°/s", *sizes)
