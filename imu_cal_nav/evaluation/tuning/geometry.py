"""Delays, mounting and lever arm: the filter estimates them, and their values are pooled here."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from imu_cal_nav.core.samples import Recording
from imu_cal_nav.evaluation.trials.survey import Survey, survey
from imu_cal_nav.evaluation.trials.workers import Workers
from imu_cal_nav.geometry.directions import wrapped_deg
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.navigation.status import Estimated
from imu_cal_nav.profile.model import Profile

# The least uncertainty believed of one recording's estimate, in the setting's unit.
_LEAST_STD = {
    "gnss_delay": 0.005,
    "gnss_velocity_delay": 0.005,
    "imu_rpy_deg": 0.15,
    "antenna_position": 0.02,
}
# The lever arm comes last, because it is resolved in the frame that the mounting defines.
_ROUNDS = (
    ("gnss_delay", "gnss_velocity_delay", "imu_rpy_deg"),
    ("gnss_delay", "gnss_velocity_delay", "antenna_position"),
)
_SIGNIFICANT, _DISAGREEING = 3.0, 6.0  # σ: with eight numbers fitted, one often passes 2 σ


@dataclass
class Geometry:
    """What was measured, and the settings that it would change."""

    measured: dict[str, Estimated] = field(default_factory=dict)
    changes: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def fit_geometry(
    recordings: Sequence[Recording],
    settings: FusionSettings,
    profile: Profile | None,
    workers: Workers,
) -> Geometry:
    """Change a setting where the recordings agree with each other and not with its value."""
    found = Geometry()
    for names in _ROUNDS:
        jobs = [(r, _measuring(replace(settings, **found.changes)), profile) for r in recordings]
        surveys = workers("fitting delays and mounting", survey, jobs)
        for name in names:
            _consider(found, name, [item for item in surveys if name in item.status.estimated])
    return found


def confirms(
    recordings: Sequence[Recording],
    found: Geometry,
    settings: FusionSettings,
    profile: Profile | None,
    workers: Workers,
) -> bool:
    """Tell whether other data, fused from the old settings, ends nearer to what was found."""
    nearer = 0.0  # in χ²
    jobs = [(r, _measuring(settings), profile) for r in recordings]
    for item in workers("measuring again", survey, jobs):
        for name in found.measured.keys() & item.status.estimated.keys():
            again = item.status.estimated[name]
            old = np.broadcast_to(getattr(item.settings, name) or 0.0, len(again.value))
            misses = np.array([old, found.measured[name].value]) - again.value
            if name == "imu_rpy_deg":
                misses = wrapped_deg(misses)
            of_old, of_new = np.sum((misses / np.hypot(again.std, _LEAST_STD[name])) ** 2, axis=1)
            nearer += of_old - of_new
    return bool(nearer > 0)


def _measuring(settings: FusionSettings) -> FusionSettings:
    """With its noise held too low, the filter would blame the geometry for what it cannot fit."""
    return replace(settings, adapt_noise=True)


def _consider(found: Geometry, name: str, surveys: Sequence[Survey]) -> None:
    if not surveys:
        return
    estimates = [item.status.estimated[name] for item in surveys]
    values = np.array([estimate.value for estimate in estimates])
    stds = np.hypot([estimate.std for estimate in estimates], _LEAST_STD[name])
    settings = surveys[0].settings
    present = np.broadcast_to(getattr(settings, name) or 0.0, values.shape[1:])
    if name == "imu_rpy_deg":
        values = np.unwrap([present, *values], period=360, axis=0)[1:]
    mean = np.average(values, axis=0, weights=stds**-2)
    std = np.mean(stds**-2, axis=0) ** -0.5  # their errors are much alike, so do not average out
    if np.any(np.abs(values - mean) > _DISAGREEING * stds):
        found.notes.append(
            f"the recordings disagree on {name}, so the filter is left to estimate it; "
            "tune each vehicle apart to fit it"
        )
        return
    significant = name in found.changes or np.any(np.abs(mean - present) > _SIGNIFICANT * std)
    if name == "imu_rpy_deg":
        mean = wrapped_deg(mean)
    value = (mean.round(3) + 0.0).tolist()
    found.measured[name] = Estimated(tuple(value), tuple(std.round(3).tolist()))
    if name == "antenna_position" and significant:
        found.changes.update(_placed(settings, value), lever_arm_std=round(float(std.max()), 3))
    elif significant:
        spec = settings.specs()[name]
        value = np.clip(value, spec.low, spec.high).tolist()
        found.changes[name] = tuple(value) if spec.length else value[0]


def _placed(settings: FusionSettings, antenna_position: list[float]) -> dict[str, Any]:
    """If the user has placed only the antenna, it stays and the IMU moves."""
    if settings.antenna_position is None or settings.imu_position is not None:
        return {"antenna_position": tuple(antenna_position)}
    imu_position = np.subtract(settings.antenna_position, antenna_position).round(3)
    return {"imu_position": tuple(imu_position.tolist())}
