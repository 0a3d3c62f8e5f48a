"""Compares a measurement with its prediction, and keeps the status that every source has."""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation.inertial.kalman import MAX_ROWS, project
from imu_cal_nav.navigation.records import Record, floats, record_type

STATUS = record_type(
    ("fused", "i8"),
    ("rejected", "i8"),
    ("streak", "i8"),  # rejections in a row
    ("streak_start",),
    ("last_fused",),
    ("last_tried",),
    ("motion", "i8"),  # what the last measurement said of it
    # Of the last measurement.
    ("test_ratio",),  # above 1 is rejected
    ("sigmas",),  # of its worst row
    floats("innovation", MAX_ROWS),
    floats("innovation_std", MAX_ROWS),
    # Negative log-likelihoods of this tick's measurements, for the bank.
    ("weighed", "?"),
    ("surprise",),
    ("ordinary_surprise",),  # as if none were further off than `SOFT_LIMIT`
)

SOFT_LIMIT = 2.0  # σ; beyond it a measurement loses weight before the gate rejects it


@subkernel
def compare(status: Record, rows: Record, errors: Record, cov: Floats, gate: float) -> None:
    """Work out the innovations, and how near the worst is to the gate."""
    status["sigmas"] = status["test_ratio"] = 0.0
    for row in range(MAX_ROWS):
        status["innovation"][row] = status["innovation_std"][row] = math.nan
        if math.isnan(rows["residual"][row]):
            continue
        variance, innovation = project(rows, row, errors, cov)
        variance += rows["variance"][row]
        status["innovation"][row], status["innovation_std"][row] = innovation, math.sqrt(variance)
        status["sigmas"] = max(status["sigmas"], abs(innovation) / math.sqrt(variance))
        ratio = abs(innovation) / math.sqrt(variance + rows["slack"]) / gate
        status["test_ratio"] = max(status["test_ratio"], ratio)


@subkernel
def add_surprise(status: Record, gate: float, weight: float) -> None:
    """Count the last measurement as evidence. No outlier counts for more than the gate."""
    status["weighed"] = True
    for row in range(MAX_ROWS):
        std = status["innovation_std"][row]
        if not math.isnan(std):
            sigmas, spread = abs(status["innovation"][row]) / std, math.log(std)
            status["surprise"] += weight * (spread + min(sigmas, gate) ** 2 / 2)
            status["ordinary_surprise"] += weight * (spread + min(sigmas, SOFT_LIMIT) ** 2 / 2)


@subkernel
def count(status: Record, fused: bool, time: float) -> None:
    """Note what became of a measurement."""
    status["last_tried"] = time
    if fused:
        status["fused"] += 1
        status["streak"], status["last_fused"] = 0, time
    else:
        if status["streak"] == 0:
            status["streak_start"] = time
        status["streak"] += 1
        status["rejected"] += 1
