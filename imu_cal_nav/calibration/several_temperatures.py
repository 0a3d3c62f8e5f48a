"""Bias and scale against temperature, from whole calibrations at several temperatures."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imu_cal_nav.calibration.coverage import MIN_POSES
from imu_cal_nav.calibration.holds import Holds
from imu_cal_nav.calibration.linear import solver
from imu_cal_nav.calibration.result import Fit, Residuals
from imu_cal_nav.calibration.session import Session
from imu_cal_nav.calibration.sweep import MIN_SPAN, ROOM, degree_for, places
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.profile.calibration import READABLE_UNITS, TemperatureTerms, Triad

_SAME_TEMPERATURE = 1.0  # °C


def temperature_groups(session: Session, holds: Holds) -> list[Holds]:
    """Split the holds where the temperature steps. Those that wait for a chamber belong to none."""
    spans = zip(holds.start, holds.stop, strict=True)
    change = [np.ptp(np.percentile(session.temperature[i:end], [5, 95])) for i, end in spans]
    settled = np.flatnonzero(np.array(change) < MIN_SPAN)
    order = settled[np.argsort(holds.temperature[settled])]
    steps = np.flatnonzero(np.diff(holds.temperature[order]) > 0.8 * MIN_SPAN) + 1
    groups = [holds[np.sort(rows)] for rows in np.split(order, steps) if len(rows) >= MIN_POSES]
    return [group for group in groups if places(session, group)[-1] + 1 >= MIN_POSES]


def combine(name: str, triads: Sequence[Triad], degree: int | None) -> Fit:
    """Fit polynomials through calibrations of one triad, each with its `measured_at`."""
    temperature = np.array([triad.measured_at for triad in triads], float)
    span = float(np.ptp(temperature))
    if span < 0.8 * MIN_SPAN:
        raise InputError(
            f"the calibrations span only {span:.1f} °C; make them {MIN_SPAN:g} °C or more apart"
        )
    scales = np.array([triad.scale for triad in triads])
    if np.any(scales.max(axis=0) > 1.25 * scales.min(axis=0)):
        raise InputError(f"the {name} calibrations differ in unit or range; make all with the same")
    most = int(np.sum(np.diff(np.sort(temperature)) > _SAME_TEMPERATURE))
    if degree and degree > most:
        raise InputError(f"--degree {degree} needs calibrations at {degree + 1} temperatures")
    degree = degree or max(1, min(most, degree_for(span)))
    reference = float(np.clip(ROOM, temperature.min(), temperature.max()))
    design = np.vander(temperature - reference, degree + 1, increasing=True)
    spreads = [triad.uncertainty for triad in triads]
    bias_std = np.array([spread.get("bias", np.zeros(3)) for spread in spreads])
    matrix_std = np.array([spread.get("matrix", np.zeros((3, 3))) for spread in spreads])
    biases = np.array([triad.bias for triad in triads])
    bias, bias_std, bias_errors = _polynomial(design, biases, bias_std)
    scale, scale_std, scale_errors = _polynomial(design, scales, matrix_std.max(axis=2))
    axes = np.mean([triad.matrix / triad.scale[:, None] for triad in triads], axis=0)
    responses = [triad.g_sensitivity for triad in triads if triad.g_sensitivity is not None]
    method = ", ".join(dict.fromkeys(triad.method for triad in triads if triad.method))
    terms = TemperatureTerms(
        reference,
        (float(temperature.min()), float(temperature.max())),
        bias[1:],
        scale[1:] / scale[0],
        {"bias": bias_std[1:], "scale": scale_std[1:] / scale[0]},
        method=f"calibrations at {len(triads)} temperatures",
    )
    matrix_std = np.sqrt(np.mean(matrix_std**2, axis=0) / len(triads))
    triad = replace(
        triads[0],
        matrix=axes * scale[0][:, None],
        bias=bias[0],
        g_sensitivity=np.mean(responses, axis=0) if responses else None,
        temperature=terms,
        measured_at=reference,
        uncertainty={"matrix": np.maximum(matrix_std, np.diag(scale_std[0])), "bias": bias_std[0]},
        method=method,
        source="",
    )
    unit, factor = READABLE_UNITS[name]
    residuals = []
    for part, label, errors in (
        ("bias", unit, factor * bias_errors),
        ("scale", "ppm", 1e6 * scale_errors),
    ):
        before, after, left_out = np.linalg.norm(errors / scale[0], axis=2)
        residuals.append(Residuals(f"{name} {part}", label, before, after, left_out, temperature))
    return Fit(triad, residuals, {"degree": degree})


def _polynomial(design: Floats, values: Floats, std: Floats) -> tuple[Floats, Floats, Floats]:
    """Return coefficients, their standard deviations, and the errors before, after and left out."""
    inverse = solver(design)
    coefficients = inverse @ values
    after = values - design @ coefficients
    free = 1 - np.diag(design @ inverse)
    scatter = np.sum(after**2, axis=0) / max(free.sum(), 1.0)
    left_out = after / np.where(free > 1e-6, free, np.nan)[:, None]
    errors = np.array([values - coefficients[0], after, left_out])
    return coefficients, np.sqrt(inverse**2 @ np.maximum(std**2, scatter)), errors
