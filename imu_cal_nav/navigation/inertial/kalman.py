"""The measurement update that every aid shares.

An aid calls `begin`, fills a row of the Jacobian, the residual and the variance for each
component that it has, and calls `fuse`. Corrections gather until the end of the tick, so that all
aids of one tick are linearised about the same estimate.
"""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import Vector, put_vector
from imu_cal_nav.navigation.inertial.matrices import (
    add_outer,
    add_scaled,
    clear,
    inner,
    multiply_row,
)
from imu_cal_nav.navigation.layout import GNSS_POSITION, HEADING, HEADING_HINT, Record

_SOFT_LIMIT = 2.0  # σ; beyond it a measurement loses weight before the gate rejects it
_LEARNING_LIMIT = 3.0  # σ; an outlier teaches no more than this
_SCATTER_RATE = 0.01  # per tick
_AIDED_WITHIN_S = 2.5


@kernel
def begin(nav: Record) -> None:
    """Clear the measurement. A row whose residual stays NaN is left out."""
    clear(nav["jacobian"])
    put_vector(nav["residual"], 0, (math.nan, math.nan, math.nan))
    nav["slack"] = 0.0


@kernel
def add_to_row(nav: Record, row: int, at: int, slope: Vector) -> None:
    """Add the derivatives with respect to three neighbouring states."""
    jacobian = nav["jacobian"]
    jacobian[row, at] += slope[0]
    jacobian[row, at + 1] += slope[1]
    jacobian[row, at + 2] += slope[2]


@kernel
def unit(axis: int) -> Vector:
    """Return the unit vector along an axis."""
    return 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)


@kernel
def project(nav: Record, cov: Floats, row: int) -> tuple[float, float]:
    """Return h·P·hᵀ and the residual left after this tick's corrections; keep P·hᵀ in `spread`."""
    slopes, spread = nav["jacobian"][row, : len(cov)], nav["spread"][: len(cov)]
    multiply_row(slopes, cov, spread)
    return max(inner(slopes, spread), 0.0), nav["residual"][row] - inner(slopes, nav["correction"])


@kernel
def fuse(nav: Record, cov: Floats, aid: int, gate: float, evidence: float) -> bool:
    """Gate the rows together, apply them one by one, and keep the aid's status record.

    `evidence` is how much the measurement counts in weighing heading hypotheses.
    """
    status = nav["aids"][aid]
    worst = ratio = 0.0
    if nav["calm"] and not HEADING <= aid <= HEADING_HINT:
        evidence = 0.0
    for row in range(3):
        status["last_innovation"][row] = status["innovation"][row]
        status["innovation"][row] = status["innovation_std"][row] = math.nan
        if math.isnan(nav["residual"][row]):
            continue
        variance, innovation = project(nav, cov, row)
        std = math.sqrt(variance + nav["variance"][row])
        status["innovation"][row], status["innovation_std"][row] = innovation, std
        sigmas = abs(innovation) / std
        worst = max(worst, sigmas)
        ratio = max(ratio, abs(innovation) / math.sqrt(std**2 + nav["slack"]) / gate)
        surprise = math.log(std / math.sqrt(nav["variance"][row])) + 0.5 * min(sigmas, gate) ** 2
        nav["log_weight"] -= evidence * surprise
    status["test_ratio"], status["last_tried"] = ratio, nav["time"]
    if ratio > 1:
        if status["streak"] == 0:
            status["streak_start"] = nav["time"]
        status["streak"] += 1
        status["rejected"] += 1
        return False
    for row in range(3):
        if not math.isnan(nav["residual"][row]):
            update(nav, cov, row, max(1.0, worst / _SOFT_LIMIT) ** 2)
    status["streak"], status["last_fused"] = 0, nav["time"]
    status["fused"] += 1
    return True


@kernel
def update(nav: Record, cov: Floats, row: int, softening: float) -> None:
    """Apply one row, ungated, with its variance multiplied by `softening`."""
    variance, innovation = project(nav, cov, row)
    weight, spread = 1 / (variance + nav["variance"][row] * softening), nav["spread"][: len(cov)]
    add_scaled(nav["correction"][: len(cov)], spread, innovation * weight)
    add_outer(cov, spread, -weight)


@kernel
def learn_white_noise(nav: Record, aid: int, rate: float, lowest: float, highest: float) -> None:
    """Move the aid's factor on its stated variance up the gradient of the likelihood."""
    status = nav["aids"][aid]
    for row in range(3):
        if not math.isnan(nav["residual"][row]):
            total = status["innovation_std"][row] ** 2
            excess = min(status["innovation"][row] ** 2 / total, _LEARNING_LIMIT**2) - 1
            factor = status["noise"][row] * math.exp(rate * excess * nav["variance"][row] / total)
            status["noise"][row] = min(max(factor, lowest), highest)


@kernel
def set_model_variance(
    nav: Record, model: Record, aid: int, row: int, floor_std: float, repeats: float
) -> None:
    """Weigh a row of a motion model by its misfit, which lasts for about `repeats` ticks."""
    variance = floor_std**2 + repeats * nav["aids"][aid]["noise"][row]
    nav["variance"][row] = variance * model["motion_noise_scale"]


@kernel
def learn_scatter(nav: Record, aid: int) -> None:
    """Track the mean square of a motion model's misfit, while GNSS is there to show it."""
    if not (nav["aligned"] and is_aided(nav)):
        return
    status = nav["aids"][aid]
    for row in range(3):
        if not math.isnan(nav["residual"][row]):
            limit = _LEARNING_LIMIT * status["innovation_std"][row]
            misfit = min(abs(status["innovation"][row]), limit) ** 2
            status["noise"][row] += _SCATTER_RATE * (misfit - status["noise"][row])


@kernel
def is_aided(nav: Record) -> bool:
    """Say whether a fix was fused a moment ago."""
    return bool(nav["time"] - nav["aids"][GNSS_POSITION]["last_fused"] < _AIDED_WITHIN_S)


@kernel
def rejected_for(nav: Record, aid: int) -> float:
    """Return for how many seconds all of an aid's measurements have been rejected."""
    status = nav["aids"][aid]
    return nav["time"] - status["streak_start"] if status["streak"] >= 3 else 0.0
